"""Batches of ensemble members as Dask tasks."""

from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from typing import Any
from uuid import uuid4

from distributed import KilledWorker, get_client, secede

from lvdist.flows.time_limit import OutOfTime, within

# Above cells, so that an ensemble under way ends before another starts.
_PRIORITY = 20


class MemberTasks:
    """A `member_map` for the cell whose Dask task makes it.

    That task gives up its slot on the worker. So however many ensembles wait, a slot is free for members.
    """

    def __init__(self, time_limit: float) -> None:
        self._client = get_client()
        self._time_limit = time_limit
        secede()

    def __call__(self, function: Callable[[Any], Any], batches: Iterable[Any]) -> list[Any]:
        calls = [_Call(function, batch) for batch in batches]
        futures = self._client.map(
            _solve_members,
            calls,
            time_limit=self._time_limit,
            key=[f"members-{uuid4().hex}" for _ in calls],
            priority=_PRIORITY,
        )
        try:
            return self._client.gather(futures, direct=True)
        except (KilledWorker, OutOfTime, CancelledError):
            # A fault of the cluster must not change the surface, as replacing these members would.
            return [
                future.result() if future.status == "finished" else call()
                for future, call in zip(futures, calls, strict=True)
            ]


class _Call:
    """Opaque to Dask, which would otherwise search the batch for keys."""

    def __init__(self, function: Callable[[Any], Any], batch: Any) -> None:
        self._function, self._batch = function, batch

    def __call__(self) -> Any:
        try:
            return self._function(self._batch)
        except Exception as error:
            return error


def _solve_members(call: _Call, time_limit: float) -> Any:
    return within(time_limit, call)
