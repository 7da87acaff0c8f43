"""The one writer of an archive."""

import dataclasses
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import groupby
from typing import Any, Self

from lvdist.archive import schema
from lvdist.archive.cell import Cell, regridded
from lvdist.archive.chunks import Chunks
from lvdist.archive.layout import Layout, Place, as_date, lost, open_store, read_layout, read_root
from lvdist.archive.schema import ARRAYS, ASSET_CHUNK, KNOT_CHUNK, PRIVATE_KEY, ROOT_KEY, SCALARS
from lvdist.archive.store import JOURNAL_KEY, Location, Phases, WritableStore
from lvdist.errors import ArchiveError
from lvdist.inverse.result import Status

_POLL_SECONDS = 0.25
_TILES_PER_COMMIT = 20  # each may be some 8 MB in memory
_AFTER_A_FAULT = "What was stored before is safe; mend the cause and run the command again."


class ArchiveWriter:
    """Entering makes the archive if there is none, waits for its lock, and finishes what a dead writer left.

    `on_wait` is called once, with a sentence, if another writer has the lock. Use a writer from one
    thread at a time. Writing is cheapest for cells of one date whose positions in `assets` share a
    run of `ASSET_CHUNK`, and in batches: each `write` has a fixed cost of some tens of files.
    """

    def __init__(self, location: Location, on_wait: Callable[[str], None] | None = None) -> None:
        store = open_store(location)
        if not isinstance(store, WritableStore):
            raise ArchiveError(f"cannot write to {store.location}: give a local folder or an s3:// URL.")
        self._store, self._on_wait = store, on_wait
        self._locked = False
        self._layout: Layout | None = None  # None until recovered, and after a write that did not end
        self._slots: dict[str, int] = {}  # the archive's assets, then those that will follow
        self._looked_up: Chunks | None = None

    def __enter__(self) -> Self:
        self._acquire(wait=True)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with suppress(ArchiveError):  # after a write that failed; the next writer would do the same
                self._ready()
        finally:
            self._release()

    @property
    def assets(self) -> tuple[str, ...]:
        """In the order of the asset axis, with those that are only reserved."""
        return tuple(self._slots)

    def reserve(self, assets: Iterable[str]) -> None:
        """Fix the order of new assets. Readers see none until it, or one after it, is written."""
        self._ready()
        for asset in assets:
            self._slots.setdefault(asset, len(self._slots))

    def stored(self, date: Any) -> dict[str, tuple[Status, str]]:
        """Each written cell's status and fingerprint. After a failed re-run the fingerprint is empty."""
        layout, day = self._ready(), schema.day_number(as_date(date))
        if day not in layout.days:
            return {}
        chunks = self._looked_up = self._looked_up or Chunks(self._store, layout)
        names = ["status", "fingerprint", "rerun_message"]
        rows = [chunks.table(name, range(day, day + 1))[0] for name in names]
        return {
            asset: (Status(int(status)), "" if rerun else fingerprint)
            for asset, status, fingerprint, rerun in zip(layout.assets, *rows, strict=True)
            if status
        }

    def write(self, cells: Iterable[Cell]) -> None:
        """When this returns, the cells are on disk. A failed cell does not replace a surface."""
        # `cell_from` has already turned a date outside the calendar into a failure.
        storable = [cell for cell in cells if schema.in_calendar(cell.date)]
        self.reserve(cell.asset for cell in storable)

        def tile(cell: Cell) -> tuple[int, int]:
            return schema.day_number(cell.date), self._slots[cell.asset] // ASSET_CHUNK

        tiles = [list(group) for _, group in groupby(sorted(storable, key=tile), tile)]
        for first in range(0, len(tiles), _TILES_PER_COMMIT):
            self._write([cell for group in tiles[first : first + _TILES_PER_COMMIT] for cell in group])

    def repair(self, cells: list[Cell], chunk_keys: Iterable[str]) -> None:
        """Write `cells` over whatever is in their place, these chunks as far as they can be read, and
        the documents and the date axis anew."""
        layout = self._ready()
        chunks = Chunks(self._store, layout, forgiving=True)
        for key in chunk_keys:
            chunks.salvage(key)
        phases = self._phases(chunks, self._placed(cells, layout), keep_surfaces=False)
        self._commit([*phases, layout.fixed_objects(), *layout.documents()])

    def _placed(self, cells: list[Cell], layout: Layout) -> list[tuple[Place, Cell]]:
        return [
            (
                (schema.day_number(cell.date), self._slots[cell.asset]),
                cell if cell.grid.matches(layout.grid) else regridded(cell, layout.grid),
            )
            for cell in cells
        ]

    def _write(self, cells: list[Cell]) -> None:
        old = self._ready()
        placed = self._placed(cells, old)
        new = self._grown(old, placed)
        phases = self._phases(Chunks(self._store, new), placed, keep_surfaces=True)
        if new.assets != old.assets:
            phases.append(new.asset_chunks())
        if (new.sizes, new.days) != (old.sizes, old.days):
            # Last of all, so that a new day or asset appears with its cells already in place.
            phases += new.documents()
        self._commit(phases, new)

    def _grown(self, layout: Layout, placed: list[tuple[Place, Cell]]) -> Layout:
        days = [day for (day, _), _ in placed] + ([layout.days[0], layout.days[-1]] if layout.days else [])
        assets = max(len(layout.assets), *(slot + 1 for (_, slot), _ in placed))
        knots = max(layout.knots, *(KNOT_CHUNK * len(cell.blocks.get("knot_tau", ())) for _, cell in placed))
        return dataclasses.replace(
            layout, days=range(min(days), max(days) + 1), assets=self.assets[:assets], knots=knots
        )

    def _phases(
        self, chunks: Chunks, placed: list[tuple[Place, Cell]], *, keep_surfaces: bool
    ) -> list[dict[str, bytes]]:
        """Hide the cells that are replaced; write their values; show them."""
        chunks.fetch([*SCALARS, *ARRAYS], (place for place, _ in placed))
        statuses: dict[Place, int] = {}
        records = {}
        for place, cell in placed:
            before = statuses.get(place) or chunks.value("status", place)
            if (
                keep_surfaces
                and cell.status == Status.FAILED
                and before in (Status.OK.value, Status.POOR.value)
            ):
                chunks.set_value("rerun_message", place, cell.message)
                continue
            statuses[place] = int(cell.status)
            records[schema.record_key(*place)] = cell.record
            for name, value in cell.scalars.items():
                chunks.set_value(name, place, Status.MISSING.value if name == "status" else value)
            for name in ARRAYS:
                chunks.set_blocks(name, place, cell.blocks.get(name, ()))
        values = chunks.changed() | records
        hidden = {key: values.pop(key) for key in list(values) if key.startswith("status/")}
        for place, status in statuses.items():
            chunks.set_value("status", place, status)
        return [hidden, values, chunks.changed()]

    def _commit(self, phases: Phases, layout: Layout | None = None) -> None:
        after, self._layout, self._looked_up = layout or self._layout, None, None
        with self._store.explaining("write to", _AFTER_A_FAULT):
            self._store.commit(phases)
        self._layout = after

    def _acquire(self, *, wait: bool) -> bool:
        read_root(self._store)  # refuses a stranger's folder before anything is made in it
        told = False
        with self._store.explaining("lock"):
            while not self._store.try_lock():
                if not wait and (self._store.holder_is_alive() or not self._store.has(JOURNAL_KEY)):
                    return False
                if self._on_wait and not told:
                    holder = self._store.holder() or "another process"
                    self._on_wait(f"waiting for the lock on {self._store.location}, held by {holder}")
                told = True
                time.sleep(_POLL_SECONDS)
        self._locked = True
        try:
            self._ready()
        except BaseException:
            self._release()
            raise
        return True

    def _release(self) -> None:
        self._locked, self._layout, self._looked_up = False, None, None
        self._store.unlock()

    def _ready(self) -> Layout:
        if not self._locked:
            raise ArchiveError("an ArchiveWriter works only inside its `with` block")
        if self._layout is None:
            with self._store.explaining("recover", _AFTER_A_FAULT):
                self._store.recover()
                root = read_root(self._store)
                if root is None:
                    self._create()
                elif not root.get("consolidated_metadata"):  # editing its attributes with zarr drops them
                    self._commit(read_layout(self._store).documents())
            self._layout = read_layout(self._store)
            names = dict.fromkeys([*self._layout.assets, *self._slots])
            self._slots = {asset: slot for slot, asset in enumerate(names)}
        return self._layout

    def _create(self) -> None:
        if self._store.has(PRIVATE_KEY):
            raise lost(self._store, ROOT_KEY)
        self._commit([Layout().fixed_objects(), *Layout().documents()])


def recover(location: Location, on_wait: Callable[[str], None] | None = None) -> bool:
    """Finish a dead writer's write, if there is one and we may write. Never waits for a live writer."""
    store = open_store(location)
    with store.explaining("read"):
        if not (isinstance(store, WritableStore) and store.has(JOURNAL_KEY)):
            return False
    writer = ArchiveWriter(location, on_wait)
    try:
        if not writer._acquire(wait=False):
            return False
    except ArchiveError:
        return False
    writer.__exit__()
    return True
