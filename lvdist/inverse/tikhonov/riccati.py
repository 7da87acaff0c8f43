"""The exact Gauss–Newton step for all expiries at once, at a cost linear in their number.

An expiry's coefficients reach later quotes only through the prices u at its end, and later coefficients only
through the roughness in tau. So the step is a linear-quadratic control problem. A backward sweep folds all
later costs into a quadratic in (u, coefficients); a forward sweep then marches the true equation,
correcting each expiry's step for where the earlier ones really led.
"""

from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.derivatives import adjoint_row
from lvdist.dupire.lanes import add_product, lane_zeros, padded
from lvdist.inverse.functional.model import Model, Trajectory, march_quotes, row_jacobian, unmarched
from lvdist.inverse.functional.penalty import BANDS, Penalty
from lvdist.inverse.tikhonov.small_matrices import apply, apply_transposed, inverse_cholesky, transpose

# The bands of a matrix below and above its diagonal: any; a root's; and those of (root @ tie) transposed.
_ALL = 2**30
_FULL, _LOWER, _NEARLY_UPPER = (_ALL, _ALL), (_ALL, 0), (BANDS, _ALL)


class Policy(NamedTuple):
    """A row's step is −rootᵀ (free + on_values · change in u − on_before · the step of the row before).

    rootᵀ root is also the covariance of that row's coefficients, given the rows before, in the posterior.
    """

    root: Floats  # (row, coefficient, coefficient)
    free: Floats  # (row, coefficient)
    on_values: Floats  # (row, coefficient, node), padded to whole vectors
    on_before: Floats  # (row, coefficient, coefficient)


@kernel
def _add_quotes(
    model: Model, row: int, slope: Floats, curvature: Floats, uu: Floats, u_slope: Floats
) -> None:
    weights = model.readout.weights
    for i in range(model.first_quote[row], model.first_quote[row + 1]):
        node = np.uint64(model.readout.node[i])
        around = weights[i, 0], weights[i, 1], weights[i, 2], weights[i, 3]
        for a in range(np.uint64(4)):
            u_slope[node + a] += slope[i] * around[a]
            scaled = curvature[i] * around[a]
            for b in range(np.uint64(4)):
                uu[node + a, node + b] += scaled * around[b]


@kernel
def backward_sweep(
    model: Model, penalty: Penalty, at: Trajectory, slope: Floats, curvature: Floats, damping: float
) -> Policy:
    """`slope` and `curvature` are those of each quote's cost in its value. Coefficients come in fours."""
    rows, size = at.coefficients.shape
    n = len(model.stencil.y)
    policy = Policy(
        np.empty((rows, size, size)),
        np.zeros((rows, size)),
        np.zeros((rows, size, padded(n))),
        np.empty((rows, size, size)),
    )
    # The cost of all that follows a row, as a quadratic in its u and its coefficients c.
    uu, cu, cc = lane_zeros(padded(n), n), lane_zeros(size, n), lane_zeros(size, size)
    u_slope, c_slope = np.zeros(n), np.zeros(size)
    flipped, coupling, whitened = lane_zeros(padded(n), n), lane_zeros(size, n), lane_zeros(size, n)
    hessian, root, zero = lane_zeros(size, size), lane_zeros(size, size), lane_zeros(size, max(n, size))
    tie, on_before = lane_zeros(size, size), lane_zeros(size, size)
    carried, jump, offset = lane_zeros(padded(n), size + 1), np.empty(size), np.empty(size)
    for row in range(rows - 1, -1, -1):
        _add_quotes(model, row, slope, curvature, uu, u_slope)
        jacobian, free, before = row_jacobian(model, at, row), policy.free[row], max(row - 1, 0)
        add_product(cu, 1.0, jacobian.T, uu[:n], coupling, _FULL)
        for a in range(size):
            for j in range(cu.shape[1]):
                cu[a, j] += coupling[a, j]
        add_product(cc, 1.0, cu, jacobian, cc, _FULL)  # whose symmetric part is the curvature in c
        for a in range(size):
            offset[a] = at.coefficients[row, a] - penalty.prior[row, a]
            jump[a] = offset[a] - at.coefficients[before, a] + penalty.prior[before, a]
            for b in range(size):
                tie[a, b] = penalty.tie[row, a, b]
                hessian[a, b] = (cc[a, b] + cc[b, a]) / 2 + penalty.own[row, a, b] + tie[a, b]
            hessian[a, a] += damping
        inverse_cholesky(hessian, root)
        apply_transposed(jacobian, u_slope, 1.0, c_slope)
        apply(penalty.own[row], offset, 1.0, c_slope)
        apply(tie, jump, 1.0, c_slope)
        apply(root, c_slope, 1.0, free)
        add_product(zero, 1.0, root, tie, on_before, _LOWER)
        for a in range(size):
            for b in range(size):
                policy.root[row, a, b], policy.on_before[row, a, b] = root[a, b], on_before[a, b]
        if row == 0:
            break
        # Eliminate this row's coefficients...
        add_product(zero, 1.0, root, coupling, whitened, _LOWER)
        add_product(uu, -1.0, whitened.T, whitened, uu, _FULL)
        apply_transposed(whitened, free, -1.0, u_slope)
        add_product(tie, -1.0, on_before.T, on_before, cc, _NEARLY_UPPER)
        c_slope = np.zeros(size)
        apply_transposed(on_before, free, 1.0, c_slope)
        apply(tie, jump, -1.0, c_slope)
        # ...then carry what is left back to the row's start.
        adjoint_row(model.schedule, at.solution, row, uu)
        transpose(uu, n, n, flipped)
        uu, flipped = flipped, uu
        adjoint_row(model.schedule, at.solution, row, uu)
        transpose(whitened, size, n, carried)
        for j in range(n):
            carried[j, size] = u_slope[j]
        adjoint_row(model.schedule, at.solution, row, carried)
        for j in range(n):
            u_slope[j] = carried[j, size]
        transpose(carried, n, size, policy.on_values[row])
        add_product(zero, 1.0, on_before.T, policy.on_values[row], cu, _NEARLY_UPPER)
    return policy


@kernel
def forward_sweep(model: Model, policy: Policy, at: Trajectory, share: float, longest: float) -> Trajectory:
    """Take a `share` of the step, moving no coefficient by more than `longest`."""
    result = unmarched(model, at.coefficients)
    (rows, size), n = at.coefficients.shape, len(model.stencil.y)
    step, whitened, change = np.zeros(size), np.empty(size), np.empty(n)
    for row in range(rows):
        for j in range(n):
            change[j] = result.solution.values[row, j] - at.solution.values[row, j]
        for a in range(size):
            whitened[a] = -share * policy.free[row, a]
        apply(policy.on_before[row], step, 1.0, whitened)
        apply(policy.on_values[row], change, -1.0, whitened)
        step = np.zeros(size)
        apply_transposed(policy.root[row], whitened, 1.0, step)
        for a in range(size):
            step[a] = min(max(step[a], -longest), longest)
            result.coefficients[row, a] += step[a]
        march_quotes(model, row, result)
    return result
