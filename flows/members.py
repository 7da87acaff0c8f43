"""Batches of ensemble members as Dask tasks."""

from collections.abc import Callable, Iterable
from typing import Any
from uuid import uuid4

from distributed import KilledWorker, get_client, secede

from lvdist.errors import LvdistError
from lvdist.flows.time_limit import within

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
        """A batch that failed is answered by its exception, and the method decides what to do."""
        calls = [_Call(function, batch, self._time_limit) for batch in batches]
        keys = [f"members-{uuid4().hex}" for _ in calls]
        futures = self._client.map(_Call.run, calls, key=keys, priority=_PRIORITY)
        try:
            return self._client.gather(futures, direct=True)
        except (KilledWorker, LvdistError) as error:
            return [future.result() if future.status == "finished" else error for future in futures]


class _Call:
    """Opaque to Dask, which would otherwise search the batch for keys."""

    def __init__(self, function: Callable[[Any], Any], batch: Any, time_limit: float) -> None:
        self._function, self._batch, self._time_limit = function, batch, time_limit

    def run(self) -> Any:
        return within(self._time_limit, self._function, self._batch)
