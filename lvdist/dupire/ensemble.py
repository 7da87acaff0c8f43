"""The march of `lvdist.dupire.march` for many surfaces at once, one to a vector lane."""

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.lanes import WIDTH, broadcast, lane_zeros, load, store
from lvdist.dupire.march import TAIL_FLOOR, implicit_length
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule, Stencil


@kernel
def _factorise(
    stencil: Stencil, w: Floats, length: float, inverse: Floats, lower: Floats, upper: Floats
) -> None:
    """Fill in the inverse pivots, and the lower and upper bands over the pivots; each is (node, WIDTH)."""
    mass, diffusion, drift = stencil.mass, stencil.diffusion, stencil.drift
    before, here, carry = load(w, 0, 0), load(w, 1, 0), broadcast(0.0)
    for j in range(1, len(w) - 1):
        after = load(w, j + 1, 0)
        below = mass[BELOW, j] * before + length * (drift[BELOW, j] * here - diffusion[BELOW, j])
        centre = mass[CENTRE, j] * here + length * (drift[CENTRE, j] * here - diffusion[CENTRE, j])
        above = mass[ABOVE, j] * after + length * (drift[ABOVE, j] * here - diffusion[ABOVE, j])
        scale = 1.0 / (centre - below * carry)
        carry = above * scale
        store(inverse, j, 0, scale)
        store(lower, j, 0, below * scale)
        store(upper, j, 0, carry)
        before, here = here, after


@kernel
def _march(stencil: Stencil, schedule: Schedule, vol: Floats, first: int, values: Floats) -> None:
    """Fill in `values` for up to WIDTH lanes from `first` on. Spare lanes repeat the last."""
    rows, n, lanes = vol.shape
    mass, count = stencil.mass, min(WIDTH, lanes - first)
    u, w, swept = lane_zeros(n, WIDTH), lane_zeros(n, WIDTH), lane_zeros(n, WIDTH)
    inverse, lower, upper = lane_zeros(n, WIDTH), lane_zeros(n, WIDTH), lane_zeros(n, WIDTH)
    for j in range(n):
        store(u, j, 0, broadcast(stencil.start[j]))
    for row in range(rows):
        for j in range(n):
            for k in range(WIDTH):
                w[j, k] = vol[row, j, first + min(k, count - 1)]
            store(w, j, 0, 2.0 / (load(w, j, 0) * load(w, j, 0)))
        for run in range(schedule.first_run[row], schedule.first_run[row + 1]):
            length, back = implicit_length(schedule, run), 0.0 if schedule.damped[run] else 1.0
            _factorise(stencil, w, length, inverse, lower, upper)
            for _ in range(schedule.first_step[run], schedule.first_step[run + 1]):
                carry = load(u, 0, 0)
                before, here = load(w, 0, 0) * carry, load(w, 1, 0) * load(u, 1, 0)
                for j in range(1, n - 1):
                    after = load(w, j + 1, 0) * load(u, j + 1, 0)
                    given = mass[BELOW, j] * before + mass[CENTRE, j] * here + mass[ABOVE, j] * after
                    given = (given + length * stencil.source[j]) * load(inverse, j, 0) + TAIL_FLOOR
                    carry = given - load(lower, j, 0) * carry
                    store(swept, j, 0, carry)
                    before, here = here, after
                carry = load(u, n - 1, 0)
                for j in range(n - 2, 0, -1):
                    carry = load(swept, j, 0) - load(upper, j, 0) * carry
                    store(u, j, 0, carry + back * (carry - load(u, j, 0)))
        for j in range(n):
            for k in range(count):
                values[row, j, first + k] = u[j, k]


def solve_many(stencil: Stencil, schedule: Schedule, vol: Floats) -> Floats:
    """(row, node, lane): u at the end of each row, under `vol` of the same shape."""
    vol, values = np.ascontiguousarray(vol), np.empty(vol.shape)
    for first in range(0, vol.shape[2], WIDTH):
        _march(stencil, schedule, vol, first, values)
    return values
