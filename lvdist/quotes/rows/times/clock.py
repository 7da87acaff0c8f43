"""From stamps as written to times on one clock: the exchange's, or else the file's own."""

import datetime as dt
from functools import cached_property

from lvdist.quotes.cells.date_formats import parse_stamp
from lvdist.quotes.cells.sheet import Coded
from lvdist.quotes.exchanges import calendars, listings, new_york
from lvdist.quotes.layout.table import Table
from lvdist.quotes.options import ReadOptions
from lvdist.quotes.rows.times.quote_day import day_by_days_to_expiry, latest_trades

MIDNIGHT = dt.time()
SATURDAY = 5
# A chain in which so many contracts trade in a day has no day without a trade.
_BUSY_DAY = 30
_CURB_END = dt.time(17, 15)


class Clock:
    def __init__(self, table: Table, options: ReadOptions, assets: Coded, expiries: Coded) -> None:
        self.table, self.options, self.layout = table, options, table.layout
        self.calendar = options.calendar or table.layout.calendar
        self.assets = set(assets.values) - {""}
        self.expiries = {expiry for expiry in expiries.values if expiry}
        self.expiries_are_timed = any(expiry.time() != MIDNIGHT for expiry in self.expiries)
        self._expiry_of_rows = expiries
        self.is_timed = True  # until a bare date is met
        self.notes: dict[str, str] = {}  # one of each kind, however many stamps there are

    def quote_time(self, stamp: dt.datetime | None) -> dt.datetime | None:
        if stamp is None:
            return None
        exchange_name = self.calendar if self.layout.downloaded else None
        # Spreadsheets and databases write a bare date as its midnight.
        is_instant = stamp.tzinfo and (self.expiries_are_timed or exchange_name or self.calendar == "24/7")
        if stamp.time() == MIDNIGHT and not is_instant:
            return self._last_close(self._day_shown(stamp.date()))
        if (
            stamp.tzinfo
            and not (stamp.utcoffset() or self.calendar or self.expiries_are_timed)
            and self.expiries
        ):
            self.notes["utc"] = (
                "times are in UTC, so expiries are at 16:00 UTC; if that is wrong, give them a time"
            )
        local = self._local(stamp.replace(tzinfo=dt.UTC) if self.layout.utc and not stamp.tzinfo else stamp)
        if exchange_name:
            return self._downloaded_at(exchange_name, self._less_delay(local))
        if self._has_us_holidays and calendars.last_trading_day("XNYS", local.date()) != local.date():
            return self._downloaded_at("XNYS", local)
        return local

    def supplied_time(self) -> dt.datetime:
        """The time of a file that has none."""
        date, origins = self.options.date, self.table.origins
        origins["time"] = "--date"
        if isinstance(date, dt.datetime):
            return self._local(date) if self.calendar else date
        trade, counted = self.last_trade(), self.counted_day
        if date:
            if counted and abs((date - counted).days) > 1:
                self.notes["days"] = (
                    f"the days to expiry count from {counted}, not from the date given: check it"
                )
            return self._last_close(date)
        if counted and not (trade and trade.date() > counted):
            self.notes["days"] = f"the file has no date, and its days to expiry count from {counted}"
            origins["time"] = "the days to expiry"
            return self._last_close(counted)
        if fetched := self._fetched():
            origins["time"] = self.table.names["fetched"]
            self.notes["fetched"] = (
                f"the file has no date but {self.table.names['fetched']}; if that is wrong, give --date"
            )
            return self._downloaded_at(self.calendar, fetched) if self.calendar else fetched
        if trade:
            origins["time"] = "the latest trade"
            moment = calendars.last_quoted(self.calendar, trade) if self.calendar else trade
            self.notes["trade"] = (
                f"the file has no date, and its latest trade puts it at {moment:%Y-%m-%d %H:%M}; "
                "if that is wrong, give --date"
            )
            return moment
        raise self.table.error(None, "has no quote date that can be read; give --date YYYY-MM-DD")

    def expiry_time(
        self, stamp: dt.datetime | None, settles: dt.time | None, zone: dt.tzinfo | None
    ) -> dt.datetime | None:
        """`settles` is None at the close, and `zone` is that of the row's quote time."""
        if stamp is None:
            return None
        if stamp.time() != MIDNIGHT:
            return self._local(stamp, zone)
        day = stamp.date()
        if day.weekday() == SATURDAY and self.layout.calendar == "XNYS":  # as monthlies were dated until 2015
            day = calendars.last_trading_day("XNYS", day)
        return dt.datetime.combine(day, settles or self.early_close(day) or self.layout.expires)

    def early_close(self, day: dt.date) -> dt.time | None:
        """Futures are timed from settlement to settlement, whatever the hour."""
        in_new_york = self.layout.calendar == "XNYS" and self.layout.american != "futures"
        return dt.time(13) if in_new_york and new_york.is_half_day(day) else None

    @cached_property
    def counted_day(self) -> dt.date | None:
        return day_by_days_to_expiry(self.table, self._expiry_of_rows)

    @cached_property
    def _latest_trades(self) -> tuple[dt.datetime | None, int]:
        given = self.options.day_first
        return latest_trades(self.table, self.layout.day_first if given is None else given)

    @property
    def _has_us_holidays(self) -> bool:
        return self.calendar == "XNYS" and self.layout.american == "stocks"

    def last_trade(self) -> dt.datetime | None:
        trade, _ = self._latest_trades
        return trade and (self._close(trade.date()) if trade.time() == MIDNIGHT else self._local(trade))

    def _fetched(self) -> dt.datetime | None:
        stamps = [
            stamp for text in self.table.text("fetched").values if (stamp := parse_stamp(text)).readable
        ]
        if any(stamp.ambiguous for stamp in stamps):
            return None
        moments = filter(None, (stamp.day_first or stamp.month_first for stamp in stamps))
        return max(
            (self._close(m.date()) if m.time() == MIDNIGHT else self._local(m) for m in moments), default=None
        )

    def _day_shown(self, day: dt.date) -> dt.date:
        """A download's bare date may be the morning after."""
        if not (self.layout.downloaded and self.calendar):
            return day
        if self.counted_day and 0 < (day - self.counted_day).days < 6:
            self.notes["shut"] = (
                f"the file is dated {day}, but its days to expiry count from {self.counted_day}"
            )
            return self.counted_day
        if not (trade := self.last_trade()):
            return day
        traded = trade.date()
        if not 0 < (day - traded).days < 6 or calendars.last_trading_day(self.calendar, day) == traded:
            return day
        count = self._latest_trades[1]
        if count < _BUSY_DAY and all(expiry.date() != traded for expiry in self.expiries):
            return day
        self.notes["shut"] = (
            f"the file is dated {day}, but {count} contracts last traded on {traded} and none since: "
            "the quotes are that day's close"
        )
        return traded

    def _less_delay(self, stamp: dt.datetime) -> dt.datetime:
        trade = self.last_trade() if self.layout.delay else None
        if not trade or trade.date() != stamp.date() or stamp - trade < self.layout.delay / 2:
            return stamp
        if stamp.time() > _CURB_END:
            return stamp
        self.notes["delay"] = (
            f"the quotes are delayed: the stamp is {stamp:%H:%M} and the latest trade {trade:%H:%M}, "
            f"so they were taken as of {stamp - self.layout.delay:%H:%M}"
        )
        return stamp - self.layout.delay

    def _local(self, stamp: dt.datetime, zone: dt.tzinfo | None = None) -> dt.datetime:
        if stamp.tzinfo and (zone := calendars.zone(self.calendar) if self.calendar else zone):
            stamp = stamp.astimezone(zone)
        return stamp.replace(tzinfo=None)

    def _close(self, day: dt.date) -> dt.datetime:
        close, early = dt.datetime.combine(day, self.layout.close), self.early_close(day)
        return close - dt.timedelta(hours=16 - early.hour) if early else close

    def _last_close(self, day: dt.date) -> dt.datetime:
        """What a bare date means: for a download, perhaps an earlier day's close."""
        traded, self.is_timed = day, False
        if self.calendar and (self.layout.downloaded or self._has_us_holidays):
            traded = calendars.last_trading_day(self.calendar, day)
        if traded != day:
            self.notes["shut"] = f"the exchange was shut on {day}: the quotes are the close of {traded}"
        return self._close(traded)

    def _downloaded_at(self, exchange_name: str, stamp: dt.datetime) -> dt.datetime:
        if (
            self.layout.own_stamp
            and stamp.hour >= 9
            and calendars.session(exchange_name, stamp.date()) is None
        ):
            return min(stamp, self._close(stamp.date()))
        day_before = stamp.date() - dt.timedelta(days=1)
        if self.layout.downloaded and self.counted_day == day_before:  # stamped in another zone
            self.notes["days"] = (
                f"stamped {stamp:%Y-%m-%d %H:%M}, but its days to expiry count from the day before"
            )
            return self._last_close(day_before)
        quoted = calendars.last_quoted(exchange_name, stamp)
        if quoted == stamp:
            return stamp
        if self._is_live_overnight(stamp):
            self.notes["live"] = (
                f"downloaded at {stamp:%H:%M}, in the overnight session: the quotes are live and were taken "
                f"at that time, while the spot is still the close of {quoted.date()}"
            )
            return stamp
        self.notes["late"] = (
            f"downloaded at {stamp:%Y-%m-%d %H:%M}, outside trading hours: "
            f"the quotes are the close of {quoted.date()}"
        )
        return quoted

    def _is_live_overnight(self, stamp: dt.datetime) -> bool:
        """A table that still lists what expired at the last close has not moved on to the new day."""
        hours = calendars.session("XNYS", stamp.date()) if self.layout.overnight else None
        return (
            hours is not None
            and stamp < hours[0]
            and stamp.year >= 2015
            and all((index := listings.index_of(asset)) and index.overnight for asset in self.assets)
            and all(expiry.date() >= stamp.date() for expiry in self.expiries)
        )
