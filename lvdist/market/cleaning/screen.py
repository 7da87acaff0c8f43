"""The last check of the chosen quotes: against the solver's range, and against one another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.dupire import black
from lvdist.market.cleaning.arbitrage import calendar_clashes, strike_clashes
from lvdist.market.cleaning.values import DEVIATIONS, Values
from lvdist.market.reasons import Reason
from lvdist.market.rows import Rows

# A quote may be this many half-spreads off before it is wrong.
_SPREADS = 1.5
# An arbitrage smaller than this share of the time value is left to the fit, which shares it out.
_SLIGHT = 0.005
_LOWEST_VOL, _HIGHEST_VOL, _WIDEST_SD = 2e-4, 20.0, 6.0
# Each future is an underlying of its own, so total variance may fall between two; but not this many times.
_FUTURES_FALL = 5.0


class Bands(NamedTuple):
    """The quotes in play, as ranges of undiscounted call prices on a forward of 1."""

    rows: Ints
    strike: Floats
    low: Floats
    high: Floats
    vol: Floats

    def in_play(self, rows: Rows) -> "Bands":
        keep = rows.reason[self.rows] == 0
        return self if keep.all() else Bands(*(column[keep] for column in self))


def screen(rows: Rows, values: Values, trusts_forward: bool, is_future: bool) -> tuple[Rows, Bands]:
    """Set aside what is out of range or an arbitrage; and the bands of what stays."""
    quotes = rows.half_spread, values.strike, values.value, values.noise
    live = np.flatnonzero(rows.reason == 0)
    sds = black.implied_sds(values.y[live], values.value[live], np.zeros(len(live)))
    reason, *columns = _bands(rows.first, rows.tau, rows.reason, sds, *quotes)
    bands = Bands._make(columns)
    # The call of strike 0 is worth the forward. With a higher anchor, a wrong forward costs no quotes.
    anchor = 1.0 if trusts_forward else 2.0
    rows = _screen_strikes(replace(rows, reason=np.asarray(reason)), bands, anchor)
    rows = _screen_expiries(rows, bands.in_play(rows), anchor, is_future)
    return rows, bands.in_play(rows)


@kernel
def _bands(
    first: Ints,
    tau: Floats,
    reason: Ints,
    sds: Floats,
    half_spread: Floats,
    strike: Floats,
    value: Floats,
    noise: Floats,
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """`sds` are vol × √tau of the rows in play."""
    reason, most, count, done = reason.copy(), len(sds), 0, 0
    rows, strikes = np.empty(most, np.int64), np.empty(most)
    low, high, vol = np.empty(most), np.empty(most), np.empty(most)
    for expiry in range(len(tau)):
        begin, solved, root_tau = count, 0, np.sqrt(tau[expiry])
        for i in range(first[expiry], first[expiry + 1]):
            if reason[i]:
                continue
            sd, done = sds[done], done + 1
            is_extreme = sd < _LOWEST_VOL * root_tau or sd > min(_HIGHEST_VOL * root_tau, _WIDEST_SD)
            if is_extreme or not (0 < noise[i] < np.inf and abs(value[i]) < np.inf):
                reason[i] = Reason.TOO_FAR.value
                continue
            leeway = (
                (_SPREADS if half_spread[i] > 0 else DEVIATIONS) * noise[i] + _SLIGHT * abs(value[i]) + 1e-14
            )
            call = value[i] + max(1 - strike[i], 0.0)
            rows[count], strikes[count], vol[count] = i, strike[i], sd / root_tau
            low[count], high[count] = call - leeway, call + leeway
            count, solved = count + 1, solved + (sd > 0)
        if not solved:  # all of them are lost in their noise
            for at in range(begin, count):
                reason[rows[at]] = Reason.IN_THE_MONEY.value
            count = begin
    return reason, rows[:count], strikes[:count], low[:count], high[:count], vol[:count]


def _screen_strikes(rows: Rows, bands: Bands, anchor: float) -> Rows:
    first = np.searchsorted(bands.rows, rows.first)
    is_wild = strike_clashes(first, bands.strike, bands.low, bands.high, bands.vol, anchor)
    for here in _expiries_with(rows, bands, first, is_wild):
        bad, good = here[is_wild[here]], here[~is_wild[here]]
        vol = np.interp(bands.strike[bad], bands.strike[good], bands.vol[good]) if len(good) else np.nan
        rows = rows.set_aside(bands.rows[bad], Reason.STRIKE_ARBITRAGE, vol)
    return rows


def _screen_expiries(rows: Rows, bands: Bands, anchor: float, is_future: bool) -> Rows:
    first, low = np.searchsorted(bands.rows, rows.first), bands.low
    if is_future:
        y, tau = np.log(bands.strike), rows.tau[rows.expiry[bands.rows]] / _FUTURES_FALL
        low = np.minimum(low, black.time_value(y, tau, bands.vol) + black.intrinsic(y, True))
    clash = calendar_clashes(first, bands.strike, low, bands.high, bands.vol, anchor)
    for here in _expiries_with(rows, bands, first, clash >= 0):
        bad = here[clash[here] >= 0]
        rows = rows.set_aside(bands.rows[bad], Reason.CALENDAR_ARBITRAGE, 365 * rows.tau[clash[bad]])
        if 2 * len(bad) > len(here):  # what is left of such an expiry is not to be trusted either
            rows = rows.set_aside(bands.rows[here], Reason.CALENDAR_ARBITRAGE, 365 * rows.tau[clash[bad[0]]])
    return rows


def _expiries_with(rows: Rows, bands: Bands, first: Ints, marked: Bools) -> list[Ints]:
    return [np.arange(first[at], first[at + 1]) for at in np.unique(rows.expiry[bands.rows[marked]])]
