"""Take the premium for early exercise out of American quotes, with forwards and a rate that agree with it.

Parity holds only once the premiums are out, and the premiums depend on the forwards and the rate: so the
two are found in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from lvdist.compiled import Bools, Floats, Ints
from lvdist.dupire import black
from lvdist.market.carry import Carry, through_origin
from lvdist.market.forwards import Forwards, forwards_from
from lvdist.market.lattice import Curves, premiums
from lvdist.market.parity import Lines, Pairs, fit_lines
from lvdist.market.robust import medians
from lvdist.market.rows import Rows

# The share of a premium by which a flat-vol model may miss it.
PREMIUM_ERROR = 0.03
_PAIRS_AN_EXPIRY = 20
_MOST_TURNS = 12
_RATE_BUMP, _LONGEST_RATE_STEP, _RATE_LIMITS = 0.002, 0.02, (-0.01, 0.5)
_RATE_PRIOR_SD = 0.02
_USUAL_RATE = 0.03
# A gap between the spot and a forward nearer than this is more likely a stale spot than a dividend.
_SPOT_HORIZON = 10 / 365
_QUARTER = 0.25


@dataclass(frozen=True, eq=False)
class Exercise:
    forwards: Forwards
    premium: Floats  # for each row, in its currency
    implied_rate: float  # NaN unless the quotes had to give it


def early_exercise(rows: Rows, is_american: Bools, carry: Carry, pairs: Pairs, start: Forwards) -> Exercise:
    """`start` is what parity gives if all quotes are taken as European."""
    money_sd = _money_sds(rows, start)
    sample = _sample(rows, pairs, start, money_sd)
    forwards, rate = start, np.nan
    if len(sample.strike):
        forwards, rate = _ParityFit(rows, is_american, carry, sample, money_sd).solve(start)
    usable = np.flatnonzero((rows.reason == 0) & ~rows.is_vol & np.isfinite(forwards.forward)[rows.expiry])
    premium = np.zeros(len(rows))
    premium[usable] = _premiums(rows, is_american, usable, pairs, carry, forwards, money_sd)
    return Exercise(forwards, premium, rate)


def forward_curves(carry: Carry, forward: Floats, discount: Floats) -> Curves:
    """The path of the forward between the expiries, which decides when it pays to exercise.

    Dividends fall on the dates told. Beyond those, and if no yield is told either, whatever the forward loses
    against the rate between two expiries is paid in equal quarterly drops, or one drop half-way.
    """
    tau, log_discount = carry.tau, np.log(discount)
    if carry.is_future:
        return Curves(np.append(0.0, tau), np.zeros(len(tau) + 1), np.append(0.0, log_discount))
    prepaid, edges = np.log(forward * discount), np.append(0.0, tau)
    told = carry.dividend_tau <= tau[-1]
    drop_tau, paid_in = carry.dividend_tau[told], np.searchsorted(tau, carry.dividend_tau[told])
    drop = np.log1p(carry.dividend[told] / forward[paid_in])
    told_drop = np.bincount(paid_in, drop, len(tau))
    today = prepaid[0] + told_drop[0] + np.nan_to_num(carry.dividend_yield[0]) * tau[0]
    if carry.spot > 0 and tau[0] > _SPOT_HORIZON:
        today = np.log(carry.spot)
    prepaid = np.append(today, prepaid)
    if not carry.dividend_yield[0] > 0:
        is_untold = tau > carry.dividend_tau.max(initial=-1.0) + _QUARTER
        loss = np.maximum(-np.diff(prepaid) - told_drop, 0) * is_untold
        count = np.maximum(np.round(np.diff(edges) / _QUARTER), 1).astype(int)
        interval = np.repeat(np.arange(len(tau)), count)
        place = np.arange(len(interval)) - (np.cumsum(count) - count)[interval] + 0.5
        drop_tau = np.append(drop_tau, edges[interval] + place * (np.diff(edges) / count)[interval])
        drop = np.append(drop, (loss / count)[interval])
    # Each drop has two points, just before and just after it.
    time = np.concatenate([drop_tau, drop_tau, edges])
    order = np.argsort(time, kind="stable")
    dropped = np.cumsum(np.concatenate([np.zeros(len(drop)), drop, np.zeros(len(edges))])[order])
    time = time[order]
    gradual = np.interp(time, edges, prepaid + dropped[order >= 2 * len(drop)])
    along = through_origin(time, tau, log_discount)
    return Curves(time, gradual - dropped - along, along)


def _premiums(
    rows: Rows,
    is_american: Bools,
    which: Ints,
    pairs: Pairs,
    carry: Carry,
    forwards: Forwards,
    money_sd: Floats,
) -> Floats:
    """For the rows `which`, in order; they include both legs of every pair."""
    forward, expiry = forwards.forward, rows.expiry[which]
    curves = forward_curves(carry, forward, forwards.discount)
    y, is_call = np.log(rows.strike[which] / forward[expiry]), rows.is_call[which]
    scale = (forward * forwards.discount)[expiry]
    # Of a pair, the leg that would be exercised at a loss today has the smaller premium and the surer vol.
    today = forward if carry.is_future else np.full(len(forward), np.exp(curves.log_forward[0]))
    call, put = np.searchsorted(which, pairs.call), np.searchsorted(which, pairs.put)
    source = np.arange(len(which))
    source[call] = source[put] = np.where(pairs.strike < today[pairs.expiry], put, call)
    value = rows.mid[which] / scale - black.intrinsic(y, is_call)
    premium, _ = premiums(
        curves, carry.tau, money_sd, np.searchsorted(which, rows.first), y, is_call, value, source
    )
    return np.where(is_american[which], np.nan_to_num(premium * scale), 0.0)


def _money_sds(rows: Rows, forwards: Forwards) -> Floats:
    """Roughly each expiry's vol × √tau, from the quotes with the most time value."""
    forward = forwards.forward[rows.expiry]
    y = np.log(rows.strike / forward)
    value = rows.mid / (forward * forwards.discount[rows.expiry]) - black.intrinsic(y, rows.is_call)
    usable = (rows.reason == 0) & ~rows.is_vol & (value > 0)
    # Sort by expiry, then the out-of-the-money quotes first, then by distance from the money.
    distance = np.where(usable, np.abs(y) + (rows.is_call != (y >= 0)), np.inf)
    order = np.argsort(rows.expiry + np.minimum(distance, 9.0) / 10)
    nearest = order[np.minimum(rows.first[:-1, None] + np.arange(5), rows.first[1:, None] - 1)].ravel()
    sd = np.where(usable[nearest], black.implied_vol(y[nearest], 1.0, value[nearest]), np.nan)
    found = medians(5 * np.arange(len(rows.first)), sd)
    return np.clip(np.where(found > 0, found, 0.3 * np.sqrt(rows.tau)), 1e-4, 3.0)


def _sample(rows: Rows, pairs: Pairs, forwards: Forwards, money_sd: Floats) -> Pairs:
    """Some pairs of each expiry, spread over the strikes around the money; the nearest if those are few."""
    expiry = pairs.expiry
    distance = np.abs(np.log(pairs.strike / forwards.forward[expiry])) / money_sd[expiry]
    is_near = distance < 1.5
    is_scarce = np.bincount(expiry, is_near, len(rows.tau)) < 3
    near = pairs.subset(is_near | (is_scarce[expiry] & (distance < 4)))
    stride = -(-np.diff(near.first) // _PAIRS_AN_EXPIRY)
    return near.subset((np.arange(len(near.strike)) - near.first[near.expiry]) % stride[near.expiry] == 0)


@dataclass(frozen=True, eq=False)
class _ParityFit:
    rows: Rows
    is_american: Bools
    carry: Carry
    pairs: Pairs
    money_sd: Floats

    def solve(self, start: Forwards) -> tuple[Forwards, float]:
        """Gauss–Newton in one flat rate, unless rates are told; the forwards follow by iteration."""
        carry, tau = self.carry, self.carry.tau
        expected = rate = np.nan if carry.has_rate else self._expected_rate(start)
        forwards = replace(start, discount=np.exp(-(carry.rate if carry.has_rate else rate) * tau))
        for _ in range(_MOST_TURNS):
            found, lines, miss = self._turn(forwards)
            if not carry.has_rate:
                # A higher rate with the same dividends lifts a stock's forward, but not a future.
                lift = np.exp(_RATE_BUMP * tau)
                is_fixed = carry.is_future | (carry.forward > 0)
                lifted = forwards.forward * np.where(is_fixed, 1.0, np.sqrt(lift))
                bumped, _, bumped_miss = self._turn(
                    replace(forwards, forward=lifted, discount=forwards.discount / lift)
                )
                slope = np.nan_to_num(bumped_miss - miss) / _RATE_BUMP
                # Whatever the model gets wrong, it gets wrong for all of an expiry's pairs alike.
                weight = np.nan_to_num(lines.weight) / np.diff(self.pairs.first)[self.pairs.expiry]
                pull = (weight * slope) @ np.nan_to_num(miss) + (rate - expected) / _RATE_PRIOR_SD**2
                step = -pull / (weight @ slope**2 + _RATE_PRIOR_SD**-2)
                step = (
                    np.clip(rate + np.clip(step, -_LONGEST_RATE_STEP, _LONGEST_RATE_STEP), *_RATE_LIMITS)
                    - rate
                )
                rate += step
                moved = found.forward * (bumped.forward / found.forward) ** (step / _RATE_BUMP)
                found = replace(found, forward=moved, discount=np.exp(-rate * tau))
            change = np.abs(np.log(found.forward / forwards.forward)) + np.abs(
                np.log(found.discount / forwards.discount)
            )
            forwards = found
            if not (change > np.maximum(2e-4 * self.money_sd, found.error)).any():
                break
        return forwards, float(rate)

    def _expected_rate(self, start: Forwards) -> float:
        """A stock's forward grows at the rate, less a little for dividends and borrowing."""
        tau, forward = self.carry.tau, start.forward
        if self.carry.is_future or tau[-1] - tau[0] < _QUARTER:
            return _USUAL_RATE
        growth = np.nan_to_num(np.log(forward[-1] / forward[0]) / (tau[-1] - tau[0]))
        return float(np.clip(growth + 0.01, 0.01, _RATE_LIMITS[1]))

    def _turn(self, forwards: Forwards) -> tuple[Forwards, Lines, Floats]:
        """The forwards that parity gives once the premiums under `forwards` are out; and each pair's miss."""
        pairs, discount = self.pairs, forwards.discount
        legs = np.sort(np.concatenate([pairs.call, pairs.put]))
        premium = np.zeros(len(self.rows))
        premium[legs] = _premiums(
            self.rows, self.is_american, legs, pairs, self.carry, forwards, self.money_sd
        )
        call, put = premium[pairs.call], premium[pairs.put]
        european = pairs._replace(gap=pairs.gap - call + put, noise=pairs.noise + 0.2 * (call + put))
        lines = fit_lines(european, discount, free_slope=False)
        expiry = pairs.expiry
        miss = european.gap - discount[expiry] * (lines.forward(discount)[expiry] - pairs.strike)
        return forwards_from(self.carry, european, lines, discount), lines, miss
