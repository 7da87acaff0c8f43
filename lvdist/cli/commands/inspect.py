"""`lvdist inspect`: how quote files are read."""

import csv
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lvdist.cli import read_flags
from lvdist.cli.summary import figure, json_ready, print_list, print_table, printable
from lvdist.errors import SettingsError
from lvdist.wording import counted

if TYPE_CHECKING:
    import pandas as pd

    from lvdist.market.prepare import Prepared


@read_flags.with_read_flags
def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Quote files or URLs.")],
    rejects: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each row set aside, with its reason.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    **options: Any,
) -> None:
    """Show how files are read: layout, asset, time, expiries, forwards, dividends and the rows set aside."""
    from lvdist.inverse.calibrate import prepared_as_fitted
    from lvdist.quotes import read_quotes

    if rejects and rejects.resolve() in {Path(file).expanduser().resolve() for file in files}:
        raise SettingsError(f"--rejects {rejects} would overwrite the quotes; name another file")
    chains = read_quotes(files, **options)
    readings, rejected = [], []
    for chain in chains:
        prepared = prepared_as_fitted(chain)
        set_aside = prepared.set_aside()
        readings.append(_reading(prepared, set_aside))
        if rejects:
            rejected.append(set_aside.sort_values(["file", "row"], kind="stable"))
    if rejects:
        _write_rejects(rejects, readings, rejected)
    if as_json:
        print(json.dumps({"chains": readings}, indent=2))
        return
    for reading in readings:
        _print_reading(reading)
    print(
        counted(len(chains), "chain")
        + (f"; the rows set aside are in {printable(str(rejects))}" if rejects else "")
    )


def _reading(prepared: "Prepared", set_aside: "pd.DataFrame") -> dict[str, Any]:
    import numpy as np
    import pandas as pd

    chain, observations = prepared.chain, prepared.observations
    used = np.bincount(observations.expiry[observations.position >= 0], minlength=len(observations.tau))
    fitted = dict(
        zip(
            observations.tau, zip(used, observations.forward, observations.discount, strict=True), strict=True
        )
    )
    expiries = []
    for tau, strikes in chain.quotes.groupby("tau")["strike"]:
        count, forward, discount = fitted.get(tau, (0, math.nan, math.nan))
        expiry = chain.time.as_unit("s") + pd.Timedelta(np.timedelta64(round(tau * 365 * 86_400), "s"))
        expiries.append(
            {
                "expiry": expiry.round("min").isoformat(timespec="minutes"),
                "tau": tau,
                "quotes": len(strikes),
                "used": int(count),
                "lowest_strike": float(strikes.min()),
                "highest_strike": float(strikes.max()),
                "forward": json_ready(float(forward)),
                "discount": json_ready(float(discount)),
            }
        )
    styles = sorted(
        {"american" if is_american else "european" for is_american in chain.quotes["american"].unique()}
    )
    return {
        "asset": chain.asset,
        "time": chain.time.isoformat(timespec="minutes"),
        "layout": chain.layout,
        "files": sorted({*chain.quotes["file"].unique(), *chain.set_aside["file"].unique()}),
        "columns": chain.columns,
        "origins": chain.origins,
        "spot": json_ready(chain.spot),
        "exercise": " and ".join(styles),
        "rows": len(chain.quotes) + len(chain.set_aside),
        "used": int(used.sum()),
        "expiries": expiries,
        **_carry(prepared),
        "set_aside": {reason: int(count) for reason, count in set_aside["reason"].value_counts().items()},
        "notes": list(
            dict.fromkeys(
                filter(
                    None,
                    [chain.torn, *chain.notes, *prepared.notes, *(doubt.text for doubt in prepared.doubts)],
                )
            )
        ),
        "failure": prepared.failure,
    }


def _carry(prepared: "Prepared") -> dict[str, Any]:
    from lvdist.quotes.lazy_frame import Frames

    tables = Frames(prepared.curves.tables(prepared.chain.time) if prepared.curves else {})
    paid = tables["dividends"].astype({"ex_date": str}).to_dict("records") if "dividends" in tables else []
    terms = tables["carry"].iloc[0] if "carry" in tables else {"rate": None, "borrow": None}
    return {"dividends": paid, "rate": json_ready(terms["rate"]), "borrow": json_ready(terms["borrow"])}


def _print_reading(reading: dict[str, Any]) -> None:
    files = reading["files"]
    facts = {
        "asset": reading["asset"],
        "time": reading["time"].replace("T", " "),
        "layout": reading["layout"],
        "file": files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else ""),
        "columns": ", ".join(f"{ours}={theirs}" for ours, theirs in reading["columns"].items()),
        "spot": "not given" if reading["spot"] is None else f"{reading['spot']:.8g}",
        "exercise": reading["exercise"] or "-",
        "from": "; ".join(f"{fact}: {origin}" for fact, origin in reading["origins"].items()),
        "rows": f"{reading['rows']:,}, of which {reading['used']:,} would be fitted",
    }
    print(*(f"{name:<10}{printable(text)}" for name, text in facts.items()), "", sep="\n")
    rows = [
        [
            expiry["expiry"].replace("T", " "),
            f"{expiry['tau']:.4f}",
            f"{expiry['quotes']:,}",
            f"{expiry['used']:,}",
            f"{expiry['lowest_strike']:g} to {expiry['highest_strike']:g}",
            figure(expiry["forward"] or math.nan, "#.6g"),
            figure(expiry["discount"] or math.nan, ".5f"),
        ]
        for expiry in reading["expiries"]
    ]
    print_table(["expiry", "tau", "quotes", "used", "strikes", "forward", "discount"], rows, text_columns=1)
    print_list(
        "Dividends:",
        [f"{row['ex_date']}  {row['amount']:.3g}  {row['source']}" for row in reading["dividends"]],
    )
    if reading["borrow"] is not None:
        print(f"\nRate {reading['rate']:.2%}; borrowing costs {reading['borrow']:.2%} a year")
    print_list(
        "Rows set aside:", [f"{count:>9,}  {reason}" for reason, count in reading["set_aside"].items()]
    )
    print_list("Notes:", reading["notes"], most=None)
    print_list("Would fail:", [reading["failure"]] if reading["failure"] else [])
    print()


def _write_rejects(path: Path, readings: list[dict[str, Any]], tables: list["pd.DataFrame"]) -> None:
    from lvdist.quotes.chain import SET_ASIDE_COLUMNS

    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["date", "asset", *SET_ASIDE_COLUMNS])
            for reading, table in zip(readings, tables, strict=True):
                for row in table[SET_ASIDE_COLUMNS].itertuples(index=False):
                    writer.writerow(map(_inert, [reading["time"][:10], reading["asset"], *row]))
    except OSError as error:
        raise SettingsError(f"--rejects {path}: cannot be written: {error.strerror}") from error


def _inert(cell: Any) -> Any:
    """A cell that no spreadsheet will take for a formula."""
    if not isinstance(cell, str):
        return json_ready(cell)
    text = printable(cell)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
