"""`lvdist export`: surfaces as a file for other programs."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from lvdist.cli import archive_flags
from lvdist.cli.progress import with_progress
from lvdist.cli.summary import printable
from lvdist.wording import counted


def command(
    archive: archive_flags.Archive,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Its ending sets the format: .csv, .csv.gz, .parquet or .nc.")
    ],
    table: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For CSV and Parquet: grid (the default), knots, quotes, set-aside or summary.",
        ),
    ] = None,
    assets: archive_flags.Assets = None,
    date: archive_flags.Date = None,
    first: archive_flags.First = None,
    last: archive_flags.Last = None,
) -> None:
    """Write surfaces, fitted quotes or figures of fit to a CSV, Parquet or NetCDF file."""
    from lvdist.archive.export import export

    chosen = archive_flags.selection(assets, date, first, last)
    archive_flags.finish_interrupted_write(archive)
    count = export(archive, out.expanduser(), table, partial(with_progress, doing="Exporting"), **chosen)
    print(f"{counted(count, 'cell')} written to {printable(str(out))}")
