"""A grid of vols or prices, of one day or of many, as one row a quote.

What its strikes and its cells mean is settled later, from the numbers: see `rows`.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lvdist.errors import QuoteFileError
from lvdist.quotes import limits
from lvdist.quotes.cells.date_formats import is_date, parse_stamp
from lvdist.quotes.cells.numbers import number, tenor
from lvdist.quotes.cells.sheet import Coded, Sheet, as_text, column_of, is_blank, joined
from lvdist.quotes.layout.vocabulary import BUILT_IN

_EXPIRY_ROLES = {"expiry", "tau", "days", "expiry_or_tau"}
_STRIKE_ROLES = {"strike", "moneyness"}
_CARRIED_ROLES = {"date", "asset", "ticker_or_symbol", "spot", "forward", "rate", "dividend_yield", "type"}
# 1M 90%, or Bloomberg's 3MTH_IMPVOL_90.0%MNY_DF
_BOTH = re.compile(r"(\d+) ?([DWMY])[A-Z]*[ _/-]+(?:[A-Z]+[ _])?([\d.]+%)\w*", re.IGNORECASE)
_FROM_ATM = re.compile(r"ATMF? ?([-+−]) ?([\d.]+%?)", re.IGNORECASE)
_WORDED = re.compile(
    r"(?:(?P<strike>k|strike)|(?P<moneyness>m|mny|moneyness)|(?:iv|vol)(?=.*[%dwmy]$))[ _=:]*"
    r"(?P<label>[\d.]+[%dwmy]?)",
    re.IGNORECASE,
)


def _plain(label: str) -> str:
    """A label without the words around it: K=150, m_0.9, IV_3M, ATM-5%."""
    label = as_text(label)[:60]
    if match := _FROM_ATM.fullmatch(label):
        return match[1] + match[2]
    return match["label"] if (match := _WORDED.fullmatch(label)) else label


def _is_expiry(label: str) -> bool:
    """Whether the label can only be an expiry; 0.5 or 45000 could be a strike."""
    return tenor(label) > 0 or is_date(label)


def _is_label(label: str) -> bool:
    label = _plain(label)
    return (
        _is_expiry(label)
        or np.isfinite(number(label))
        or label.upper() == "ATM"
        or bool(_BOTH.fullmatch(label))
    )


def _labelled(header: list[str]) -> list[int]:
    return [at for at, label in enumerate(header) if at and _is_label(label)]


def _corner_role(corner: str) -> str:
    """What runs down the side: in "Strike \\ Expiry", the first."""
    return BUILT_IN.role(corner) or BUILT_IN.role(re.split(r"[\\/|]", corner)[0])


def is_grid_header(row: list[str], below: list[list[str]]) -> bool:
    labelled = _labelled(row)
    if not labelled or not below:
        return False
    across = [_plain(row[at]) for at in labelled]
    unknown = sum(bool(c.strip()) and _corner_role(c) not in _CARRIED_ROLES for c in row[labelled[0] :])
    is_named = {_corner_role(cell) for cell in row[: labelled[0]]} & (_STRIKE_ROLES | _EXPIRY_ROLES)
    # A row of quotes under a header that we do not know also has dates and numbers, but mixed.
    if unknown > len(across) * (4 / 3 if is_named else 1) or len(set(map(_is_expiry, across))) > 1:
        return False
    if is_named and (len(across) > 1 or (len(below[0]) > labelled[0] and not _corner_role(below[0][0]))):
        return True
    side = [as_text(cells[labelled[0] - 1]) for cells in below if len(cells) >= labelled[0]]
    if len(across) < 2 or not any(side) or _is_label(as_text(row[labelled[0] - 1])):
        return False
    return all(map(_is_label, filter(None, side)))


def unpivot(sheet: Sheet) -> Sheet:
    """A column for the strike, one for the expiry, "iv" for the cells, and those carried along."""
    labelled = _labelled(sheet.header)
    if not labelled:
        raise QuoteFileError(f"{sheet.name}: no column for the strike; name it with --column strike=NAME")
    across = [_plain(sheet.header[at]) for at in labelled]
    limits.check_count(sheet.name, len(sheet.lines) * len(labelled), limits.ROWS, "vols")
    side = {at: _corner_role(name) for at, name in enumerate(sheet.header) if at not in labelled}
    axis = next((at for at, role in side.items() if role in _STRIKE_ROLES | _EXPIRY_ROLES), labelled[0] - 1)
    corner = as_text(sheet.header[axis])
    if re.search(r"(?i)delta", corner):
        raise QuoteFileError(f"{sheet.name}: {corner!r}: label deltas as 25P, ATM and 25C")
    axis_names = re.split(r"\\| / |\||/(?!\w$)", corner)

    columns = {
        sheet.header[at] if BUILT_IN.knows(sheet.header[at]) else role: sheet.columns[at]
        for at, role in side.items()
        if role in _CARRIED_ROLES | _EXPIRY_ROLES and at != axis
    }
    written = Coded.of(sheet.columns[axis])
    down = written.map(_plain)
    side_cells = (
        sheet.columns[axis] if down.values == written.values else pa.array(down.values).take(down.codes)
    )
    if both := _in_pairs(sheet, labelled, across):
        times, strikes = both
        labels = {_time_name("", times): times, _strike_name(corner, across): strikes}
        columns["date"] = side_cells
    elif _expiries_run_across(sheet, down.values, side[axis], across):
        labels = {_time_name(axis_names[-1], across): across}
        columns["date" if side[axis] == "date" else _strike_name(corner, written.values)] = side_cells
    else:
        labels = {_strike_name(corner, [sheet.header[at] for at in labelled]): across}
        columns["date" if side[axis] == "date" else _time_name(axis_names[0], down.values)] = side_cells

    is_quotes = _rows_of_quotes(sheet, axis, labelled)
    rows = np.tile(np.arange(len(sheet.lines)), len(labelled))
    cells = joined([sheet.columns[at] for at in labelled])
    filled = np.flatnonzero(~Coded.of(cells).array(is_blank) & is_quotes[rows])
    table = {name: column.take(rows[filled]) for name, column in columns.items()}
    table |= {name: column_of(texts).take(filled // len(sheet.lines)) for name, texts in labels.items()}
    table["iv"] = cells.take(filled)
    if not is_quotes.all() and (level := _level(sheet, int(np.argmin(is_quotes)), labelled)):
        table.setdefault("spot", pa.repeat(level, len(filled)))
    title = [*sheet.title, [corner]]
    return replace(
        sheet, header=list(table), columns=list(table.values()), lines=sheet.lines[rows[filled]], title=title
    )


def _in_pairs(sheet: Sheet, labelled: list[int], across: list[str]) -> tuple[list[str], list[str]] | None:
    """Each column's expiry and strike, if its label has both, or the row above has the other."""
    if all(both := [_BOTH.fullmatch(label) for label in across]):
        return [m[1] + m[2] for m in both if m], [m[3] for m in both if m]
    if not sheet.title or len(set(across)) == len(across):
        return None
    row = [*map(_plain, sheet.title[-1]), *[""] * len(sheet.header)]
    above: list[str] = []
    for at in labelled:  # a merged cell is written once
        above.append(row[at] or "".join(above[-1:]))
    for times, strikes in ((above, across), (across, above)):
        if all(map(_is_expiry, times)) and all(map(_is_label, strikes)) and not any(map(_is_expiry, strikes)):
            return times, strikes
    return None


def _expiries_run_across(sheet: Sheet, labels: list[str], role: str, across: list[str]) -> bool:
    down = [label for label in labels if not is_blank(label)]
    if all(map(_is_expiry, across)):
        return True
    if 2 * sum(map(_is_expiry, down)) > len(down) or any(label.endswith("%") for label in across):
        return False
    if role in _STRIKE_ROLES | _EXPIRY_ROLES or any(label.endswith("%") for label in down):
        return role not in _EXPIRY_ROLES
    raise QuoteFileError(
        f"{sheet.name}: the grid has numbers on both axes; write strike or tau in its corner, "
        "for what runs down the side"
    )


def _time_name(corner: str, labels: list[str]) -> str:
    """The corner may give the unit of an axis of bare numbers."""
    if any(parse_stamp(label).readable for label in labels):
        return "expiry"
    if re.search(r"(?i)day|dte", corner):
        return "days"
    return "years" if re.search(r"(?i)year|tau", corner) else "tenor"


def _strike_name(corner: str, labels: list[str]) -> str:
    """The plural marks labels of which neither they nor the corner say anything."""
    worded = _WORDED.fullmatch(as_text(labels[0])[:60]) if labels else None
    if name := worded and next(filter(worded.group, _STRIKE_ROLES), None):
        return name
    if re.search(r"(?i)money|k/[sf]|%", corner):
        return "moneyness"
    return "strike" if re.search(r"(?i)strike|\bk\b", corner) else "strikes"


def _rows_of_quotes(sheet: Sheet, axis: int, labelled: list[int]) -> np.ndarray:
    """All but the header again, over a further block, and a second row of labels."""
    corner = as_text(sheet.header[axis])
    is_header = Coded.of(sheet.columns[axis]).array(lambda label: label == corner or is_blank(label))
    for row in np.flatnonzero(is_header).tolist():
        labels = [as_text(sheet.columns[at][row].as_py()) for at in labelled]
        own = [as_text(sheet.header[at]) for at in labelled]
        is_same = all(a == b or number(a) == number(b) for a, b in zip(labels, own, strict=True))
        if row and not is_same and as_text(sheet.columns[axis][row].as_py()) == corner and any(labels):
            raise QuoteFileError(
                f"{sheet.name}, row {sheet.lines[row]}: a second grid starts here, with other labels, "
                "or this row has none; keep one grid to a sheet"
            )
    return ~is_header


def _level(sheet: Sheet, row: int, labelled: list[int]) -> float | None:
    """The spot, from a row that gives the strike under each percentage."""
    labels = [as_text(sheet.header[at]) for at in labelled]
    strikes = [number(as_text(sheet.columns[at][row].as_py())) for at in labelled]
    levels = np.array(strikes) / [number(label) or np.nan for label in labels]
    is_sound = all(label.endswith("%") for label in labels) and np.ptp(levels) < 2e-3 * levels[0]
    return float(np.median(levels)) if is_sound and abs(levels[0] - 1) > 1e-9 else None
