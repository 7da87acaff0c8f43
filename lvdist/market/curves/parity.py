"""Put–call parity, call − put = discount × (forward − strike), fitted to each expiry's pairs."""

import math
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.market.robust import median
from lvdist.market.rows import Rows

# The fit takes the half of the pairs that is nearest the money, but no fewer than this.
_NEAREST = 8
# Mids scatter less than their spreads. This share is assumed where the pairs are too few to show it.
_USUAL_SCATTER = 0.3
# A leg whose half-spread is over this share of its mid may be worth anything up to its ask.
_STUB, _STUB_BIAS = 0.6, 1.5


class Pairs(NamedTuple):
    """The strikes at which a call and a put are both priced."""

    first: Ints  # expiry i has the pairs first[i]:first[i + 1]
    call: Ints  # index into the rows
    put: Ints
    strike: Floats
    gap: Floats  # call − put
    noise: Floats  # of the gap, up to a factor that the fit finds
    bias: Floats  # by which the mid of a leg with next to no bid may be off

    @property
    def expiry(self) -> Ints:
        return np.arange(len(self.first) - 1).repeat(self.first[1:] - self.first[:-1])

    def subset(self, keep: Bools) -> "Pairs":
        first = np.concatenate([[0], keep.cumsum()])[self.first]
        return Pairs(first, *(column[keep] for column in self[1:]))  # type: ignore[arg-type]

    def joined(self, other: "Pairs") -> "Pairs":
        order = np.argsort(np.append(self.expiry, other.expiry), kind="stable")
        columns = (np.append(*both)[order] for both in zip(self[1:], other[1:], strict=True))
        return Pairs(self.first + other.first, *columns)


class Lines(NamedTuple):
    """One line for each expiry, NaN without a pair. It passes through (`strike`, `gap`)."""

    strike: Floats
    gap: Floats
    gap_error: Floats
    discount: Floats
    discount_error: Floats  # infinite where the pairs say nothing of the slope
    weight: Floats  # of each pair: 1 / variance, and next to nothing for an outlier

    def forward(self, discount: Floats) -> Floats:
        return self.strike + self.gap / discount


def find_pairs(rows: Rows, is_priced: Bools) -> Pairs:
    return Pairs(
        *_pairs(rows.first, rows.strike, rows.is_call, is_priced & ~rows.is_vol, rows.mid, rows.half_spread)
    )


def fit_lines(pairs: Pairs, discount: Floats, free_slope: bool = True) -> Lines:
    """Robust lines, starting from `discount`. With a fixed slope all pairs count, not only the nearest."""
    figures, weight = _lines(pairs.first, pairs.strike, pairs.gap, pairs.noise, discount, free_slope)
    return Lines(figures[0], figures[1], figures[2], figures[3], figures[4], weight)


@kernel
def _pairs(
    first: Ints, strike: Floats, is_call: Bools, is_priced: Bools, mid: Floats, half_spread: Floats
) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats, Floats]:
    most, count = len(strike) // 2, 0
    begins, calls, puts = np.empty(len(first), np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    strikes, gaps, noises, biases = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    for expiry in range(len(first) - 1):
        begins[expiry] = count
        call = put = -1
        for i in range(first[expiry], first[expiry + 1]):
            if is_priced[i]:  # of duplicates, the tightest
                if is_call[i]:
                    call = i if call < 0 or half_spread[i] <= half_spread[call] else call
                else:
                    put = i if put < 0 or half_spread[i] <= half_spread[put] else put
            if i + 1 < first[expiry + 1] and strike[i + 1] == strike[i]:
                continue
            if call >= 0 and put >= 0:
                noise = half_spread[call] + half_spread[put]
                if half_spread[call] == 0 or half_spread[put] == 0:
                    noise += 1e-5 * strike[i] + 0.005 * (mid[call] + mid[put])
                calls[count], puts[count], strikes[count] = call, put, strike[i]
                gaps[count], noises[count] = mid[call] - mid[put], noise
                biases[count] = 0.0
                for leg in (call, put):
                    biases[count] += (
                        half_spread[leg] * max(half_spread[leg] / mid[leg] - _STUB, 0.0) * _STUB_BIAS
                    )
                count += 1
            call = put = -1
    begins[-1] = count
    return begins, calls[:count], puts[:count], strikes[:count], gaps[:count], noises[:count], biases[:count]


@kernel
def _lines(
    first: Ints, strike: Floats, gap: Floats, noise: Floats, discount: Floats, free_slope: bool
) -> tuple[Floats, Floats]:
    figures, weight, work = np.empty((5, len(discount))), np.zeros(len(strike)), np.empty(len(strike))
    for expiry in range(len(discount)):
        begin, end, slope = first[expiry], first[expiry + 1], discount[expiry]
        if begin == end:
            for k in range(5):
                figures[k, expiry] = math.nan
            continue
        for i in range(begin, end):
            work[i - begin] = strike[i] + gap[i] / slope
        money = median(work, end - begin)
        count = min(end - begin, max(_NEAREST, (end - begin) // 2)) if free_slope else end - begin
        while end - begin > count:
            if money - strike[begin] > strike[end - 1] - money:
                begin += 1
            else:
                end -= 1
        near = slice(begin, end)
        line = _line(strike[near], gap[near], noise[near], slope, free_slope, weight[near], work)
        for k in range(5):
            figures[k, expiry] = line[k]
    return figures, weight


@kernel
def _line(
    strike: Floats, gap: Floats, noise: Floats, start: float, free_slope: bool, weight: Floats, work: Floats
) -> tuple[float, float, float, float, float]:
    """Medians for a start that outliers cannot move, then reweighted least squares."""
    count, half, discount = len(strike), len(strike) // 2, start
    if free_slope and count > 3:
        for i in range(count - half):
            work[i] = (gap[i] - gap[i + half]) / (strike[i + half] - strike[i])
        discount = median(work, count - half)
        discount = discount if 0.3 * start < discount < 1.5 else start
    centre, scatter = strike[half], _USUAL_SCATTER
    for i in range(count):
        work[i] = gap[i] + discount * (strike[i] - centre)
    level = median(work, count)
    total = information = 0.0
    for turn in range(4):
        if count > 2 and turn % 2 == 0:
            for i in range(count):
                work[i] = abs(gap[i] - level + discount * (strike[i] - centre)) / noise[i]
            # A few pairs may agree by chance.
            scatter = max(1.5 * median(work, count) * (1 + 4 / count), 0.02, _USUAL_SCATTER / (count - 1))
        total = by_strike = by_miss = by_square = by_both = 0.0
        for i in range(count):
            offset, variance = strike[i] - centre, (scatter * noise[i]) ** 2
            miss = gap[i] - level + discount * offset
            weight[i] = variance / (variance + miss * miss / 16) ** 2
            total += weight[i]
            by_strike += weight[i] * offset
            by_miss += weight[i] * miss
            by_square += weight[i] * offset * offset
            by_both += weight[i] * offset * miss
        shift = by_strike / total
        centre, level = centre + shift, level - discount * shift + by_miss / total
        information = max(by_square - shift * by_strike, 0.0) if free_slope and count > 1 else 0.0
        if information > 0:
            # The faint pull towards the start matters only where outliers leave one pair standing.
            discount += (shift * by_miss - by_both + start - discount) / (information + 1)
    # Neighbouring mids err together, so errors shrink more slowly than they would by chance.
    inflation = math.sqrt(1 + count / 10)
    return centre, level, inflation / math.sqrt(total), discount, inflation / math.sqrt(information)
