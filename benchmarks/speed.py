"""One calibration on one thread, beside QuantLib's Andreasen–Huge and beside one forward solve."""

import datetime as dt
import time
from itertools import product

import numpy as np
import pandas as pd
import QuantLib as ql
from threadpoolctl import threadpool_limits

import lvdist
from benchmarks import fits
from benchmarks.timing import best_time
from lvdist import Calibration, Chain
from lvdist.book.generate import DEMO_ASSETS, INDEX, generate_quotes
from lvdist.dupire import black
from lvdist.inverse.functional.model import trajectory
from lvdist.inverse.functional.problem import build_problem
from lvdist.market.prepare import prepare

PEER = ql.AndreasenHugeVolatilityInterpl
STRIKES = 40  # of each expiry: given many more, QuantLib's fit falls apart
SHAPES = {"linear": PEER.Linear, "cubic": PEER.CubicSpline, "constant": PEER.PiecewiseConstant}
TARGETS = {"calls and puts": PEER.CallPut, "calls": PEER.Call}
DAY = dt.date(2024, 3, 4)


def peer_quotes(fit: Calibration) -> pd.DataFrame:
    """Vols at whole days, which is all that QuantLib counts; the later expiry where a day has two."""
    quotes = fits.scored(fit)
    quotes = quotes.assign(days=np.maximum(np.rint(quotes["tau"] * 365 - 1e-9), 1).astype(int))
    quotes = quotes[quotes["tau"] == quotes.groupby("days")["tau"].transform("max")]
    stretch = np.sqrt(quotes["tau"] * 365 / quotes["days"])
    return quotes.assign(**{side: quotes[side] * stretch for side in ("bid_vol", "mid_vol", "ask_vol")})


def run_peer(quotes: pd.DataFrame, shape: int, target: int) -> tuple[float, float, float]:
    """Seconds, share inside and wiggle. Its time leaves out preparing the quotes; ours does not."""
    today = ql.Settings.instance().evaluationDate
    kinds, basket = {"C": ql.Option.Call, "P": ql.Option.Put}, ql.CalibrationSet()
    for days, expiry in quotes.groupby("days"):
        chosen = np.unique(np.rint(np.linspace(0, len(expiry) - 1, STRIKES)).astype(int))
        for kind, y, vol in expiry.iloc[chosen][["type", "y", "mid_vol"]].to_numpy():
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(kinds[kind], np.exp(y)), ql.EuropeanExercise(today + days)
            )
            basket.push_back((option, ql.SimpleQuote(vol)))
    no_rate = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    started = time.perf_counter()
    model = PEER(basket, ql.QuoteHandle(ql.SimpleQuote(1.0)), no_rate, no_rate, shape, target)
    model.calibrationError()
    elapsed = time.perf_counter() - started
    tau = quotes["days"] / 365
    values = [
        model.optionPrice(t, np.exp(y), kinds[kind])
        for t, y, kind in zip(tau, quotes["y"], quotes["type"], strict=True)
    ]
    vol = black.implied_vol(quotes["y"], tau, values)
    travel = [
        fits.excess_travel(
            np.log(
                [max(model.localVol((days - 0.5) / 365, k), 1e-4) for k in np.exp(fits.central_strikes(y))]
            )
        )
        for days, y in quotes.groupby("days")["y"]
    ]
    return (
        elapsed,
        float(((quotes["bid_vol"] <= vol) & (vol <= quotes["ask_vol"])).mean()),
        float(np.mean(travel)),
    )


def race(label: str, chain: Chain) -> None:
    fit, settings = lvdist.calibrate(chain), lvdist.Settings()
    ours = best_time(lambda: lvdist.calibrate(chain))
    problem = build_problem(prepare(chain, settings).observations, settings)
    fine = best_time(lambda: problem.exact_values(problem.start))
    coarse = best_time(lambda: trajectory(problem.model, problem.start))
    print(f"{label}: {fit.figures.quotes} quotes, {fit.quotes['tau'].nunique()} expiries")
    print(f"  lvdist: {1e3 * ours:.1f} ms, {fit.figures.inside:.1%} inside, wiggle {fits.wiggle(fit):.3f}")
    print(
        f"  in forward solves: {ours / fine:.0f} on the pricing mesh, {ours / coarse:.0f} on the fitting mesh"
    )
    quotes = peer_quotes(fit)
    for shape, target in product(SHAPES, TARGETS):
        theirs, inside, wiggle = run_peer(quotes, SHAPES[shape], TARGETS[target])
        print(
            f"  QuantLib, {shape}, {target}: {theirs:.1f} s, {inside:.1%} inside, wiggle {wiggle:.2f}; "
            f"{theirs / ours:.0f} times as long"
        )


def main() -> None:
    with threadpool_limits(1):
        for asset in DEMO_ASSETS[:2]:
            (chain,) = lvdist.read_quotes(generate_quotes(asset, DAY))
            took = best_time(lambda chain=chain: lvdist.calibrate(chain))
            print(f"generated {asset.name}, {len(chain.quotes)} rows: {1e3 * took:.1f} ms")
        if market := fits.market_folder():
            race("SPX, 2023-02-17", fits.real_chain(market, "spx-2023-02-17"))
        else:
            race("generated index", lvdist.read_quotes(generate_quotes(INDEX, DAY))[0])


if __name__ == "__main__":
    main()
