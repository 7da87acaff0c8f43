"""Where an archive's bytes live, and what a writer needs of such a place."""

import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, TypeVar

from lvdist.archive.schema import PRIVATE
from lvdist.errors import ArchiveError

Location = str | os.PathLike[str]

# Objects to replace, phase by phase: no object of a phase appears before all of the phase before.
Phases = Sequence[Mapping[str, bytes]]

JOURNAL_KEY = f"{PRIVATE}/journal"
LOCK_KEY = f"{PRIVATE}/lock"

_Result = TypeVar("_Result")


class Store(ABC):
    """Keys and their bytes. A reader sees each object whole."""

    location: str
    faults: tuple[type[Exception], ...] = (OSError,)

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes | None]:
        return {key: self.get(key) for key in keys}

    @abstractmethod
    def has(self, key: str) -> bool: ...

    @abstractmethod
    def names(self) -> set[str]:
        """What lies at the top level."""

    @contextmanager
    def explaining(self, doing: str, remedy: str = "") -> Iterator[None]:
        try:
            yield
        except self.faults as error:
            cause = getattr(error, "strerror", None) or error
            raise ArchiveError(f"cannot {doing} {self.location}: {cause}. {remedy}".strip()) from error


class WritableStore(Store):
    @abstractmethod
    def try_lock(self) -> bool: ...

    @abstractmethod
    def holder(self) -> str:
        """Who has the lock, as far as is known."""

    @abstractmethod
    def holder_is_alive(self) -> bool:
        """After a failed `try_lock`: whether the holder has given a sign of life."""

    @abstractmethod
    def unlock(self) -> None: ...

    @abstractmethod
    def commit(self, phases: Phases) -> None:
        """Replace objects. Stopped at any point, this has changed nothing or `recover` completes it."""

    @abstractmethod
    def recover(self) -> None: ...


def this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()} since {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"


def in_threads(function: Callable[[Any], _Result], items: Iterable[Any]) -> list[_Result]:
    """For calls that mostly wait, on a disk or on the network."""
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(function, items))
