"""The premium for early exercise, from a trinomial lattice: American less European value on the same nodes.

The underlying is its forward curve times a lognormal martingale, so a dividend is a drop in that curve.
Values then scale with the strike, and one lattice serves all the strikes of an expiry. Most of the lattice's
error is common to the two values and cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.dupire.black import implied_sd_at, time_value_at

_MOVE = 2 / 3  # the chance of leaving a node
_DEVIATIONS = 5.0  # how far the lattice reaches
_FEWEST_STEPS, _MOST_STEPS = 24, 200
# Each expiry is solved at a few vols, evenly spaced in their log, and interpolated between them.
_VOLS, _LOWEST_VOL, _VOL_RATIO = 4, 0.7, 1.45


class Curves(NamedTuple):
    """Linear between the times; a time is repeated where the forward drops."""

    time: Floats  # from 0
    log_forward: Floats
    log_discount: Floats


@kernel
def premiums(
    curves: Curves,
    tau: Floats,
    money_sd: Floats,
    first: Ints,
    y: Floats,
    is_call: Bools,
    value: Floats,
    source: Ints,
) -> tuple[Floats, Floats]:
    """Each quote's premium, and the vol × √tau at which it was taken.

    `value` is the American price less the European intrinsic; it and the premium are over discount × forward.
    A quote takes the vol at which the quote `source`, of the same strike, is worth its value.
    """
    premium, sd = np.zeros(len(y)), np.empty(len(y))
    for expiry in range(len(tau)):
        begin, end = first[expiry], first[expiry + 1]
        if begin == end:
            continue
        cash, stock = _exercise_terms(curves, tau[expiry])
        lowest = _LOWEST_VOL * money_sd[expiry]
        table = _table(cash, stock, lowest)
        for i in range(begin, end):
            if source[i] == i:
                sd[i] = _american_sd(table, cash, stock, lowest, y[i], is_call[i], value[i])
        for i in range(begin, end):
            sd[i] = sd[source[i]]
            premium[i] = _read(table, cash, stock, lowest, y[i], is_call[i], sd[i])
    return premium, sd


@kernel
def _along(time: Floats, values: Floats, at: float) -> float:
    low, high = 0, len(time) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if time[middle] <= at else (low, middle)
    if at >= time[high]:
        return values[high]
    return values[low] + (values[high] - values[low]) * (at - time[low]) / (time[high] - time[low])


@kernel
def _exercise_terms(curves: Curves, tau: float) -> tuple[Floats, Floats]:
    """What the strike and the underlying are worth if delivered at each step, over their worth at expiry."""
    log_forward = _along(curves.time, curves.log_forward, tau)
    log_discount = _along(curves.time, curves.log_discount, tau)
    at_stake = max(abs(log_discount), abs(log_forward + log_discount - curves.log_forward[0]))
    steps = int(min(_FEWEST_STEPS + 1200 * at_stake, _MOST_STEPS)) if at_stake >= 0 else _FEWEST_STEPS
    cash, stock = np.empty(steps), np.empty(steps)
    for step in range(steps):
        at = tau * step / steps
        cash[step] = math.exp(_along(curves.time, curves.log_discount, at) - log_discount)
        stock[step] = cash[step] * math.exp(_along(curves.time, curves.log_forward, at) - log_forward)
    return cash, stock


@kernel
def _table(cash: Floats, stock: Floats, lowest_sd: float) -> Floats:
    """(put or call, vol, node): the premium over the strike. Nodes are evenly spaced in log(forward / strike)."""
    steps = len(cash)
    middle = int(_DEVIATIONS * math.sqrt(_MOVE * steps))
    size = 2 * middle + 1
    table, level = np.empty((2, _VOLS, size)), np.empty(size)
    american, european, next_american, next_european = (
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
    )
    for lane in range(_VOLS):
        ratio = math.exp(lowest_sd * _VOL_RATIO**lane / math.sqrt(_MOVE * steps))
        up, down = _MOVE / (1 + ratio), _MOVE * ratio / (1 + ratio)
        level[0] = ratio**-middle
        for j in range(1, size):
            level[j] = level[j - 1] * ratio
        for side in range(2):
            sign = 2.0 * side - 1
            for j in range(size):
                american[j] = european[j] = next_european[j] = max(sign * (level[j] - 1), 0.0)
            for step in range(steps - 1, -1, -1):
                shares, money = sign * stock[step], sign * cash[step]
                for j in range(size - 2):
                    held = down * american[j] + (1 - _MOVE) * american[j + 1] + up * american[j + 2]
                    next_american[j + 1] = max(held, shares * level[j + 1] - money)
                    next_european[j + 1] = (
                        down * european[j] + (1 - _MOVE) * european[j + 1] + up * european[j + 2]
                    )
                for j in (0, size - 1):
                    next_american[j] = max(american[j], shares * level[j] - money)
                american, next_american = next_american, american
                european, next_european = next_european, european
            for j in range(size):
                table[side, lane, j] = american[j] - european[j]
    return table


@kernel
def _cubic(at: float) -> tuple[float, float, float, float]:
    """Lagrange's weights for the nodes 0 to 3."""
    a, b, c, d = at, at - 1, at - 2, at - 3
    return -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6


@kernel
def _read(
    table: Floats, cash: Floats, stock: Floats, lowest_sd: float, y: float, is_call: bool, sd: float
) -> float:
    size, side, strike = table.shape[2], 1 if is_call else 0, math.exp(y)
    node = size // 2 - y / sd * math.sqrt(_MOVE * len(cash))
    if not 1 <= node < size - 2:  # so far out that the best time to exercise is known today
        sign, best = 2.0 * side - 1, 0.0
        for step in range(len(cash)):
            best = max(best, sign * (stock[step] - cash[step] * strike))
        return max(best - max(sign * (1 - strike), 0.0), 0.0)
    left = int(node) - 1
    across = _cubic(node - left)
    between = _cubic(min(max(math.log(sd / lowest_sd) / math.log(_VOL_RATIO), -0.5), _VOLS - 0.5))
    total = 0.0
    for lane in range(_VOLS):
        for k in range(4):
            total += between[lane] * across[k] * table[side, lane, left + k]
    return max(total, 0.0) * strike


@kernel
def _american_sd(
    table: Floats, cash: Floats, stock: Floats, lowest_sd: float, y: float, is_call: bool, value: float
) -> float:
    """By secants, down from the European vol. At or below its exercise value a quote gets the lowest vol."""
    floor = lowest_sd / 2
    sd = implied_sd_at(y, value, 0.0)
    if not sd > floor:
        return floor
    excess = _read(table, cash, stock, lowest_sd, y, is_call, sd)
    slope = math.exp(-((sd / 2 - y / sd) ** 2) / 2) / math.sqrt(2 * math.pi)
    for _ in range(12):
        step = min(max(excess / slope, -0.3 * sd), 0.3 * sd)
        sd -= step
        if abs(step) < 2e-3 * sd or not sd > floor:
            break
        before = excess
        excess = time_value_at(y, sd) + _read(table, cash, stock, lowest_sd, y, is_call, sd) - value
        slope = max((before - excess) / step, 0.1 * slope)
    return sd if sd > floor else floor
