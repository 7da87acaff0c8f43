import numpy as np
import pytest

from lvdist.dupire.ensemble import solve_many
from lvdist.dupire.march import solve
from lvdist.dupire.mesh import graded_nodes, graded_schedule, time_value_stencil

TAU = np.array([0.01, 0.1, 0.11, 1.0])
STENCIL = time_value_stencil(graded_nodes(0.03, 0.15, 2.0, 1.5))
SCHEDULE = graded_schedule(TAU, 0.04 * TAU, 0.2, 2)


def random_vols(lanes):
    return 0.2 * np.exp(0.3 * np.random.default_rng(lanes).standard_normal((len(TAU), len(STENCIL.y), lanes)))


@pytest.mark.parametrize("lanes", [1, 16, 37])
@pytest.mark.parametrize("drift", [0.0, 0.01])
def test_every_lane_equals_the_single_march(lanes, drift):
    stencil = STENCIL._replace(drift=drift * np.outer([-1.0, 0.2, 1.0], np.ones(len(STENCIL.y))))
    vol = random_vols(lanes)
    together = solve_many(stencil, SCHEDULE, vol)
    for lane in range(lanes):
        alone = solve(stencil, SCHEDULE, vol[..., lane].copy()).values[1:]
        np.testing.assert_allclose(together[..., lane], alone, rtol=1e-9, atol=1e-16)


def test_a_broken_lane_leaves_the_others_as_they_were():
    vol = random_vols(20)
    sound = solve_many(STENCIL, SCHEDULE, vol)
    vol[1, 10, 3] = np.nan
    broken = solve_many(STENCIL, SCHEDULE, vol)
    assert np.isnan(broken[-1, 1:-1, 3]).all()
    np.testing.assert_array_equal(np.delete(broken, 3, axis=2), np.delete(sound, 3, axis=2))
