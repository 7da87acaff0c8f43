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
    """With d = coefficients − prior, the sum over rows of ½ dᵀ own d and ½ (d − d before)ᵀ tie (d − d before)."""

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
    size = len(matrix)
    least = np.empty(size)
    for i in range(size):
        least[i] = 1e-13 * abs(matrix[i, i]) + 1e-12  # rounding must not make a pivot negative
        for k in range(size):
            inverse[i, k] = 1.0 if i == k else 0.0
    row, inverse_row = np.empty(size), np.empty(size)
    for i in range(size):
        scale = 1 / math.sqrt(max(matrix[i, i], least[i]))
        for k in range(size):
            row[k] = matrix[i, k] * scale
            inverse_row[k] = inverse[i, k] = inverse[i, k] * scale
        for below in range(i + 1, size):
            share = row[below]
            for k in range(size):
                matrix[below, k] -= share * row[k]
                inverse[below, k] -= share * inverse_row[k]


@kernel
def row_jacobian(model: Model, at: Trajectory, row: int) -> Floats:
    """(node, coefficient): how u at the end of a row answers to that row's own coefficients."""
    shape = (len(model.stencil.y), at.coefficients.shape[1])
    bumps, change = np.zeros(shape), np.zeros(shape)
    for j in range(shape[0]):
        for a in range(4):
            bumps[j, model.basis.first[row, j] + a] = at.response[row, j] * model.basis.weights[row, j, a]
    tangent_row(model.schedule, at.solution, row, bumps, change)
    return change


@kernel
def _add_quotes(
    model: Model, row: int, slope: Floats, curvature: Floats, uu: Floats, u_slope: Floats
) -> None:
    weights = model.readout.weights
    for i in range(model.first_quote[row], model.first_quote[row + 1]):
        node = np.uint64(model.readout.node[i])
        for a in range(np.uint64(4)):
            u_slope[node + a] += slope[i] * weights[i, a]
            scaled = curvature[i] * weights[i, a]
            for b in range(np.uint64(4)):
                uu[node + a, node + b] += scaled * weights[i, b]


@kernel
def backward_sweep(
    model: Model, penalty: Penalty, at: Trajectory, slope: Floats, curvature: Floats, damping: float
) -> Policy:
    """`slope` and `curvature` are those of each quote's cost in its value."""
    rows, size = at.coefficients.shape
    n = len(model.stencil.y)
    policy = Policy(
        np.empty((rows, size, size)),
        np.empty((rows, size)),
        np.zeros((rows, size, n)),
        np.empty((rows, size, size)),
    )
    # The cost of all that follows a row, as a quadratic in its u and its coefficients c.
    uu, cu, cc = np.zeros((n, n)), np.zeros((size, n)), np.zeros((size, size))
    u_slope, c_slope = np.zeros(n), np.zeros(size)
    offset = at.coefficients - penalty.prior
    stacked, transposed = np.zeros((n, -(-(n + size + 1) // 8) * 8)), np.zeros((n, -(-n // 8) * 8))
    carried = np.empty((size, n))
    for row in range(rows - 1, -1, -1):
        _add_quotes(model, row, slope, curvature, uu, u_slope)
        jacobian, tie = row_jacobian(model, at, row), penalty.tie[row]
        coupling = jacobian.T @ uu
        coupling += cu
        hessian, cross = coupling @ jacobian, cu @ jacobian
        for a in range(size):
            for b in range(size):
                hessian[a, b] += cross[b, a] + cc[a, b] + penalty.own[row, a, b] + tie[a, b]
            hessian[a, a] += damping
        tie_slope = tie @ (offset[row] - offset[max(row - 1, 0)])
        root, free, on_before = policy.root[row], policy.free[row], policy.on_before[row]
        inverse_cholesky(hessian, root)
        np.dot(root, u_slope @ jacobian + c_slope + penalty.own[row] @ offset[row] + tie_slope, free)
        np.dot(root, tie, on_before)
        if row == 0:
            break
        # Eliminate this row's coefficients, then carry what is left back to the row's start.
        whitened = root @ coupling
        explained = whitened.T @ whitened
        u_slope -= free @ whitened
        for j in range(1, n - 1):
            for k in range(n):
                stacked[j, k] = uu[j, k] - explained[j, k]
            for a in range(size):
                stacked[j, n + a] = whitened[a, j]
            stacked[j, n + size] = u_slope[j]
        adjoint_row(model.schedule, at.solution, row, stacked)
        for j in range(1, n - 1):
            for k in range(n):
                transposed[j, k] = stacked[k, j]
        adjoint_row(model.schedule, at.solution, row, transposed)
        for j in range(n):
            for k in range(n):
                uu[j, k] = transposed[j, k]
            for a in range(size):
                policy.on_values[row, a, j] = carried[a, j] = stacked[j, n + a]
            u_slope[j] = stacked[j, n + size]
        cu = on_before.T @ carried
        cc = tie - on_before.T @ on_before
        c_slope = free @ on_before - tie_slope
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
