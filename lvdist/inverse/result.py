"""What a calibration returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from lvdist.compiled import Floats
from lvdist.dupire.surface import Surface
from lvdist.inverse.quote_fit import FitFigures, QuoteFit
from lvdist.market.prepare import Prepared


class Status(IntEnum):
    """The archive's flags. A calibration is never `MISSING`. Each also equals its lower-case name."""

    MISSING = 0
    OK = 1
    POOR = 2
    FAILED = 3

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __eq__(self, other: object) -> bool:
        return str(self) == other if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = int.__hash__


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """One asset's surface on one day, how well it fits, and what was left out."""

    asset: str
    time: pd.Timestamp
    status: Status
    message: str  # the verdict in a sentence; for a poor or failed fit, where and why
    method: str
    surface: Surface | None  # None if and only if the status is failed
    figures: FitFigures
    observed_spot: float
    _prepared: Prepared
    _fit: QuoteFit
    weights: Mapping[str, float] = field(default_factory=dict)
    local_vol_sd: Floats | None = None  # on (TAU_GRID, Y_GRID), where the method gives error bars
    notes: tuple[str, ...] = ()

    @property
    def date(self) -> pd.Timestamp:
        return self.time.normalize()

    @property
    def spot(self) -> float:
        """The adjusted spot if it was adjusted, otherwise as observed; NaN if unknown."""
        return self.observed_spot if self.surface is None else self.surface.spot

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """Each fitted quote: file, row, tau, strike, type, y, bid, mid, ask, model, premium, bid_vol,
        mid_vol, ask_vol, model_vol, error_bp, inside, has_spread.

        Without a spread, bid and ask are the price less and plus three deviations of its estimated noise.
        """
        return self._fit.quote_table(self._prepared.chain)

    @cached_property
    def expiries(self) -> pd.DataFrame:
        """Each knot: tau, forward, discount, y_min, y_max, quotes, inside, median_bp, rmse_bp."""
        empty = np.empty(0)
        surface = self.surface
        knots = (empty,) * 3 if surface is None else (surface.knot_tau, surface.forward, surface.discount)
        return self._fit.expiry_table(*knots)

    @cached_property
    def set_aside(self) -> pd.DataFrame:
        """Each row that was not fitted: file, row, tau, strike, type, reason, detail."""
        return self._prepared.set_aside()

    def plot(self) -> Any:
        """A figure of the surface and the smiles."""
        # By name: the report layer sits above this one, and plotting libraries load slowly.
        return import_module("lvdist.report.notebook").plot_calibration(self)

    def __repr__(self) -> str:
        return (
            f"<Calibration {self.asset} {self.time:%Y-%m-%d} by {self.method}, {self.status}: {self.message}>"
        )
