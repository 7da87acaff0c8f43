"""A sheet with a meaning for each column, and one row for each option."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lvdist.errors import QuoteFileError
from lvdist.quotes.cells.sheet import Array, Coded, Sheet, as_text, joined, shown
from lvdist.quotes.cells.symbols import Symbols, read_symbols
from lvdist.quotes.layout import grid
from lvdist.quotes.layout.blocks import Headings, filled_down, stated_once, without_headings
from lvdist.quotes.layout.by_delta.axes import find_axes
from lvdist.quotes.layout.by_delta.table import one_row_an_option
from lvdist.quotes.layout.columns import Places, find_layout, find_places
from lvdist.quotes.layout.panels import panels
from lvdist.quotes.layout.vendors import BY_DELTA, GRID, Layout
from lvdist.quotes.layout.vocabulary import BUILT_IN, Vocabulary, bare
from lvdist.quotes.options import ReadOptions


@dataclass
class Table:
    name: str
    layout: Layout
    cells: dict[str, pa.Array]  # by role
    names: dict[str, str]  # each role's column, as the file spells it
    spare: dict[str, pa.Array]  # by name: the columns with no role, which the numbers may yet give one
    lines: Array
    delimiter: str
    facts: dict[str, str]  # the roles that no column of the file has, and what gave them instead
    symbols: Symbols | None
    on_call_side: Array | None  # for a table with calls on one side and puts on the other
    sides_are_named: bool
    notes: list[str]
    words: str  # its title, its sheet's name and its columns' names
    torn: str
    set_aside: dict[int, tuple[str, str]] = field(default_factory=dict)  # by row: reason and detail
    used: set[str] = field(default_factory=set)  # the roles that were read
    origins: dict[str, str] = field(default_factory=dict)  # as in a chain

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, role: str) -> Coded:
        """A column as text, all empty if the file has none."""
        if role in self.cells:
            self.used.add(role)
            return Coded.of(self.cells[role])
        return Coded.constant("", len(self))

    def recast(self, role: str, new_role: str) -> None:
        self.cells[new_role], self.names[new_role] = self.cells.pop(role), self.names.pop(role)

    def adopt(self, name: str, role: str) -> None:
        column = self.spare.pop(name)
        self.cells[role], self.names[role] = pa.concat_arrays([column] * (len(self) // len(column))), name

    def reject(self, rows: Array, reason: str, detail: Callable[[int], str]) -> None:
        """Set rows aside. Each keeps the first reason that it is given."""
        for row in rows.nonzero()[0].tolist():
            if row not in self.set_aside:
                self.set_aside[row] = (reason, detail(row))

    def reject_cells(self, rows: Array, reason: str, role: str) -> None:
        if role not in self.cells and "symbol" in self.cells:
            role = "symbol"
        self.reject(rows, reason, lambda row: self.quoted(role, row))

    def quoted(self, role: str, row: int) -> str:
        cell = self.cells[role][row] if role in self.cells else self.facts.get(role)
        return f"{self.names.get(role, role)} is {shown(cell)}"

    def error(self, row: int | None, message: str) -> QuoteFileError:
        return QuoteFileError(f"{self.name}{'' if row is None else f', row {self.lines[row]}'}: {message}")


def tables(sheet: Sheet, vocabulary: Vocabulary, options: ReadOptions) -> Iterator[Table]:
    """Whatever its shape, a sheet is first brought to one row for each option, or for each call and put."""
    if by_delta := find_axes(sheet, vocabulary, options):
        sheet, vocabulary = one_row_an_option(sheet, by_delta, options)
        yield _table(*without_headings(sheet), BY_DELTA, vocabulary, options)
    elif vocabulary.lacks(sheet.header) and not sheet.is_records:
        sheet, headings = without_headings(sheet)
        yield _table(grid.unpivot(sheet), headings, GRID, BUILT_IN, options)
    else:
        for panel in panels(sheet, vocabulary):
            panel, headings = without_headings(panel)
            yield _table(panel, headings, find_layout(panel, vocabulary), vocabulary, options)


def _table(
    sheet: Sheet, headings: Headings, layout: Layout, vocabulary: Vocabulary, options: ReadOptions
) -> Table:
    if not len(sheet.lines):
        raise QuoteFileError(f"{sheet.name}: has a header but no quotes")
    if unmatched := vocabulary.unmatched(sheet.header):
        header = ", ".join(map(shown, sheet.header[:40]))
        raise QuoteFileError(
            f"{sheet.name}: the column map names {shown(unmatched[0])}; the file has {header}"
        )
    places = find_places(sheet, layout, vocabulary)
    cells, lines = _stacked(sheet, places), np.tile(sheet.lines, len(places.sides) or 1)
    positions = {role: at for side in [*places.sides.values(), places.shared] for role, at in side.items()}
    names, notes = {role: _name(sheet, places, role) for role in positions}, list(sheet.notes)
    if filled := filled_down(cells):
        cells |= filled
        notes.append(f"empty cells of {', '.join(names[role] for role in filled)} were filled from above")

    symbols = read_symbols(cells["symbol"]) if "symbol" in cells else None
    symbols = symbols if symbols and symbols.styles else None
    has = {role for role in cells if cells[role].null_count < len(lines) and (symbols or role != "symbol")}
    facts = {}
    for role, (column, place) in stated_once(
        sheet, headings, layout, has | ({"type"} if places.sides else set()), options
    ).items():
        cells[role], names[role], facts[role] = (
            pa.concat_arrays([column] * (len(places.sides) or 1)),
            place,
            place,
        )
        if place.endswith("name") and not layout.file_name:
            notes.append(f"the {role}, {shown(column[0])}, was taken from {place}")
    table = Table(
        name=sheet.name,
        layout=layout,
        cells=cells,
        names=names,
        spare={
            name: column
            for name, column in zip(sheet.header, sheet.columns, strict=True)
            if not vocabulary.knows(name) and name not in names.values()
        },
        lines=lines,
        delimiter=sheet.delimiter,
        facts=facts,
        symbols=symbols,
        on_call_side=np.repeat([side == "C" for side in places.sides], len(sheet.lines))
        if places.sides
        else None,
        sides_are_named=places.sides_are_named,
        notes=notes,
        words=" ".join([*map(" ".join, sheet.title), sheet.tab, names.get("moneyness", "")]),
        torn=sheet.torn,
    )
    if sheet.faults:
        is_faulty = np.isin(table.lines, list(sheet.faults))
        table.reject(is_faulty, "wrong number of cells", lambda row: sheet.faults[table.lines[row]])
    _reject_repeated_headers(table, sheet, positions.get("strike", positions.get("symbol")), headings)
    return table


def _name(sheet: Sheet, places: Places, role: str) -> str:
    """The role's column; or the calls' and the puts', if they have different names."""
    found = [side[role] for side in places.sides.values() if role in side] or [places.shared[role]]
    return " and ".join(dict.fromkeys(as_text(sheet.header[at]) for at in found))


def _stacked(sheet: Sheet, places: Places) -> dict[str, pa.Array]:
    """Each role's cells; of a table with two sides, the calls and then the puts."""
    if not places.sides:
        return {role: sheet.columns[at] for role, at in places.shared.items()}
    sides = [places.shared | side for side in places.sides.values()]
    blank = pa.nulls(len(sheet.lines), pa.string())
    roles = dict.fromkeys(role for side in sides for role in side)
    return {
        role: joined([sheet.columns[side[role]] if role in side else blank for side in sides])
        for role in roles
    }


def _reject_repeated_headers(table: Table, sheet: Sheet, at: int | None, headings: Headings) -> None:
    """Files that were joined end to end must have the same columns, and no date in a title."""
    if at is None or sheet.columns[at].type != pa.string():
        return
    rows = pc.indices_nonzero(pc.equal(sheet.columns[at], sheet.header[at])).to_pylist()
    names = [bare(name) for name in sheet.header]
    is_in_blocks = any(map(headings.vary, ("expiry", "day", "tau", "type")))
    is_in_blocks = headings.vary("date") != is_in_blocks and not (
        headings.vary("date") and table.layout.downloaded
    )
    for row in rows:
        if "date" in headings.facts[0] and not is_in_blocks:
            raise table.error(row, "a second download starts here, with its own time; keep one to a file")
        if [bare(as_text(column[row].as_py())) for column in sheet.columns] != names:
            raise table.error(row, "a second table starts here, with other columns; keep one to a file")
    if rows:
        table.reject(np.isin(table.lines, sheet.lines[rows]), "repeated header", lambda row: "")
