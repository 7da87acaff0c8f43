"""One run of a book on a Dask cluster: find the cells, calibrate them, store them."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, lru_cache, partial
from typing import Any, Self
from urllib.parse import urlsplit

from distributed import KilledWorker

import lvdist
from lvdist.archive import ArchiveWriter, Cell, Outcome, failed_cell, recover
from lvdist.book.due import Due, Job, find_due
from lvdist.book.history import stored_cells
from lvdist.book.load import Book
from lvdist.book.source import Absent, Source
from lvdist.book.spans import Span
from lvdist.book.survey import Held
from lvdist.errors import ArchiveError, LvdistError, SettingsError
from lvdist.flows import tasks
from lvdist.flows.cluster import dask_client
from lvdist.flows.dispatch import Dispatcher
from lvdist.flows.pool import ClusterLost, Pool, Task
from lvdist.flows.recorder import Recorder
from lvdist.flows.tally import Tally, Watcher
from lvdist.flows.warm_up import kinds_of_settings, warm_up
from lvdist.inverse.result import Status
from lvdist.inverse.settings import Settings

_Stored = Callable[[dt.date], dict[str, tuple[Status, str]]]


class Run:
    """The cluster is started or joined only once there is work for it, and left on exit.

    A run that only previews needs no kernels, and says so by `fits`.
    """

    def __init__(
        self,
        book: Book,
        workers: int | None,
        scheduler: str | None,
        force: bool,
        watcher: Watcher,
        fits: bool = True,
    ) -> None:
        if workers is not None and (scheduler or workers < 1):
            raise SettingsError("give either a number of workers, at least 1, or a scheduler")
        self._book, self._force, self._watcher = book, force, watcher
        self._workers, self._scheduler = workers, scheduler
        self._kinds = kinds_of_settings(book) if fits else []
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def find_due(self, spans: dict[str, Span]) -> Due:
        return find_due(self._book, spans, self._survey, afresh=self._force)

    def calibrate(self, due: Due, tally: Tally, known_failures: Collection[tuple[dt.date, str]] = ()) -> None:
        """A cell of `known_failures` that fails again is no news, and is left out of the tally."""
        tally.problems = list(due.problems)
        if not due.jobs:
            tally.problems += due.unfound.values()
            recover(self._book.archive)  # as entering a writer would
            return

        def count(outcome: Outcome) -> None:
            if outcome.status != Status.FAILED or (outcome.date.date(), outcome.asset) not in known_failures:
                tally.add(outcome)
            else:
                tally.settle(outcome.date.date(), outcome.asset)

        with ArchiveWriter(self._book.archive, on_wait=self._watcher.notify) as writer:
            writer.reserve(self._book.assets)
            try:
                with Recorder(writer, count) as recorder:
                    for job, result in self._results(due, tally, recorder.stored, is_dry_run=False):
                        if isinstance(result, Absent):
                            tally.late.add((job.date, job.asset.name))
                        cell = result if isinstance(result, Cell) else None
                        recorder.add(cell or failed_cell(job.date, job.asset.name, _reason(result)))
            except (ArchiveError, ClusterLost) as error:
                tally.stopped = str(error)

    def preview(self, due: Due, tally: Tally) -> list[tuple[Job, str]]:
        """Each cell that a run would do, and why. Quotes are read, but nothing is fitted or written."""
        tally.problems = list(due.problems)
        stored = lru_cache(256)(partial(stored_cells, self._book.archive))
        cells = []
        for job, result in self._results(due, tally, stored, is_dry_run=True):
            status, mark = stored(job.date).get(job.asset.name, (Status.MISSING, ""))
            if result != tasks.Verdict.DUE:
                reason = f"will fail: {_reason(result)}"
            elif status == Status.MISSING:
                reason = "new"
            elif status == Status.FAILED or not mark:
                reason = "failed last time"
            else:
                reason = "forced" if self._force else "quotes or settings changed"
            cells.append((job, reason))
        return sorted(cells, key=lambda cell: (cell[0].date, cell[0].asset.name))

    def _results(
        self, due: Due, tally: Tally, stored: _Stored, is_dry_run: bool
    ) -> Iterator[tuple[Job, Any]]:
        """The jobs that need storing, each with a `Cell`, an `Absent`, an exception, or `Verdict.DUE`."""
        stored = lru_cache(256)(stored)

        def order(job: Job) -> tasks.Order:
            status, mark = stored(job.date).get(job.asset.name, (Status.MISSING, ""))
            return tasks.Order(
                job.date,
                job.asset.name,
                job.asset.name_in_files,
                job.asset.settings,
                job.asset.rules.time_limit,
                job.previous[0] if job.previous else None,
                "" if self._force or status == Status.FAILED else mark,
                is_dry_run,
            )

        def finished() -> Iterator[tuple[Job, Any]]:
            yield from ((job, job.no_file()) for job in due.jobs if job.source is None)
            if readable := [job for job in due.jobs if job.source]:
                yield from self._pool.run(readable, partial(Dispatcher, self._pool, order=order))

        unfound = dict(due.unfound)
        self._watcher.progress(0, len(due.jobs))
        for done, (job, result) in enumerate(finished(), 1):
            self._watcher.progress(done, len(due.jobs))
            if isinstance(result, Absent) and job.may_lack_quotes(result):
                continue
            unfound.pop(job.asset.name, None)
            if result == tasks.Verdict.UP_TO_DATE:
                tally.add_up_to_date(job)
            else:
                yield job, result
        tally.problems += unfound.values()

    def _survey(self, sources: list[Source]) -> Iterator[tuple[Source, Held]]:
        limit = max(asset.rules.time_limit for asset in self._book.assets.values())

        def plan(source: Source) -> Task:
            return Task(tasks.survey_file, (source, limit))

        self._watcher.notify(f"Finding what {len(sources):,} new or changed quote files hold")
        for source, held in self._pool.run(sources, lambda *_: plan):
            yield source, Absent(f"{source}: {_reason(held)}") if isinstance(held, Exception) else held

    @cached_property
    def _pool(self) -> Pool:
        if not self._scheduler:
            warm_up(self._kinds, self._watcher.notify)
        client = self._stack.enter_context(dask_client(self._workers, self._scheduler))
        pool = Pool(client, self._watcher.notify)
        if self._scheduler:
            _warm_up_each_host(pool, self._kinds)
        return pool


def _warm_up_each_host(pool: Pool, kinds: list[Settings]) -> None:
    hosts = {urlsplit(worker).hostname: worker for worker in pool.workers()}
    workers: Sequence[str | None] = list(hosts.values()) or [None]

    def plan(worker: str | None) -> Task:
        return Task(warm_up, (kinds,), worker)

    for _, version in pool.run(workers, lambda *_: plan):
        if version != lvdist.__version__:
            found = _reason(version) if isinstance(version, Exception) else f"a worker has lvdist {version}"
            raise LvdistError(
                f"install lvdist {lvdist.__version__} on the Dask scheduler and its workers: {found}"
            )


def _reason(fault: Absent | Exception) -> str:
    if isinstance(fault, Absent):
        return fault.message
    if isinstance(fault, KilledWorker):
        return "its worker process died each time, also when it ran alone: out of memory, or a crash"
    return str(fault) if isinstance(fault, LvdistError) else f"{type(fault).__name__}: {fault}"
