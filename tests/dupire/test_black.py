import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from lvdist.dupire import black


@pytest.mark.parametrize("y", [-1.0, -0.1, 0.0, 0.3])
def test_the_time_value_is_the_expected_payoff(y):
    sd, side = 0.4 * np.sqrt(2.0), 1 if y >= 0 else -1
    payoff = quad(lambda x: side * (np.exp(x) - np.exp(y)) * norm.pdf(x, -(sd**2) / 2, sd), y, side * 12.0)[0]
    assert black.time_value(y, 2.0, 0.4) == pytest.approx(side * payoff, rel=1e-9)


@given(st.floats(-8, 8), st.floats(1e-4, 4), st.floats(0, 5))
def test_implied_vol_inverts_the_price_from_any_guess(deviations, sd, guess):
    y = deviations * sd
    assert black.implied_vol(y, 1.0, black.time_value(y, 1.0, sd), guess) == pytest.approx(sd, rel=1e-7)


def test_a_price_outside_its_bounds_has_no_vol():
    assert np.isnan(black.implied_vol([0.1, 0.1, -0.1, 0.1], 1.0, [0.0, 1.0, 0.95, np.nan])).all()


def test_vega_is_the_slope_in_vol():
    y = np.linspace(-1, 1, 7)
    slope = (black.time_value(y, 0.7, 0.3 + 1e-6) - black.time_value(y, 0.7, 0.3 - 1e-6)) / 2e-6
    np.testing.assert_allclose(black.vega(y, 0.7, 0.3), slope, rtol=1e-6)
