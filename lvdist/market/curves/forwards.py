"""One forward curve for a chain, from all its pairs at once, the spot, and what was told of the carry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats
from lvdist.market.curves.carry import Carry
from lvdist.market.curves.joint_fit import (
    CASH,
    DATE,
    LEVELS,
    RATE,
    YIELD,
    Beliefs,
    Readings,
    joint_fit,
    starting_levels,
)
from lvdist.market.curves.parity import Pairs
from lvdist.market.robust import covariance_of, medians

VAGUE_FORWARD = 0.0175  # an error beyond this leaves a forward a guess

# The spot and the options close at different times.
_SPOT_SCALE = 0.003
# How far the level wanders from a steady yield in a year, and how large such a yield is, for:
_SHARE, _TOLD_SHARE, _FUTURE, _ANYTHING = (0.004, 0.02), (0.003, 0.01), (0.05, 0.02), (0.005, 0.1)
_USUAL_FEE = 0.003  # for borrowing a share
HELD = 1e-9  # the scale of a term that is not free
# A pair further off than this factor says nothing more by being further still.
_FARTHEST = 1e3


@dataclass(frozen=True, eq=False)
class Forwards:
    """One entry for each expiry."""

    forward: Floats  # NaN if none could be had
    discount: Floats
    error: Floats  # of the forward, relative to it; 0 if it was given or taken from the spot
    discount_error: Floats  # likewise
    is_borrowed: Bools  # from the curve alone: none of the expiry's own pairs bears it out
    from_spot: bool  # all of them
    dispute: Floats  # where it was given: by how much more its pairs give, relative to it; else 0
    dispute_error: Floats


@dataclass(frozen=True, eq=False)
class Levels:
    """The fit's unknowns, which `joint_fit` describes."""

    carry: Carry
    level: Floats  # today, then at each expiry
    found_yield: float
    rate: Floats  # (expiry,)
    price: float  # roughly today's, against which told dividends are weighed
    cash: float = 1.0  # a factor on the untold dividends that are expected
    delay: float = 0.0  # of their dates, in years

    def moved(self, step: Floats) -> "Levels":
        """By a step in each term."""
        return replace(
            self, rate=self.rate + step[RATE], cash=self.cash + step[CASH], delay=self.delay + step[DATE]
        )

    @cached_property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.carry.tau)

    @cached_property
    def growth(self) -> Floats:
        return self.carry.growth(self.discount, self.price)

    @cached_property
    def forward(self) -> Floats:
        return np.where(self.carry.forward > 0, self.carry.forward, np.exp(self.level[1:]) * self.growth)


class Responses(NamedTuple):
    """How each pair's reading answers to its expiry's level, and to the terms."""

    slope: Floats
    by_terms: Floats  # (term, pair)
    anchor: int = 1

    @classmethod
    def european(cls, pairs: Pairs) -> "Responses":
        return cls(np.ones(len(pairs.gap)), np.zeros((YIELD, len(pairs.gap))))


class Fitted(NamedTuple):
    levels: Levels
    forwards: Forwards
    fall_error: Floats  # of the change in the level up to each expiry
    rate_error: float
    scatter: float = 0.0  # of the pairs about the fit, in half-spreads
    step: Floats = np.zeros(YIELD)  # that each term took


class Freedom(NamedTuple):
    """What the fit may move besides the levels."""

    is_american: bool = False
    usual: tuple[float, ...] = (0.0, 0.0, 0.0)  # each term, less its present value
    scale: tuple[float, ...] = (HELD, HELD, HELD)
    cash: Floats | float = 0.0  # the dividends expected in each interval


def pair_misses(pairs: Pairs, at: Levels) -> Floats:
    """The log of the forward that each pair gives, over the curve's."""
    expiry = pairs.expiry
    implied = pairs.strike + pairs.gap / at.discount[expiry]
    return np.log(np.minimum(np.maximum(implied / at.forward[expiry], 1 / _FARTHEST), _FARTHEST))


def first_levels(carry: Carry, pairs: Pairs, rate: Floats, is_american: bool) -> Levels:
    """A start that stale pairs have not moved. It needs a pair, a forward or the spot."""
    discount = np.exp(-rate * carry.tau)
    implied = pairs.strike + pairs.gap / discount[pairs.expiry]
    own = np.where(
        carry.forward > 0, carry.forward, medians(pairs.first, np.where(implied > 0, implied, np.nan))
    )
    known = np.append(own[own > 0], [carry.spot, 1.0])
    price = carry.spot if carry.spot > 0 else known[known > 0][0]
    level = np.log(np.append(price, np.where(own > 0, own / carry.growth(discount, price), price)))
    at = Levels(carry, level, 0.0, rate, float(price))
    readings = _readings(pairs, at, Responses.european(pairs))
    level, found_yield = starting_levels(readings, _beliefs(pairs, at, Freedom(is_american), 0 * rate))
    return replace(at, level=level, found_yield=found_yield)


def fit_levels(
    pairs: Pairs, at: Levels, responses: Responses, freedom: Freedom, discount_error: Floats
) -> Fitted:
    """The best levels near `at`, for pairs whose gaps are European."""
    carry, count = at.carry, len(at.rate)
    beliefs = _beliefs(pairs, at, freedom, discount_error)
    found = joint_fit(_readings(pairs, at, responses), beliefs, at.level, at.found_yield)
    places, step = slice(LEVELS, None), found.unknowns[:YIELD]
    levels = replace(at.moved(step), level=found.unknowns[places], found_yield=found.unknowns[YIELD])

    covariance = covariance_of(found.system)
    of_levels, by_rate = covariance[places, places], beliefs.grows * carry.tau
    variance = np.diagonal(of_levels)
    in_forward = variance[1:] + by_rate * (
        2 * covariance[RATE, places][1:] + by_rate * covariance[RATE, RATE]
    )
    rate_error, is_given = float(np.sqrt(abs(covariance[RATE, RATE]))), carry.forward > 0
    forwards = Forwards(
        levels.forward,
        levels.discount,
        np.where(is_given, 0.0, np.sqrt(np.abs(in_forward))),
        np.hypot(discount_error, rate_error * carry.tau),
        ~is_given & (np.bincount(pairs.expiry, found.trust, count) < 0.25),
        not (len(pairs.gap) or is_given.any()),
        np.zeros(count),
        np.zeros(count),
    )
    fall_error = np.sqrt(np.abs(variance[1:] + variance[:-1] - 2 * np.diagonal(of_levels, 1)))
    return Fitted(levels, forwards, fall_error, rate_error, found.scatter, step)


def _readings(pairs: Pairs, at: Levels, responses: Responses) -> Readings:
    expiry = pairs.expiry
    scale = (at.forward * at.discount)[expiry]
    level = at.level[expiry + 1] + pair_misses(pairs, at)
    return Readings(pairs.first, level, pairs.noise / scale, pairs.bias / scale, *responses)


def _beliefs(pairs: Pairs, at: Levels, freedom: Freedom, discount_error: Floats) -> Beliefs:
    carry = at.carry
    is_share = freedom.is_american and not carry.is_future
    is_told = carry.has_payouts or np.count_nonzero(freedom.cash)
    kind = _FUTURE if carry.is_future else _TOLD_SHARE if is_told else _SHARE if is_share else _ANYTHING
    return Beliefs(
        np.append(0.0, carry.tau),
        np.nan if carry.is_future else np.log(carry.spot),
        _SPOT_SCALE,
        np.log(carry.forward / at.growth),
        kind[0],
        np.hypot(discount_error, np.append(0.0, discount_error[:-1])),
        _USUAL_FEE if is_share and len(pairs.gap) and not carry.has_payouts else 0.0,
        kind[1],
        freedom.cash + 0 * carry.tau,
        at.cash,
        is_share,
        not carry.is_future,
        np.array(freedom.usual),
        np.array(freedom.scale),
    )
