"""Progress and warnings, on standard error."""

import sys
from collections.abc import Iterator, Sequence
from typing import TypeVar

from lvdist.cli.summary import printable

_Item = TypeVar("_Item")


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


def with_progress(items: Sequence[_Item], doing: str) -> Iterator[_Item]:
    """The bar shows only on a terminal, so that logs stay readable."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        yield from progress.track(items, description=doing)
