"""Read the plain layout."""

from pathlib import Path

import numpy as np
import pandas as pd

from lvdist.quotes.chain import Chain, quote_table

_NUMBERS = ["strike", "bid", "ask", "price", "iv", "forward", "rate", "dividend_yield", "volume"]


def _times(column: pd.Series) -> pd.Series:
    bare = column.astype(str).str.len() <= len("2000-01-01")
    return pd.to_datetime(column, format="ISO8601") + bare.astype(int) * pd.Timedelta(hours=16)


def read_quotes(source: str | Path) -> list[Chain]:
    """One chain for each (date, asset) in `source`."""
    table = pd.read_csv(source)
    table["date"] = _times(table["date"])
    if "expiry" in table:
        table["tau"] = (_times(table["expiry"]) - table["date"]) / pd.Timedelta(days=365)
    chains = []
    for (_, asset), rows in table.groupby([table["date"].dt.normalize(), "asset"]):
        quotes = quote_table(
            **{name: rows[name].to_numpy(float) for name in ["tau", *_NUMBERS] if name in rows},
            is_call=(rows["type"] == "C").to_numpy() if "type" in rows else True,
            american=(rows["exercise"] == "american").to_numpy() if "exercise" in rows else False,
            file=str(source),
            row=rows.index.to_numpy() + 2,
        )
        spot = float(rows["spot"].median()) if "spot" in rows else np.nan
        chains.append(Chain(str(asset), rows["date"].max(), quotes, spot))
    return chains
