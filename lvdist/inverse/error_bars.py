"""One standard deviation of the gridded local vol, from an ensemble or from the Gauss–Newton posterior.

Either gives `deviations` (row, coefficient, draw), whose outer products sum to the coefficients' covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats, Ints
from lvdist.dupire.derivatives import adjoint_row, tangent_row
from lvdist.dupire.grid import TAU_GRID, Y_GRID, gridded_vol, time_shares
from lvdist.inverse.misfit import Loss, misfit, residuals
from lvdist.inverse.problem import Problem
from lvdist.inverse.riccati import Model, Policy, Trajectory, backward_sweep, penalty_cost, row_jacobian
from lvdist.inverse.tikhonov import Minimum

FINAL_LOSS = Loss(0.7, 10.0, 1.5)
_DRAWS = 128
# Until a chain shows otherwise, a mid is anywhere within its spread. That belief counts as this many quotes.
_BELIEF = 4.0


class WeighedQuotes(NamedTuple):
    """The misfit near a surface, as ½ (weight × change in value − shortfall)² for each quote."""

    weight: Floats
    shortfall: Floats


class ErrorScales(NamedTuple):
    """The errors that a fit found, as multiples of those that its weights stand for."""

    quotes: float = 1.0
    roughness: float = 1.0


def weigh(problem: Problem, values: Floats, correction: Floats, loss: Loss, blur: float) -> WeighedQuotes:
    """`values` are those of the problem's mesh, and `correction` turns them into the stored surface's."""
    _, slope, curvature = misfit(problem.targets, residuals(problem.targets, values * correction), loss, blur)
    weight = np.sqrt(curvature)
    shortfall = np.divide(-slope, weight, out=np.zeros_like(slope), where=weight > 0)
    return WeighedQuotes(weight * correction, shortfall)


def matrix_roots(matrices: Floats) -> Floats:
    """R with Rᵀ R = each of `matrices`, which may be singular."""
    sizes, directions = np.linalg.eigh(matrices)
    return np.sqrt(np.maximum(sizes, 0))[..., None] * directions.swapaxes(-1, -2)


def error_scales(
    problem: Problem, coefficients: Floats, quotes: WeighedQuotes, deviations: Floats
) -> ErrorScales:
    """MacKay's estimates: each sum of squares over its degrees of freedom. `deviations` are at scales of 1."""
    penalty, seen = problem.penalty, problem.observations
    jumps = np.diff(deviations, axis=0)
    left_to_prior = np.vdot(deviations, penalty.own @ deviations) + np.vdot(jumps, penalty.tie[1:] @ jumps)
    fitted = min(max(coefficients.size - float(left_to_prior), 0.0), len(seen))
    believed = np.where(seen.has_spread, 1 / 3, 1.0).mean()
    return ErrorScales(
        math.sqrt(
            (quotes.shortfall @ quotes.shortfall + _BELIEF * believed) / (len(seen) - fitted + _BELIEF)
        ),
        math.sqrt((2 * penalty_cost(penalty, coefficients) + _BELIEF) / (fitted + _BELIEF)),
    )


def gauss_newton_response(
    model: Model, at: Trajectory, policy: Policy, on_prices: Floats, on_coefficients: Floats
) -> Floats:
    """H⁻¹ g for many g at once, where `policy` factorises H: the two sweeps of `riccati`, for slopes alone.

    g is the gradient of `on_prices` (row, node, draw) · u + `on_coefficients` (row, coefficient, draw) · c.
    """
    rows, size = at.coefficients.shape
    jacobians = [row_jacobian(model, at, row)[:, :size] for row in range(rows)]
    free = np.empty_like(on_coefficients)
    u_slope, c_slope = np.zeros_like(on_prices[0]), np.zeros_like(free[0])
    for row in range(rows - 1, -1, -1):
        u_slope += on_prices[row]
        free[row] = policy.root[row] @ (jacobians[row].T @ u_slope + c_slope + on_coefficients[row])
        adjoint_row(model.schedule, at.solution, row, u_slope)
        u_slope -= policy.on_values[row].T @ free[row]
        c_slope = policy.on_before[row].T @ free[row]
    steps, step = np.empty_like(free), np.zeros_like(free[0])
    change, no_bumps = np.zeros_like(u_slope), np.zeros_like(u_slope)
    for row in range(rows):
        whitened = free[row] + policy.on_before[row] @ step - policy.on_values[row] @ change
        step = steps[row] = policy.root[row].T @ whitened
        tangent_row(model.schedule, at.solution, row, no_bumps, change)
        change += jacobians[row] @ step
    return steps


def _perturbations(problem: Problem, weight: Floats) -> tuple[Floats, Floats]:
    """Gradients made by errors of unit size: the first half of the draws in the quotes, the rest in the prior."""
    model, penalty, random = problem.model, problem.penalty, np.random.default_rng(0)
    (rows, size), nodes = penalty.prior.shape, len(model.stencil.y)

    def signs(*shape: int) -> Floats:
        return (random.integers(0, 2, (*shape, _DRAWS), np.int8) - 0.5) * (2 / math.sqrt(_DRAWS))

    on_prices, on_coefficients = np.zeros((rows, nodes, 2 * _DRAWS)), np.zeros((rows, size, 2 * _DRAWS))
    for row in range(rows):
        here = slice(model.first_quote[row], model.first_quote[row + 1])
        readout = _dense(model.readout.node[here], weight[here, None] * model.readout.weights[here], nodes)
        on_prices[row, :, :_DRAWS] = readout.T @ signs(len(readout))
    own, tie = (matrix_roots(part).swapaxes(1, 2) @ signs(rows, size) for part in (penalty.own, penalty.tie))
    on_coefficients[:, :, _DRAWS:] = own + tie
    on_coefficients[:-1, :, _DRAWS:] -= tie[1:]
    return on_prices, on_coefficients


def _dense(first: Ints, weights: Floats, columns: int) -> Floats:
    matrix = np.zeros((*first.shape, columns))
    np.put_along_axis(matrix, first[..., None] + np.arange(4), weights, axis=-1)
    return matrix


def posterior_deviations(problem: Problem, minimum: Minimum) -> Floats:
    at = minimum.at
    exact = problem.exact_values(at.coefficients)
    correction = np.clip(np.divide(exact, at.values, out=np.ones_like(exact), where=at.values > 0), 0.5, 2)
    quotes = weigh(problem, at.values, correction, FINAL_LOSS, 0.0)
    policy = backward_sweep(problem.model, problem.penalty, at, np.zeros(len(exact)), quotes.weight**2, 0.0)
    deviations = gauss_newton_response(problem.model, at, policy, *_perturbations(problem, quotes.weight))
    return deviations * np.repeat(error_scales(problem, at.coefficients, quotes, deviations), _DRAWS)


def posterior_sd(problem: Problem, minimum: Minimum) -> Floats:
    """(TAU_GRID, Y_GRID): error bars for the Tikhonov surface."""
    return gridded_sd(problem, minimum.coefficients, posterior_deviations(problem, minimum))


def gridded_sd(problem: Problem, coefficients: Floats, deviations: Floats) -> Floats:
    """(TAU_GRID, Y_GRID): the standard deviation of the root mean square of σ over each cell."""
    tau, knot_vol, basis = problem.observations.tau, problem.knot_vol(coefficients), problem.grid_basis
    shares, vol = time_shares(tau, TAU_GRID), gridded_vol(tau, knot_vol)
    splines = _dense(basis.first, basis.weights, coefficients.shape[1])
    variance = np.empty_like(vol)
    for cell, share in enumerate(shares):
        rows = np.flatnonzero(share)
        pull = share[rows, None] * (knot_vol[rows] / vol[cell]) ** 2
        response = np.hstack(list(pull[..., None] * splines[rows]))
        moved = np.vstack(list(deviations[rows]))
        variance[cell] = np.einsum("ij,ij->i", response @ (moved @ moved.T), response)
    return vol * np.sqrt(variance)
