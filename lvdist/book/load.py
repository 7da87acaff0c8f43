"""Read a book file, and refuse any mistake in it before work starts."""

import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from lvdist.book.assets import Asset, Book
from lvdist.book.keys import Rules, Schedule
from lvdist.book.paths import absolute, split_root
from lvdist.book.patterns import ANY_ASSET, Pattern
from lvdist.errors import BookError, LvdistError, QuoteFileError
from lvdist.inverse.settings import Settings, settings_from
from lvdist.quotes import ReadOptions
from lvdist.quotes.files.sources import MissingFile, fetch, without_secrets
from lvdist.quotes.options import LONGEST_ASSET_NAME, is_asset_name
from lvdist.wording import nearest

_Model = TypeVar("_Model", bound=BaseModel)

_TOP_KEYS = ("archive", "name", "schedule", "defaults", "assets")
_RATE_KEYS = ("rate_curve", "rate")
ASSET_KEYS = (*Rules.model_fields, *ReadOptions.model_fields, *Settings.model_fields)


def load_book(location: str | os.PathLike[str]) -> Book:
    given = os.fspath(location).removeprefix("file://")
    whole = absolute(given)
    try:
        return _book(whole, _read(whole))
    except LvdistError as error:
        raise BookError(f"{without_secrets(given)}: {error}") from None


def _read(location: str) -> dict[str, Any]:
    try:
        content = fetch(location).content
    except MissingFile:
        raise BookError("no such book; `lvdist demo` writes one to start from") from None
    except QuoteFileError as error:
        cause = str(error).removeprefix(f"{without_secrets(location)}: ").removeprefix("cannot be read: ")
        raise BookError(f"cannot read the book: {cause}") from None
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    try:
        return tomllib.loads(content.decode(encoding))
    except UnicodeDecodeError:
        raise BookError("a book is a TOML text file: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise BookError(f"not valid TOML: {error}") from None


def _book(location: str, document: dict[str, Any]) -> Book:
    folder, _, file_name = location.rpartition("/")
    for key, value in document.items():
        if key in ASSET_KEYS and not isinstance(value, dict):
            raise BookError(f"{key} belongs under [defaults] or an asset")
        if key in Schedule.model_fields:
            raise BookError(f"{key} belongs under [schedule]")
    _refuse_unknown("the top of the book", document, _TOP_KEYS)
    archive, name = document.get("archive"), document.get("name", Path(file_name).stem)
    if not isinstance(archive, str) or not archive:
        raise BookError('say where the surfaces go: start the book with archive = "surfaces.zarr"')
    if not isinstance(name, str) or not name:
        raise BookError("name must be text")
    schedule = _table("[schedule]", document.get("schedule", {}), Schedule.model_fields)
    defaults = _table("[defaults]", document.get("defaults", {}), ASSET_KEYS)
    tables = document.get("assets")
    if not isinstance(tables, dict) or not tables:
        raise BookError('no assets: add a table such as [assets.SPX] with quotes = "quotes/spx-*.csv"')
    if "formerly" in defaults:
        raise BookError("formerly belongs under the one asset that was renamed")
    assets = {asset: _asset(asset, table, defaults, folder) for asset, table in tables.items()}
    others = assets.pop(ANY_ASSET, None)
    archive = "/".join(split_root(archive, folder))
    book = Book(name, location, archive, _checked("[schedule]", Schedule, schedule), assets, others)
    for asset in book.tables.values():
        if source := asset.rules.rates_from:
            book.asset(source, f"rates_from in {_place(asset.name)}")
    return book


def _place(name: str) -> str:
    return f'[assets."{name}"]' if name == ANY_ASSET else f"[assets.{name}]"


def _asset(name: str, table: Any, defaults: dict[str, Any], folder: str) -> Asset:
    place = _place(name)
    if not is_asset_name(name) or name != name.strip():
        raise BookError(f"{name!r} cannot name an asset: use 1 to {LONGEST_ASSET_NAME} printable characters")
    for key, value in table.items() if isinstance(table, dict) else ():
        if key not in ASSET_KEYS and isinstance(value, dict) and set(value) <= set(ASSET_KEYS):
            raise BookError(f'a name with a dot needs quotation marks: write [assets."{name}.{key}"]')
    values = _over_defaults(place, _table(place, table, ASSET_KEYS), defaults)
    if "quotes" not in values:
        raise BookError(f'{place} needs quotes = "...", here or under [defaults]')
    place += " or [defaults]" if defaults else ""
    rules = _checked(place, Rules, values)
    if rules.first_day > rules.last_day:
        raise BookError(f"{place}: first_day is after last_day")
    reading = _checked(place, ReadOptions, values)
    try:
        patterns = tuple(Pattern.parse(text, folder, name) for text in rules.quotes)
        rate_files = None
        if _is_path(values.get("rate_curve")):
            rate_files = Pattern.parse(values.pop("rate_curve"), folder, name, "rate_curve")
        settings = settings_from({key: values[key] for key in Settings.model_fields if key in values})
        asset = Asset(name, rules, patterns, reading, settings, rate_files)
        if name == ANY_ASSET:
            _check_table_of_others(asset)
        asset.eras  # noqa: B018 - a former name that fits no path is refused now
    except LvdistError as error:
        raise BookError(f"{place}: {error}") from None
    return asset


def _over_defaults(place: str, table: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """An asset's own source of rates replaces that of the defaults, whichever key gives it."""
    for where, keys in (("[defaults]", defaults), (place, table)):
        if keys.get("rates_from") and (other := next((key for key in _RATE_KEYS if key in keys), None)):
            raise BookError(f"{where}: give rates_from or {other}, not both")
    if table.get("rates_from"):
        defaults = {key: value for key, value in defaults.items() if key not in _RATE_KEYS}
    elif any(key in table for key in _RATE_KEYS):
        defaults = {key: value for key, value in defaults.items() if key != "rates_from"}
    return defaults | table


def _is_path(curve: Any) -> bool:
    return isinstance(curve, str) and not re.fullmatch(r"[-+\d.,eE %]*", curve)


def _check_table_of_others(asset: Asset) -> None:
    if asset.rules.formerly or asset.reading.asset:
        raise BookError("asset and formerly belong under one asset")
    if len({bool(pattern.asset) for pattern in asset.patterns}) > 1:
        raise BookError("either all of its quotes have {asset} in them, or none")
    for pattern in asset.patterns:
        if pattern.asset and pattern.is_web:
            raise BookError("a web server cannot list its assets: give each a table")
        if re.search(r"\*\{asset\}|\{asset\}\*", pattern.text):
            raise BookError("a * beside {asset} leaves the name open: put what stands between them")


def _table(place: str, table: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise BookError(f"{place} must be a table: a line {place}, with its keys below")
    _refuse_unknown(place, table, known)
    return table


def _refuse_unknown(place: str, table: dict[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key == "archive" and key not in known:
            raise BookError(f"archive is under {place}: move it to the first line of the book")
        if key not in known:
            raise BookError(f"unknown key {key!r} in {place}: did you mean {nearest(key, known)!r}?")


def _checked(place: str, model: type[_Model], values: dict[str, Any]) -> _Model:
    """`model` from those of `values` that are its fields."""
    try:
        return model(**{key: values[key] for key in model.model_fields if key in values})
    except ValidationError as error:
        problem = error.errors()[0]
        what = f"{problem['loc'][0]} = {problem['input']!r}: " if problem["loc"] else ""
        raise BookError(f"{place}: {what}{problem['msg'].removeprefix('Value error, ')}") from None
