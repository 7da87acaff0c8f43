"""Which days a run asks of each asset."""

import datetime as dt
from dataclasses import dataclass

from lvdist.book.load import Book
from lvdist.book.trading_days import last_closed_day
from lvdist.errors import SettingsError


@dataclass(frozen=True)
class Span:
    """An open end reaches as far as the files do."""

    first: dt.date | None = None
    last: dt.date | None = None

    def __post_init__(self) -> None:
        for day in filter(None, [self.first, self.last]):
            if not 1900 <= day.year < 2200:
                raise SettingsError(f"{day} is not between 1900 and 2200")
        if self.first and self.last and self.first > self.last:
            raise SettingsError(f"the first day, {self.first}, is after the last, {self.last}")

    def __str__(self) -> str:
        if self.first and self.first == self.last:
            return f" on {self.first}"
        return f" from {self.first}" * bool(self.first) + f" up to {self.last}" * bool(self.last)


def backfill_spans(book: Book, first: dt.date | None, last: dt.date | None) -> dict[str, Span]:
    return dict.fromkeys(book.assets, Span(first, last))


def nightly_days(book: Book, date: dt.date | None, now: dt.datetime) -> dict[str, dt.date]:
    """`date`, or else the last day on which each asset's exchange had closed by `now`."""
    calendars = {asset.rules.calendar for asset in book.assets.values()}
    days = {calendar: date or last_closed_day(calendar, now) for calendar in calendars}
    return {name: days[asset.rules.calendar] for name, asset in book.assets.items()}


def nightly_spans(nights: dict[str, dt.date], days_back: int = 0) -> dict[str, Span]:
    return {name: Span(night - dt.timedelta(days_back), night) for name, night in nights.items()}
