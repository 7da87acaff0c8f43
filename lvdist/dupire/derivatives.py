"""Tangents and adjoints of the march with respect to log σ, many at a time.

Arrays are (node, lane), as `lane_zeros` makes them: a tridiagonal sweep is serial along the nodes, so it
vectorises across the lanes. Every lane reuses the factorisations of the march itself.
"""

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.lanes import WIDTH, broadcast, lane_zeros, load, store
from lvdist.dupire.march import LOWER, UPPER, Solution
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule


@kernel
def _room_for(array: Floats) -> Floats:
    if array.shape[1] % WIDTH or array.strides[1] != array.itemsize:
        raise ValueError("lanes must be adjacent, and fill whole vectors")
    return lane_zeros(len(array), WIDTH)


@kernel
def tangent_step(
    factor: Floats, back: float, gain: Floats, bumps: Floats, change: Floats, k: int, swept: Floats
) -> None:
    """One step, in place, for the lanes of `change` from `k` on."""
    n = len(gain)
    before = carry = broadcast(0.0)
    here = load(change, 1, k) + gain[1] * load(bumps, 1, k)
    for j in range(1, n - 1):
        after = load(change, j + 1, k) + gain[j + 1] * load(bumps, j + 1, k)
        given = factor[BELOW, j] * before + factor[CENTRE, j] * here + factor[ABOVE, j] * after
        carry = given - factor[LOWER, j] * carry
        store(swept, j, 0, carry)
        before, here = here, after
    carry = broadcast(0.0)
    for j in range(n - 2, 0, -1):
        carry = load(swept, j, 0) - factor[UPPER, j] * carry
        store(change, j, k, carry + back * (carry - load(change, j, k)))


@kernel
def tangent_row(schedule: Schedule, solution: Solution, row: int, bumps: Floats, change: Floats) -> None:
    """Carry `change` in u through one row in place, as its log σ changes by `bumps`."""
    swept = _room_for(change)
    for k in range(0, change.shape[1], WIDTH):
        for run in range(schedule.first_run[row], schedule.first_run[row + 1]):
            back, factor = 0.0 if schedule.damped[run] else 1.0, solution.factors[run]
            for number in range(schedule.first_step[run], schedule.first_step[run + 1]):
                tangent_step(factor, back, solution.gains[number], bumps, change, k, swept)


@kernel
def adjoint_step(factor: Floats, back: float, weights: Floats, k: int, swept: Floats) -> None:
    """The transpose of one step, applied in place to `weights` on the values inside the boundary."""
    n = factor.shape[1]
    here = after = broadcast(0.0)
    for j in range(1, n - 1):
        store(swept, j - 1, 0, here)
        here = (1 + back) * load(weights, j, k) - factor[UPPER, j - 1] * here
    for j in range(n - 2, 0, -1):
        before = load(swept, j - 1, 0) - factor[LOWER, j] * here
        kept = factor[BELOW, j + 1] * after - back * load(weights, j, k)
        store(weights, j, k, factor[ABOVE, j - 1] * before + (factor[CENTRE, j] * here + kept))
        after, here = here, before


@kernel
def adjoint_row(schedule: Schedule, solution: Solution, row: int, weights: Floats) -> None:
    """Turn `weights` on u at the end of a row into weights on u at its start, in place."""
    swept = _room_for(weights)
    for run in range(schedule.first_run[row + 1] - 1, schedule.first_run[row] - 1, -1):
        back, factor = 0.0 if schedule.damped[run] else 1.0, solution.factors[run]
        for k in range(0, weights.shape[1], WIDTH):
            for _ in range(schedule.first_step[run], schedule.first_step[run + 1]):
                adjoint_step(factor, back, weights, k, swept)


def tangent(schedule: Schedule, solution: Solution, bumps: Floats) -> Floats:
    """(row, node, lane): the change in u at each row's end as log σ changes by `bumps`, of the same shape."""
    rows, n, lanes = bumps.shape
    changes, change, row_bumps = np.empty(bumps.shape), lane_zeros(n, lanes), lane_zeros(n, lanes)
    for row in range(rows):
        row_bumps[:, :lanes] = bumps[row]
        tangent_row(schedule, solution, row, row_bumps, change)
        changes[row] = change[:, :lanes]
    return changes


@kernel
def adjoint(schedule: Schedule, solution: Solution, seeds: Floats) -> Floats:
    """(row, node): the gradient in log σ of the sum of `seeds` times u at each row's end."""
    rows, n = seeds.shape
    gradient, later, weights, swept = (
        np.zeros((rows, n)),
        np.empty(n),
        lane_zeros(n, WIDTH),
        lane_zeros(n, WIDTH),
    )
    for row in range(rows - 1, -1, -1):
        for j in range(1, n - 1):
            weights[j, 0] += seeds[row, j]
        for run in range(schedule.first_run[row + 1] - 1, schedule.first_run[row] - 1, -1):
            back = 0.0 if schedule.damped[run] else 1.0
            for number in range(schedule.first_step[run + 1] - 1, schedule.first_step[run] - 1, -1):
                for j in range(n):
                    later[j] = weights[j, 0]
                adjoint_step(solution.factors[run], back, weights, 0, swept)
                for j in range(n):
                    gradient[row, j] += solution.gains[number, j] * (weights[j, 0] + back * later[j])
    return gradient
