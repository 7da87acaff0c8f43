"""Stream work through a Dask cluster, a few tasks at a time, whatever happens to its workers."""

import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from lvdist.errors import LvdistError

_Item = TypeVar("_Item")

# Enough that a worker has its next task before the driver has heard of its last.
TASKS_PER_THREAD = 4
_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_FOR_AN_ANSWER = 120.0
_SECONDS_WITHOUT_WORKERS = 900.0


class ClusterLost(LvdistError):
    """The scheduler is gone, or has had no worker for a long time."""


@dataclass(frozen=True)
class Started:
    future: Future
    worker: str | None = None  # where it was sent, if the choice was not left to Dask
    weight: int = 1  # its share of the tasks in flight


class Pool:
    def __init__(self, client: Client, notify: Callable[[str], None]) -> None:
        self.client = client
        self._address = client.scheduler.address
        self._notify = notify
        self._threads: dict[str, int] = {}
        self._load: Counter[str | None] = Counter()
        self._checked = self._staffed = time.monotonic()
        self._said_waiting = False
        self._check()

    @property
    def threads(self) -> int:
        return max(1, sum(self._threads.values()))

    def workers(self) -> list[str]:
        """Their addresses, the least busy first."""
        return sorted(self._threads, key=lambda worker: self._load[worker] / self._threads[worker])

    def submit(
        self,
        name: str,
        function: Callable[..., Any],
        *arguments: Any,
        worker: str | None = None,
        priority: int = 0,
    ) -> Future:
        """`worker` is a wish: if that one is gone, another does the task."""
        wish = {"workers": [worker], "allow_other_workers": True} if worker else {}
        try:
            return self.client.submit(
                function, *arguments, key=f"{name}-{uuid4().hex}", priority=priority, **wish
            )
        except (Exception, CancelledError) as error:
            if self.client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise self._lost() from error

    def run(
        self, items: Sequence[_Item], starter: Callable[[Sequence[_Item], bool], Callable[[_Item], Started]]
    ) -> Iterator[tuple[_Item, Any]]:
        """Each item with its task's result or exception, as they finish.

        Dask blames every task that a dead worker held, so those are tried again at the end, each alone.
        `starter(items, alone)` gives the function that starts the task of one of `items`.
        """
        suspects = []
        for item, result in self._stream(items, starter(items, False), alone=False):
            if isinstance(result, KilledWorker):
                suspects.append(item)
            else:
                yield item, result
        if suspects:
            self._notify(f"Workers died holding {len(suspects)} tasks: trying each of those alone")
            yield from self._stream(suspects, starter(suspects, True), alone=True)

    def _stream(
        self, items: Sequence[_Item], start: Callable[[_Item], Started], alone: bool
    ) -> Iterator[tuple[_Item, Any]]:
        waiting = deque(items)
        finished: queue.SimpleQueue[tuple[_Item, Started, Any]] = queue.SimpleQueue()

        # On the client's event loop, so that results travel while this thread is busy.
        async def fetch(item: _Item, started: Started) -> None:
            try:
                result = await started.future
            except (Exception, CancelledError) as error:
                result = error
            finished.put((item, started, result))

        while waiting or self._load.total():
            while waiting and self._load.total() < (1 if alone else TASKS_PER_THREAD * self.threads):
                item = waiting.popleft()
                started = start(item)
                self._load[started.worker] += started.weight
                self.client.loop.add_callback(fetch, item, started)
            if time.monotonic() > self._checked + _SECONDS_BETWEEN_CHECKS:
                self._check()
            try:
                item, started, result = finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except queue.Empty:
                continue
            self._load[started.worker] -= started.weight
            if isinstance(result, CancelledError):
                raise self._lost()
            if isinstance(result, Exception):
                self._check()  # an error that came from the cluster's end is not the task's
            yield item, result

    def _check(self) -> None:
        if self.client.status != "running":
            raise self._lost()
        try:
            threads = self.client.sync(
                self.client.scheduler.ncores_running, callback_timeout=_SECONDS_FOR_AN_ANSWER
            )
        except Exception as error:
            raise self._lost() from error
        self._threads, self._checked = threads, time.monotonic()
        unstaffed = self._checked - self._staffed
        if threads:
            self._staffed, self._said_waiting = self._checked, False
        elif unstaffed > _SECONDS_WITHOUT_WORKERS:
            raise ClusterLost(
                f"the Dask scheduler at {self._address} has had no worker for {unstaffed:.0f} s"
            )
        elif unstaffed > 10 and not self._said_waiting:
            self._said_waiting = True
            self._notify(f"Waiting for a worker to join the Dask scheduler at {self._address}")

    def _lost(self) -> ClusterLost:
        return ClusterLost(f"lost the Dask scheduler at {self._address}")
