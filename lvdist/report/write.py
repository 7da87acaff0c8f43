"""Which page an asset and a date ask for, and writing it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lvdist.archive import read_cell, read_summary
from lvdist.archive.dates import as_date
from lvdist.archive.store import Location
from lvdist.errors import ArchiveError, SettingsError
from lvdist.report.book_page import book_page
from lvdist.report.cell_page import cell_page
from lvdist.report.corrections import corrections
from lvdist.report.history import read_history

if TYPE_CHECKING:
    import xarray as xr


def write_report(
    archive: "Location | xr.Dataset", out: str | os.PathLike[str], asset: str | None = None, date: Any = None
) -> Path:
    """Write one self-contained HTML page, and return its path.

    With `asset`, the page shows its surface on `date`, by default its latest. Without, it shows the whole
    book up to `date`, unless that can only mean one cell.
    """
    path = Path(out)
    if path.suffix.lower() not in (".html", ".htm") or "://" in os.fspath(out):
        raise SettingsError(
            f"a report is a local HTML file, and {out} is not: give a name such as report.html"
        )
    page = _page(archive, asset, None if date is None else as_date(date))
    # Whoever has yesterday's page open, or serves it, never gets half of today's.
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(page, encoding="utf-8", errors="backslashreplace")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise SettingsError(f"cannot write {path}: {error.strerror}. Give another path.") from None
    return path


def _page(archive: "Location | xr.Dataset", asset: str | None, date: pd.Timestamp | None) -> str:
    cells = read_summary(archive, [])
    if cells.empty:
        raise ArchiveError("the archive holds no cell yet: run lvdist calibrate or lvdist backfill first.")
    if asset is None and cells["asset"].nunique() == 1 and (date is not None or len(cells) == 1):
        asset = cells["asset"].iloc[0]
    if asset is None:
        return book_page(archive, cells if date is None else _up_to(cells, date))
    days = cells.loc[cells["asset"] == asset, "date"]
    # For an unknown asset any day will do: the reader names the nearest asset.
    cell = read_cell(archive, date or (days if len(days) else cells["date"]).max(), asset)
    own = cells[(cells["asset"] == asset) & (cells["date"] <= cell.date)]
    return cell_page(cell, read_history(archive, own), corrections(archive, cell))


def _up_to(cells: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    distance = (cells["date"] - date).abs()
    if distance.min():
        nearest = cells.loc[distance.idxmin(), "date"]
        raise ArchiveError(
            f"the archive has no cell on {date:%Y-%m-%d}: the nearest is on {nearest:%Y-%m-%d}."
        )
    return cells[cells["date"] <= date]
