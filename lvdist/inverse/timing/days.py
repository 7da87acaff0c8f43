"""The days from the quotes to past the last expiry, and which of them are traded. Times are in days."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lvdist.compiled import Bools, Floats
from lvdist.quotes.chain import Chain
from lvdist.quotes.exchanges.calendars import is_open

_LATEST_CLOSE = 16 / 24
# The session is the last hours of a day, and has this share of its variance; the night before has the rest.
_SESSION, _SESSION_SHARE = 6.5 / 24, 0.7
_SPARE_DAYS = 16
# No knot is set this close to an expiry, or to the time of the quotes.
SLIVER = 2 / 24


@dataclass(frozen=True, eq=False)
class Days:
    """Day 0 is that of the quotes. A day runs from the close before to its own."""

    close: Floats  # (day,)
    is_open: Bools  # (day,)
    time: Floats  # 0, and every later open and close
    # (time,): the days that have passed of either kind.
    traded: Floats
    closed: Floats


def days_of(chain: Chain, expiries: Floats) -> Days:
    now = (chain.time.hour + (chain.time.minute + chain.time.second / 60) / 60) / 24
    ends = np.round((now + expiries) * 1440) % 1440 / 1440
    first_close = float(min(max(ends.max(), now), _LATEST_CLOSE) - now)
    count = math.ceil(expiries[-1]) + _SPARE_DAYS
    return _days(chain.time.date(), first_close, count, chain.calendar or "24/7", tuple(chain.holidays))


@lru_cache(maxsize=32)  # a book's assets share their days
def _days(
    today: dt.date, first_close: float, count: int, calendar: str, holidays: tuple[dt.date, ...]
) -> Days:
    dates = np.datetime64(today) + np.arange(count)
    trades = is_open(calendar, dates) & ~np.isin(dates, np.array(holidays, dates.dtype))
    close = first_close + np.arange(count, dtype=np.float64)
    time = np.append(first_close - 1, close[:, None] - [_SESSION, 0.0])
    session = _SESSION_SHARE if not trades.all() else _SESSION  # what never closes has no night
    traded = np.append(0.0, trades[:, None] * [1 - session, session]).cumsum()
    closed = np.append(0.0, ~trades[:, None] * [1 - _SESSION, _SESSION]).cumsum()
    later = np.searchsorted(time, 1e-9)
    from_now = (np.append(0.0, passed[later:] - np.interp(0.0, time, passed)) for passed in (traded, closed))
    return Days(close, trades, np.append(0.0, time[later:]), *from_now)
