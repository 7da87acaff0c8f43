"""Cells made ready for a commit, a tile at a time, by any process and with no lock.

A tile is one day of `ASSET_CHUNK` neighbouring assets. Its large chunks and its ledger are staged whole.
"""

import dataclasses
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import schema
from lvdist.archive.cell import Cell, regridded
from lvdist.archive.chunks import Blocks, Chunks
from lvdist.archive.contents import frozen, with_doubts
from lvdist.archive.layout import Layout, Numbering, Place
from lvdist.archive.ledger import Provenance, Revision, format_1_record_key, ledger_key
from lvdist.archive.opening import open_writable, read_layout
from lvdist.archive.schema import ARRAYS, ASSET_CHUNK, BY_KNOT, KNOT_CHUNK, LARGE, SCALARS, STORED_AT
from lvdist.archive.store import Staged, WritableStore
from lvdist.errors import ArchiveError
from lvdist.inverse.result import Status

VERSIONED_BY = ["checksum", STORED_AT]  # a commit writes these after a cell's other values


@dataclass(eq=False)
class TileChange:
    """What a commit has left to do. It holds only while the tile is as its maker found it."""

    day: int
    assets: dict[str, int]  # all whose cells were given, with their slots
    numbering: Numbering
    found_as: bytes
    knots: int
    outdated: list[str] = field(default_factory=list)  # left out: another writer stored them meanwhile
    slots: list[int] = field(default_factory=list)  # of the cells that are replaced
    scalars: dict[str, NDArray[Any]] = field(default_factory=dict)  # in the order of `slots`
    by_knot: dict[str, list[Blocks]] = field(default_factory=dict)
    rerun_messages: dict[int, str] = field(default_factory=dict)
    staged: dict[str, Staged] = field(default_factory=dict)

    @property
    def place(self) -> Place:
        return self.day, next(iter(self.assets.values()))


@dataclass(frozen=True)
class Destination:
    """Lets a worker stage cells for a writer's run."""

    location: str
    run: str
    numbering: Numbering

    def stage(self, cells: Sequence[Cell], slots: Mapping[str, int]) -> list[TileChange] | None:
        """None if this process cannot. The writer then has to, and says why if it cannot either."""
        try:
            store = open_writable(self.location)
            with store.explaining("write to"):
                if not store.join_run(self.run):
                    return None
                return stage_tiles(store, read_layout(store), cells, slots)
        except ArchiveError:
            return None


def tile_of(day: int, slot: int) -> tuple[int, int]:
    return day, slot // ASSET_CHUNK


def version_of(chunks: Chunks, place: Place) -> bytes:
    """Changes whenever a cell of the place's tile is replaced."""
    first = place[0], place[1] - place[1] % ASSET_CHUNK
    return b"".join(chunks.run_of_values(name, first, ASSET_CHUNK).tobytes() for name in VERSIONED_BY)


def stage_tiles(
    store: WritableStore,
    layout: Layout,
    cells: Iterable[Cell],
    slots: Mapping[str, int],
    mending: bool = False,
) -> list[TileChange]:
    """When `mending`, what lies in the cells' places is damaged, and is neither read nor kept."""
    tiles: dict[tuple[int, int], dict[int, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    knots = layout.knots
    for cell in cells:
        day, slot = schema.day_number(cell.date), slots[cell.asset]
        if day < layout.numbering.origin or not schema.in_calendar(cell.date):
            raise ArchiveError(f"the date axis of {store.location} has no room for {cell.date:%Y-%m-%d}")
        fitting = cell if cell.grid.matches(layout.grid) else regridded(cell, layout.grid)
        tiles[tile_of(day, slot)][slot].append(fitting)
        knots = max(knots, KNOT_CHUNK * len(cell.blocks.get("knot_tau", ())))
    chunks = Chunks(store, dataclasses.replace(layout, knots=knots), forgiving=mending)
    places = [(day, slot) for (day, _), given in tiles.items() for slot in given]
    chunks.fetch(VERSIONED_BY, places)  # first, so that nothing else can be older than they are
    chunks.fetch(LARGE, places, records=layout.keeps_revisions)
    made = [_Tile(chunks, day, given, mending) for (day, _), given in tiles.items()]
    staged = store.stage({key: data for tile in made for key, data in tile.objects.items()})
    for tile in made:
        tile.change.staged = {key: staged[key] for key in tile.objects}
    return [tile.change for tile in made]


class _Tile:
    """Works out the `change`, and the `objects` to stage for it."""

    def __init__(self, chunks: Chunks, day: int, given: Mapping[int, list[Cell]], mending: bool) -> None:
        self._chunks, self._day, self._mending, layout = chunks, day, mending, chunks.layout
        assets = {cells[0].asset: slot for slot, cells in given.items()}
        version = version_of(chunks, (day, next(iter(given))))
        self.change = change = TileChange(day, assets, layout.numbering, version, layout.knots)
        new = {slot: cell for slot, cells in given.items() if (cell := self._replacement(slot, cells))}
        change.slots = list(new)
        self.objects: dict[str, bytes] = {}
        if not new:
            return
        change.scalars = {
            name: np.array([cell.scalars[name] for cell in new.values()], variable.numpy_dtype)
            for name, variable in SCALARS.items()
        }
        change.scalars["checksum"][:] = [self._checksum(cell) for cell in new.values()]
        change.by_knot = {name: [cell.blocks.get(name, ()) for cell in new.values()] for name in BY_KNOT}
        if layout.keeps_revisions:
            self._revise(new)
        else:
            self.objects = {format_1_record_key((day, slot)): cell.record for slot, cell in new.items()}
        places = chunks.places([(day, slot) for slot in new])
        for name in LARGE:
            chunks.set_blocks(name, places, [cell.blocks.get(name, ()) for cell in new.values()])
        self.objects |= chunks.changed()

    def _checksum(self, cell: Cell) -> int:
        doubts = cell.scalars["doubts"] if self._chunks.layout.numbering.holds("doubts") else 0
        return with_doubts(cell.scalars["checksum"], doubts)

    def _replacement(self, slot: int, cells: list[Cell]) -> Cell | None:
        """Of the cells for one place, the one to store. A failure replaces only another failure."""
        chunks, place = self._chunks, (self._day, slot)
        if self._mending:
            return cells[-1]
        cell = next((cell for cell in reversed(cells) if cell.status != Status.FAILED), cells[-1])
        failure = "" if cell is cells[-1] else cells[-1].message
        stored = int(chunks.value("checksum", place))
        chosen = None if stored == self._checksum(cell) else cell
        if chosen and cell.replaces not in (None, stored):
            self.change.outdated.append(cell.asset)
            return None
        is_failure = cell.status == Status.FAILED and not cell.provenance.is_withdrawn
        if chosen and is_failure and (chunks.value("knots", place) or self._provenance(slot).is_withdrawn):
            chosen, failure = None, cell.message
        if failure or not chosen:
            self.change.rerun_messages[slot] = failure
        return chosen

    def _provenance(self, slot: int) -> Provenance:
        listed = self._chunks.revisions((self._day, slot))
        return listed[-1].provenance if listed else Provenance()

    def _revise(self, new: Mapping[int, Cell]) -> None:
        """List the new revisions, and move those that they replace into an object of their own."""
        chunks, day = self._chunks, self._day
        ledger = chunks.ledger(self.change.place)
        old = [slot for slot in new if chunks.value("checksum", (day, slot)) or slot in ledger.revisions]
        chunks.fetch([*SCALARS, *ARRAYS], [(day, slot) for slot in old])
        key = "" if self._mending else f"{schema.REVISIONS}/{schema.iso_date(day)}.{uuid.uuid4().hex}"
        for slot in old:
            scalars = {name: chunks.value(name, (day, slot)) for name in SCALARS}
            if not (scalars["status"] or self._mending):
                raise ArchiveError(f"a cell is half written. Run: lvdist verify {chunks.store.location}")
            listed = ledger.revisions.setdefault(slot, [Revision.unrecorded(scalars)])
            listed[-1] = dataclasses.replace(latest_revision(chunks, (day, slot)), key=key)
        if old and key:
            self.objects[key] = frozen(chunks, day, old)
        for slot, cell in new.items():
            before, made = ledger.revisions.get(slot, []), cell.provenance
            if self._mending and self._provenance(slot).is_withdrawn:
                made = self._provenance(slot)
            reason = (
                "damaged, and cleared" if self._mending else _reason(before[-1] if before else None, cell)
            )
            scalars = {**cell.scalars, "checksum": self._checksum(cell)}
            ledger.revisions[slot] = [*before, Revision.of(scalars, time.time(), reason, made)]
            ledger.records[slot] = cell.record
        self.objects[ledger_key(self.change.place)] = ledger.encoded()


def latest_revision(chunks: Chunks, place: Place) -> Revision:
    """With the time of its commit, which was not yet known when its ledger was written."""
    revision, committed = chunks.revisions(place)[-1], float(chunks.value(STORED_AT, place))
    return revision if np.isnan(committed) else dataclasses.replace(revision, time=committed)


def _reason(before: Revision | None, cell: Cell) -> str:
    new = cell.provenance
    if new.is_withdrawn:
        return f"withdrawn: {cell.message}"
    if before is None:
        return "first stored"
    old = before.provenance
    changes = {
        "the quotes": (old.quotes_digest, new.quotes_digest),
        "the settings": (old.settings, new.settings),
        "the release": (before.lvdist_version, cell.scalars["lvdist_version"]),
    }
    if changed := [what for what, (was, now) in changes.items() if was and now and was != now]:
        return f"{' and '.join(changed)} changed"
    if old.is_withdrawn:
        return "stored again after its withdrawal"
    if before.status == Status.FAILED:
        return "tried again after a failure"
    is_same_file = old.source_digest and old.source_digest == new.source_digest
    return (
        "the day before's quotes changed" if is_same_file and old.stamp != new.stamp else "calibrated again"
    )
