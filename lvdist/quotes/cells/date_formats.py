"""Dates and times as people, browsers and spreadsheets write them. Nothing here guesses day from month."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from lvdist.quotes.cells.numbers import number

# How each month starts in English, German, French, Spanish, Italian, Portuguese, Dutch, Polish, Russian,
# Turkish, Hungarian, Romanian, Indonesian and the Nordic languages, without accents.
_MONTHS = [
    "jan ene gen sty янв oca ian tamm",
    "feb fev lut фев sub helm",
    "mar maa mrz mrt мар maal",
    "apr avr abr kwi апр nis huht",
    "may mai mag mei maj мая маи touk",
    "jun juin giu cze июн haz iun kesa",
    "jul juil lug lip июл tem iul hein",
    "aug aou ago sie авг agu elok",
    "sep set wrz сен eyl sze syys",
    "oct okt ott out paz окт eki loka",
    "nov lis ноя kas noi marr",
    "dec dez dic gru дек ara des joul",
]
_MONTH_STARTS = {start: month for month, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "ist": 5.5,
    "hkt": 8, "sgt": 8, "jst": 9, "kst": 9,
}  # fmt: skip
_NAMED_OFFSET = re.compile(r"(?:gmt|utc)\s?([-+])(\d{1,2})(?::?(\d\d))?(?!\d)")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2})(?::| h |h)(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?:\s?([-+])(\d\d):?(\d\d)?(?![\d/.-]))?"
)
_DOTTED_CLOCK = re.compile(r"\b(?:kl\.?|klo|pukul) (\d\d?)\.(?=\d\d)")
_AFTERNOON = re.compile(r"(?<![a-z])p\.?\s?m\b|오후|下午|午後|晚上")
_MORNING = re.compile(r"(?<![a-z])a\.\s?m\b|(?<=\d)\s?am\b|오전|上午|午前|凌晨")
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d+)?", re.ASCII)
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Stamp(NamedTuple):
    """A date as written. The two readings differ only for one such as 01/02/2024; None is impossible."""

    month_first: dt.datetime | None
    day_first: dt.datetime | None

    @property
    def readable(self) -> bool:
        return self != (None, None)

    @property
    def ambiguous(self) -> bool:
        return None not in self and self.month_first != self.day_first

    def read(self, day_first: bool) -> dt.datetime | None:
        return self.day_first if day_first else self.month_first


UNREADABLE = Stamp(None, None)


@lru_cache(maxsize=8192)
def parse_stamp(text: str) -> Stamp:
    if not text or len(text) > 100:
        return UNREADABLE
    try:
        if _NUMBER.fullmatch(text):
            return _certain(_from_number(text))
        try:
            return _certain(dt.datetime.fromisoformat(text))
        except ValueError:
            return _from_words(text)
    except (ValueError, OverflowError):
        return UNREADABLE


def is_date(text: str, *, or_serial: bool = False) -> bool:
    """Among labels, 45000 is a strike. With `or_serial` it may be a day, as spreadsheets count them."""
    return parse_stamp(text).readable and not number(text) < (10_000 if or_serial else 1e7)


def _certain(moment: dt.datetime | None) -> Stamp:
    return Stamp(moment, moment) if moment and 1900 <= moment.year < 2200 else UNREADABLE


def _from_number(text: str) -> dt.datetime | None:
    value = float(text.replace(",", "."))
    if 20_000 <= value < 100_000:
        return _EXCEL_EPOCH + dt.timedelta(seconds=round(value * 86_400))
    if 1900_01_01 <= value < 2200_01_01 and value.is_integer():
        return dt.datetime.strptime(str(int(value)), "%Y%m%d")
    if len(text) in (12, 14) and text.startswith("20") and text.isdigit():
        return dt.datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= value / per_second < 7e9:
            return _UNIX_EPOCH + dt.timedelta(seconds=value / per_second)
    return None


def _offset(sign: str, hours: str, minutes: str | None) -> dt.timezone:
    return dt.timezone(int(sign + "1") * dt.timedelta(hours=int(hours), minutes=int(minutes or 0)))


def _split_clock(text: str) -> tuple[str, dt.time]:
    """The text without its time of day and zone, and that time."""
    zone = None
    if named := _NAMED_OFFSET.search(text):
        zone, text = _offset(*named.groups()), text.replace(named[0], " ")
    text = _DOTTED_CLOCK.sub(r" \1:", text)
    clock = _CLOCK.search(text)
    if not clock:
        return text, dt.time()
    hour = int(clock[1])
    if _AFTERNOON.search(text):
        hour = hour % 12 + 12
    elif _MORNING.search(text) and hour <= 12:
        hour %= 12
    text = f"{text[: clock.start()]} {text[clock.end() :]}"
    if clock[4]:
        zone = _offset(*clock.group(4, 5, 6))
    for word in re.findall(r"[a-z]+", text):
        if zone is None and word in _ZONE_HOURS:
            zone = dt.timezone(dt.timedelta(hours=_ZONE_HOURS[word]))
    return text, dt.time(hour, int(clock[2]), int(clock[3] or 0), tzinfo=zone)


def parse_clock(text: str) -> dt.time | None:
    """A time of day with no date."""
    try:
        rest, clock = _split_clock(text[:40].lower())
    except ValueError:
        return None
    return clock if ":" in text and not re.search(r"\d", rest) else None


def _from_words(text: str) -> Stamp:
    text, clock = _split_clock(unicodedata.normalize("NFKC", text).lower().replace("−", "-"))
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    fields = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]{3,}", text)
    months = [
        month for word in words if (month := _MONTH_STARTS.get(word[:4]) or _MONTH_STARTS.get(word[:3]))
    ]

    def moment(year: str, month: str | int, day: str) -> dt.datetime | None:
        if len(year) not in (2, 4):
            return None
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        try:
            return _certain(dt.datetime.combine(dt.date(full_year, int(month), int(day)), clock)).day_first
        except ValueError:
            return None

    if months and len(fields) == 2:  # the last, since a weekday such as "mardi" comes first
        day, year = fields[::-1] if len(fields[0]) == 4 else fields
        return _certain(moment(year, months[-1], day))
    if len(fields) != 3:
        return UNREADABLE
    first, second, third = fields
    if len(first) == 4:
        return _certain(moment(first, second, third))
    # Nobody puts the month first with dots, nor in Vietnamese.
    if re.search(r"\d\.\s?\d+\.\s?\d|\d thang \d", text):
        return _certain(moment(third, second, first))
    return Stamp(moment(third, first, second), moment(third, second, first))
