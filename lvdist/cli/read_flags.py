"""The flags of every command that reads quote files. Each defaults to None."""

from typing import Annotated

import typer

from lvdist.errors import SettingsError

Asset = Annotated[
    str | None, typer.Option("--asset", metavar="NAME", help="The asset, if a file does not name it.")
]
Date = Annotated[
    str | None,
    typer.Option("--date", metavar="DAY", help="When the quotes stood, if a file does not say: 2024-01-31."),
]
Spot = Annotated[
    float | None, typer.Option("--spot", metavar="S", help="The underlying's price, if a file has none.")
]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="R", help="The interest rate, if a file has none: 0.05.")
]
Exercise = Annotated[
    str | None,
    typer.Option("--exercise", metavar="STYLE", help="european or american, if a file does not say."),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="How to read a date such as 01/02/2024.", show_default=False
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="OURS=THEIRS", help="Name a column that is not recognised; repeatable."),
]


def column_map(pairs: list[str] | None) -> dict[str, str] | None:
    """The `columns` of `read_quotes` from the values of `--column`."""
    columns = {}
    for pair in pairs or []:
        ours, equals, theirs = pair.partition("=")
        if not equals:
            raise SettingsError(f"--column {pair!r}: write OURS=THEIRS, as in --column strike=K")
        columns[ours.strip()] = theirs
    return columns or None
