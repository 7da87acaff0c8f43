"""The kernels' own medians and linear algebra against NumPy's."""

import numpy as np
import pytest

from lvdist.market.robust import covariance_of, median, solve_sparse


@pytest.mark.parametrize("distinct", [1, 2, 5, 1000])
def test_the_median_is_the_lower_one_however_many_values_are_equal(distinct):
    random = np.random.default_rng(distinct)
    for count in range(1, 60):
        values = random.integers(distinct, size=count + 3).astype(float)
        assert median(values.copy(), count) == np.sort(values[:count])[(count - 1) // 2]


def test_values_that_have_no_order_do_not_hang_the_median():
    values = np.array([np.nan, 1.0, np.nan, np.nan, np.inf, np.nan])
    assert np.isin(np.nan_to_num(median(values, 6), nan=1.0, posinf=1.0), 1.0)


def test_a_system_is_solved_and_inverted_though_its_scales_differ_widely():
    random = np.random.default_rng(0)
    slopes = random.normal(size=(40, 12)) * (random.random((40, 12)) < 0.3)
    balanced, scale = slopes.T @ slopes + np.eye(12), 10.0 ** random.integers(-3, 9, 12)
    right = random.normal(size=12)
    system = np.column_stack([balanced * np.outer(scale, scale), right * scale])
    inverse = np.linalg.inv(balanced)
    np.testing.assert_allclose(covariance_of(system) * np.outer(scale, scale), inverse, atol=1e-13)
    np.testing.assert_allclose(solve_sparse(system) * scale, inverse @ right, atol=1e-13)
