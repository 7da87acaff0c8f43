"""The paper's figures of a real chain: where its quotes lie, and each variant's slices and smiles."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lvdist.compiled import Floats
from lvdist.dupire.surface import Surface
from lvdist.inverse.result import Calibration
from lvdist.paper.figures import add_legend, panels

_Y_LABEL = "y = log(strike / forward)"


def comparison_figures(fits: Mapping[str, Calibration], title: str, within: float) -> dict[str, Figure]:
    """By name; none if no variant gave a surface."""
    surfaces = {name: fit.surface for name, fit in fits.items() if fit.surface is not None}
    if not surfaces:
        return {}
    quotes = fits[next(iter(surfaces))].quotes
    return {
        "quotes": _places(quotes, title),
        "slices": _slices(quotes, surfaces, f"{title}: local vol; the quoted range is shaded", None),
        "slices-money": _slices(quotes, surfaces, f"{title}: local vol near the money", 1.5),
        "smiles": _smiles(quotes, surfaces, title, within),
    }


def _style(variant: str) -> dict[str, Any]:
    colour = "tab:green" if "EnKF" in variant else "tab:red" if "no a0" in variant else "tab:blue"
    # The EnKF's curve often lies on Tikhonov's.
    width = 2.6 if colour == "tab:blue" else 1.2
    return {"color": colour, "ls": "--" if "completed" in variant else "-", "lw": width, "label": variant}


def _spread_out(quotes: pd.DataFrame, most: int) -> Iterator[tuple[float, pd.DataFrame]]:
    expiries = np.unique(quotes["tau"])
    for tau in expiries[np.unique(np.linspace(0, len(expiries) - 1, most).round().astype(int))]:
        yield float(tau), quotes[quotes["tau"] == tau]


def _days(tau: float) -> str:
    return f"τ = {tau * 365:.1f} days" if tau * 365 < 10 else f"τ = {tau * 365:.0f} days"


def _padded(y: pd.Series) -> Floats:
    return np.linspace(min(y.min(), -0.02), max(y.max(), 0.02), 300)


def _places(quotes: pd.DataFrame, title: str) -> Figure:
    figure, (panel,) = panels(f"{title}: where the {len(quotes):,} fitted quotes lie", 1, 1)
    panel.plot(quotes["y"], quotes["tau"], ".", ms=2.5)
    panel.set(xlabel=_Y_LABEL, ylabel="τ, years", ylim=(0, None))
    return figure


def _slices(
    quotes: pd.DataFrame, surfaces: Mapping[str, Surface], title: str, deviations: float | None
) -> Figure:
    """Across the chain's whole range of y, or within so many `deviations` of the money."""
    expiries = list(_spread_out(quotes, 6))
    figure, axes = panels(title, len(expiries), 3)
    for panel, (tau, own) in zip(axes, expiries, strict=True):
        if deviations is None:
            y = _padded(quotes["y"])
            panel.axvspan(own["y"].min(), own["y"].max(), color="grey", alpha=0.12, lw=0)
        else:
            money_vol = next(iter(surfaces.values())).implied_vol(tau, 0.0)
            y = deviations * money_vol * np.sqrt(tau) * np.linspace(-1, 1, 200)
        for variant, surface in surfaces.items():
            panel.plot(y, surface.local_vol(tau, y), **_style(variant))
        panel.set(title=_days(tau), xlabel=_Y_LABEL, ylabel="σ")
    add_legend(figure, 3)
    return figure


def _smiles(quotes: pd.DataFrame, surfaces: Mapping[str, Surface], title: str, within: float) -> Figure:
    near = quotes[quotes["y"].abs() <= within]
    expiries = list(_spread_out(quotes if near.empty else near, 9))
    figure, axes = panels(f"{title}: implied vol", len(expiries), 3)
    for panel, (tau, own) in zip(axes, expiries, strict=True):
        panel.plot(own["y"], own["mid_vol"], "s", color="black", ms=2.5, mfc="none", mew=0.5, label="market")
        y = _padded(own["y"])
        for variant, surface in surfaces.items():
            panel.plot(y, surface.implied_vol(tau, y), **_style(variant))
        panel.set(title=_days(tau), xlabel=_Y_LABEL, ylabel="implied vol")
    add_legend(figure)
    return figure
