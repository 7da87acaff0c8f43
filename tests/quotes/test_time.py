"""When quotes stood, and when they expire."""

import pandas as pd
import pytest

import lvdist
from lvdist.errors import QuoteFileError
from tests.quotes import samples
from tests.quotes.samples import expiry_times, read_one, saved


@pytest.mark.parametrize(
    ("stamp", "quoted"),
    [
        ("Mar 05 2024 @ 14:03 ET", "2024-03-05 14:03"),
        ("Mar 05 2024 @ 21:00 ET", "2024-03-05 16:00"),
        ("Mar 05 2024 @ 07:00 ET", "2024-03-04 16:00"),
        ("Mar 03 2024 @ 12:00 ET", "2024-03-01 16:00"),  # a Sunday
        ("Feb 19 2024 @ 12:00 ET", "2024-02-16 16:00"),  # a holiday
        ("Nov 24 2023 @ 15:00 ET", "2023-11-24 13:00"),  # a half day
    ],
)
def test_a_download_outside_trading_hours_is_the_last_close(tmp_path, stamp, quoted):
    chain = read_one(tmp_path, samples.cboe_2019("XYZ", stamp))
    assert chain.time == pd.Timestamp(quoted)
    assert any("the quotes are the close" in note for note in chain.notes) == (quoted[-5:] != "14:03")
    assert expiry_times(chain) == ["2024-03-15 16:00", "2024-04-05 16:00"]


def test_index_quotes_before_the_open_are_live(tmp_path):
    chain = read_one(tmp_path, samples.cboe_2022("SPX", "March 5, 2024 at 4:32 AM EST"))
    assert chain.time == pd.Timestamp("2024-03-05 04:32")
    assert "overnight session" in chain.notes[0]


@pytest.mark.parametrize(
    "stamp",
    [
        "March 5, 2024 at 2:30\u202fPM EST",
        "5 March 2024 at 19:30 GMT+0",
        "5 mars 2024 à 14:30 UTC−5",
        "5. März 2024 um 14:30 GMT-5",
        "5 de marzo de 2024 a las 2:30 p. m. GMT-5",
        "5. maaliskuuta 2024 klo 14.30 UTC-5",
        "5 марта 2024 г. в 14:30 GMT-5",
        "lúc 14:30 GMT-5 5 tháng 3, 2024",
        "2024년 3월 5일 오후 2:30 GMT-5",
        "2024年3月5日 GMT-5 下午2:30",
    ],
)
def test_cboe_stamps_in_the_browsers_language(tmp_path, stamp):
    assert read_one(tmp_path, samples.cboe_2022("XYZ", stamp)).time == pd.Timestamp("2024-03-05 14:30")


def test_a_stamp_that_cannot_be_read_asks_for_the_date(tmp_path):
    text = samples.cboe_2022("XYZ", "5 Μαρτίου 2024 στις 6:30 μ.μ. GMT-5")
    with pytest.raises(QuoteFileError, match="give --date"):
        read_one(tmp_path, text)
    assert read_one(tmp_path, text, date="2024-03-05").time == pd.Timestamp("2024-03-05 16:00")


def test_a_weekend_given_for_a_download_is_the_last_close(tmp_path):
    chain = read_one(tmp_path, samples.yfinance("XYZ"), date="2024-03-09")
    assert chain.time == pd.Timestamp("2024-03-08 16:00")
    assert chain.notes == ("the exchange was shut on 2024-03-09: the quotes are the close of 2024-03-08",)


def test_a_date_taken_from_the_latest_trade_is_announced(tmp_path):
    assert "give --date" in read_one(tmp_path, samples.yfinance("XYZ")).notes[0]
    assert "after its date" in read_one(tmp_path, samples.yfinance("XYZ"), date="2024-03-04").notes[0]


def test_two_downloads_in_one_file_are_refused(tmp_path):
    with pytest.raises(QuoteFileError, match="a second download starts here"):
        read_one(
            tmp_path, samples.cboe_2022("XYZ") + samples.cboe_2022("XYZ", "March 6, 2024 at 6:30 PM EST")
        )


def both_roots(time: str, expiry: str = "2024-03-15") -> str:
    header = "underlying_symbol,quote_datetime,root,expiration,strike,option_type,trade_volume,bid,ask\n"
    return header + "".join(f"^SPX,{time},{root},{expiry},100,C,0,1,2\n" for root in ("SPX", "SPXW"))


@pytest.mark.parametrize(
    ("time", "hours"), [("2024-03-14 10:00", [23.5, 30]), ("2024-03-15 10:00", [-0.5, 6])]
)
def test_morning_and_evening_are_two_expiries(tmp_path, time, hours):
    assert list(read_one(tmp_path, both_roots(time)).quotes["tau"] * 365 * 24) == pytest.approx(hours)


def test_two_times_on_one_day_are_two_expiries_in_the_plain_layout(tmp_path):
    rows = (f"2024-03-14T10:00,SPX,{expiry},100,0.2\n" for expiry in ("2024-03-15T09:30", "2024-03-15"))
    chain = read_one(tmp_path, "date,asset,expiry,strike,iv\n" + "".join(rows))
    assert list(chain.quotes["tau"] * 365 * 24) == pytest.approx([23.5, 30])


@pytest.mark.parametrize(("saturday", "expiry"), [("2014-03-22", "2014-03-21"), ("2014-04-19", "2014-04-17")])
def test_a_monthly_dated_on_a_saturday_settled_on_the_last_trading_day(tmp_path, saturday, expiry):
    assert expiry_times(read_one(tmp_path, both_roots("2014-03-03 10:00", saturday))) == [f"{expiry} 09:30"]


def test_a_third_friday_row_whose_root_is_lost_makes_no_expiry_of_its_own(tmp_path):
    chain = read_one(tmp_path, samples.deltaneutral("SPX").replace("SPX240315C00950000", "#REF!"))
    assert expiry_times(chain) == ["2024-03-15 09:30", "2024-04-05 16:00"]
    assert list(chain.set_aside["reason"]) == ["unreadable root"]


def test_roots_written_as_tickers(tmp_path):
    rows = (f"{ticker},03/05/2024,03/15/2024,100,call,1,2\n" for ticker in ("SPX", "SPXW", "NDX"))
    path = saved(tmp_path, "UnderlyingSymbol,DataDate,Expiration,Strike,Type,Bid,Ask\n" + "".join(rows))
    ndx, spx = lvdist.read_quotes(path)
    assert expiry_times(spx) == ["2024-03-15 09:30", "2024-03-15 16:00"]
    assert expiry_times(ndx) == ["2024-03-15 16:00"]


def test_times_in_different_zones_are_put_on_one_clock(tmp_path):
    text = "date,asset,expiry,strike,iv\n2024-03-05T15:00-05:00,X,2024-03-06T20:00Z,100,0.2\n"
    chain = read_one(tmp_path, text)
    assert (chain.time, chain.quotes["tau"][0]) == (pd.Timestamp("2024-03-05 15:00"), 1 / 365)
    assert read_one(tmp_path, text, calendar="XLON").time == pd.Timestamp("2024-03-05 20:00")


def test_of_several_snapshots_of_a_day_the_last_is_used(tmp_path):
    early = samples.datashop_interval("XYZ").replace("15:45", "10:00").replace("1001.25", "900")
    files = [
        saved(tmp_path, samples.datashop_interval("XYZ"), "late.csv"),
        saved(tmp_path, early, "early.csv"),
    ]
    (chain,) = lvdist.read_quotes(files)
    samples.assert_holds_the_sample(chain)
    assert (chain.time, chain.spot) == (pd.Timestamp("2024-03-05 15:45"), samples.SPOT)
    assert set(chain.quotes["file"]) == {str(files[0])}
    assert list(chain.set_aside["reason"]) == ["superseded"] * 12
