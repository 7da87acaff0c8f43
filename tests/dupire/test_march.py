"""The kernels against the sparse form, theory, and bumps."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from lvdist.dupire import black
from lvdist.dupire.derivatives import adjoint, adjoint_row, tangent
from lvdist.dupire.march import solve
from lvdist.dupire.mesh import Schedule, graded_nodes, graded_schedule, time_value_stencil
from lvdist.dupire.readout import cubic_readout, read
from lvdist.dupire.segments import values_at
from lvdist.dupire.sparse_form import dupire_system, observation_matrix

TAU = np.array([0.02, 0.1, 0.5, 2.0])


@pytest.fixture(scope="module")
def case():
    stencil = time_value_stencil(graded_nodes(0.05, 0.2, 2.5, 2.0))
    schedule = graded_schedule(TAU, 0.06 * TAU, 0.3, 2)
    level = np.array([0.3, 0.2, 0.35, 0.25])[:, None]
    return stencil, schedule, level * (1 - 0.5 * np.tanh(3 * stencil.y))


def test_the_kernels_solve_the_sparse_system(case):
    stencil, schedule, vol = case
    row, y = np.repeat(np.arange(4), 21), np.tile(np.linspace(-0.4, 0.4, 21), 4)
    readout = cubic_readout(stencil.y, y)
    u = spsolve(*dupire_system(stencil, schedule, vol**2 / 2))
    expected = observation_matrix(stencil, schedule, readout, row) @ u + readout.offset
    marched = read(readout, row, solve(stencil, schedule, vol).values[1:])
    np.testing.assert_allclose(marched, expected, rtol=1e-9, atol=1e-14)
    assert expected.max() > 0.1


@pytest.mark.parametrize("spacing", [1.5, 0.58, 0.2, 0.021, 0.004])  # from under a node a segment to 140
def test_the_march_in_segments_gives_the_plain_one_far_into_the_tails(spacing):
    stencil = time_value_stencil(graded_nodes(0.05, spacing, 2.5, 2.0))
    schedule = graded_schedule(TAU, 0.06 * TAU, 0.3, 2)
    vol = np.array([0.3, 0.2, 0.35, 0.25])[:, None] * (1 - 0.5 * np.tanh(3 * stencil.y))
    plain = solve(stencil, schedule, vol).values[1:]
    np.testing.assert_allclose(values_at(stencil, schedule, vol, TAU), plain, rtol=1e-7, atol=1e-60)


def _flat_error(spacing, steps):
    """Three short damped steps, then `steps` of Crank–Nicolson to one year."""
    stencil = time_value_stencil(graded_nodes(0.3, spacing, 3.0, 3.0))
    dt = 1 / (steps + 1)
    schedule = Schedule(
        np.array([0, 2]), np.array([0, 3, 3 + steps]), np.array([dt / 3, dt]), np.arange(2) == 0
    )
    u = solve(stencil, schedule, np.full((1, len(stencil.y)), 0.3)).values[1]
    return np.abs(u - black.time_value(stencil.y, 1.0, 0.3)).max()


def test_convergence_is_of_second_order_in_time():
    errors = np.array([_flat_error(0.01, steps - 1) for steps in (10, 20, 40, 80)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.15)


def test_convergence_is_of_fourth_order_in_strike():
    errors = np.array([_flat_error(spacing, 4000) for spacing in (0.4, 0.2, 0.1)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 4, atol=0.4)


@pytest.mark.parametrize("lanes", [1, 19])
def test_tangents_agree_with_bumps(case, lanes):
    stencil, schedule, vol = case
    bumps = np.random.default_rng(0).normal(size=(*vol.shape, lanes))
    changes = tangent(schedule, solve(*case), bumps)
    for lane in range(lanes):
        up, down = (
            solve(stencil, schedule, vol * np.exp(h * bumps[..., lane])).values[1:] for h in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(changes[..., lane], (up - down) / 2e-5, rtol=1e-5, atol=1e-9)


def test_the_adjoint_agrees_with_a_bump(case):
    stencil, schedule, vol = case
    seeds, bump = np.random.default_rng(1).normal(size=(2, *vol.shape))
    up, down = (
        np.vdot(seeds, solve(stencil, schedule, vol * np.exp(h * bump)).values[1:]) for h in (1e-5, -1e-5)
    )
    assert np.vdot(adjoint(schedule, solve(*case), seeds), bump) == pytest.approx(
        (up - down) / 2e-5, rel=1e-6
    )


def test_lanes_that_would_overrun_their_array_are_refused(case):
    stencil, schedule, _ = case
    with pytest.raises(ValueError, match="whole vectors"):
        adjoint_row(schedule, solve(*case), 1, np.zeros((len(stencil.y), 5)))
