"""How well the default method fits: full chains, scarce data, steadiness, published tables."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import lvdist
from benchmarks import fits
from lvdist import Chain, Surface
from lvdist.dupire.grid import Y_GRID

SCARCE = ("spx-2019-05-10", "spx-2023-02-17", "spx-2023-03-13", "spx-2026-07-29")
TABLES = ("andreasen-huge", "kahale", "jaeckel-1", "jaeckel-2", "sepp-dax")


def flat_vol() -> None:
    tau, ones = np.array([1, 7, 30, 365, 5 * 365]) / 365, np.ones(5)
    for vol in (0.05, 0.2, 1.0, 2.5):
        surface = Surface(tau, Y_GRID, np.full((5, len(Y_GRID)), vol), ones, ones)
        y = np.linspace(-3, 3, 61) * vol * np.sqrt(tau[:, None])
        worst = 1e4 * np.abs(surface.implied_vol(tau[:, None], y) - vol).max()
        print(f"flat {vol:.0%}, one day to five years, to 3 deviations: worst error {worst:.2f} bp")


def full_chains(chains: dict[str, Chain]) -> None:
    rows = {}
    for name, chain in chains.items():
        fit = lvdist.calibrate(chain)
        quotes = fits.scored(fit)
        rows[name] = {
            "inside %": 100 * quotes["inside"].mean(),
            "median bp": quotes["error_bp"].abs().median(),
            "wiggle": fits.wiggle(fit),
            "grid bp": fits.grid_error_bp(fit),
            "lowest vol": fit.surface.knot_vol.min(),
            "highest vol": fit.surface.knot_vol.max(),
            "ok": float(fit.status == "ok"),
        }
    print(f"\n{len(rows)} full index chains")
    print(pd.DataFrame(rows).T.agg(["min", "median", "max"]).round(3).to_string())


def scarce(chains: dict[str, Chain]) -> None:
    for strikes in (12, 6):
        inside = np.mean([fits.unseen_inside(chains[name], strikes) for name in SCARCE])
        print(f"given {strikes} strikes an expiry: {inside:.1%} of the other quotes inside")


def _print_move(label: str, moves: list[np.ndarray]) -> None:
    median, ninth = np.quantile(np.concatenate(moves), [0.5, 0.9])
    print(f"{label}: local vol moves by a median {median:.2%}, and {ninth:.2%} at the 90th percentile")


def steadiness(chains: dict[str, Chain]) -> None:
    chain = chains["spx-2023-03-13"]
    fit = lvdist.calibrate(chain)
    shifted = (lvdist.calibrate(fits.with_shifted_mids(chain, seed)) for seed in range(10))
    _print_move("mids shifted within their spreads", [fits.move(fit, other) for other in shifted])
    series = [chain for name, chain in chains.items() if name.startswith("spx-2023")]
    alone = [lvdist.calibrate(chain) for chain in series]
    tied = [lvdist.calibrate(chain, prior=fit.surface) for chain, fit in zip(series[1:], alone, strict=False)]
    for label, days in (("day to day", alone[1:]), ("day to day, previous day as prior", tied)):
        _print_move(label, [fits.move(*pair) for pair in pairwise(days)])
    for label, priors in (
        ("alone", [None] * len(alone)),
        ("with the day before", [fit.surface for fit in alone]),
    ):
        inside = np.mean(
            [fits.unseen_inside(c, 3, prior) for c, prior in zip(series[1:], priors, strict=False)]
        )
        print(f"given 3 strikes an expiry, {label}: {inside:.1%} of the other quotes inside")


def tables(market: Path) -> None:
    for name in TABLES:
        fit = lvdist.calibrate(fits.real_chain(market, name))
        miss, vol = fit.quotes["error_bp"].abs(), fit.surface.knot_vol
        print(
            f"{name}: mean miss {miss.mean():.1f} bp, worst {miss.max():.1f}, wiggle {fits.wiggle(fit):.2f}, "
            f"local vol {vol.min():.0%} to {vol.max():.0%}, {fit.status}"
        )


def main() -> None:
    flat_vol()
    if market := fits.market_folder():
        chains = fits.full_index_chains(market)
        full_chains(chains)
        scarce(chains)
        steadiness(chains)
        tables(market)


if __name__ == "__main__":
    main()
