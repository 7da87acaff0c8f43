"""What all the quotes together say of each expiry's vol at the money, and how firmly.

Each quote measures its expiry's log vol at the money, plus a skew and a curvature that the chain shares. It
is off by its spread, and by the smile's own shape, the more the further out it is. From one expiry to the
next the level wanders. A quote far from the rest loses its say, and since any live quote may be stale, none
counts for much alone. A forward that is too low raises the calls' vols and lowers the puts', so the
same fit can measure that too.
"""

import math
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel
from lvdist.dupire.black import normal_cdf
from lvdist.market.robust import covariance_of, median, solve_sparse

VAGUE_LEVEL = 0.13  # an `error` beyond this leaves the vol a guess

# All are standard deviations of log implied vol; x is y in deviations at the money.
_SPREAD = 0.5  # of the half-spread
_OWN_SHAPE = (0.03, 0.04, 0.025)  # times 1, x and x²
_SHARED_SHAPE = (0.12, 0.05)
_WANDER = 0.15  # over a factor of e in tau
_STALE = 0.15  # for a live quote; settlements and marks are made all at once
_IN_THE_MONEY = 2.0  # such a quote rests on the forward too, and is more often stale
_TURNS = 5
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_ENOUGH = 32  # quotes of one expiry; of more, every so many are taken
_FAR = 4.0  # in x: beyond this the shared shape goes straight on


class Consensus(NamedTuple):
    vol: Floats  # (expiry,) at the money
    error: Floats  # (expiry,) one standard deviation, as a share of it
    miss: Floats  # (quote,) log vol less the consensus; 0 if it was not looked at
    scale: Floats  # (quote,) the standard deviation of that, for a sound quote
    width: Floats  # (quote,) its half-spread, as a share of the vol; infinite if it was not looked at
    shift: Floats  # (expiry,) of the log forward, as the vols alone would have it
    shift_error: Floats


def find_consensus(
    tau: Floats,
    first: Ints,
    y: Floats,
    vol: Floats,
    noise: Floats,
    is_live: Bools,
    is_call: Bools,
    leeway: Floats,
) -> Consensus:
    """`leeway` is how far each log forward may be off."""
    stale = np.where(is_live, np.where(is_call != (y >= 0), _IN_THE_MONEY * _STALE, _STALE), 0.0)
    leeway = np.maximum(leeway, 1e-9)
    found, system, miss, scale, width = _fit(tau, first, y, vol, noise, stale, is_call, leeway)
    # The shifts are in units of their leeway.
    variance = np.abs(np.diagonal(covariance_of(system)))
    (level, shift), (of_level, of_shift) = found[2:].reshape(2, -1), variance[2:].reshape(2, -1)
    shown = np.maximum(1 - of_shift, 1e-9)
    return Consensus(
        np.exp(level),
        np.sqrt(of_level),
        miss,
        scale,
        width,
        leeway * shift / shown,
        leeway * np.sqrt(of_shift / shown),
    )


@kernel
def _start(tau: Floats, first: Ints, y: Floats, vol: Floats) -> Floats:
    """The median log vol of the quotes within a deviation of the money, or failing those the chain's."""
    level, work, known = np.zeros(2 + 2 * len(tau)), np.empty(len(y) + len(tau)), 0
    for expiry in range(len(tau)):
        count = 0
        for i in range(first[expiry], first[expiry + 1]):
            if y[i] ** 2 < vol[i] ** 2 * tau[expiry]:
                work[count] = vol[i]
                count += 1
        level[2 + expiry] = math.log(median(work, count))
    for expiry in range(len(tau)):
        if math.isfinite(level[2 + expiry]):
            work[known] = level[2 + expiry]
            known += 1
    for i in range(0 if known else len(y)):
        if vol[i] > 0:
            work[known] = math.log(vol[i])
            known += 1
    usual = median(work, known) if known else -1.0
    for expiry in range(len(tau)):
        level[2 + expiry] = level[2 + expiry] if math.isfinite(level[2 + expiry]) else usual
    return level


@kernel
def _fit(
    tau: Floats,
    first: Ints,
    y: Floats,
    vol: Floats,
    noise: Floats,
    stale: Floats,
    is_call: Bools,
    leeway: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The skew, curvature, levels and shifts; their precision; and each quote's miss, scale and width."""
    level, size = _start(tau, first, y, vol), 2 + 2 * len(tau)
    miss, scale, width, log_vol = np.zeros(len(y)), np.ones(len(y)), np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        width[i] = math.inf
    system, by_shift, sums = np.zeros((size, size + 1)), np.empty(len(y)), np.zeros((4, 5))
    for turn in range(_TURNS + 1):
        system = np.zeros((size, size + 1))
        for a in range(2):
            system[a, a], system[a, size] = _SHARED_SHAPE[a] ** -2, -level[a] / _SHARED_SHAPE[a] ** 2
        for expiry in range(len(tau)):
            at, begin, end = 2 + expiry, first[expiry], first[expiry + 1]
            own = at + len(tau)
            system[at, at] += 1.0
            system[own, own], system[own, size] = 1.0, -level[own]
            if expiry:
                step = level[at] - level[at - 1]
                tie = 1 / (_WANDER**2 * (math.log(tau[expiry] / tau[expiry - 1]) + 0.05) + step * step / 4)
                for a, b, sign in ((at, at - 1, 1.0), (at - 1, at, -1.0)):
                    system[a, a] += tie
                    system[a, b] -= tie
                    system[a, size] -= sign * tie * step
            money_sd = math.exp(level[at]) * math.sqrt(tau[expiry])
            for i in range(begin, end, 1 + (end - begin) // _ENOUGH):
                if not vol[i] > 0:
                    continue
                if not turn:
                    sd, log_vol[i] = vol[i] * math.sqrt(tau[expiry]), math.log(vol[i])
                    d1, side = sd / 2 - y[i] / sd, 1.0 if is_call[i] else -1.0
                    per_value = min(_ROOT_TWO_PI * math.exp(d1 * d1 / 2) / sd, 1e30)
                    width[i] = min(noise[i] * per_value, 1e3)
                    by_shift[i] = side * min(normal_cdf(side * d1) * per_value, 1e3) * leeway[expiry]
                x = y[i] / money_sd
                shape = (min(max(x, -_FAR), _FAR), abs(x) * min(abs(x), _FAR))
                miss[i] = log_vol[i] - level[at] - level[0] * shape[0] - level[1] * shape[1]
                miss[i] -= level[own] * by_shift[i]
                variance = (_SPREAD * width[i]) ** 2 + _OWN_SHAPE[0] ** 2 * (stale[i] > 0) + 1e-4
                variance += (_OWN_SHAPE[1] * x) ** 2 + (_OWN_SHAPE[2] * x * x) ** 2
                scale[i] = math.sqrt(variance)
                # The last turn only measures how firm the levels are.
                weight = 1 / (variance + stale[i] ** 2 * (1.0 if turn == _TURNS else 0.1))
                weight /= (1 + miss[i] ** 2 / (variance + stale[i] ** 2 / 9) / 9) ** 2
                terms = shape[0], shape[1], 1.0, by_shift[i], miss[i]
                for a in range(4):
                    for b in range(5):
                        sums[a, b] += weight * terms[a] * terms[b]
            places = 0, 1, at, own, size
            for a in range(4):
                for b in range(5):
                    system[places[a], places[b]] += sums[a, b]
                    sums[a, b] = 0.0
        if turn < _TURNS:
            step_of = solve_sparse(system)
            for a in range(size):
                level[a] += step_of[a]
    return level, system, miss, scale, width
