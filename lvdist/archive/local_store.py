"""An archive in a folder."""

import json
import os
import uuid
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from lvdist.archive.schema import PRIVATE
from lvdist.archive.store import JOURNAL_KEY, LOCK_KEY, Phases, WritableStore, in_threads, this_process
from lvdist.errors import ArchiveError


class LocalStore(WritableStore):
    """New objects are staged beside the old, then renamed into place as a journal lists them.

    All the space is taken before anything changes, so a full disk spoils nothing.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.expanduser().absolute()
        self.location = str(self._folder)
        self._staging = self._folder / PRIVATE / "staging"
        self._holder = self._folder / PRIVATE / "holder"
        self._journal = self._folder / JOURNAL_KEY
        self._lock: FileLock | None = None

    def get(self, key: str) -> bytes | None:
        try:
            return (self._folder / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def has(self, key: str) -> bool:
        return (self._folder / key).exists()

    def names(self) -> set[str]:
        if self._folder.is_file():
            raise ArchiveError(f"{self.location} is a file, and an archive is a folder. Give another path.")
        if not self._folder.exists():
            return set()
        return {entry.name for entry in self._folder.iterdir()} - {"lost+found", ".DS_Store"}

    def try_lock(self) -> bool:
        self._staging.mkdir(parents=True, exist_ok=True)
        # The operating system's lock: it ends with the process, however that ends.
        lock = FileLock(self._folder / LOCK_KEY, thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            return False
        self._lock = lock
        with suppress(OSError):  # recovery must work on a full disk
            self._holder.write_text(this_process())
        return True

    def holder(self) -> str:
        try:
            return self._holder.read_text()
        except OSError:
            return ""

    def holder_is_alive(self) -> bool:
        return True

    def unlock(self) -> None:
        if self._lock is not None:
            with suppress(OSError):
                self._holder.unlink()
            self._lock.release()
            self._lock = None

    def commit(self, phases: Phases) -> None:
        objects = [item for phase in phases for item in phase.items()]
        # Names are never used twice, so a journal that outlives a power cut cannot move a later file.
        batch = uuid.uuid4().hex
        moves = {f"{batch}-{number}": key for number, (key, _) in enumerate(objects)}
        for folder in self._folders(moves):
            folder.mkdir(parents=True, exist_ok=True)
        staged = {self._staging / name: data for name, (_, data) in zip(moves, objects, strict=True)}
        staged[self._staging / batch] = json.dumps(moves).encode()
        for path, data in staged.items():
            path.write_bytes(data)
        in_threads(_flush, [*staged, self._staging])
        (self._staging / batch).replace(self._journal)
        _flush(self._journal.parent)
        self._apply(moves)

    def recover(self) -> None:
        if self._journal.exists():
            self._apply(json.loads(self._journal.read_bytes()))
        for leftover in self._staging.iterdir():
            leftover.unlink()

    def _folders(self, moves: dict[str, str]) -> list[Path]:
        return [self._folder / name for name in {key.rpartition("/")[0] for key in moves.values()}]

    def _apply(self, moves: dict[str, str]) -> None:
        waiting = {path.name for path in self._staging.iterdir()}
        for name, key in moves.items():
            if name in waiting:
                (self._staging / name).replace(self._folder / key)
        for folder in self._folders(moves):
            _flush(folder)
        self._journal.unlink()


def _flush(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
