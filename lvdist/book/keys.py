"""The keys of a book that are not settings of the reader or of the calibration."""

import datetime as dt
from typing import Literal
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, field_validator

from lvdist.book.trading_days import calendar_names
from lvdist.quotes.options import is_asset_name
from lvdist.wording import nearest


class _Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Schedule(_Keys):
    """When `lvdist serve` runs the book."""

    cron: str | None = None
    timezone: str = "UTC"
    wait_minutes: float = Field(default=120, ge=0)  # for late files, from the scheduled time
    retry_minutes: float = Field(default=10, gt=0)
    settle_seconds: float = Field(default=10, ge=0)  # for which a new file must not change
    catch_up_days: int = Field(default=30, ge=0, le=3660)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name != "UTC" and name not in available_timezones():
            raise ValueError(f"no such time zone: did you mean {nearest(name, available_timezones())!r}?")
        return name


class Rules(_Keys):
    """Where an asset's quotes are, when they are due, and how its cells are run."""

    quotes: tuple[str, ...] = Field(min_length=1)
    calendar: str = "XNYS"
    holidays: frozenset[dt.date] = frozenset()
    formerly: dict[str, dt.date] = {}  # each earlier name, with its last day
    rates_from: str | None = None
    first_day: dt.date = dt.date.min
    last_day: dt.date = dt.date.max
    missing_quotes: Literal["fail", "skip"] = "fail"
    prior: Literal["none", "previous_day"] = "none"
    time_limit: float = Field(default=600, gt=0)  # seconds
    unusual_move: float = Field(default=0.25, gt=0)  # as a share of the previous day's value

    @field_validator("quotes", mode="before")
    @classmethod
    def _one_or_many(cls, quotes: object) -> object:
        return [quotes] if isinstance(quotes, str) else quotes

    @field_validator("holidays", mode="before")
    @classmethod
    def _one_or_many_days(cls, days: object) -> object:
        return days if isinstance(days, list) else [days]

    @field_validator("formerly", mode="before")
    @classmethod
    def _names_with_days(cls, names: object) -> object:
        if not isinstance(names, dict) or any(isinstance(day, dict) for day in names.values()):
            raise ValueError(
                'give each name with its last day, as in { FB = 2022-06-08, "A.B" = 2015-01-30 }'
            )
        return names

    @field_validator("formerly")
    @classmethod
    def _one_name_at_a_time(cls, names: dict[str, dt.date]) -> dict[str, dt.date]:
        if len(set(names.values())) < len(names):
            raise ValueError("two names cannot end on the same day")
        for name, day in names.items():
            if not is_asset_name(name) or not 1900 <= day.year < 2200:
                raise ValueError(f"{name!r} on {day} is not a name with its last day")
        return dict(sorted(names.items(), key=lambda entry: entry[1]))

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, name: str) -> str:
        if name not in calendar_names():
            raise ValueError(f"no such calendar: did you mean {nearest(name, calendar_names())!r}?")
        return name
