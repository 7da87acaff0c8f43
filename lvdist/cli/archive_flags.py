"""The arguments of the commands that read an archive."""

from typing import Annotated, Any

import typer

from lvdist.cli.progress import warn
from lvdist.errors import SettingsError

Archive = Annotated[str, typer.Argument(metavar="ARCHIVE", help="The archive's folder or URL.")]
Assets = Annotated[
    list[str] | None, typer.Option("--asset", metavar="NAME", help="Only this asset; repeatable.")
]
Date = Annotated[str | None, typer.Option("--date", metavar="DAY", help="Only this day: 2024-01-31.")]
First = Annotated[str | None, typer.Option("--from", metavar="DAY", help="Only from this day on.")]
Last = Annotated[str | None, typer.Option("--to", metavar="DAY", help="Only up to and with this day.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def selection(
    assets: list[str] | None, date: str | None, first: str | None, last: str | None
) -> dict[str, Any]:
    """The keywords of `read_summary`."""
    from lvdist.archive.dates import as_date

    if date and (first or last):
        raise SettingsError("give either --date, or --from and --to")
    if first and last and as_date(first) > as_date(last):
        raise SettingsError(f"--from {first} is after --to {last}")
    return {"assets": assets or None, "first": date or first, "last": date or last}


def finish_interrupted_write(archive: str) -> bool:
    from lvdist.archive import recover

    if finished := recover(archive, warn):
        warn(f"note: a write to {archive} had been interrupted, and is now complete")
    return finished
