"""A book and its assets, once the file has been read."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from lvdist.book.keys import Rules, Schedule
from lvdist.book.patterns import ANY_ASSET, Pattern
from lvdist.book.trading_days import Calendar
from lvdist.errors import BookError
from lvdist.inverse.settings import Settings
from lvdist.quotes import ReadOptions
from lvdist.quotes.options import is_asset_name
from lvdist.wording import nearest

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Asset:
    name: str
    rules: Rules
    patterns: tuple[Pattern, ...]
    reading: ReadOptions
    settings: Settings
    rate_files: Pattern | None = None
    former_name: str = ""  # in an earlier era

    @property
    def name_in_files(self) -> str:
        return self.former_name or self.reading.asset or self.name

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.rules.calendar, self.rules.holidays)

    @cached_property
    def eras(self) -> tuple["Asset", ...]:
        """The asset under each name that it has had, the present one last. All keep its `name`."""
        reading = self.reading.model_copy(update={"asset": None}) if self.rules.formerly else self.reading
        earlier = (
            replace(self._with_paths_of(name), reading=reading, former_name=name)
            for name in self.rules.formerly
        )
        return (*earlier, self)

    def on(self, day: dt.date) -> "Asset":
        formerly = self.rules.formerly
        return self.eras[sum(last < day for last in formerly.values())] if formerly else self

    def _with_paths_of(self, name: str) -> "Asset":
        patterns = tuple(pattern.of(name) for pattern in self.patterns)
        return replace(self, patterns=patterns, rate_files=self.rate_files and self.rate_files.of(name))


@dataclass(frozen=True, eq=False)
class Book:
    name: str
    location: str  # an absolute path or a URL, as is `archive`
    archive: str
    schedule: Schedule
    assets: Mapping[str, Asset]  # those with a table of their own
    others: Asset | None = None  # the table for every other asset that the files hold

    @property
    def tables(self) -> dict[str, Asset]:
        return {**self.assets, **({ANY_ASSET: self.others} if self.others else {})}

    def asset(self, name: str, asked_by: str = "--asset") -> Asset:
        if asset := self.assets.get(name) or self.unlisted(name):
            return asset
        if meant := self._owners.get(name) or (self.assets and nearest(name, self.assets)):
            raise BookError(f"{asked_by}: the book has no asset {name!r}: did you mean {meant!r}?")
        raise BookError(f"{asked_by}: {name!r} cannot name an asset")

    def unlisted(self, name: str) -> Asset | None:
        """The asset that the files call `name`, if it falls to the table for all others."""
        if not self.others or name in self._owners or name == ANY_ASSET or not is_asset_name(name):
            return None
        rules = self.others.rules
        if name in self._given_up:  # a ticker may pass to another company
            rules = rules.model_copy(update={"first_day": max(rules.first_day, self._given_up[name] + _DAY)})
        try:
            return replace(self.others._with_paths_of(name), name=name, rules=rules)
        except BookError:
            return None

    def chosen(self, names: Sequence[str] | None) -> dict[str, Asset]:
        """These assets, or without any all the tables."""
        return {name: self.asset(name) for name in names} if names else self.tables

    @cached_property
    def _owners(self) -> dict[str, str]:
        return {
            name: asset.name for asset in self.assets.values() for name in (asset.name, asset.name_in_files)
        }

    @cached_property
    def _given_up(self) -> dict[str, dt.date]:
        pairs = (pair for asset in self.assets.values() for pair in asset.rules.formerly.items())
        return dict(sorted(pairs))
