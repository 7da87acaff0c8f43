"""From a chain to observations, with a reason for every row that is left out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvdist.compiled import Ints
from lvdist.dupire import black
from lvdist.market.observations import Observations
from lvdist.market.parity import parity_forwards
from lvdist.market.settings import MarketSettings
from lvdist.quotes.chain import SET_ASIDE_COLUMNS, Chain

_REASONS = ["", "expired", "no bid", "crossed", "no forward", "in the money", "outside its bounds"]


@dataclass(frozen=True, eq=False)
class Prepared:
    chain: Chain
    observations: Observations  # may be empty
    reasons: Ints  # for each row of the chain; 0 if it is observed
    notes: tuple[str, ...] = ()  # what was assumed, for the user to know
    doubts: tuple[str, ...] = ()  # why even a perfect fit of these observations should be marked poor
    failure: str = ""  # why there is nothing to fit, if there is nothing

    def set_aside(self) -> pd.DataFrame:
        rows = self.chain.quotes[self.reasons > 0]
        table = rows.assign(
            type=np.where(rows["is_call"], "C", "P"),
            reason=np.array(_REASONS)[self.reasons[self.reasons > 0]],
            detail="",
        )
        return pd.concat([self.chain.set_aside, table[SET_ASIDE_COLUMNS]], ignore_index=True)


def prepare(chain: Chain, settings: MarketSettings) -> Prepared:
    names = ["tau", "strike", "is_call", "bid", "ask", "price", "iv", "forward", "rate", "dividend_yield"]
    tau, strike, is_call, bid, ask, price, iv, given, rate, dividend = (
        chain.quotes[n].to_numpy() for n in names
    )
    has_spread = ask > bid
    mid = np.where(ask >= 0, (bid + ask) / 2, price)
    noise = np.where(has_spread, (ask - bid) / 2, 1e-5 * strike + 0.005 * mid)
    reasons = np.select([~(tau > 0), (bid == 0) | ~((mid > 0) | (iv > 0)), bid > ask], [1, 2, 3])
    live = np.flatnonzero(reasons == 0)
    live = live[np.lexsort((is_call[live], strike[live], tau[live]))]
    expiry_tau, first, expiry = np.unique(tau[live], return_index=True, return_inverse=True)
    strike, is_call, mid, noise, iv = strike[live], is_call[live], mid[live], noise[live], iv[live]
    priced = np.where(np.isfinite(mid), strike, np.nan)
    forward, discount = parity_forwards(np.append(first, len(live)), expiry_tau, priced, is_call, mid, noise)
    rate, dividend, given = (column[live[first]] for column in (rate, dividend, given))
    discount = np.where(np.isnan(forward) & np.isfinite(rate), np.exp(-rate * expiry_tau), discount)
    carried = chain.spot * np.exp(-np.nan_to_num(dividend) * expiry_tau) / discount
    forward = np.where(given > 0, given, np.where(forward > 0, forward, carried))
    y, scale = np.log(strike / forward[expiry]), (forward * discount)[expiry]
    value, noise = mid / scale - black.intrinsic(y, is_call), noise / scale
    from_vol = np.isnan(mid)
    if from_vol.any():
        value = np.where(from_vol, black.time_value(y, expiry_tau[expiry], iv), value)
        noise = np.where(from_vol, 5e-4 * black.vega(y, expiry_tau[expiry], iv), noise)
        is_call = np.where(from_vol, y >= 0, is_call)
    faults = [np.isnan(y), is_call != (y >= 0), ~((value > 0) & (value < np.exp(np.minimum(y, 0))))]
    reasons[live] = np.select(faults, [4, 5, 6])
    observations = Observations(
        expiry_tau,
        forward,
        discount,
        expiry,
        y,
        value,
        noise,
        has_spread[live],
        is_call,
        np.zeros(len(y)),
        live,
    ).subset(reasons[live] == 0)
    return Prepared(chain, observations, reasons, failure="" if len(observations) else "no usable quotes")
