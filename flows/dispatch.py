"""Turn jobs into Dask tasks, so that a file is read once however many cells it holds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from distributed import Future

from lvdist.book.due import Job
from lvdist.book.source import CellKey, Contents, Source
from lvdist.flows import tasks
from lvdist.flows.pool import TASKS_PER_THREAD, Pool, Task

_READ_PRIORITY = 10


class Dispatcher:
    """Makes the tasks of `jobs`, which must be asked for in their order.

    A cell with files of its own reads them itself. Shared files are read by one task, and split there into
    a result for each cell, which stays on the cluster until the last cell that needs it is done.
    """

    def __init__(
        self, pool: Pool, jobs: Sequence[Job], alone: bool, order: Callable[[Job], tasks.Order]
    ) -> None:
        self._pool, self._alone, self._order = pool, alone, order
        first_cell: dict[Source, CellKey] = {}
        shared = {
            source
            for job in jobs
            for source, cell in _needs(job)
            if first_cell.setdefault(source, cell) != cell
        }
        self._uses: dict[Source, Counter[CellKey]] = defaultdict(Counter)
        self._time_limits: dict[Source, float] = defaultdict(float)
        for job in jobs:
            for source, cell in _needs(job):
                if source in shared:
                    self._uses[source][cell] += 1
                    self._time_limits[source] = max(self._time_limits[source], job.asset.rules.time_limit)
        self._unread = dict.fromkeys(self._uses)
        self._read_ahead: set[Source] = set()
        self._chains: dict[tuple[Source, CellKey], Future] = {}
        self._reads_begun = 0

    def __call__(self, job: Job) -> Task:
        quotes, previous = [*(self._quotes(source, cell) for source, cell in _needs(job)), None][:2]
        is_ensemble = job.asset.settings.method == "enkf"
        # Left to Dask, these would all go where their file was read, or where waiting ensembles look idle.
        is_placed = is_ensemble or isinstance(quotes, Future) or isinstance(previous, Future)
        worker = next(iter(self._pool.workers()), None) if is_placed else None
        weight = TASKS_PER_THREAD if is_ensemble else 1
        return Task(tasks.calibrate_cell, (self._order(job), quotes, previous), worker, weight=weight)

    def _quotes(self, source: Source, cell: CellKey) -> Source | Future:
        if source not in self._uses:
            return source
        if source in self._unread:
            self._read(source)
        self._read_ahead.discard(source)
        while self._unread and not self._alone and len(self._read_ahead) < max(1, self._pool.threads // 2):
            self._read_ahead.add(following := next(iter(self._unread)))
            self._read(following)
        uses = self._uses[source]
        uses[cell] -= 1
        return self._chains[source, cell] if uses[cell] else self._chains.pop((source, cell))

    def _read(self, source: Source) -> None:
        del self._unread[source]
        workers = sorted(self._pool.workers())
        worker = workers[self._reads_begun % len(workers)] if workers else None
        self._reads_begun += 1
        read = Task(tasks.read_shared, (source, self._time_limits[source]), worker, _READ_PRIORITY)
        (contents,), cells = self._pool.submit([read]), self._uses[source]
        picks = [Task(Contents.pick, (contents, *cell), worker, _READ_PRIORITY + 1) for cell in cells]
        for cell, chain in zip(cells, self._pool.submit(picks), strict=True):
            self._chains[source, cell] = chain


def _needs(job: Job) -> Iterator[tuple[Source, CellKey]]:
    if job.source:
        yield job.source, (job.date, job.asset.name_in_files)
    if job.previous:
        yield job.previous[1], (job.previous[0], job.asset.name_in_files)
