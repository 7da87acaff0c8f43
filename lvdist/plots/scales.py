"""Axes on which one day and five years, or 99% and 30% of the forward, can be read together."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lvdist.compiled import Floats

# In order of preference: a tick is dropped if it would crowd an earlier one.
_TERMS = {
    **{"1y": 365, "1m": 30, "1w": 7, "1d": 1, "3m": 91, "5y": 1825, "2y": 730, "6m": 182, "2w": 14},
    **{"1h": 1 / 24, "6h": 0.25, "10y": 3650, "3d": 3, "2d": 2, "2m": 61, "3y": 1095, "9m": 274},
    **{"20y": 7300, "18m": 548, "12h": 0.5, "3w": 21, "4y": 1460, "5d": 5, "7y": 2555, "3h": 0.125},
}
_MONEYNESS: list[float] = [
    *(100, 50, 200, 90, 110, 10, 25, 80, 120, 150, 70, 95, 105, 500, 300, 60, 1000, 5, 1, 98, 102),
    *(40, 125, 130, 85, 115, 99, 101, 99.5, 100.5),
]
_VOLS = [digits * 10.0**power for digits in (1, 2, 5, 3, 1.5, 7, 4) for power in range(-3, 4)]


@dataclass(frozen=True)
class Axis:
    """A range and its ticks, in drawing coordinates."""

    low: float
    high: float
    ticks: list[float]
    labels: list[str]

    def share(self, place: ArrayLike) -> Floats:
        """0 at the low end and 1 at the high."""
        return (np.asarray(place) - self.low) / (self.high - self.low)


def _axis(low: float, high: float, candidates: Iterable[tuple[float, str]], most: int) -> Axis:
    kept: dict[float, str] = {}
    for place, label in candidates:
        if low <= place <= high and all(abs(place - other) >= (high - low) / most for other in kept):
            kept[float(place)] = label
    return Axis(float(low), float(high), sorted(kept), [kept[place] for place in sorted(kept)])


def round_numbers(low: float, high: float, most: int) -> Floats:
    """At most `most` evenly spaced round numbers within the range."""
    steps = 10 ** np.floor(np.log10((high - low) / most)) * np.array([1, 2, 2.5, 5, 10, 20])
    ladders = (step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) for step in steps)
    return next(ladder for ladder in ladders if len(ladder) <= most)


def linear_axis(low: float, high: float, most: int, unit: str = "") -> Axis:
    ticks = round_numbers(low, high, most)
    return Axis(low, high, ticks.tolist(), [f"{tick:,.8g}{unit}" for tick in ticks])


def term_axis(shortest: float, longest: float) -> Axis:
    """Drawn at log(tau)."""
    low, high = np.log([shortest, longest])
    named = _axis(low, high, ((np.log(days / 365), name) for name, days in _TERMS.items()), 15)
    if len(named.ticks) > 1:
        return named
    return _axis(
        low, high, ((np.log(tau), term(tau)) for tau in np.geomspace(shortest, longest, 7)[1::2]), 15
    )


def moneyness_axis(y_min: float, y_max: float, scale: float) -> Axis:
    """Drawn at arcsinh(y / scale)."""
    ticks = ((np.arcsinh(np.log(percent / 100) / scale), f"{percent:g}%") for percent in _MONEYNESS)
    return _axis(np.arcsinh(y_min / scale), np.arcsinh(y_max / scale), ticks, 12)


def vol_axis(lowest: float, highest: float, unit: str = "%") -> Axis:
    """Drawn at log(vol). Never so narrow that rounding in a flat surface looks like a shape."""
    low, high = np.log([lowest, highest])
    margin = max(0.3 - (high - low), 0) / 2
    low, high = low - margin, high + margin
    percents = _VOLS if high - low > 1.2 else round_numbers(100 * np.exp(low), 100 * np.exp(high), 7)
    return _axis(low, high, ((np.log(percent / 100), f"{percent:g}{unit}") for percent in percents), 12)


def term(tau: float) -> str:
    days = tau * 365
    if days < 0.999:
        count, unit = round(days * 24, 2 if days < 1 / 24 else 1), "hour"
    elif days < 365:
        count, unit = round(days, 1 if days < 30 else 0), "day"
    else:
        count, unit = round(tau, 2), "year"
    return f"{count:g} {unit}{'' if count == 1 else 's'}"
