"""Preparing quotes: early exercise, the estimated noise, and the time it all takes."""

from pathlib import Path

import numpy as np
import pandas as pd

import lvdist
from benchmarks.fits import market_folder
from benchmarks.timing import best_times
from lvdist.dupire import black
from lvdist.market.prepare import prepare
from tests.market.made_up import TODAY, chain_of, options, prepared, quoted, skew

_AMERICAN_FILES = [
    "cboe-flattened/spy-2026-07-29.csv.gz",
    "cboe-flattened/mod-2026-07-29.csv.gz",
    "cboe/aapl-2019.dat",
    "alphavantage/options.csv",
    "optionmetrics/options_data.csv",
    "yfinance/SPY.csv.gz",
]
_FUTURES_FILES = {"ng-2020-05-11": 1e-4, "ng-2020-05-12": 1e-4, "ng-2020-05-13": 1e-4, "wti-2026-02-11": 0.01}


def _out_of_the_money(chain: lvdist.Chain, fit: lvdist.Calibration) -> pd.DataFrame:
    """With `y` and the premium. A row that was set aside gets no premium."""
    assert fit.surface is not None
    quotes = chain.quotes[chain.quotes["tau"] > 0.5 / 365]
    y = np.log(quotes["strike"] / fit.surface.forward_at(quotes["tau"]))
    quotes = quotes.assign(y=y)[quotes["is_call"] == (y >= 0)]
    quotes = quotes.assign(type=np.where(quotes["is_call"], "C", "P"))
    return quotes.merge(fit.quotes[["row", "type", "premium"]], how="left").fillna({"premium": 0.0})


def american_inside(chain: lvdist.Chain, fit: lvdist.Calibration) -> float:
    """Of all two-sided out-of-the-money quotes, fitted or not, but for those of an adjusted contract."""
    assert fit.surface is not None
    adjusted = fit.set_aside["reason"].isin(
        ["other underlying", "conflicting duplicate", "above its upper bound"]
    )
    quotes = _out_of_the_money(chain, fit).query("0 < bid < ask")
    quotes = quotes[~quotes["row"].isin(fit.set_aside["row"][adjusted])]
    model = fit.surface.price(quotes["tau"], quotes["strike"], quotes["type"], exercise="american")
    return float(np.mean((quotes["bid"] <= model) & (model <= quotes["ask"])))


def relative_residual(chain: lvdist.Chain, fit: lvdist.Calibration, tick: float) -> float:
    """In implied vol: the first six expiries, |y| ≤ 0.5, and all prices over five ticks, fitted or not."""
    assert fit.surface is not None
    quotes = _out_of_the_money(chain, fit)
    quotes = quotes[(quotes["tau"] <= fit.quotes["tau"].unique()[5]) & (quotes["y"].abs() <= 0.5)]
    quotes = quotes[quotes["price"] > 5.001 * tick]
    tau, y = quotes["tau"], quotes["y"]
    scale = fit.surface.forward_at(tau) * fit.surface.discount_at(tau)
    vol = black.implied_vol(y, tau, (quotes["price"] - quotes["premium"]) / scale)
    return float(np.linalg.norm(fit.surface.implied_vol(tau, y) - vol) / np.linalg.norm(vol))


def _against_quantlib() -> None:
    from tests.market.quantlib_quotes import american_options

    print("American, to two years: worst error in European vol within 2 sd, in bp; untold / told")
    cases = {
        "skewed local vol, rate 5%": {"rate": 0.05, "skewed": True},
        "vol 30%, rate 5.5%": {},
        "and 2.00 paid on day 110": {"dividends": [(110, 2.0)]},
        "and 0.50 a quarter": {"dividends": [(45 + 91 * quarter, 0.5) for quarter in range(8)]},
    }
    for name, case in cases.items():
        table = american_options([30, 91, 182, 365, 730], range(70, 141, 5), **case)
        european = prepared(table.assign(price=table["european"], american=False)).observations
        tau, y = european.tau[european.expiry], european.y
        near = np.abs(y) < 2 * european.vol * np.sqrt(tau)
        paid = {(TODAY + pd.Timedelta(days=day)).date(): cash for day, cash in case.get("dividends", [])}
        errors = []
        for told in ({}, {"rate_curve": case.get("rate", 0.055), "dividends": paid}):
            vol = lvdist.calibrate(chain_of(table), **told).surface.implied_vol(tau, y)
            errors.append(f"{1e4 * np.abs(vol - european.vol)[near].max():.0f}")
        print(f"  {name:28}{' / '.join(errors)}")


def _noise_found() -> None:
    table = options(np.arange(1, 6) / 10, 100 * np.exp(np.linspace(-0.75, 0.75, 31)), 0.35, types="C")
    found = []
    for seed in range(20):
        noisy = table["price"] * (1 + 0.01 * np.random.default_rng(seed).standard_normal(len(table)))
        seen = prepared(table.assign(price=noisy)).observations
        found.append(np.median(100 * seen.noise / table["price"].to_numpy()[seen.position]))
    print(f"155 calls with 1% noise, 20 draws: noise found {min(found):.2%} to {max(found):.2%}")


def _time(name: str, chain: lvdist.Chain) -> None:
    settings = lvdist.Settings()
    preparing, whole = best_times(lambda: prepare(chain, settings), lambda: lvdist.calibrate(chain))
    share = preparing / whole
    print(f"{name}: {len(chain.quotes)} rows prepared in {1e3 * preparing:.1f} ms, {share:.0%} of the whole")


def _real_quotes(market: Path) -> None:
    for name in _AMERICAN_FILES:
        for chain in lvdist.read_quotes(market / "vendor" / name):
            fit = lvdist.calibrate(chain)
            print(
                f"{chain.asset} {chain.date:%Y-%m-%d}: {american_inside(chain, fit):.1%} inside, {fit.status}"
            )
    for name, tick in _FUTURES_FILES.items():
        (chain,) = lvdist.read_quotes(market / f"plain/{name}.csv.gz")
        fit = lvdist.calibrate(chain)
        residual = relative_residual(chain, fit, tick)
        print(f"{name}: relative residual {residual:.4f}, {fit.status}")
    for name in ("plain/spx-2023-02-17.csv.gz", "vendor/cboe/aapl-2019.dat", f"vendor/{_AMERICAN_FILES[0]}"):
        _time(name, *lvdist.read_quotes(market / name))


def main() -> None:
    _against_quantlib()
    _noise_found()
    for strikes in (400, 4000):  # one SPX day, and ten
        table = quoted(options(np.geomspace(0.02, 2, 22), np.linspace(60, 140, strikes), skew, rate=0.04))
        _time("made-up", chain_of(table))
    if market := market_folder():
        _real_quotes(market)


if __name__ == "__main__":
    main()
