"""Small made-up chains under a known smile, for the tests of the variants."""

import numpy as np
import pandas as pd

from lvdist.dupire import black
from lvdist.quotes.chain import Chain, quote_table

SPOT, RATE = 100.0, 0.03
TAU = (0.25, 0.5, 1.0)


def smile(y):
    return 0.25 - 0.08 * np.tanh(2 * y) + 0.05 * np.tanh(2 * y) ** 2


def chain(
    types="CP", *, spot=SPOT, strikes=range(60, 150, 5), half_spread=0.02, noise=0.0, seed=0, **columns
):
    """`noise` is a share of each price; a `half_spread` of 0 gives prices alone."""
    tau, strike, kind = (
        np.ravel(axis) for axis in np.meshgrid(TAU, list(strikes), list(types), indexing="ij")
    )
    y, is_call = np.log(strike / SPOT) - RATE * tau, kind == "C"
    price = SPOT * (black.time_value(y, tau, smile(y)) + black.intrinsic(y, is_call))
    price *= 1 + noise * np.random.default_rng(seed).standard_normal(len(y))
    quoted = {"bid": np.maximum(price - half_spread, 0), "ask": price + half_spread}
    prices = quoted if half_spread else {"price": price}
    table = quote_table(tau=tau, strike=strike, is_call=is_call, **{"rate": RATE, **prices, **columns})
    return Chain("TEST", pd.Timestamp("2024-03-01 16:00"), table, spot)


def vol_error(surface):
    """The largest miss of the true implied vol near the money."""
    y = np.linspace(-0.2, 0.2, 9)
    return np.abs(surface.implied_vol(np.array(TAU)[:, None], y) - smile(y)).max()
