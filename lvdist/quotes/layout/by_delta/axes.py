"""What each column of a table of vols by delta is for.

Tenors and pillars may each run down or across, so one rule reads them all: a day's grid either way up, a
history with a column for each quote or a sheet for each tenor, and a list with one quote to a row.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from lvdist.quotes.cells.date_formats import is_date
from lvdist.quotes.cells.numbers import number
from lvdist.quotes.cells.sheet import Sheet, as_text, is_blank
from lvdist.quotes.deltas.labels import MARKET_DATA, Label, parse_label
from lvdist.quotes.layout.by_delta.header import (
    HEADER_ROWS,
    is_delta_axis,
    is_unsigned,
    joined_header,
    names_delta,
    names_pillars,
    tenor_in,
)
from lvdist.quotes.layout.vocabulary import Vocabulary, bare
from lvdist.quotes.options import ReadOptions

_KEY_ROLES = {
    "date": "date", "time": "time", "security": "security",
    "asset": "asset", "ticker_or_symbol": "asset",
    "expiry": "term", "tau": "term", "expiry_or_tau": "term", "days": "days",
}  # fmt: skip
_OWN_KEYS = dict.fromkeys(["pair", "ccypair", "currencypair", "ccy", "cross"], "asset")
_OWN_KEYS |= dict.fromkeys(["term", "period", "tenors"], "term")
_MEASURES = {"iv": "iv", "iv_or_volume": "iv", "bid_iv": "bid", "ask_iv": "ask"}
# A vendor's surface gives the strike and the price that it implies.
_IMPLIED = {"implstrike": "strike", "impliedstrike": "strike", "implpremium": "price"}
_SAMPLE = 60


@dataclass
class Axes:
    """What each column of the sheet is for."""

    header: list[str]
    first_row: int  # the rows before it are more of the header
    keys: dict[str, int] = field(default_factory=dict)  # date, time, asset, security, expiry, tau, days
    sides: list[int] = field(default_factory=list)  # these label their rows
    values: dict[int, Label] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)


def find_axes(sheet: Sheet, vocabulary: Vocabulary, options: ReadOptions) -> Axes | None:
    """None if the sheet is not by delta."""
    if not len(sheet.lines) or _lists_contracts(sheet, vocabulary):
        return None
    top = zip(*(map(as_text, column[: HEADER_ROWS - 1].to_pylist()) for column in sheet.columns), strict=True)
    header, depth = joined_header([sheet.header, *map(list, top)])
    samples = [_sample(column[depth - 1 :]) for column in sheet.columns]
    runs_across = _hold_deltas(header[0], header[1:], options)
    sides = [at for at, cells in enumerate(samples) if _are_words(cells)]
    if not runs_across and not (sides := _sides_with_deltas(header, samples, sides, vocabulary, options)):
        return None

    axes = Axes(header, depth - 1, sides=sides)
    keys = [_key(name, cells, vocabulary) for name, cells in zip(header, samples, strict=True)]
    has_terms = bool({"expiry", "tau", "days"} & set(keys))
    keys[0] = keys[0] or _unnamed_key(samples[0], has_terms)
    for at, name in enumerate(header):
        if at in sides or not samples[at]:
            continue
        if keys[at]:
            axes.keys.setdefault(keys[at], at)
        elif label := _column_label(name, vocabulary, by_tenor=not runs_across and not has_terms):
            axes.values[at] = label
        elif runs_across and any(parse_label(word) for word in re.findall(r"[^\W_]+", name)):
            axes.unread.append(name)
    return axes if axes.values else None


def _lists_contracts(sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """Most files do, and must not be slowed."""
    for name, column in zip(sheet.header, sheet.columns, strict=True):
        role = vocabulary.role(name)
        if role in ("strike", "symbol", "sides") and bare(name) not in _IMPLIED:
            label = parse_label(as_text(column[0].as_py()))
            if not (label and label.is_pillar):
                return True
    return False


def _sample(column: pa.Array) -> list[str]:
    return [text for cell in column[:_SAMPLE].to_pylist() if not is_blank(text := as_text(cell))]


def _hold_deltas(corner: str, names: list[str], options: ReadOptions) -> bool:
    """Whether the names along one axis are pillars, or bare numbers that can hardly be strikes."""
    if any(number(name) > 100 or (name.endswith("%") and number(name) > 0.95) for name in names):
        return False
    labels = [label for name in names if (label := parse_label(name))]
    if names_pillars(names):
        return True
    numbers = [label.delta for label in labels if is_unsigned(label)]
    if len(numbers) < 2 or re.search("(?i)strike|money", corner) or bare(corner) == "k":
        return False
    are_round_strikes = len(set(np.diff(numbers))) == 1 and all(number(name) > 1 for name in names[-2:])
    could_be_strikes = are_round_strikes and "delta" not in corner.lower() and 40 < (options.spot or 50) < 60
    return bool(options.fx_options.unsigned) or (is_delta_axis(numbers) and not could_be_strikes)


def _are_words(cells: list[str]) -> bool:
    """Whether the cells label their rows: 25P, RR, put, bid, EURUSDV1M."""
    labels = [
        label
        for cell in cells
        if (label := parse_label(cell)) and (label.kind or label.measure or label.delta)
    ]
    return 2 * len(labels) > len(cells) and any(label.kind or label.measure for label in labels)


def _sides_with_deltas(
    header: list[str],
    samples: list[list[str]],
    worded: list[int],
    vocabulary: Vocabulary,
    options: ReadOptions,
) -> list[int]:
    """The columns that say which quote each row is; none unless they tell a delta."""
    named = [at for at, name in enumerate(header) if names_delta(name)]
    is_grid = any(tenor_in(name) or number(name) > 0 for name in header[1:])
    has_vols = any(vocabulary.role(name) in _MEASURES for name in header)
    if (named and (is_grid or has_vols)) or any(
        _hold_deltas(header[at], samples[at], options) for at in worded
    ):
        return sorted({*named, *worded})
    is_bare_axis = is_grid and not any(map(tenor_in, samples[0])) and not _key(header[0], [], vocabulary)
    return [0] if is_bare_axis and _hold_deltas(header[0], samples[0], options) else []


def _key(name: str, cells: list[str], vocabulary: Vocabulary) -> str:
    role = vocabulary.role(name) or vocabulary.role(re.split(r"[\\/|]", name)[0])
    key = _KEY_ROLES.get(role) or _OWN_KEYS.get(bare(name), "")
    if role == "name_or_level" and cells and not number(cells[0]) > 0:
        return "asset"
    if key == "term":
        return "expiry" if cells and is_date(cells[0], or_serial=True) else "tau"
    return key


def _unnamed_key(cells: list[str], has_terms: bool) -> str:
    """What runs down the first column. Dates there are expiries, unless something else turns out to be."""
    if 2 * sum(is_date(cell, or_serial=True) for cell in cells) > len(cells):
        return "date" if has_terms else "dates"
    return "tau" if 2 * sum(bool(tenor_in(cell)) for cell in cells) > len(cells) else ""


def _column_label(name: str, vocabulary: Vocabulary, by_tenor: bool) -> Label | None:
    if by_tenor and (tenor_in(name) or number(name) > 0):
        return Label(tenor=name)
    if bare(name) in _IMPLIED:
        return Label(measure=_IMPLIED[bare(name)])
    role, side, _ = vocabulary.meaning(name)
    if role in MARKET_DATA or role == "name_or_level":
        return Label("spot" if role == "name_or_level" else role)
    if role in _MEASURES:
        return Label({"C": "call", "P": "put", "": ""}[side], measure=_MEASURES[role])
    label = parse_label(name)
    return label if label and any(label) else None
