"""Chunks fetched for a purpose, seen cell by cell."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import codec
from lvdist.archive.codec import DamagedError
from lvdist.archive.layout import Layout, Place
from lvdist.archive.schema import ARRAYS, SCALARS, VARIABLES, chunk_key
from lvdist.archive.store import Store


class Chunks:
    """Reads each chunk once, and keeps changes in memory until `changed` hands them over.

    With `forgiving`, a chunk that cannot be decoded counts as empty and is listed in `damaged`.
    """

    def __init__(self, store: Store, layout: Layout, *, forgiving: bool = False) -> None:
        self.store, self.layout, self.forgiving = store, layout, forgiving
        self._frames: dict[str, bytes | None] = {}
        self._entries: dict[str, Any] = {}  # for each key, a block or a value for each cell of the tile
        self._changed: set[str] = set()
        self.damaged: set[str] = set()

    def fetch(self, names: Iterable[str], places: Iterable[Place]) -> None:
        """Get in one go what is about to be needed."""
        wanted = list(places)
        tiles = {
            tile: {(day // tile[0], slot // tile[1]): (day, slot) for day, slot in wanted}.values()
            for tile in {variable.tile for variable in VARIABLES.values()}
        }
        self._fetch(
            key
            for name in names
            for place in tiles[VARIABLES[name].tile]
            for key in self.layout.locate(name, place)[0]
        )

    def _fetch(self, keys: Iterable[str]) -> None:
        with self.store.explaining("read"):
            self._frames |= self.store.get_many([key for key in keys if key not in self._frames])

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
            self._fetch([key])
            with self._naming(key):
                self._entries[key] = self._decode(name, self._frames[key])
            if key not in self._entries:
                self._entries[key] = self._decode(name, None)
        return self._entries[key]

    def _decode(self, name: str, frame: bytes | None) -> Any:
        variable = VARIABLES[name]
        if name in ARRAYS:
            return codec.split_blocks(frame, variable, variable.slab_shape(self.layout.sizes))
        count = variable.tile[0] * variable.tile[1]
        if frame is None:
            return np.full(count, variable.fill, variable.numpy_dtype)
        return codec.decompress(frame, variable.numpy_dtype, (count,))

    def value(self, name: str, place: Place) -> Any:
        (key,), position = self.layout.locate(name, place)
        return self._open(name, key)[position]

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

    def table(self, name: str, days: range) -> NDArray[Any]:
        """(day, asset): one scalar variable over these days."""
        variable, assets = SCALARS[name], len(self.layout.assets)
        height, width = variable.tile
        rows, columns = range(days.start // height, -(-days.stop // height)), range(-(-assets // width))
        if not (days and assets):
            return np.empty((len(days), assets), variable.numpy_dtype)
        keys = [[chunk_key(name, row, column) for column in columns] for row in rows]
        self._fetch(key for row in keys for key in row)
        tiles = np.block([[self._open(name, key).reshape(height, width) for key in row] for row in keys])
        return tiles[days.start % height :][: len(days), :assets]

    def set_value(self, name: str, place: Place, value: Any) -> None:
        (key,), position = self.layout.locate(name, place)
        self._set(name, key, position, value)

    def set_blocks(self, name: str, place: Place, blocks: tuple[bytes, ...]) -> None:
        """Whatever the blocks do not reach is emptied."""
        variable = ARRAYS[name]
        keys, position = self.layout.locate(name, place)
        for piece, key in enumerate(keys):
            if piece < len(blocks):
                self._set(name, key, position, blocks[piece])
            else:
                self._set(
                    name, key, position, codec.empty_block(variable, variable.slab_shape(self.layout.sizes))
                )

    def _set(self, name: str, key: str, position: int, entry: Any) -> None:
        entries = self._open(name, key)
        held = entries[position]
        if held != entry and (held == held or entry == entry):  # NaN for NaN is no change
            entries[position] = entry
            self._changed.add(key)

    def check_frames(self, known: set[str]) -> None:
        """Decode whole, as any Zarr library would, each chunk read that is not `known`, and add it there."""
        for key in self._frames.keys() - known:
            with self._naming(key):
                codec.decompress(self._frames[key] or b"", np.dtype(np.uint8))
            known.add(key)

    def salvage(self, key: str) -> None:
        """Have this chunk written again, as far as it can be read."""
        name = key.partition("/")[0]
        entries = self._open(name, key)
        if name in ARRAYS:
            shape = ARRAYS[name].slab_shape(self.layout.sizes)
            for position, block in enumerate(entries):
                try:
                    codec.from_block(block, ARRAYS[name], shape)
                except DamagedError:
                    entries[position] = codec.empty_block(ARRAYS[name], shape)
        self._changed.add(key)

    def changed(self) -> dict[str, bytes]:
        """The chunks that changed since the last call, encoded."""
        keys, self._changed = sorted(self._changed), set()
        return {key: self._encode(key) for key in keys}

    def _encode(self, key: str) -> bytes:
        variable = ARRAYS.get(key.partition("/")[0])
        if variable is None:
            return codec.compress(self._entries[key])
        return codec.join_blocks(self._entries[key], variable, variable.slab_shape(self.layout.sizes))
