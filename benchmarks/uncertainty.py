"""How often the error bars hold the truth, and the EnKF beside the default method on real chains."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import lvdist
from benchmarks.fits import full_index_chains, market_folder, real_chain, wiggle
from benchmarks.random_surfaces import coverage, draw_case

CASES = range(1000, 1200)  # none of these was used to choose a constant
ERROR_BARS: dict[str, dict[str, Any]] = {"enkf": {"method": "enkf"}, "gauss-newton": {"error_bars": True}}
METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "default, error bars": {"error_bars": True},
    "enkf": {"method": "enkf"},
    "enkf, coarse members": {"method": "enkf", "coarse_members": True},
}
CHAINS = ("spx-2023-03-13", "rut-2022-12-12")


def random_surfaces() -> None:
    rows = []
    for case in map(draw_case, CASES):
        for name, settings in ERROR_BARS.items():
            shares = coverage(case, lvdist.calibrate(case.chain, **settings))
            rows.append({"error bars": name, "surface": case.kind, "errors": case.errors, **shares})
    table = pd.DataFrame(rows)
    print(f"Percent of points where the 90% band holds the truth, mean of {len(CASES)} random surfaces")
    for keys in (["error bars"], ["error bars", "surface"], ["error bars", "errors"]):
        print((100 * table.groupby(keys).mean(numeric_only=True)).round(1), end="\n\n")
    print("At the quotes, surface by surface")
    print(
        (100 * table.groupby("error bars")["at quotes"].quantile(np.array([0.05, 0.5, 0.95])))
        .round(1)
        .unstack()
    )


def real_chains(market: Path) -> None:
    rows = []
    for name in CHAINS:
        chain, seconds = real_chain(market, name), {}
        for method, settings in METHODS.items():
            clock = [time.process_time()]
            for _ in range(4):
                fit = lvdist.calibrate(chain, **settings)
                clock.append(time.process_time())
            seconds[method] = np.diff(clock).min()
            rows.append(
                {
                    "chain": name,
                    "method": method,
                    "inside %": 100 * fit.figures.inside,
                    "median bp": fit.figures.median_bp,
                    "wiggle": wiggle(fit),
                    "seconds": seconds[method],
                    "times default": seconds[method] / seconds["default"],
                }
            )
    print("\n", pd.DataFrame(rows).round(3).to_string(index=False))


def every_index_chain(market: Path) -> None:
    fits = [lvdist.calibrate(chain, method="enkf") for chain in full_index_chains(market).values()]
    print(
        f"\nEnKF on {len(fits)} full index chains: {sum(fit.status == 'ok' for fit in fits)} ok, "
        f"least inside {min(fit.figures.inside for fit in fits):.1%}, top wiggle {max(map(wiggle, fits)):.3f}"
    )


def main() -> None:
    with threadpool_limits(1):
        random_surfaces()
        if market := market_folder():
            real_chains(market)
            every_index_chain(market)


if __name__ == "__main__":
    main()
