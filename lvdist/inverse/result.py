"""What a calibration returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lvdist.compiled import Floats
from lvdist.dupire.grid import Grid
from lvdist.dupire.surface import Surface
from lvdist.inverse.clock import events_table
from lvdist.inverse.quote_fit import FitFigures, QuoteFit
from lvdist.market.doubts import NO_DOUBTS, Doubt
from lvdist.market.prepare import Prepared
from lvdist.quotes.lazy_frame import LazyFrame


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


class Tables(Protocol):
    """Where a calibration's tables come from. Each is made when it is first asked for."""

    @property
    def quotes(self) -> pd.DataFrame: ...
    @property
    def set_aside(self) -> pd.DataFrame: ...
    def expiries(self, surface: Surface | None) -> LazyFrame: ...


@dataclass(frozen=True, eq=False)
class FreshTables:
    prepared: Prepared
    fit: QuoteFit

    @cached_property
    def quotes(self) -> pd.DataFrame:
        return self.fit.quote_table(self.prepared.chain)

    def expiries(self, surface: Surface | None) -> LazyFrame:
        if surface is None:
            return self.fit.expiry_table(*np.empty((3, 0)))
        return self.fit.expiry_table(surface.knot_tau, surface.forward, surface.discount)

    @cached_property
    def set_aside(self) -> pd.DataFrame:
        return self.prepared.set_aside()


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """One asset's surface on one day, how well it fits, and what was left out: fresh, or from an archive."""

    asset: str
    time: pd.Timestamp
    status: Status
    message: str  # the verdict in a sentence; for a poor or failed fit, where and why
    method: str
    surface: Surface | None  # None if and only if the status is failed
    figures: FitFigures
    observed_spot: float
    _tables: Tables
    weights: Mapping[str, float] = field(default_factory=dict)
    local_vol_sd: Floats | None = None  # on `grid`, where the method gives error bars
    notes: tuple[str, ...] = ()
    doubts: Doubt = NO_DOUBTS  # a bit for each cause of `poor`
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # small ones, such as `dividends`
    grid: Grid = field(default_factory=Grid)
    local_vol: Floats | None = None  # on `grid`; this and the rest are filled in by an archive
    implied_vol: Floats | None = None
    fingerprint: str = ""
    lvdist_version: str = ""
    rerun_message: str = ""  # why the last attempt to replace this surface failed

    @property
    def date(self) -> pd.Timestamp:
        return self.time.normalize()

    @property
    def spot(self) -> float:
        """The adjusted spot if it was adjusted, otherwise as observed; NaN if unknown."""
        return self.observed_spot if self.surface is None else self.surface.spot

    @property
    def quotes(self) -> pd.DataFrame:
        """Each fitted quote: file, row, tau, strike, type, y, bid, mid, ask, model, premium, bid_vol,
        mid_vol, ask_vol, model_vol, error_bp, inside, has_spread. An archive keeps seven digits.

        Without a spread, bid and ask are the price less and plus three deviations of its estimated noise.
        """
        return self._tables.quotes

    @property
    def expiries(self) -> pd.DataFrame:
        """Each knot: tau, forward, discount, y_min, y_max, quotes, inside, median_bp, rmse_bp."""
        return self._expiries.frame

    @cached_property
    def _expiries(self) -> LazyFrame:
        return self._tables.expiries(self.surface)

    @property
    def set_aside(self) -> pd.DataFrame:
        """Each row that was not fitted: file, row, tau, strike, type, reason, detail. An archive keeps
        the detail of the first 200 rows of each reason."""
        return self._tables.set_aside

    @cached_property
    def variance_swaps(self) -> pd.DataFrame:
        """Each quoted expiry: tau, the fair vol, and the share of its square from beyond the quotes."""
        if self.surface is None:
            return pd.DataFrame(columns=["tau", "vol", "beyond_quotes"], dtype=float)
        quoted = self.expiries[self.expiries["quotes"] > 0]
        tau, forward, low, high = quoted[["tau", "forward", "y_min", "y_max"]].to_numpy().T
        vol = self.surface.variance_swap(tau)
        within = self.surface.variance_swap(tau, (forward * np.exp(low), forward * np.exp(high)))
        return pd.DataFrame({"tau": tau, "vol": vol, "beyond_quotes": np.maximum(1 - (within / vol) ** 2, 0)})

    @property
    def events(self) -> pd.DataFrame:
        """Each event that was priced: date, tau, and move, the standard deviation that it adds."""
        return self.tables["events"] if "events" in self.tables else events_table(())

    def plot(self) -> Any:
        """A figure of the surface and the smiles."""
        from lvdist.plots.notebook import plot_fit, titled_figure  # matplotlib is slow to load

        title = f"{self.asset} {self.date:%Y-%m-%d}, {self.status}: {self.message}"
        if self.surface is None:
            return titled_figure(title, 1.2)
        return plot_fit(title, self.time, self.surface, self.quotes, self.expiries)

    def __repr__(self) -> str:
        return (
            f"<Calibration {self.asset} {self.time:%Y-%m-%d} by {self.method}, {self.status}: {self.message}>"
        )
