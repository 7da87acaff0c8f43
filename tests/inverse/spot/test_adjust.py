import dataclasses

import numpy as np
import pytest

import lvdist
from lvdist.inverse.spot.terms import SpotTerms, moved
from lvdist.market.prepare import prepare
from tests.inverse.chains import RATE, SPOT, chain, smile, vol_error

PRESET = {"preset": "paper", "mesh_tau_step": 0.05, "mesh_y_step": 0.05}


@pytest.mark.parametrize("observed", [85.0, 100.0, 115.0])
@pytest.mark.parametrize("types", ["C", "P"])
def test_one_sided_quotes_give_the_true_spot_from_a_wrong_one(types, observed):
    fit = lvdist.calibrate(chain(types, spot=observed), adjust_spot=True)
    assert (fit.status, fit.observed_spot) == ("ok", observed)
    assert fit.spot == pytest.approx(SPOT, abs=0.02)
    np.testing.assert_allclose(fit.surface.forward, fit.spot * np.exp(RATE * fit.surface.knot_tau))
    assert vol_error(fit.surface) < 2e-3
    assert "below intrinsic" not in set(fit.set_aside["reason"])


@pytest.mark.parametrize(
    "settings",
    [
        {"spot_search": "alternate"},
        {"method": "enkf"},
        {"method": "enkf", "spot_search": "alternate"},
        {"completion": "kahale"},
        PRESET,
        {**PRESET, "spot_search": "alternate"},
    ],
)
def test_every_method_can_adjust_the_spot(settings):
    fit = lvdist.calibrate(chain("C", spot=96.0), adjust_spot=True, **settings)
    assert fit.spot == pytest.approx(SPOT, abs=0.1)
    assert "did not settle" not in fit.message


@pytest.mark.parametrize("types", ["C", "CP"])
@pytest.mark.parametrize("weight", ["alpha4", "alpha5"])
def test_heavy_weights_hold_the_observed_spot(weight, types):
    fit = lvdist.calibrate(chain(types, spot=99.9), adjust_spot=True, **{weight: 1e14})
    assert fit.spot == pytest.approx(99.9, abs=1e-3)
    assert fit.weights[weight] == 1e14


def test_the_alpha_terms_are_as_printed():
    terms = SpotTerms(observed=50.0, alpha4=3.0, alpha5=7.0, payoff_step=0.5, pinned=np.empty(0))
    strikes = 50.0 * np.exp(np.arange(-4.5, 5, 0.5))
    payoffs = [np.maximum(1 - np.exp(np.log(strikes / spot)), 0) for spot in (55.0, 50.0)]
    printed = 3.0 * np.sum((payoffs[0] - payoffs[1]) ** 2) + 7.0 * (5.0 / 50.0) ** 2
    assert np.sum(terms.residuals(55.0) ** 2) == pytest.approx(printed)


def test_moving_the_forwards_keeps_prices_and_strikes():
    seen = prepare(chain(), lvdist.Settings()).observations
    there = moved(seen, np.array([1.1, 1.0, 0.9]))
    np.testing.assert_allclose(there.price(there.value), seen.price(seen.value))
    np.testing.assert_allclose(*(at.forward[at.expiry] * np.exp(at.y) for at in (there, seen)))


@pytest.mark.parametrize("observed", [99.0, np.nan])
def test_with_forwards_from_parity_the_spot_joins_them_and_the_surface_stays(observed):
    plain, adjusted = (lvdist.calibrate(chain(spot=observed), adjust_spot=on) for on in (False, True))
    assert adjusted.spot == pytest.approx(SPOT, abs=0.1)
    np.testing.assert_equal(adjusted.observed_spot, observed)
    np.testing.assert_allclose(adjusted.surface.knot_vol, plain.surface.knot_vol, rtol=1e-6)


def test_futures_are_given_no_spot():
    fit = lvdist.calibrate(chain(spot=np.nan, forward=101.0), adjust_spot=True)
    assert np.isnan(fit.spot) and any("no spot to adjust" in note for note in fit.notes)


def test_quotes_that_cannot_fix_the_spot_leave_it_and_say_so():
    far_calls = chain("C", spot=101.0, strikes=range(110, 150, 5))
    vols = far_calls.quotes.assign(
        bid=np.nan, ask=np.nan, iv=smile(np.log(far_calls.quotes["strike"] / SPOT))
    )
    for each in (far_calls, dataclasses.replace(far_calls, quotes=vols)):
        fit = lvdist.calibrate(each, adjust_spot=True)
        assert fit.spot == 101.0
        assert any("left as observed" in note for note in fit.notes)


def test_real_calls_alone_find_the_spot_that_parity_implies(market):
    whole = lvdist.read_quotes(market / "plain/rut-2022-12-12.csv.gz")[0]
    by_parity = lvdist.calibrate(whole, adjust_spot=True)
    calls = whole.quotes[whole.quotes["is_call"] & (whole.quotes["tau"] > 0)].reset_index(drop=True)
    tau, curves = calls["tau"], by_parity.surface
    rate = -np.log(curves.discount_at(tau)) / tau
    carry = np.log(curves.forward_at(tau) / by_parity.spot) / tau
    one_sided = dataclasses.replace(
        whole, quotes=calls.assign(rate=rate, dividend_yield=rate - carry), spot=1.04 * whole.spot
    )
    assert by_parity.spot == pytest.approx(whole.spot, rel=5e-3)
    assert lvdist.calibrate(one_sided, adjust_spot=True).spot == pytest.approx(by_parity.spot, rel=5e-4)
