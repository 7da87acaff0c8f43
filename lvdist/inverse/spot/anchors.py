"""Quotes deep in the money say nothing of the vol and are set aside, but they say most of the spot."""

import dataclasses

import numpy as np

from lvdist.dupire import black
from lvdist.market.prepare import Prepared
from lvdist.market.reasons import Reason

_TOO_DEEP = [Reason.IN_THE_MONEY, Reason.BELOW_INTRINSIC, Reason.EARLY_EXERCISE]


def with_deep_quotes(prepared: Prepared) -> Prepared:
    """Those with a bid and an ask, put back: the dear ones alone would bias the spot."""
    seen, quotes = prepared.observations, prepared.chain.quotes
    tau, bid, ask = (quotes[name].to_numpy() for name in ("tau", "bid", "ask"))
    rows = np.flatnonzero(
        np.isin(prepared.reasons, _TOO_DEEP) & np.isin(tau, seen.tau) & (ask > bid) & (bid > 0)
    )
    if not len(rows):
        return prepared
    strike, is_call, american = (quotes[name].to_numpy()[rows] for name in ("strike", "is_call", "american"))
    expiry = np.searchsorted(seen.tau, tau[rows])
    y, scale = np.log(strike / seen.forward[expiry]), (seen.forward * seen.discount)[expiry]
    intrinsic = scale * black.intrinsic(y, is_call)
    # So deep, the premium for early exercise is about the gain from exercising now.
    exercised = np.where(is_call, 1, -1) * (prepared.chain.spot - strike)
    premium = american * np.maximum(exercised - intrinsic, 0)
    widened = seen.extended(
        expiry=expiry,
        y=y,
        value=((bid + ask)[rows] / 2 - premium - intrinsic) / scale,
        noise=np.hypot((ask - bid)[rows] / 2, premium) / scale,
        has_spread=np.ones(len(rows), bool),
        is_call=is_call,
        premium=premium,
        position=rows,
    )
    return dataclasses.replace(prepared, observations=widened)
