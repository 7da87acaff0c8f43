"""Americans, barriers and paths beside QuantLib on the exported surface: agreement, and speed."""

import time
from functools import partial
from pathlib import Path

import numba
import numpy as np
import QuantLib as ql

import lvdist
from benchmarks.fits import market_folder
from benchmarks.pricing import daily_steps, monte_carlo_error
from benchmarks.timing import best_time
from lvdist.book.generate import DEMO_DAYS, INDEX, generate_quotes

# Type, barrier as a share of the spot, and kind.
CONTRACTS = (
    ("P", 0.0, "american"),
    ("P", 0.85, "down-and-out"),
    ("C", 1.1, "up-and-out"),
    ("C", 0.95, "down-and-in"),
)
DAYS = (30, 365)
MONEYNESS = (0.95, 1.0, 1.05)
GRIDS = (50, 100, 200, 400, 800, 1600)  # QuantLib's nodes; it takes as many steps or more, in whole days
TOLERANCE = 0.1 / 3860  # of the spot
_KINDS = {
    "down-and-out": ql.Barrier.DownOut,
    "up-and-out": ql.Barrier.UpOut,
    "down-and-in": ql.Barrier.DownIn,
}


def by_quantlib(
    process: ql.GeneralizedBlackScholesProcess,
    days: int,
    strike: float,
    type: str,
    barrier: float,
    kind: str,
    nodes: int,
) -> float:
    today = process.riskFreeRate().referenceDate()
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if type == "C" else ql.Option.Put, float(strike))
    grid = process, daily_steps(days, nodes), nodes, 0, ql.FdmSchemeDesc.Douglas(), True
    if kind == "american":
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(*grid))
        return float(option.NPV())
    # QuantLib's knock-in takes its vanilla without the local vol, so parity is applied here.
    european = ql.EuropeanExercise(today + days)
    option = ql.BarrierOption(_KINDS[kind.replace("-in", "-out")], barrier, 0.0, payoff, european)
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(*grid))
    if kind.endswith("out"):
        return float(option.NPV())
    vanilla = ql.VanillaOption(payoff, european)
    vanilla.setPricingEngine(ql.FdBlackScholesVanillaEngine(*grid))
    return float(vanilla.NPV() - option.NPV())


def by_lvdist(
    surface: lvdist.Surface, days: int, strike: np.ndarray, type: str, barrier: float, kind: str
) -> np.ndarray:
    if kind == "american":
        return surface.price(days / 365, strike, type, exercise="american")
    return surface.barrier_price(days / 365, strike, type, barrier, kind)


def path_errors(surface: lvdist.Surface, times: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """(time, strike): Monte Carlo less exact price in standard errors, out to two deviations on each side."""
    errors, deviations = [], np.arange(-2, 2.1, 0.5)
    for tau, prices in zip(times, surface.paths(times, count, seed).T.copy(), strict=True):
        strikes = surface.forward_at(tau) * np.exp(deviations * surface.implied_vol(tau, 0) * np.sqrt(tau))
        exact = surface.price(tau, strikes, np.where(deviations > 0, "C", "P")) / surface.discount_at(tau)
        signs = np.where(deviations > 0, 1, -1)
        payoffs = (
            np.maximum(sign * (prices - strike), 0) for sign, strike in zip(signs, strikes, strict=True)
        )
        errors.append(
            [(paid.mean() - price) / paid.std() for paid, price in zip(payoffs, exact, strict=True)]
        )
    return np.array(errors) * np.sqrt(count)


def _options(surface: lvdist.Surface, process: ql.GeneralizedBlackScholesProcess) -> None:
    spot = process.x0()
    strikes, many = spot * np.array(MONEYNESS), spot * np.linspace(0.9, 1.05, 16)
    print(f"The gap is to QuantLib on {GRIDS[-1]} nodes. QuantLib is timed on the first grid that is as")
    print(f"close to that, at most {GRIDS[-2]} nodes; and on the first within {TOLERANCE * spot:.2f}.")
    print("days  contract          gap  lvdist ms | nodes, and times as long for 1 and 16 strikes")
    for days in DAYS:
        for type, share, kind in CONTRACTS:
            terms = type, share * spot, kind
            ladder = np.array(
                [[by_quantlib(process, days, k, *terms, nodes) for k in strikes] for nodes in GRIDS]
            )
            gap = np.abs(by_lvdist(surface, days, strikes, *terms) - ladder[-1]).max()
            one, all_ = (
                best_time(partial(by_lvdist, surface, days, k, *terms), 20) for k in (many[10:11], many)
            )
            print(f"{days:4}  {type} {kind:13} {gap:.3f} {1e3 * one:10.2f}", end="")
            for tolerance in (gap, TOLERANCE * spot):
                nodes = GRIDS[
                    min(int(np.argmax(np.abs(ladder - ladder[-1]).max(axis=1) <= tolerance)), len(GRIDS) - 2)
                ]
                theirs = best_time(partial(by_quantlib, process, days, spot, *terms, nodes), 3)
                print(f" | {nodes:5} {theirs / one:6.0f} {len(many) * theirs / all_:6.0f}", end="")
            print()


def _paths(surface: lvdist.Surface, process: ql.GeneralizedBlackScholesProcess) -> None:
    times = np.array([7, 30, 91, 182, 365, 730]) / 365
    worst = np.abs(path_errors(surface, times, 10**6)).max()
    print(f"A million paths, a week to two years: the worst vanilla is {worst:.1f} standard errors out.")
    ours = [
        best_time(partial(surface.paths, days / 365, 10**6), 2) for days in (np.array([30]), np.arange(1, 31))
    ]
    print("A million paths to 30 days: {:.2f} s for the last day, {:.2f} s for every day.".format(*ours))
    for steps in (1, 4, 16):
        begin = time.process_time()
        bias, error = monte_carlo_error(surface, process, 30, 30 * steps)
        theirs = 10 * (time.process_time() - begin)
        print(
            f"  QuantLib, {steps:2} steps a day: out by {bias:+.2f} ± {error:.2f}; {theirs:5.1f} s a"
            f" million, {theirs / ours[0]:.0f} and {theirs / ours[1]:.0f} times as long"
        )


def main() -> None:
    numba.config.NUMBA_NUM_THREADS = 1
    market = market_folder()
    source = (
        Path(market, "plain", "spx-2023-03-13.csv.gz") if market else generate_quotes(INDEX, DEMO_DAYS[0])
    )
    fit = lvdist.calibrate(lvdist.read_quotes(source)[0])
    print(f"{fit.asset} {fit.date:%Y-%m-%d}, {len(fit.surface.knot_tau)} knots")
    process = fit.surface.to_quantlib()
    _options(fit.surface, process)
    _paths(fit.surface, process)


if __name__ == "__main__":
    main()
