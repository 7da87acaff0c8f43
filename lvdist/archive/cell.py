"""One (date, asset), encoded where it was calibrated so that the writer has little left to do."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lvdist.archive import codec, record
from lvdist.archive.chunks import Blocks
from lvdist.archive.contents import Arrays, Contents, array_from, is_empty, surface_from, trimmed
from lvdist.archive.dates import as_date
from lvdist.archive.layout import Numbering, needs_migration
from lvdist.archive.ledger import Provenance
from lvdist.archive.schema import (
    ARRAYS,
    CALENDAR_DAYS,
    EXPIRY_COLUMNS,
    KNOT_CHUNK,
    MONTH,
    SCALARS,
    SKEW_STEP,
    date_of,
    in_calendar,
)
from lvdist.dupire.grid import Grid
from lvdist.dupire.surface import Surface
from lvdist.inverse.quote_fit import FitFigures
from lvdist.inverse.result import Calibration, Status
from lvdist.inverse.settings import Settings
from lvdist.market.doubts import NO_DOUBTS, Doubt
from lvdist.quotes.chain import QUOTE_COLUMNS, Chain


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one cell went, in a few hundred bytes."""

    date: pd.Timestamp
    asset: str
    status: Status
    message: str
    fingerprint: str = ""
    method: str = ""
    figures: FitFigures = field(default_factory=FitFigures)
    expiries: int = 0  # with a fitted quote
    atm_vol_1m: float = np.nan
    set_aside: Mapping[str, int] = field(default_factory=dict)  # rows, by reason
    notes: tuple[str, ...] = ()
    doubts: Doubt = NO_DOUBTS


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell(Outcome):
    """An outcome with all that the archive keeps of it."""

    grid: Grid = field(repr=False)
    scalars: Mapping[str, Any] = field(repr=False)
    blocks: Mapping[str, Blocks] = field(repr=False)
    record: bytes = field(repr=False)
    provenance: Provenance = field(default_factory=Provenance)
    # The checksum of the cell that it may replace, and 0 for an empty place; None for whatever is there.
    replaces: int | None = None

    @property
    def outcome(self) -> Outcome:
        """What to keep once the cell is written."""
        return Outcome(**{part.name: getattr(self, part.name) for part in dataclasses.fields(Outcome)})


def fingerprint(chain: Chain, settings: Settings, *extra: str) -> str:
    """Changes with the quotes' values, the settings or `extra`; not with the names of files."""
    return identify(chain, settings, "", *extra)[0]


def identify(chain: Chain, settings: Settings, source_digest: str, *extra: str) -> tuple[str, Provenance]:
    """The `fingerprint`, and the provenance of a cell that is made from these."""
    columns = []
    for name, blank in QUOTE_COLUMNS.items():
        if name not in ("file", "row"):
            values = np.asarray(chain._arrays[name], type(blank))
            columns += [] if np.isnan(values).all() else [name.encode(), values.tobytes()]
    facts = [chain.time.isoformat(), float(chain.spot), len(chain._arrays), len(chain.set_aside)]

    def digest(chosen: dict[str, Any], *more: str) -> str:
        head = json.dumps([*facts, chosen, [*more, *["torn"] * bool(chain.torn)]], sort_keys=True)
        return hashlib.sha256(b"".join([head.encode(), *columns])).hexdigest()[:32]

    chosen = settings.model_dump(mode="json", exclude_defaults=True)
    made = Provenance(json.dumps(chosen, sort_keys=True), source_digest, digest({}))
    return digest(chosen, *extra) if chosen or extra else made.quotes_digest, made


def cell_from(fit: Calibration, fingerprint: str = "", provenance: Provenance | None = None) -> Cell:
    date = fit.date
    if not in_calendar(date):
        span = f"{date_of(0):%Y-%m-%d} to {date_of(CALENDAR_DAYS - 1):%Y-%m-%d}"
        return failed_cell(date, fit.asset, f"an archive holds dates from {span}: check the quotes' date")
    grid = fit.grid
    packed, set_aside = record.pack(fit)
    scalars = {
        "quote_time": (fit.time - date).total_seconds(),
        "observed_spot": fit.observed_spot,
        "set_aside": sum(set_aside.values()),
        "weights": json.dumps({name: float(weight) for name, weight in fit.weights.items()}),
    }
    arrays: Arrays = {}
    figures = FitFigures()
    if fit.surface is not None:
        table, figures = fit._expiries, fit.figures
        arrays = {name: table[column] for column, name in EXPIRY_COLUMNS.items()}
        gridded, headlines = _on_grid(fit.surface, grid)
        arrays |= gridded
        if fit.local_vol_sd is not None:
            arrays["local_vol_sd"] = fit.local_vol_sd
        scalars |= {"spot": fit.spot, "knots": len(table), **headlines}
    outcome = Outcome(
        date,
        fit.asset,
        fit.status,
        fit.message,
        fingerprint,
        fit.method,
        figures,
        int(np.count_nonzero(arrays.get("knot_quotes", 0))),
        float(scalars.get("atm_vol_1m", np.nan)),
        set_aside,
        fit.notes,
        fit.doubts,
    )
    return _encode(outcome, grid, scalars, arrays, packed, provenance)


def failed_cell(date: Any, asset: str, message: str, fingerprint: str = "") -> Cell:
    """For a cell that never reached a calibration: no file, a bad file, a lost worker."""
    outcome = Outcome(as_date(date), asset, Status.FAILED, message or "no reason given", fingerprint)
    return _encode(outcome, Grid(), {}, {}, record.EMPTY)


def withdrawal(date: Any, asset: str, reason: str, fingerprint: str, provenance: Provenance) -> Cell:
    """What stands in the place of the surface that had this fingerprint and provenance."""
    withdrawn = dataclasses.replace(provenance, is_withdrawn=True)
    return dataclasses.replace(failed_cell(date, asset, reason, fingerprint), provenance=withdrawn)


def admitted(cell: Cell, location: str, numbering: Numbering) -> Cell:
    """The cell; or a failure, where the archive's format would show a wrong surface for it."""
    if "knot_restart" not in cell.blocks or numbering.holds("knot_restart"):
        return cell
    failure = failed_cell(cell.date, cell.asset, str(needs_migration(location, "a split strip")))
    return dataclasses.replace(failure, replaces=cell.replaces)


def regridded(cell: Cell, grid: Grid) -> Cell:
    """The cell for an archive that was made with another grid."""
    arrays = {name: array_from(name, blocks, cell.grid.sizes) for name, blocks in cell.blocks.items()}
    if arrays:
        arrays = trimmed(arrays, cell.scalars["knots"])
        arrays |= _on_grid(surface_from(arrays, cell.grid.y, cell.scalars["spot"]), grid)[0]
    if "local_vol_sd" in arrays:
        rows = np.minimum(np.searchsorted(cell.grid.tau, grid.tau), len(cell.grid.tau) - 1)
        arrays["local_vol_sd"] = _along_y(arrays["local_vol_sd"][rows], cell.grid.y, grid.y)
    encoded = _encode(cell.outcome, grid, cell.scalars, arrays, cell.record, cell.provenance)
    return dataclasses.replace(encoded, replaces=cell.replaces)


def _along_y(rows: NDArray[Any], y: NDArray[Any], new_y: NDArray[Any]) -> NDArray[Any]:
    return np.array([np.interp(new_y, y, row) for row in rows], np.float32)


def _on_grid(surface: Surface, grid: Grid) -> tuple[Arrays, dict[str, float]]:
    """The surface's arrays and its headline figures, from one solution of Dupire's equation."""
    if not np.array_equal(surface.y, grid.y):
        surface = dataclasses.replace(
            surface, y=grid.y, knot_vol=_along_y(surface.knot_vol, surface.y, grid.y)
        )
    tau = np.append(np.repeat(grid.tau, len(grid.y)), [MONTH, MONTH, MONTH, 1.0])
    y = np.append(np.tile(grid.y, len(grid.tau)), [-SKEW_STEP, 0.0, SKEW_STEP, 0.0])
    implied_vol, (below, month, above, year) = np.split(surface.implied_vol(tau, y), [-4])
    arrays = {
        "knot_vol": surface.knot_vol,
        "local_vol": surface.gridded_vol(grid.tau),
        "knot_restart": surface.knot_restart,
        "implied_vol": implied_vol.reshape(len(grid.tau), len(grid.y)),
    }
    return arrays, {"atm_vol_1m": month, "atm_vol_1y": year, "skew_1m": (above - below) / (2 * SKEW_STEP)}


@cache
def _version() -> str:
    return version("lvdist")


def _storable(text: str) -> str:
    """A file name that is not UTF-8 reaches a message as lone surrogates."""
    return text.encode(errors="backslashreplace").decode()


def _encode(
    outcome: Outcome,
    grid: Grid,
    given: Mapping[str, Any],
    arrays: Arrays,
    packed: bytes,
    provenance: Provenance | None = None,
) -> Cell:
    outcome = dataclasses.replace(outcome, asset=_storable(outcome.asset), message=_storable(outcome.message))
    known = {
        **given,
        **vars(outcome.figures),
        **{name: getattr(outcome, name) for name in ["message", "fingerprint", "method"]},
        "status": int(outcome.status),
        "doubts": int(outcome.doubts),
        "lvdist_version": _version(),
    }
    scalars = {name: known.get(name, variable.fill) for name, variable in SCALARS.items()}
    arrays = {name: np.asarray(values, ARRAYS[name].numpy_dtype) for name, values in arrays.items()}
    scalars["checksum"] = Contents(scalars, arrays, packed).checksum
    blocks = {
        name: _blocks(name, values, grid) for name, values in arrays.items() if not is_empty(name, values)
    }
    made = provenance or Provenance()
    return Cell(**vars(outcome), grid=grid, scalars=scalars, blocks=blocks, record=packed, provenance=made)


def _blocks(name: str, values: NDArray[Any], grid: Grid) -> Blocks:
    variable = ARRAYS[name]
    shape = variable.slab_shape(grid.sizes)
    if "knot" not in variable.dims:
        return (codec.to_block(values.reshape(shape)),)
    slabs = np.full((-(-len(values) // KNOT_CHUNK), *shape), variable.fill, variable.numpy_dtype)
    slabs.reshape(-1, *shape[1:])[: len(values)] = values
    return tuple(codec.to_block(slab) for slab in slabs)
