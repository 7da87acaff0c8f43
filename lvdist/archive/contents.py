"""What lies in a cell's place, checked against its checksum so that no lock is needed to read it."""

import time
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import codec, schema
from lvdist.archive.chunks import Blocks, Chunks
from lvdist.archive.codec import DamagedError
from lvdist.archive.layout import Layout, Place
from lvdist.archive.ledger import Revision
from lvdist.archive.opening import read_layout
from lvdist.archive.schema import ARRAYS, SCALARS
from lvdist.archive.store import Store
from lvdist.dupire.surface import Surface
from lvdist.errors import ArchiveError

Arrays = dict[str, NDArray[Any]]

PATIENCE_SECONDS = 10.0  # for a writer to finish with a cell
_SAME_READS_FOR_DAMAGE = 3


@dataclass(frozen=True, eq=False)
class Contents:
    scalars: Mapping[str, Any]
    arrays: Arrays
    record: bytes

    @cached_property
    def checksum(self) -> int:
        """Of the values but `doubts`, without the padding of the knots. Never 0."""
        total = zlib.crc32(self.record)
        for name, variable in SCALARS.items():
            if name not in ("checksum", "rerun_message", "doubts"):
                value, dtype = self.scalars[name], variable.numpy_dtype
                data = f"{value}\0".encode() if variable.is_text else np.array(value, dtype).tobytes()
                total = zlib.crc32(data, total)
        for name, variable in ARRAYS.items():
            if name in self.arrays and not is_empty(name, self.arrays[name]):
                total = zlib.crc32(np.ascontiguousarray(self.arrays[name], variable.numpy_dtype).data, total)
        return total or 1

    @property
    def is_whole(self) -> bool:
        return bool(with_doubts(self.checksum, self.scalars["doubts"]) == self.scalars["checksum"])


def with_doubts(checksum: int, doubts: int) -> int:
    """They come last, since only the writer knows whether the archive's format has them."""
    return zlib.crc32(int(doubts).to_bytes(4, "little"), checksum) or 1 if doubts else checksum


def is_empty(name: str, values: NDArray[Any]) -> bool:
    return not values.any() if name == "knot_restart" else bool(np.isnan(values).all())


def array_from(name: str, blocks: Blocks, sizes: Mapping[str, int]) -> NDArray[Any]:
    variable = ARRAYS[name]
    shape = variable.slab_shape(sizes)
    return np.concatenate([codec.from_block(block, variable, shape) for block in blocks])


def trimmed(arrays: Arrays, knots: int) -> Arrays:
    return {
        name: values[:knots].copy() if "knot" in ARRAYS[name].dims else values
        for name, values in arrays.items()
    }


def surface_from(arrays: Arrays, y: NDArray[Any], spot: float, on_futures: bool | None = None) -> Surface:
    on_futures = bool(np.isnan(spot)) if on_futures is None else on_futures
    curves = arrays["forward"], arrays["discount"]
    restart = arrays.get("knot_restart", np.zeros(len(arrays["knot_tau"]))) > 0
    return Surface(arrays["knot_tau"], y, arrays["knot_vol"], *curves, float(spot), restart, on_futures)


def is_written(chunks: Chunks, days: range) -> NDArray[np.bool_]:
    """(day, asset). A cell that is being replaced has no status, but still a checksum."""
    return (chunks.table("status", days) > 0) | (chunks.table("checksum", days) > 0)


def read_settled(chunks: Chunks, places: Iterable[Place]) -> dict[Place, Contents]:
    """Each place's contents, read again while a writer changes them: those that are not whole are damaged."""
    store, found = chunks.store, _read(chunks, list(places))
    deadline = time.monotonic() + PATIENCE_SECONDS
    last_seen, same_reads = None, 0
    while suspects := [place for place, contents in found.items() if not contents.is_whole]:
        # A read that overlapped a write does not keep coming out the same once the journal is gone.
        seen = [(found[place].checksum, found[place].scalars["checksum"]) for place in suspects]
        with store.explaining("read"):
            is_being_written = store.has_journal()
        same_reads = 0 if is_being_written else same_reads + 1 if seen == last_seen else 1
        if same_reads == _SAME_READS_FOR_DAMAGE:
            break
        if is_being_written and time.monotonic() > deadline:
            raise _interrupted(store, chunks.layout, suspects[0])
        last_seen = seen
        time.sleep(0.02)
        found |= _read(Chunks(store, read_layout(store), forgiving=chunks.forgiving), suspects)
    return found


def _read(chunks: Chunks, places: list[Place]) -> dict[Place, Contents]:
    chunks.fetch([*SCALARS, *ARRAYS], places, records=True)
    found = {}
    for place in places:
        scalars = {name: chunks.value(name, place) for name in SCALARS}
        arrays = trimmed({name: chunks.array(name, place) for name in ARRAYS}, scalars["knots"])
        found[place] = Contents(scalars, arrays, chunks.record(place))
    return found


def frozen(chunks: Chunks, day: int, slots: Sequence[int]) -> bytes:
    """All that these cells of one tile hold, in one object."""
    scalars, parts = {}, {}
    for slot in slots:
        values = {name: chunks.value(name, (day, slot)) for name in SCALARS}
        scalars[slot] = {
            name: value if isinstance(value, str) else value.item() for name, value in values.items()
        }
        parts[f"{slot}/record"] = chunks.record((day, slot))
        for name in ARRAYS:
            parts |= {f"{slot}/{name}/{i}": block for i, block in enumerate(chunks.blocks(name, (day, slot)))}
    return codec.bundle(scalars, parts)


def thawed(chunks: Chunks, place: Place, revision: Revision) -> Contents | None:
    """A replaced revision, whole. None if its values were given up as damaged."""
    if not revision.key:
        return None
    slot, sizes = place[1], chunks.layout.sizes
    try:
        header, parts = codec.unbundle(chunks.stored_bytes(revision.key) or b"")
        values = header[str(slot)]
        scalars = {name: np.array([values[name]], v.numpy_dtype)[0] for name, v in SCALARS.items()}
        arrays = {}
        for name, variable in ARRAYS.items():
            pieces = max(1, -(-values["knots"] // schema.KNOT_CHUNK)) if "knot" in variable.dims else 1
            empty = codec.empty_block(variable, variable.slab_shape(sizes))
            blocks = tuple(parts.get(f"{slot}/{name}/{piece}", empty) for piece in range(pieces))
            arrays[name] = array_from(name, blocks, sizes)
        found = Contents(scalars, trimmed(arrays, scalars["knots"]), parts[f"{slot}/record"])
        if found.is_whole and scalars["checksum"] == revision.checksum:
            return found
    except (DamagedError, LookupError, TypeError, ValueError, OverflowError):
        pass
    location = chunks.store.location
    raise DamagedError(f"{location}/{revision.key} is missing or damaged. Run: lvdist verify {location}")


def _interrupted(store: Store, layout: Layout, place: Place) -> ArchiveError:
    return ArchiveError(
        f"a writer stopped or stalled while it replaced {layout.assets[place[1]]} on "
        f"{schema.date_of(place[0]):%Y-%m-%d}. "
        f"If none is running, finish that with: lvdist verify {store.location}"
    )
