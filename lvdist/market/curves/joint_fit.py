"""One robust least-squares fit of a chain's forwards, rate and dividends to all its pairs.

The unknowns are each expiry's `level`, the log of its prepaid forward less what was told of dividends;
today's level; a yield at which the levels fall; the rate; and the size and the date of untold dividends.
A share's level falls with dividends and the cost of borrowing, now and then by a lot, and cannot rise. So the
prior on each change forgives a fall and resists a rise, and a few stale pairs cannot move an expiry that
many pairs in agreement can.
"""

import math
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats, Ints, kernel
from lvdist.market.robust import median, solve_sparse

# Mids are off by about this share of their half-spreads, until the pairs show otherwise.
_USUAL_SCATTER, _SCATTER_BELIEF, _SCATTER_LIMITS = 0.3, 20.0, (0.02, 3.0)
_ALIKE = 1 / 8  # of its variance, a pair shares this much with the others of its expiry
_FIRM_PAIRS = 3  # that agree outvote a bad one
_FINEST = 1e-6
_LEAST_WALK = 1.5e-4  # the quotes of two expiries are not taken at one instant
_DIVIDENDS_A_YEAR = 4
_NEGATIVE_FEE = 0.004  # a share may cost a little more to finance than cash earns
_STEEP_RISE = 0.05  # a year
_UNEQUAL = 0.15  # how far one dividend may be from the rest
_YIELDS = np.concatenate([-np.geomspace(0.5, 0.01, 10), [0.0], np.geomspace(0.01, 2.0, 24)])
_GENTLE_TURNS, _TURNS = 6, 9

# Places among the unknowns. The first three are the terms, on which all premiums depend.
RATE, CASH, DATE, YIELD, LEVELS = 0, 1, 2, 3, 4


class Readings(NamedTuple):
    """What each pair says: its expiry's level, and how that answers to the unknowns."""

    first: Ints  # expiry i has the pairs first[i]:first[i + 1]
    level: Floats
    noise: Floats  # up to a factor that the fit finds
    bias: Floats  # an error that the pairs of an expiry may all share
    slope: Floats  # in the expiry's level; the rest of a change common to all levels acts through `anchor`
    by_terms: Floats  # (term, pair)
    anchor: int


class Beliefs(NamedTuple):
    """Before any pair is seen. A scale is that of a distribution with heavy tails."""

    time: Floats  # 0, then each expiry
    spot: float  # today's level; NaN if unknown
    spot_scale: float
    given: Floats  # each expiry's level; NaN if unknown
    walk: float  # of the level, over a year
    step_scale: Floats  # more of it, for each interval
    usual_yield: float
    yield_scale: float
    cash: Floats  # each interval's dividends, before the term that scales them
    cash_factor: float  # that term, as the readings assume it
    is_one_way: bool  # levels cannot rise
    grows: bool  # forwards grow at the rate; those of futures do not
    usual_terms: Floats  # less those that the readings assume
    term_scales: Floats


class Solution(NamedTuple):
    unknowns: Floats  # the steps in the terms; the yield; the levels from today's on
    system: Floats  # their precision, and a last column of no use
    scatter: float  # the median miss, over the noise
    trust: Floats  # in each pair, from 1 down to 0 for an outlier


@kernel
def _student(miss: float, scale: float) -> float:
    """The weight, under a distribution with tails like Cauchy's."""
    return 1 / (scale * scale + miss * miss / 2)


@kernel
def _term_weight(miss: float, scale: float) -> float:
    """Without heavy tails for a term that is held."""
    return _student(miss / 2 if scale > _FINEST else 0.0, scale)


@kernel
def _own_levels(pairs: Readings) -> Floats:
    """Each expiry's level where enough of its pairs agree on one, else NaN."""
    own, work = np.empty(len(pairs.first) - 1), np.empty(len(pairs.level))
    for expiry in range(len(own)):
        begin, end = pairs.first[expiry], pairs.first[expiry + 1]
        for j in range(begin, end):
            work[j - begin] = pairs.noise[j]
        usual, tight = median(work, end - begin), 0
        for j in range(begin, end):
            if pairs.noise[j] <= 2 * usual:
                work[tight] = pairs.level[j]
                tight += 1
        level, agreeing = median(work, tight), 0
        for j in range(begin, end):
            is_near = abs(pairs.level[j] - level) <= pairs.noise[j] + pairs.bias[j]
            agreeing += is_near and pairs.noise[j] <= 2 * usual
        own[expiry] = level if agreeing >= max(_FIRM_PAIRS, tight // 2) else math.nan
    return own


@kernel
def _scatter(pairs: Readings, misses: Floats) -> tuple[float, float]:
    """The pairs' standard deviation over their noise: as they show it, and as it is believed."""
    sizes, count = np.empty(len(misses)), 0
    for expiry in range(len(pairs.first) - 1):
        begin, end = pairs.first[expiry], pairs.first[expiry + 1]
        for j in range(begin, end if end - begin > _FIRM_PAIRS else begin):
            if pairs.bias[j] < pairs.noise[j] / 4:
                sizes[count] = abs(misses[j]) / pairs.noise[j] * (1 + 2 / (end - begin))
                count += 1
    shown = 1.5 * median(sizes, count) if count else _USUAL_SCATTER
    believed = shown + (_USUAL_SCATTER - shown) * (_SCATTER_BELIEF / (count + _SCATTER_BELIEF)) ** 2
    return shown, min(max(believed, _SCATTER_LIMITS[0]), _SCATTER_LIMITS[1])


@kernel
def _own_scatters(pairs: Readings, misses: Floats) -> Floats:
    """Of each expiry's pairs about their median; less a margin, so that only plain disorder counts."""
    found, work = np.zeros(len(pairs.first) - 1), np.empty(len(misses))
    for expiry in range(len(found)):
        begin, count = pairs.first[expiry], pairs.first[expiry + 1] - pairs.first[expiry]
        if count > _FIRM_PAIRS:
            for j in range(count):
                work[j] = misses[begin + j]
            middle = median(work, count)
            for j in range(count):
                work[j] = -abs(misses[begin + j] - middle) / (
                    pairs.noise[begin + j] + 3 * pairs.bias[begin + j]
                )
            found[expiry] = -1.2 * median(work, count)
    return found


@kernel
def _yield_scale(beliefs: Beliefs, found: float) -> float:
    is_negative = beliefs.is_one_way and found < beliefs.usual_yield
    return _NEGATIVE_FEE if is_negative else beliefs.yield_scale


@kernel
def starting_levels(pairs: Readings, beliefs: Beliefs) -> tuple[Floats, float]:
    """Firm expiries at their own level, the others on the line that most pairs agree on; and its yield."""
    time, own = beliefs.time, np.empty(len(beliefs.time))
    own[0], firm = beliefs.spot, _own_levels(pairs)
    known = -1
    for i in range(len(time) - 1, -1, -1):
        if i:
            own[i] = beliefs.given[i - 1] if math.isfinite(beliefs.given[i - 1]) else firm[i - 1]
        known = i if math.isfinite(own[i]) else known
    if known < 0:
        known = 1
        while known < len(time) - 1 and pairs.first[known] == 0:
            known += 1
        own[known] = median(pairs.level.copy(), pairs.first[known])
    least, best = math.inf, 0.0
    for trial in _YIELDS:
        odds = _student(trial - beliefs.usual_yield, _yield_scale(beliefs, trial))
        cost = -math.log(odds * _yield_scale(beliefs, trial) ** 2)
        for i in range(1, len(time)):
            span, begin, end = time[i] - time[known], pairs.first[i - 1], pairs.first[i]
            blur = beliefs.walk**2 * abs(span) + (0.15 * trial * span) ** 2 + beliefs.spot_scale**2
            odds = 1.0
            for j in range(begin, end, 1 + (end - begin) // 6):
                miss = pairs.level[j] - own[known] + trial * span
                odds *= 1 + miss * miss / (blur + pairs.bias[j] ** 2 + (pairs.noise[j] / 2) ** 2)
            cost += math.log(odds) / 2
        if cost < least:
            least, best = cost, trial
    for i in range(len(time)):
        if not math.isfinite(own[i]):
            beside = known if i < known else i - 1
            own[i] = own[beside] - best * (time[i] - time[beside])
    return own, best


@kernel
def _add(system: Floats, at: Ints, slopes: Floats, count: int, miss: float, weight: float) -> None:
    """One more term of the sum of squares. The system's last column is its right side."""
    for a in range(count):
        system[at[a], -1] += weight * slopes[a] * miss
        for b in range(count):
            system[at[a], at[b]] += weight * slopes[a] * slopes[b]


@kernel
def _add_beliefs(system: Floats, beliefs: Beliefs, now: Floats) -> None:
    at, slopes, time = np.zeros(4, np.int64), np.ones(4), beliefs.time
    is_lumpy = beliefs.is_one_way
    for cash in beliefs.cash:  # numba's `sum` would have each process import SciPy's linear algebra
        is_lumpy &= cash == 0

    at[0], miss = YIELD, beliefs.usual_yield - now[YIELD]
    _add(system, at, slopes, 1, miss, _student(miss, _yield_scale(beliefs, now[YIELD])))
    for term in range(YIELD):
        at[0], miss = term, beliefs.usual_terms[term] - now[term]
        _add(system, at, slopes, 1, miss, _term_weight(miss, beliefs.term_scales[term]))
    if math.isfinite(beliefs.spot):
        at[0], miss = LEVELS, beliefs.spot - now[LEVELS]
        _add(system, at, slopes, 1, miss, _student(2 * miss, beliefs.spot_scale))
    for i in range(1, len(time)):
        if math.isfinite(beliefs.given[i - 1]):  # a forward stays as it is, whatever the rate
            at[0], at[1], slopes[1] = LEVELS + i, RATE, beliefs.grows * time[i]
            miss = beliefs.given[i - 1] - now[LEVELS + i] - slopes[1] * now[RATE]
            _add(system, at, slopes, 2, miss, _FINEST**-2)
        span = time[i] - time[i - 1]
        at[0], at[1], at[2], slopes[1], slopes[2] = LEVELS + i, LEVELS + i - 1, YIELD, -1.0, span
        fall = now[LEVELS + i - 1] - now[LEVELS + i]
        at[3], slopes[3] = CASH, beliefs.cash[i - 1]
        miss = fall - now[YIELD] * span - (beliefs.cash_factor + now[CASH]) * slopes[3]
        # A yield paid in lumps, or a fee that changes, departs from its line in proportion.
        lumps = (
            is_lumpy * min(abs(now[YIELD]), 0.1) ** 2 * span / _DIVIDENDS_A_YEAR
            + (0.3 * now[YIELD] * span) ** 2
        )
        lumps += (_UNEQUAL * slopes[3]) ** 2
        steady = beliefs.walk**2 * span + beliefs.step_scale[i - 1] ** 2 + _LEAST_WALK**2
        if not beliefs.is_one_way:
            _add(system, at, slopes, 3, miss, _student(miss, math.sqrt(steady + lumps)))
            continue
        # Any interval may hold a dividend, however short it is.
        _add(system, at, slopes, 4, miss, _student(miss, math.sqrt(steady + lumps + is_lumpy * 0.001**2)))
        # A steep rise says nothing of the rate: or a few stale pairs would buy theirs with any rate at all.
        steep = (min(fall - now[RATE] * span, 0.0) / (_STEEP_RISE * span)) ** 4
        at[2], slopes[2] = RATE, span * steep / (1 + steep)
        fall -= now[RATE] * slopes[2]
        if fall < 0:
            scale = math.sqrt(steady / 4 + _LEAST_WALK**2)
            _add(system, at, slopes, 3, fall, 1 / (scale * math.sqrt(scale * scale + fall * fall / 4)))


@kernel
def joint_fit(pairs: Readings, beliefs: Beliefs, level: Floats, found_yield: float) -> Solution:
    """Reweighted least squares from `level`, about which the readings are linear."""
    size = LEVELS + len(level)
    now, system, trust = np.zeros(size), np.empty((size, size + 1)), np.empty(len(pairs.level))
    now[YIELD] = found_yield
    for i in range(len(level)):
        now[LEVELS + i] = level[i]
    reading, noise, bias, count = pairs.level, pairs.noise, pairs.bias, len(trust)
    # How each pair answers to the unknowns `at`: its own level, the anchor's and the terms.
    at, slopes, felt = np.arange(-2, YIELD), np.empty((2 + YIELD, count)), 1
    at[1], misses, weights = LEVELS + pairs.anchor, np.empty(count), np.empty(count)
    for j in range(count):
        slopes[0, j], slopes[1, j] = pairs.slope[j], 1 - pairs.slope[j]
        for term in range(YIELD):
            slopes[2 + term, j] = pairs.by_terms[term, j]
        if slopes[0, j] != 1 or slopes[2 + RATE, j] != 0:  # a European pair answers to its own level alone
            felt = len(at)
    shown = usual = _USUAL_SCATTER
    own = _own_scatters(pairs, pairs.level)
    for turn in range(_TURNS):
        system = np.zeros((size, size + 1))
        _add_beliefs(system, beliefs, now)
        for i in range(1, len(level)):
            own_pairs, at[0] = range(np.uint64(pairs.first[i - 1]), np.uint64(pairs.first[i])), LEVELS + i
            for j in own_pairs:
                misses[j] = reading[j] - level[i]
            for a in range(felt):
                moved = now[at[a]] - (level[at[a] - LEVELS] if at[a] >= LEVELS else 0.0)
                for j in own_pairs:
                    misses[j] -= slopes[a, j] * moved
            scatter, total, squares, biased = max(usual, own[i - 1]), 0.0, 1e-300, 0.0
            for j in own_pairs:
                variance = (scatter * noise[j]) ** 2 + bias[j] ** 2 + _FINEST**2
                # At first every pair pulls a little; in the end an outlier has no say at all.
                doubt = 1 / (variance + misses[j] ** 2 * (1 / 2 if turn < _GENTLE_TURNS else 1 / 16))
                weight = doubt if turn < _GENTLE_TURNS else variance * doubt * doubt
                trust[j], total, squares = weight * variance, total + weight, squares + weight * weight
                biased += weight * bias[j] ** 2
            crowding = 1 + _ALIKE * max(total * total / squares - 1, 0)
            for j in own_pairs:
                variance = crowding * (scatter * noise[j]) ** 2 + max(biased, 1) * bias[j] ** 2
                weights[j] = trust[j] / (variance + _FINEST**2)
            for a in range(felt):
                for b in range(-1, felt):  # the right side first
                    total = 0.0
                    for j in own_pairs:
                        total += weights[j] * slopes[a, j] * (misses[j] if b < 0 else slopes[b, j])
                    system[at[a], size if b < 0 else at[b]] += total
        step = solve_sparse(system.copy())
        for a in range(size):
            now[a] += step[a]
        if turn % 2:
            (shown, usual), own = _scatter(pairs, misses), _own_scatters(pairs, misses)
    return Solution(now, system, shown, trust)
