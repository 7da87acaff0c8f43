"""Recognising a table of vols by delta, and reading its header, which may span rows."""

import re
from itertools import pairwise

import numpy as np

from lvdist.quotes.cells.date_formats import is_date
from lvdist.quotes.cells.numbers import number, tenor
from lvdist.quotes.cells.sheet import as_text, is_blank
from lvdist.quotes.deltas.labels import Label, parse_label
from lvdist.quotes.layout.vocabulary import BUILT_IN, bare

_DELTA_NAMES = {"delta", "deltas", "δ", "calldelta", "putdelta"}
VOL_ROLES = {"iv", "iv_or_volume", "bid_iv", "ask_iv"}
HEADER_ROWS = 3
_WIDEST = 1000


def is_delta_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row starts the header of such a table."""
    if (
        not below
        or not 1 < len(row) <= _WIDEST
        or not (names_delta(row[0]) or any(map(_is_heading, row[1:])))
    ):
        return False
    header, depth = joined_header([row, *below])
    labels = [label for name in header if (label := parse_label(name))]
    if names_pillars(header) or is_delta_axis([label.delta for label in labels if is_unsigned(label)]):
        return True
    has_vols = any(BUILT_IN.role(name) in VOL_ROLES for name in header)
    has_tenors = any(tenor_in(name) or number(name) > 0 for name in header)
    if (has_vols or has_tenors) and any(map(names_delta, header)):
        return True
    down = [parse_label(as_text(cells[0])) for cells in below if cells]
    if any(map(tenor_in, header)) and is_delta_axis([label.delta for label in down if label]):
        return True
    has_values = has_vols or any(map(tenor_in, header)) or any(label.measure for label in labels)
    return has_values and any(_is_labelled(cells, len(row)) for cells in below[depth - 1 :])


def _is_labelled(row: list[str], width: int) -> bool:
    """Whether the row is a pillar's numbers, or its heading; not a header further down."""
    cells = [text for cell in row if (text := as_text(cell))]
    has_pillar = any((label := parse_label(cell)) and label.is_pillar for cell in cells[:8])
    has_numbers = not np.isnan(list(map(number, cells))).all()
    return has_pillar and len(cells) <= width and (len(cells) == 1 or has_numbers)


def names_delta(name: str) -> bool:
    """In a corner such as "delta \\ days", the first name is what runs down."""
    return bare(re.split(r"[\\/|]", name)[0]) in _DELTA_NAMES


def names_pillars(names: list[str]) -> bool:
    """Not so where ATM stands between 90% and 110%, between strikes, or beside ATM+5%."""
    labels = [label for name in names if (label := parse_label(name))]
    if any(label.is_pillar and label.kind != "atm" for label in labels):
        return True
    has_strikes = any(abs(label.delta) >= 50 for label in labels if is_unsigned(label))
    has_strikes |= any(re.match(r"(?i)atmf? ?[-+−] ?[\d.]+%", name) for name in names)
    has_strikes |= any(name.endswith("%") and not np.isnan(number(name)) for name in names)
    return any(label.kind == "atm" for label in labels) and not has_strikes


def is_unsigned(label: Label) -> bool:
    """Whether it has a number, and does not say of what: a call, a put, or perhaps a strike or days."""
    return bool(label.delta) and not label.kind


def is_delta_axis(numbers: list[float]) -> bool:
    """Whether they run 10, 25, 50, 75, 90 or 10, 25, 50, 25, 10 or the like."""
    sizes = [abs(value) for value in numbers if abs(value) != 100]
    if len(set(sizes)) < 2 or len(sizes) < 3 or min(sizes) > 25 or any(size % 5 for size in sizes):
        return False
    is_rising_to_half = sizes == sizes[::-1] and max(sizes) <= 50
    return is_rising_to_half or {100 - size for size in sizes} == set(sizes)


def tenor_in(name: str) -> str:
    """The tenor or the date that is all of a column's name; or else nothing."""
    name = as_text(name)
    label = parse_label(name)
    is_dated = is_date(name)
    return name if tenor(name) > 0 or is_dated or label == Label(tenor="ON") else ""


def joined_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """One name for each column, and how many rows they took. Merged cells have text only in the first."""
    rows = [[as_text(cell) for cell in row[: len(rows[0])]] for row in rows[:HEADER_ROWS]]
    rows = [row + [""] * (len(rows[0]) - len(row)) for row in rows]
    depth = 1 + next((at for at, row in enumerate(rows[1:]) if not _goes_on(row)), len(rows) - 1)
    for upper, lower in pairwise(rows[:depth]):
        for at in range(1, len(upper)):
            if not upper[at] and _is_heading(lower[at]) and _is_heading(lower[at - 1]):
                upper[at] = upper[at - 1]
    return [" ".join(filter(None, cells)) for cells in zip(*rows[:depth], strict=True)], depth


def _is_heading(cell: str) -> bool:
    """Whether the cell could head a column of vols."""
    label = parse_label(as_text(cell))
    if label and (label.kind or label.measure or label.tenor or (label.delta and not label.delta % 5)):
        return True
    return bool(tenor_in(cell)) or names_delta(cell) or BUILT_IN.role(cell) in VOL_ROLES


def _goes_on(row: list[str]) -> bool:
    """Whether the row is more of the header, and not the first of the quotes."""
    first, cells = parse_label(row[0]), [cell for cell in row[1:] if not is_blank(cell)]
    if tenor_in(row[0]) or number(row[0]) > 0 or (first and (first.kind or first.delta)) or not cells:
        return False
    unknown = sum(not (_is_heading(cell) or BUILT_IN.knows(cell)) for cell in cells)
    return any(map(_is_heading, cells)) and 4 * unknown < len(cells)
