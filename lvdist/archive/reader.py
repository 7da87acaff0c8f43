"""Whole cells and per-cell figures, read without a lock."""

import dataclasses
import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lvdist.archive import record, schema
from lvdist.archive.chunks import Chunks
from lvdist.archive.codec import DamagedError
from lvdist.archive.contents import Contents, is_written, read_settled, surface_from
from lvdist.archive.dates import as_date
from lvdist.archive.layout import Layout, Place
from lvdist.archive.opening import open_store, read_layout
from lvdist.archive.schema import EXPIRY_COLUMNS, SCALARS
from lvdist.archive.store import Location, Store
from lvdist.errors import ArchiveError
from lvdist.inverse.quote_fit import FitFigures
from lvdist.inverse.result import Calibration, Status
from lvdist.market.doubts import Doubt

if TYPE_CHECKING:
    import xarray as xr

_AS_STORED = ["message", "method", "observed_spot", "fingerprint", "lvdist_version", "rerun_message"]


def location_of(archive: "Location | xr.Dataset") -> Location:
    encoding = getattr(archive, "encoding", None)
    if encoding is None:
        return archive
    if "source" not in encoding:
        raise ArchiveError("this dataset no longer knows its archive: give the archive's path instead.")
    return encoding["source"]


def read_cell(archive: "Location | xr.Dataset", date: Any, asset: str) -> Calibration:
    """One cell, wholly old or wholly new even while a writer replaces it."""
    chunks, place = find_cell(archive, date, asset)
    ((_, contents),) = read_whole(chunks.store, chunks.layout, [place])
    return stored_cell(chunks.layout, place, contents)


def find_cell(archive: "Location | xr.Dataset", date: Any, asset: str) -> tuple[Chunks, Place]:
    """The place of a cell that has been written."""
    store, day = open_store(location_of(archive)), as_date(date)
    layout = read_layout(store)
    place, chunks = (schema.day_number(day), layout.slot(asset)), Chunks(store, layout)
    if place[0] not in layout.days or not (chunks.value("status", place) or chunks.value("checksum", place)):
        raise ArchiveError(f"the archive has no cell for {asset} on {day:%Y-%m-%d}{_nearest(chunks, place)}")
    return chunks, place


def read_whole(store: Store, layout: Layout, places: Iterable[Place]) -> Iterator[tuple[Place, Contents]]:
    """The contents of written places, in their order, with one day in memory at a time."""
    for day, group in groupby(places, itemgetter(0)):
        for place, contents in read_settled(Chunks(store, layout), group).items():
            if not contents.is_whole:
                raise DamagedError(
                    f"{layout.assets[place[1]]} on {schema.date_of(day):%Y-%m-%d} does not match its "
                    f"checksum. Run: lvdist verify {store.location}"
                )
            yield place, contents


def _nearest(chunks: Chunks, place: Place) -> str:
    days = chunks.layout.days.start + np.flatnonzero(is_written(chunks, chunks.layout.days)[:, place[1]])
    if not len(days):
        return ", nor on any other day."
    return f": the nearest is on {schema.date_of(int(days[np.abs(days - place[0]).argmin()])):%Y-%m-%d}."


def stored_cell(layout: Layout, place: Place, contents: Contents) -> Calibration:
    date, asset, grid = schema.date_of(place[0]), layout.assets[place[1]], layout.grid
    scalars: dict[str, Any] = {
        name: value if isinstance(value, str) else value.item() for name, value in contents.scalars.items()
    }
    arrays = {
        name: values.astype(np.int64 if name == "knot_quotes" else float)
        for name, values in contents.arrays.items()
    }
    grids: dict[str, Any] = {
        name: None if np.isnan(arrays[name]).all() else arrays[name]
        for name in ["local_vol", "implied_vol", "local_vol_sd"]
    }
    expiries = pd.DataFrame({column: arrays[name] for column, name in EXPIRY_COLUMNS.items()})
    tables = record.Record(contents.record, expiries)
    return Calibration(
        asset=asset,
        time=date + pd.Timedelta(seconds=np.nan_to_num(scalars["quote_time"])),
        status=Status(scalars["status"]),
        surface=surface_from(arrays, grid.y, scalars["spot"], tables.on_futures)
        if scalars["knots"]
        else None,
        figures=FitFigures(**{part.name: scalars[part.name] for part in dataclasses.fields(FitFigures)}),
        weights=json.loads(scalars["weights"] or "{}"),
        notes=tables.notes,
        tables=tables.named,
        doubts=Doubt(scalars["doubts"]),
        grid=grid,
        **grids,
        **{name: scalars[name] for name in _AS_STORED},
        _tables=tables,
    )


def read_summary(
    archive: "Location | xr.Dataset",
    names: Iterable[str] | None = None,
    *,
    first: Any = None,
    last: Any = None,
    assets: Iterable[str] | None = None,
) -> pd.DataFrame:
    """A row for each written cell, by date and asset: `date`, `asset`, `status` (0 to 3) and the named
    per-cell variables, by default all. No surface is read."""
    store = open_store(location_of(archive))
    layout = read_layout(store)
    begin = layout.days.start if first is None else max(layout.days.start, schema.day_number(as_date(first)))
    end = layout.days.stop if last is None else min(layout.days.stop, schema.day_number(as_date(last)) + 1)
    days, chunks = range(begin, end), Chunks(store, layout)
    is_wanted = np.full(len(layout.assets), assets is None)
    is_wanted[[layout.slot(asset) for asset in assets or []]] = True
    status = chunks.table("status", days)
    day, slot = np.nonzero(status * is_wanted)
    columns = {
        "date": np.datetime64(schema.EPOCH, "ns") + (begin + day).astype("timedelta64[D]"),
        "asset": np.array(layout.assets, object)[slot],
        "status": status[day, slot],
        **{name: chunks.table(name, days)[day, slot] for name in (SCALARS if names is None else names)},
    }
    return pd.DataFrame(columns).sort_values(["date", "asset"], ignore_index=True)
