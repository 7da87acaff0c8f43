"""A sheet with a meaning for each column, and one row for each option."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from lvdist.errors import QuoteFileError
from lvdist.quotes import grid, layouts
from lvdist.quotes.dates import parse_clock, parse_stamp
from lvdist.quotes.layouts import Layout
from lvdist.quotes.numbers import number
from lvdist.quotes.options import ReadOptions
from lvdist.quotes.sheet import Array, Coded, Sheet, as_text, is_blank, shown
from lvdist.quotes.symbols import Symbols, parse_symbol, read_symbols
from lvdist.quotes.titles import title_facts
from lvdist.quotes.vocabulary import SIDED_ROLES, Vocabulary, bare

_OPTIONAL_ROLES = {"volume", "spot", "forward", "rate", "dividend_yield", "exercise", "iv", "price", "root"}


@dataclass
class Table:
    name: str
    layout: Layout
    cells: dict[str, pa.Array]  # by role
    names: dict[str, str]  # each role's column, as the file spells it
    lines: Array
    delimiter: str
    facts: dict[str, str]  # by role: what the title or the file's name says for every row
    symbols: Symbols | None
    on_call_side: Array | None  # for a table with calls on one side and puts on the other
    sides_are_named: bool
    notes: list[str]
    set_aside: dict[int, tuple[str, str]] = field(default_factory=dict)  # by row: reason and detail

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, role: str) -> Coded:
        """A column as text, all empty if the file has none."""
        if role in self.cells:
            return Coded.of(self.cells[role])
        return Coded.constant(self.facts.get(role, ""), len(self))

    def reject(self, rows: Array, reason: str, detail: Callable[[int], str]) -> None:
        """Set rows aside. Each keeps the first reason that it is given."""
        for row in np.flatnonzero(rows).tolist():
            if row not in self.set_aside:
                self.set_aside[row] = (reason, detail(row))

    def reject_cells(self, rows: Array, reason: str, role: str) -> None:
        if role not in self.cells and "symbol" in self.cells:
            role = "symbol"
        self.reject(rows, reason, lambda row: self.quoted(role, row))

    def quoted(self, role: str, row: int) -> str:
        cell = self.cells[role][row] if role in self.cells else self.facts.get(role)
        return f"{self.names.get(role, role)} is {shown(cell)}"

    def error(self, row: int, message: str) -> QuoteFileError:
        return QuoteFileError(f"{self.name}, row {self.lines[row]}: {message}")


def make_table(sheet: Sheet, vocabulary: Vocabulary, options: ReadOptions) -> Table:
    is_grid = bool(vocabulary.lacks(sheet.header))
    if is_grid:
        sheet, vocabulary = grid.unpivot(sheet, options.spot), Vocabulary()
    if not len(sheet.lines):
        raise QuoteFileError(f"{sheet.name}: has a header but no quotes")
    if unmatched := vocabulary.unmatched(sheet.header):
        names = ", ".join(map(shown, sheet.header[:40]))
        raise QuoteFileError(
            f"{sheet.name}: the column map names {shown(unmatched[0])}, but it has only {names}"
        )
    layout = layouts.GRID if is_grid else _layout(sheet, vocabulary)
    shared, sides, sides_are_named = _choose_columns(sheet, layout, vocabulary)

    cells = {role: sheet.columns[at] for role, at in shared.items()}
    names = {role: as_text(sheet.header[at]) for role, at in shared.items()}
    lines, on_call_side = sheet.lines, None
    if sides:
        count = len(lines)
        cells = {role: pa.concat_arrays([column] * len(sides)) for role, column in cells.items()}
        for role in {role for side in sides.values() for role in side}:
            halves = [
                sheet.columns[s[role]] if role in s else pa.nulls(count, pa.string()) for s in sides.values()
            ]
            if len({half.type for half in halves}) > 1:
                halves = [half.cast(pa.string()) for half in halves]
            cells[role] = pa.concat_arrays(halves)
            names[role] = role
        lines, on_call_side = np.tile(lines, len(sides)), np.repeat([side == "C" for side in sides], count)

    facts = title_facts(sheet.title) if layout.downloaded else {}
    if layout.file_name and (match := re.search(layout.file_name, re.split(r"[/\\]", sheet.name)[-1])):
        facts |= match.groupdict()
    symbols = read_symbols(cells["symbol"]) if "symbol" in cells else None
    table = Table(
        sheet.name, layout, cells, names, lines, sheet.delimiter, facts,
        symbols if symbols and symbols.styles else None, on_call_side, sides_are_named, list(sheet.notes),
    )  # fmt: skip
    _reject_broken_rows(table, sheet, shared, sides)
    return table


def _sample(column: pa.Array) -> list[str]:
    step = max(1, len(column) // 20)
    cells = column.take(np.arange(0, len(column), step)).to_pylist()
    return [text for cell in cells if not is_blank(text := as_text(cell))]


def _mostly(sample: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(text)) for text in sample) > len(sample)


def _layout(sheet: Sheet, vocabulary: Vocabulary) -> Layout:
    names, styles = set(), set()
    for name, column in zip(sheet.header, sheet.columns, strict=True):
        role, _, rank = vocabulary.meaning(name)
        names.add(bare(name))
        if rank < 0:
            names.add(role)
        if role in ("symbol", "ticker_or_symbol", "sides", "asset"):
            styles |= {series.style for text in _sample(column) if (series := parse_symbol(text)[0])}
    return layouts.recognise(names, styles)


def _settled_role(role: str, column: pa.Array, roles: set[str]) -> str:
    """The role of a column whose name alone does not tell."""
    if role in ("ticker_or_symbol", "asset"):
        is_symbol = _mostly(_sample(column), lambda text: parse_symbol(text)[0])
        return "symbol" if is_symbol else "asset"
    if role in ("name_or_level", "forward_or_name"):
        if _mostly(_sample(column), lambda text: number(text) >= 0):
            return "spot" if role == "name_or_level" else "forward"
        return "asset"
    if role == "expiry_or_tau":
        return "expiry" if _mostly(_sample(column), lambda text: parse_stamp(text).readable) else "tau"
    if role == "iv_or_volume":
        return "volume" if roles & {"bid", "ask", "price", "last", "iv", "bid_iv"} else "iv"
    if role == "time" and not _mostly(_sample(column), parse_clock):
        return "date" if _mostly(_sample(column), lambda text: parse_stamp(text).readable) else ""
    if role == "sides":
        return "price" if _mostly(_sample(column), lambda text: number(text) >= 0) else "symbol"
    return role


def _choose_columns(
    sheet: Sheet, layout: Layout, vocabulary: Vocabulary
) -> tuple[dict[str, int], dict[str, dict[str, int]], bool]:
    """Where each role is: for the whole row, and for each side if calls and puts share a row."""
    meanings = [vocabulary.meaning(name) for name in sheet.header]
    roles = {role for role, _, _ in meanings}
    found: dict[tuple[str, str], list[tuple[float, int]]] = defaultdict(list)
    for at, (role, side, rank) in enumerate(meanings):
        column = sheet.columns[at]
        if rank >= 0:
            named_role = layout.roles.get(bare(sheet.header[at]), role)
            role = (
                named_role if bare(sheet.header[at]) == "asset" else _settled_role(named_role, column, roles)
            )
            rank += 100 * (role != named_role) + 1000 * (column.null_count == len(column))
            if "type" in roles and role != "symbol" and side:
                continue
        if role:
            found[role, side].append((rank, at))

    # Bid, Ask, ..., Bid, Ask: the same names on both sides.
    twins = {}
    for (role, side), places in found.items():
        best = min(rank % 1000 for rank, _ in places)
        same = [at for rank, at in places if rank % 1000 == best]
        if not side and len(same) > 1:
            twins[role] = same
    is_mirrored = "type" not in roles and bool(twins.keys() & {"bid", "ask", "price", "last", "iv"})
    if not is_mirrored:
        _refuse_conflicting_twins(sheet, twins)

    shared = {role: min(places)[1] for (role, side), places in found.items() if not side}
    sides: dict[str, dict[str, int]] = {"C": {}, "P": {}}
    for (role, side), places in found.items():
        if side:
            sides[side][role] = min(places)[1]
    sides_are_named = not is_mirrored or all("symbol" in side for side in sides.values())
    if is_mirrored:
        order = "PC" if sides_are_named and sides["P"]["symbol"] < sides["C"]["symbol"] else "CP"
        for role in twins.keys() & SIDED_ROLES:
            for side, at in zip(order, twins[role], strict=False):
                sides[side].setdefault(role, at)
    if (
        "type" in roles
        or shared.keys() & {"bid", "price", "iv"} - twins.keys() - sides["C"].keys() - sides["P"].keys()
    ):
        if not is_mirrored:
            return shared, {}, True
    sides = {side: places for side, places in sides.items() if places}
    return (
        {role: at for role, at in shared.items() if not sides or role not in SIDED_ROLES},
        sides,
        sides_are_named,
    )


def _refuse_conflicting_twins(sheet: Sheet, twins: dict[str, list[int]]) -> None:
    for role, places in twins.items():
        first, second = (sheet.columns[at] for at in places[:2])
        is_read = role in {"date", "asset", "expiry", "tau", "strike", "type", "bid", "ask"} | _OPTIONAL_ROLES
        if is_read and not first.equals(second) and len(first) > max(first.null_count, second.null_count):
            raise QuoteFileError(
                f"{sheet.name}: columns {places[0] + 1} and {places[1] + 1} are both named "
                f"{shown(sheet.header[places[0]])} and differ; rename or remove one"
            )


def _reject_broken_rows(
    table: Table, sheet: Sheet, shared: dict[str, int], sides: dict[str, dict[str, int]]
) -> None:
    if sheet.faults:
        is_faulty = np.isin(table.lines, list(sheet.faults))
        table.reject(is_faulty, "wrong number of cells", lambda row: sheet.faults[table.lines[row]])
    places = shared | next(iter(sides.values()), {})
    at = places.get("strike", places.get("symbol"))
    if at is None or sheet.columns[at].type != pa.string():
        return
    again = sheet.columns[at].index(sheet.header[at]).as_py()
    if again >= 0 and table.facts.get("date"):
        raise table.error(again, "a second download starts here, with a time of its own; keep one to a file")
    if again >= 0:
        is_header = Coded.of(sheet.columns[at]).array(lambda text: text == as_text(sheet.header[at]))
        for row in np.flatnonzero(is_header).tolist():
            if [bare(as_text(column[row].as_py())) for column in sheet.columns] != list(
                map(bare, sheet.header)
            ):
                raise table.error(row, "a second table starts here, with other columns; keep one to a file")
        table.reject(np.isin(table.lines, sheet.lines[is_header]), "repeated header", lambda row: "")
