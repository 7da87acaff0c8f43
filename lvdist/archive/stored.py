"""What a run must know of the cells that are stored already, to tell which are due."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, KeysView
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import schema
from lvdist.archive.chunks import Chunks
from lvdist.archive.layout import Place
from lvdist.archive.ledger import Provenance
from lvdist.archive.opening import layout_from, open_store, read_root
from lvdist.archive.store import Location
from lvdist.inverse.result import Status

_NAMES = ["checksum", "status", "fingerprint", "lvdist_version", "rerun_message"]


class Stored(NamedTuple):
    checksum: int = 0
    status: Status = Status.MISSING
    fingerprint: str = ""
    lvdist_version: str = ""
    rerun_message: str = ""
    provenance: Provenance = Provenance()


class Holdings:
    """An archive that need not exist, read without the lock."""

    def __init__(self, location: Location) -> None:
        self._store = open_store(location)
        self.location = self._store.location
        root = read_root(self._store)
        self._layout = layout_from(self._store, root) if root else None
        self._checksums: dict[dt.date | None, NDArray[np.uint32]] = {}

    def load_checksums(self, first: dt.date, last: dt.date) -> None:
        """Those of these days, for `days` and `checksum`."""
        if layout := self._layout:
            start, stop = schema.day_number(first), schema.day_number(last) + 1
            days = range(max(layout.days.start, start), min(layout.days.stop, stop))
            rows = zip(days, Chunks(self._store, layout).table("checksum", days), strict=True)
            self._checksums = {schema.date_of(day).date(): row for day, row in rows if row.any()}

    @property
    def days(self) -> KeysView[dt.date | None]:
        """That hold a cell."""
        return self._checksums.keys()

    def checksum(self, date: dt.date | None, asset: str) -> int:
        """0 for a cell that is not written."""
        row = self._checksums.get(date)
        slot = self._layout.slots.get(asset) if self._layout else None
        return 0 if row is None or slot is None else row.item(slot)

    def look_up(self, cells: Iterable[tuple[dt.date, str]]) -> dict[tuple[dt.date, str], Stored]:
        """Those of the cells that are written."""
        if not (layout := self._layout):
            return {}
        by_day: dict[dt.date, dict[str, Place]] = defaultdict(dict)
        for date, asset in cells:
            if asset in layout.slots and (day := schema.day_number(date)) in layout.days:
                by_day[date][asset] = day, layout.slots[asset]
        # The checksums come first: whatever else is read is then as new, or else they are no longer current.
        index, found = Chunks(self._store, layout), {}
        index.fetch(_NAMES[:1], (place for places in by_day.values() for place in places.values()))
        for date, places in by_day.items():
            written = {asset: place for asset, place in places.items() if index.value("checksum", place)}
            index.fetch(_NAMES, written.values())
            ledgers = Chunks(self._store, layout)
            ledgers.fetch([], written.values(), records=layout.keeps_revisions)
            for asset, place in written.items():
                checksum, status, mark, version, rerun = (index.value(name, place) for name in _NAMES)
                listed = ledgers.revisions(place)
                made = listed[-1].provenance if listed else Provenance()
                found[date, asset] = Stored(int(checksum), Status(int(status)), mark, version, rerun, made)
        return found
