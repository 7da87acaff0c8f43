"""The scheme written as the paper does, L(a) u = q with data P u: the readable reference for the kernels.

u stacks the values at every node after every step, and a = σ² / 2.
"""

import numpy as np
from scipy import sparse

from lvdist.compiled import Floats, Ints
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule, Stencil
from lvdist.dupire.readout import Readout


def _tridiagonal(bands: Floats) -> sparse.csr_array:
    return sparse.diags_array(
        [bands[BELOW, 1:], bands[CENTRE], bands[ABOVE, :-1]], offsets=[-1, 0, 1]
    ).tocsr()


def dupire_system(stencil: Stencil, schedule: Schedule, a: Floats) -> tuple[sparse.csc_array, Floats]:
    """L(a) and q, for `a` of shape (row, node)."""
    mass, diffusion, drift = (
        _tridiagonal(bands) for bands in (stencil.mass, stencil.diffusion, stencil.drift)
    )
    row_of_run = np.repeat(np.arange(len(a)), np.diff(schedule.first_run))
    run_of_step = np.repeat(np.arange(len(schedule.dt)), np.diff(schedule.first_step))
    new_sides, old_sides = [], []
    for run in run_of_step:
        w = sparse.diags_array(1 / a[row_of_run[run]])
        inertia, motion = mass @ w / schedule.dt[run], diffusion - w @ drift
        implicitness = 1.0 if schedule.damped[run] else 0.5
        new_sides.append(inertia - implicitness * motion)
        old_sides.append(inertia + (1 - implicitness) * motion)
    n, steps = len(stencil.y), len(run_of_step)
    one_step_back = sparse.eye_array(n * steps, k=-n)
    system = sparse.block_diag(new_sides) - sparse.block_diag(old_sides) @ one_step_back
    q = np.tile(stencil.source, steps)
    q[:n] += old_sides[0] @ stencil.start
    return sparse.csc_array(system), q


def observation_matrix(stencil: Stencil, schedule: Schedule, readout: Readout, row: Ints) -> sparse.csr_array:
    """P: the points of `readout`, each at the end of its `row`, are P u + `readout.offset`."""
    n = len(stencil.y)
    last_step = schedule.first_step[schedule.first_run[row + 1]] - 1
    columns = (last_step * n + readout.node)[:, None] + np.arange(4)
    points = np.repeat(np.arange(len(row)), 4)
    shape = (len(row), n * schedule.first_step[-1])
    return sparse.csr_array((readout.weights.ravel(), (points, columns.ravel())), shape=shape)
