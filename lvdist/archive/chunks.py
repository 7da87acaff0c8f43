"""Chunks and ledgers fetched for a purpose, seen cell by cell."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import codec
from lvdist.archive.codec import DamagedError
from lvdist.archive.layout import Layout, Place
from lvdist.archive.ledger import Ledger, Revision, format_1_record_key, ledger_key
from lvdist.archive.schema import ARRAYS, CHUNKED
from lvdist.archive.store import Store
from lvdist.compiled import Ints

Blocks = tuple[bytes, ...]  # one cell's part of an array: a block for each 256 knots, and none if it is empty


class Places:
    """Cells to be read or set together, and how they fall into chunks of each shape."""

    def __init__(self, places: Sequence[Place], origin: int) -> None:
        self.listed, self._origin = places, origin
        self._groups: dict[tuple[int, int], list[tuple[Ints, Ints]]] = {}

    def by_chunk(self, name: str) -> list[tuple[Ints, Ints]]:
        """For each chunk of the variable: which of the cells it holds, and at which positions."""
        height, width = tile = CHUNKED[name].tile
        if self.listed and tile not in self._groups:
            days, slots = np.array(self.listed).T
            (row, down), (column, across) = np.divmod(days - self._origin, height), np.divmod(slots, width)
            chunk = row * (column.max() + 1) + column
            order = np.argsort(chunk, kind="stable")
            runs = np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)
            self._groups[tile] = [(which, down[which] * width + across[which]) for which in runs]
        return self._groups.get(tile, [])


class Chunks:
    """Reads each object once, and keeps changes in memory until `changed` hands them over.

    With `forgiving`, an object that cannot be decoded counts as empty and is listed in `damaged`.
    A variable that the archive's format lacks reads as empty, and takes no changes.
    """

    def __init__(self, store: Store, layout: Layout, *, forgiving: bool = False) -> None:
        self.store, self.layout, self.forgiving = store, layout, forgiving
        self._frames: dict[str, bytes | None] = {}
        self._entries: dict[str, Any] = {}  # for each key, a block or a value for each cell of the chunk
        self._ledgers: dict[str, Ledger] = {}
        self._changed: set[str] = set()
        self.damaged: set[str] = set()

    def fetch(self, names: Iterable[str], places: Iterable[Place], *, records: bool = False) -> None:
        """Get in one go what is about to be needed."""
        wanted, origin = list(places), self.layout.numbering.origin
        held = list(filter(self.layout.numbering.holds, names))
        one_of_each = {
            (days, assets): {((day - origin) // days, slot // assets): (day, slot) for day, slot in wanted}
            for days, assets in {CHUNKED[name].tile for name in held}
        }
        keys = [
            key
            for name in held
            for place in one_of_each[CHUNKED[name].tile].values()
            for key in self.layout.locate(name, place)[0]
        ]
        if records:
            keys += map(ledger_key if self.layout.keeps_revisions else format_1_record_key, wanted)
        self._fetch(keys)

    def _fetch(self, keys: Iterable[str]) -> None:
        if missing := [key for key in dict.fromkeys(keys) if key not in self._frames]:
            with self.store.explaining("read"):
                self._frames |= self.store.get_many(missing)

    def stored_bytes(self, key: str) -> bytes | None:
        self._fetch([key])
        return self._frames[key]

    @contextmanager
    def _naming(self, key: str) -> Iterator[None]:
        try:
            yield
        except DamagedError as error:
            self.damaged.add(key)
            if not self.forgiving:
                location = self.store.location
                raise DamagedError(f"{location}/{key} {error}. Run: lvdist verify {location}") from None

    def _open(self, name: str, key: str) -> Any:
        if key not in self._entries:
            if self.layout.numbering.holds(name):
                with self._naming(key):
                    self._entries[key] = self._decode(name, self.stored_bytes(key))
            if key not in self._entries:
                self._entries[key] = self._decode(name, None)
        return self._entries[key]

    def _decode(self, name: str, frame: bytes | None) -> Any:
        variable = CHUNKED[name]
        if name in ARRAYS:
            return codec.split_blocks(frame, variable, variable.slab_shape(self.layout.sizes))
        count = variable.tile[0] * variable.tile[1]
        if frame is None:
            return np.full(count, variable.fill, variable.numpy_dtype)
        return codec.decompress(frame, variable.numpy_dtype, (count,))

    def value(self, name: str, place: Place) -> Any:
        (key,), position = self.layout.locate(name, place)
        return self._open(name, key)[position]

    def places(self, listed: Sequence[Place]) -> Places:
        return Places(listed, self.layout.numbering.origin)

    def _by_chunk(self, name: str, places: Places) -> Iterator[tuple[list[str], Ints, Ints]]:
        for which, positions in places.by_chunk(name):
            yield self.layout.locate(name, places.listed[which[0]])[0], which, positions

    def values(self, name: str, places: Places) -> NDArray[Any]:
        found = np.empty(len(places.listed), CHUNKED[name].numpy_dtype)
        for (key,), which, positions in self._by_chunk(name, places):
            found[which] = self._open(name, key)[positions]
        return found

    def run_of_values(self, name: str, first: Place, count: int) -> NDArray[Any]:
        """Those of neighbouring slots in one tile."""
        (key,), position = self.layout.locate(name, first)
        return self._open(name, key)[position : position + count]

    def blocks(self, name: str, place: Place) -> Blocks:
        keys, position = self.layout.locate(name, place)
        blocks, empty = [self._open(name, key)[position] for key in keys], self._empty_block(name)
        while blocks and blocks[-1] == empty:
            blocks.pop()
        return tuple(blocks)

    def _empty_block(self, name: str) -> bytes:
        return codec.empty_block(ARRAYS[name], ARRAYS[name].slab_shape(self.layout.sizes))

    def array(self, name: str, place: Place) -> NDArray[Any]:
        variable = ARRAYS[name]
        shape = variable.slab_shape(self.layout.sizes)
        keys, position = self.layout.locate(name, place)
        slabs = []
        for key in keys:
            slabs.append(np.full(shape, variable.fill, variable.numpy_dtype))
            block = self._open(name, key)[position]
            with self._naming(key):
                slabs[-1] = codec.from_block(block, variable, shape)
        return np.concatenate(slabs)

    def ledger(self, place: Place) -> Ledger:
        """That of the place's tile, which only format 2 has."""
        key = ledger_key(place)
        if key not in self._ledgers:
            data = self.stored_bytes(key)
            with self._naming(key):
                self._ledgers[key] = Ledger() if data is None else Ledger.decoded(data)
        return self._ledgers.setdefault(key, Ledger())

    def record(self, place: Place) -> bytes:
        if self.layout.keeps_revisions:
            return self.ledger(place).records.get(place[1], b"")
        return self.stored_bytes(format_1_record_key(place)) or b""

    def revisions(self, place: Place) -> list[Revision]:
        return self.ledger(place).revisions.get(place[1], []) if self.layout.keeps_revisions else []

    def table(self, name: str, days: range) -> NDArray[Any]:
        """(day, asset): one scalar variable over these days of the axis."""
        variable, assets = CHUNKED[name], len(self.layout.assets)
        if not (days and assets):
            return np.empty((len(days), assets), variable.numpy_dtype)
        keys, skipped = self._table_keys(name, days)
        if self.layout.numbering.holds(name):
            self._fetch(key for row in keys for key in row)
        tiles = np.block([[self._open(name, key).reshape(variable.tile) for key in row] for row in keys])
        return tiles[skipped:][: len(days), :assets]

    def _table_keys(self, name: str, days: range) -> tuple[list[list[str]], int]:
        """The chunks of these days by row and column, and how many earlier days the first row holds."""
        (height, width), numbering = CHUNKED[name].tile, self.layout.numbering
        first, stop = days.start - numbering.origin, days.stop - numbering.origin
        rows, columns = (
            range(first // height, -(-stop // height)),
            range(-(-len(self.layout.assets) // width)),
        )
        return [[numbering.key(name, row, column) for column in columns] for row in rows], first % height

    def encoded_table(self, name: str, days: range, table: NDArray[Any]) -> dict[str, bytes]:
        """The chunks that hold `table` and nothing else, but for those that would be empty."""
        variable, (keys, skipped) = CHUNKED[name], self._table_keys(name, days)
        (height, width), empty = variable.tile, codec.compress(self._decode(name, None))
        whole = np.full((len(keys) * height, len(keys[0]) * width), variable.fill, variable.numpy_dtype)
        whole[skipped:][: len(days), : table.shape[1]] = table
        tiles = whole.reshape(len(keys), height, -1, width).swapaxes(1, 2)
        frames = {key: codec.compress(tiles[i, j]) for i, row in enumerate(keys) for j, key in enumerate(row)}
        return {key: frame for key, frame in frames.items() if frame != empty}

    def set_values(self, name: str, places: Places, values: NDArray[Any]) -> None:
        if not self.layout.numbering.holds(name):
            return
        for (key,), which, positions in self._by_chunk(name, places):
            entries = self._open(name, key)
            if not np.array_equal(entries[positions], values[which], equal_nan=entries.dtype.kind == "f"):
                entries[positions] = values[which]
                self._changed.add(key)

    def set_blocks(self, name: str, places: Places, cells: Sequence[Blocks]) -> None:
        """Whatever a cell's blocks do not reach is emptied."""
        if not self.layout.numbering.holds(name):
            return
        empty = self._empty_block(name)
        for keys, which, positions in self._by_chunk(name, places):
            for piece, key in enumerate(keys):
                entries = self._open(name, key)
                before = entries.copy()
                for cell, position in zip(which.tolist(), positions.tolist(), strict=True):
                    entries[position] = cells[cell][piece] if piece < len(cells[cell]) else empty
                if entries != before:
                    self._changed.add(key)

    def check_frames(self, known: set[str]) -> None:
        """Decode whole, as any Zarr library would, each chunk read that is not `known`, and add it there."""
        for key in self._entries.keys() - known:
            with self._naming(key):
                codec.decompress(self._frames.get(key) or b"", np.dtype(np.uint8))
            known.add(key)

    def salvage(self, key: str) -> None:
        """Have this chunk written again, as far as it can be read."""
        name = variable_of(key)
        entries = self._open(name, key)
        if name in ARRAYS:
            shape = ARRAYS[name].slab_shape(self.layout.sizes)
            for position, block in enumerate(entries):
                try:
                    codec.from_block(block, ARRAYS[name], shape)
                except DamagedError:
                    entries[position] = self._empty_block(name)
        self._changed.add(key)

    def changed(self) -> dict[str, bytes]:
        """The chunks that changed since the last call, encoded."""
        keys, self._changed = sorted(self._changed), set()
        return {key: self._encode(key) for key in keys}

    def _encode(self, key: str) -> bytes:
        variable = ARRAYS.get(variable_of(key))
        if variable is None:
            return codec.compress(self._entries[key])
        return codec.join_blocks(self._entries[key], variable, variable.slab_shape(self.layout.sizes))


def variable_of(key: str) -> str:
    """Empty if the key is no chunk's."""
    first, second, *_ = *key.split("/"), ""
    return next((name for name in (first, f"{first}/{second}") if name in CHUNKED), "")
