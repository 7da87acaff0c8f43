"""Whole cells and per-cell figures, read without a lock."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lvdist.archive import record, schema
from lvdist.archive.chunks import Chunks
from lvdist.archive.codec import DamagedError
from lvdist.archive.contents import Contents, is_written, read_settled, surface_from
from lvdist.archive.layout import Grid, Layout, Place, as_date, open_store, read_layout
from lvdist.archive.schema import EXPIRY_COLUMNS, SCALARS
from lvdist.archive.store import Location, Store
from lvdist.compiled import Floats
from lvdist.dupire.surface import Surface
from lvdist.errors import ArchiveError
from lvdist.inverse.quote_fit import FitFigures
from lvdist.inverse.result import Status

if TYPE_CHECKING:
    import xarray as xr

_AS_STORED = ["message", "method", "observed_spot", "fingerprint", "lvdist_version", "rerun_message"]


@dataclass(frozen=True, eq=False, repr=False)
class StoredCell:
    """A calibration as the archive keeps it, with the attributes of `Calibration`."""

    asset: str
    time: pd.Timestamp
    status: Status
    message: str
    method: str
    surface: Surface | None  # None if and only if the status is failed
    figures: FitFigures
    observed_spot: float
    weights: Mapping[str, float]
    expiries: pd.DataFrame
    grid: Grid  # the `tau` and `y` of the next three
    local_vol: Floats | None
    implied_vol: Floats | None
    local_vol_sd: Floats | None
    fingerprint: str
    lvdist_version: str
    rerun_message: str  # why the last attempt to replace this surface failed; otherwise empty
    _record: record.Record = field(kw_only=True)

    @property
    def date(self) -> pd.Timestamp:
        return self.time.normalize()

    @property
    def spot(self) -> float:
        return self.observed_spot if self.surface is None else self.surface.spot

    @property
    def notes(self) -> tuple[str, ...]:
        return self._record.notes

    @property
    def quotes(self) -> pd.DataFrame:
        """As `Calibration.quotes`, to seven digits."""
        return self._record.quotes

    @property
    def set_aside(self) -> pd.DataFrame:
        """As `Calibration.set_aside`, with a `detail` for the first 200 rows of each reason."""
        return self._record.set_aside

    def __repr__(self) -> str:
        return f"<StoredCell {self.asset} {self.time:%Y-%m-%d}, {self.status}: {self.message}>"


def location_of(archive: "Location | xr.Dataset") -> Location:
    encoding = getattr(archive, "encoding", None)
    if encoding is None:
        return archive
    if "source" not in encoding:
        raise ArchiveError("this dataset no longer knows its archive: give the archive's path instead.")
    return encoding["source"]


def read_cell(archive: "Location | xr.Dataset", date: Any, asset: str) -> StoredCell:
    """One cell, wholly old or wholly new even while a writer replaces it."""
    store, day = open_store(location_of(archive)), as_date(date)
    layout = read_layout(store)
    place, chunks = (schema.day_number(day), layout.slot(asset)), Chunks(store, layout)
    if place[0] not in layout.days or not (chunks.value("status", place) or chunks.value("checksum", place)):
        raise ArchiveError(f"the archive has no cell for {asset} on {day:%Y-%m-%d}{_nearest(chunks, place)}")
    ((_, contents),) = read_whole(store, layout, [place])
    return stored_cell(layout, place, contents)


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


def stored_cell(layout: Layout, place: Place, contents: Contents) -> StoredCell:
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
    return StoredCell(
        asset=asset,
        time=date + pd.Timedelta(seconds=np.nan_to_num(scalars["quote_time"])),
        status=Status(scalars["status"]),
        surface=surface_from(arrays, grid.y, scalars["spot"]) if scalars["knots"] else None,
        figures=FitFigures(**{part.name: scalars[part.name] for part in dataclasses.fields(FitFigures)}),
        weights=json.loads(scalars["weights"] or "{}"),
        expiries=pd.DataFrame({column: arrays[name] for column, name in EXPIRY_COLUMNS.items()}),
        grid=grid,
        **grids,
        **{name: scalars[name] for name in _AS_STORED},
        _record=record.Record(contents.record),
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
