"""The Crank–Nicolson march for one surface.

Every step is one implicit solve, (A − ℓK) ū = A u + ℓ source, with A = mass · diag(w) and K the rest of
the stencil. A damped step has ℓ = dt and ends at ū; a Crank–Nicolson step has ℓ = dt / 2 and ends at 2ū − u.
"""

from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats, kernel, kernel_as_written
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule, Stencil

# A factorisation is A's three bands and these three, each row divided by its pivot.
SOURCE, LOWER, UPPER = 3, 4, 5

# Keeps far tails clear of denormal numbers, which are many times slower.
TAIL_FLOOR = 1e-80


class Solution(NamedTuple):
    """A march, with all that its derivatives need."""

    values: Floats  # (row + 1, node): u at tau = 0 and at the end of each row
    factors: Floats  # (run, 6, node)
    gains: Floats  # (step, node): a change in log σ acts on a step as this change in u would


@kernel_as_written
def factorise(stencil: Stencil, vol: Floats, length: float, factor: Floats) -> None:
    mass, diffusion, drift = stencil.mass, stencil.diffusion, stencil.drift
    n = len(vol)
    for band in range(len(factor)):
        factor[band, 0] = factor[band, n - 1] = 0.0
    factor[CENTRE, 0] = factor[CENTRE, n - 1] = 1.0
    # A pivot is the ratio of two leading minors, whose recurrence need not wait for a division.
    upper, minor, earlier, before, here = 0.0, 1.0, 1.0, 2 / vol[0] ** 2, 2 / vol[1] ** 2
    for j in range(1, n - 1):
        after = 2 / vol[j + 1] ** 2
        below, centre, above = mass[BELOW, j] * before, mass[CENTRE, j] * here, mass[ABOVE, j] * after
        lower = below - length * (diffusion[BELOW, j] - here * drift[BELOW, j])
        diagonal = centre - length * (diffusion[CENTRE, j] - here * drift[CENTRE, j])
        minor, earlier = diagonal * minor - lower * upper * earlier, minor
        inverse = earlier / minor
        if not 1e-120 < abs(minor) < 1e120:
            minor, earlier = 1.0, inverse
        upper = above - length * (diffusion[ABOVE, j] - here * drift[ABOVE, j])
        factor[BELOW, j], factor[CENTRE, j], factor[ABOVE, j] = (
            below * inverse,
            centre * inverse,
            above * inverse,
        )
        factor[SOURCE, j] = length * stencil.source[j] * inverse + TAIL_FLOOR
        factor[LOWER, j], factor[UPPER, j] = lower * inverse, upper * inverse
        before, here = here, after


@kernel_as_written
def step(factor: Floats, damped: bool, u: Floats, middle: Floats) -> None:
    """Advance `u` in place, and leave ū in `middle`."""
    n = len(u)
    for j in range(1, n - 1):
        middle[j] = (
            factor[BELOW, j] * u[j - 1]
            + factor[CENTRE, j] * u[j]
            + factor[ABOVE, j] * u[j + 1]
            + factor[SOURCE, j]
        )
    middle[0], middle[n - 1] = u[0], u[n - 1]
    # Two nodes at a time, so that each pair waits for only one product of the pair before.
    for band, start, way in ((LOWER, 0, 1), (UPPER, n - 1, -1)):
        carry = middle[start]
        for pair in range((n - 1) // 2):
            near, far = np.uint64(start + way * (2 * pair + 1)), np.uint64(start + way * (2 * pair + 2))
            known, first, second = middle[near], factor[band, near], factor[band, far]
            middle[near] = known - first * carry
            carry = middle[far] = (middle[far] - second * known) + first * second * carry
    back = 0.0 if damped else 1.0
    for j in range(1, n - 1):
        u[j] = middle[j] + back * (middle[j] - u[j])


@kernel
def implicit_length(schedule: Schedule, run: int) -> float:
    return float(schedule.dt[run] if schedule.damped[run] else schedule.dt[run] / 2)


@kernel
def empty_solution(stencil: Stencil, schedule: Schedule) -> Solution:
    n = len(stencil.y)
    values = np.empty((len(schedule.first_run), n))
    for j in range(n):
        values[0, j] = stencil.start[j]
    return Solution(values, np.empty((len(schedule.dt), 6, n)), np.zeros((schedule.first_step[-1], n)))


@kernel
def march_row(stencil: Stencil, schedule: Schedule, row: int, vol: Floats, solution: Solution) -> None:
    """Fill in one row of `solution` from the one before, with σ = `vol` at the nodes."""
    u, middle, drift = solution.values[row + 1], np.empty(len(vol)), stencil.drift
    for j in range(len(u)):
        u[j] = solution.values[row, j]
    for run in range(schedule.first_run[row], schedule.first_run[row + 1]):
        length, factor = implicit_length(schedule, run), solution.factors[run]
        factorise(stencil, vol, length, factor)
        for number in range(schedule.first_step[run], schedule.first_step[run + 1]):
            gain = solution.gains[number]
            for j in range(1, len(u) - 1):
                gain[j] = u[j]
            step(factor, schedule.damped[run], u, middle)
            for j in range(1, len(u) - 1):
                carried = (
                    drift[BELOW, j] * middle[j - 1]
                    + drift[CENTRE, j] * middle[j]
                    + drift[ABOVE, j] * middle[j + 1]
                )
                gain[j] = 2 * (middle[j] - gain[j] + length * carried)


@kernel
def solve(stencil: Stencil, schedule: Schedule, vol: Floats) -> Solution:
    """March through `vol` (row, node)."""
    solution = empty_solution(stencil, schedule)
    for row in range(len(vol)):
        march_row(stencil, schedule, row, vol[row], solution)
    return solution
