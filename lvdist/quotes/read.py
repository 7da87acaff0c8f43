"""Read the plain layout."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from lvdist.errors import QuoteFileError
from lvdist.quotes.chain import Chain, quote_table
from lvdist.quotes.options import ReadOptions

_NUMBERS = ["strike", "bid", "ask", "price", "iv", "forward", "rate", "dividend_yield", "volume"]


def _times(column: pd.Series) -> pd.Series:
    bare = column.astype(str).str.len() <= len("2000-01-01")
    return pd.to_datetime(column, format="ISO8601") + bare.astype(int) * pd.Timedelta(hours=16)


def list_cells(source: Any, **options: Any) -> list[tuple[dt.date, str]]:
    """The (date, asset) of each chain in `source`."""
    return [(chain.time.date(), chain.asset) for chain in read_quotes(source, **options)]


def read_quotes(source: Any, **options: Any) -> list[Chain]:
    """One chain for each (date, asset) in `source`."""
    given = ReadOptions.checked(**options)
    parts = source if isinstance(source, list | tuple) else [source]
    try:
        table = pd.concat([p if isinstance(p, pd.DataFrame) else pd.read_csv(p) for p in parts])
    except (OSError, ValueError) as error:
        raise QuoteFileError(f"{source}: {error}") from error
    for name in ["asset", "date", "spot", "rate", "exercise"]:
        if name not in table and getattr(given, name) is not None:
            table[name] = getattr(given, name)
    if missing := {"date", "asset", "strike"} - set(table):
        raise QuoteFileError(f"{source}: no column {sorted(missing)}")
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
