"""What the table of contracts decides: exercise, the hour and day of expiry, the future, and fractions."""

import datetime as dt

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import lvdist
from lvdist.quotes.exchanges import calendars, new_york
from lvdist.quotes.exchanges.contracts import INDICES, ON_FUTURES, PRODUCTS

SHOP = "underlying_symbol,quote_date,root,expiration,strike,option_type,bid_1545,ask_1545"
SETTLEMENTS = "CONTRACT,TRADEDATE,PUT/CALL,UNDERLYING,STRIKE,EXPIRY,SETTLE"


@pytest.fixture
def read(tmp_path):
    def chain_of(*lines, **options):
        (tmp_path / "quotes.csv").write_text("\n".join(lines) + "\n")
        (chain,) = lvdist.read_quotes(tmp_path / "quotes.csv", **options)
        return chain

    return chain_of


def expiries(chain):
    ends = chain.time + pd.to_timedelta(chain.quotes["tau"] * 365, "D").dt.round("min")
    return [f"{end:%Y-%m-%d %H:%M}" for end in ends]


def test_no_code_has_two_rows():
    for codes in (
        [code for terms in ON_FUTURES for code in terms.codes.split()],
        [
            root
            for index in INDICES
            for root in {index.ticker, *index.morning.split(), *index.evening.split()}
        ],
    ):
        assert len(codes) == len(set(codes))


@pytest.mark.parametrize(
    ("ticker", "root", "hour", "american"),
    [
        ("^CBTX", "CBTX", "09:30", False),
        ("^CBTX", "CBTXW", "16:00", False),
        ("MBTX", "MBTXW", "16:00", False),
        ("^BKX", "BKX", "09:30", False),
        ("^XSP", "XSP", "16:00", False),
        ("^OEX", "OEX", "16:00", True),
        ("VIX", "VIXW", "09:30", False),
        ("ES", "ES", "16:00", True),  # the stock
    ],
)
def test_a_root_gives_the_hour_and_the_exercise(read, ticker, root, hour, american):
    chain = read(SHOP, f"{ticker},2025-03-18,{root},2025-03-21,100,C,1,1.1")
    assert (chain.asset, chain.on_futures) == (ticker.lstrip("^"), ticker == "VIX")
    assert (expiries(chain), chain.quotes["american"][0]) == ([f"2025-03-21 {hour}"], american)


def test_options_end_with_a_half_day(read):
    chain = read(SHOP, *(f"^SPX,2024-11-26,SPXW,{day},100,C,1,1.1" for day in ("2024-11-27", "2024-11-29")))
    assert expiries(chain) == ["2024-11-27 16:00", "2024-11-29 13:00"]


def test_the_rule_for_half_days_is_the_calendars():
    days = [day.date() for day in pd.bdate_range("2004-01-01", "2026-12-31") if day.month in (7, 11, 12)]
    short = [day for day in days if (hours := calendars.session("XNYS", day)) and hours[1].hour < 16]
    assert [day for day in days if new_york.is_half_day(day)] == short


def test_the_rule_for_holidays_is_the_calendars():
    known = exchange_calendars.get_calendar("XNYS", start="1990-01-01", end="2045-12-31").sessions
    days = pd.date_range(known[0], known[-1])
    assert [day for day in days if new_york.is_open(day.date())] == list(known)
    assert days[calendars.is_open("XNYS", days.to_numpy("M8[D]"))].equals(known)


@pytest.mark.parametrize(
    ("product", "month", "day"),
    [
        ("LO", "2020-05", "2020-04-16"),  # the 25th is a Saturday
        ("LO", "2020-06", "2020-05-14"),  # the 25th is Memorial Day
        ("CL", "2024-07", "2024-06-14"),  # over Juneteenth
        ("LN", "2021-01", "2020-12-28"),
        ("OG", "2024-04", "2024-03-25"),
        ("OG", "2024-08", "2024-07-25"),  # not on Friday the 26th
        ("OZC", "2024-05", "2024-04-26"),
        ("ZN", "2024-06", "2024-05-24"),
        ("OZS", "2024-11", "2024-10-25"),
        ("ES", "2008-03", "2008-03-20"),  # Good Friday
        ("EW", "2024-03", "2024-03-28"),
        ("SR3", "2024-06", "2024-06-14"),
        ("GE", "2020-04", "2020-04-09"),
        ("GE", "2020-03", "2020-03-16"),
        ("EUU", "2024-06", "2024-06-07"),
        ("BTC", "2024-05", "2024-05-31"),
    ],
)
def test_a_contract_month_expires_by_its_rule(product, month, day):
    assert str(PRODUCTS[product].expiry(dt.date.fromisoformat(month + "-01"))) == day


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("PRODUCT SYMBOL,CONTRACT MONTH,CONTRACT YEAR,CONTRACT DAY,CONTRACT", "LO,7,2024,,LON24 C7000"),
        ("PRODUCT SYMBOL,CONTRACT MONTH,CONTRACT YEAR", "LO,07,24"),
        ("Symbol,Contract Month", "LO,JLY24"),
        ("Symbol,Contract Month", "LO,Jul 2024"),
        ("Symbol,Contract Month", "LO,202407"),
        ("Contract", "LON4 C7000"),
        ("Contract", "LON24"),
    ],
)
def test_a_file_may_give_only_the_month(read, names, cells):
    chain = read(f"{names},PUT/CALL,STRIKE,SETTLE,TRADEDATE", f"{cells},C,70,10.71,04/10/2024")
    assert (chain.asset, expiries(chain), chain.on_futures) == ("LO", ["2024-06-14 16:00"], True)
    assert chain.quotes["american"].all()


def test_a_month_with_no_known_rule_is_refused(read):
    with pytest.raises(lvdist.LvdistError, match=r"only the contract month.*QQ.*add a column named expiry"):
        read("Contract,PUT/CALL,STRIKE,SETTLE,TRADEDATE", "QQN24,C,70,10.71,04/10/2024")


@pytest.mark.parametrize(
    ("contract", "day", "hour", "american"),
    [
        ("ESM24", "2024-06-21", "09:30", True),
        ("ESM24", "2024-05-17", "16:00", True),
        ("EW3K24", "2024-05-17", "16:00", False),
        ("EUUM24", "2024-06-07", "10:00", False),
        ("EYCM24", "2024-06-21", "16:00", False),
        ("1JYK24", "2024-05-03", "10:00", False),
        ("3BPK24", "2024-05-17", "10:00", False),
        ("MD1K24", "2024-05-06", "10:00", False),
        ("3SFK24", "2024-05-17", "10:00", False),
        ("WMK24", "2024-05-31", "11:00", False),
        ("VMK24", "2024-05-31", "11:00", False),
        ("MBTK24", "2024-05-31", "11:00", False),  # named by its future
        ("ONM24", "2024-05-28", "16:00", True),
        ("LNEM24", "2024-05-28", "16:00", False),
    ],
)
def test_a_products_code_gives_the_hour_and_the_exercise(read, contract, day, hour, american):
    chain = read(SETTLEMENTS, f"{contract},2024-04-10,Call,100,100,{day},2.5")
    assert (expiries(chain), chain.quotes["american"][0]) == ([f"{day} {hour}"], american)


def test_a_serial_month_is_on_the_next_future_of_the_cycle(read):
    futures = [f"2024-04-10,GC,,FUT,2024{month:02},,{2300 + month}" for month in (6, 7, 8)]
    options = [f"2024-04-10,OG,2300,OOF,2024{month:02},1,50" for month in (6, 7, 8)]
    chain = read("BizDt,Sym,StrkPx,SecTyp,MMY,PutCall,SettlePrice", *futures, *options)
    assert chain.quotes["forward"].tolist() == [2306, 2308, 2308]


@pytest.mark.parametrize(("kind", "american"), [("CA", True), ("PA", True), ("CE", False)])
def test_nses_type_gives_the_exercise(read, kind, american):
    header = "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,CONTRACTS,TIMESTAMP"
    chain = read(header, f"OPTSTK,ABC,30-Dec-2010,900,{kind},15,7,01-DEC-2010")
    assert chain.quotes["american"][0] == american


def test_a_style_that_the_vendor_does_not_know_is_the_users_to_give(read):
    lines = "date,asset,tau,strike,type,price,exercise", "2024-03-05,XYZ,1,100,C,5,?"
    assert read(*lines, exercise="american").quotes["american"].tolist() == [True]


@pytest.mark.parametrize(
    ("contract", "future", "prices", "right"),
    [
        ("ZCK24", "450'2", ["70'5", "'1", "3-4B"], [450.25, 70.625, 0.125, 3.5]),
        ("ZCK24", "450 1/4", ["70 5/8", "1/8", "3^4"], [450.25, 70.625, 0.125, 3.5]),
        ("OZNK24", "110'165", ["1'32", "0-45", "'01"], [110 + 16.5 / 32, 1.5, 45 / 64, 1 / 64]),
        ("OZFK24", "107-082", ["1'325", "0'005"], [107 + 8.25 / 32, 1 + 32.5 / 64, 1 / 128]),
        ("OGK24", "2'300", ["1'250", "12.5"], [2300, 1250, 12.5]),  # Swiss thousands
    ],
)
def test_fractions(read, contract, future, prices, right):
    rows = (f"{contract},2024-03-05,Call,{future},{100 + k},2024-04-26,{p}" for k, p in enumerate(prices))
    quotes = read(SETTLEMENTS, *rows).quotes
    assert [quotes["forward"][0], *quotes["price"]] == right


def test_more_parts_than_a_whole_is_no_price(read):
    rows = (f"ZCK24,2024-03-05,Call,450,{k},2024-04-26,{p}" for k, p in ((400, "50'1"), (410, "41'9")))
    assert read(SETTLEMENTS, *rows).set_aside["reason"].tolist() == ["unreadable price"]


@pytest.mark.parametrize("form", ["{whole}.{part:0{digits}}", "{whole}{part:0{digits}}", "{price}"])
@pytest.mark.parametrize(("contract", "parts", "digits"), [("OZCK24", 8, 1), ("OZNK24", 64, 2)])
def test_fractions_that_lost_their_mark_are_told_from_decimals(read, contract, parts, digits, form):
    ticks = np.arange(1, 31) * 7
    cells = [form.format(whole=n // parts, part=n % parts, digits=digits, price=n / parts) for n in ticks]
    rows = (f"{contract},2024-03-05,Put,110,{100 + k},2024-04-26,{cell}" for k, cell in enumerate(cells))
    assert read(SETTLEMENTS, *rows).quotes["price"].tolist() == (ticks / parts).tolist()
