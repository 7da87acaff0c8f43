"""From a chain to observations, with a reason for every row that is left out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lvdist.compiled import Bools, Floats, Ints
from lvdist.market.cleaning import selection
from lvdist.market.cleaning.noise import estimate_noise, price_tick
from lvdist.market.cleaning.offers import upper_bounds
from lvdist.market.cleaning.screen import Bands, screen
from lvdist.market.cleaning.splits import name_neighbours_of_strays, set_aside_far_from_spot, set_aside_strays
from lvdist.market.cleaning.thin_expiries import out_of_line, too_vague
from lvdist.market.cleaning.values import Values, set_aside_out_of_bounds, time_values
from lvdist.market.curves.carry import Carry, told_carry
from lvdist.market.curves.chain_curves import Curves, find_curves
from lvdist.market.curves.floating_strikes import at_told_forwards
from lvdist.market.curves.forwards import Forwards
from lvdist.market.curves.joins import smile_pairs
from lvdist.market.curves.parity import Lines, Pairs, find_pairs, fit_lines
from lvdist.market.doubts import Doubt, Finding, findings
from lvdist.market.futures import allow_falling_variance, allow_for_marks
from lvdist.market.notes import notes_on
from lvdist.market.observations import Observations
from lvdist.market.reasons import Evidence, Reason, set_aside_table
from lvdist.market.review import Review, tally
from lvdist.market.robust import medians
from lvdist.market.rows import Rows, sorted_rows
from lvdist.market.settings import MarketSettings
from lvdist.quotes.chain import Chain

_NO_FORWARD = (
    "no forward: no call and put share a strike, and there is no forward or spot; "
    "add a forward column, or give the spot with --spot (and the rate with --rate)"
)
# If the screen leaves less than this share, the quotes that it took out had swollen the estimated noise.
_MOSTLY = 0.95
_FIRM_FORWARD = 0.003


@dataclass(frozen=True, eq=False)
class Prepared:
    chain: Chain
    observations: Observations  # may be empty
    reasons: Ints  # for each row of the chain, a `Reason`; 0 if it is observed
    evidence: Evidence
    curves: Curves | None = None  # None without an expiry
    notes: tuple[str, ...] = ()  # what was assumed, for the user to know
    doubts: tuple[Finding, ...] = ()  # why even a perfect fit of these observations should be marked poor
    failure: str = ""  # why there is nothing to fit, if there is nothing

    def set_aside(self) -> pd.DataFrame:
        return set_aside_table(self.chain, self.reasons, self.evidence)


class _Cleaned(NamedTuple):
    rows: Rows
    values: Values
    seen: Observations
    is_needed: Bools  # the rows that had no twin to speak for them
    is_used: Bools  # the expiries that are observed


@np.errstate(all="ignore")  # NaN marks what is unknown, and every step expects it
def prepare(chain: Chain, settings: MarketSettings) -> Prepared:
    """American quotes lose their premium under flat smiles, until `prepare_with` knows better."""
    chain = at_told_forwards(chain, settings)
    rows, unplaced = sorted_rows(chain)
    if not len(rows):
        nothing = np.empty(0)
        evidence = Evidence(rows.position, nothing, rows.first, nothing)
        return Prepared(chain, Observations.none(), unplaced, evidence, failure=_no_quotes(unplaced))
    carry = told_carry(rows, settings)
    pairs, lines = _parity(rows, carry)
    rows, split = set_aside_strays(rows, carry, pairs, lines)
    rows = set_aside_far_from_spot(rows, carry)
    if rows.reason[pairs.call].any() or rows.reason[pairs.put].any():
        pairs, lines = _parity(rows, carry)
    curves = find_curves(rows, carry, pairs, lines, may_be_future=settings.underlying == "auto")
    curves = replace(curves, split=split)
    cleaned, exercise, error = _cleaned(rows, curves), curves.exercise, curves.forwards.error
    is_vague = not curves.carry.is_future and len(cleaned.seen) and not error.max() < _FIRM_FORWARD
    # Far from expiry the legs in the money are wide, stale or missing, and the smiles say as much.
    if exercise and is_vague and len((more := smile_pairs(rows, cleaned.seen, error)).gap):
        curves = curves.after(exercise.with_pairs(more))
        cleaned = _cleaned(rows, curves)
    return _reviewed(cleaned, unplaced, curves)


@np.errstate(all="ignore")
def prepare_with(prepared: Prepared, curves: Curves) -> Prepared:
    """The same American quotes, with better curves and premiums."""
    assert curves.exercise
    return _reviewed(_cleaned(curves.exercise.rows, curves), prepared.reasons, curves)


def _parity(rows: Rows, carry: Carry) -> tuple[Pairs, Lines]:
    pairs = find_pairs(rows, rows.reason == 0)
    return pairs, fit_lines(pairs, np.exp(-np.nan_to_num(carry.rate) * carry.tau))


def _cleaned(rows: Rows, curves: Curves) -> _Cleaned:
    carry, forwards, pairs = curves.carry, curves.forwards, curves.pairs
    premium = curves.exercise.premium if curves.exercise else np.zeros(len(rows))
    values = time_values(rows, forwards, curves.money, premium)
    rows, values, is_needed = _choose_quotes(rows, values, forwards, pairs)
    rows, values, bands = _screened(rows, values, forwards, pairs, carry)
    seen, used = _observations(rows, values, forwards, bands)
    if len(seen) and not carry.is_future and (is_odd := out_of_line(seen)).any():
        usual = seen.vol * np.exp(-seen.consensus.miss)
        rows = rows.set_aside(bands.rows[is_odd], Reason.OUT_OF_LINE, usual[is_odd])
        bands = bands.in_play(rows)
        seen, used = _observations(rows, values, forwards, bands)
    if len(seen) and (is_vague := too_vague(seen, forwards.error[used])).any():
        rows = rows.set_aside(
            np.flatnonzero(np.isin(rows.expiry, np.flatnonzero(used)[is_vague])), Reason.VAGUE_EXPIRY
        )
        seen, used = _observations(rows, values, forwards, bands.in_play(rows))
    return _Cleaned(rows, values, seen, is_needed, used)


def _reviewed(cleaned: _Cleaned, unplaced: Ints, curves: Curves) -> Prepared:
    rows, values, seen, is_needed, used = cleaned
    rows = name_neighbours_of_strays(selection.name_stale_twins(rows, values))
    chain, carry, forwards = rows.chain, curves.carry, curves.forwards
    reasons = unplaced.copy()
    reasons[rows.position] = rows.reason
    evidence = Evidence(rows.position, rows.figure, rows.first, forwards.forward)
    if not len(seen):
        return Prepared(chain, seen, reasons, evidence, curves, failure=_no_quotes(reasons))
    notes, doubts = notes_on(rows, curves, seen, used), Review(rows, curves, seen, is_needed, used).doubts()
    seen, falling = allow_falling_variance(seen) if carry.is_future and not carry.is_split else (seen, "")
    seen = allow_for_marks(seen) if carry.is_split else seen
    found = findings((Doubt.MIXED_UNDERLYINGS, curves.split), (Doubt.FALLING_VARIANCE, falling), *doubts)
    return Prepared(chain, seen, reasons, evidence, curves, notes, found)


def _no_quotes(reasons: Ints) -> str:
    if (reasons == Reason.NO_FORWARD.value).any():
        return _NO_FORWARD
    return f"no usable quotes ({tally(reasons)})" if len(reasons) else "no usable quotes"


def _choose_quotes(
    rows: Rows, values: Values, forwards: Forwards, pairs: Pairs
) -> tuple[Rows, Values, Bools]:
    """Leave one row for each strike, with its noise; and say which rows had no twin to speak for them."""
    rows = set_aside_out_of_bounds(rows, values)
    if len(bare := np.flatnonzero((rows.half_spread == 0) & (rows.reason == 0))):
        tick = price_tick(rows)
        rows = rows.set_aside(bare[~rows.is_vol[bare] & (rows.mid[bare] < 1.5 * tick)], Reason.MINIMUM_TICK)
        values = values.with_noise(bare, _missing_noise(rows, values, forwards, pairs, bare, tick))
        rows = set_aside_out_of_bounds(rows, values)
    if values.premium.any():  # American markets are made on either side of the spot
        rows, values = selection.prefer_tighter_twins(rows, values)
    twin = selection.twins(rows, values)
    rows = rows.set_aside(np.flatnonzero(twin >= 0), Reason.IN_THE_MONEY)
    rows = selection.set_aside_uninformative(rows, values)
    return selection.set_aside_duplicates(rows, values), values, twin < 0


def _screened(
    rows: Rows, values: Values, forwards: Forwards, pairs: Pairs, carry: Carry
) -> tuple[Rows, Values, Bands]:
    chosen = np.flatnonzero(rows.reason == 0)
    trusts_forward = not (forwards.from_spot and values.intrinsic[chosen].any())
    rows, bands = screen(rows, values, trusts_forward, carry.is_future)
    bare = bands.rows[rows.half_spread[bands.rows] == 0]
    if len(bare) and len(bands.rows) < _MOSTLY * len(chosen):
        values = values.with_noise(
            bare, _missing_noise(rows, values, forwards, pairs, bare, price_tick(rows))
        )
        rows, bands = screen(rows, values, trusts_forward, carry.is_future)
    return rows, values, bands


def _missing_noise(
    rows: Rows, values: Values, forwards: Forwards, pairs: Pairs, bare: Ints, tick: float
) -> Floats:
    """A few rows without a spread among many with one, such as locked markets, take their neighbours'."""
    in_play = rows.reason == 0
    quoted = np.flatnonzero(in_play & (rows.half_spread > 0) & ~values.is_wrong_side)
    if len(quoted) > len(bare):
        around = quoted[
            np.clip(np.searchsorted(quoted, bare)[:, None] + np.arange(-2, 3), 0, len(quoted) - 1)
        ]
        noise = np.where(rows.expiry[around] == rows.expiry[bare, None], values.noise[around], np.nan)
        noise = medians(5 * np.arange(len(bare) + 1), noise.ravel())
        if np.isfinite(noise).all():
            return np.where(values.intrinsic[bare] > 0, noise, np.minimum(noise, values.value[bare] / 2))
    speaking = np.flatnonzero(in_play & (selection.twins(rows, values) < 0))
    return estimate_noise(rows, values, forwards, pairs, speaking, tick)[bare]


def _observations(rows: Rows, values: Values, forwards: Forwards, bands: Bands) -> tuple[Observations, Bools]:
    live = bands.rows
    count = np.diff(np.searchsorted(live, rows.first))
    used, y = count > 0, values.y[live]
    seen = Observations(
        rows.tau[used],
        forwards.forward[used],
        forwards.discount[used],
        np.repeat(np.arange(used.sum()), count[used]),
        y,
        values.value[live],
        values.noise[live],
        rows.half_spread[live] > 0,
        np.where(rows.is_vol[live], y >= 0, rows.is_call[live]),
        values.premium[live],
        rows.position[live],
        upper_bounds(rows, values, used),
    )
    vars(seen)["vol"] = bands.vol  # spares the methods from inverting Black's formula again
    return seen, used
