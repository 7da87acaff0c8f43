"""Whether 01/02/2024 is in January or February."""

from collections.abc import Callable

import numpy as np

from lvdist.quotes.dates import Stamp, parse_stamp
from lvdist.quotes.sheet import Coded
from lvdist.quotes.symbols import Series
from lvdist.quotes.table import Table

_REMEDY = "give --day-first or --month-first (`day_first` in a book)"


def is_day_first(table: Table, dates: Coded, expiries: Coded, given: bool | None) -> bool:
    """As the file's other dates and its symbols show; failing that, as the user says or the vendor writes."""
    columns = {"date": dates.map(parse_stamp), "expiry": expiries.map(parse_stamp)}
    if table.symbols and table.layout.calendar:
        if all(stamp.month_first == stamp.day_first for stamp in columns["date"].values):
            return bool(given)  # the symbols give the expiries, so nothing hangs on it
        columns["expiry"] = columns["expiry"].paired(table.symbols.series).map(_agreeing_reading)

    def example(is_one: Callable[[Stamp], bool]) -> str:
        for role, stamps in columns.items():
            if any(map(is_one, stamps.values)):
                row = int(np.argmax(stamps.array(is_one)))
                return f"row {table.lines[row]}: {table.quoted(role, row)}"
        return ""

    by_day = example(lambda stamp: bool(stamp.day_first and not stamp.month_first))
    by_month = example(lambda stamp: bool(stamp.month_first and not stamp.day_first))
    if bool(by_day) != bool(by_month):
        if given == bool(by_month):
            table.notes.append(f"the order of day and month given was not used; see {by_day or by_month}")
        return bool(by_day)
    if given is not None:
        return given
    if by_day:
        raise table.error(
            None, f"the day comes first in {by_day}, but not in {by_month}; mend one, or {_REMEDY}"
        )
    if not (ambiguous := example(lambda stamp: stamp.ambiguous)):
        return False
    if table.layout.day_first is None:
        raise table.error(
            None, f"{ambiguous}, which is ambiguous: is the day or the month first? To say, {_REMEDY}"
        )
    order = "day" if table.layout.day_first else "month"
    table.notes.append(
        f"dates were read {order} first, as {table.layout.name} writes them; if not, {_REMEDY}"
    )
    return table.layout.day_first


def _agreeing_reading(pair: tuple[Stamp, Series | None]) -> Stamp:
    stamp, series = pair
    if not series or not stamp.ambiguous:
        return stamp
    # Some vendors give the Friday where the symbol has the Saturday.
    agreeing = [m if m and abs(m.toordinal() - series.expiry.toordinal()) <= 2 else None for m in stamp]
    return Stamp(*agreeing)
