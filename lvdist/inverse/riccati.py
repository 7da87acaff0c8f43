"""The exact Gauss–Newton step for all expiries at once, at a cost linear in their number.

An expiry's coefficients reach later quotes only through the prices u at its end, and later coefficients only
through the roughness in tau. So the step is a linear-quadratic control problem. A backward sweep folds all
later costs into a quadratic in (u, coefficients); a forward sweep then marches the true equation,
correcting each expiry's step for where the earlier ones really led.
"""

import math
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats, Ints, kernel
from lvdist.dupire.derivatives import adjoint_row, tangent_row
from lvdist.dupire.lanes import WIDTH, add_product, lane_zeros, load, padded, store
from lvdist.dupire.march import Solution, empty_solution, march_row
from lvdist.dupire.mesh import Schedule, Stencil
from lvdist.dupire.readout import Readout
from lvdist.inverse.basis import Basis, row_vol


class Model(NamedTuple):
    """From coefficients (row, coefficient) to each quote's value. Row i ends at expiry i."""

    stencil: Stencil
    schedule: Schedule
    basis: Basis
    readout: Readout
    first_quote: Ints  # (row + 1,)


class Penalty(NamedTuple):
    """Each row costs ½ dᵀ own d + ½ jᵀ tie j, for d = coefficients − prior and j = d − the d before."""

    prior: Floats  # (row, coefficient)
    own: Floats  # (row, coefficient, coefficient)
    tie: Floats  # (row, coefficient, coefficient); zero for the first row


class Trajectory(NamedTuple):
    coefficients: Floats  # (row, coefficient)
    solution: Solution
    response: Floats  # (row, node): of log σ to the spline
    values: Floats  # (quote,)


class Policy(NamedTuple):
    """A row's step is −rootᵀ (free + on_values · change in u − on_before · the step of the row before).

    rootᵀ root is also the covariance of that row's coefficients, given the rows before, in the posterior.
    """

    root: Floats  # (row, coefficient, coefficient)
    free: Floats  # (row, coefficient)
    on_values: Floats  # (row, coefficient, node)
    on_before: Floats  # (row, coefficient, coefficient)


@kernel
def inverse_cholesky(matrix: Floats, inverse: Floats) -> None:
    """L⁻¹, where L Lᵀ = `matrix`, which is overwritten. LAPACK's overhead would dominate at this size."""
    size, lanes = matrix.shape
    least = np.empty(size)
    inverse[:] = 0.0
    for i in range(size):
        least[i] = 1e-13 * abs(matrix[i, i]) + 1e-12  # rounding must not make a pivot negative
        inverse[i, i] = 1.0
    for i in range(size):
        scale, middle = 1 / math.sqrt(max(matrix[i, i], least[i])), i - i % WIDTH
        for k in range(0, middle + 1, WIDTH):
            row = scale * load(inverse, i, k)
            store(inverse, i, k, row)
            for below in range(i + 1, size):
                store(inverse, below, k, load(inverse, below, k) - matrix[i, below] * scale * row)
        for k in range(middle, lanes, WIDTH):
            row = scale * load(matrix, i, k)
            for below in range(i + 1, size):
                store(matrix, below, k, load(matrix, below, k) - matrix[i, below] * scale * row)


@kernel
def row_jacobian(model: Model, at: Trajectory, row: int) -> Floats:
    """(node, lane): how u at the end of a row answers to that row's own coefficients, one to a lane."""
    n, size, basis = len(model.stencil.y), at.coefficients.shape[1], model.basis
    bumps, change = lane_zeros(n, size), lane_zeros(n, size)
    for j in range(n):
        for a in range(4):
            bumps[j, basis.first[row, j] + a] = at.response[row, j] * basis.weights[row, j, a]
    tangent_row(model.schedule, at.solution, row, bumps, change)
    return change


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
def _transpose(source: Floats, rows: int, columns: int, target: Floats) -> None:
    for i in range(rows):
        for k in range(columns):
            target[k, i] = source[i, k]


@kernel
def _apply(matrix: Floats, vector: Floats, sign: float, total: Floats) -> None:
    """total += sign × matrix @ vector, ignoring any padding of `matrix`."""
    for i in range(len(total)):
        product = 0.0
        for k in range(len(vector)):
            product += matrix[i, k] * vector[k]
        total[i] += sign * product


@kernel
def _apply_transposed(matrix: Floats, vector: Floats, sign: float, total: Floats) -> None:
    for i in range(len(vector)):
        scaled = sign * vector[i]
        for k in range(len(total)):
            total[k] += scaled * matrix[i, k]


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
        np.zeros((rows, size, n)),
        np.empty((rows, size, size)),
    )
    # The cost of all that follows a row, as a quadratic in its u and its coefficients c.
    uu, cu, cc = lane_zeros(padded(n), n), lane_zeros(size, n), lane_zeros(size, size)
    u_slope, c_slope = np.zeros(n), np.zeros(size)
    flipped, coupling, whitened = lane_zeros(padded(n), n), lane_zeros(size, n), lane_zeros(size, n)
    hessian, root = lane_zeros(size, size), lane_zeros(size, size)
    tie, on_before = lane_zeros(size, size), lane_zeros(size, size)
    carried, jump, offset = lane_zeros(n, size + 1), np.empty(size), np.empty(size)
    for row in range(rows - 1, -1, -1):
        _add_quotes(model, row, slope, curvature, uu, u_slope)
        jacobian, free, before = row_jacobian(model, at, row), policy.free[row], max(row - 1, 0)
        add_product(cu, 1.0, jacobian.T, uu[:n], coupling)
        hessian[:] = 0.0
        add_product(hessian, 1.0, coupling, jacobian, hessian)
        add_product(cc, 1.0, cu, jacobian, cc)
        for a in range(size):
            offset[a] = at.coefficients[row, a] - penalty.prior[row, a]
            jump[a] = offset[a] - at.coefficients[before, a] + penalty.prior[before, a]
            for b in range(size):
                tie[a, b] = penalty.tie[row, a, b]
                hessian[a, b] += cc[b, a] + penalty.own[row, a, b] + tie[a, b]
            hessian[a, a] += damping
        inverse_cholesky(hessian, root)
        _apply_transposed(jacobian, u_slope, 1.0, c_slope)
        _apply(penalty.own[row], offset, 1.0, c_slope)
        _apply(tie, jump, 1.0, c_slope)
        _apply(root, c_slope, 1.0, free)
        on_before[:] = 0.0
        add_product(on_before, 1.0, root, tie, on_before)
        for a in range(size):
            for b in range(size):
                policy.root[row, a, b], policy.on_before[row, a, b] = root[a, b], on_before[a, b]
        if row == 0:
            break
        # Eliminate this row's coefficients...
        whitened[:] = 0.0
        add_product(whitened, 1.0, root, coupling, whitened)
        add_product(uu, -1.0, whitened.T, whitened, uu)
        _apply_transposed(whitened, free, -1.0, u_slope)
        add_product(tie, -1.0, on_before.T, on_before, cc)
        c_slope[:] = 0.0
        _apply_transposed(on_before, free, 1.0, c_slope)
        _apply(tie, jump, -1.0, c_slope)
        # ...then carry what is left back to the row's start.
        adjoint_row(model.schedule, at.solution, row, uu)
        _transpose(uu, n, n, flipped)
        uu, flipped = flipped, uu
        adjoint_row(model.schedule, at.solution, row, uu)
        _transpose(whitened, size, n, carried)
        for j in range(n):
            carried[j, size] = u_slope[j]
        adjoint_row(model.schedule, at.solution, row, carried)
        for j in range(n):
            u_slope[j] = carried[j, size]
        _transpose(carried, n, size, whitened)
        _transpose(carried, n, size, policy.on_values[row])
        cu[:] = 0.0
        add_product(cu, 1.0, on_before.T, whitened, cu)
    return policy


@kernel
def _march_quotes(model: Model, row: int, into: Trajectory) -> None:
    vol = np.empty(len(model.stencil.y))
    row_vol(model.basis, row, into.coefficients[row], vol, into.response[row])
    march_row(model.stencil, model.schedule, row, vol, into.solution)
    u, readout = into.solution.values[row + 1], model.readout
    for i in range(model.first_quote[row], model.first_quote[row + 1]):
        value = readout.offset[i]
        for a in range(4):
            value += readout.weights[i, a] * u[readout.node[i] + a]
        into.values[i] = value


@kernel
def _unmarched(model: Model, coefficients: Floats) -> Trajectory:
    solution = empty_solution(model.stencil, model.schedule)
    return Trajectory(
        coefficients.copy(), solution, np.empty(model.basis.first.shape), np.empty(model.first_quote[-1])
    )


@kernel
def trajectory(model: Model, coefficients: Floats) -> Trajectory:
    result = _unmarched(model, coefficients)
    for row in range(len(coefficients)):
        _march_quotes(model, row, result)
    return result


@kernel
def forward_sweep(model: Model, policy: Policy, at: Trajectory, share: float, longest: float) -> Trajectory:
    """Take a `share` of the step, moving no coefficient by more than `longest`."""
    result = _unmarched(model, at.coefficients)
    step = np.zeros(at.coefficients.shape[1])
    for row in range(len(at.coefficients)):
        change = result.solution.values[row] - at.solution.values[row]
        whitened = policy.on_before[row] @ step - policy.on_values[row] @ change - share * policy.free[row]
        step = whitened @ policy.root[row]
        for a in range(len(step)):
            step[a] = min(max(step[a], -longest), longest)
            result.coefficients[row, a] += step[a]
        _march_quotes(model, row, result)
    return result


@kernel
def penalty_cost(penalty: Penalty, coefficients: Floats) -> float:
    offset, total = coefficients - penalty.prior, 0.0
    for row in range(len(offset)):
        jump = offset[row] - offset[max(row - 1, 0)]
        total += offset[row] @ (penalty.own[row] @ offset[row]) + jump @ (penalty.tie[row] @ jump)
    return total / 2
