"""Which files hold each asset's quotes, day by day."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from lvdist.book.assets import Asset, Book
from lvdist.book.patterns import ANY_ASSET, Folders, Match, Pattern
from lvdist.book.source import Absent, Source
from lvdist.book.spans import Span
from lvdist.book.survey import Opener, survey
from lvdist.errors import BookError
from lvdist.wording import nearest


@dataclass(eq=False)
class _Feed:
    """The files of assets that have the same patterns and read them in the same way."""

    patterns: tuple[Pattern, ...]
    options: str
    is_shared: bool
    wanted: dict[Asset, Span] = field(default_factory=dict)
    by_day: dict[dt.date, list[str]] = field(default_factory=lambda: defaultdict(list))
    to_survey: list[Source] = field(default_factory=list)
    by_name: dict[str, dict[dt.date, list[str]]] = field(default_factory=dict)  # what the survey found
    dated: set[str] = field(default_factory=set)  # surveyed files whose path gives their day
    has_files: bool = False

    def days_read(self) -> tuple[dt.date, dt.date]:
        """A day is compared with those just before it."""
        firsts = (
            min([span.first, *asset.calendar.days_before(span.first)]) if span.first else dt.date.min
            for asset, span in self.wanted.items()
        )
        return min(firsts), max(span.last or dt.date.max for span in self.wanted.values())

    def is_wanted(self, day: dt.date) -> bool:
        return any((span.first or day) <= day <= (span.last or day) for span in self.wanted.values())

    def matches(self, folders: Folders) -> Iterator[Match]:
        first, last = self.days_read()
        for pattern in self.patterns:
            yield from (
                self._on_web(pattern, first, last) if pattern.is_web else pattern.files(folders, first, last)
            )

    def add(self, matches: Iterable[Match]) -> None:
        first, last = self.days_read()
        for url, day, _ in dict.fromkeys(matches):
            self.has_files = True
            if day is None:
                self.to_survey.append(Source((url,), self.options))
            elif first <= day <= last:
                self.by_day[day].append(url)
        # Several files for several assets: see which holds which, so that no asset waits for another's file.
        most_unopened = 0 if any(asset.name == ANY_ASSET for asset in self.wanted) else 1
        for day in [day for day, urls in self.by_day.items() if self.is_shared and len(urls) > most_unopened]:
            self.dated.update(self.by_day[day])
            self.to_survey += [Source((url,), self.options, day) for url in self.by_day.pop(day)]

    def _on_web(self, pattern: Pattern, first: dt.date, last: dt.date) -> list[Match]:
        if "{date" not in pattern.text:
            return [Match(pattern.url())]
        if first == dt.date.min or last == dt.date.max:
            raise BookError(f"a web server cannot list {pattern.shown()}: give both --from and --to")
        if not pattern.names_the_day:  # each such file must be there, so ask for none that is not needed
            first = min(span.first or first for span in self.wanted.values())
        days = {day for asset in self.wanted for day in asset.calendar.days(first, last)}
        return [Match(pattern.url(day), day if pattern.names_the_day else None) for day in sorted(days)]


class Inventory:
    """Of the files of each asset in its span, and in the few trading days before."""

    def __init__(self, book: Book, spans: dict[str, Span], opener: Opener, afresh: bool) -> None:
        self.assets: dict[str, Asset] = {}  # those asked for, those that give them rates, and those found
        self.found: set[str] = set()  # by the table for all others
        self.names_by_day: Counter[dt.date] = Counter()  # in that table's files
        self.problems: list[str] = []
        self.has_input = False
        self._book, self._folders = book, Folders()
        self._feeds: dict[tuple[tuple[Pattern, ...], str], _Feed] = {}
        self._feed_of: dict[Asset, _Feed] = {}
        users = Counter(pattern for asset in book.assets.values() for pattern in set(asset.patterns))
        shared = [pattern for pattern, count in users.items() if count > 1]
        self._shared = {*shared, *(book.others.patterns if book.others else ())}

        for name, span in spans.items():
            self._want(self._called(name), span)
        for name, span in spans.items():
            if source := self._called(name).rules.rates_from:
                self._want(self._called(source), span)
        self._list_folders()
        self._open_files(opener, afresh)
        if book.others and ANY_ASSET in spans:
            self._count_others(book.others)

    def days_of(self, asset: Asset) -> set[dt.date]:
        """The days for which there is a file that holds the asset, or by its path should."""
        return {
            day
            for era in asset.eras
            for day in (*self._feed_of[era].by_day, *self._feed_of[era].by_name.get(era.name_in_files, ()))
            if asset.on(day) is era
        }

    def source_of(self, asset: Asset, day: dt.date) -> Source | None:
        """The files of that day, in which the asset is called `asset.on(day).name_in_files`."""
        era = asset.on(day)
        feed = self._feed_of[era]
        files = sorted({*feed.by_day.get(day, ()), *feed.by_name.get(era.name_in_files, {}).get(day, ())})
        is_named = day in feed.by_day or not feed.dated.isdisjoint(files)
        return Source(tuple(files), feed.options, day if is_named else None) if files else None

    def is_shared(self, era: Asset) -> bool:
        return any(pattern in self._shared and not pattern.asset for pattern in era.patterns)

    def not_found(self, asset: Asset, span: Span) -> str:
        places = " or ".join(pattern.shown() for pattern in asset.patterns)
        if asset.name == ANY_ASSET:
            return f"no quotes of any asset{span} in {places}"
        message, held = f"no quotes of {asset.name_in_files}{span} in {places}", self._feed_of[asset].by_name
        if held and asset.name_in_files not in held:
            name = nearest(asset.name_in_files, held)
            return f'{message}; the files hold {name}: if that is this asset, set asset = "{name}"'
        return message

    def _called(self, name: str) -> Asset:
        if self._book.others and name == ANY_ASSET:
            return self._book.others
        return self.assets.setdefault(name, self._book.asset(name))

    def _want(self, asset: Asset, span: Span) -> None:
        for era in asset.eras:
            # A file that names no asset belongs to the one asset that points to it.
            name = era.reading.asset if self.is_shared(era) else era.name_in_files
            options = era.reading.model_copy(update={"asset": name}).model_dump_json()
            new = _Feed(era.patterns, options, self.is_shared(era))
            feed = self._feed_of[era] = self._feeds.setdefault((era.patterns, options), new)
            feed.wanted[era] = feed.wanted.get(era, span).joined(span)

    def _list_folders(self) -> None:
        others = self._feed_of.get(self._book.others) if self._book.others else None
        for feed in list(self._feeds.values()):
            try:
                if feed is others and feed.patterns[0].asset:
                    self._sort_by_name(feed)
                else:
                    feed.add(feed.matches(self._folders))
            except BookError as error:
                self.problems.append(str(error))

    def _sort_by_name(self, others: _Feed) -> None:
        """One walk finds the files of all the assets, where their paths name them."""
        (first, last), (span,) = others.days_read(), others.wanted.values()
        by_name = defaultdict(list)
        for match in others.matches(self._folders):
            others.has_files = True
            if match.day is None or first <= match.day <= last:
                by_name[match.asset].append(match)
        listed = set(self._feeds.values())
        for name, matches in sorted(by_name.items()):
            self.names_by_day.update({match.day for match in matches if match.day})
            if asset := self._take_in(name):
                self._want(asset, span)
                if self._feed_of[asset] not in listed:
                    self._feed_of[asset].add(matches)

    def _take_in(self, name: str) -> Asset | None:
        if asset := self._book.unlisted(name):
            self.found.add(name)
            return self.assets.setdefault(name, asset)
        return None

    def _open_files(self, opener: Opener, afresh: bool) -> None:
        feeds = self._feeds.values()
        held = survey((source for feed in feeds for source in feed.to_survey), opener, afresh)
        for feed in feeds:
            self.has_input |= bool(feed.by_day) or (feed.has_files and not feed.to_survey)
            for source in feed.to_survey:
                if isinstance(cells := held[source], Absent):
                    if source.date is None or feed.is_wanted(source.date):
                        self.problems.append(cells.message)
                    continue
                self.has_input = True
                for day, name in cells:
                    if source.date in (None, day):
                        feed.by_name.setdefault(name, {}).setdefault(day, []).append(source.files[0])
        self.problems = list(dict.fromkeys(self.problems))

    def _count_others(self, others: Asset) -> None:
        feed = self._feed_of[others]
        for name, days in sorted(feed.by_name.items()):
            self.names_by_day.update(days.keys())
            if asset := self._take_in(name):
                self._feed_of[asset] = feed
        if feed.patterns[0].asset and not all(pattern.names_the_day for pattern in feed.patterns):
            self.names_by_day = Counter(day for name in self.found for day in self.days_of(self.assets[name]))
