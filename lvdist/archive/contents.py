"""What lies in a cell's place, checked against its checksum so that no lock is needed to read it."""

import time
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import schema
from lvdist.archive.chunks import Chunks
from lvdist.archive.layout import Layout, Place, read_layout
from lvdist.archive.schema import ARRAYS, SCALARS
from lvdist.archive.store import JOURNAL_KEY, Store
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
        """Of the values, without the padding of the knots. Never 0."""
        total = zlib.crc32(self.record)
        for name, variable in SCALARS.items():
            if name not in ("checksum", "rerun_message"):
                value, dtype = self.scalars[name], variable.numpy_dtype
                data = f"{value}\0".encode() if variable.is_text else np.array(value, dtype).tobytes()
                total = zlib.crc32(data, total)
        for name, variable in ARRAYS.items():
            if name in self.arrays and not np.isnan(self.arrays[name]).all():
                total = zlib.crc32(np.ascontiguousarray(self.arrays[name], variable.numpy_dtype).data, total)
        return total or 1

    @property
    def is_whole(self) -> bool:
        return bool(self.checksum == self.scalars["checksum"])


def trimmed(arrays: Arrays, knots: int) -> Arrays:
    return {
        name: values[:knots].copy() if "knot" in ARRAYS[name].dims else values
        for name, values in arrays.items()
    }


def surface_from(arrays: Arrays, y: NDArray[Any], spot: float) -> Surface:
    return Surface(
        arrays["knot_tau"], y, arrays["knot_vol"], arrays["forward"], arrays["discount"], float(spot)
    )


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
            is_being_written = store.has(JOURNAL_KEY)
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
    chunks.fetch([*SCALARS, *ARRAYS], places)
    with chunks.store.explaining("read"):
        records = chunks.store.get_many(schema.record_key(*place) for place in places)
    found = {}
    for place, record in zip(places, records.values(), strict=True):
        scalars = {name: chunks.value(name, place) for name in SCALARS}
        arrays = trimmed({name: chunks.array(name, place) for name in ARRAYS}, scalars["knots"])
        found[place] = Contents(scalars, arrays, record or b"")
    return found


def _interrupted(store: Store, layout: Layout, place: Place) -> ArchiveError:
    return ArchiveError(
        f"a writer stopped or stalled while it replaced {layout.assets[place[1]]} on "
        f"{schema.date_of(place[0]):%Y-%m-%d}. "
        f"If none is running, finish that with: lvdist verify {store.location}"
    )
