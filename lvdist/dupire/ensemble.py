"""The march of `lvdist.dupire.march` for many surfaces at once, one to a vector lane."""

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.march import TAIL_FLOOR, implicit_length
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule, Stencil


@kernel
def factorise_many(stencil: Stencil, w: Floats, length: float, factor: Floats) -> None:
    """`factor` (3, node, lane) gets the inverse pivots, and the lower and upper bands over them."""
    mass, diffusion, drift = stencil.mass, stencil.diffusion, stencil.drift
    n, lanes = w.shape
    inverse, lower, upper = factor[0], factor[1], factor[2]
    for k in range(lanes):
        upper[0, k] = 0.0
    for j in range(1, n - 1):
        m0, m1, m2 = mass[BELOW, j], mass[CENTRE, j], mass[ABOVE, j]
        d0, d1, d2 = length * diffusion[BELOW, j], length * diffusion[CENTRE, j], length * diffusion[ABOVE, j]
        b0, b1, b2 = length * drift[BELOW, j], length * drift[CENTRE, j], length * drift[ABOVE, j]
        for k in range(lanes):
            here = w[j, k]
            below = m0 * w[j - 1, k] + b0 * here - d0
            pivot = inverse[j, k] = 1 / ((m1 + b1) * here - d1 - below * upper[j - 1, k])
            lower[j, k] = below * pivot
            upper[j, k] = (m2 * w[j + 1, k] + b2 * here - d2) * pivot


@kernel
def step_many(
    stencil: Stencil, w: Floats, length: float, back: float, factor: Floats, u: Floats, middle: Floats
) -> None:
    mass = stencil.mass
    n, lanes = u.shape
    inverse, lower, upper = factor[0], factor[1], factor[2]
    for k in range(lanes):
        middle[0, k], middle[n - 1, k] = u[0, k], u[n - 1, k]
    for j in range(1, n - 1):
        m0, m1, m2, source = mass[BELOW, j], mass[CENTRE, j], mass[ABOVE, j], length * stencil.source[j]
        for k in range(lanes):
            given = m0 * w[j - 1, k] * u[j - 1, k] + m1 * w[j, k] * u[j, k] + m2 * w[j + 1, k] * u[j + 1, k]
            middle[j, k] = (given + source) * inverse[j, k] + TAIL_FLOOR - lower[j, k] * middle[j - 1, k]
    for j in range(n - 2, 0, -1):
        for k in range(lanes):
            value = middle[j, k] = middle[j, k] - upper[j, k] * middle[j + 1, k]
            u[j, k] = value + back * (value - u[j, k])


@kernel
def march_row_many(stencil: Stencil, schedule: Schedule, row: int, vol: Floats, u: Floats) -> None:
    """Advance `u` (node, lane) through one row in place, with σ = `vol` (node, lane)."""
    w, factor, middle = 2 / (vol * vol), np.empty((3, *u.shape)), np.empty_like(u)
    for run in range(schedule.first_run[row], schedule.first_run[row + 1]):
        length = implicit_length(schedule, run)
        factorise_many(stencil, w, length, factor)
        for _ in range(schedule.first_step[run], schedule.first_step[run + 1]):
            step_many(stencil, w, length, 0.0 if schedule.damped[run] else 1.0, factor, u, middle)


def solve_many(stencil: Stencil, schedule: Schedule, vol: Floats) -> Floats:
    """(row, node, lane): u at the end of each row, under `vol` of the same shape."""
    u = np.repeat(stencil.start[:, None], vol.shape[2], axis=1)
    values = np.empty(vol.shape)
    for row, row_vol in enumerate(np.ascontiguousarray(vol)):
        march_row_many(stencil, schedule, row, row_vol, u)
        values[row] = u
    return values
