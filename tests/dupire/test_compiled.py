"""What the compiler made of the kernels."""

import re

import numba
import numpy as np
import pytest

from lvdist.dupire import backward, black, derivatives, ensemble, lanes, march
from lvdist.dupire.mesh import graded_nodes, graded_schedule, time_value_stencil
from lvdist.inverse.functional.misfit import FINAL_LOSS, misfit, residuals, targets_for

# Arithmetic on packed doubles, on x86 and on Arm.
PACKED = re.compile(r"\bv?(?:mul|sub|fn?m(?:add|sub)\d+)pd\b|\bf(?:mul|ml[as])(?:\.2d|\s+v\d+\.2d)")


def assembly(kernel):
    """Code from the cache cannot be inspected, so this compiles it again with the same options."""
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    fresh = numba.njit(**options)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    return fresh.inspect_asm(kernel.signatures[0])


def test_the_sweeps_are_vectorised():
    stencil = time_value_stencil(graded_nodes(0.1, 0.3, 1.0, 1.0))
    schedule = graded_schedule(np.ones(1), np.full(1, 0.04), 0.3, 2)
    n = len(stencil.y)
    factor, gain, block = np.zeros((6, n)), np.zeros(n), lanes.lane_zeros(n, lanes.WIDTH)
    derivatives.tangent_step(factor, 1.0, gain, block, block, 0, block.copy())
    derivatives.adjoint_step(factor, 1.0, block, 0, block.copy())
    ensemble.solve_many(stencil, schedule, np.full((1, n, lanes.WIDTH), 0.2))
    backward.hold(np.zeros((1, n, 3)), 0, block, block.copy())
    for sweep in (backward.hold, derivatives.tangent_step, derivatives.adjoint_step, ensemble._march):
        assert len(PACKED.findall(assembly(sweep))) >= 8, sweep.__name__


def test_the_loops_over_quotes_are_vectorised():
    y = np.zeros(1)
    value, targets = y + 0.1, targets_for(y, y + 0.1, y + 0.01)
    black.implied_sds(y, value, y)
    misfit(targets, residuals(targets, value), FINAL_LOSS, 0.0)
    # Enough that the longest loop of each must be among them.
    for loop, least in ((misfit, 20), (residuals, 35), (black.implied_sds, 120)):
        assert len(PACKED.findall(assembly(loop))) >= least, loop.__name__


def test_kernels_release_the_gil():
    assert all(kernel.targetoptions["nogil"] for kernel in (march.solve, derivatives.adjoint_row))


@pytest.mark.parametrize("bands", [(8, 8), (8, 0), (2, 8), (0, 0)])
def test_a_product_of_lanes_is_numpys(bands):
    random = np.random.default_rng(0)
    base, right, left = lanes.lane_zeros(8, 20), lanes.lane_zeros(5, 20), random.normal(size=(8, 5))
    base[:], right[:] = random.normal(size=base.shape), random.normal(size=right.shape)
    left = np.triu(np.tril(left, bands[1]), -bands[0])
    expected = base - left @ right
    lanes.add_product(base, -1.0, left, right, base, bands)
    np.testing.assert_allclose(base, expected, atol=1e-14)
