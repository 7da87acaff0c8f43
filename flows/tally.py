"""What a run has done so far, and who is told of it."""

import dataclasses
import datetime as dt
import sys
from collections import Counter, defaultdict
from contextvars import ContextVar
from dataclasses import dataclass, field

from lvdist.archive import Outcome
from lvdist.book import delivery
from lvdist.book.due import Due, Job
from lvdist.inverse.result import Status

# Years of a large book do not fit in memory, so only the worst of the ok cells are kept.
_OK_CELLS_KEPT = 200


@dataclass
class Tally:
    ok: list[Outcome] = field(default_factory=list)
    not_ok: list[Outcome] = field(default_factory=list)
    more_ok: int = 0
    more_set_aside: Counter[str] = field(default_factory=Counter)
    up_to_date: int = 0
    late: set[tuple[dt.date, str]] = field(default_factory=set)  # that lack whole, new, readable quotes
    problems: list[str] = field(default_factory=list)  # faults that belong to no one cell
    stopped: str = ""  # why the run ended early
    moves: list[str] = field(default_factory=list)
    old_rates: list[str] = field(default_factory=list)  # days that had to do with an earlier day's
    is_complete: bool = False  # nothing is left but to tell Prefect
    _badly_delivered: dict[tuple[dt.date, str], Outcome] = field(default_factory=dict)
    _settled: dict[dt.date, set[str]] = field(default_factory=lambda: defaultdict(set))

    def settle(self, day: dt.date, asset: str) -> None:
        self._settled[day].add(sys.intern(asset))

    def unsettled(self, due: Due) -> Due:
        """What is left for another try of the same run."""
        jobs = [job for job in due.jobs if job.asset.name not in self._settled.get(job.date, ())]
        return dataclasses.replace(due, jobs=jobs)

    def reopen(self, cells: set[tuple[dt.date, str]]) -> None:
        """Forget these late cells, and why the run stopped, before another try."""
        self.not_ok = [cell for cell in self.not_ok if (cell.date.date(), cell.asset) not in cells]
        for day, asset in cells:
            self._settled[day].discard(asset)
        self.late, self.stopped = self.late - cells, ""

    def add_up_to_date(self, job: Job) -> None:
        if unmended := self._badly_delivered.get((job.date, job.asset.name)):
            self.add(unmended)
            return
        self.settle(job.date, job.asset.name)
        self.up_to_date += 1

    def add(self, outcome: Outcome) -> None:
        cell = outcome.date.date(), outcome.asset
        self.settle(*cell)
        if outcome.doubts and outcome.doubts & delivery.FAULTS:
            self._badly_delivered[cell] = outcome
            self.late.add(cell)
        (self.ok if outcome.status is Status.OK else self.not_ok).append(outcome)
        if len(self.ok) >= 2 * _OK_CELLS_KEPT:
            self.ok.sort(key=lambda cell: cell.figures.inside)
            for dropped in self.ok[_OK_CELLS_KEPT:]:
                self.more_ok += 1
                for reason, count in dropped.set_aside.items():
                    self.more_set_aside[reason] += count
            del self.ok[_OK_CELLS_KEPT:]

    def with_status(self, status: Status) -> list[Outcome]:
        cells = self.ok if status == Status.OK else [cell for cell in self.not_ok if cell.status == status]
        return sorted(cells, key=lambda cell: (cell.date, cell.asset))

    @property
    def counts(self) -> dict[str, int]:
        poor = sum(cell.status == Status.POOR for cell in self.not_ok)
        failed = len(self.not_ok) - poor
        return {
            "ok": len(self.ok) + self.more_ok,
            "poor": poor,
            "failed": failed,
            "up_to_date": self.up_to_date,
        }

    @property
    def has_failed(self) -> bool:
        return bool(self.counts["failed"] or self.problems or self.stopped)

    @property
    def headline(self) -> str:
        counts = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in self.counts.items())
        failures = [
            f"{cell.asset} on {cell.date:%Y-%m-%d}: {cell.message}"
            for cell in self.with_status(Status.FAILED)
        ]
        return ". ".join([counts, *[text for text in (self.stopped, *self.problems, *failures) if text][:3]])


class Watcher:
    """Hears how one run goes. A command puts its own in `WATCHER`, since a flow takes only plain values."""

    def __init__(self) -> None:
        self.tally = Tally()

    def progress(self, done: int, total: int) -> None:
        pass

    def notify(self, message: str) -> None:
        pass


WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
