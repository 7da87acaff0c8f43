"""A time limit for a task on a Dask worker."""

import logging
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from distributed import get_worker
from numba.core import event

from lvdist.errors import LvdistError

_Result = TypeVar("_Result")

# Long enough for the scheduler to hear of the failure, so that it does not run the task again.
_SECONDS_BEFORE_RESTART = 3.0
_TICK = 0.1


class _Compiling(event.Listener):
    """Whether numba is compiling a kernel, or loading one from disk."""

    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def within(seconds: float, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call `function`, or raise an `LvdistError`. Time spent compiling kernels does not count.

    A thread cannot be stopped, so the worker then ends itself if it has a nanny to start it afresh.
    """
    outcome: Future[_Result] = Future()

    def call() -> None:
        try:
            outcome.set_result(function(*arguments))
        except LvdistError as error:
            outcome.set_exception(LvdistError(str(error)))
        except BaseException as error:
            # Only text goes back: Dask hangs on an exception that it cannot pickle.
            logging.getLogger(__name__).exception("a task failed")
            outcome.set_exception(LvdistError(f"unexpected {type(error).__name__}: {error}"))

    threading.Thread(target=call, name="lvdist-task", daemon=True).start()
    spent = 0.0
    while spent < seconds:
        began = time.monotonic()
        if wait([outcome], _TICK).done:
            return outcome.result()
        if not _compiling.depth:
            spent += time.monotonic() - began
    if get_worker().nanny:
        threading.Thread(target=_restart_unless_done, args=[outcome], daemon=True).start()
    raise LvdistError(f"gave up after {seconds:g} s; if it needs longer, raise time_limit in the book")


def _restart_unless_done(outcome: "Future[Any]") -> None:
    if not wait([outcome], _SECONDS_BEFORE_RESTART).done:
        os._exit(1)
