"""When each row was quoted and when it expires, on the exchange's clock."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from lvdist.errors import QuoteFileError
from lvdist.quotes import exchange, listings
from lvdist.quotes.dates import Stamp, parse_clock, parse_stamp
from lvdist.quotes.options import ReadOptions
from lvdist.quotes.sheet import Array, Coded, is_blank
from lvdist.quotes.symbols import Series
from lvdist.quotes.table import Table

MICROSECONDS = "datetime64[us]"
_MIDNIGHT = dt.time()
_OPEN = dt.time(9, 30)
_SATURDAY = 5


@dataclass(frozen=True)
class Times:
    quoted: Array  # NaT for a row that has been set aside
    expiry: Array  # NaT where the file gives years instead


def read_times(table: Table, assets: Coded, roots: Coded, options: ReadOptions) -> Times:
    dates, expiries = table.text("date"), table.text("expiry")
    day_first = _day_first(table, dates, expiries, options)
    expiry_stamps = _with_symbols(
        table, expiries.map(lambda text: parse_stamp(text).read(day_first)), options
    )
    clock = _Clock(table, options, expiry_stamps)
    stamps = _stamps(table, dates, day_first, options)
    if stamps is None:
        stamps = Coded.constant(clock.supplied(), len(table))
        quoted = stamps.array(lambda moment: moment.replace(tzinfo=None), MICROSECONDS)
    else:
        quoted = stamps.array(lambda stamp: clock.quote_time(stamp, assets), MICROSECONDS)
        table.reject_cells(np.isnat(quoted), "unreadable date", "date")
        clock.explain(stamps, quoted)

    offsets = stamps.map(lambda stamp: stamp and stamp.tzinfo)
    if not any(stamp and stamp.tzinfo for stamp in expiry_stamps.values):
        offsets = Coded.constant(None, len(table))
    settled = expiry_stamps.paired(_mornings(table, assets, roots, expiry_stamps)).paired(offsets)
    return Times(quoted, settled.array(lambda key: clock.expiry_time(*key[0], key[1]), MICROSECONDS))


def _day_first(table: Table, dates: Coded, expiries: Coded, options: ReadOptions) -> bool:
    """How to read 01/02/2024: as the file's other dates show, or the user says, or the vendor writes."""
    columns = {"date": dates.map(parse_stamp), "expiry": expiries.map(parse_stamp)}
    if table.symbols and any(stamp.ambiguous for stamp in columns["expiry"].values):
        columns["expiry"] = columns["expiry"].paired(table.symbols.series).map(_agreeing_reading)

    def example(is_one: object) -> tuple[int, str] | None:
        for role, stamps in columns.items():
            if any(map(is_one, stamps.values)):  # type: ignore[call-overload]
                row = int(np.argmax(stamps.array(is_one)))  # type: ignore[arg-type]
                return row, table.quoted(role, row)
        return None

    by_day = example(lambda stamp: stamp.day_first and not stamp.month_first)
    by_month = example(lambda stamp: stamp.month_first and not stamp.day_first)
    remedy = "give --day-first or --month-first (`day_first` in a book)"
    if by_day and by_month:
        if options.day_first is None and not (
            table.symbols
            and example(lambda s: s.ambiguous) is None
            and all(None not in s or not s.readable for s in columns["date"].values)
        ):
            raise table.error(
                by_day[0],
                f"{by_day[1]}, day first, but in row {table.lines[by_month[0]]} {by_month[1]}; mend one, or {remedy}",
            )
        return bool(options.day_first)
    if by_day or by_month:
        if options.day_first == (not by_day):
            table.notes.append(
                f"the order of day and month given was not used: {(by_day or by_month or (0, ''))[1]}"
            )
        return bool(by_day)
    for choice in (options.day_first, table.layout.day_first):
        if choice is not None:
            return choice
    if ambiguous := example(lambda stamp: stamp.ambiguous):
        raise table.error(
            ambiguous[0],
            f"{ambiguous[1]}, which is ambiguous: day first or month first? {remedy.capitalize()}",
        )
    return False


def _agreeing_reading(pair: tuple[Stamp, Series | None]) -> Stamp:
    stamp, series = pair
    if not series or not stamp.ambiguous:
        return stamp
    # Some vendors give the Friday where the symbol has the Saturday.
    return Stamp(
        *(
            moment if moment and abs((moment.date() - series.expiry.date()).days) <= 2 else None
            for moment in stamp
        )
    )


def _with_symbols(table: Table, expiries: Coded, options: ReadOptions) -> Coded:
    """A symbol's expiry survives a spreadsheet, so it is preferred to a bare date."""
    if table.symbols is None:
        return expiries
    column_wins = table.layout.calendar is None or "expiry" in (options.columns or {})

    def choose(pair: tuple[dt.datetime | None, Series | None]) -> dt.datetime | None:
        written, series = pair
        if written and (not series or column_wins or written.time() != _MIDNIGHT):
            return written
        return series.expiry if series else None

    return expiries.paired(table.symbols.series).map(choose)


def _stamps(table: Table, dates: Coded, day_first: bool, options: ReadOptions) -> Coded | None:
    """The dates as written, with the time of day from its own column; None if the file has none."""
    if all(map(is_blank, dates.values)):
        return None
    stamps = dates.map(lambda text: parse_stamp(text).read(day_first))
    clocks = table.text("time").map(parse_clock)
    given = options.date if isinstance(options.date, dt.datetime) else None

    def timed(pair: tuple[dt.datetime | None, dt.time | None]) -> dt.datetime | None:
        stamp, clock = pair
        if not stamp or stamp.time() != _MIDNIGHT:
            return stamp
        if clock:
            return dt.datetime.combine(stamp.date(), clock)
        return given if given and given.date() == stamp.date() else stamp

    return stamps.paired(clocks).map(timed)


def _mornings(table: Table, assets: Coded, roots: Coded, expiries: Coded) -> Coded:
    """Whether each row settles at the open."""
    if "morning" in table.cells:
        is_morning = table.text("morning").array(lambda text: text.lower() in ("1", "true"))
    elif any(roots.values):
        is_morning = roots.array(lambda root: root in listings.MORNING_ROOTS)
        if table.symbols and table.layout.calendar:
            # Old roots say nothing, but then only the monthly expired on a Saturday, and it settled at the open.
            is_morning |= _on_index(assets) & expiries.array(lambda e: bool(e) and e.weekday() == _SATURDAY)
    elif table.layout.calendar:
        is_morning = _on_index(assets) & expiries.array(lambda e: bool(e) and e.weekday() == _SATURDAY)
        is_morning |= assets.array(lambda asset: asset == "VIX")
        third_friday = expiries.array(lambda e: bool(e) and e.weekday() == 4 and 15 <= e.day <= 21)
        if (third_friday & _on_index(assets)).any():
            table.notes.append("the file has no roots, so third Fridays were taken to settle at the close")
    else:
        return Coded.constant(False, len(table))
    return Coded(is_morning.astype(np.int8), [False, True])


def _on_index(assets: Coded) -> Array:
    return assets.array(lambda asset: asset in listings.MORNING_ROOTS)


class _Clock:
    """Turns stamps as written into times on one clock: the exchange's, or else the file's own."""

    def __init__(self, table: Table, options: ReadOptions, expiries: Coded) -> None:
        self.table, self.options, self.layout = table, options, table.layout
        self.calendar = options.calendar or table.layout.calendar
        self.expiries = [expiry for expiry in expiries.values if expiry]
        self.expiries_are_timed = any(expiry.time() != _MIDNIGHT for expiry in self.expiries)
        self.moved: dict[str, str] = {}

    def _local(self, stamp: dt.datetime, zone: dt.tzinfo | None = None) -> dt.datetime:
        if stamp.tzinfo and (zone := exchange.zone(self.calendar) if self.calendar else zone):
            stamp = stamp.astimezone(zone)
        return stamp.replace(tzinfo=None)

    def _close(self, day: dt.date) -> dt.datetime:
        close = dt.datetime.combine(day, self.layout.close)
        may_be_half_day = (day.month, day.day // 8) in ((7, 0), (11, 2), (11, 3), (12, 2), (12, 3))
        if self.layout.calendar == "XNYS" == self.calendar and may_be_half_day:
            if hours := exchange.session("XNYS", day):
                return close - (dt.datetime.combine(day, dt.time(16)) - hours[1])
        return close

    def supplied(self) -> dt.datetime:
        """The time of a file that has none."""
        date = self.options.date
        if isinstance(date, dt.datetime):
            return self._local(date) if self.calendar else date
        if date:
            return self._close(date)
        if self.calendar and (trade := self._last_trade()):
            moment = exchange.last_quoted(self.calendar, trade)
            self.table.notes.append(
                f"the file has no date; its latest trade puts it at {moment:%Y-%m-%d %H:%M}. If not, give --date"
            )
            return moment
        raise QuoteFileError(f"{self.table.name}: does not say when it was quoted; give --date YYYY-MM-DD")

    def _last_trade(self) -> dt.datetime | None:
        stamps = map(parse_stamp, self.table.text("last_trade").values)
        moments = [stamp.day_first or stamp.month_first for stamp in stamps if not stamp.ambiguous]
        timed = [m if m.time() != _MIDNIGHT else m.replace(hour=16, tzinfo=None) for m in moments if m]
        return max(map(self._local, timed), default=None)

    def quote_time(self, stamp: dt.datetime | None, assets: Coded) -> dt.datetime | None:
        if stamp is None:
            return None
        is_instant = stamp.tzinfo and (
            self.expiries_are_timed or self.layout.downloaded or self.calendar == "24/7"
        )
        is_download = self.layout.downloaded and self.calendar
        if stamp.time() == _MIDNIGHT and not is_instant:
            day = stamp.date()
            if (
                is_download
                and self.calendar
                and (day := exchange.last_trading_day(self.calendar, day)) != stamp.date()
            ):
                self.moved["shut"] = (
                    f"the exchange was shut on {stamp:%Y-%m-%d}: the quotes are the close of {day}"
                )
            return self._close(day)
        local = self._local(stamp.replace(tzinfo=dt.UTC) if self.layout.utc and not stamp.tzinfo else stamp)
        if not is_download or not self.calendar:
            return local
        quoted = exchange.last_quoted(self.calendar, local)
        if quoted != local and self._is_live_overnight(local, assets):
            self.moved["live"] = (
                f"downloaded at {local:%H:%M}, in the overnight session: the quotes are live and were taken "
                f"at that time, while the spot is still the close of {quoted:%Y-%m-%d}"
            )
            return local
        if quoted != local:
            self.moved["late"] = (
                f"downloaded at {local:%Y-%m-%d %H:%M}, outside trading hours: "
                f"the quotes are the close of {quoted:%Y-%m-%d}"
            )
        return quoted

    def _is_live_overnight(self, local: dt.datetime, assets: Coded) -> bool:
        """A table that still lists what expired at the last close has not moved on to the new day."""
        hours = exchange.session("XNYS", local.date()) if self.layout.overnight else None
        return (
            hours is not None
            and local < hours[0]
            and local.year >= 2015
            and set(assets.values) - {""} <= listings.OVERNIGHT_INDICES
            and all(expiry.date() >= local.date() for expiry in self.expiries)
        )

    def explain(self, stamps: Coded, quoted: Array) -> None:
        notes, given = self.table.notes, self.options.date
        notes += self.moved.values()
        if given and np.datetime64(given.isoformat()[:10]) not in quoted.astype("datetime64[D]"):
            notes.append(f"the date given, {given:%Y-%m-%d}, was not used: the file has its own")
        in_utc = any(
            stamp and stamp.tzinfo and not stamp.utcoffset() and stamp.time() for stamp in stamps.values
        )
        if in_utc and not self.calendar and self.expiries and not self.expiries_are_timed:
            notes.append(
                "times are in UTC, so expiries were taken at 16:00 UTC; `calendar` names another clock"
            )
        if self.layout.name == "yfinance" and (trade := self._last_trade()):
            if (np.datetime64(trade.date()) > quoted[~np.isnat(quoted)]).all():
                notes.append(
                    f"the file has trades of {trade:%Y-%m-%d %H:%M}, after its own date: check that date"
                )

    def expiry_time(
        self, stamp: dt.datetime | None, is_morning: bool, zone: dt.tzinfo | None
    ) -> dt.datetime | None:
        if stamp is None:
            return None
        if stamp.time() != _MIDNIGHT:
            return self._local(stamp, zone)
        day = stamp.date()
        if (
            day.weekday() == _SATURDAY and self.layout.calendar == "XNYS"
        ):  # as monthlies were dated until 2015
            day = exchange.last_trading_day("XNYS", day)
        return dt.datetime.combine(day, _OPEN if is_morning else self.layout.expires)
