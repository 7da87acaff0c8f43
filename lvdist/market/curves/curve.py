"""The forward curve between the expiries: a step at each cash dividend, and steady in between."""

from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats
from lvdist.dupire.model import Model, log_linear
from lvdist.dupire.surface import Surface
from lvdist.market.curves.dividends import Pattern
from lvdist.market.curves.forwards import Levels

_DAY = 1 / 365
_NONE = np.empty(0)
_WILDEST = 100  # in the log of a forward or a discount
_STEP = _DAY / 24  # how long a forward takes to drop
_SAME_KNOT = 2 * _DAY / (24 * 60)


class Curve(NamedTuple):
    """Forwards and discounts, log-linear between knots. A dividend has a knot on either side."""

    start: float  # the forward at tau = 0; NaN for that of the first knot
    tau: Floats
    forward: Floats
    discount: Floats
    kept: Floats = _NONE  # the knots that are stored even where no quote was fitted
    # One entry for each dividend.
    dividend_tau: Floats = _NONE
    dividend: Floats = _NONE
    is_told: Bools = _NONE > 0
    fee: float = 0.0  # the steady part of what the share pays, a year

    @property
    def is_sound(self) -> bool:
        return bool(np.abs(np.log(np.concatenate([self.forward, self.discount]))).max() < _WILDEST)

    def under(self, vols: Model, spot: float = np.nan) -> Surface:
        """The vols of a surface with these forwards and discounts, on the knots of both."""
        tau, extra = vols.knot_tau, self.kept[self.kept < vols.knot_tau[-1]]
        after = tau.searchsorted(extra)
        extra = extra[np.minimum(tau[after] - extra, np.abs(extra - tau[after - 1])) > _SAME_KNOT]
        vol, restart, forward, discount = vols.knot_vol, vols.knot_restart, self.forward, self.discount
        if len(extra):
            tau = np.sort(np.concatenate([tau, extra]))
            row = vols.knot_tau.searchsorted(tau)
            vol, restart = vol[row], restart[row] & np.concatenate([[True], row[1:] > row[:-1]])
        if not np.array_equal(tau, self.tau):
            forward = log_linear(tau, self.tau, self.start if self.start > 0 else forward[0], forward)
            discount = log_linear(tau, self.tau, 1.0, discount)
        return Surface(tau, vols.y, vol, forward, discount, spot, restart, vols.on_futures)


def curve_of(at: Levels, pattern: Pattern, is_american: bool) -> Curve:
    carry = at.carry
    tau, discount, forward = carry.tau, at.discount, at.forward
    when, drop, is_told = _dividends(at, pattern)
    paid = np.concatenate([[0.0], drop.cumsum()])
    # Without its drops the prepaid forward falls steadily.
    steady = np.log(forward * discount) + paid[when.searchsorted(tau, "right")]
    today = at.level[0] if pattern.from_spot else steady[0]
    fee = float(today - steady[-1]) / max(tau[-1] - (0 if pattern.from_spot else tau[0]), _DAY)
    # Early exercise depends on the whole curve, and must not take a stale spot for a dividend.
    is_whole = is_american and not carry.is_future
    start = float(np.exp(today)) if is_whole or len(when) else carry.spot
    if not (len(when) or pattern.from_spot):
        return Curve(start, tau, forward, discount, tau if is_whole else _NONE, fee=fee)
    added = np.concatenate([np.maximum(when - _STEP, when / 2), when, [_DAY] * pattern.from_spot])
    added = np.unique(added[np.abs(added[:, None] - tau).min(axis=1) > _SAME_KNOT])
    knots, times = np.sort(np.concatenate([tau, added])), np.append(0.0, tau)
    log_discount = np.interp(knots, times, np.append(0.0, np.log(discount)))
    level = np.interp(knots, times, np.append(today, steady)) - paid[np.searchsorted(when, knots, "right")]
    curve = np.exp(level - log_discount)
    amount = np.exp(np.interp(when, knots, level - log_discount)) * np.expm1(drop)
    return Curve(
        start, knots, curve, np.exp(log_discount), knots if is_whole else added, when, amount, is_told, fee
    )


def _dividends(at: Levels, pattern: Pattern) -> tuple[Floats, Floats, Bools]:
    """In order: the times, the drops of the log forward, and which were told."""
    carry = at.carry
    when, drop = pattern.dates(carry.tau, at.delay) if len(pattern.when) else _NONE, at.cash * pattern.size
    if len(carry.dividend) and not carry.is_future:
        is_due = (carry.dividend_tau <= carry.tau[-1]) & (carry.dividend > 0)
        told = -np.diff(np.log(carry.kept(at.discount, at.price)))
        when, drop = np.append(when, carry.dividend_tau[is_due]), np.append(drop, told[is_due])
    order = when.argsort()
    return when[order], drop[order], order >= len(pattern.when)
