"""Check every cell of an archive against its checksum, and clear those that are damaged."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lvdist.archive import codec, schema
from lvdist.archive.cell import failed_cell
from lvdist.archive.chunks import Chunks, variable_of
from lvdist.archive.contents import is_written, read_settled, thawed
from lvdist.archive.layout import Layout, Place
from lvdist.archive.ledger import ledger_key
from lvdist.archive.opening import open_store, read_layout
from lvdist.archive.renumber import Progress
from lvdist.archive.schema import COORDINATES, ROOT_KEY, STORED_AT
from lvdist.archive.store import Location, Store
from lvdist.archive.writer import existing_writer

CLEARED = "its stored values were damaged, and were cleared: calibrate it again"


@dataclass
class Findings:
    checked: int = 0
    cells: list[tuple[pd.Timestamp, str]] = field(default_factory=list)  # that do not match their checksums
    chunks: set[str] = field(default_factory=set)  # that cannot be decoded
    metadata: list[str] = field(default_factory=list)  # files that describe the archive wrongly
    revisions: dict[str, list[Place]] = field(default_factory=lambda: defaultdict(list))  # by damaged file

    @property
    def is_sound(self) -> bool:
        return not (self.cells or self.chunks or self.metadata or self.revisions)


def verify(location: Location, progress: Progress = iter) -> Findings:
    """Takes no lock and changes nothing."""
    store = open_store(location)
    layout = read_layout(store)
    index = Chunks(store, layout, forgiving=True)
    # A third witness, should the files of both the statuses and the checksums be lost.
    written = is_written(index, layout.days) | (index.table("lvdist_version", layout.days) != "")
    index.table(STORED_AT, layout.days)
    found = Findings(int(written.sum()), [], index.damaged, _wrong_metadata(store, layout))
    decoded: set[str] = set()
    for row in progress(np.flatnonzero(written.any(axis=1)).tolist()):
        day, chunks = layout.days[row], Chunks(store, layout, forgiving=True)
        contents = read_settled(chunks, [(day, slot) for slot in np.flatnonzero(written[row]).tolist()])
        found.cells += [
            (schema.date_of(day), layout.assets[slot])
            for (_, slot), cell in contents.items()
            if not cell.is_whole
        ]
        for place in contents:
            for revision in chunks.revisions(place)[:-1]:
                try:
                    thawed(chunks, place, revision)
                except codec.DamagedError:
                    found.revisions[revision.key].append(place)
        chunks.check_frames(decoded)
        found.chunks |= chunks.damaged
    return found


def repair(
    location: Location, progress: Progress = iter, on_wait: Callable[[str], None] | None = None
) -> Findings:
    """Verify under the lock, and mark each damaged cell as failed, so that the next run does it again."""
    with existing_writer(location, on_wait) as writer, writer.locked():
        found = verify(location, progress)
        if not found.is_sound:
            cleared = [failed_cell(date, asset, CLEARED) for date, asset in found.cells]
            ledgers = _without_lost_revisions(Chunks(writer.store, writer.layout, forgiving=True), found)
            writer.repair(cleared, filter(variable_of, found.chunks), ledgers)
    return found


def _without_lost_revisions(chunks: Chunks, found: Findings) -> dict[str, bytes]:
    """Ledgers that still list them, but no longer offer their values."""
    ledgers = {}
    for key, places in found.revisions.items():
        for place in places:
            listed = chunks.revisions(place)
            listed[:] = [dataclasses.replace(row, key="") if row.key == key else row for row in listed]
            ledgers[ledger_key(place)] = chunks.ledger(place)
    return {key: ledger.encoded() for key, ledger in ledgers.items()}


def _wrong_metadata(store: Store, layout: Layout) -> list[str]:
    keys = {f"{name}/{ROOT_KEY}": name for name in layout.variables}
    calendar = layout.numbering.key("date", 0)
    with store.explaining("read"):
        found = store.get_many([*keys, ROOT_KEY, calendar])
    wrong = [key for key, name in keys.items() if not _describes(_parsed(found[key]), name, layout)]
    copies = (_parsed(found[ROOT_KEY]).get("consolidated_metadata") or {}).get("metadata", {})
    if not all(_describes(copies.get(name, {}), name, layout) for name in layout.variables):
        wrong.append(ROOT_KEY)
    try:
        days = codec.decompress(found[calendar] or b"", COORDINATES["date"].numpy_dtype)
    except codec.DamagedError:
        days = np.empty(0)
    return wrong if np.array_equal(days, layout.calendar) else [*wrong, calendar]


def _parsed(text: bytes | None) -> dict:
    try:
        document = json.loads(text or "")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _describes(document: dict, name: str, layout: Layout) -> bool:
    """Whether it leads a reader to the right values. A writer may have lengthened the axes meanwhile."""
    right = json.loads(json.dumps(layout.array_document(name)))
    parts = ["data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "dimension_names"]
    shape = document.get("shape", [])
    return (
        all(document.get(part) == right[part] for part in parts)
        and len(shape) == len(right["shape"])
        and all(size >= least for size, least in zip(shape, right["shape"], strict=True))
    )
