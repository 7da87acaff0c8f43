"""A cell's history: each time that it was stored or withdrawn."""

import datetime as dt
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from lvdist.archive import contents
from lvdist.archive.cell import withdrawal
from lvdist.archive.chunks import Chunks
from lvdist.archive.dates import as_moment
from lvdist.archive.layout import Place, needs_migration
from lvdist.archive.ledger import Revision
from lvdist.archive.opening import read_layout
from lvdist.archive.reader import find_cell, read_whole, stored_cell
from lvdist.archive.schema import iso_date
from lvdist.archive.store import Location
from lvdist.archive.tiles import latest_revision
from lvdist.archive.writer import existing_writer
from lvdist.errors import ArchiveError, SettingsError
from lvdist.inverse.result import Calibration, Status

if TYPE_CHECKING:
    import xarray as xr


def revisions(archive: "Location | xr.Dataset", date: Any, asset: str) -> pd.DataFrame:
    """A row for each, the oldest first. `time` is in UTC, and NaT for a cell that came from format 1."""
    listed = _settled_revisions(*find_cell(archive, date, asset))[1]
    return pd.DataFrame(
        {
            "revision": range(1, len(listed) + 1),
            "time": pd.to_datetime([_time_of(row) for row in listed], utc=True),
            "reason": [row.reason for row in listed],
            "status": [str(Status(row.status)) for row in listed],
            "message": [row.message for row in listed],
            "lvdist_version": [row.lvdist_version for row in listed],
            "settings": [row.provenance.settings for row in listed],
            "source_digest": [row.provenance.source_digest for row in listed],
        }
    )


def read_revision(
    archive: "Location | xr.Dataset", date: Any, asset: str, *, as_of: Any = None, revision: int | None = None
) -> Calibration:
    """The cell as it stood at a time, or by its number in `revisions`."""
    chunks, place = find_cell(archive, date, asset)
    name = f"{asset} on {iso_date(place[0])}"
    while True:
        chunks, listed = _settled_revisions(chunks, place)
        number = _number_as_of(listed, as_of, name) if revision is None else revision
        if not 1 <= number <= len(listed):
            raise ArchiveError(f"{name} has revisions 1 to {len(listed)}, and no revision {number}.")
        if number < len(listed):
            found = contents.thawed(chunks, place, listed[number - 1])
            if found is None:
                raise ArchiveError(f"the values of revision {number} of {name} were damaged, and are lost.")
            return stored_cell(chunks.layout, place, found)
        ((_, found),) = read_whole(chunks.store, chunks.layout, [place])
        if found.scalars["checksum"] == listed[-1].checksum:  # or else it has just been replaced
            return stored_cell(chunks.layout, place, found)
        chunks = Chunks(chunks.store, read_layout(chunks.store))


def withdraw(
    location: Location, date: Any, asset: str, reason: str, on_wait: Callable[[str], None] | None = None
) -> bool:
    """Take a surface back. False if it had been withdrawn already."""
    if not reason.strip():
        raise SettingsError("give a reason: it is kept for whoever asks why the surface went")
    with existing_writer(location, on_wait) as writer, writer.locked():
        chunks, place = find_cell(location, date, asset)
        if not chunks.layout.keeps_revisions:
            raise needs_migration(chunks.store.location, "a withdrawal")
        latest = _settled_revisions(chunks, place)[1][-1]
        if latest.provenance.is_withdrawn:
            return False
        if latest.status == Status.FAILED:
            raise ArchiveError(f"{asset} on {iso_date(place[0])} has no surface: {latest.message}")
        writer.write([withdrawal(date, asset, reason, chunks.value("fingerprint", place), latest.provenance)])
    return True


def _settled_revisions(chunks: Chunks, place: Place) -> tuple[Chunks, list[Revision]]:
    """Read again while a writer changes them."""
    store = chunks.store
    if not chunks.layout.keeps_revisions:
        raise needs_migration(store.location, "revisions")
    deadline = time.monotonic() + contents.PATIENCE_SECONDS
    while True:
        listed = chunks.revisions(place)
        if (
            listed
            and chunks.value("status", place)
            and listed[-1].checksum == chunks.value("checksum", place)
        ):
            return chunks, [*listed[:-1], latest_revision(chunks, place)]
        if time.monotonic() > deadline:
            raise ArchiveError(
                f"the revisions of {chunks.layout.assets[place[1]]} on {iso_date(place[0])} are damaged, or "
                f"a writer stopped while it added one. Run: lvdist verify {store.location}"
            )
        time.sleep(0.05)
        chunks = Chunks(store, read_layout(store))


def _time_of(revision: Revision) -> dt.datetime | None:
    return None if revision.time is None else dt.datetime.fromtimestamp(revision.time, dt.UTC)


def _number_as_of(listed: list[Revision], as_of: Any, name: str) -> int:
    if (moment := as_moment(as_of)) is None:
        raise SettingsError(
            f"as_of={as_of!r} is not a time: write it as 2024-01-31 18:30, in UTC or with a zone"
        )
    moment = moment if moment.tzinfo else moment.tz_localize("UTC")
    times = [_time_of(row) for row in listed]
    number = max((i for i, stored in enumerate(times, 1) if stored is None or stored <= moment), default=0)
    if not number:
        raise ArchiveError(f"{name} was first stored at {times[0]:%Y-%m-%d %H:%M:%S} UTC, after {moment}.")
    return number
