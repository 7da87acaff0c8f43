"""`lvdist demo`: the whole service on made-up quotes."""

from pathlib import Path
from typing import Annotated

import typer

from lvdist.cli import book_run
from lvdist.errors import SettingsError


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write it all.")] = Path("lvdist-demo"),
) -> None:
    """Make up a book of quotes, calibrate it on a local cluster, and write a report."""
    from lvdist.book.generate import DEMO_DAYS, INDEX, generate_book, holds_demo_book
    from lvdist.flows.cluster import default_workers

    try:
        if not holds_demo_book(out) and any((out / name).exists() for name in _WRITTEN):
            raise SettingsError(
                f"{out} holds a book, quotes or results that the demo did not write: give another --out"
            )
        book = book_run.checked_book(str(generate_book(out)))
    except OSError as error:
        raise SettingsError(f"cannot write to {out}: {error.strerror}; give another --out") from None
    # Forced, so that a second run shows its fits too.
    if status := book_run.run_flow("backfill", book, workers=min(default_workers(), 4), force=True):
        raise typer.Exit(status)
    archive, report = out / "surfaces.zarr", out / "report.html"
    print(_READING.format(archive=str(archive), asset=INDEX.name, day=DEMO_DAYS[-1]), flush=True)

    from lvdist.report import write_report

    write_report(archive, report)
    print(f"Open {report} in a browser to see the surfaces and how they fit.")


_WRITTEN = ("book.toml", "quotes", "surfaces.zarr", "report.html")
_READING = """
Read the archive with xarray alone:

    import xarray as xr
    ds = xr.open_zarr({archive!r})
    surface = ds.local_vol.sel(date="{day}", asset="{asset}")
    print(surface.sel(tau=0.5, y=0.0, method="nearest").values)
"""
