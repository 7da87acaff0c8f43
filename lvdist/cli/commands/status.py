"""`lvdist status`: what an archive holds, and which cells need a look."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lvdist.cli import archive_flags
from lvdist.cli.summary import (
    MOST_ROWS,
    figure,
    json_ready,
    print_causes,
    print_list,
    print_table,
    printable,
)
from lvdist.wording import counted

if TYPE_CHECKING:
    import pandas as pd

_STATUSES = ("ok", "poor", "failed")
_SHOWN = [
    "message",
    "doubts",
    "rerun_message",
    "method",
    "quotes",
    "set_aside",
    "inside",
    "median_bp",
    "atm_vol_1m",
]
_REST = ": --all lists them"


def command(
    archive: archive_flags.Archive,
    assets: archive_flags.Assets = None,
    date: archive_flags.Date = None,
    first: archive_flags.First = None,
    last: archive_flags.Last = None,
    everything: Annotated[bool, typer.Option("--all", help="Do not shorten long lists.")] = False,
    as_json: archive_flags.AsJson = False,
) -> None:
    """Show each asset's days and newest fit, and why any cell is poor or failed."""
    from lvdist.archive import read_summary

    chosen = archive_flags.selection(assets, date, first, last)
    archive_flags.finish_interrupted_write(archive)
    cells = read_summary(archive, _SHOWN, **chosen)
    cells["date"] = cells["date"].to_numpy().astype("datetime64[D]").astype(str)
    cells["status"] = cells["status"].map(dict(enumerate(_STATUSES, 1)))
    by_asset = [_of_asset(str(name), rows) for name, rows in cells.groupby("asset")]
    totals = _counts(cells)
    if as_json:
        rows = [{name: json_ready(value) for name, value in row.items()} for row in cells.to_dict("records")]
        document = {"archive": archive, "totals": totals, "assets": by_asset, "cells": rows}
        print(json.dumps(document, indent=2))
        return
    most = None if everything else MOST_ROWS
    if by_asset:
        _print_assets(by_asset, most)
        _print_faults(cells, most)
        print()
    extent = f"{counted(len(by_asset), 'asset')}, {counted(cells['date'].nunique(), 'day')}"
    counts = ", ".join(f"{count:,} {status}" for status, count in totals.items())
    print(f"{counted(len(cells), 'cell')} in {printable(archive)} ({extent}): {counts}")


def _counts(cells: "pd.DataFrame") -> dict[str, int]:
    statuses = cells["status"].to_numpy()
    return {status: int((statuses == status).sum()) for status in _STATUSES}


def _of_asset(name: str, cells: "pd.DataFrame") -> dict[str, Any]:
    newest = cells.iloc[-1]
    return {
        "asset": name,
        "first": cells["date"].iloc[0],
        "last": newest["date"],
        **_counts(cells),
        "last_status": newest["status"],
        **{f"last_{key}": json_ready(float(newest[key])) for key in ["inside", "median_bp", "atm_vol_1m"]},
    }


def _print_assets(assets: list[dict[str, Any]], most: int | None) -> None:
    """Of too many, those whose newest cell is worst or oldest."""
    worst_first = sorted(assets, key=lambda asset: (-_STATUSES.index(asset["last_status"]), asset["last"]))
    shown = sorted(worst_first[:most], key=lambda asset: asset["asset"])
    forms = {"last_inside": ".1%", "last_median_bp": ".1f", "last_atm_vol_1m": ".1%"}
    rows = [
        [
            *(asset[key] for key in ["asset", "first", "last", "last_status"]),
            *("-" if asset[key] is None else figure(asset[key], form) for key, form in forms.items()),
            *(f"{asset[status]:,}" for status in _STATUSES),
        ]
        for asset in shown
    ]
    headings = ["asset", "first", "last", "last is", "inside", "median bp", "1m vol", *_STATUSES]
    print_table(headings, rows, text_columns=4)
    if len(shown) < len(assets):
        print(f"and {len(assets) - len(shown):,} more{_REST}")


def _print_faults(cells: "pd.DataFrame", most: int | None) -> None:
    print_causes(cells.loc[cells["status"] == "poor", ["doubts", "asset"]].itertuples(index=False))
    newest_first = cells.sort_values(["date", "status", "doubts"], ascending=[False, True, False])
    faulty = newest_first[newest_first["status"] != "ok"].itertuples()
    print_list("Need a look:", [f"{c.date} {c.asset} {c.status}: {c.message}" for c in faulty], most, _REST)
    kept = newest_first[newest_first["rerun_message"] != ""].itertuples()
    heading = "A re-run failed, and the earlier surface was kept:"
    print_list(heading, [f"{c.date} {c.asset}: {c.rerun_message}" for c in kept], most, _REST)
