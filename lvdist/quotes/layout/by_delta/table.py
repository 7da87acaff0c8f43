"""A table of vols by delta as one row an option. The strikes come later, once times and rates are read."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from lvdist.errors import QuoteFileError
from lvdist.quotes.cells.date_formats import is_date
from lvdist.quotes.cells.numbers import number
from lvdist.quotes.cells.sheet import Sheet
from lvdist.quotes.deltas.conventions import convention_of
from lvdist.quotes.deltas.labels import MARKET_DATA, STRANGLES, WINGS
from lvdist.quotes.deltas.pairs import Pair, find_pair
from lvdist.quotes.layout.by_delta.axes import Axes
from lvdist.quotes.layout.by_delta.cells import read_cells
from lvdist.quotes.layout.vocabulary import Vocabulary
from lvdist.quotes.options import ReadOptions

_WHOSE = ["date", "time", "asset", "security"]
_WHEN = ["expiry", "tau", "days"]
_VOLS = ["iv", "bid", "ask", "spread"]
_TENOR_IN_TITLE = re.compile(
    r"(?<![a-z\d.])(\d{1,3}) ?(w|m|y|day)(?:eeks?|onths?|ears?|s)?(?![a-z\d])|^on$", re.I
)
# Above this an exchange rate's vol is in percent; far lower, if the rate is pegged.
_HIGHEST_VOL, _HIGHEST_PEGGED_VOL = 1.0, 0.1


def one_row_an_option(sheet: Sheet, axes: Axes, options: ReadOptions) -> tuple[Sheet, Vocabulary]:
    """Beside the usual columns it has `smile`, `pillar`, `delta` and `fault`: see `rows.by_delta.strikes`."""
    cells, notes = read_cells(sheet, axes, options)
    cells = _with_terms(sheet, axes, _with_assets(sheet, cells, options))
    names = cells["asset"].where(cells["asset"] != "", options.asset or "")
    cells = _with_currencies(sheet, cells.assign(name=names))
    keys = [key for key in (*_WHOSE, *_WHEN) if key in cells and (cells[key] != "").any()]
    is_market = cells["kind"].isin(MARKET_DATA)
    quotes = _by_measure(sheet, _in_decimals(cells[~is_market], notes), keys, options, notes)
    legs = _legs(sheet, quotes, options).sort_values(["row", "smile", "delta"], kind="stable")

    columns = {key: legs[key] for key in keys} | _market_data(cells[is_market], legs, keys)
    columns |= {name: legs[name] for name in ("smile", "pillar", "delta", "fault", "iv")}
    columns |= {"type": pd.Series(np.where(legs["delta"] < 0, "P", "C"))}
    extras = {"strike": "given_strike", "price": "premium", "spread": "spread"}
    columns |= {ours: legs[name] for name, ours in extras.items() if legs[name].notna().any()}
    header = {role: role for role in columns} | {
        k: axes.header[at] or k for k, at in axes.keys.items() if k in keys
    }
    header = header if len(set(map(str.casefold, header.values()))) == len(header) else {k: k for k in header}
    arrays = [
        pa.array(c.to_numpy(), None if c.dtype.kind in "fi" else pa.string(), from_pandas=True)
        for c in columns.values()
    ]
    lines = sheet.lines[legs["row"].to_numpy()]
    flat = replace(
        sheet, header=list(header.values()), columns=arrays, lines=lines, notes=sheet.notes + notes
    )
    return flat, Vocabulary(header)


def _titles(sheet: Sheet) -> list[str]:
    """The texts that may speak for the whole sheet, the nearest first."""
    return [sheet.header[0], *(" ".join(row) for row in reversed(sheet.title)), sheet.tab, sheet.file]


def _with_assets(sheet: Sheet, cells: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    asset = cells["pair"].where(cells["pair"] != "", cells.get("asset", ""))
    *inside, file = map(find_pair, _titles(sheet))
    if pair := next(filter(None, inside if options.asset else [*inside, file]), None):
        is_given = options.asset and find_pair(options.asset) == pair
        asset = asset.where(asset != "", options.asset if is_given else pair.name)
    return cells.assign(asset=asset)


def _with_terms(sheet: Sheet, axes: Axes, cells: pd.DataFrame) -> pd.DataFrame:
    """With `expiry`, `tau` or `days` for every vol."""
    tenor = cells["tenor"]
    has_terms = bool(axes.keys.keys() & _WHEN)
    if not has_terms and not (tenor != "").any():
        found = next(filter(None, map(_TENOR_IN_TITLE.search, _titles(sheet))), None)
        tenor = pd.Series((found and (found[1] + found[2][0] if found[1] else "ON")) or "", cells.index)
    if "dates" in cells:
        cells = cells.rename(columns={"dates": "date" if (tenor != "").any() else "expiry"})
    elif "date" in cells and "expiry" not in cells and has_terms and _dates_are_expiries(cells):
        cells = cells.rename(columns={"date": "expiry"})
    if (tenor != "").any():
        first = tenor[tenor != ""].iloc[0]
        in_days = number(first) > 0 and re.search("(?i)day|dte", axes.header[0])
        is_dated = is_date(first, or_serial=True)
        role = "expiry" if is_dated else "days" if in_days else "tau"
        cells = cells.assign(**{role: tenor.where(tenor != "", cells.get(role, ""))})
    if not cells.columns.isin(_WHEN).any():
        raise QuoteFileError(
            f"{sheet.name}: has vols by delta, but no tenor or expiry; add a column named tenor, "
            "or name the one it has with --column tau=NAME"
        )
    if "tau" in cells:
        cells = cells.assign(tau=cells["tau"].replace(r"(?i)^o/?n$", "1D", regex=True))
    return cells


def _dates_are_expiries(cells: pd.DataFrame) -> bool:
    """A history has many tenors to a date, or many dates to a tenor."""
    both = cells[["date", "tau" if "tau" in cells else "days"]].drop_duplicates()
    return len(both) > 1 and bool((both.nunique() == len(both)).all())


def _with_currencies(sheet: Sheet, cells: pd.DataFrame) -> pd.DataFrame:
    """A call on the quote currency is a put on the pair, and the base currency's rate is the foreign rate."""
    kind = cells["kind"].copy()
    for (name, currency), rows in cells[cells["currency"] != ""].groupby(["name", "currency"]):
        pair = find_pair(str(name))
        if not pair:
            raise QuoteFileError(
                f"{sheet.name}: names {currency}, but no currency pair; give --asset, as in EURUSD"
            )
        swaps = {"rate": "dividend_yield"} if currency == pair.base else {"call": "put", "put": "call"}
        kind[rows.index] = rows["kind"].replace(swaps) if currency in pair else "unknown"
    return cells.assign(kind=kind)


def _in_decimals(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """An exchange rate's vol may well be 4%, where a stock's 4 would mean 400%."""
    is_bare = ~cells["measure"].isin(["strike", "price"]) & ~cells["in_percent"]
    is_level = is_bare & cells["kind"].isin(["atm", *WINGS]) & (cells["measure"] != "spread")
    medians = cells[is_level & (cells["values"] > 0)].groupby("name")["values"].median()
    in_percent = {name for name, median in medians.items() if median > _highest_vol(find_pair(str(name)))}
    in_percent |= set(cells["name"][cells["in_percent"]]) - set(medians.index)
    if in_percent:
        notes.append("vols were read as percent")
    return cells.assign(values=cells["values"] / np.where(is_bare & cells["name"].isin(in_percent), 100, 1))


def _highest_vol(pair: Pair | None) -> float:
    return 5.0 if not pair else _HIGHEST_PEGGED_VOL if pair.is_pegged else _HIGHEST_VOL


def _by_measure(
    sheet: Sheet, cells: pd.DataFrame, keys: list[str], options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    """One row for each quote, with its `iv`, `spread`, `strike` and `price`, and its `smile` by number."""
    # Beside "Vol 25C", "Call 25C" is a price.
    named = cells["measure"].eq("iv").groupby([cells["kind"], cells["size"], cells["row"]]).transform("any")
    cells = cells[~named | (cells["measure"] != "")]
    cells = cells.assign(measure=cells["measure"].replace({"mid": "iv", "": "iv"}))
    cells = cells.assign(size=cells["size"].where(cells["kind"] != "atm", 0.5))
    is_quote = cells["kind"].isin(["atm", "reversal", *WINGS, *STRANGLES]) & (cells["size"] < 1)
    is_quote &= ~cells["kind"].isin(WINGS) | (cells["delta"] != 0)
    if (cells["kind"] == "unknown").any():
        line = sheet.lines[cells["row"][cells["kind"] == "unknown"].min()]
        notes.append(f"{sheet.name}: labels that were not understood, from line {line} on, were left out")
    cells = cells[is_quote]
    if not cells["measure"].isin(["iv", "ask"]).any():
        held = "strikes" if (cells["measure"] == "strike").any() else "no vols"
        raise QuoteFileError(
            f"{sheet.name}: holds {held} by delta; give the vols, under labels such as 25P, ATM and 25C"
        )
    repeat = cells.groupby([*keys, "kind", "size", "measure"]).cumcount().rename("repeat")
    cells = cells.assign(smile=cells.groupby([*keys, repeat], sort=False).ngroup())
    index = ["smile", "kind", "size"]
    about = cells.groupby(index).agg(dict.fromkeys([*keys, "name", "row"], "first") | {"fault": "max"})
    wide = cells.pivot(index=index, columns="measure", values="values").reindex(
        columns=[*_VOLS, "strike", "price"]
    )
    wide["iv"] = wide["iv"].fillna((wide["bid"] + wide["ask"]) / 2)
    wide["spread"] = wide["spread"].fillna(wide["ask"] - wide["bid"])
    quotes = about.join(wide).reset_index()
    _refuse_strikes(sheet, quotes, options.spot)
    return quotes


def _refuse_strikes(sheet: Sheet, quotes: pd.DataFrame, spot: float | None) -> None:
    """Strikes under plain labels would pass for vols."""
    by_kind = (
        quotes[quotes["size"] <= 0.5]
        .pivot_table("iv", "smile", "kind")
        .reindex(columns=["put", "atm", "call"])
        .dropna()
    )
    is_at_spot = spot and any(
        (np.abs(by_kind["atm"][:1] * scale / spot - 1) < 0.005).any() for scale in (1, 100)
    )
    width = (by_kind["call"] / by_kind["put"]).to_numpy()
    if is_at_spot and (by_kind["put"] < by_kind["atm"]).all() and (np.diff(width, prepend=1) > 0).all():
        raise QuoteFileError(
            f"{sheet.name}: its cells start at the spot and fan out, like strikes and not vols; "
            "give the vols by delta, with a percent sign if these are they"
        )


def _legs(sheet: Sheet, quotes: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Each quote as the options that it stands for."""
    sign = quotes["kind"].map({"put": -1.0}).fillna(1.0)
    quotes = quotes.assign(
        delta=sign * quotes["size"], pillar=np.where(quotes["kind"] == "atm", "atm", "wing")
    )
    outright = quotes[quotes["kind"].isin(["atm", *WINGS])]
    reversals, strangles = quotes[quotes["kind"] == "reversal"], quotes[quotes["kind"].isin(STRANGLES)]
    if reversals.empty and strangles.empty:
        return outright
    held = {
        "at-the-money vols": quotes[quotes["kind"] == "atm"],
        "risk reversals": reversals,
        "strangles": strangles,
    }
    if lacking := [name for name, rows in held.items() if rows.empty]:
        if (outright["pillar"] == "wing").any():
            return outright
        raise QuoteFileError(
            f"{sheet.name}: has no {lacking[0]}, which a smile needs; give all of ATM, 25RR and 25BF"
        )

    index = ["smile", "size"]
    strangles = strangles.drop_duplicates(index).set_index(index)
    both = strangles.combine_first(reversals.set_index(index))
    atm = (
        held["at-the-money vols"]
        .set_index("smile")
        .reindex(both.index.get_level_values("smile"))
        .set_index(both.index)
    )
    reversal = reversals.set_index(index).reindex(both.index)
    middle = atm["iv"] + strangles["iv"].reindex(both.index)
    half = reversal["iv"] / (2 if options.fx_options.risk_reversal == "call" else -2)
    fault = both["fault"].where(both["fault"] != "", reversal["fault"].fillna(""))
    fault = fault.where(
        (fault != "") | (middle + half).notna(), "it needs all of ATM, risk reversal and strangle"
    )
    both = both.assign(fault=fault, spread=atm["spread"], strike=np.nan, price=np.nan)
    by_default = both["name"].map(
        {name: convention_of(name, options.fx_options).strangle for name in set(both["name"])}
    )
    is_market = (both["kind"] == "market strangle") | (
        (both["kind"] == "strangle") & (by_default == "market")
    )
    is_market &= fault == ""
    # Calls and puts that the file gives itself are the smile's own.
    is_new = ~both.index.isin(
        outright[outright["pillar"] == "wing"].dropna(subset="iv").set_index(index).index
    )
    legs = [outright]
    for side in (1, -1):
        leg = both.assign(delta=side * both.index.get_level_values("size"), iv=middle + side * half)
        legs.append(leg.assign(pillar=np.where(is_market, "market wing", "smile wing"))[is_new].reset_index())
        legs.append(leg.assign(pillar="strangle leg")[is_new & is_market].reset_index())
    return pd.concat(legs, ignore_index=True)


def _market_data(cells: pd.DataFrame, legs: pd.DataFrame, keys: list[str]) -> dict[str, pd.Series]:
    """Each leg's spot, forward and rates, as text to be read like any file's. Bid and ask give their mean."""
    found = {}
    for kind, rows in cells.groupby("kind"):
        on = ["name", *(key for key in keys if (rows[key] != "").any())]
        one = rows.groupby(on).agg({"values": "mean", "in_percent": "any", "fault": "max"})
        text = one["values"].map(repr).where(~one["in_percent"], (100 * one["values"]).map(repr) + "%")
        text = text.where(one["fault"] == "", one["fault"])
        found[str(kind)] = legs[on].join(text.rename("text"), on)["text"].astype(object)
    return found
