"""The day on which a contract month's options expire. Each rule takes the first day of that month.

CME settles on the days that New York's stock exchange is open, but for the odd day of mourning.
"""

import datetime as dt

from lvdist.quotes.exchanges import new_york
from lvdist.quotes.exchanges.calendars import last_trading_day

_DAY = dt.timedelta(days=1)
_WEDNESDAY, _FRIDAY = 2, 4


def _back(day: dt.date, count: int = 0) -> dt.date:
    """`count` business days before `day`; with 0, the last business day up to it."""
    for _ in range(count):
        day = last_trading_day("XNYS", day - _DAY)
    return last_trading_day("XNYS", day)


def _third(weekday: int, month: dt.date) -> dt.date:
    return month + ((weekday - month.weekday()) % 7 + 14) * _DAY


def _friday_up_to(day: dt.date) -> dt.date:
    return _back(day - (day.weekday() - _FRIDAY) % 7 * _DAY)


def third_friday(month: dt.date) -> dt.date:
    return _back(_third(_FRIDAY, month))


def month_end(month: dt.date) -> dt.date:
    return _back((month + 31 * _DAY).replace(day=1), 1)


def last_friday(month: dt.date) -> dt.date:
    return _friday_up_to((month + 31 * _DAY).replace(day=1) - _DAY)


def crude(month: dt.date) -> dt.date:
    """Three business days before the future, which ends three before the 25th of the month before."""
    return _back(_back((month - _DAY).replace(day=25)), 6)


def fourth_last(month: dt.date) -> dt.date:
    """The fourth last business day of the month before."""
    return _back(month, 4)


def metals(month: dt.date) -> dt.date:
    """The same, but neither a Friday nor the eve of a holiday."""
    day = fourth_last(month)
    return day if new_york.is_open(day + _DAY) else _back(day, 1)


def board_of_trade(month: dt.date) -> dt.date:
    """The last Friday at least two business days before the last business day of the month before."""
    return _friday_up_to(_back(month, 3))


def friday_before_imm(month: dt.date) -> dt.date:
    """The Friday before the third Wednesday."""
    return _friday_up_to(_third(_WEDNESDAY, month))


def second_friday_before_imm(month: dt.date) -> dt.date:
    return _friday_up_to(_third(_WEDNESDAY, month) - 7 * _DAY)


def eurodollar(month: dt.date) -> dt.date:
    """A quarter's options end with their future, on the Monday before the third Wednesday."""
    return friday_before_imm(month) if month.month % 3 else _third(_WEDNESDAY, month) - 2 * _DAY
