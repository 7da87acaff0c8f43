"""A chain as plain arrays in order of expiry and strike, with each row's best form of quote."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.market.reasons import Reason
from lvdist.market.robust import medians
from lvdist.quotes.chain import Chain

# With less time to run, a quote says more of the clock and the settlement rules than of volatility.
SHORTEST_TAU = 0.499 / (365 * 24)


@dataclass(frozen=True, eq=False)
class Rows:
    """The unexpired rows. A step that sets some aside returns new `Rows`, and changes none."""

    chain: Chain
    # One entry for each expiry.
    tau: Floats
    first: Ints  # expiry i has the rows first[i]:first[i + 1]
    # One entry for each row.
    position: Ints  # in `Chain.quotes`
    expiry: Ints
    strike: Floats
    is_call: Bools
    is_vol: Bools  # `mid` and `half_spread` are vols, not prices
    mid: Floats
    half_spread: Floats  # 0 without a spread
    reason: Ints
    figure: Floats  # for the sentence that explains the reason

    def __len__(self) -> int:
        return len(self.position)

    def column(self, name: str) -> np.ndarray:
        return self.chain._arrays[name][self.position]

    def per_expiry(self, name: str) -> Floats:
        """The file's value for each expiry; NaN where it gives none."""
        values = _column(self.chain, name)
        if np.isnan(values).all():
            return np.full(len(self.tau), np.nan)
        return medians(self.first, values[self.position])

    def set_aside(self, which: Ints, reason: Reason | Ints, figure: Floats | float = np.nan) -> "Rows":
        """A row keeps the first reason that it is given."""
        if not len(which):
            return self
        reasons, figures, is_fresh = self.reason.copy(), self.figure.copy(), self.reason[which] == 0
        reasons[which] = np.where(is_fresh, reason, reasons[which])
        figures[which] = np.where(is_fresh, figure, figures[which])
        return replace(self, reason=reasons, figure=figures)


def _column(chain: Chain, name: str) -> Floats:
    """Always read-only, as some versions of pandas give it, so that each kernel is compiled once."""
    column = np.ascontiguousarray(chain._arrays[name], float).view()
    column.flags.writeable = False
    return column


def sorted_rows(chain: Chain) -> tuple[Rows, Ints]:
    """The rows that have a place on the surface; and for each row of the chain, why it has none."""
    tau, strike, bid, ask, price, bid_iv, ask_iv, iv = (
        _column(chain, name) for name in ("tau", "strike", "bid", "ask", "price", "bid_iv", "ask_iv", "iv")
    )
    unplaced, position, is_sorted = _placed(tau, strike)
    if not is_sorted:
        position = position[np.lexsort((strike[position], tau[position]))]
    first, expiry = _expiries(position, tau)
    rows = Rows(
        chain,
        tau[position[first[:-1]]],
        first,
        position,
        expiry,
        strike[position],
        chain._arrays["is_call"][position].astype(bool),
        *_best_forms(position, bid, ask, price, bid_iv, ask_iv, iv),
        np.full(len(position), np.nan),
    )
    return rows, unplaced


@kernel
def _placed(tau: Floats, strike: Floats) -> tuple[Ints, Ints, bool]:
    """Each row's reason for having no place; the rows that have one; and whether those are in order."""
    reason, position = np.zeros(len(tau), np.int64), np.empty(len(tau), np.int64)
    count, is_sorted = 0, True
    for row in range(len(tau)):
        if not SHORTEST_TAU <= tau[row] < math.inf:
            reason[row] = Reason.EXPIRED.value
        elif not 0 < strike[row] < math.inf:
            reason[row] = Reason.NO_PRICE.value
        else:
            before = position[count - 1] if count else row
            if tau[row] < tau[before] or (tau[row] == tau[before] and strike[row] < strike[before]):
                is_sorted = False
            position[count] = row
            count += 1
    return reason, position[:count], is_sorted


@kernel
def _expiries(position: Ints, tau: Floats) -> tuple[Ints, Ints]:
    first, expiry, count = np.empty(len(position) + 1, np.int64), np.empty(len(position), np.int64), 0
    for at in range(len(position)):
        if at == 0 or tau[position[at]] != tau[position[at - 1]]:
            first[count] = at
            count += 1
        expiry[at] = count - 1
    first[count] = len(position)
    return first[: count + 1], expiry


@kernel
def _best_forms(
    position: Ints, bid: Floats, ask: Floats, price: Floats, bid_iv: Floats, ask_iv: Floats, iv: Floats
) -> tuple[Bools, Floats, Floats, Ints]:
    count = len(position)
    is_vol, mid, half_spread = np.empty(count, np.bool_), np.empty(count), np.empty(count)
    reason = np.empty(count, np.int64)
    for at in range(count):
        row = position[at]
        is_two_way = bid[row] >= 0 and ask[row] >= 0
        is_vol[at] = not (is_two_way or price[row] >= 0)
        if is_two_way:
            low, high = bid[row], ask[row]
        elif not is_vol[at]:
            low, high = price[row], price[row]
        elif bid_iv[row] >= 0 and ask_iv[row] >= 0:
            low, high, is_two_way = bid_iv[row], ask_iv[row], True
        else:
            low, high = iv[row], iv[row]
        mid[at], half_spread[at] = (low + high) / 2, (high - low) / 2
        if is_two_way and low == 0:
            reason[at] = Reason.NO_BID.value
        elif is_two_way and high == 0:
            reason[at] = Reason.NO_ASK.value
        elif not (low > 0 and high > 0 and math.isfinite(mid[at])):
            reason[at] = Reason.NO_PRICE.value
        else:
            reason[at] = Reason.CROSSED.value if low > high else Reason.NONE.value
    return is_vol, mid, half_spread, reason
