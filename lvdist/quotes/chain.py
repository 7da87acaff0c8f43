"""One asset's option quotes at one time, whatever file they came from."""

import copy
import datetime as dt
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from lvdist.quotes.lazy_frame import FrameField, LazyFrame

# Every column of `Chain.quotes`, with the value it takes where a file gives none.
QUOTE_COLUMNS: dict[str, Any] = {
    "tau": np.nan,  # years of 365 days from the quote time; equal for all rows of one expiry
    "strike": np.nan,
    "is_call": True,  # arbitrary on a row that gives only vols
    "bid": np.nan,  # 0 means no bid
    "ask": np.nan,
    "price": np.nan,
    "iv": np.nan,
    "bid_iv": np.nan,
    "ask_iv": np.nan,
    "forward": np.nan,
    "rate": np.nan,
    "dividend_yield": np.nan,
    "volume": np.nan,
    "american": False,
    "file": "",
    "row": 0,  # the line of the file, counted from 1
}

# `reason` is one of a few fixed phrases, fit for counting; `detail` gives this row's figures.
SET_ASIDE_COLUMNS = ["file", "row", "tau", "strike", "type", "reason", "detail"]


def quote_table(**columns: Any) -> pd.DataFrame:
    """A table for `Chain.quotes` from the columns at hand."""
    count = len(columns["strike"])
    given = {**QUOTE_COLUMNS, "row": np.arange(1, count + 1), **columns}
    table = pd.DataFrame({name: given[name] for name in QUOTE_COLUMNS}, index=pd.RangeIndex(count))
    return table.astype({name: type(blank) for name, blank in QUOTE_COLUMNS.items() if name != "file"})


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """The quotes of one asset on one day. Prices are in the strike's currency."""

    asset: str
    time: pd.Timestamp  # when the quotes stood, on the exchange's clock, with no time zone
    quotes: FrameField = FrameField("_arrays")  # noqa: RUF009 - a DataFrame of `QUOTE_COLUMNS`, a row an option
    spot: float = float("nan")
    set_aside: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SET_ASIDE_COLUMNS))
    layout: str = "plain"
    notes: tuple[str, ...] = ()  # what the reader decided that a user should know
    columns: dict[str, str] = field(default_factory=dict)  # {our name: the file's}, for those that were read
    # When the asset trades, as exchange-calendars names it; "24/5" is every weekday. None if not known.
    calendar: str | None = None
    holidays: tuple[dt.date, ...] = ()  # closures that the calendar does not know
    strikes_float: bool = False  # vols by delta with no forward given: strikes move with the rates
    on_futures: bool = False  # the contracts are known to be options on futures, as on CME and the VIX
    origins: dict[str, str] = field(default_factory=dict)  # what gave the asset, time, expiry and exercise
    torn: str = ""  # how its file shows that it was cut short, so that quotes may be missing

    if TYPE_CHECKING:

        @property
        def _arrays(self) -> LazyFrame: ...

    @property
    def date(self) -> pd.Timestamp:
        return self.time.normalize()

    def _traded_as(self, asset: str, calendar: str | None, holidays: tuple[dt.date, ...]) -> Self:
        """`dataclasses.replace` would make the DataFrame."""
        other = copy.copy(self)
        vars(other).update(asset=asset, calendar=calendar, holidays=holidays)
        return other

    def __repr__(self) -> str:
        return (
            f"<Chain {self.asset} {self.time:%Y-%m-%d %H:%M}: "
            f"{len(self.quotes)} quotes, {self.quotes['tau'].nunique()} expiries>"
        )
