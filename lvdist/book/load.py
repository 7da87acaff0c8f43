"""Read a book file, and refuse any mistake in it before work starts."""

import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import fsspec
from pydantic import BaseModel, ValidationError

from lvdist.book.keys import Rules, Schedule, nearest
from lvdist.book.patterns import Pattern
from lvdist.errors import BookError, LvdistError
from lvdist.inverse.settings import Settings, settings_from
from lvdist.quotes import ReadOptions
from lvdist.quotes.options import LONGEST_ASSET_NAME, is_asset_name

_Model = TypeVar("_Model", bound=BaseModel)

_TOP_KEYS = ("archive", "name", "schedule", "defaults", "assets")
ASSET_KEYS = (*Rules.model_fields, *ReadOptions.model_fields, *Settings.model_fields)


@dataclass(frozen=True, eq=False)
class Asset:
    name: str
    rules: Rules
    patterns: tuple[Pattern, ...]
    reading: ReadOptions
    settings: Settings

    @property
    def name_in_files(self) -> str:
        return self.reading.asset or self.name


@dataclass(frozen=True, eq=False)
class Book:
    name: str
    location: str  # an absolute path or a URL, as is `archive`
    archive: str
    schedule: Schedule
    assets: Mapping[str, Asset]


def load_book(location: str | os.PathLike[str]) -> Book:
    given = os.fspath(location).removeprefix("file://")
    whole = given if "://" in given else str(Path(given).expanduser().absolute())
    try:
        return _book(whole, _read(whole))
    except LvdistError as error:
        raise BookError(f"{given}: {error}") from None


def _read(location: str) -> dict[str, Any]:
    try:
        system, path = fsspec.url_to_fs(location)
        content = system.cat_file(path)
    except FileNotFoundError:
        raise BookError("no such book; `lvdist demo` writes one to start from") from None
    except Exception as error:  # each file system has errors of its own
        raise BookError(f"cannot read the book: {error}") from None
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
    return Book(
        name,
        location,
        _beside(folder, archive),
        _checked("[schedule]", Schedule, schedule),
        {asset: _asset(asset, table, defaults, folder) for asset, table in tables.items()},
    )


def _asset(name: str, table: Any, defaults: dict[str, Any], folder: str) -> Asset:
    place = f"[assets.{name}]"
    if not is_asset_name(name) or name != name.strip():
        raise BookError(f"{name!r} cannot name an asset: use 1 to {LONGEST_ASSET_NAME} printable characters")
    for key, value in table.items() if isinstance(table, dict) else ():
        if key not in ASSET_KEYS and isinstance(value, dict) and set(value) <= set(ASSET_KEYS):
            raise BookError(f'a name with a dot needs quotation marks: write [assets."{name}.{key}"]')
    values = defaults | _table(place, table, ASSET_KEYS)
    if "quotes" not in values:
        raise BookError(f'{place} needs quotes = "...", here or under [defaults]')
    place += " or [defaults]" if defaults else ""
    rules = _checked(place, Rules, values)
    if rules.first_day > rules.last_day:
        raise BookError(f"{place}: first_day is after last_day")
    reading = _checked(place, ReadOptions, values)
    try:
        patterns = tuple(Pattern.parse(text, folder, name) for text in rules.quotes)
        settings = settings_from({key: values[key] for key in Settings.model_fields if key in values})
    except LvdistError as error:
        raise BookError(f"{place}: {error}") from None
    return Asset(name, rules, patterns, reading, settings)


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


def _beside(folder: str, path: str) -> str:
    if "://" in path:
        return path.removeprefix("file://")
    return str(Path(path).expanduser()) if path.startswith(("/", "~")) else f"{folder}/{path}"
