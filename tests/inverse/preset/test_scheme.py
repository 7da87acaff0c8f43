from itertools import pairwise

import numpy as np
import pytest

from lvdist.dupire import black
from lvdist.dupire.grid import Y_GRID
from lvdist.inverse.preset.mesh import UniformMesh


def printed_scheme(mesh, a):
    """The paper's difference equations, with the convection term over 8 Δy and the drift's sign as in C."""
    n, dy = len(mesh.y), mesh.y_step
    u = [np.maximum(1 - np.exp(mesh.y), 0)]
    for before, after in pairwise(a):
        half = np.zeros((n, n))
        for j in range(1, n - 1):
            both = before[j] + after[j]
            half[j, j - 1 : j + 2] = both / (4 * dy**2) * np.array([1, -2, 1])
            half[j, j - 1 : j + 2] -= (both + 2 * mesh.carry) / (8 * dy) * np.array([-1, 0, 1])
        u.append(np.linalg.solve(np.eye(n) - mesh.tau_step * half, u[-1] + mesh.tau_step * half @ u[-1]))
    return np.array(u)


def test_the_solver_gives_the_papers_difference_equations():
    mesh = UniformMesh.covering(0.5, 0.05, -1.0, 1.5, 0.1, carry=0.04)
    a = np.random.default_rng(0).uniform(0.02, 0.1, mesh.shape)
    np.testing.assert_allclose(mesh.solve(a).u, printed_scheme(mesh, a), atol=1e-13)


@pytest.mark.parametrize("carry", [0.0, 0.05])
def test_prices_approach_blacks_at_second_order(carry):
    y, errors = np.linspace(-0.4, 0.4, 9), []
    forward_y = y - carry * 0.5
    exact = black.time_value(forward_y, 0.5, 0.3) + black.intrinsic(forward_y, True)
    for fineness in (1, 2, 4):
        mesh = UniformMesh.covering(0.5, 0.01 / fineness, -5, 5, 0.05 / fineness, carry)
        u = mesh.solve(np.full(mesh.shape, 0.3**2 / 2)).u
        errors.append(np.abs(mesh.projection(np.full(9, 0.5), y) @ u.ravel() - exact).max())
    assert errors[-1] < 5e-5
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.05)


def test_the_projection_is_exact_for_bilinear_functions():
    mesh = UniformMesh.covering(1.0, 0.1, -1, 1, 0.25)
    random = np.random.default_rng(1)
    tau, y = np.append(random.uniform(0, 1, 20), 1.0), np.append(random.uniform(-1, 1, 20), 1.0)
    on_mesh = (1 + 2 * mesh.tau[:, None]) * (3 - mesh.y)
    np.testing.assert_allclose(mesh.projection(tau, y) @ on_mesh.ravel(), (1 + 2 * tau) * (3 - y))


def test_the_stored_surface_has_every_expiry_and_undoes_the_drift():
    mesh = UniformMesh.covering(1.0, 0.01, -6, 6, 0.05, carry=0.1)
    expiries = np.array([0.123, 0.5, 1.0])
    forward_y = mesh.y - mesh.carry * mesh.tau[:, None]
    knot_tau, knot_vol = mesh.knots((0.4 + 0.05 * forward_y) ** 2 / 2, expiries)
    assert np.isin(expiries, knot_tau).all()
    assert np.diff(knot_tau).min() > 1e-3
    np.testing.assert_allclose(knot_vol, np.tile(0.4 + 0.05 * Y_GRID, (len(knot_tau), 1)), atol=1e-6)
