"""Reading quotes: speed against pandas, growth with size, and vendor files against their plain twins."""

import gc
import multiprocessing
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import lvdist
from benchmarks.fits import market_folder
from benchmarks.timing import best_times

FULL_DAY = (55, 170)  # expiries, and strikes in each: with calls and puts, about an SPX day
TWINS = {
    "spx-march-2020.dat": "spx-2020-03-20",
    "spx_20230218.csv": "spx-2023-02-17",
    "spx_20230306.csv": "spx-2023-03-03",
    "spx_20230314.csv": "spx-2023-03-13",
    "rut_quotedata.csv": "rut-2022-12-12",
}


def made_up_quotes(days: int, strikes: int) -> pd.DataFrame:
    dates, weeks, strike, kind = (
        level.ravel()
        for level in np.meshgrid(
            pd.bdate_range("2024-03-04", periods=days).to_numpy(),
            np.arange(FULL_DAY[0]),
            1000 + 5.0 * np.arange(strikes),
            ["C", "P"],
            indexing="ij",
        )
    )
    bid = np.random.default_rng(0).uniform(0, 900, len(strike)).round(2)
    close = np.timedelta64(16, "h")
    expiry = np.datetime64("2024-04-05") + 7 * weeks + close
    table = {"date": dates + close, "asset": "SPX", "expiry": expiry, "strike": strike, "type": kind}
    return pd.DataFrame(table | {"bid": bid, "ask": (bid + 0.5).round(2), "volume": 7, "spot": 4000.25})


def _peak_megabytes(path: Path) -> float:
    """Python's and numpy's peak plus Arrow's, which only a fresh process can tell."""
    read = lvdist.read_quotes
    gc.collect()
    tracemalloc.start()
    read(path)
    return (tracemalloc.get_traced_memory()[1] + pa.default_memory_pool().max_memory()) / 2**20


def print_against_pandas(label: str, path: Path, dates: list[str], **pandas_options: object) -> None:
    ours, theirs = best_times(
        partial(lvdist.read_quotes, path), partial(pd.read_csv, path, parse_dates=dates, **pandas_options)
    )
    print(f"  {label:<32}{1e3 * ours:7.1f} ms, pandas {1e3 * theirs:6.1f} ms: {ours / theirs:.2f} times")


def print_growth(folder: Path) -> None:
    shapes = {"one day": (1, 1), "ten days": (10, 1), "ten times the strikes": (1, 10)}
    paths = [folder / f"{label}.csv" for label in shapes]
    for path, (days, density) in zip(paths, shapes.values(), strict=True):
        made_up_quotes(days, density * FULL_DAY[1]).to_csv(path, index=False)
    times = best_times(*(partial(lvdist.read_quotes, path) for path in paths), repeats=5)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = pool.map(_peak_megabytes, paths, chunksize=1)
    for label, seconds, peak in zip(shapes, times, peaks, strict=True):
        print(
            f"  {label:<32}{1e3 * seconds:7.1f} ms ({seconds / times[0]:4.1f} times), "
            f"{peak:6.1f} MB ({peak / peaks[0]:4.1f} times)"
        )


def print_twins(market: Path) -> None:
    tau, y = np.geomspace(7 / 365, 2, 30)[:, None], np.linspace(-0.3, 0.2, 51)
    for name, twin in TWINS.items():
        ours, plain = (
            lvdist.calibrate(lvdist.read_quotes(path)[0]).surface.implied_vol(tau, y * np.sqrt(tau))
            for path in (market / "vendor" / "cboe" / name, market / "plain" / f"{twin}.csv.gz")
        )
        print(f"  {name:<32}{1e4 * np.abs(ours - plain).max():.3f} bp")


def main() -> None:
    market = market_folder()
    with tempfile.TemporaryDirectory() as scratch:
        print("Reading, against pandas.read_csv with parse_dates")
        made_up_quotes(1, FULL_DAY[1]).to_csv(path := Path(scratch) / "day.csv", index=False)
        print_against_pandas("a made-up SPX day", path, ["date", "expiry"])
        if market:
            for name in ("spx-2023-02-17.csv.gz", "spx-2026-07-29.csv.gz"):
                print_against_pandas(name, market / "plain" / name, ["date", "expiry"])
            cboe = market / "vendor" / "cboe" / "spx_20230314.csv"
            print_against_pandas(cboe.name, cboe, ["Expiration Date"], skiprows=3)
            delta = market / "vendor" / "deltaneutral" / "SPX_20190626.csv"
            print_against_pandas(delta.name, delta, ["expiration", "quotedate"])
        print("Time and peak memory as a file grows")
        print_growth(Path(scratch))
    if market:
        print("Largest gap in implied vol between a Cboe download and its plain twin")
        print_twins(market)


if __name__ == "__main__":
    main()
