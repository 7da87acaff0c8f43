"""Each vendor's layout gives back the chain that was written in it."""

import gzip
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import lvdist
from lvdist.errors import QuoteFileError
from lvdist.quotes import list_cells
from tests.quotes import samples
from tests.quotes.samples import DAY, SPOT, assert_holds_the_sample, expiry_times, read_one, saved

# The sample, the layout's name, the time of its quotes, and whether it gives the spot.
US_LAYOUTS = [
    (samples.cboe_2011, "Cboe download", "16:00", True),
    (samples.cboe_2019, "Cboe download", "16:00", True),
    (samples.cboe_2022, "Cboe download", "16:00", True),
    (samples.cboe_json, "Cboe JSON", "16:00", True),
    (samples.cboe_flattened, "Cboe JSON, flattened", "16:00", False),
    (samples.datashop_day, "Cboe DataShop", "15:45", True),
    (samples.datashop_interval, "Cboe DataShop", "15:45", True),
    (samples.deltaneutral, "DeltaNeutral", "16:00", True),
    (samples.deltaneutral_level_2, "DeltaNeutral", "16:00", True),
    (samples.deltaneutral_headless, "DeltaNeutral", "16:00", True),
    (samples.deltaneutral_roots, "DeltaNeutral", "16:00", True),
    (samples.ivolatility, "IVolatility", "16:00", True),
    (samples.ivolatility_adjusted, "IVolatility", "16:00", True),
    (samples.optionmetrics, "OptionMetrics", "16:00", False),
    (samples.orats, "ORATS", "16:00", True),
    (samples.yfinance, "yfinance", "16:00", False),
    (samples.yahoo_json, "yfinance", "16:00", True),
    (samples.alpha_vantage, "Alpha Vantage", "16:00", False),
    (samples.alpha_vantage_json, "Alpha Vantage", "16:00", False),
]


@pytest.mark.parametrize("ticker", ["SPX", "XYZ"])
@pytest.mark.parametrize(("sample", "layout", "time", "has_spot"), US_LAYOUTS)
def test_us_layouts(tmp_path, sample, layout, time, has_spot, ticker):
    chain = read_one(tmp_path, sample(ticker), "no-hint.dat")
    assert_holds_the_sample(chain)
    assert (chain.asset, chain.layout, f"{chain.time:%H:%M}") == (ticker, layout, time)
    np.testing.assert_equal(chain.spot, SPOT if has_spot else np.nan)
    assert set(chain.quotes["american"]) == {ticker == "XYZ"}
    monthly = "2024-03-15 09:30" if ticker == "SPX" else "2024-03-15 16:00"
    assert expiry_times(chain) == [monthly, "2024-04-05 16:00"]
    assert chain.quotes[["price", "iv", "forward"]].isna().all(axis=None)  # the vendor's own figures
    assert chain.set_aside.empty
    assert list_cells(tmp_path / "no-hint.dat") == [(DAY, ticker)]


@pytest.mark.parametrize(
    "sample", [samples.deribit_summary, samples.deribit_with_futures, samples.deribit_in_stablecoin]
)
def test_deribit_prices_become_dollars(tmp_path, sample):
    chain = read_one(tmp_path, sample())
    assert_holds_the_sample(chain)
    assert chain.asset == "ETH"
    assert expiry_times(chain) == ["2024-03-15 08:00", "2024-04-05 08:00"]
    assert set(chain.quotes["forward"]) == {SPOT}
    assert not chain.quotes["american"].any()


def test_deribit_without_futures_takes_the_forward_from_parity(tmp_path):
    document = json.loads(samples.deribit_with_futures()) | {"futures": []}
    quotes = read_one(tmp_path, json.dumps(document)).quotes
    np.testing.assert_allclose(quotes["forward"], SPOT, atol=0.02)


@pytest.mark.parametrize(
    ("text", "asset", "american"),
    [
        (samples.cme_page("CL"), "CL", True),
        (samples.cme_page("NG"), "NG", False),
        (samples.cme_clearing("ON1"), "ON1", True),
        (samples.cme_clearing("LNE"), "LNE", False),
    ],
    ids=lambda value: str(value)[:5],
)
def test_cme_settlements(tmp_path, text, asset, american):
    chain = read_one(tmp_path, text)
    assert_holds_the_sample(chain)
    assert chain.asset == asset
    assert set(chain.quotes["forward"]) == {SPOT}
    assert set(chain.quotes["american"]) == {american}


@pytest.mark.parametrize("text", [samples.cme_clearing(), samples.optionmetrics("SPX")], ids=["CME", "IvyDB"])
def test_codes_that_were_saved_with_a_decimal_point(tmp_path, text):
    frame = pd.read_csv(io.StringIO(text))
    resaved = frame.astype(dict.fromkeys(frame.select_dtypes("number"), float)).to_csv(index=False)
    pd.testing.assert_frame_equal(read_one(tmp_path, resaved).quotes, read_one(tmp_path, text).quotes)


def test_each_cme_option_takes_its_own_future(tmp_path):
    text = samples.cme_clearing().replace(f"2024-05-01,,,,{SPOT}", "2024-05-01,,,,1010")
    chain = read_one(tmp_path, text)
    assert list(chain.quotes.groupby("tau")["forward"].first()) == [SPOT, 1010]
    assert list(chain.set_aside["reason"]) == ["not an option"] * 2


@pytest.mark.parametrize("sample", [samples.nse_json, samples.nse_bhavcopy, samples.nse_bhavcopy_2024])
def test_nse_layouts(tmp_path, sample):
    chain = read_one(tmp_path, sample())
    assert_holds_the_sample(chain)
    assert (chain.asset, f"{chain.time:%H:%M}") == ("NIFTY", "15:30")
    assert expiry_times(chain) == ["2024-03-15 15:30", "2024-04-05 15:30"]


def test_nse_pages_merge_into_one_chain(tmp_path):
    files = [
        saved(tmp_path, samples.nse_page(expiry), f"option-chain-ED-BAJAJ-AUTO-{expiry:%d-%b-%Y} (1).csv")
        for expiry in samples.EXPIRIES
    ]
    with pytest.raises(QuoteFileError, match="give --date"):
        lvdist.read_quotes(files)
    (chain,) = lvdist.read_quotes(files, date=DAY)
    assert_holds_the_sample(chain)
    assert chain.asset == "BAJAJ-AUTO"
    assert not chain.quotes["american"].any()


def test_a_renamed_nse_page_has_lost_its_expiry(tmp_path):
    with pytest.raises(QuoteFileError, match="keep the name it was downloaded with"):
        read_one(tmp_path, samples.nse_page(samples.EXPIRIES[0]), asset="NIFTY", date=DAY)


def test_a_file_without_a_ticker_asks_for_one(tmp_path):
    with pytest.raises(QuoteFileError, match="give --asset"):
        read_one(tmp_path, samples.optionsdx())
    chain = read_one(tmp_path, samples.optionsdx(), asset="XYZ")
    assert_holds_the_sample(chain)
    assert chain.quotes["american"].all()


def test_bid_and_ask_vols(tmp_path):
    text = (
        ",Expiry,Texp,Strike,Bid,Ask,Fwd,CallMid\n"
        "0,20240405,0.085,90,,0.4,101,\n1,20240405,0.085,100,0.2,0.21,101,3\n"
    )
    quotes = read_one(tmp_path, text, asset="XYZ", date=DAY).quotes
    assert quotes[["tau", "bid_iv", "ask_iv", "forward"]].to_numpy().tolist() == [
        [0.085, 0, 0.4, 101],
        [0.085, 0.2, 0.21, 101],
    ]
    assert quotes[["bid", "ask", "price"]].isna().all(axis=None)


def test_optionmetrics_strikes_already_in_dollars_are_kept(tmp_path):
    text = samples.rows(
        "ticker,date,exdate,cp_flag,strike_price,best_bid,best_offer",
        lambda o: f"XYZ,{DAY},{o.expiry},{o.type},{o.strike},{o.bid},{o.ask}",
    )
    assert_holds_the_sample(read_one(tmp_path, text))


def test_optionmetrics_symbols_of_before_2010_are_not_tickers(tmp_path):
    text = re.sub(r"SPXW? 24\d+[CP](\d+)", r"SXY.\1", samples.optionmetrics("SPX"))
    chain = read_one(tmp_path, text.replace(",ticker", ",issuer"), asset="SPX")
    assert_holds_the_sample(chain)
    assert expiry_times(chain)[0] == "2024-03-15 09:30"


def test_cboe_symbols_of_before_2010(tmp_path):
    text = (
        "XYZ (MADE UP),50.5,+0.1,\nFeb 03 2009 @ 14:03 ET,\n"
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,\n"
        "09 Mar 50.00 (XQZ CJ-E),0,0,2.0,2.1,0,0,09 Mar 50.00 (XQZ OJ-E),0,0,1.5,1.6,0,0,\n"
    )
    chain = read_one(tmp_path, text)
    assert (chain.asset, expiry_times(chain)) == ("XYZ", ["2009-03-20 16:00"])
    assert chain.quotes[["strike", "is_call", "bid"]].to_numpy().tolist() == [[50, True, 2], [50, False, 1.5]]


def test_single_exchanges_copies_of_a_cboe_quote_are_set_aside(tmp_path):
    text = samples.cboe_2011("XYZ")
    chain = read_one(tmp_path, text.replace("-E)", ")") + text.split("\n", 3)[3])
    assert_holds_the_sample(chain)
    assert list(chain.set_aside["reason"]) == ["one exchange's copy of a quote"] * 12


@pytest.mark.parametrize("sample", [samples.yfinance, samples.alpha_vantage, samples.deltaneutral_roots])
def test_an_adjusted_root_is_set_aside(tmp_path, sample):
    chain = read_one(tmp_path, sample("XYZ") + sample("XYZ1").partition("\n")[2])
    assert_holds_the_sample(chain)
    assert list(chain.set_aside["reason"]) == ["adjusted contract"] * 12
    assert "root XYZ1" in chain.set_aside["detail"][0]


@pytest.mark.parametrize("size_and_flag", [",150,0,", ",100,1,"])
def test_optionmetrics_special_contracts_are_set_aside(tmp_path, size_and_flag):
    text = samples.optionmetrics("XYZ")
    chain = read_one(tmp_path, text + text.splitlines()[1].replace(",100,0,", size_and_flag))
    assert_holds_the_sample(chain)
    assert list(chain.set_aside["reason"]) == ["adjusted contract"]


@pytest.mark.parametrize(
    ("ticker", "options", "american"),
    [("SPY", {}, True), ("OEX", {}, True), ("XSP", {}, False), ("SPY", {"exercise": "European"}, False)],
)
def test_exercise_style(tmp_path, ticker, options, american):
    assert set(read_one(tmp_path, samples.cboe_2022(ticker), **options).quotes["american"]) == {american}


def test_a_table_of_unknown_origin_says_that_it_was_taken_as_european(tmp_path):
    chain = read_one(tmp_path, samples.plain().replace("asset,expiry", "Ticker,Expiration Date"))
    assert not chain.quotes["american"].any()
    assert "--exercise" in chain.notes[0]


def test_the_asset_given_supplies_the_dot_that_a_root_lacks(tmp_path):
    assert read_one(tmp_path, samples.cboe_2022("XYZB"), asset="XYZ.B").asset == "XYZ.B"
    assert read_one(tmp_path, samples.cboe_2022("SPX"), asset="^SPX").asset == "SPX"


@pytest.mark.parametrize(
    "header", ["Call Bid,Call Ask,Strike,Put Bid,Put Ask", "Bid,Ask,Strike,Bid,Ask", "puts first"]
)
def test_calls_and_puts_side_by_side(tmp_path, header):
    def row(call, put):
        left, right = (put, call) if header == "puts first" else (call, put)
        return f"{call.expiry},{left.bid},{left.ask},{call.strike},{right.bid},{right.ask}"

    text = samples.sides("Expiry," + header.replace("puts first", "Bid,Ask,Strike,Bid,Ask"), row)
    assert_holds_the_sample(read_one(tmp_path, text, asset="XYZ", date=DAY))


def test_a_column_map_reads_anything_else(tmp_path):
    theirs = ["Datum", "Basiswert", "Verfall", "Basis", "Art", "Geld", "Brief", "Kurs"]
    ours, _, body = samples.plain().partition("\n")
    text = ",".join(theirs) + "\n" + body
    with pytest.raises(QuoteFileError, match="--column OURS=THEIRS"):
        read_one(tmp_path, text, spot=SPOT)
    columns = dict(zip(ours.split(","), theirs, strict=True))
    assert_holds_the_sample(read_one(tmp_path, text, columns=columns))
    with pytest.raises(QuoteFileError, match="the column map names 'Umsatz'"):
        read_one(tmp_path, text, columns=columns | {"volume": "Umsatz"})


def test_a_zip_of_gzipped_halves_and_a_readme(tmp_path):
    header, *lines = samples.plain().splitlines()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("README.txt", "Thank you for your order.")
        archive.writestr("__MACOSX/._calls.csv", b"\0\5")
        for name, half in (("calls", lines[::2]), ("puts", lines[1::2])):
            archive.writestr(f"{name}.csv.gz", gzip.compress("\n".join([header, *half]).encode()))
    chain = read_one(tmp_path, content.getvalue(), "order.zip")
    assert_holds_the_sample(chain)
    assert chain.quotes["file"][0].endswith("order.zip/calls.csv.gz")


@pytest.mark.parametrize("delimiter", [",", "never split"])
def test_a_download_pasted_into_a_workbook(tmp_path, delimiter):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Quotes")
    for line in samples.cboe_2019("SPX").splitlines():
        sheet.append(
            [float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in line.split(delimiter)]
        )
    book.save(tmp_path / "book.xlsx")
    (chain,) = lvdist.read_quotes(tmp_path / "book.xlsx")
    assert_holds_the_sample(chain)
    assert (chain.asset, chain.spot) == ("SPX", SPOT)


@pytest.mark.parametrize("orient", ["columns", "records", "split", "table"])
def test_json_as_pandas_writes_it(tmp_path, orient):
    frame = pd.read_csv(io.StringIO(samples.plain()))
    assert_holds_the_sample(read_one(tmp_path, frame.to_json(orient=orient)))


def test_a_json_record_without_its_symbol_is_set_aside_not_lost(tmp_path):
    document = json.loads(samples.deribit_summary())
    del document["result"][0]["instrument_name"]
    chain = read_one(tmp_path, json.dumps(document))
    assert (len(chain.quotes), list(chain.set_aside["row"])) == (11, [1])
