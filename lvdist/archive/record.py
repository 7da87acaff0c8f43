"""A cell's record: the quotes that were fitted and the rows that were not, packed small."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lvdist.archive import codec
from lvdist.compiled import Floats
from lvdist.inverse.quote_fit import QuoteFit
from lvdist.inverse.result import Calibration, FreshTables
from lvdist.market.observations import Observations
from lvdist.market.prepare import Prepared
from lvdist.market.reasons import Texts, set_aside_texts
from lvdist.quotes.chain import Chain
from lvdist.quotes.lazy_frame import Frames, LazyFrame

# Thousands of rows go for one routine reason; the few that need a look each have a rarer one.
DETAILS_PER_REASON = 200

# The columns. `quote.expiry` is a position among the expiries; text is one in the header's `labels`, or -1.
# A price is discount × forward × (value + intrinsic) + premium, with `value` the mid's and `model` the
# model's time value. `noise` is half the spread, or the value's estimated error. An interpolated value has
# no strike.
_DTYPES = {
    **dict.fromkeys(["expiry.tau", "expiry.forward", "expiry.discount", "quote.strike"], "<f8"),
    **dict.fromkeys(["quote.y", "quote.value", "quote.noise", "quote.model", "quote.premium"], "<f4"),
    **dict.fromkeys(["quote.expiry", "quote.file", "quote.row"], "<i4"),
    **dict.fromkeys(["quote.has_spread", "quote.is_call"], "?"),
    **dict.fromkeys(["aside.tau", "aside.strike"], "<f8"),
    **dict.fromkeys(["aside.file", "aside.row", "aside.type", "aside.reason", "aside.detail"], "<i4"),
}


def pack(fit: Calibration) -> tuple[bytes, dict[str, int]]:
    """The record, and how many rows were set aside for each reason."""
    tables = fit._tables
    if not isinstance(tables, FreshTables):
        return cast(Record, tables).data, Counter(fit.set_aside["reason"])
    seen, quotes = tables.fit.observations, tables.prepared.chain._arrays
    source = {name: quotes[name] for name in ["row", "tau", "strike"]}
    files = _coded(quotes["file"])
    aside, texts = _set_aside(tables.prepared, source, files)

    def of_fitted(column: NDArray[Any], blank: float) -> NDArray[Any]:
        return np.append(column, blank)[seen.position]  # an interpolated value has position -1

    columns: dict[str, Any] = {
        **{f"expiry.{name}": getattr(seen, name) for name in ["tau", "forward", "discount"]},
        **{
            f"quote.{name}": getattr(seen, name)
            for name in ["expiry", "y", "value", "noise", "premium", "has_spread", "is_call"]
        },
        "quote.model": tables.fit.model,
        "quote.strike": of_fitted(source["strike"], np.nan),
        "quote.row": of_fitted(source["row"], 0),
        "quote.file": of_fitted(files.codes, -1),
        **{f"aside.{name}": column for name, column in aside.items()},
        **{f"aside.{name}": column.codes for name, column in texts.items()},
    }
    labels = {"quote.file": files.labels} | {f"aside.{name}": column.labels for name, column in texts.items()}
    parts = {name: codec.compress(np.asarray(columns[name], dtype)) for name, dtype in _DTYPES.items()}
    header: dict[str, Any] = {"notes": list(fit.notes), "labels": labels}
    if fit.surface is not None and fit.surface.on_futures != np.isnan(fit.spot):
        header["on_futures"] = fit.surface.on_futures
    if fit.tables:
        header["tables"] = {name: _as_lists(table) for name, table in Frames(fit.tables).lazy.items()}
    counts = np.bincount(texts["reason"].codes).tolist()
    return codec.bundle(header, parts), dict(zip(texts["reason"].labels, counts, strict=True))


def _set_aside(
    prepared: Prepared, source: Mapping[str, NDArray[Any]], files: Texts
) -> tuple[dict[str, NDArray[Any]], dict[str, Texts]]:
    """The numbers and the texts of `Calibration.set_aside`, without the cost of making that table."""
    rows, unread = np.flatnonzero(prepared.reasons), prepared.chain.set_aside
    numbers = {name: column[rows] for name, column in source.items()}
    texts = set_aside_texts(prepared.chain, prepared.reasons, prepared.evidence)
    texts["file"] = files._replace(codes=files.codes[rows])
    if len(unread):
        numbers = {name: np.append(unread[name].to_numpy(float), ours) for name, ours in numbers.items()}
        numbers["row"] = np.nan_to_num(numbers["row"])
        texts = {name: _joined(_coded(unread[name].to_numpy()), ours) for name, ours in texts.items()}
    reasons = _tidied(texts["reason"]).codes
    for reason in np.flatnonzero(np.bincount(reasons) > DETAILS_PER_REASON):
        texts["detail"].codes[np.flatnonzero(reasons == reason)[DETAILS_PER_REASON:]] = -1
    return numbers, {name: _tidied(column) for name, column in texts.items()}


def _coded(column: NDArray[Any]) -> Texts:
    codes, texts = pd.factorize(column)
    return Texts(codes, [str(text) for text in texts])


def _joined(first: Texts, second: Texts) -> Texts:
    later = np.where(second.codes < 0, -1, second.codes + len(first.labels))
    return Texts(np.append(first.codes, later), first.labels + second.labels)


def _tidied(column: Texts) -> Texts:
    """With each label once, and only if it is used."""
    kept: dict[str, int] = {}
    renumbered = np.full(len(column.labels) + 1, -1)
    for code in np.flatnonzero(np.bincount(column.codes + 1)[1:]).tolist():
        renumbered[code] = kept.setdefault(column.labels[code], len(kept))
    return Texts(renumbered[column.codes], list(kept))


def _as_lists(table: LazyFrame) -> dict[str, tuple[str, list[Any]]]:
    """A small table as JSON can hold it: each column's type, and its values."""
    columns = {}
    for name in table:
        values = table[name]
        if values.dtype.kind in "biufM":
            plain = values.astype(str) if values.dtype.kind == "M" else values
            columns[str(name)] = values.dtype.name, plain.tolist()
        else:
            columns[str(name)] = "object", [None if pd.isna(value) else str(value) for value in values]
    return columns


EMPTY = codec.bundle({"notes": [], "labels": {}}, {})


class Record:
    """The tables of a stored calibration."""

    def __init__(self, data: bytes, expiries: pd.DataFrame) -> None:
        self.data, self._expiries = data, expiries
        header, self._parts = codec.unbundle(data)
        self.notes: tuple[str, ...] = tuple(header["notes"])
        self.on_futures: bool | None = header.get("on_futures")  # None: only if there is no spot
        self._labels: Mapping[str, list[str]] = header["labels"]
        self.named = {
            name: pd.DataFrame({column: np.array(values, kind) for column, (kind, values) in table.items()})
            for name, table in header.get("tables", {}).items()
        }

    def expiries(self, _: object) -> LazyFrame:
        return LazyFrame(self._expiries)

    def _column(self, name: str) -> NDArray[Any]:
        values = codec.decompress(self._parts.get(name, b""), np.dtype(_DTYPES[name]))
        return values.astype({"f": float, "i": np.int64, "b": bool}[values.dtype.kind])

    def _texts(self, name: str) -> NDArray[Any]:
        return np.array([*self._labels.get(name, []), ""], object)[self._column(name)]

    @cached_property
    def quotes(self) -> pd.DataFrame:
        strike: Floats = self._column("quote.strike")
        columns: dict[str, Any] = {
            **{name: self._column(f"expiry.{name}") for name in ["tau", "forward", "discount"]},
            **{
                name: self._column(f"quote.{name}")
                for name in ["expiry", "y", "value", "noise", "premium", "has_spread", "is_call"]
            },
        }
        seen = Observations(
            **columns,
            position=np.where(np.isnan(strike), -1, np.arange(len(strike))),
        )
        source = {"file": self._texts("quote.file"), "row": self._column("quote.row"), "strike": strike}
        return QuoteFit(seen, self._column("quote.model")).quote_table(
            Chain("", pd.NaT, pd.DataFrame(source))
        )

    @cached_property
    def set_aside(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "file": self._texts("aside.file"),
                **{name: self._column(f"aside.{name}") for name in ["row", "tau", "strike"]},
                **{name: self._texts(f"aside.{name}") for name in ["type", "reason", "detail"]},
            }
        )
