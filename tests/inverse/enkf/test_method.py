import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lvdist
from benchmarks.fits import on_grid, real_chain, wiggle
from benchmarks.random_surfaces import draw_case
from lvdist.dupire import black
from lvdist.errors import SettingsError
from lvdist.inverse.enkf import iteration
from lvdist.quotes.chain import Chain, quote_table

CHAIN = draw_case(1).chain


def quoted(tau, y, vol, half_spread=0.002):
    """Out-of-the-money options on a forward of 100, with a spread given in vol."""
    tau, y, vol, half_spread = (np.ravel(part) for part in np.broadcast_arrays(tau, y, vol, half_spread))
    bid, ask = (100 * black.time_value(y, tau, vol + side * half_spread) for side in (-1, 1))
    table = quote_table(
        tau=tau, strike=100 * np.exp(y), is_call=y >= 0, bid=bid, ask=ask, forward=100, rate=0
    )
    return Chain("X", pd.Timestamp("2024-01-02 16:00"), table, 100.0)


@pytest.mark.parametrize("coarse", [False, True])
def test_it_agrees_with_the_default_method_well_within_its_error_bars(coarse):
    fit, default = lvdist.calibrate(CHAIN, method="enkf", coarse_members=coarse), lvdist.calibrate(CHAIN)
    assert fit.status == "ok" and fit.method == "enkf"
    assert fit.figures.inside >= default.figures.inside - 0.01
    assert 0 < np.quantile(np.abs(on_grid(fit) - on_grid(default)) / fit.local_vol_sd, 0.95) < 0.5


def test_another_seed_or_size_gives_another_ensemble_with_the_same_story():
    first = lvdist.calibrate(CHAIN, method="enkf")
    for change in ({"seed": 1}, {"members": 200}):
        second = lvdist.calibrate(CHAIN, method="enkf", **change)
        assert 0 < np.max(np.abs(on_grid(first) - on_grid(second)) / first.local_vol_sd) < 0.5
        assert np.median(second.local_vol_sd / first.local_vol_sd) == pytest.approx(1, abs=0.05)


def test_blas_threads_neither_change_the_answer_nor_are_changed():
    answers = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            answers.append(lvdist.calibrate(CHAIN, method="enkf").local_vol_sd)
            assert all(pool in threadpool_info() for pool in before)
    np.testing.assert_array_equal(*answers)


@pytest.mark.parametrize(
    "tau, y, settings",
    [
        (0.5, 0.0, {}),
        (0.5, np.linspace(-0.2, 0.2, 9), {}),
        (np.linspace(0.1, 2, 8), 0.0, {}),
        (
            np.array([[0.25], [0.2507], [1.0]]),
            np.linspace(-0.2, 0.2, 5),
            {"prior_weight": 0, "tau_weight": 0},
        ),
        (np.array([[0.25], [1.0]]), np.linspace(-0.2, 0.2, 5), {"coarse_members": True}),
    ],
    ids=["one quote", "one expiry", "one strike", "no prior", "coarse"],
)
def test_flat_quotes_give_a_flat_surface_however_scarce(tau, y, settings):
    fit = lvdist.calibrate(quoted(tau, y, 0.2), method="enkf", **settings)
    assert fit.figures.inside == 1
    np.testing.assert_allclose(fit.surface.local_vol(tau, y), 0.2, atol=0.004)
    assert np.isfinite(fit.local_vol_sd).all() and fit.local_vol_sd.min() > 0


def test_tight_quotes_are_met_across_loose_ones():
    tau = np.linspace(0.1, 1.2, 12)[:, None]
    y = np.linspace(-0.4, 0.3, 15) * np.sqrt(tau)
    half_spread = np.where(np.arange(12) % 4 == 3, 5e-5, 0.05)[:, None]
    chain = quoted(tau, y, 0.25 - 0.15 * y + 0.2 * y**2 + 0.02 * tau, half_spread)
    assert lvdist.calibrate(chain, method="enkf").figures.inside == 1


def test_a_filter_that_is_cut_short_is_not_marked_ok(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 2)
    fit = lvdist.calibrate(CHAIN, method="enkf")
    assert fit.status == "poor" and "had not settled" in fit.message


@pytest.mark.parametrize("setting", [{"members": 10}, {"members": 10**6}, {"seed": -1}])
def test_a_setting_out_of_range_is_refused_by_name(setting):
    with pytest.raises(SettingsError, match=next(iter(setting))):
        lvdist.calibrate(CHAIN, method="enkf", **setting)


@pytest.mark.parametrize("name", ["spx-2023-03-13", "rut-2022-12-12"])
def test_a_full_index_chain_is_fitted_smoothly(market, name):
    fit = lvdist.calibrate(real_chain(market, name), method="enkf")
    assert fit.status == "ok"
    assert fit.figures.inside >= 0.99 and wiggle(fit) <= 0.05
