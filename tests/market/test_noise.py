import numpy as np
import pytest

from lvdist.dupire import black
from tests.market.made_up import DENSE, STRIKES, faults, options, prepared, quoted, row, skew

TAUS = np.linspace(0.1, 1, 10)


def noise_bp(seen):
    return 1e4 * seen.noise / black.vega(seen.y, seen.tau[seen.expiry], seen.vol)


def price_noise(seen):
    return seen.noise * (seen.forward * seen.discount)[seen.expiry]


def vol_table(strikes, noise=0.0):
    table = options(TAUS, strikes, types="C").drop(columns="price")
    vol = skew(table["tau"], np.log(table["strike"] / 100))
    return table.assign(iv=vol + noise * np.random.default_rng(1).standard_normal(len(table)), rate=0.0)


@pytest.mark.parametrize("strikes", [STRIKES, np.arange(80.0, 121, 5), DENSE], ids=["5", "9", "61"])
def test_exact_prices_and_vols_are_taken_as_exact(strikes):
    for table in (options(TAUS, strikes, skew), vol_table(strikes)):
        assert np.median(noise_bp(prepared(table).observations)) < 1.5


def test_noisy_vols_show_their_noise():
    result = prepared(vol_table(DENSE, 0.003))
    assert np.median(noise_bp(result.observations)) == pytest.approx(30, rel=0.15)
    assert faults(result).empty


@pytest.mark.parametrize("seed", range(3))
def test_calls_with_noise_of_one_percent_are_all_kept_with_that_noise(seed):
    table = options(np.arange(1, 6) / 10, 100 * np.exp(np.linspace(-0.75, 0.75, 31)), 0.35, types="C")
    noisy = table["price"] * (1 + 0.01 * np.random.default_rng(seed).standard_normal(len(table)))
    result = prepared(table.assign(price=noisy))
    seen = result.observations
    share = price_noise(seen) / table["price"].to_numpy()[seen.position]
    assert len(seen) == len(table) and (seen.value < 0).any() and not result.doubts
    assert 0.006 < np.median(share[seen.y < 0]) < 0.015 and 0.006 < np.median(share[seen.y > 0]) < 0.015


def test_noise_that_is_the_same_in_money_is_found_as_such():
    table = options(TAUS[3:], np.arange(80.0, 121), 0.3)
    noisy = table["price"] + 0.02 * np.random.default_rng(1).standard_normal(len(table))
    noise = price_noise(prepared(table.assign(price=noisy)).observations)
    assert np.percentile(noise, [10, 90]) == pytest.approx([0.02, 0.02], rel=0.5)


def test_rounded_prices_are_as_noisy_as_their_tick_and_the_least_price_is_only_a_bound():
    table = options(TAUS, DENSE, skew)
    result = prepared(table.assign(price=np.maximum(np.round(table["price"] / 0.05), 1) * 0.05))
    seen = result.observations
    assert np.median(price_noise(seen)) == pytest.approx(0.05 / np.sqrt(12), rel=0.35)
    assert set(faults(result)["reason"]) == {"minimum tick"} and seen.price(seen.value).min() > 0.075


def test_one_wild_price_does_not_make_the_rest_noisy():
    table = options(strikes=DENSE, vol=skew)
    table.loc[row(table, 0.5, 110, "C"), "price"] *= 1.5
    result = prepared(table)
    assert np.median(noise_bp(result.observations)) < 1.5
    assert faults(result)[["tau", "strike", "type"]].to_numpy().tolist() == [[0.5, 110, "C"]]


def test_a_locked_market_takes_the_spread_of_its_neighbours():
    table = quoted(options(strikes=DENSE))
    locked = row(table, 0.5, 110, "C")
    table.loc[locked, "bid"] = table.loc[locked, "ask"]
    seen = prepared(table).observations
    (at,) = np.flatnonzero(~seen.has_spread)
    assert seen.position[at] == np.flatnonzero(locked)[0]
    assert seen.noise[at - 2 : at + 3].max() / 2 < seen.noise[at] < 2 * seen.noise[at - 1]
