"""One standard deviation of the gridded local vol, from an ensemble or from the Gauss–Newton posterior.

Either gives `deviations` (row, coefficient, draw), whose outer products sum to the coefficients' covariance.
With H_q and H_p the Gauss–Newton Hessians of the misfit and the penalties, H their sum, and s_q and s_p the
`error_scales`, that is H⁻¹ (s_q² H_q + s_p² H_p) H⁻¹: the posterior's H⁻¹ when both scales are 1.
"""

import math

import numpy as np

from lvdist.compiled import Floats
from lvdist.dupire.derivatives import adjoint_row, tangent_row
from lvdist.dupire.grid import TAU_GRID, time_shares
from lvdist.inverse.error_bars import unresolved
from lvdist.inverse.functional.linearised import dense_rows, error_scales, matrix_roots, weigh
from lvdist.inverse.functional.model import Model, Trajectory, row_jacobian
from lvdist.inverse.functional.one_thread import one_blas_thread
from lvdist.inverse.functional.problem import Problem
from lvdist.inverse.tikhonov.riccati import Policy, backward_sweep

_DRAWS = 128  # of each kind of error; whole vectors of lanes


def gauss_newton_response(
    model: Model, at: Trajectory, policy: Policy, on_prices: Floats, on_coefficients: Floats
) -> Floats:
    """H⁻¹ g for many g at once, where `policy` factorises H: the two sweeps of `riccati`, for slopes alone.

    g is the gradient of `on_prices` (row, node, draw) · u + `on_coefficients` (row, coefficient, draw) · c.
    """
    rows, size = at.coefficients.shape
    on_values = policy.on_values[..., : len(model.stencil.y)]
    jacobians = [row_jacobian(model, at, row)[:, :size] for row in range(rows)]
    free = np.empty_like(on_coefficients)
    u_slope, c_slope = np.zeros_like(on_prices[0]), np.zeros_like(free[0])
    for row in range(rows - 1, -1, -1):
        u_slope += on_prices[row]
        free[row] = policy.root[row] @ (jacobians[row].T @ u_slope + c_slope + on_coefficients[row])
        adjoint_row(model.schedule, at.solution, row, u_slope)
        u_slope -= on_values[row].T @ free[row]
        c_slope = policy.on_before[row].T @ free[row]
    steps, step = np.empty_like(free), np.zeros_like(free[0])
    change, no_bumps = np.zeros_like(u_slope), np.zeros_like(u_slope)
    for row in range(rows):
        whitened = free[row] + policy.on_before[row] @ step - on_values[row] @ change
        step = steps[row] = policy.root[row].T @ whitened
        tangent_row(model.schedule, at.solution, row, no_bumps, change)
        change += jacobians[row] @ step
    return steps


def _perturbations(problem: Problem, weight: Floats) -> tuple[Floats, Floats]:
    """Gradients made by errors of unit size: in the quotes for half the draws, then in the penalties."""
    model, penalty, random = problem.model, problem.penalty, np.random.default_rng(0)
    (rows, size), nodes = penalty.prior.shape, len(model.stencil.y)

    def signs(*shape: int) -> Floats:
        return (random.integers(0, 2, (*shape, _DRAWS), np.int8) - 0.5) * (2 / math.sqrt(_DRAWS))

    on_prices, on_coefficients = np.zeros((rows, nodes, 2 * _DRAWS)), np.zeros((rows, size, 2 * _DRAWS))
    for row in range(rows):
        here = slice(model.first_quote[row], model.first_quote[row + 1])
        readout = dense_rows(
            model.readout.node[here], weight[here, None] * model.readout.weights[here], nodes
        )
        on_prices[row, :, :_DRAWS] = readout.T @ signs(len(readout))
    own, tie = (matrix_roots(part).swapaxes(1, 2) @ signs(rows, size) for part in (penalty.own, penalty.tie))
    on_coefficients[:, :, _DRAWS:] = own + tie
    on_coefficients[:-1, :, _DRAWS:] -= tie[1:]
    return on_prices, on_coefficients


def posterior_deviations(problem: Problem, at: Trajectory) -> Floats:
    """How the minimum answers to errors in the quotes and the penalties, of the sizes that the fit found."""
    quotes = weigh(problem, at.values, problem.correction(at.coefficients, at.values))
    policy = backward_sweep(
        problem.model, problem.penalty, at, np.zeros_like(at.values), quotes.weight**2, 0.0
    )
    deviations = gauss_newton_response(problem.model, at, policy, *_perturbations(problem, quotes.weight))
    return deviations * np.repeat(error_scales(problem, at.coefficients, quotes, deviations), _DRAWS)


@one_blas_thread()
def posterior_sd(problem: Problem, minimum: Trajectory) -> Floats:
    """(TAU_GRID, Y_GRID): error bars for the Tikhonov surface."""
    return gridded_sd(problem, minimum.coefficients, posterior_deviations(problem, minimum))


@one_blas_thread()
def gridded_sd(problem: Problem, coefficients: Floats, deviations: Floats) -> Floats:
    """(TAU_GRID, Y_GRID): the standard deviation of the root mean square of σ over each cell."""
    tau, knot_vol, basis = problem.observations.tau, problem.knot_vol(coefficients), problem.grid_basis
    spread = problem.spread
    shares = time_shares(spread.knot_tau, TAU_GRID) * spread.scale**2 @ np.eye(len(tau))[spread.row]
    vol = np.sqrt(shares @ knot_vol**2)
    splines = dense_rows(basis.first, basis.weights, coefficients.shape[1])
    variance = np.empty_like(vol)
    for cell, share in enumerate(shares):
        rows = np.flatnonzero(share)
        pull = share[rows, None] * (knot_vol[rows] / vol[cell]) ** 2
        response = np.hstack(list(pull[..., None] * splines[rows]))
        moved = np.vstack(list(deviations[rows]))
        variance[cell] = np.einsum("ij,ij->i", response @ (moved @ moved.T), response)
    variance += unresolved.in_tau(tau, knot_vol / np.sqrt(spread.pace)[:, None]) + unresolved.in_y(
        problem.observations, knot_vol
    )
    return vol * np.sqrt(variance)
