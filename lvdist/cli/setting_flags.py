"""`--set KEY=VALUE`, for every command that calibrates."""

import tomllib
from typing import Annotated, Any

import typer

from lvdist.errors import SettingsError

Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any calibration setting; repeatable."),
]


def changed_settings(changes: list[str] | None) -> dict[str, Any]:
    """Values are written as in a book, except that text needs no quotation marks."""
    values = {}
    for change in changes or []:
        key, equals, text = (part.strip() for part in change.partition("="))
        if not equals:
            raise SettingsError(f"--set {change!r}: write KEY=VALUE, as in --set y_weight=2")
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            values[key] = text
    return values
