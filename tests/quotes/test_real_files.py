"""Real files, read as their README says."""

import numpy as np
import pandas as pd
import pytest

import lvdist

# Files and the options they need; the first chain's asset, time, spot and style; how many chains.
READINGS = [
    ("cboe/SPX-Options-24jan2011.csv", {}, "SPX", "2011-01-24 14:03", 1290.59, False, 1),
    ("cboe/spx-march-2020.dat", {}, "SPX", "2020-03-20 16:00", 2304.92, False, 1),
    ("cboe/aapl-2019.dat", {}, "AAPL", "2019-08-23 16:00", 202.63, True, 1),
    ("cboe/spx_20230218.csv", {}, "SPX", "2023-02-17 16:00", 4079.09, False, 1),
    ("cboe/spx_20230221.csv", {}, "SPX", "2023-02-21 04:32", 4079.09, False, 1),
    ("cboe/spx_20230306.csv", {}, "SPX", "2023-03-03 16:00", 4045.64, False, 1),
    ("cboe/spx_20230314.csv", {}, "SPX", "2023-03-13 16:00", 3855.76, False, 1),
    ("cboe/rut_quotedata.csv", {}, "RUT", "2022-12-12 16:00", 1817.49, False, 1),
    ("cboe/rut_quotedata.json", {}, "RUT", "2023-09-20 16:00", 1806.12, False, 1),
    ("cboe/spx-resaved-by-excel.csv", {"date": "2022-09-13"}, "SPX", "2022-09-13 16:00", np.nan, False, 1),
    ("cboe-flattened/*", {}, "MOD", "2026-07-29 16:00", np.nan, True, 2),
    ("datashop/*", {"asset": "SPX"}, "SPX", "2019-06-26 15:45", 2918.11, False, 1),
    ("deltaneutral/*", {}, "SPX", "2019-06-26 16:00", 2917.47, False, 1),
    ("ivolatility/spx*", {}, "SPX", "2011-01-03 16:00", 1271.87, False, 5),
    ("ivolatility/aapl*", {}, "AAPL", "2014-08-07 16:00", 94.48, True, 2),
    ("yfinance/SPX*", {}, "SPX", "2026-01-30 16:00", np.nan, False, 1),
    ("yfinance/SPY*", {}, "SPY", "2026-08-12 16:00", 772.49, True, 1),
    ("optionmetrics/*", {}, "JPM", "2025-08-29 16:00", 301.42, True, 5),
    ("alphavantage/*", {}, "AAPL", "2025-03-12 16:00", np.nan, True, 3),
    ("deribit/*.json.gz", {}, "BTC", "2026-08-01 17:58", np.nan, False, 1),
    ("deribit/*.csv", {}, "BTC", "2021-02-11 18:44", 47759.58, False, 1),
    ("cme/*", {}, "NG", "2020-05-11 16:00", np.nan, False, 1),
    ("gatheral/*.csv", {"asset": "SPX", "date": "2023-02-15"}, "SPX", "2023-02-15 16:00", np.nan, False, 1),
    ("gatheral/*.parquet", {"asset": "X", "date": "2023-02-15"}, "X", "2023-02-15 16:00", np.nan, False, 1),
    ("workbook/*", {}, "SPX", "2019-05-17 16:00", 2859.53, False, 1),
    ("nse/*", {"date": "2024-05-03"}, "NIFTY", "2024-05-03 15:30", np.nan, False, 1),
]
TWINS = {
    "cboe/spx-march-2020.dat": "spx-2020-03-20",
    "cboe/spx_20230218.csv": "spx-2023-02-17",
    "cboe/spx_20230306.csv": "spx-2023-03-03",
    "cboe/spx_20230314.csv": "spx-2023-03-13",
    "cboe/rut_quotedata.csv": "rut-2022-12-12",
    "cme/ng_options_2020-05-11.csv": "ng-2020-05-11",
}


@pytest.mark.parametrize("reading", READINGS, ids=lambda reading: reading[0])
def test_vendor_files(market, reading):
    pattern, options, asset, time, spot, american, count = reading
    chains = lvdist.read_quotes(sorted((market / "vendor").glob(pattern)), **options)
    first = chains[0]
    assert (first.asset, f"{first.time:%Y-%m-%d %H:%M}", len(chains)) == (asset, time, count)
    np.testing.assert_allclose(first.spot, spot, atol=0.005)
    for chain in chains:
        assert set(chain.quotes["american"]) == {american}
        assert not chain.set_aside["reason"].str.startswith("unreadable").any()


@pytest.mark.parametrize("name", TWINS)
def test_a_vendors_file_has_the_quotes_of_its_plain_twin(market, name):
    def live_quotes(path):
        (chain,) = lvdist.read_quotes(path)
        quotes = chain.quotes.loc[
            chain.quotes["tau"] > 0, ["tau", "strike", "is_call", "bid", "ask", "price"]
        ]
        return quotes.sort_values(list(quotes), ignore_index=True)

    twin = live_quotes(market / "plain" / f"{TWINS[name]}.csv.gz")
    pd.testing.assert_frame_equal(live_quotes(market / "vendor" / name), twin, rtol=1e-12)


def test_published_tables_lose_no_row(market):
    for path in (market / "tables").glob("*.csv"):
        (chain,) = lvdist.read_quotes(path)
        np.testing.assert_allclose(chain.quotes["iv"], pd.read_csv(path)["iv"], rtol=1e-12)
