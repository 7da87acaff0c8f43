"""How often the error bars hold the truth, and the EnKF beside the default method on real chains."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import lvdist
from benchmarks.random_surfaces import coverage, draw_case
from lvdist.inverse.result import Calibration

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


def wiggle(fit: Calibration) -> float:
    """Mean travel of log σ up and down, beyond that of a plain U, over each expiry's middle 90% of quotes."""
    assert fit.surface is not None
    excess = []
    for tau, y in fit.quotes.groupby("tau")["y"]:
        level = np.log(
            fit.surface.local_vol(np.asarray(tau), np.linspace(*np.quantile(y, [0.05, 0.95]), 400))
        )
        excess.append(np.abs(np.diff(level)).sum() - (level[0] + level[-1] - 2 * level.min()))
    return float(np.mean(excess))


def real_chains(market: Path) -> None:
    rows = []
    for name in CHAINS:
        chain, seconds = lvdist.read_quotes(market / "plain" / f"{name}.csv.gz")[0], {}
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


def main() -> None:
    with threadpool_limits(1):
        random_surfaces()
        if market := os.environ.get("LVDIST_MARKET_DATA"):
            real_chains(Path(market))


if __name__ == "__main__":
    main()
