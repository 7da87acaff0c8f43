"""Which days an exchange trades."""

import datetime as dt
from bisect import bisect_left, bisect_right
from functools import cache

import exchange_calendars
import pandas as pd

from lvdist.errors import BookError

# No exchange has stayed shut for longer in the years that the calendars cover well.
_LONGEST_CLOSURE = dt.timedelta(days=31)


def calendar_names() -> list[str]:
    return exchange_calendars.get_calendar_names()


def trading_days(calendar: str, first: dt.date, last: dt.date) -> list[dt.date]:
    """From `first` to `last`, both included."""
    days = [
        day for decade in range(first.year // 10, last.year // 10 + 1) for day in _closes(calendar, decade)
    ]
    return days[bisect_left(days, first) : bisect_right(days, last)]


@cache
def previous_trading_day(calendar: str, day: dt.date) -> dt.date | None:
    days = trading_days(calendar, day - _LONGEST_CLOSURE, day - dt.timedelta(days=1))
    return days[-1] if days else None


def last_closed_day(calendar: str, now: dt.datetime) -> dt.date:
    """The latest trading day that had closed by `now`, which has a time zone."""
    for day in reversed(
        trading_days(calendar, now.date() - _LONGEST_CLOSURE, now.date() + dt.timedelta(days=1))
    ):
        if _closes(calendar, day.year // 10)[day] <= now:
            return day
    raise BookError(f"calendar {calendar} has no trading day in the month before {now:%Y-%m-%d}: give --date")


@cache
def _closes(calendar: str, decade: int) -> dict[dt.date, dt.datetime]:
    start, end = pd.Timestamp(10 * decade, 1, 1), pd.Timestamp(10 * decade + 9, 12, 31)
    try:
        closes = exchange_calendars.get_calendar(calendar, start=start, end=end).closes
    except ValueError:
        closes = _closes_past_bounds(calendar, start, end)
    return {day.date(): close.to_pydatetime() for day, close in closes.items()}


def _closes_past_bounds(calendar: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.Series:
    """Some calendars list holidays only for some years. In the others every weekday counts."""
    kind = type(exchange_calendars.get_calendar(calendar))
    known_from, known_to = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    weekdays = pd.bdate_range(start, end)
    weekdays = weekdays[(weekdays < known_from) | (weekdays > known_to)]
    closes = pd.Series((weekdays + pd.Timedelta(hours=16)).tz_localize(kind.tz).tz_convert("UTC"), weekdays)
    if known_from >= known_to:
        return closes
    return pd.concat([closes, kind(start=known_from, end=known_to).closes]).sort_index()
