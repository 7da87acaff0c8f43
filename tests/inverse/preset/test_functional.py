import numpy as np
import pytest
from scipy.optimize import minimize

from lvdist.inverse.preset.functional import Functional, Weights
from lvdist.inverse.preset.mesh import UniformMesh
from lvdist.inverse.preset.wings import flat_wings, free_wings, linear_wings

MESH = UniformMesh.covering(0.5, 0.05, -1.5, 1.5, 0.1, carry=0.03)
EXPIRIES = np.array([0.2, 0.5])
WINGS = {
    "free": free_wings(MESH),
    "linear": linear_wings(MESH, EXPIRIES, np.array([-0.2, -0.4]), np.array([0.3, 0.5])),
    "flat": flat_wings(MESH, EXPIRIES),
}
WEIGHTS = Weights(alpha0=1e5, alpha1=3.0, alpha2=0.2, alpha3=0.5)
A0 = 0.06


def functional(wings):
    projection = MESH.projection(np.repeat(EXPIRIES, 9), np.tile(np.linspace(-0.37, 0.43, 9), 2))
    truth = np.broadcast_to(0.04 + 0.03 * np.tanh(MESH.y) ** 2, MESH.shape)
    return Functional(MESH, projection, projection @ MESH.solve(truth).u.ravel(), A0, WEIGHTS, WINGS[wings])


def some_surface(seed, low=0.03):
    return np.random.default_rng(seed).uniform(low, 0.12, MESH.shape)


def test_the_cost_is_the_printed_merit_function():
    merit, a = functional("free"), some_surface(0)
    printed = (
        WEIGHTS.alpha0 * np.sum((merit.projection @ MESH.solve(a).u.ravel() - merit.data) ** 2)
        + WEIGHTS.alpha1 * np.sum((a - A0) ** 2)
        + WEIGHTS.alpha2 / MESH.tau_step**2 * np.sum((a[1:] - a[:-1]) ** 2)
        + WEIGHTS.alpha3 / MESH.y_step**2 * np.sum((a[:, 1:] - a[:, :-1]) ** 2)
    )
    assert merit.at(a.ravel()).cost == pytest.approx(printed, rel=1e-12)


@pytest.mark.parametrize("wings", WINGS)
def test_the_adjoint_gradient_matches_bumps_even_where_a_is_held_positive(wings):
    merit, x = functional(wings), some_surface(1, low=-0.005).ravel()
    for change in np.random.default_rng(2).standard_normal((3, len(x))):
        bumped = (merit.at(x + 1e-7 * change).cost - merit.at(x - 1e-7 * change).cost) / 2e-7
        assert merit.gradient(merit.at(x)) @ change == pytest.approx(bumped, rel=1e-5)


@pytest.mark.parametrize("wings", WINGS)
def test_the_minimum_is_the_one_a_general_optimiser_finds(wings):
    merit = functional(wings)

    def cost_and_gradient(x):
        point = merit.at(x)
        return point.cost, merit.gradient(point)

    start = np.full(MESH.shape, A0).ravel()
    best = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-12})
    assert merit.minimise().cost == pytest.approx(best.fun, rel=2e-3)
    assert best.fun < 0.1 * merit.at(start).cost


def test_scarce_wings_run_straight_to_the_papers_level_at_five():
    mesh = UniformMesh.covering(0.5, 0.1, -5, 5, 0.1)
    wings = linear_wings(mesh, EXPIRIES, np.array([-0.2, -0.4]), np.array([0.3, 0.5]))
    x = np.broadcast_to(0.07 + 0.1 * mesh.y, mesh.shape)
    a = wings.apply(x.ravel())[0].reshape(mesh.shape)
    np.testing.assert_allclose(a[2], np.interp(mesh.y, [-5, -0.2, 0.3, 5], [0.08, 0.05, 0.10, 0.10]))
    np.testing.assert_allclose(a[5], np.interp(mesh.y, [-5, -0.4, 0.5, 5], [0.08, 0.03, 0.12, 0.12]))


def test_completed_wings_are_flat_and_a_is_linear_between_expiries():
    x = some_surface(3)
    a = WINGS["flat"].apply(x.ravel())[0].reshape(MESH.shape)
    clipped = np.abs(MESH.y[:, None] - np.clip(MESH.y, -0.5, 0.5)).argmin(axis=0)
    np.testing.assert_allclose(a[[4, 10]], x[[4, 10]][:, clipped])
    np.testing.assert_allclose(a[7], (a[4] + a[10]) / 2)
    np.testing.assert_allclose(a[0], a[4])
