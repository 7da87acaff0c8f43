"""From the rows of any number of tables to one chain for each (date, asset)."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvdist.quotes import limits
from lvdist.quotes.cells.sheet import Array, Coded
from lvdist.quotes.chain import QUOTE_COLUMNS, SET_ASIDE_COLUMNS, Chain
from lvdist.quotes.lazy_frame import LazyFrame
from lvdist.quotes.options import ReadOptions

_YEAR = np.timedelta64(365, "D")
_DAY_IN_MICROSECONDS = 86_400_000_000
_FAR_APART = np.timedelta64(30, "m")
_COIN = re.compile(r"(BTC|XBT|ETH|SOL|XRP|BNB|DOGE)([-_/]?USD[CT]?)?")
_NOTHING_SET_ASIDE = pd.DataFrame(
    dict(zip(SET_ASIDE_COLUMNS, ["", 0, 0.0, 0.0, "", "", ""], strict=True)), [0]
)[:0]


@dataclass(frozen=True)
class Rows:
    """What one table has become. Rows that were set aside are still here, and have a cell too."""

    file: str
    layout: str
    notes: list[str]
    names: dict[str, str]  # the columns that were read
    origins: dict[str, str]
    assets: Coded
    columns: dict[str, Array]  # those of `Chain.quotes` but `file`; and `time`, `expiry`, `spot` and `kind`
    set_aside: dict[int, tuple[str, str]]
    on_futures: set[str]  # of the assets
    calendar: str | None
    torn: str
    strikes_float: bool


def merge(parts: list[Rows], options: ReadOptions) -> list[Chain]:
    names = sorted({asset for part in parts for asset in part.assets.values})
    rank = {name: at for at, name in enumerate(names)}
    columns = dict(parts[0].columns)
    if len(parts) > 1:
        columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in columns}
    sizes = [len(part.columns["row"]) for part in parts]
    columns["part"] = np.repeat(np.arange(len(parts)), sizes)
    set_aside = {
        int(start) + row: why
        for part, start in zip(parts, np.cumsum([0, *sizes]), strict=False)
        for row, why in part.set_aside.items()
    }
    is_kept = np.ones(sum(sizes), bool)
    is_kept[list(set_aside)] = False

    asset = np.concatenate([part.assets.array(rank.get, np.int64) for part in parts])
    cell = columns["time"].view(np.int64) // _DAY_IN_MICROSECONDS * len(names) + asset
    order = np.argsort(columns["part"] * 2**32 + columns["row"], kind="stable")  # quick if already in order
    order = order[np.argsort(cell[order], kind="stable")]
    builder = _Builder(parts, columns, is_kept, set_aside, options)
    groups = np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)
    return [builder.chain(names[asset[rows[0]]], rows) for rows in groups]


def _may_lack_rows(part: Rows, asset: str, time: np.datetime64) -> bool:
    """If a torn file lists one chain after another, only the last is cut short."""
    order = np.argsort(part.columns["row"], kind="stable")
    days, codes = part.columns["time"][order].astype("datetime64[D]"), part.assets.codes[order]
    cells = days.view(np.int64) * len(part.assets.values) + codes
    is_in_runs = np.count_nonzero(np.diff(cells)) + 1 == len(np.unique(cells))
    return not is_in_runs or (part.assets.values[codes[-1]], days[-1]) == (
        asset,
        time.astype("datetime64[D]"),
    )


class _Builder:
    def __init__(
        self,
        parts: list[Rows],
        columns: dict[str, Array],
        is_kept: Array,
        set_aside: dict[int, tuple[str, str]],
        options: ReadOptions,
    ) -> None:
        self.parts, self.columns, self.options = parts, columns, options
        self.is_kept, self.set_aside = is_kept, set_aside
        self.files = np.array([part.file for part in parts], object)

    def chain(self, asset: str, rows: Array) -> Chain:
        parts = [self.parts[at] for at in np.flatnonzero(np.bincount(self.columns["part"][rows]))]
        notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        kept = rows[self.is_kept[rows]]
        times = self.columns["time"][kept if len(kept) else rows]
        time = times.max()
        if times.min() != time and len(kept):
            kept = self._latest(kept, time)
            if time - (first := self.columns["time"][kept].min()) > _FAR_APART:
                notes.append(
                    f"quotes from {pd.Timestamp(first):%H:%M} on were all taken as of the latest time"
                )
        tau = self._tau(kept, time)
        self._check_limits(f"{parts[0].file}: {asset} on {pd.Timestamp(time):%Y-%m-%d}", tau, kept)

        # Most chains are one run of a file's rows, which is much faster to copy than to gather.
        run = slice(kept[0], kept[-1] + 1) if len(kept) and (np.diff(kept) == 1).all() else kept
        computed = {"tau": tau, "file": self.files.take(self.columns["part"][run])}
        quotes = {n: computed[n] if n in computed else self.columns[n][run].copy() for n in QUOTE_COLUMNS}
        rejected = rows[~self.is_kept[rows]]
        return Chain(
            asset,
            pd.Timestamp(time),
            LazyFrame(quotes),
            self._spot(kept if len(kept) else rows, notes),
            self._set_aside_table(rejected, time) if len(rejected) else _NOTHING_SET_ASIDE.copy(False),
            " + ".join(dict.fromkeys(part.layout for part in parts)),
            tuple(notes),
            {role: name for part in parts for role, name in part.names.items()},
            calendar=self._calendar(asset, parts[0], kept),
            origins=parts[0].origins,
            strikes_float=all(part.strikes_float for part in parts),
            on_futures=any(asset in part.on_futures for part in parts),
            torn=next((part.torn for part in parts if part.torn and _may_lack_rows(part, asset, time)), ""),
        )

    def _calendar(self, asset: str, part: Rows, rows: Array) -> str | None:
        """Years to run say nothing of which days they span. With no exchange known, weekdays trade."""
        if np.isnat(self.columns["expiry"][rows]).any():
            return None
        return part.calendar or ("24/7" if _COIN.fullmatch(asset.upper()) else "24/5")

    def _tau(self, rows: Array, time: np.datetime64) -> Array:
        expiry = self.columns["expiry"][rows]
        return np.where(np.isnat(expiry), self.columns["tau"][rows], (expiry - time) / _YEAR)

    def _latest(self, rows: Array, time: np.datetime64) -> Array:
        """Of several snapshots of one expiry, the last."""
        frame = pd.DataFrame({name: self.columns[name][rows] for name in ("time", "strike", "is_call")})
        frame["tau"] = self._tau(rows, time)
        latest = frame.groupby(["tau", "strike", "is_call"])["time"].transform("max")
        frame["requoted"] = frame["time"] < latest
        # Years that the file gives shrink from one snapshot to the next, so they do not name an expiry.
        snapshot = [frame["time"], frame["tau"].where(~np.isnat(self.columns["expiry"][rows]), 0.0)]
        is_old = frame.groupby(snapshot)["requoted"].transform("any").to_numpy()
        for row in rows[is_old].tolist():
            quoted = str(self.columns["time"][row])[11:19]
            self.set_aside[row] = ("superseded", f"quoted at {quoted}, and its expiry was quoted again later")
        self.is_kept[rows[is_old]] = False
        return rows[~is_old]

    def _spot(self, rows: Array, notes: list[str]) -> float:
        rows = rows[self.columns["spot"][rows] > 0]
        given = self.options.spot
        if not len(rows):
            return np.nan if given is None else given
        spots, times = self.columns["spot"][rows], self.columns["time"][rows]
        spot = float(spots[0])
        if (spots != spot).any():
            spot = float(np.median(spots[times >= times.max() - np.timedelta64(1, "m")]))
        if given is not None and not np.isclose(given, spot):
            notes.append(f"the spot given, {given:g}, was not used: the file has {spot:g}")
        return spot

    def _check_limits(self, place: str, tau: Array, rows: Array) -> None:
        if len(rows) <= min(limits.EXPIRIES_IN_CHAIN, limits.STRIKES_IN_EXPIRY, limits.QUOTES_IN_CHAIN):
            return
        limits.check_count(place, len(rows), limits.QUOTES_IN_CHAIN, "quotes", "keep one snapshot a day")
        expiry, distinct = pd.factorize(tau)
        remedy = "the rows of one expiry must have the same expiry or tau"
        limits.check_count(place, len(distinct), limits.EXPIRIES_IN_CHAIN, "expiries", remedy)
        for crowded in np.flatnonzero(np.bincount(expiry) > limits.STRIKES_IN_EXPIRY):
            strikes = len(np.unique(self.columns["strike"][rows[expiry == crowded]]))
            limits.check_count(place, strikes, limits.STRIKES_IN_EXPIRY, "strikes in an expiry", "thin them")

    def _set_aside_table(self, rows: Array, time: np.datetime64) -> pd.DataFrame:
        reasons = [self.set_aside[row] for row in rows.tolist()]
        columns = [
            self.files.take(self.columns["part"][rows]),
            self.columns["row"][rows],
            self._tau(rows, time),
            self.columns["strike"][rows],
            np.array(["P", "C", ""], object)[self.columns["kind"][rows]],
            np.array([reason for reason, _ in reasons], object),
            np.array([detail for _, detail in reasons], object),
        ]
        return pd.DataFrame(dict(zip(SET_ASIDE_COLUMNS, columns, strict=True)))
