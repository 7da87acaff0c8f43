import dataclasses
import datetime as dt
import gc
import sys

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import lvdist
from benchmarks.pricing import european, finite_difference_error, monte_carlo_error, stored_vol_error_bp
from lvdist.archive import ArchiveWriter, cell_from, read_cell
from lvdist.dupire.grid import Y_GRID
from lvdist.errors import LvdistError, SettingsError


@pytest.fixture(autouse=True)
def _evaluation_date():
    ql.Settings.instance().evaluationDate = ql.Date(13, 3, 2023)
    yield
    ql.Settings.instance().resetEvaluationDate()


def index(spot=4000.0):
    """A steep skew, a wild morning expiry, a quiet weekend and a dividend."""
    days = np.array([1, 3.73, 4, 7, 30, 94.73, 365])
    level = np.array([0.4, 0.25, 0.9, 0.1, 0.22, 0.2, 0.19])
    vol = np.clip(level[:, None] * np.exp(-2.5 * Y_GRID), 0.07, 2.0)
    tau = days / 365
    forward = 4000 * np.exp(0.04 * tau - 0.01 * (days > 50))
    return lvdist.Surface(tau, Y_GRID, vol, forward, np.exp(-0.05 * tau + 0.004 * tau**2), spot)


def flat(days, forward=100.0, spot=np.nan):
    return lvdist.Surface([days / 365], [-1, 1], [[0.2, 0.2]], [forward], [1.0], spot)


def forward_of(process, tau):
    return process.x0() * process.dividendYield().discount(tau) / process.riskFreeRate().discount(tau)


def test_the_curves_give_the_forward_and_discount_of_every_day():
    surface = index()
    process = surface.to_quantlib()
    gc.collect()  # the process alone must keep its parts alive
    tau = np.array([*range(400), 3650, 20000]) / 365
    assert process.x0() == 4000
    np.testing.assert_allclose([forward_of(process, t) for t in tau], surface.forward_at(tau), rtol=1e-10)
    discounts = [process.riskFreeRate().discount(t) for t in tau]
    np.testing.assert_allclose(discounts, surface.discount_at(tau), rtol=1e-10)


def test_the_local_vol_is_the_surfaces_and_follows_the_forward():
    surface = index()
    local_vol = surface.to_quantlib().localVolatility()
    for tau in np.array([0.5, 2, 6.99, 7.01, 60, 200, 1000]) / 365:
        y = np.linspace(-0.6, 0.3, 10)
        exported = [local_vol.localVol(tau, strike, True) for strike in surface.forward_at(tau) * np.exp(y)]
        np.testing.assert_allclose(exported, surface.local_vol(tau, y), rtol=1e-3)


def test_a_day_with_a_knot_in_it_keeps_its_variance_from_its_first_instant():
    process = index().to_quantlib()
    for tau in np.array([3, 3.5, 3.99]) / 365:
        vol = process.localVolatility().localVol(tau, forward_of(process, tau), True)
        assert vol**2 == pytest.approx(0.73 * 0.25**2 + 0.27 * 0.9**2, rel=1e-4)


def test_the_local_vol_stays_within_the_surfaces_at_any_time_and_strike():
    falling = lvdist.Surface([0.5], [-0.1, 0.1], [[0.5, 0.1]], [100.0], [1.0])
    local_vol = falling.to_quantlib().localVolatility()
    for tau in (0.0, 0.5, 1.0, 150.0):
        assert [local_vol.localVol(tau, strike, True) for strike in (1e-9, 1e9)] == pytest.approx([0.5, 0.1])


@pytest.mark.parametrize("spot", [4000.0, 3950.0, np.nan])
def test_finite_differences_agree_with_price(spot):
    surface = index(spot)
    process = surface.to_quantlib()
    for days, moneyness in [(1, 1.0), (4, 0.97), (30, 1.05), (95, 0.8), (500, 0.9)]:
        assert abs(finite_difference_error(surface, process, days, moneyness)) < 0.25


def test_the_black_vol_is_the_implied_vol_only_if_the_mesh_may_stay_narrow():
    surface = index()
    process = surface.to_quantlib(widen_mesh=False)
    option = european(process, 95, 3600.0, "P")
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    assert option.NPV() == pytest.approx(surface.price(95 / 365, 3600, "P"), abs=0.01)
    assert finite_difference_error(surface, process, 365, 0.9) > 0.25


def test_without_a_skew_the_black_vol_needs_no_widening():
    black_vol = flat(90).to_quantlib().blackVolatility()
    assert [black_vol.blackVol(tau, 110.0) for tau in (0.01, 1.0, 5.0)] == pytest.approx([0.2] * 3, abs=2e-4)


def test_a_spot_out_of_line_with_the_forwards_does_not_bias_monte_carlo():
    surface = lvdist.Surface([1 / 365, 1], [-1, 1], [[0.2, 0.2]] * 2, [100.0, 100.0], [1.0, 1.0], 99.5)
    process = surface.to_quantlib()
    error, standard_error = monte_carlo_error(surface, process, 70, steps=5)
    assert process.x0() == pytest.approx(100)
    assert abs(error) < 4 * standard_error


def test_a_spot_that_is_given_is_kept_and_so_are_the_forwards():
    process = index().to_quantlib(spot=3900.0)
    assert process.x0() == 3900
    assert forward_of(process, 30 / 365) == pytest.approx(index().forward[4])


@pytest.mark.parametrize("days", [0.01, 0.5, 1, 45.3, 3650])
@pytest.mark.parametrize("spot", [np.nan, 100.0])
def test_a_single_expiry_of_any_length_exports(days, spot):
    surface = flat(days, spot=spot)
    assert abs(finite_difference_error(surface, surface.to_quantlib(), 30, 1.0)) < 2e-3


def test_a_spot_out_of_line_with_an_expiry_today_is_not_carried_on():
    surface = dataclasses.replace(index(3990.0), knot_tau=np.array([0.1, 3.73, 4, 7, 30, 94.73, 365]) / 365)
    assert surface.to_quantlib().x0() == pytest.approx(4000, abs=1)


@pytest.mark.parametrize(
    "date",
    [
        "2024-01-31",
        dt.date(2024, 1, 31),
        pd.Timestamp("2024-01-31 16:00"),
        np.datetime64("2024-01-31"),
        ql.Date(31, 1, 2024),
    ],
)
def test_a_date_moves_the_process_and_not_quantlibs_evaluation_date(date):
    assert flat(30).to_quantlib(date).riskFreeRate().referenceDate() == ql.Date(31, 1, 2024)
    assert flat(30).to_quantlib().riskFreeRate().referenceDate() == ql.Date(13, 3, 2023)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"date": "soon"}, "not a date"),
        ({"date": pd.NaT}, "not a date"),
        ({"date": "2190-01-01"}, "last date"),
        ({"spot": np.nan}, "spot"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(SettingsError, match=message):
        flat(30).to_quantlib(**arguments)


def test_without_quantlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "QuantLib", None)
    with pytest.raises(LvdistError, match="pip install QuantLib"):
        flat(30).to_quantlib()


def test_a_real_day_prices_alike_in_quantlib_and_from_the_archive(market, tmp_path):
    fit = lvdist.calibrate(lvdist.read_quotes(market / "plain" / "spx-2023-03-13.csv.gz")[0])
    with ArchiveWriter(tmp_path / "a.zarr") as writer:
        writer.write([cell_from(fit)])
    cell = read_cell(tmp_path / "a.zarr", fit.date, fit.asset)
    assert stored_vol_error_bp(cell) < 2
    process = cell.surface.to_quantlib()
    for days in (7, 95, 365):
        for moneyness in (0.8, 1.0, 1.1):
            assert abs(finite_difference_error(fit.surface, process, days, moneyness)) < 0.25
    error, standard_error = monte_carlo_error(fit.surface, process, 11, steps=66)
    assert abs(error) < 4 * standard_error
