"""Medians and linear systems for the kernels. numba's own take seconds to compile."""

import math

import numpy as np

from lvdist.compiled import Floats, Ints, kernel


@kernel
def _gather(values: Floats, low: int, high: int, pivot: float, with_equals: bool) -> int:
    """Move those below the pivot to the front, and say where they end. No branch depends on a value."""
    split = np.uint64(low)
    for i in range(np.uint64(low), np.uint64(high)):
        value = values[i]
        values[i], values[split] = values[split], value
        split += np.uint64(not value > pivot if with_equals else value < pivot)
    return np.int64(split)  # type: ignore[return-value]


@kernel
def median(values: Floats, count: int) -> float:
    """The lower median of values[:count], which are reordered; so always one of the values, never a blend."""
    if count == 0:
        return math.nan
    low, high, middle = 0, count, (count - 1) // 2
    while high - low > 1:
        pivot = values[middle]
        split = _gather(values, low, high, pivot, False)
        if split == low:
            split = _gather(values, low, high, pivot, True)
            if middle < split:
                break
        low, high = (low, split) if middle < split else (split, high)
    return values[middle]


@kernel
def medians(first: Ints, values: Floats) -> Floats:
    """Of the finite values in each run first[i]:first[i + 1]; NaN where there is none."""
    result, finite = np.empty(len(first) - 1), np.empty(len(values))
    for run in range(len(result)):
        count = 0
        for i in range(first[run], first[run + 1]):
            if math.isfinite(values[i]):
                finite[count] = values[i]
                count += 1
        result[run] = median(finite, count)
    return result


@kernel
def _eliminate(system: Floats) -> None:
    """Make it lower triangular, from the last unknown up. Any further column is a right side."""
    size, columns = system.shape
    for pivot in range(size - 1, 0, -1):
        for row in range(pivot):
            if system[row, pivot] != 0:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(size, columns):
                    system[row, column] -= factor * system[pivot, column]
                for column in range(pivot):
                    system[row, column] -= factor * system[pivot, column]


@kernel
def solve_sparse(system: Floats) -> Floats:
    """The last column is the right side. Fast if the first unknowns alone are tied to all the others."""
    _eliminate(system)
    step = np.empty(len(system))
    for row in range(len(step)):
        left = system[row, len(step)]
        for column in range(row):
            left -= system[row, column] * step[column]
        step[row] = left / system[row, row]
    return step


@kernel
def covariance_of(system: Floats) -> Floats:
    """The inverse of such a system, if it is symmetric, by Takahashi's recurrence."""
    lower, inverse = system.copy(), np.zeros((len(system), len(system)))
    _eliminate(lower)
    for row in range(len(lower)):
        inverse[row, row] = scale = 1 / lower[row, row]
        for tied in range(row):
            share = lower[row, tied] * scale
            if share != 0:
                for column in range(row):
                    inverse[row, column] -= share * inverse[tied, column]
        for tied in range(row):
            inverse[tied, row] = inverse[row, tied]
            inverse[row, row] -= lower[row, tied] * scale * inverse[row, tied]
    return inverse
