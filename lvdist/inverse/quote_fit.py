"""A model's values beside the quotes: figures and tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lvdist.compiled import Bools, Floats
from lvdist.dupire import black
from lvdist.inverse.functional.misfit import half_spreads
from lvdist.inverse.functional.smiles import median
from lvdist.market.observations import Observations
from lvdist.quotes.chain import Chain
from lvdist.quotes.lazy_frame import LazyFrame


@dataclass(frozen=True)
class FitFigures:
    quotes: int = 0
    inside: float = np.nan  # share of the quotes priced between bid and ask
    median_bp: float = np.nan  # errors in implied vol against the mid
    rmse_bp: float = np.nan
    rms_half_spreads: float = np.nan


@dataclass(frozen=True, eq=False)
class QuoteFit:
    observations: Observations
    model: Floats  # the model's time value for each observation

    @cached_property
    def miss(self) -> Floats:
        """Model less mid, in half-spreads."""
        return (self.model - self.observations.value) / half_spreads(self.observations)

    @property
    def inside(self) -> Bools:
        return np.abs(self.miss) <= 1

    @cached_property
    def model_vol(self) -> Floats:
        return self._vol(self.model)

    @cached_property
    def error_bp(self) -> Floats:
        return 1e4 * (self.model_vol - self.observations.vol)

    def _vol(self, value: Floats) -> Floats:
        seen = self.observations
        return np.where(value <= 0, 0.0, black.implied_vol(seen.y, seen.tau[seen.expiry], value, seen.vol))

    def figures(self) -> FitFigures:
        miss, error = self.miss, self.error_bp
        if not len(miss):
            return FitFigures()
        error = np.abs(error[np.isfinite(error)])
        typical, rmse = (median(error), np.sqrt(np.mean(error**2))) if len(error) else (np.nan, np.nan)
        inside, rms = np.mean(np.abs(miss) <= 1), np.sqrt(np.mean(miss**2))
        return FitFigures(len(miss), float(inside), float(typical), float(rmse), float(rms))

    def quote_table(self, chain: Chain) -> pd.DataFrame:
        seen = self.observations
        source = chain.quotes[["file", "row", "strike"]].reset_index(drop=True).reindex(seen.position)
        low, high = seen.value - half_spreads(seen), seen.value + half_spreads(seen)
        implied_strike = seen.forward[seen.expiry] * np.exp(seen.y)
        return pd.DataFrame(
            {
                "file": source["file"].astype(object).fillna("").to_numpy(),
                "row": source["row"].fillna(0).to_numpy(int),
                "tau": seen.tau[seen.expiry],
                "strike": np.where(seen.position >= 0, source["strike"], implied_strike),
                "type": np.where(seen.is_call, "C", "P"),
                "y": seen.y,
                "bid": np.maximum(seen.price(low), 0),
                "mid": seen.price(seen.value),
                "ask": seen.price(high),
                "model": seen.price(self.model),
                "premium": seen.premium,
                "bid_vol": self._vol(low),
                "mid_vol": seen.vol,
                "ask_vol": self._vol(high),
                "model_vol": self.model_vol,
                "error_bp": self.error_bp,
                "inside": self.inside,
                "has_spread": seen.has_spread,
            }
        )

    def expiry_table(self, knot_tau: Floats, forward: Floats, discount: Floats) -> LazyFrame:
        """One row for each knot; NaN figures at a knot that is no expiry."""
        seen = self.observations
        begin, quotes = seen.first[:-1], np.diff(seen.first)
        error = np.abs(self.error_bp)
        known = np.isfinite(error)
        count = np.bincount(seen.expiry, known).astype(int)
        ordered = error[np.lexsort((error, seen.expiry))]  # NaN last
        with np.errstate(invalid="ignore"):
            figures = {
                "y_min": seen.y[begin],
                "y_max": seen.y[begin + quotes - 1],
                "quotes": quotes,
                "inside": np.bincount(seen.expiry, self.inside) / quotes,
                "median_bp": (ordered[begin + np.maximum(count - 1, 0) // 2] + ordered[begin + count // 2])
                / 2,
                "rmse_bp": np.sqrt(np.bincount(seen.expiry, np.where(known, error**2, 0)) / count),
            }
        curves = {"tau": knot_tau, "forward": forward, "discount": discount}
        columns: dict[str, Any] = {name: curve.copy() for name, curve in curves.items()}
        knot = np.searchsorted(knot_tau, seen.tau)
        for name, at_expiries in figures.items():
            columns[name] = np.full(len(knot_tau), 0 if name == "quotes" else np.nan)
            columns[name][knot] = at_expiries
        return LazyFrame(columns)
