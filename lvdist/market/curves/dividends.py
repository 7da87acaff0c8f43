"""Cash dividends that nobody told, from how the share's level falls between the expiries.

Most shares pay equal amounts at equal intervals, so such schedules are tried against a steady fee alone. That
pools the evidence of all expiries. A fall that stands out beyond the best of them is a special dividend.
"""

from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats
from lvdist.dupire.grid import spans
from lvdist.market.curves.forwards import Levels

_DAY = 1 / 365
# A dividend falls between two closes.
_CLEAR = 0.3 * _DAY
_NONE = np.empty(0)
_MOST_PAYMENTS = 60
# Quarterly, twice a year, yearly and once; each with 91 first dates, and the log odds against it.
_PERIODS, _ODDS_AGAINST = np.array([91, 182, 364, 1e5]) * _DAY, np.array([2.0, 3.5, 3.5, 3.5])
_PERIOD = np.repeat(_PERIODS, 91)[:, None]
_FIRST = (np.outer([1, 2, 4, 4], np.arange(1, 92)).ravel() * _DAY - 1.01 * _CLEAR)[:, None]
# Calls are exercised just before a dividend, so until that is priced one this near an expiry hardly shows.
_HIDDEN, _HIDDEN_FOR = 0.75, 2 * _DAY
# As shares of the price: the least regular dividend found, the least special one, a fall's least error.
_LEAST_REGULAR, _LEAST_SPECIAL, _LEAST_ERROR = 4e-4, 4e-3, 2e-4
_LEAST_LONE = 1.5e-3
_FEE_DRIFT = 0.004  # a year: how far fees and rates depart from a steady one
# A gap between the spot and a forward nearer than this is more likely a stale spot than a payment.
_SPOT_HORIZON, _SPOT_ERROR = 10 * _DAY, 0.002


class Pattern(NamedTuple):
    """One entry for each dividend. Its date may move within the interval between two expiries."""

    when: Floats = _NONE
    size: Floats = _NONE  # over the price
    is_dated: Bools = _NONE > 0  # it follows the delay that the premiums show
    date_error: float = 0.0  # in years
    fee: float = 0.0  # a year, beside the cash
    from_spot: bool = False  # the first interval's fall is real, and no stale spot

    def cash(self, tau: Floats) -> Floats:
        """Paid in the interval before each expiry."""
        return np.bincount(tau.searchsorted(self.when), self.size, len(tau)).astype(float)

    def dates(self, tau: Floats, delay: float) -> Floats:
        interval = np.searchsorted(tau, self.when)
        earliest, latest = np.append(0.0, tau)[interval] + _CLEAR, tau[interval] - _CLEAR
        return np.clip(self.when + delay * self.is_dated, earliest, np.maximum(earliest, latest))

    def on_expiry_days(self, tau: Floats, delay: float) -> "Pattern":
        """If the delay presses the first date against the expiry before it, it belongs on that expiry's day.

        Calls hardly show a dividend on their last day, so the falls alone put it in the next interval.
        """
        before = np.append(-np.inf, tau)[np.searchsorted(tau, self.when)]
        is_pressed = (
            self.is_dated & (self.when + delay < before + _HIDDEN_FOR) & (delay < -max(self.date_error, _DAY))
        )
        if not is_pressed[:1].any():
            return self
        moved = np.where(is_pressed, before - _CLEAR, self.dates(tau, delay))
        return self._replace(when=moved, date_error=0.0)


def find_pattern(at: Levels, fall_error: Floats) -> Pattern:
    """`at` was fitted as if all that is not told were paid steadily."""
    carry, tau = at.carry, at.carry.tau
    if carry.is_future:
        return Pattern()
    span, fall = spans(tau), at.level[:-1] - at.level[1:]
    sees_spot = bool(carry.spot > 0 and tau[0] > _SPOT_HORIZON)
    variance = fall_error**2 + _LEAST_ERROR**2 + ((_FEE_DRIFT + 0.2 * abs(at.found_yield)) * span) ** 2
    variance[0] = variance[0] if sees_spot else np.inf
    (fee,), _, (steady_cost,) = _regression(fall, variance, span, np.zeros((1, len(tau))))
    found = Pattern(fee=float(fee))
    if steady_cost > _ODDS_AGAINST[0] and not carry.has_payouts:
        found = _schedule(tau, fall, variance, steady_cost, 0.0 if sees_spot else tau[0]) or found
    excess = fall - found.fee * span - found.cash(tau)
    is_special = excess > np.maximum(_LEAST_SPECIAL + 2 * abs(found.fee) * span, 3 * np.sqrt(variance))
    if (is_special := is_special & (span > 3 * _CLEAR)).any():
        is_dated = (excess[is_special] == excess[is_special].max()) & (not len(found.when))
        found = Pattern(
            np.append(found.when, (tau - span / 2)[is_special]),
            np.append(found.size, excess[is_special]),
            np.append(found.is_dated, is_dated),
            found.date_error or 0.3 * float(span[is_special][is_dated][0]),
            found.fee,
        )
    return found._replace(from_spot=sees_spot and bool(fall[0] > _SPOT_ERROR or (found.when < tau[0]).any()))


def _schedule(
    tau: Floats, fall: Floats, variance: Floats, steady_cost: float, since: float
) -> Pattern | None:
    """The likeliest, if it beats a steady fee. Payments before `since` cannot be seen."""
    paid, ago = np.divmod(tau - _FIRST + _PERIOD, _PERIOD)
    shown = paid - _HIDDEN * np.maximum(1 - ago / _HIDDEN_FOR, 0)
    fee, size, cost = _regression(fall, variance, spans(tau), np.diff(shown, prepend=0.0))
    cost += np.repeat(_ODDS_AGAINST, 91)
    cost[~(size > np.where(paid[:, -1] < 2, _LEAST_LONE, _LEAST_REGULAR))] = np.inf
    if not cost.min() < steady_cost:
        return None
    # Of the schedules that put the same payments in the same intervals, the middle one.
    ties = np.flatnonzero((cost < cost.min() + 1e-6) & (_PERIOD[cost.argmin()] == _PERIOD[:, 0]))
    best = ties[len(ties) // 2]
    when = _FIRST[best] + _PERIOD[best] * np.arange(min(paid[best, -1], _MOST_PAYMENTS))
    when = when[when > since]
    date_error = max(0.3 * float(np.ptp(_FIRST[ties])), 2 * _DAY)
    return Pattern(when, np.full(len(when), size[best]), when > 0, date_error, float(fee[best]))


def _regression(fall: Floats, variance: Floats, span: Floats, paid: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row of `paid`: the fee and the size of payment that explain the falls best, and the cost."""
    miss = np.zeros_like(paid)
    for _ in range(3):
        weight = 1 / (variance + miss * miss / 3)
        by_span, by_paid = weight * span, weight * paid
        a, b, c = by_span @ span + 1.0, by_paid @ span, (by_paid * paid).sum(axis=1) + 1.0
        first, second = by_span @ fall, by_paid @ fall
        fee, size = (c * first - b * second) / (a * c - b * b), (a * second - b * first) / (a * c - b * b)
        miss = fall - fee[:, None] * span - size[:, None] * paid
    return fee, size, 2 * np.log1p(miss * miss / (3 * variance)).sum(axis=1)
