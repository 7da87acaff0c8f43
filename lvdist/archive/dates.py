"""Dates and times as callers give them."""

import datetime as dt
from typing import Any

import pandas as pd

from lvdist.errors import ArchiveError


def as_moment(given: Any) -> pd.Timestamp | None:
    try:
        # Text must be ISO: pandas would read 01/02/2024 month first without a word.
        stamp = pd.Timestamp(dt.datetime.fromisoformat(given) if isinstance(given, str) else given)
    except (TypeError, ValueError):
        return None
    return None if stamp is pd.NaT or isinstance(given, int | float) else stamp


def as_date(date: Any) -> pd.Timestamp:
    if (stamp := as_moment(date)) is None:
        raise ArchiveError(f"{date!r} is not a date: write it as 2024-01-31.")
    return stamp.tz_localize(None).normalize()
