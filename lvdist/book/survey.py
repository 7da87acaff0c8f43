"""Which cells a file holds, where its path does not say. Remembered, so that old files stay shut."""

import datetime as dt
import hashlib
import json
import os
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

import fsspec

import lvdist
from lvdist.book.source import Absent, CellKey, Source

Held = list[CellKey] | Absent
# Calls `Source.cells` on each source, perhaps elsewhere, and gives the answers in any order.
Opener = Callable[[list[Source]], Iterable[tuple[Source, Held]]]


def open_here(sources: list[Source]) -> Iterable[tuple[Source, Held]]:
    return ((source, source.cells()) for source in sources)


def survey(sources: Iterable[Source], opener: Opener, afresh: bool = False) -> dict[Source, Held]:
    """The cells of each one-file source. The memory is only a cache: losing it costs time alone."""
    version = lvdist.__version__
    stamps = {source: _stamp(source.files[0], version) for source in sources}
    known = {} if afresh or not stamps else _recall(stamps)
    unknown = [source for source in stamps if source not in known]
    found = dict(opener(unknown)) if unknown else {}
    rows = [
        (_key(source), stamps[source], json.dumps(held, default=str))
        for source, held in found.items()
        if stamps[source] and not isinstance(held, Absent)
    ]
    if rows:
        with suppress(OSError, RuntimeError, sqlite3.Error), closing(_connect()) as memory, memory:
            memory.executemany("replace into files values (?, ?, ?)", rows)
    return known | found


def _recall(stamps: dict[Source, str]) -> dict[Source, Held]:
    known: dict[Source, Held] = {}
    with suppress(OSError, RuntimeError, sqlite3.Error), closing(_connect()) as memory:
        for source, stamp in stamps.items():
            query = "select cells from files where source = ? and stamp = ?"
            for (cells,) in memory.execute(query, (_key(source), stamp)):
                known[source] = [(dt.date.fromisoformat(day), name) for day, name in json.loads(cells)]
    return known


def _connect() -> sqlite3.Connection:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lvdist"
    folder.mkdir(parents=True, exist_ok=True)
    memory = sqlite3.connect(folder / "quote-files.sqlite")
    memory.execute("create table if not exists files (source primary key, stamp, cells)")
    return memory


def _key(source: Source) -> str:
    return hashlib.sha256(repr(source).encode()).hexdigest()  # a URL may hold a password


def _stamp(url: str, version: str) -> str:
    """Changes whenever the file or its reader does; empty if that cannot be known."""
    if url.startswith(("http://", "https://")):
        return ""
    try:
        system, path = fsspec.url_to_fs(url)
        return f"{version} {system.ukey(path)}"
    except (OSError, ValueError):
        return ""
