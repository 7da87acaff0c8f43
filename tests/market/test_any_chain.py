"""Any chain gives a finite, positive surface or a failed status."""

import numpy as np
import pandas as pd
import pytest

import lvdist
from tests.market.made_up import chain_of, options, quoted, skew

ODD_NUMBERS = [np.nan, 0.0, -1.0, 1e-300, 1e-9, 0.05, 1.0, 100.0, 1e9, 1e300, np.inf]


def mangled_chain(seed):
    random = np.random.default_rng(seed)
    taus = np.exp(random.uniform(-9, 3.5) - random.uniform(0, 4, random.integers(1, 6)))
    level = np.exp(random.uniform(-4, 1.5))
    strikes = 100 * np.exp(min(level * np.sqrt(taus.max()), 3) * random.normal(size=random.integers(1, 25)))
    vol = random.choice([level, lambda tau, y: level * np.minimum(skew(tau, y), 1) / 0.2])
    rate = random.choice([0, 0.05, -0.02, 0.4])
    table = options(taus, strikes, vol, rate, types=random.choice(["CP", "CP", "C", "P"]))
    table["price"] *= np.exp(random.choice([0, 0.01, 1]) * random.normal(size=len(table)))
    form = random.choice(["price", "quotes", "iv", "vol quotes"])
    if form == "quotes":
        table = quoted(table, random.choice([1e-4, 0.05]), random.choice([0, 0.01, 0.5]))
    elif form != "price":
        iv = level * np.exp(random.choice([0, 0.02, 1]) * random.normal(size=len(table)))
        vols = {"iv": iv} if form == "iv" else {"bid_iv": 0.98 * iv, "ask_iv": 1.02 * iv}
        table = table.drop(columns="price").assign(**vols)
    given = {"forward": 100 * np.exp(rate * table["tau"]), "rate": rate, "dividend_yield": 0.03}
    table = table.assign(**{name: value for name, value in given.items() if random.random() < 0.3})
    table["american"] = random.random(len(table)) < random.choice([0, 0.5, 1])
    table = pd.concat(
        [table, table.sample(frac=random.choice([0, 0.3]), random_state=random)], ignore_index=True
    )
    for name in table.columns.drop(["is_call", "american"]):
        if random.random() < 0.25:
            is_spoilt = random.random(len(table)) < random.choice([0.05, 0.5, 1])
            table[name] = np.where(is_spoilt, random.choice(ODD_NUMBERS, len(table)), table[name])
    table = table.sample(frac=random.choice([1, 1, 1, 0.5, 0.05]), random_state=random)
    return chain_of(table, random.choice([100.0] * 20 + ODD_NUMBERS))


def check(chain):
    fit = lvdist.calibrate(chain)
    assert len(fit.quotes) + len(fit.set_aside) == len(chain.quotes) or fit.status == "failed"
    assert fit.message and (fit.surface is None) == (fit.status == "failed")
    if fit.surface is not None:
        for values in (fit.surface.knot_vol, fit.surface.forward, fit.surface.discount):
            assert np.isfinite(values).all() and values.min() > 0
    return fit.status


@pytest.mark.parametrize("first_seed", range(0, 120, 60))
def test_any_chain_gives_a_surface_or_a_failure(first_seed):
    statuses = {str(check(mangled_chain(seed))) for seed in range(first_seed, first_seed + 60)}
    assert statuses == {"ok", "poor", "failed"}


def test_an_empty_chain_fails():
    assert check(chain_of(options().iloc[:0])) == "failed"
