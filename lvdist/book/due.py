"""Which (date, asset) cells of a book are due, and which files hold their quotes."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from lvdist.book.keys import nearest
from lvdist.book.load import Asset, Book
from lvdist.book.patterns import Folders, Pattern
from lvdist.book.source import Absent, Source
from lvdist.book.spans import Span
from lvdist.book.survey import Opener, open_here, survey
from lvdist.book.trading_days import last_closed_day, previous_trading_day, trading_days
from lvdist.errors import BookError

# Files that hold many cells stay in the workers' memory until those are done. This many cells may overlap.
_CELLS_HELD = 200


@dataclass(frozen=True, eq=False, slots=True)
class Job:
    date: dt.date
    asset: Asset
    source: Source | None  # None if no file holds the cell
    is_trading_day: bool
    is_expected: bool  # False where a shared file may rightly lack the asset
    previous: tuple[dt.date, Source] | None = None  # the quotes behind the prior

    def may_lack_quotes(self, absent: Absent) -> bool:
        return not self.is_trading_day or (absent.is_only_this_asset and not self.is_expected)

    def no_file(self) -> Absent:
        places = " or ".join(pattern.shown(self.date) for pattern in self.asset.patterns)
        return Absent(f"no quotes for this trading day of {self.asset.rules.calendar} in {places}")


@dataclass
class Due:
    jobs: list[Job] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # faults that belong to no one cell
    has_input: bool = False  # whether any pattern matched a file, on whatever day
    unfound: dict[str, str] = field(default_factory=dict)  # what to say if a run finds nothing of an asset

    def require_input(self) -> None:
        if not self.has_input:
            reasons = self.problems or list(self.unfound.values())
            reasons = reasons or [job.no_file().message for job in self.jobs[:3]]
            raise BookError("; ".join(reasons[:3]) or "no file matches the book's quotes")


@dataclass(eq=False)
class _Feed:
    """The files of assets that have the same patterns and read them in the same way."""

    patterns: tuple[Pattern, ...]
    options: str
    is_shared: bool
    assets: list[Asset] = field(default_factory=list)
    by_day: dict[dt.date, list[str]] = field(default_factory=lambda: defaultdict(list))
    to_survey: list[Source] = field(default_factory=list)
    by_name: dict[str, dict[dt.date, list[str]]] = field(default_factory=dict)  # what the survey found
    dated: set[str] = field(default_factory=set)  # surveyed files whose path gives their day
    has_files: bool = False


def find_due(book: Book, spans: dict[str, Span], opener: Opener = open_here, afresh: bool = False) -> Due:
    """The cells of each asset in its span, in a good order to run them.

    A past trading day without quotes is due, and so fails, unless both ends of the span are open.
    """
    feeds, folders, due = _feeds(book), Folders(), Due()
    for feed in feeds:
        try:
            _match_files(feed, folders, spans)
        except BookError as error:
            due.problems.append(str(error))
    held = survey((source for feed in feeds for source in feed.to_survey), opener, afresh)
    calendars = {asset.rules.calendar for asset in book.assets.values()}
    closed_days = {name: last_closed_day(name, dt.datetime.now(dt.UTC)) for name in calendars}
    for feed in feeds:
        for source in feed.to_survey:
            cells = held[source]
            if isinstance(cells, Absent):
                due.problems.append(cells.message)
                continue
            due.has_input = True
            for day, name in cells:
                if source.date in (None, day):
                    feed.by_name.setdefault(name, {}).setdefault(day, []).append(source.files[0])
        due.has_input |= bool(feed.by_day) or (feed.has_files and not feed.to_survey)
        for asset in feed.assets:
            span, closed = spans[asset.name], closed_days[asset.rules.calendar]
            due.jobs += _jobs(feed, asset, span, closed)
            if _needs_some_quotes(asset, span, closed):
                due.unfound[asset.name] = _not_found(feed, asset, span)
    due.problems = list(dict.fromkeys(due.problems))
    due.jobs = _in_running_order(due.jobs, list(book.assets))
    return due


def _feeds(book: Book) -> list[_Feed]:
    users = Counter(pattern for asset in book.assets.values() for pattern in set(asset.patterns))
    feeds: dict[tuple[tuple[Pattern, ...], str], _Feed] = {}
    for asset in book.assets.values():
        is_shared = any(users[pattern] > 1 for pattern in asset.patterns)
        # A file that names no asset belongs to the one asset that points to it.
        name = asset.reading.asset if is_shared else asset.name_in_files
        options = asset.reading.model_copy(update={"asset": name}).model_dump_json()
        feed = feeds.setdefault((asset.patterns, options), _Feed(asset.patterns, options, is_shared))
        feed.assets.append(asset)
    return list(feeds.values())


def _match_files(feed: _Feed, folders: Folders, spans: dict[str, Span]) -> None:
    first = min(_first_day_read(asset, spans[asset.name]) for asset in feed.assets)
    last = max(spans[asset.name].last or dt.date.max for asset in feed.assets)
    matches = (
        match
        for pattern in feed.patterns
        for match in (
            _web_files(pattern, feed, first, last) if pattern.is_web else pattern.files(folders, first, last)
        )
    )
    for url, day in dict.fromkeys(matches):
        feed.has_files = True
        if day is None:
            feed.to_survey.append(Source((url,), feed.options))
        elif first <= day <= last:
            feed.by_day[day].append(url)
    # Several files for several assets: see which holds which, so that no asset waits for another's file.
    for day in [day for day, urls in feed.by_day.items() if feed.is_shared and len(urls) > 1]:
        feed.dated.update(feed.by_day[day])
        feed.to_survey += [Source((url,), feed.options, day) for url in feed.by_day.pop(day)]


def _first_day_read(asset: Asset, span: Span) -> dt.date:
    if span.first and asset.rules.prior == "previous_day":
        return previous_trading_day(asset.rules.calendar, span.first) or span.first
    return span.first or dt.date.min


def _web_files(
    pattern: Pattern, feed: _Feed, first: dt.date, last: dt.date
) -> list[tuple[str, dt.date | None]]:
    if "{date" not in pattern.text:
        return [(pattern.url(), None)]
    if first == dt.date.min or last == dt.date.max:
        raise BookError(f"a web server cannot list {pattern.shown()}: give both --from and --to")
    days = {day for asset in feed.assets for day in trading_days(asset.rules.calendar, first, last)}
    return [(pattern.url(day), day if pattern.names_the_day else None) for day in sorted(days)]


def _needs_some_quotes(asset: Asset, span: Span, last_closed: dt.date) -> bool:
    """Whether finding nothing is a fault, in a span where no one day would be missed."""
    rules = asset.rules
    first, last = (
        max(span.first or dt.date.min, rules.first_day),
        min(span.last or dt.date.max, rules.last_day),
    )
    if first > last or rules.missing_quotes == "skip":
        return False
    if span.first and span.last:
        return first > last_closed and bool(trading_days(rules.calendar, first, last))
    return True


def _not_found(feed: _Feed, asset: Asset, span: Span) -> str:
    places = " or ".join(pattern.shown() for pattern in asset.patterns)
    message = f"no quotes of {asset.name_in_files}{span} in {places}"
    if feed.by_name and asset.name_in_files not in feed.by_name:
        name = nearest(asset.name_in_files, feed.by_name)
        return f'{message}; the files hold {name}: if that is this asset, set asset = "{name}"'
    return message


def _jobs(feed: _Feed, asset: Asset, span: Span, last_closed: dt.date) -> Iterator[Job]:
    rules = asset.rules
    surveyed = feed.by_name.get(asset.name_in_files, {})

    def source_of(day: dt.date) -> Source | None:
        files = sorted({*feed.by_day.get(day, ()), *surveyed.get(day, ())})
        is_named = day in feed.by_day or not feed.dated.isdisjoint(files)
        return Source(tuple(files), feed.options, day if is_named else None) if files else None

    held = {*feed.by_day, *surveyed}
    first = span.first or min(held, default=None)
    last = span.last or max(held, default=None)
    if first is None or last is None:
        return
    first, last = max(first, rules.first_day), min(last, rules.last_day)
    sessions = set(trading_days(rules.calendar, first, last))
    needs_every_day = span != Span() and rules.missing_quotes == "fail"
    expected = {day for day in sessions if needs_every_day and day <= last_closed}
    for day in sorted(held | expected):
        if first <= day <= last:
            before = previous_trading_day(rules.calendar, day) if rules.prior == "previous_day" else None
            earlier = source_of(before) if before else None
            previous = (before, earlier) if before and earlier else None
            yield Job(
                day, asset, source_of(day), day in sessions, day in expected or not feed.is_shared, previous
            )


def _in_running_order(jobs: list[Job], assets: list[str]) -> list[Job]:
    """Day by day, as the archive is chunked, but with few files of many cells open at once."""
    rank = {name: index for index, name in enumerate(assets)}

    def by_day(job: Job) -> tuple[dt.date, int]:
        return job.date, rank[job.asset.name]

    groups: dict[Source | Job, list[Job]] = defaultdict(list)
    for job in sorted(jobs, key=by_day):
        groups[job.source or job].append(job)
    waves: list[list[Job]] = [[]]
    for group in groups.values():
        if len(waves[-1]) + len(group) > _CELLS_HELD:
            waves.append([])
        waves[-1] += group
    return [job for wave in waves for job in sorted(wave, key=by_day)]
