"""A chain's forwards, discounts and premiums: as given, else from its pairs, else from the spot."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lvdist.compiled import Floats
from lvdist.market.curves.carry import Carry
from lvdist.market.curves.curve import Curve, curve_of
from lvdist.market.curves.discounts import discount_errors, discounts
from lvdist.market.curves.dividends import Pattern
from lvdist.market.curves.early_exercise import Exercise
from lvdist.market.curves.flat_smiles import may_be_exercised, under_flat_smiles
from lvdist.market.curves.forwards import (
    Fitted,
    Forwards,
    Freedom,
    Levels,
    Responses,
    first_levels,
    fit_levels,
)
from lvdist.market.curves.joins import joined_pairs
from lvdist.market.curves.parity import Lines, Pairs, find_pairs, fit_lines
from lvdist.market.reasons import Reason
from lvdist.market.rows import Rows
from lvdist.quotes.lazy_frame import Columns

# An expiry with fewer pairs than this also takes those whose out-of-the-money leg has no bid.
_FEW_PAIRS = 6
# Prepaid forwards that clearly rise by more than this in all are those of no share.
_LARGEST_RISE = 0.005
_CLEARLY_BETTER = 0.4
_NEAR_SPOT = 0.01


@dataclass(frozen=True, eq=False)
class Curves:
    carry: Carry
    pairs: Pairs  # with a bid on both legs
    lines: Lines
    fitted: Fitted
    exercise: Exercise | None = None  # for American quotes
    split: str = ""  # a doubt, if the pairs gave two forwards and one had to be guessed

    @cached_property
    def forwards(self) -> Forwards:
        pairs, lines, found = self.pairs, self.lines, self.fitted.forwards
        is_given = self.carry.forward > 0
        if not (is_given.any() and len(pairs.gap)):
            return found
        if self.exercise:
            premium = self.exercise.premium
            european = pairs._replace(gap=pairs.gap - premium[pairs.call] + premium[pairs.put])
            lines = fit_lines(european.subset(lines.weight > 0), found.discount, free_slope=False)
        own = lines.forward(found.discount)
        error = np.hypot(lines.gap_error, found.discount_error * (own - lines.strike)) / (
            found.discount * own
        )
        is_tested = is_given & (own > 0)
        dispute = np.where(is_tested, own / found.forward - 1, 0.0)
        return replace(found, dispute=dispute, dispute_error=np.where(is_tested, error, 0.0))

    @cached_property
    def curve(self) -> Curve:
        if self.exercise:
            return self.exercise.curve
        return curve_of(self.fitted.levels, Pattern(), is_american=False)

    @property
    def money(self) -> Floats:
        """The strike at which calls take over from puts. An American share's is its price today, where
        neither is exercised."""
        is_share = self.exercise and not self.carry.is_future
        today = (
            self.carry.spot if abs(self.curve.start / self.carry.spot - 1) < _NEAR_SPOT else self.curve.start
        )
        return np.full(len(self.carry.tau), today) if is_share else self.forwards.forward

    @property
    def rises(self) -> Floats:
        """By how much the log prepaid forward clearly rises up to each expiry from the one before."""
        error = self.fitted.fall_error + (0 if self.exercise else self.forwards.discount_error)
        return np.append(0.0, np.fmax(np.diff(self.fitted.levels.level) - 3 * error, 0)[1:])

    def tables(self, time: pd.Timestamp) -> dict[str, Columns]:
        """The `dividends` in the curve; and for an American share, its `carry`."""
        curve, found = self.curve, dict[str, Columns]()
        if len(curve.dividend):
            days = np.datetime64(time, "s") + (curve.dividend_tau * 365 * 86_400).round().astype("m8[s]")
            columns = {"ex_date": days.astype("M8[D]").astype("M8[s]"), "tau": curve.dividend_tau.copy()}
            source = np.where(curve.is_told, "given", "implied")
            found["dividends"] = {**columns, "amount": curve.dividend.copy(), "source": source}
        if self.exercise and not self.carry.is_future:
            found["carry"] = {"rate": self.fitted.levels.rate[-1:].copy(), "borrow": np.array([curve.fee])}
        return found

    def after(self, exercise: Exercise) -> "Curves":
        return replace(self, fitted=exercise.fitted, exercise=exercise)


def find_curves(rows: Rows, carry: Carry, pairs: Pairs, lines: Lines, may_be_future: bool) -> Curves:
    found = _curves(rows, carry, pairs, lines)
    rises = found.rises.sum() > _LARGEST_RISE
    if not may_be_future or carry.is_future or carry.spot > 0 or not (rises or found.exercise):
        return found
    # With no spot they may be options on futures, whose calls are exercised early as their puts are.
    futures = _curves(rows, replace(carry, is_future=True), pairs, lines)
    return futures if rises or futures.fitted.scatter < _CLEARLY_BETTER * found.fitted.scatter else found


def _curves(rows: Rows, carry: Carry, pairs: Pairs, lines: Lines) -> Curves:
    discount, is_given = discounts(carry, lines), carry.forward > 0
    telling, priced = _telling_pairs(rows, carry, pairs, lines), may_be_exercised(rows)
    if not len(telling.gap) and not is_given.any():
        telling = _joins(rows, carry, discount)
    is_known = len(telling.gap) or is_given.any()
    is_american = len(priced) and (is_known or carry.spot > 0)
    if is_american and (exercise := under_flat_smiles(rows, carry, telling, priced)):
        return Curves(carry, pairs, lines, exercise.fitted, exercise)

    rate, error, zeros = -np.log(discount) / carry.tau, discount_errors(carry, lines), np.zeros(len(discount))
    if is_given.all() or not is_known:
        price = carry.spot if carry.spot > 0 or not is_given.any() else carry.forward[0]
        level = np.log(
            np.append(price, np.where(is_given, carry.forward / carry.growth(discount, price), price))
        )
        levels = Levels(carry, level, 0.0, rate, price)
        forwards = Forwards(levels.forward, discount, zeros, error, zeros > 0, not is_known, zeros, zeros)
        return Curves(carry, pairs, lines, Fitted(levels, forwards, zeros, 0.0))
    # Far from the money, an error in the discount shows as one in the forward.
    telling = telling._replace(bias=telling.bias + error[telling.expiry] * np.abs(telling.gap) / 3)
    start = first_levels(carry, telling, rate, is_american=False)
    fitted = fit_levels(telling, start, Responses.european(telling), Freedom(), error)
    return Curves(carry, pairs, lines, fitted)


def _telling_pairs(rows: Rows, carry: Carry, pairs: Pairs, lines: Lines) -> Pairs:
    """The pairs nearest the money; and where those are few, in-the-money quotes whose twin has no bid."""
    is_thin = np.diff(pairs.first) < _FEW_PAIRS
    if not is_thin.any() or not carry.spot > 0 or carry.is_future:
        return pairs.subset(lines.weight > 0)
    is_priced = np.zeros(len(rows), bool)
    is_priced[pairs.call[lines.weight > 0]] = is_priced[pairs.put[lines.weight > 0]] = True
    is_offer = (
        (rows.reason == Reason.NO_BID.value) & (rows.mid > 0) & (rows.is_call == (rows.strike > carry.spot))
    )
    return find_pairs(rows, is_priced | (is_thin[rows.expiry] & (is_offer | (rows.reason == 0))))


def _joins(rows: Rows, carry: Carry, discount: Floats) -> Pairs:
    """None, if they bear out the forwards from the spot."""
    joins = joined_pairs(rows, discount)
    told = (carry.spot * carry.growth(discount, carry.spot))[joins.expiry]
    agree = (np.abs(joins.strike - told) < joins.noise + joins.bias).all()
    return joins.subset(np.full(len(joins.gap), not agree))
