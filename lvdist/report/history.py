"""Per-cell figures by asset and day, packed small enough for a page."""

import base64
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lvdist.archive import read_summary
from lvdist.archive.store import Location

if TYPE_CHECKING:
    import xarray as xr

# A cell takes 23 bytes of the page, and plotly.js 5 MB.
MOST_CELLS = 150_000

_FIGURES = ["inside", "median_bp", "quotes", "atm_vol_1m", "atm_vol_1y", "skew_1m"]


@dataclass(frozen=True, eq=False)
class History:
    cells: pd.DataFrame  # as `read_summary`
    days_left_out: int

    def packed(self, assets: list[str]) -> dict[str, Any]:
        """Each figure as a base64 (asset, day) table."""
        day, days = pd.factorize(self.cells["date"], sort=True)
        place = pd.Index(assets).get_indexer(self.cells["asset"]), day

        def table(values: NDArray[Any], blank: float) -> str:
            full = np.full((len(assets), len(days)), blank, values.dtype)
            full[place] = values
            return base64.b64encode(full.tobytes()).decode()

        def column(name: str, dtype: str) -> NDArray[Any]:
            return self.cells[name].to_numpy(float).astype(dtype)

        return {
            "assets": assets,
            "days": [f"{date:%Y-%m-%d}" for date in days],
            "status": table(column("status", "u1"), 0),
            "spot": table(column("spot", "<f4"), np.nan),
            "quotes": table(self.cells["quotes"].clip(upper=2**16 - 1).to_numpy("<u2"), 0),
            "halves": {
                name: table(self.cells[name].clip(-6e4, 6e4).to_numpy("<f2"), np.nan)
                for name in _FIGURES
                if name != "quotes"
            },
        }


def read_history(archive: "Location | xr.Dataset", cells: pd.DataFrame, *extra: str) -> History:
    """The figures of these cells, for as many of their last days as a page holds. No surface is read."""
    days = cells["date"].drop_duplicates().sort_values()
    shown = days.iloc[-max(MOST_CELLS // cells["asset"].nunique(), 1) :]
    table = read_summary(
        archive,
        [*_FIGURES, "spot", *extra],
        first=shown.iloc[0],
        last=shown.iloc[-1],
        assets=cells["asset"].unique().tolist(),
    )
    return History(table, len(days) - len(shown))
