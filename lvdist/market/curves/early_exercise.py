"""The premium for early exercise under a surface, with forwards, a rate and dividends that agree with it.

Parity holds only once the premiums are out, and they depend on the surface and the curves. So each turn
prices them, and takes one Gauss–Newton step in the curves, with responses found by bumping. The first turns
are under a flat smile; the calibration goes on under the surface that it fits.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Bools, Floats, Ints
from lvdist.dupire.exercise import premiums
from lvdist.dupire.grid import spans
from lvdist.dupire.surface import Surface
from lvdist.market.curves.carry import Carry
from lvdist.market.curves.curve import Curve, curve_of
from lvdist.market.curves.dividends import Pattern, find_pattern
from lvdist.market.curves.forwards import (
    HELD,
    Fitted,
    Freedom,
    Levels,
    Responses,
    fit_levels,
    pair_misses,
)
from lvdist.market.curves.joint_fit import CASH, DATE, RATE
from lvdist.market.curves.parity import Pairs
from lvdist.market.rows import Rows

# Markets' vol is random, not local, so their premiums differ from a surface's: this share counts as spread.
_MODEL_ERROR = 0.2
USUAL_RATE, RATE_SCALE, RATE_LIMITS = 0.03, 0.02, (-0.01, 0.5)
_CASH_SCALE, _BEYOND_FALLS, _LEAST_FEE = 0.6, 1.2, -0.015
_YIELD_BUMP = 0.004
# For the rate, the cash and the date: the bump, the longest step, and one over which responses still hold.
_BUMPS, _LONGEST, _NEAR = np.array([[0.004, 0.15, 0.3], [0.03, 0.5, 1.5], [0.01, 0.3, 0.7]])
_TIGHT, _FELT = 1e-3, 0.15  # a pair's noise over its strike; its premiums over its noise
# Premiums have settled once all but this share of them move by less than this share of a half-spread.
_FEW, _SLIGHT = 0.015, 0.2
_FINEST = 2e-4  # of a price: what stands for the spread of a quote with none


class _Bumps(NamedTuple):
    """How each row's premium answers to its expiry's level, and to the terms."""

    by_level: Floats
    by_terms: Floats  # (term, row)


@dataclass(frozen=True, eq=False)
class Exercise:
    rows: Rows
    pairs: Pairs
    priced: Ints  # the rows that may have a premium
    flat: Surface  # the vols of the first turns
    fitted: Fitted
    pattern: Pattern
    premium: Floats  # for each row, in its currency
    bumps: _Bumps | None = None
    is_moving: bool = False  # the last turn moved the curves too far for its responses to hold
    turns: int = 0  # under a fitted surface

    @property
    def carry(self) -> Carry:
        return self.fitted.levels.carry

    @cached_property
    def curve(self) -> Curve:
        return curve_of(self.fitted.levels, self.pattern, is_american=True)

    def premium_under(self, surface: Surface) -> Floats:
        return self._premium(surface, self.priced, rough=False)

    def premium_under_flat(self) -> Floats:
        return self._premium_with(self.flat, self.curve, self.priced)

    def _premium_with(self, vols: Surface, curve: Curve, priced: Ints) -> Floats:
        """A flat smile is rough, so its premiums may be; unless tight quotes are to date a dividend."""
        rough = vols is self.flat and not (len(self.curve.dividend) and self._is_tight)
        return self._premium(curve.under(vols), priced, rough)

    def _premium(self, surface: Surface, priced: Ints, rough: bool) -> Floats:
        rows, premium = self.rows, np.zeros(len(self.rows))
        options = rows.tau[rows.expiry[priced]], rows.strike[priced], rows.is_call[priced]
        found = premiums(surface, *options, rough, on_futures=self.carry.is_future)
        premium[priced] = np.where(found < np.inf, found, 0.0)
        return premium

    def has_settled(self, premium: Floats, which: Ints | Bools) -> bool:
        """Whether the premiums that were taken out of these rows are as good as `premium`."""
        rows = self.rows
        allowed = np.maximum(_SLIGHT * rows.half_spread[which], _FINEST * rows.mid[which])
        return not np.count_nonzero(np.abs(premium - self.premium)[which] > allowed) > _FEW * len(allowed)

    def under(self, vols: Surface, premium: Floats) -> "Exercise":
        """A turn; and another if that moves dividends past an expiry, which no response foresees."""
        now = self._turn(vols, premium)
        reseated = now._with_dates_reseated()
        if reseated is now:
            return now
        return reseated._turn(vols, reseated._premium_with(vols, reseated.curve, self.priced))

    def under_flat(self) -> "Exercise":
        return self.under(self.flat, self.premium_under_flat())

    def with_pairs(self, more: Pairs) -> "Exercise":
        """A step for further evidence, with the responses at hand."""
        now = replace(self, pairs=self.pairs.joined(more))
        return replace(now, is_moving=False)._stepped(self.bumps) if self.bumps else now.under_flat()

    def _turn(self, vols: Surface, premium: Floats) -> "Exercise":
        """Better curves and premiums, given the `premium` under these vols and the present curves."""
        now = replace(self, premium=premium, is_moving=False, turns=self.turns + (vols is not self.flat))
        if not len(self.pairs.gap):
            return now
        is_fresh = not self.is_moving and now.turns != 1
        return now._stepped(self.bumps if self.bumps and is_fresh else now._bumps(vols))

    def _stepped(self, bumps: _Bumps) -> "Exercise":
        fitted = self._bounded_fit(bumps)
        moved = fitted.levels.level - self.fitted.levels.level
        by_level = bumps.by_level * (moved[self.rows.expiry + 1] - moved[self._anchor])
        premium = np.maximum(self.premium + by_level + fitted.step @ bumps.by_terms, 0)
        is_moving = bool((np.abs(fitted.step) > _NEAR * self._units).any())
        after = replace(self, fitted=fitted, premium=premium, bumps=bumps, is_moving=is_moving)
        return after if after.curve.is_sound else self

    def with_dividends_found(self) -> "Exercise":
        pattern = find_pattern(self.fitted.levels, self.fitted.fall_error)
        if not (pattern.from_spot or len(pattern.when)):
            return self
        fitted = self.fitted._replace(levels=replace(self.fitted.levels, found_yield=pattern.fee))
        return replace(self, pattern=pattern, fitted=fitted, is_moving=True)

    def _with_dates_reseated(self) -> "Exercise":
        at, tau = self.fitted.levels, self.carry.tau
        pattern = self.pattern.on_expiry_days(tau, at.delay)
        if pattern is self.pattern:
            return self
        sooner = at.cash * np.cumsum(np.append(0.0, pattern.cash(tau) - self.pattern.cash(tau)))
        fitted = self.fitted._replace(levels=replace(at, level=at.level - sooner, delay=0.0))
        return replace(self, pattern=pattern, fitted=fitted, is_moving=True)

    def implied_rate(self) -> tuple[float, float]:
        """How far the quotes would move the rate if it were free, and the error of that."""
        if self.bumps is None:
            return 0.0, np.inf
        free = self._fit(self.bumps, self._freedom(frees_rate=True))
        return float(free.step[RATE]), free.rate_error

    def pair_misses(self) -> Floats:
        return pair_misses(self._european_pairs(), self.fitted.levels)

    def _european_pairs(self) -> Pairs:
        pairs, call, put = self.pairs, self.premium[self.pairs.call], self.premium[self.pairs.put]
        return pairs._replace(gap=pairs.gap - call + put, noise=pairs.noise + _MODEL_ERROR * (call + put))

    @property
    def _is_tight(self) -> bool:
        return 4 * int(np.count_nonzero(self.pairs.noise < _TIGHT * self.pairs.strike)) > len(self.pairs.gap)

    @property
    def _anchor(self) -> int:
        """The level that is the share's price today."""
        return 0 if self.pattern.from_spot else 1

    @property
    def _units(self) -> Floats:
        return np.array([1.0, 1.0, max(self.pattern.date_error, HELD)])

    def _bumps(self, vols: Surface) -> _Bumps:
        # Where premiums are lost in the spreads, so are their changes.
        rows, pairs, priced = self.rows, self.pairs, self.priced
        is_clear = self.premium[pairs.call] + self.premium[pairs.put] > _FELT * pairs.noise
        is_felt = np.bincount(pairs.expiry, is_clear - 0.5, len(rows.tau)) >= 0
        felt, base = priced[is_felt[rows.expiry[priced]]], self.premium * is_felt[rows.expiry]

        def change(at: Levels) -> Floats:
            curve = curve_of(at, self.pattern, is_american=True)
            return self._premium_with(vols, curve, felt) - base if curve.is_sound else 0 * base

        if not len(felt):
            return _Bumps(0 * base, np.zeros((len(_BUMPS), len(base))))
        at, time = self.fitted.levels, np.append(0.0, self.carry.tau)
        by_level, by_terms = np.zeros(len(self.premium)), np.zeros((len(_BUMPS), len(self.premium)))
        fall = _YIELD_BUMP * np.maximum(time - time[self._anchor], 0)
        if fall[-1] > 0 and not self.carry.is_future:
            own = fall[self.rows.expiry + 1]
            by_level = np.where(own > 0, -change(replace(at, level=at.level - fall)) / own, 0.0)
        # Dates are bumped away from the expiry that would stop them.
        later, now = (self.pattern.dates(time[1:], at.delay + step)[:1] for step in (self._units[DATE], 0.0))
        is_late = (later - now < self._units[DATE] / 2).any()
        steps = np.diag(_BUMPS * self._units * [1, 1, -1 if is_late else 1])
        for term in np.flatnonzero(np.array(self._freedom(frees_rate=True).scale) > HELD):
            by_terms[term] = change(at.moved(steps[term])) / steps[term, term]
        return _Bumps(by_level, by_terms)

    def _freedom(self, frees_rate: bool) -> Freedom:
        """A told rate cannot make up for a fitted surface's premiums, and dividends must not."""
        at, usual, scale = self.fitted.levels, [0.0, 0.0, 0.0], [HELD, HELD, HELD]
        if not self.carry.has_rate:
            usual[RATE] = USUAL_RATE - at.rate[0]
        if frees_rate:
            scale[RATE] = RATE_SCALE
        if len(self.pattern.when) and not (self.turns and self.carry.has_rate):
            usual[CASH], scale[CASH] = 1 - at.cash, _CASH_SCALE
            usual[DATE], scale[DATE] = -at.delay, self._units[DATE]
        return Freedom(True, tuple(usual), tuple(scale), self.pattern.cash(self.carry.tau))

    def _bounded_fit(self, bumps: _Bumps) -> Fitted:
        """A step that is too long is cut, and the levels are fitted to what is left of it."""
        at, freedom = self.fitted.levels, self._freedom(not self.carry.has_rate)
        fitted = self._fit(bumps, freedom)
        step = np.clip(fitted.step, -_LONGEST * self._units, _LONGEST * self._units)
        step[CASH] = max(min(step[CASH], max(self._most_cash(fitted.levels) - at.cash, 0)), -at.cash / 2)
        if not self.carry.has_rate:
            step[RATE] = np.clip(at.rate[0] + step[RATE], *RATE_LIMITS) - at.rate[0]
        if np.abs(step - fitted.step).max() < 1e-7:
            return fitted
        held = freedom._replace(usual=tuple(step), scale=Freedom().scale)
        return self._fit(bumps, held)._replace(rate_error=fitted.rate_error)

    def _most_cash(self, at: Levels) -> float:
        """Premiums may raise the dividends only a little beyond what the forwards lose."""
        cash, span = self.pattern.cash(self.carry.tau), spans(self.carry.tau)
        lost = at.level[:-1] - at.level[1:] - min(max(at.found_yield, _LEAST_FEE), 0) * span
        return float(_BEYOND_FALLS * lost[cash > 0].sum() / cash.sum()) if cash.any() else np.inf

    def _fit(self, bumps: _Bumps, freedom: Freedom) -> Fitted:
        pairs, european, at = self.pairs, self._european_pairs(), self.fitted.levels
        scale = (at.forward * at.discount)[pairs.expiry]
        by_level, by_terms = ((part[..., pairs.call] - part[..., pairs.put]) / scale for part in bumps)
        dearer = pair_misses(european, replace(at, rate=at.rate + _BUMPS[RATE]))
        by_terms[RATE] += (pair_misses(european, at) - dearer) / _BUMPS[RATE]
        responses = Responses(np.clip(1 + by_level, 0, 1.2), np.ascontiguousarray(by_terms), self._anchor)
        return fit_levels(european, at, responses, freedom, 0 * at.rate)
