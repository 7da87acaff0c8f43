"""One run of a book on a Dask cluster: find the cells, calibrate them, store them."""

import dataclasses
import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

from distributed import KilledWorker

import lvdist
from lvdist.archive import ArchiveWriter, Outcome, failed_cell, recover
from lvdist.archive.schema import in_calendar
from lvdist.archive.stored import Holdings
from lvdist.archive.tiles import Destination
from lvdist.book.assets import Book
from lvdist.book.due import Due, Job, find_due
from lvdist.book.order import Redo
from lvdist.book.rates import read_place
from lvdist.book.source import Absent, Source
from lvdist.book.spans import Span
from lvdist.book.stamps import Need
from lvdist.book.survey import Held
from lvdist.errors import ArchiveError, LvdistError, SettingsError
from lvdist.flows import tasks
from lvdist.flows.blocks import cut_into_blocks, tile_of
from lvdist.flows.cluster import dask_client
from lvdist.flows.dispatch import Dispatcher
from lvdist.flows.needs import find_needs
from lvdist.flows.pool import ClusterLost, Pool, Task
from lvdist.flows.recorder import Recorder
from lvdist.flows.tally import Tally, Watcher
from lvdist.flows.tasks import Block, BlockResult
from lvdist.flows.warm_up import kinds_of_settings, warm_up
from lvdist.inverse.result import Status
from lvdist.inverse.settings import Settings

_Place = TypeVar("_Place")

_MOST_FILES_A_TASK = 200
_MOST_ROUNDS = 20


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
        older_than: str | None = None,
    ) -> None:
        if workers is not None and (scheduler or workers < 1):
            raise SettingsError("give either a number of workers, at least 1, or a scheduler")
        self._book, self._redo, self._watcher = book, Redo.checked(force, older_than), watcher
        self._workers, self._scheduler = workers, scheduler
        self._kinds = kinds_of_settings(book) if fits else []
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def find_due(self, spans: dict[str, Span]) -> Due:
        return find_due(
            self._book, spans, self._survey, self._redo.every_cell, partial(self._read_each, read_place)
        )

    def calibrate(self, due: Due, tally: Tally, known_failures: Collection[tuple[dt.date, str]] = ()) -> None:
        """A cell of `known_failures` that fails again is no news, and is left out of the tally."""
        tally.problems = list(due.problems)
        if not due.jobs:
            tally.problems += due.unfound.values()
            recover(self._book.archive)  # as entering a writer would
            return

        def count(outcome: Outcome) -> None:
            if (
                outcome.status is not Status.FAILED
                or (outcome.date.date(), outcome.asset) not in known_failures
            ):
                tally.add(outcome)
            else:
                tally.settle(outcome.date.date(), outcome.asset)

        progress, jobs = _Progress(self._watcher, due, tally), due.jobs
        with ArchiveWriter(self._book.archive, on_wait=self._watcher.notify) as writer:
            try:
                for _ in range(_MOST_ROUNDS):
                    if not (jobs := self._round(jobs, due.assets, writer, progress, count)):
                        break
                else:
                    raise ArchiveError(f"another run keeps writing to the same cells of {self._book.archive}")
                writer.trim()
                tally.problems += progress.unfound.values()
            except (ArchiveError, ClusterLost) as error:
                tally.stopped = str(error)

    def preview(self, due: Due, tally: Tally) -> list[tuple[Job, str]]:
        """Each cell that a run would do, and why. Quotes are read, but nothing is fitted or written."""
        progress, cells = _Progress(self._watcher, due, tally), []
        needs = self._needs(due.jobs, progress)
        slots = {name: slot for slot, name in enumerate(due.assets)}
        for jobs, result in self._results(needs, slots, None):
            progress.add(jobs, result)
            cells += [
                (jobs[position], f"will fail: {fault}" if fault else needs[jobs[position]].reason)
                for position, fault in result.due.items()
            ]
        tally.problems = [*due.problems, *progress.unfound.values()]
        return sorted(cells, key=lambda cell: (cell[0].date, cell[0].asset.name))

    def _round(
        self,
        jobs: list[Job],
        assets: list[str],
        writer: ArchiveWriter,
        progress: "_Progress",
        count: Callable[[Outcome], None],
    ) -> list[Job]:
        """Do the jobs that are not up to date. Returns those to do again because of another writer."""
        needs = self._needs(jobs, progress)
        writer.reserve(assets, min(filter(in_calendar, {job.date for job in needs}), default=None))
        slots, unfinished = dict(writer.slots), set(needs)
        with Recorder(writer, count) as recorder:
            for block, result in self._results(needs, slots, writer.destination):
                recorder.add(result)
                progress.add(block, result)
                unfinished.difference_update(block)
                if recorder.outdated and not slots.items() <= writer.slots.items():
                    break  # it added assets in the places that the blocks under way count on
        if not (recorder.outdated or unfinished):
            return []
        progress.done -= len(recorder.outdated)
        return [job for job in needs if job in unfinished or (job.date, job.asset.name) in recorder.outdated]

    def _needs(self, jobs: list[Job], progress: "_Progress") -> dict[Job, Need]:
        needs: dict[Job, Need] = {}
        for group, found in find_needs(jobs, self._redo, Holdings(self._book.archive), self._pool_for(jobs)):
            needs |= {job: need for job, need in zip(group, found, strict=True) if need}
            if settled := [job for job, need in zip(group, found, strict=True) if not need]:
                progress.add(settled, BlockResult(up_to_date=list(range(len(settled)))))
        return {job: needs[job] for job in jobs if job in needs}

    def _pool_for(self, jobs: Collection[Job]) -> Pool | None:
        """None where there is no file to read."""
        return self._pool if any(job.source for job in jobs) else None

    def _results(
        self, needs: dict[Job, Need], slots: Mapping[str, int], destination: Destination | None
    ) -> Iterator[tuple[Sequence[Job], BlockResult]]:
        tile_sizes = Counter(tile_of(job, slots) for job in needs)

        def block_of(jobs: Sequence[Job]) -> Block:
            tiles = [tile_of(job, slots) for job in jobs]
            owned = {tile for tile, size in Counter(tiles).items() if size == tile_sizes[tile]}
            return Block(
                [(job.order(self._redo), needs[job]) for job in jobs],
                destination,
                {job.asset.name: slots[job.asset.name] for job in jobs},
                frozenset(position for position, tile in enumerate(tiles) if tile not in owned),
            )

        if (pool := self._pool_for(needs)) is None:
            yield from (
                (jobs, tasks.run_block(block_of(jobs))) for jobs in cut_into_blocks([*needs], slots, 1)
            )
            return
        planner = partial(Dispatcher, pool, need=needs.__getitem__, make=block_of)
        for jobs, result in pool.run_groups(cut_into_blocks([*needs], slots, pool.threads), planner):
            if isinstance(result, Exception):
                (job,), why = jobs, _reason(result)
                cell = failed_cell(job.date, job.asset.name, why)
                result = BlockResult(
                    cells=[dataclasses.replace(cell, replaces=needs[job].replaces)], due={0: why}
                )
            yield jobs, result

    def _survey(self, sources: list[Source]) -> Iterator[tuple[Source, Held]]:
        self._watcher.notify(f"Finding what {len(sources):,} new or changed quote files hold")
        return self._read_each(Source.cells, sources)

    def _read_each(self, read: Callable[[_Place], Any], places: list[_Place]) -> Iterator[tuple[_Place, Any]]:
        """Each place with what `read` gives for it on a worker, or an `Absent`."""
        limit = max(asset.rules.time_limit for asset in self._book.tables.values())

        def plan(group: Sequence[_Place]) -> Task:
            return Task(tasks.read_each, (read, group, limit))

        for group, found in self._pool.run_groups(
            self._pool.cut(places, _MOST_FILES_A_TASK), lambda *_: plan
        ):
            is_lost = isinstance(found, Exception)
            yield from zip(
                group, [Absent(f"{group[0]}: {_reason(found)}")] if is_lost else found, strict=True
            )

    @cached_property
    def _pool(self) -> Pool:
        if not self._scheduler:
            warm_up(self._kinds, self._watcher.notify)
        client = self._stack.enter_context(dask_client(self._workers, self._scheduler))
        pool = Pool(client, self._watcher.notify)
        if self._scheduler:
            _warm_up_each_host(pool, self._kinds)
        return pool


class _Progress:
    """Passes on what blocks have found, but for their cells: those count once they are stored."""

    def __init__(self, watcher: Watcher, due: Due, tally: Tally) -> None:
        self._watcher, self._tally, self._total = watcher, tally, len(due.jobs)
        self.unfound, self.done = dict(due.unfound), 0
        watcher.progress(0, self._total)

    def add(self, jobs: Sequence[Job], result: BlockResult) -> None:
        lacking = set(result.lacking)
        for name in {job.asset.name for position, job in enumerate(jobs) if position not in lacking}:
            self.unfound.pop(name, None)
        for position in result.up_to_date:
            self._tally.add_up_to_date(jobs[position])
        self._tally.late.update((jobs[position].date, jobs[position].asset.name) for position in result.late)
        self.done += len(jobs)
        self._watcher.progress(self.done, self._total)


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


def _reason(fault: Exception) -> str:
    if isinstance(fault, KilledWorker):
        return "its worker process died each time, also when it ran alone: out of memory, or a crash"
    return str(fault) if isinstance(fault, LvdistError) else f"{type(fault).__name__}: {fault}"
