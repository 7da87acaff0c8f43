"""Tangents and adjoints of the march with respect to log σ, many at a time.

Arrays are (node, lane) with the lane innermost: a tridiagonal sweep is serial along the nodes, so it
vectorises across the lanes. Every lane reuses the factorisations of the march itself.
"""

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.march import LOWER, UPPER, Solution
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule


@kernel
def tangent_step(
    factor: Floats, back: float, gain: Floats, bumps: Floats, change: Floats, work: Floats
) -> None:
    n, lanes = change.shape
    pushed, swept = work[0], work[1]
    for j in range(n):
        weight = gain[j]
        for k in range(lanes):
            pushed[j, k] = change[j, k] + weight * bumps[j, k]
    for k in range(lanes):
        swept[0, k] = swept[n - 1, k] = 0.0
    for j in range(1, n - 1):
        below, centre, above, lower = factor[BELOW, j], factor[CENTRE, j], factor[ABOVE, j], factor[LOWER, j]
        for k in range(lanes):
            swept[j, k] = (
                below * pushed[j - 1, k]
                + centre * pushed[j, k]
                + above * pushed[j + 1, k]
                - lower * swept[j - 1, k]
            )
    for j in range(n - 2, 0, -1):
        upper = factor[UPPER, j]
        for k in range(lanes):
            middle = swept[j, k] = swept[j, k] - upper * swept[j + 1, k]
            change[j, k] = middle + back * (middle - change[j, k])


@kernel
def tangent_row(schedule: Schedule, solution: Solution, row: int, bumps: Floats, change: Floats) -> None:
    """Carry `change` in u through one row in place, as its log σ changes by `bumps`."""
    work = np.empty((2, *change.shape))
    for run in range(schedule.first_run[row], schedule.first_run[row + 1]):
        back = 0.0 if schedule.damped[run] else 1.0
        for number in range(schedule.first_step[run], schedule.first_step[run + 1]):
            tangent_step(solution.factors[run], back, solution.gains[number], bumps, change, work)


@kernel
def adjoint_step(factor: Floats, back: float, weights: Floats, swept: Floats) -> None:
    """The transpose of one step, applied in place to `weights` on the values inside the boundary."""
    n, lanes = weights.shape
    for k in range(lanes):
        swept[0, k] = swept[n - 1, k] = 0.0
    for j in range(1, n - 1):
        upper = factor[UPPER, j - 1]
        for k in range(lanes):
            swept[j, k] = weights[j, k] - upper * swept[j - 1, k]
    scale = 1 + back
    for j in range(n - 2, 0, -1):
        lower = factor[LOWER, j] if j > 1 else 0.0
        above, centre, below = (
            scale * factor[ABOVE, j - 1],
            scale * factor[CENTRE, j],
            scale * factor[BELOW, j + 1],
        )
        for k in range(lanes):
            here = swept[j, k]
            before = swept[j - 1, k] = swept[j - 1, k] - lower * here
            weights[j, k] = above * before + centre * here + below * swept[j + 1, k] - back * weights[j, k]


@kernel
def adjoint_row(schedule: Schedule, solution: Solution, row: int, weights: Floats) -> None:
    """Turn `weights` on u at the end of a row into weights on u at its start, in place."""
    swept = np.empty_like(weights)
    for run in range(schedule.first_run[row + 1] - 1, schedule.first_run[row] - 1, -1):
        for _ in range(schedule.first_step[run], schedule.first_step[run + 1]):
            adjoint_step(solution.factors[run], 0.0 if schedule.damped[run] else 1.0, weights, swept)


@kernel
def tangent(schedule: Schedule, solution: Solution, bumps: Floats) -> Floats:
    """(row, node, lane): the change in u at each row's end as log σ changes by `bumps`, of the same shape."""
    changes = np.empty_like(bumps)
    change = np.zeros(bumps.shape[1:])
    for row in range(len(bumps)):
        tangent_row(schedule, solution, row, bumps[row], change)
        changes[row] = change
    return changes


@kernel
def adjoint(schedule: Schedule, solution: Solution, seeds: Floats) -> Floats:
    """(row, node): the gradient in log σ of the sum of `seeds` times u at each row's end."""
    rows, n = seeds.shape
    gradient, weights, later, swept = np.zeros((rows, n)), np.zeros((n, 1)), np.empty(n), np.empty((n, 1))
    for row in range(rows - 1, -1, -1):
        for j in range(1, n - 1):
            weights[j, 0] += seeds[row, j]
        for run in range(schedule.first_run[row + 1] - 1, schedule.first_run[row] - 1, -1):
            back = 0.0 if schedule.damped[run] else 1.0
            for number in range(schedule.first_step[run + 1] - 1, schedule.first_step[run] - 1, -1):
                for j in range(n):
                    later[j] = weights[j, 0]
                adjoint_step(solution.factors[run], back, weights, swept)
                for j in range(n):
                    gradient[row, j] += solution.gains[number, j] * (weights[j, 0] + back * later[j])
    return gradient
