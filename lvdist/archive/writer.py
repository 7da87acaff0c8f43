"""A run's way into an archive. Many may be open at once: each holds the lock only while it commits."""

import datetime as dt
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Self

from lvdist.archive import commit, schema
from lvdist.archive.cell import Cell, admitted
from lvdist.archive.chunks import Chunks
from lvdist.archive.layout import Layout
from lvdist.archive.opening import layout_from, lost, open_store, open_writable, read_layout, read_root
from lvdist.archive.renumber import Progress, origin_for, renumbered, retired_chunks
from lvdist.archive.schema import FORMAT_VERSION, PRIVATE_KEY, ROOT_KEY
from lvdist.archive.store import Location, Phases, WritableStore
from lvdist.archive.tiles import Destination, TileChange, stage_tiles, tile_of
from lvdist.errors import ArchiveError

CellKey = tuple[int, str]  # a day's number and an asset

_POLL_SECONDS = 0.1
_SECONDS_WAITED_IN_SILENCE = 2.0
_TILES_PER_COMMIT = 20  # of those that the writer stages itself: each may be some 8 MB in memory
_MOST_EMPTY_DAYS = 28  # at the start of the date axis
_AFTER_A_FAULT = "What was stored before is safe; mend the cause and run the command again."


class ArchiveWriter:
    """Entering makes the archive if there is none, and finishes what a dead writer left.

    `on_wait` hears a sentence whenever another writer keeps the lock for long. Use a writer from one
    thread at a time, and write in batches: each commit has a fixed cost of some tens of files.
    """

    def __init__(self, location: Location, on_wait: Callable[[str], None] | None = None) -> None:
        self.store, self._on_wait = open_writable(location), on_wait
        self.layout = Layout()  # as it was when the lock was last held
        self.slots: dict[str, int] = {}  # the archive's assets, then those that will follow
        self._first_day = schema.CALENDAR_DAYS  # of those reserved
        self._is_open = self._is_locked = self._has_made_room = False

    def __enter__(self) -> Self:
        read_root(self.store)  # refuses a stranger's folder before anything is made in it
        self._is_open = True
        try:
            with self.locked():
                self._commit(retired_chunks(self.store, self.layout))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        if self.store.run:
            self.store.end_run()

    @property
    def destination(self) -> Destination:
        return Destination(self.store.location, self.store.run, self.layout.numbering)

    def reserve(self, assets: Iterable[str], first_day: dt.date | None = None) -> None:
        """Fix the order of new assets, and say how early the days to come begin, so that workers can stage
        cells. Readers see no asset until it, or one after it, is written."""
        for asset in assets:
            self.slots.setdefault(asset, len(self.slots))
        if first_day:
            self._first_day = schema.day_number(first_day)
            if not self.layout.days:  # otherwise the axis moves only if a cell needs it to
                with self.locked():
                    self._make_room(self._first_day)

    def trim(self) -> None:
        """Give up the room that was made for days which then had no cell."""
        if self._has_made_room and self.layout.days.start - self.layout.numbering.origin > _MOST_EMPTY_DAYS:
            with self.locked():
                if self.layout.days.start - self.layout.numbering.origin > _MOST_EMPTY_DAYS:
                    self._renumber(self.layout.days.start)

    def write(self, cells: Iterable[Cell], staged: Sequence[TileChange] = ()) -> set[CellKey]:
        """When this returns, the cells and what workers have `staged` are stored; but for the cells that it
        returns, whose places another writer changed meanwhile. A failed cell does not replace a surface."""
        # `cell_from` has already turned a date outside the calendar into a failure.
        storable = [cell for cell in cells if schema.in_calendar(cell.date)]
        self.reserve(cell.asset for cell in storable)
        outdated: set[CellKey] = set()
        for number, batch in enumerate(self._batches(storable) or [[]] * bool(staged)):
            with self.locked():
                if batch:
                    self._make_room(min(schema.day_number(cell.date) for cell in batch))
                batch = [admitted(cell, self.destination.location, self.layout.numbering) for cell in batch]
                own = stage_tiles(self.store, self.layout, batch, self.slots)
                outdated |= self._commit_changes(own if number else [*own, *staged])
        return outdated

    def _batches(self, cells: list[Cell]) -> list[list[Cell]]:
        def tile(cell: Cell) -> tuple[int, int]:
            return tile_of(schema.day_number(cell.date), self.slots[cell.asset])

        tiles = [list(group) for _, group in groupby(sorted(cells, key=tile), tile)]
        return [
            [cell for group in tiles[first : first + _TILES_PER_COMMIT] for cell in group]
            for first in range(0, len(tiles), _TILES_PER_COMMIT)
        ]

    def _commit_changes(self, changes: list[TileChange]) -> set[CellKey]:
        valid = commit.still_valid(self.store, Chunks(self.store, self.layout), changes, self.slots)
        refused = set(changes).difference(valid)
        for change in refused:
            self.store.discard(change.staged)
        layout = commit.grown(self.layout, valid, list(self.slots))
        self._commit(commit.phases_of(Chunks(self.store, layout), valid, self.layout))
        self.layout = layout
        return {(change.day, name) for change in refused for name in change.assets} | {
            (change.day, name) for change in valid for name in change.outdated
        }

    def repair(self, cells: list[Cell], chunk_keys: Iterable[str], objects: Mapping[str, bytes]) -> None:
        """Write these objects; then these chunks, as far as they can be read, and the documents and axes
        anew; then `cells` over whatever is in their places."""
        with self.locked():
            chunks = Chunks(self.store, self.layout, forgiving=True)
            for key in chunk_keys:
                chunks.salvage(key)
            mended = self.store.stage(objects)
            self._commit([mended, chunks.changed(), self.layout.fixed_objects(), *self.layout.documents()])
            for batch in self._batches(cells):
                self._commit_changes(stage_tiles(self.store, self.layout, batch, self.slots, mending=True))

    def migrate(self, progress: Progress = iter) -> bool:
        """False if the archive had the newest format already."""
        with self.locked():
            if is_old := self.layout.numbering.format_version < FORMAT_VERSION:
                self._renumber(self.layout.days.start, progress)
        return is_old

    def _make_room(self, day: int) -> None:
        layout, wanted = self.layout, origin_for(min(day, self._first_day))
        is_misplaced = day < layout.numbering.origin if layout.days else wanted != layout.numbering.origin
        if is_misplaced and layout.keeps_revisions:
            self._renumber(wanted)
            self._has_made_room = True

    def _renumber(self, first_day: int, progress: Progress = iter) -> None:
        layout, phases = renumbered(self.store, self.layout, first_day, progress)
        self._commit(phases)
        self.layout = layout

    def _commit(self, phases: Phases) -> None:
        if any(phases):
            self.store.commit(phases)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other writers out, with `layout` and `slots` up to date. May be nested."""
        if not self._is_open:
            raise ArchiveError("an ArchiveWriter works only inside its `with` block")
        if self._is_locked:
            yield
            return
        _take_lock(self.store, self._on_wait, lambda: True)
        self._is_locked = True
        try:
            with self.store.explaining("write to", _AFTER_A_FAULT):
                self._catch_up()
                yield
        finally:
            self._is_locked = False
            self.store.unlock()

    def _catch_up(self) -> None:
        store = self.store
        store.recover()
        if not store.run:
            store.begin_run()
        root = read_root(store)
        if root is None and store.has(PRIVATE_KEY):
            raise lost(store, ROOT_KEY)
        self.layout = Layout() if root is None else layout_from(store, root)
        if root is None:
            self._commit([self.layout.fixed_objects(), *self.layout.documents()])
        elif not root.get("consolidated_metadata"):  # editing its attributes with zarr drops them
            self._commit(self.layout.documents())
        names = dict.fromkeys([*self.layout.assets, *self.slots])
        self.slots = {asset: slot for slot, asset in enumerate(names)}


def _take_lock(
    store: WritableStore, on_wait: Callable[[str], None] | None, is_worth_waiting: Callable[[], bool]
) -> bool:
    tell_at = time.monotonic() + _SECONDS_WAITED_IN_SILENCE
    with store.explaining("lock"):
        while not store.try_lock():
            if not is_worth_waiting():
                return False
            if on_wait and time.monotonic() > tell_at:
                on_wait(
                    f"waiting for the lock on {store.location}, held by {store.holder() or 'another process'}"
                )
                on_wait = None
            time.sleep(_POLL_SECONDS)
    return True


def existing_writer(location: Location, on_wait: Callable[[str], None] | None = None) -> ArchiveWriter:
    """For a command that must not make an archive where there is none."""
    read_layout(open_store(location))
    return ArchiveWriter(location, on_wait)


def recover(location: Location, on_wait: Callable[[str], None] | None = None) -> bool:
    """Finish a dead writer's commit, if there is one and we may write. Never waits for a live writer."""
    store = open_store(location)
    with store.explaining("read"):
        if not (isinstance(store, WritableStore) and store.has_journal()):
            return False
    with suppress(ArchiveError):
        read_root(store)
        if _take_lock(store, on_wait, lambda: not store.holder_is_alive() and store.has_journal()):
            try:
                with store.explaining("recover"):
                    store.recover()
            finally:
                store.unlock()
            return True
    return False
