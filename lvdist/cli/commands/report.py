"""`lvdist report`: an archive as one HTML page."""

from typing import Annotated

import typer

from lvdist.cli.archive_flags import Archive, finish_interrupted_write
from lvdist.cli.summary import printable


def command(
    archive: Archive,
    out: Annotated[str, typer.Option(metavar="FILE.html", help="The page to write.")],
    asset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show this asset's surface instead of the whole book.")
    ] = None,
    date: Annotated[
        str | None, typer.Option(metavar="DAY", help="The day to show, as 2024-01-31; by default the latest.")
    ] = None,
) -> None:
    """Write a self-contained HTML page on the book, or on one asset and day."""
    from lvdist.report import write_report

    finish_interrupted_write(archive)
    print(printable(str(write_report(archive, out, asset, date))))
