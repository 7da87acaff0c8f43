"""Cells of an archive as one CSV, Parquet or NetCDF file, each checked against its checksum."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from lvdist.archive import schema, views
from lvdist.archive.layout import Place
from lvdist.archive.netcdf import write_netcdf
from lvdist.archive.opening import open_store, read_layout
from lvdist.archive.reader import read_summary, read_whole, stored_cell
from lvdist.archive.store import Location
from lvdist.errors import ArchiveError, SettingsError
from lvdist.inverse.result import Calibration, Status

_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".nc")


def _grid(cell: Calibration) -> dict[str, Any]:
    assert cell.surface is not None
    tau, y, knots = cell.grid.tau, cell.grid.y, cell.expiries
    low, high = (
        views.quoted_edge(cell.surface.knot_tau, knots[edge].to_numpy(), tau)[:, None]
        for edge in ["y_min", "y_max"]
    )
    vols = {name: getattr(cell, name) for name in ["local_vol", "implied_vol", "local_vol_sd"]}
    return {
        "tau": tau[:, None],
        "y": y,
        "strike": cell.surface.forward_at(tau)[:, None] * np.exp(y),
        **{name: np.asarray(np.nan if vol is None else vol, np.float32) for name, vol in vols.items()},
        "quoted": (low <= y) & (y <= high),
    }


def _knots(cell: Calibration) -> dict[str, Any]:
    surface = cell.surface
    assert surface is not None
    curves = {name: getattr(surface, name)[:, None] for name in ["knot_tau", "forward", "discount"]}
    return {
        **curves,
        "y": surface.y,
        "knot_vol": surface.knot_vol,
        "knot_restart": surface.knot_restart[:, None],
    }


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    return {str(name): column.to_numpy() for name, column in table.items()}


# Each gives one cell's columns, which broadcast together.
_TABLES: dict[str, Callable[[Calibration], dict[str, Any]]] = {
    "grid": _grid,
    "knots": _knots,
    "quotes": lambda cell: _columns(cell.quotes),
    "set-aside": lambda cell: _columns(cell.set_aside),
}
TABLES = (*_TABLES, "summary")


def export(
    location: Location,
    out: Path,
    table: str | None = None,
    progress: Callable[[Sequence[Place]], Iterable[Place]] = iter,
    **selection: Any,
) -> int:
    """Write the cells that `read_summary` finds for `selection`, and return how many."""
    suffix = _checked_suffix(out, table)
    store, cells = (
        open_store(location),
        read_summary(location, None if table == "summary" else [], **selection),
    )
    layout = read_layout(store)
    if Path(store.location).resolve() in out.resolve().parents:
        raise SettingsError(f"{out} is inside the archive: write it elsewhere")
    if suffix != ".nc" and table not in ("summary", "set-aside"):
        cells = cells[cells["status"] != Status.FAILED.value]
    if cells.empty:
        raise ArchiveError(f"{store.location} has no such surface: `lvdist status` shows what it holds.")
    places = [
        (schema.day_number(c.date), layout.slots[c.asset]) for c in cells[["date", "asset"]].itertuples()
    ]
    contents = read_whole(store, layout, places if table == "summary" else progress(places))
    draft = out.with_name(f".{uuid.uuid4().hex}.part")  # a fault must leave no half of a file
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".nc":
            write_netcdf(draft, layout, places, contents)
        elif table == "summary":
            _write_tables(draft, suffix, iter([_summary(cells)]))
        else:
            columns = _TABLES[table or "grid"]
            _write_tables(draft, suffix, (_rows(stored_cell(layout, *one), columns) for one in contents))
        draft.replace(out)
    except OSError as error:
        raise ArchiveError(f"cannot write {out}: {error.strerror or error}") from None
    finally:
        if draft.exists():
            draft.unlink()
    return len(places)


def _checked_suffix(out: Path, table: str | None) -> str:
    suffix = next((suffix for suffix in _SUFFIXES if out.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise SettingsError(f"{out}: end the name with one of {', '.join(_SUFFIXES)}")
    if table and table not in TABLES:
        raise SettingsError(f"there is no table {table!r}: choose from {', '.join(TABLES)}")
    if table and suffix == ".nc":
        raise SettingsError("a NetCDF file holds every variable: leave out --table, or write CSV or Parquet")
    return suffix


def _summary(cells: pd.DataFrame) -> pa.Table:
    names = np.array([str(status) for status in Status], object)
    shown = cells.assign(date=cells["date"].dt.date, status=names[cells["status"]])
    return pa.table({name: _array(values) for name, values in _columns(shown).items()})


def _rows(cell: Calibration, columns_of: Callable[[Calibration], dict[str, Any]]) -> pa.Table:
    columns = columns_of(cell)
    arrays = [_array(values.ravel()) for values in np.broadcast_arrays(*columns.values())]
    labels = {"date": cell.date.date(), "asset": cell.asset, "status": str(cell.status)}
    repeated = {name: pa.repeat(label, len(arrays[0])) for name, label in labels.items()}
    return pa.table(repeated | dict(zip(columns, arrays, strict=True)))


def _array(values: Any) -> pa.Array:
    """NaN becomes an empty entry."""
    array = pa.array(values, from_pandas=True)
    return array.cast(pa.string()) if pa.types.is_null(array.type) else array


def _write_tables(path: Path, suffix: str, tables: Iterator[pa.Table]) -> None:
    first = next(tables)
    with ExitStack() as stack:
        sink = stack.enter_context(pa.output_stream(path, "gzip" if suffix == ".csv.gz" else None))
        kind = pyarrow.parquet.ParquetWriter if suffix == ".parquet" else pyarrow.csv.CSVWriter
        writer = stack.enter_context(kind(sink, first.schema))
        for table in chain([first], tables):
            writer.write_table(table if suffix == ".parquet" else _without_formulas(table))


def _without_formulas(table: pa.Table) -> pa.Table:
    """A spreadsheet would run text that begins with = + - or @, quoted or not; an apostrophe stops it."""
    columns = [
        pc.replace_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])", r"'\1")
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    return pa.table(columns, schema=table.schema)
