"""Local-vol surfaces drawn at random, and noisy chains quoted from them.

Nothing here follows the calibration's prior: the surfaces change continuously between expiries, are not
splines, and differ in roughness, and the quotes err in five ways.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.fits import on_grid
from lvdist.compiled import Floats
from lvdist.dupire import black
from lvdist.dupire.grid import TAU_GRID, Y_GRID, gridded_vol
from lvdist.dupire.surface import Surface
from lvdist.inverse.result import Calibration
from lvdist.quotes.chain import Chain, quote_table

KINDS = ("parametric", "field", "steady", "events")
ERRORS = ("uniform", "normal", "rounded", "exact mids", "no spread")
_SPOT = 100.0
_LISTED_DAYS = np.array(
    [2, 4, 7, 10, 14, 21, 30, 45, 60, 75, 91, 120, 150, 182, 270, 365, 450, 547, 730, 1095]
)


@dataclass(frozen=True, eq=False)
class Case:
    kind: str
    errors: str
    truth: Surface
    chain: Chain


def _waves(random: np.random.Generator, first: Floats, second: Floats) -> Floats:
    """A smooth Gaussian field of unit variance and unit correlation length."""
    across, along = random.standard_normal((2, 30, 1, 1))
    phase = random.uniform(0, 2 * np.pi, (30, 1, 1))
    return np.cos(across * first + along * second + phase).sum(axis=0) / np.sqrt(15)


def _local_vol(random: np.random.Generator, kind: str, knots: Floats, expiries: Floats) -> Floats:
    uniform = random.uniform
    tau = (knots - np.diff(knots, prepend=0.0) / 2)[:, None]
    level = np.exp(uniform(np.log(0.12), np.log(0.6)))
    clock = np.full_like(tau, 0.4) if kind == "steady" else tau + 0.03
    x = Y_GRID / (level * clock ** uniform(0.2, 0.5))
    log_vol = uniform(-0.6, 0.15) * np.tanh(x / uniform(1, 2.5))
    log_vol += uniform(0, 0.5) * np.tanh((x - uniform(-0.5, 1)) / uniform(2, 4)) ** 2
    if kind != "steady":
        log_vol += uniform(-0.3, 0.4) * np.exp(-tau / uniform(0.1, 1))
    if kind == "field":
        lengths = uniform(0.7, 2), uniform(0.5, 1.5)
        log_vol += uniform(0.03, 0.15) * _waves(
            random, np.log(clock) / lengths[0], np.arcsinh(x) / lengths[1]
        )
    if kind == "events":
        log_vol += (
            uniform(0.03, 0.15) * random.standard_normal(len(expiries) + 1)[np.searchsorted(expiries, tau)]
        )
    return level * np.exp(log_vol)


def _quotes(random: np.random.Generator, errors: str, truth: Surface, expiries: Floats) -> pd.DataFrame:
    count = int(np.exp(random.uniform(np.log(8), np.log(60))))
    deviations = np.linspace(-random.uniform(1.5, 3.5), random.uniform(1.2, 2.5), count)
    tau = np.repeat(expiries, count)
    y = np.tile(deviations, len(expiries)) * truth.implied_vol(tau, 0.0) * np.sqrt(tau)
    vol = truth.implied_vol(tau, y)
    value = black.time_value(y, tau, vol)
    tightness = np.exp(random.uniform(np.log(0.003), np.log(0.03)))
    half = tightness * vol * (black.vega(y, tau, vol) + 0.05 * np.sqrt(tau))
    mid = value
    if errors == "uniform":
        mid = value + half * random.uniform(-1, 1, len(y))
    elif errors == "rounded":
        mid = np.round(value / half) * half
    elif errors != "exact mids":
        mid = value + half * random.uniform(0.2, 0.5) * random.standard_normal(len(y))
    prices = {"price": mid} if errors == "no spread" else {"bid": mid - half, "ask": mid + half}
    columns = {name: _SPOT * np.maximum(price, 0) for name, price in prices.items()}
    return quote_table(tau=tau, strike=_SPOT * np.exp(y), is_call=y >= 0, forward=_SPOT, rate=0, **columns)


def draw_case(seed: int) -> Case:
    """Twenty seeds in a row pair every kind of surface with every kind of error."""
    random = np.random.default_rng(seed)
    kind, errors = KINDS[seed % len(KINDS)], ERRORS[seed % len(ERRORS)]
    expiries = np.sort(random.choice(_LISTED_DAYS, random.integers(4, 15), replace=False)) / 365
    knots = np.unique(np.concatenate([TAU_GRID, expiries]).round(12))
    vol = _local_vol(random, kind, knots, expiries)
    truth = Surface(knots, Y_GRID, vol, np.full(len(knots), _SPOT), np.ones(len(knots)), _SPOT)
    quotes = _quotes(random, errors, truth, expiries)
    return Case(kind, errors, truth, Chain("RANDOM", pd.Timestamp("2024-01-02 16:00"), quotes, _SPOT))


def coverage(case: Case, fit: Calibration) -> dict[str, float]:
    """How often `local_vol` ± 1.645 `local_vol_sd` holds the truth, in four parts of the grid."""
    assert fit.local_vol_sd is not None
    holds = (
        np.abs(on_grid(fit) - gridded_vol(case.truth.knot_tau, case.truth.knot_vol))
        <= 1.645 * fit.local_vol_sd
    )
    tau, y = fit.quotes["tau"].to_numpy(), fit.quotes["y"].to_numpy()
    cell, node = np.searchsorted(TAU_GRID, tau - 1e-9), np.abs(y[:, None] - Y_GRID).argmin(axis=1)
    expiries = fit.expiries
    row = np.searchsorted(expiries["tau"], TAU_GRID - 1e-9)
    early = (row < len(expiries))[:, None]
    low, high = (
        expiries[edge].to_numpy()[np.minimum(row, len(expiries) - 1), None] for edge in ("y_min", "y_max")
    )
    reach = np.maximum(Y_GRID / low, Y_GRID / high)
    return {
        "at quotes": holds[cell, node].mean(),
        "between": holds[early & (reach <= 1)].mean(),
        "wings": holds[early & (reach > 1) & (reach <= 3)].mean(),
        "later": holds[~early & (reach <= 1)].mean(),
    }
