"""Processor time on a machine that others share."""

import time
from collections.abc import Callable

import numpy as np


def best_times(*jobs: Callable[[], object], repeats: int = 9) -> list[float]:
    """The least seconds of each job, taken in turns so that a busy spell slows all alike."""
    times = np.empty((repeats, len(jobs)))
    for repeat, at in np.ndindex(times.shape):
        start = time.process_time()
        jobs[at]()
        times[repeat, at] = time.process_time() - start
    return times.min(axis=0).tolist()


def best_time(job: Callable[[], object], repeats: int = 9) -> float:
    return best_times(job, repeats=repeats)[0]
