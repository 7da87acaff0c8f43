"""An exchange's clock and trading days."""

import datetime as dt
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from lvdist.quotes.exchanges import new_york

# Building a calendar takes a third of a second, which a file with ordinary dates need not wait for.
_ZONES = {"XNYS": "America/New_York", "XBOM": "Asia/Kolkata", "24/7": "UTC"}
_WEEKS = {"24/5": "1111100", "24/7": "1111111"}
_FIRST_DAY = dt.datetime(1990, 1, 1)


@cache
def _calendar(name: str) -> Any:
    import exchange_calendars

    return exchange_calendars.get_calendar(name)


@cache
def _long_calendar(name: str) -> Any:
    """The default reaches back only twenty years."""
    kind = type(_calendar(name))
    return kind(start=max(_FIRST_DAY, kind.bound_min() or _FIRST_DAY))


def zone(name: str) -> dt.tzinfo:
    return ZoneInfo(_ZONES[name]) if name in _ZONES else _calendar(name).tz


@cache
def session(name: str, day: dt.date) -> tuple[dt.datetime, dt.datetime] | None:
    """The day's open and close on the exchange's clock; None if it was shut."""
    calendar = _calendar(name)
    if day < calendar.first_session.date():
        calendar = _long_calendar(name)
    if not calendar.first_session.date() <= day <= calendar.last_session.date():  # holidays are not known
        opens, closes = calendar.open_times[-1][1], calendar.close_times[-1][1]
        return (
            (dt.datetime.combine(day, opens), dt.datetime.combine(day, closes)) if day.weekday() < 5 else None
        )
    if not calendar.is_session(day):
        return None
    start, end = (t.tz_convert(calendar.tz).tz_localize(None) for t in calendar.session_open_close(day))
    return start.to_pydatetime(), end.to_pydatetime()


def is_open(name: str, days: NDArray[np.datetime64]) -> NDArray[np.bool_]:
    """`days` are in order."""
    if name in _WEEKS:
        return np.is_busday(days, _WEEKS[name])
    if name == "XNYS":
        years = days[[0, -1]].astype("M8[Y]").astype(int) + 1970
        return np.is_busday(days, busdaycal=new_york.business_days(*years.tolist()))
    return np.is_busday(days, busdaycal=_calendar(name).day.calendar)


def last_trading_day(name: str, day: dt.date) -> dt.date:
    """`day`, or the last one before it on which the exchange was open."""
    while not (new_york.is_open(day) if name == "XNYS" else session(name, day)):
        day -= dt.timedelta(days=1)
    return day


def last_quoted(name: str, stamp: dt.datetime) -> dt.datetime:
    """When the quotes stood that were downloaded at `stamp`: then, or at the last close."""
    day = stamp.date()
    while (hours := session(name, day)) is None or stamp < hours[0]:
        day -= dt.timedelta(days=1)
    return min(stamp, hours[1])
