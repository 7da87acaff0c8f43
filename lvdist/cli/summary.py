"""The table of cells that a run ends with."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from rich.cells import cell_len

from lvdist.market.doubts import by_gravest_cause, gravest
from lvdist.wording import counted

if TYPE_CHECKING:
    from lvdist.archive import Outcome

MOST_ROWS = 40
_NAMED = 5

_HEADINGS = ["date", "asset", "status", "expiries", "quotes", "set aside", "inside", "median bp", "1m vol"]


def printable(text: str) -> str:
    """Users' text on one line, with nothing that a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def json_ready(value: Any) -> Any:
    """JSON has no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int) -> None:
    """Plain columns, never cut or wrapped, so that logs can be searched. Figures align right."""
    lines = [list(headings), *([printable(entry) for entry in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(entry)) for entry, width in zip(line, widths, strict=True)]
        entries = (entry + gaps[i] if i < text_columns else gaps[i] + entry for i, entry in enumerate(line))
        print("  ".join(entries).rstrip())


def print_list(
    heading: str,
    lines: Sequence[str],
    most: int | None = MOST_ROWS,
    rest: str = "",
    file: TextIO | None = None,
) -> None:
    if lines:
        shown = [printable(line) for line in lines[:most]]
        more = [f"and {len(lines) - len(shown):,} more{rest}"] if len(shown) < len(lines) else []
        print(f"\n{heading}", *shown, *more, sep="\n  ", file=file)


def print_causes(poor: Iterable[tuple[int, str]]) -> None:
    """Of the doubts and the asset of each poor cell."""
    lines = []
    for group in by_gravest_cause(poor):
        assets = list(dict.fromkeys(group.assets))
        named = ", ".join(assets[:_NAMED]) + ", ..." * (len(assets) > _NAMED)
        lines.append(f"{len(group.assets):>9,}  {group.name}: {group.meaning} ({named})")
    print_list("Poor, by the gravest cause:", lines)


def print_summary(
    outcomes: Iterable["Outcome"],
    *,
    up_to_date: int = 0,
    archive: str = "",
    more_ok: int = 0,
    more_set_aside: Mapping[str, int] | None = None,
) -> None:
    """A row for each cell (of many, the worst), the rows set aside, why any cell is not ok, and totals.

    A long run need not keep every ok outcome: the last two arguments count those it left out.
    """
    cells = sorted(outcomes, key=lambda cell: (cell.date, cell.asset))
    worst_first = _worst_first(cells)
    done = len(cells) + more_ok
    if cells:
        shown = cells if len(cells) <= MOST_ROWS else worst_first[:MOST_ROWS]
        print_table(_HEADINGS, map(_row, shown), text_columns=3)
        if len(shown) < done:
            print(f"and {counted(done - len(shown), 'cell')} that fit at least as well")
    reasons = Counter(more_set_aside or {})
    for cell in cells:
        reasons.update(cell.set_aside)
    print_list("Rows set aside:", [f"{count:>9,}  {reason}" for reason, count in reasons.most_common()])
    print_causes((cell.doubts, cell.asset) for cell in cells if cell.status == "poor")
    print_list(
        "Need a look:",
        [f"{c.date:%Y-%m-%d} {c.asset} {c.status}: {c.message}" for c in worst_first if c.status != "ok"],
        rest=": `lvdist status --all` lists them",
    )
    statuses = Counter(str(cell.status) for cell in cells) + Counter(ok=more_ok)
    totals = [f"{statuses[status]:,} {status}" for status in ("ok", "poor", "failed")]
    if up_to_date:
        totals.append(f"{up_to_date:,} already up to date")
    where = f" in {printable(archive)}" if archive else ""
    print(("\n" if cells else "") + f"{counted(done + up_to_date, 'cell')}{where}: {', '.join(totals)}")


def _worst_first(cells: Sequence["Outcome"]) -> list["Outcome"]:
    """A few of each kind at a time, so that a hundred alike cannot hide one that is not."""
    before: Counter[tuple[int, int]] = Counter()

    def turn(cell: "Outcome") -> tuple[bool, int]:
        kind = int(cell.status), gravest(cell.doubts)
        before[kind] += 1
        return cell.status == "ok", (before[kind] - 1) // _NAMED

    return sorted(
        sorted(cells, key=lambda cell: (-int(cell.status), -cell.doubts, _share_inside(cell))), key=turn
    )


def _share_inside(cell: "Outcome") -> float:
    return cell.figures.inside if math.isfinite(cell.figures.inside) else 0.0  # NaN would spoil a sort


def _row(cell: "Outcome") -> list[str]:
    return [
        f"{cell.date:%Y-%m-%d}",
        cell.asset,
        str(cell.status),
        f"{cell.expiries:,}",
        f"{cell.figures.quotes:,}",
        f"{sum(cell.set_aside.values()):,}",
        figure(cell.figures.inside, ".1%"),
        figure(cell.figures.median_bp, ".1f"),
        figure(cell.atm_vol_1m, ".1%"),
    ]
