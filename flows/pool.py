"""Stream work through a Dask cluster, a few tasks at a time, whatever happens to its workers."""

import asyncio
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from lvdist.errors import LvdistError
from lvdist.flows.collector import Collector

_Item = TypeVar("_Item")

# A message to Dask costs a good part of a cell's time, so tasks go out and come back in bursts.
_BURST = 16
TASKS_PER_THREAD = 2 * _BURST  # a worker has one burst to do while the driver sees to the other
_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_FOR_AN_ANSWER = 120.0
_SECONDS_WITHOUT_WORKERS = 900.0


class ClusterLost(LvdistError):
    """The scheduler is gone, or has had no worker for a long time."""


@dataclass(frozen=True)
class Task:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    worker: str | None = None  # a wish: if that one is gone, another does the task
    priority: int = 0
    weight: int = 1  # its share of the tasks in flight


class Pool:
    def __init__(self, client: Client, notify: Callable[[str], None]) -> None:
        assert client.scheduler is not None
        self._client, self._scheduler, self._address = client, client.scheduler, client.scheduler.address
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

    def submit(self, tasks: Sequence[Task]) -> list[Future]:
        """Like tasks go to the scheduler in one message."""
        groups = defaultdict(list)
        for position, task in enumerate(tasks):
            groups[task.function, task.worker, task.priority].append(position)
        futures: dict[int, Future] = {}
        for (function, worker, priority), positions in groups.items():
            columns = zip(*(tasks[position].arguments for position in positions), strict=True)
            keys = [f"{function.__name__}-{uuid4().hex}" for _ in positions]
            wish: dict[str, Any] = {"workers": [worker], "allow_other_workers": True} if worker else {}
            try:
                started = self._client.map(function, *map(list, columns), key=keys, priority=priority, **wish)
            except (Exception, CancelledError) as error:
                if self._client.status == "running" and not isinstance(error, CancelledError):
                    raise
                raise self._lost() from error
            futures.update(zip(positions, started, strict=True))
        return [futures[position] for position in range(len(tasks))]

    def run(
        self, items: Sequence[_Item], planner: Callable[[Sequence[_Item], bool], Callable[[_Item], Task]]
    ) -> Iterator[tuple[_Item, Any]]:
        """Each item with its task's result or exception, as they finish.

        Dask blames every task that a dead worker held, so those are tried again at the end, each alone.
        `planner(items, alone)` gives the function that makes the task of one of `items`.
        """
        suspects = []
        for item, result in self._stream(items, planner(items, False), alone=False):
            if isinstance(result, KilledWorker):
                suspects.append(item)
            else:
                yield item, result
        if suspects:
            self._notify(f"Workers died holding {len(suspects)} tasks: trying each of those alone")
            yield from self._stream(suspects, planner(suspects, True), alone=True)

    def _stream(
        self, items: Sequence[_Item], plan: Callable[[_Item], Task], alone: bool
    ) -> Iterator[tuple[_Item, Any]]:
        waiting, collector = deque(items), Collector(self._client, _BURST)
        in_flight: dict[Future, tuple[_Item, Task]] = {}
        while waiting or in_flight:
            room = 1 if alone else TASKS_PER_THREAD * self.threads
            if not in_flight or room - self._load.total() >= _BURST:
                burst = []
                while waiting and self._load.total() < room:
                    burst.append((item := waiting.popleft(), task := plan(item)))
                    self._load[task.worker] += task.weight
                futures = self.submit([task for _, task in burst])
                in_flight.update(zip(futures, burst, strict=True))
                collector.watch(futures)
            if time.monotonic() > self._checked + _SECONDS_BETWEEN_CHECKS:
                self._check()
            for future, result in collector.results(_SECONDS_BETWEEN_CHECKS):
                item, task = in_flight.pop(future)
                self._load[task.worker] -= task.weight
                if isinstance(result, CancelledError | asyncio.CancelledError):
                    raise self._lost()
                if isinstance(result, Exception):
                    self._check()  # an error that came from the cluster's end is not the task's
                yield item, result

    def _check(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        try:
            threads = self._client.sync(
                self._scheduler.ncores_running, callback_timeout=_SECONDS_FOR_AN_ANSWER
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
