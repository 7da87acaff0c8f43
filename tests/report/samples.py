"""Text that must stay text."""

MARKUP = "<b>A&B</b>"
TRICKY = '</script><!-- %{x} $\\bad$ {{ 1 }} "&lt;'
