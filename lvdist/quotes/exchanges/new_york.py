"""New York's holidays and half days since 1990, by rule: most chains need them, and a calendar takes long."""

import datetime as dt
from functools import cache

import numpy as np
from dateutil.easter import easter

_MONDAY, _THURSDAY, _SATURDAY, _SUNDAY = 0, 3, 5, 6
_UNPLANNED_CLOSURES = [
    dt.date(1994, 4, 27),
    *(dt.date(2001, 9, day) for day in range(11, 15)),
    dt.date(2004, 6, 11),
    dt.date(2007, 1, 2),
    dt.date(2012, 10, 29),
    dt.date(2012, 10, 30),
    dt.date(2018, 12, 5),
    dt.date(2025, 1, 9),
]


@cache
def holidays(year: int) -> frozenset[dt.date]:
    def first(weekday: int, month: int, since: int) -> dt.date:
        day = dt.date(year, month, since)
        return day + dt.timedelta((weekday - day.weekday()) % 7)

    def observed(month: int, date: int) -> dt.date:
        day = dt.date(year, month, date)
        return day + dt.timedelta({_SATURDAY: -1, _SUNDAY: 1}.get(day.weekday(), 0))

    days = [
        observed(1, 1),  # on a Saturday it is not made up for, and falls out of the year
        *[first(_MONDAY, 1, 15)] * (year >= 1998),
        first(_MONDAY, 2, 15),
        easter(year) - dt.timedelta(2),
        first(_MONDAY, 5, 25),
        *[observed(6, 19)] * (year >= 2022),
        observed(7, 4),
        first(_MONDAY, 9, 1),
        first(_THURSDAY, 11, 22),
        observed(12, 25),
        *_UNPLANNED_CLOSURES,
    ]
    return frozenset(day for day in days if day.year == year)


@cache
def business_days(first_year: int, last_year: int) -> np.busdaycalendar:
    years = range(first_year, min(last_year, dt.MAXYEAR) + 1)
    return np.busdaycalendar(holidays=[day for year in years for day in holidays(year)])


def is_open(day: dt.date) -> bool:
    return day.weekday() < _SATURDAY and day not in holidays(day.year)


def is_half_day(day: dt.date) -> bool:
    weekday = day.weekday()
    if day.month == 11:
        return weekday == 4 and 23 <= day.day <= 29  # after Thanksgiving
    if day.month == 7 and day.year < 2013 and (day.day, weekday) in ((3, 2), (5, 4)):
        return day.day == 5
    return (day.month, day.day) in ((7, 3), (12, 24)) and weekday < 4
