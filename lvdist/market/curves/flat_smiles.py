"""The first turns of early exercise, before there is a surface: under a flat smile at each expiry."""

from dataclasses import replace

import numpy as np

from lvdist.compiled import Ints
from lvdist.dupire import black
from lvdist.dupire.grid import spans
from lvdist.dupire.surface import Surface
from lvdist.market.curves.carry import Carry
from lvdist.market.curves.curve import curve_of
from lvdist.market.curves.dividends import Pattern
from lvdist.market.curves.early_exercise import RATE_LIMITS, RATE_SCALE, USUAL_RATE, Exercise
from lvdist.market.curves.forwards import HELD, Fitted, Freedom, Responses, first_levels, fit_levels
from lvdist.market.curves.joint_fit import RATE
from lvdist.market.curves.parity import Pairs
from lvdist.market.reasons import Reason
from lvdist.market.robust import medians
from lvdist.market.rows import Rows

_MOST_TURNS = 5


def may_be_exercised(rows: Rows) -> Ints:
    is_priced = (rows.reason == 0) | ((rows.reason == Reason.NO_BID.value) & (rows.mid > 0))
    return np.flatnonzero(rows.column("american") & is_priced & ~rows.is_vol)


def under_flat_smiles(rows: Rows, carry: Carry, pairs: Pairs, priced: Ints) -> Exercise | None:
    """None if the quotes give no curve under which an option can be priced."""
    tau = carry.tau
    rate = carry.rate if carry.has_rate else np.full(len(tau), USUAL_RATE)
    # Until it is priced, a premium is a share of the interest on the strike, most of all in the money.
    depth = np.clip(0.3 + 2 * np.abs(pairs.gap) / pairs.strike, 0, 1)
    vague = pairs._replace(noise=pairs.noise + 0.5 * depth * np.abs(rate * tau)[pairs.expiry] * pairs.strike)
    start = first_levels(carry, vague, rate, is_american=True)
    freedom = Freedom(True, scale=(HELD if carry.has_rate else RATE_SCALE, HELD, HELD))
    responses = Responses.european(pairs)
    responses.by_terms[RATE] = tau[pairs.expiry] * (not carry.is_future)
    fitted = fit_levels(vague, start, responses, freedom, 0 * tau)
    if not RATE_LIMITS[0] <= fitted.levels.rate[0] <= RATE_LIMITS[1]:
        fitted = fit_levels(vague, start, responses, Freedom(True), 0 * tau)
    if not curve_of(fitted.levels, Pattern(), is_american=True).is_sound:
        return None
    now = Exercise(rows, pairs, priced, _flat_smiles(rows, fitted), fitted, Pattern(), np.zeros(len(rows)))
    for turn in range(_MOST_TURNS):
        now = now.under_flat()
        now = now if turn else now.with_dividends_found()
        if not now.is_moving:
            return now
    return replace(now, premium=now.premium_under_flat())


def _flat_smiles(rows: Rows, fitted: Fitted) -> Surface:
    """At roughly each expiry's vol: the median over the quotes around its forward."""
    forwards, usable = fitted.forwards, np.flatnonzero((rows.reason == 0) & ~rows.is_vol)
    vol = np.full(len(rows.tau), np.nan)
    if len(usable):
        expiry, first = rows.expiry[usable], np.searchsorted(usable, rows.first)
        below = np.bincount(expiry, rows.strike[usable] < forwards.forward[expiry], len(rows.tau)).astype(int)
        around = (first[:-1] + below)[:, None] + np.arange(-4, 4)
        is_own = ((around >= first[:-1, None]) & (around < first[1:, None])).ravel()
        near = usable[np.clip(around.ravel(), 0, len(usable) - 1)]
        forward, discount = forwards.forward[rows.expiry[near]], forwards.discount[rows.expiry[near]]
        y = np.log(rows.strike[near] / forward)
        value = rows.mid[near] / (forward * discount) - black.intrinsic(y, rows.is_call[near])
        found = black.implied_vol(y, rows.tau[rows.expiry[near]], value)
        vol = medians(8 * np.arange(len(first)), np.where(is_own, found, np.nan))
    usual = medians(np.array([0, len(vol)]), vol)[0] if (vol > 0).any() else 0.3
    vol = np.clip(np.where(vol > 0, vol, usual), 0.5 * usual, np.minimum(2 * usual, 3 / np.sqrt(rows.tau)))
    gained = spans(vol**2 * rows.tau) / spans(rows.tau)
    local = np.sqrt(np.clip(gained, 0.5 * vol**2, 2 * vol**2))
    return Surface(
        rows.tau, np.array([-1.0, 1.0]), np.column_stack([local, local]), forwards.forward, forwards.discount
    )
