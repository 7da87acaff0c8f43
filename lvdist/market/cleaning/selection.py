"""One quote for each strike: the out-of-the-money one, or failing that its twin, if it says anything."""

from dataclasses import replace

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.dupire import black
from lvdist.market.cleaning.values import Values
from lvdist.market.reasons import Reason
from lvdist.market.rows import Rows

# An out-of-the-money quote this many standard deviations away makes an in-the-money one needless.
_COVERED = 0.25
_OFF_PARITY = 3.0
_TIGHTER = 0.6


def twins(rows: Rows, values: Values) -> Ints:
    """For each in-the-money row, the out-of-the-money row of its strike that is still in play, or −1."""
    return _twins(rows.first, rows.strike, values.is_wrong_side, rows.reason, rows.is_vol, rows.mid)


@kernel
def _twins(
    first: Ints, strike: Floats, is_wrong_side: Bools, reason: Ints, is_vol: Bools, mid: Floats
) -> Ints:
    twin = np.empty(len(strike), np.int64)
    for expiry in range(len(first) - 1):
        begin, found = first[expiry], -1
        for i in range(first[expiry], first[expiry + 1]):
            # An offer with no bid still says that the time value is small.
            is_offer = reason[i] == Reason.NO_BID.value and mid[i] > 0 and not is_vol[i]
            is_bound = is_offer or reason[i] == Reason.MINIMUM_TICK.value
            if not is_wrong_side[i] and (reason[i] == 0 or (is_bound and found < 0)):
                found = i
            if i + 1 == first[expiry + 1] or strike[i + 1] != strike[i]:
                for j in range(begin, i + 1):
                    twin[j] = found if is_wrong_side[j] else -1
                begin, found = i + 1, -1
    return twin


def prefer_tighter_twins(rows: Rows, values: Values) -> tuple[Rows, Values]:
    """An in-the-money quote speaks for its strike where it agrees with its twin, and is much the tighter."""
    twin, value, noise = twins(rows, values), values.value, values.noise
    width = noise + values.slack / 3
    is_better = (twin >= 0) & (rows.reason == 0) & (noise > 0) & (width < _TIGHTER * noise[twin])
    is_better &= (np.abs(value - value[twin]) < noise[twin]) & (value > width)
    if not is_better.any():
        return rows, values
    outer = twin[is_better]
    is_wrong_side = values.is_wrong_side & ~is_better
    is_wrong_side[outer[rows.reason[outer] == 0]] = True
    swapped = replace(
        values, is_wrong_side=is_wrong_side, intrinsic=np.where(is_better, 0.0, values.intrinsic)
    )
    return rows.set_aside(outer, Reason.WIDER), swapped


def name_stale_twins(rows: Rows, values: Values) -> Rows:
    """Give a better reason to the in-the-money rows that contradict a twin which has passed every check."""
    twin, reason, figure = twins(rows, values), rows.reason.copy(), rows.figure.copy()
    own = np.flatnonzero((reason == Reason.IN_THE_MONEY.value) & (twin >= 0) & (values.intrinsic > 0))
    miss = values.value[own] - values.value[twin[own]]
    is_far = np.abs(miss) > _OFF_PARITY * values.noise[own]  # few are, and the rest need no closer look
    own, miss = own[is_far], miss[is_far]
    other = twin[own]
    allowed = _OFF_PARITY * (values.noise[own] + values.noise[other]) + values.slack[own]
    allowed += 0.01 * values.intrinsic[own] + np.where(reason[other], values.value[other], 0.0)
    is_off = np.abs(miss) > allowed
    off = own[is_off]
    reason[off], figure[off] = Reason.OFF_PARITY.value, rows.mid[off] - miss[is_off] * values.scale[off]
    return replace(rows, reason=reason, figure=figure)


def set_aside_uninformative(rows: Rows, values: Values) -> Rows:
    """In-the-money rows with no twin, if noise hides their time value or a better quote is near."""
    in_play = rows.reason == 0
    mine = np.flatnonzero(in_play & (values.intrinsic > 0))
    if not len(mine):
        return rows
    expiry, y = rows.expiry[mine], values.y[mine]
    distance = np.full(len(mine), np.inf)
    if len(others := np.flatnonzero(in_play & (values.intrinsic == 0))):
        after = np.searchsorted(others, mine)
        for near in (others[np.maximum(after - 1, 0)], others[np.minimum(after, len(others) - 1)]):
            is_beside = (rows.expiry[near] == expiry) & ((values.y[near] < 0) == (y < 0))
            distance = np.minimum(distance, np.where(is_beside, np.abs(values.y[near] - y), np.inf))
    sd = black.implied_vol(y, 1.0, values.value[mine])
    error = values.slack[mine]
    is_clear = values.value[mine] > values.noise[mine] + error
    # Alone on its side, a price lost in its noise still counts: to drop the low ones biases the rest.
    # With spreads that holds only if the mids are noisy, as some well below their intrinsic value show.
    is_one_sided = rows.is_call.all() or not rows.is_call.any()
    is_noisy = is_one_sided and (values.value[mine] < -0.5 * values.noise[mine] - error).any()
    is_alone = (
        (distance == np.inf) & ((rows.half_spread[mine] == 0) | is_noisy) & (error <= values.noise[mine])
    )
    return rows.set_aside(mine[~is_alone & ~(is_clear & (distance > _COVERED * sd))], Reason.IN_THE_MONEY)


def set_aside_duplicates(rows: Rows, values: Values) -> Rows:
    """Of quotes for one strike that agree, the tightest stays; of others, the nearest to its neighbours."""
    live = np.flatnonzero(rows.reason == 0)
    repeats = (np.diff(rows.strike[live]) == 0) & (np.diff(rows.expiry[live]) == 0)
    if not repeats.any():
        return rows
    group = np.append(0, np.cumsum(~repeats))
    begin = np.flatnonzero(np.append(True, ~repeats))
    value, noise = values.value[live], values.noise[live]
    disagrees = np.maximum.reduceat(value - 2 * noise, begin) > np.minimum.reduceat(value + 2 * noise, begin)
    cost = np.where(disagrees[group], _distance_from_neighbours(rows, values, live, ~disagrees[group]), noise)
    best = live[np.lexsort((-live, noise, cost, group))[begin]][group]
    reason, lost = np.where(disagrees[group], Reason.CONFLICTING, Reason.DUPLICATE), live != best
    return rows.set_aside(live[lost], reason[lost], rows.column("row")[best[lost]])


def _distance_from_neighbours(rows: Rows, values: Values, live: Ints, is_sure: Bools) -> Floats:
    expiry, y = rows.expiry[live], values.y[live]
    vol = black.implied_vol(y, rows.tau[expiry], values.value[live])
    distance, first = np.zeros(len(live)), np.searchsorted(live, rows.first)
    for at in np.unique(expiry[~is_sure]):
        here = slice(first[at], first[at + 1])
        sure = is_sure[here] & (vol[here] > 0)
        if sure.any():
            distance[here] = np.abs(np.log(vol[here] / np.interp(y[here], y[here][sure], vol[here][sure])))
    return np.nan_to_num(distance, nan=np.inf)
