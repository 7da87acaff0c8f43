"""Kill commands and workers at random while two runs write to one archive, and check what is left.

    python -m tests.flows.kills disk|s3 KILLS [SEED]

The runs, the Dask cluster and the store are real; `s3` needs `minio`. Parsing and fitting are replaced by
results made before. A kill comes after a random time, or at a random step of the victim's writing.
"""

import dataclasses
import datetime as dt
import hashlib
import itertools
import json
import math
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from multiprocessing.sharedctypes import RawValue
from pathlib import Path
from typing import Any

import fsspec
import numpy as np

import lvdist
from lvdist.archive import Outcome, cell, fingerprint, record, s3_bucket, s3_lease, schema
from lvdist.archive.chunks import Chunks
from lvdist.archive.contents import _read, is_written
from lvdist.archive.layout import Place
from lvdist.archive.opening import layout_from, open_store, read_layout, read_root
from lvdist.archive.tiles import version_of
from lvdist.archive.verify import verify
from lvdist.book import delivery
from lvdist.book.due import find_due
from lvdist.book.generate import DEMO_DAYS, Underlying, generate_quotes
from lvdist.book.load import load_book
from lvdist.book.source import Contents, Source
from lvdist.book.spans import backfill_spans
from lvdist.errors import ArchiveError
from lvdist.flows import cell_task, recorder
from lvdist.flows.run import Run
from lvdist.flows.tally import Watcher
from tests.archive import s3_servers
from tests.flows import forked
from tests.processes import PATIENCE, free_port

# The second book has assets of its own, and a day early enough to move the date axis.
BOOKS = {"first": ("ABCD", DEMO_DAYS[:6]), "second": ("CDE", [dt.date(2025, 1, 6), *DEMO_DAYS[4:7]])}
CELLS = sorted({(day, name) for names, days in BOOKS.values() for name in names for day in days})
EDITIONS = 20  # of each cell's quotes
KILLS_IN_AN_EPISODE = 50  # then the archive is finished, and checked whole
SMALL = Underlying("A", weeklies=0, monthlies=1, quarterlies=1, strikes=8)
CELLS_READ_AFTER_A_KILL = 6
GRIDS = ["knot_vol", "local_vol", "implied_vol"]
WORKERS = ["worker 1", "worker 2"]
STOPPED = 7  # the exit code of a run that lost its lease


class Trial:
    def __init__(self, folder: Path, is_on_s3: bool, seed: int, family: forked.Family) -> None:
        self.folder, self.is_on_s3, self.random, self.family = folder, is_on_s3, random.Random(seed), family
        self.counts: Counter[str] = Counter()
        self.running: dict[str, BaseProcess] = {}
        self.deadlines: dict[str, float] = {}
        self.fuses = {role: RawValue("i", 0) for role in [*BOOKS, *WORKERS]}
        self.texts, self.edition_of, chains = {}, {}, {}
        for day, edition in itertools.product({day for day, _ in CELLS}, range(EDITIONS + 1)):
            quotes = generate_quotes(dataclasses.replace(SMALL, vol=0.2 + edition / 100), day)
            self.texts[day, edition] = quotes.drop(columns="asset").to_csv(index=False)
            (folder / "one.csv").write_text(self.texts[day, edition])
            (chain,) = lvdist.read_quotes(folder / "one.csv", asset="A")
            chains[self.texts[day, edition]] = chain
            self.edition_of[fingerprint(chain, lvdist.Settings())] = edition
        _make_cells_cheap(chains)
        self.address = f"tcp://127.0.0.1:{(port := free_port())}"
        family.start(forked.scheduler, port)
        forked.rehearse(self.address)

    def episode(self, number: int, kills: int) -> None:
        self.home = self.folder / str(number)
        self.archive = f"s3://desk/{number}.zarr" if self.is_on_s3 else str(self.home / "a.zarr")
        self.home.mkdir()
        self.editions = dict.fromkeys(CELLS, -1)
        self.deliver(CELLS)
        for book, (names, days) in BOOKS.items():
            (self.home / book).mkdir()
            for day in days:
                (self.home / book / str(day)).symlink_to(self.home / "quotes" / str(day))
            head = f"archive = '{self.archive}'\n[defaults]\nquotes = '{book}/{{date}}/{{asset}}.csv'\n"
            (self.home / f"{book}.toml").write_text(head + "".join(f"[assets.{name}]\n" for name in names))
            find_due(loaded := load_book(self.home / f"{book}.toml"), backfill_spans(loaded, None, None))
        self.kill(kills)
        self.finish()
        shutil.rmtree(self.home)

    def deliver(self, cells: list[tuple[dt.date, str]]) -> None:
        for day, name in cells:
            self.editions[day, name] = min(self.editions[day, name] + 1, EDITIONS)
            (folder := self.home / "quotes" / str(day)).mkdir(parents=True, exist_ok=True)
            (folder / ".part").write_text(self.texts[day, self.editions[day, name]])
            (folder / ".part").replace(folder / f"{name}.csv")

    def deliver_more(self) -> None:
        days = self.random.sample(sorted({day for day, _ in CELLS}), 2)
        self.deliver([cell for cell in CELLS if cell[0] in days and self.random.random() < 0.8])

    def start(self, role: str, is_doomed: bool = False) -> None:
        process = self.running.get(role)
        assert not process or process.exitcode in (None, 0, STOPPED, -signal.SIGKILL), f"{role} broke"
        fuse, self.deadlines[role] = self.fuses[role], math.inf
        fuse.value = 0
        if is_doomed and self.random.random() < 0.7:
            fuse.value = self.random.randint(1, 200 if role in BOOKS else 10)
        elif is_doomed:
            self.deadlines[role] = time.monotonic() + self.random.uniform(0, 8 if self.is_on_s3 else 4)
        if not (process and process.is_alive()):
            work = (self.command, role) if role in BOOKS else (forked.worker, self.address)
            self.running[role] = self.family.start(_with_fuse, fuse, *work)

    def kill(self, count: int) -> None:
        """Whichever process ends is started again, with new quotes to do."""
        for role in self.fuses:
            self.start(role, is_doomed=True)
        while count:
            wait([process.sentinel for process in self.running.values()], 0.03)
            for role, process in self.running.items():
                if time.monotonic() > self.deadlines[role]:
                    process.kill()
                if count and not process.is_alive():
                    if process.exitcode == -signal.SIGKILL:
                        self.counts["commands killed" if role in BOOKS else "workers killed"] += 1
                        count -= 1
                        self.check()
                    self.deliver_more()
                    self.start(role, is_doomed=True)

    def finish(self) -> None:
        for fuse in self.fuses.values():
            fuse.value = 0
        for role in WORKERS:
            self.running[role].join(0.2)  # its fuse may just have burnt down
            self.start(role)
        for book in BOOKS:
            self.running[book].join(PATIENCE)
        for book in BOOKS:
            self.start(book)
            self.running[book].join(PATIENCE)
            assert self.running[book].exitcode == 0, f"the next run of the {book} book did not finish"
        found = verify(self.archive)
        assert found.is_sound and found.checked == len(CELLS), found
        assert {cell: editions[-1] for cell, editions in self.check().items()} == self.editions
        self.counts["archives finished"] += 1

    def check(self) -> dict[tuple[dt.date, str], list[int]]:
        """As the archive stands, with no recovery. Returns each cell's editions, revision by revision."""
        log = self.home / "reported"
        reported = [json.loads(line) for line in log.read_text().split("\n")[:-1]] if log.exists() else []
        store, history = open_store(self.archive), {}
        if root := read_root(store):
            self.counts["checks during a commit"] += store.has_journal()
            chunks = Chunks(store, layout := layout_from(store, root))
            rows, slots = is_written(chunks, layout.days).nonzero()
            places = [(layout.days[row], slot) for row, slot in zip(rows, slots.tolist(), strict=True)]
            for day, slot in places:
                marks = [row.provenance.quotes_digest for row in chunks.revisions((day, slot))]
                history[schema.date_of(day).date(), layout.assets[slot]] = [self.edition_of[m] for m in marks]
            self.check_whole(chunks, self.random.sample(places, min(len(places), CELLS_READ_AFTER_A_KILL)))
        for where, editions in history.items():
            assert editions == sorted(set(editions)), f"{where} went back to older quotes: {editions}"
        for day, name, mark in reported:
            assert self.edition_of[mark] in history[dt.date.fromisoformat(day), name], f"{name} {day} is lost"
        return history

    def check_whole(self, before: Chunks, places: list[Place]) -> None:
        """A cell that is shown, and that no live writer touches while it is read, must be whole."""
        store, layout = before.store, before.layout
        shown = {place: version_of(before, place) for place in places if before.value("status", place)}
        contents, after = _read(Chunks(store, layout), list(shown)), Chunks(store, layout)
        is_renumbered = read_layout(store).numbering != layout.numbering
        for place, version in shown.items():
            if after.value("status", place) and version == version_of(after, place) and not is_renumbered:
                assert contents[place].is_whole, f"{place} is torn"
                self.counts["cells read whole"] += 1

    def command(self, book: str) -> None:
        loaded, watcher = load_book(self.home / f"{book}.toml"), Watcher()

        def report(outcome: Outcome) -> None:
            assert outcome.status != "failed", outcome
            with (self.home / "reported").open("a") as log:
                log.write(json.dumps([str(outcome.date.date()), outcome.asset, outcome.fingerprint]) + "\n")

        watcher.tally.add = report  # type: ignore[method-assign]
        try:
            with Run(loaded, None, self.address, False, watcher, fits=False) as run:
                run.calibrate(run.find_due(backfill_spans(loaded, None, None)), watcher.tally)
        except ArchiveError as error:
            watcher.tally.stopped = str(error)
        if watcher.tally.stopped:  # on a busy machine a live writer's short lease may run out
            assert "another took the lock" in watcher.tally.stopped, watcher.tally.stopped
            sys.exit(STOPPED)


def _make_cells_cheap(chains: dict[str, lvdist.Chain]) -> None:
    """`chains` are by the text of their files."""
    fit = lvdist.calibrate(next(iter(chains.values())))
    (arrays, headlines), packed = cell._on_grid(fit.surface, fit.grid), record.pack(fit)
    summaries = {id(chain.quotes): delivery.describe(chain) for chain in chains.values()}
    marks = {id(chain.quotes): cell.identify(chain, lvdist.Settings(), "") for chain in chains.values()}
    cell.cell_from(fit)

    def parsed_before(source: Source) -> Contents:
        text = (path := Path(source.files[0])).read_text()
        digest = hashlib.sha256(text.encode()).hexdigest()
        return Contents(source, {(chains[text].date.date(), path.stem): chains[text]}, "", digest)

    Source.read, record.pack = parsed_before, lambda _: packed
    delivery.describe = lambda chain: summaries[id(chain.quotes)]
    cell_task.identify = lambda chain, *_: marks[id(chain.quotes)]

    def copy_of_fit(chain: lvdist.Chain, *_: Any, **__: Any) -> lvdist.Calibration:
        return dataclasses.replace(fit, time=chain.time, asset=chain.asset)

    def grids_of_its_own(*_: Any) -> Any:
        """So that a mix of two cells shows."""
        level = random.SystemRandom().random()
        return arrays | {name: np.full_like(arrays[name], level) for name in GRIDS}, headlines

    cell_task.calibrate, cell._on_grid = copy_of_fit, grids_of_its_own
    recorder._LEAST_PAUSE = recorder._LONGEST_PAUSE = recorder._SECONDS_FOR_OTHER_WRITERS = 0.05
    s3_lease.LEASE_SECONDS = 1.5


def _with_fuse(fuse: Any, work: Callable[..., None], *arguments: Any) -> None:
    """Once the fuse is lit, each change to the store burns one step of it."""

    def burn() -> None:
        if fuse.value == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        fuse.value = max(0, fuse.value - 1)

    def on_event(event: str, details: tuple[Any, ...]) -> None:
        is_change = event in ("os.rename", "os.remove", "os.link") or (event == "open" and details[1] == "w")
        if is_change and "a.zarr" in str(details[0]):
            burn()

    def call(bucket: Any, method: str, *more: Any, send: Any = s3_bucket.Bucket.call, **options: Any) -> Any:
        if not method.startswith(("get", "head", "list")):
            burn()
        return send(bucket, method, *more, **options)

    sys.addaudithook(on_event)
    s3_bucket.Bucket.call = call  # type: ignore[method-assign,assignment]
    work(*arguments)


@contextmanager
def _bucket(name: str) -> Iterator[None]:
    """All forks share one session, which has loaded its description of S3."""
    from aiobotocore.session import AioSession

    fsspec.config.conf["s3"] = {"session": AioSession(), "client_kwargs": {"verify": False}}
    # Held, or else each fork would close this process's connections as it drops its copy of them.
    files, _ = fsspec.url_to_fs(f"s3://{name}", use_listings_cache=False)
    files.mkdir(name)
    yield


def main(store: str, kills: str, seed: str = "0") -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if store == "s3":
            os.environ |= s3_servers.environment_for(stack.enter_context(s3_servers.minio(folder)), folder)
            stack.enter_context(_bucket("desk"))
        trial = Trial(folder, store == "s3", int(seed), stack.enter_context(forked.family(folder)))
        for done in range(0, int(kills), KILLS_IN_AN_EPISODE):
            trial.episode(done, min(KILLS_IN_AN_EPISODE, int(kills) - done))
            print(", ".join(f"{count} {what}" for what, count in sorted(trial.counts.items())), flush=True)
    print(f"{kills} kills on {store}: nothing torn, nothing lost, and every job finished")


if __name__ == "__main__":
    main(*sys.argv[1:])
