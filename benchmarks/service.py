"""What the service costs and how it scales: real backfills of generated books, on local Dask workers."""

import multiprocessing
import os
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import lvdist
from lvdist import flows
from lvdist.archive import ArchiveWriter, cell_from, fingerprint
from lvdist.book.generate import INDEX, Underlying, generate_quotes
from lvdist.book.load import load_book
from lvdist.flows.prefect_api import prefect_api
from lvdist.flows.tally import WATCHER, Watcher
from lvdist.flows.warm_up import kinds_of_settings, warm_up

STOCK = Underlying("STOCK", 220.0, 0.35, weeklies=4, quarterlies=6, strikes=45)
DAYS = [day.date() for day in pd.bdate_range("2025-03-03", periods=10)]
START_UP_CELLS = 48  # not timed: the workers load their kernels
DECADE_CELLS, CORES = 500 * 2520, 256


@dataclass(frozen=True)
class Cost:
    """Seconds for each cell, and peak bytes."""

    wall: float
    driver: float  # processor time of the command: Prefect, Dask's client and scheduler, the writer
    workers: float
    dask_on_workers: float  # the part of that which is not the cell's own work
    driver_memory: int
    worker_memory: int


def make_book(folder: Path, kind: Underlying, assets: int, days: int) -> Path:
    """The files name no asset, so each day's can stand for all of them."""
    (folder / "quotes").mkdir(parents=True)
    for day in DAYS[:days]:
        generate_quotes(kind, day).drop(columns="asset").to_csv(folder / f"{day}.csv", index=False)
        for number in range(assets):
            os.link(folder / f"{day}.csv", folder / "quotes" / f"A{number}-{day}.csv")
    head = 'archive = "surfaces.zarr"\n[defaults]\nquotes = "quotes/{asset}-{date}.csv"\n'
    (folder / "book.toml").write_text(head + "".join(f"[assets.A{number}]\n" for number in range(assets)))
    return folder / "book.toml"


def fitting_share(book: Path) -> float:
    """Of a cell's own work, reading and calibrating. The rest makes its grids, tables and fingerprint."""
    shares = []
    for _ in range(40):
        began = time.process_time()
        (chain,) = lvdist.read_quotes(book.parent / f"{DAYS[0]}.csv", asset="A")
        fit, fitted = lvdist.calibrate(chain), time.process_time()
        cell_from(fit, fingerprint(chain, lvdist.Settings()))
        shares.append((fitted - began) / (time.process_time() - began))
    return float(np.median(shares))


def writer_seconds(book: Path) -> float:
    """Processor time for the writer alone to store one cell."""
    chains = (
        lvdist.read_quotes(book.parent / f"{DAYS[0]}.csv", asset=f"A{number}")[0] for number in range(80)
    )
    cells = [cell_from(lvdist.calibrate(chain)) for chain in chains]
    with ArchiveWriter(book.parent / "writer.zarr") as writer:
        began = time.process_time()
        writer.write(cells)
        return (time.process_time() - began) / len(cells)


class Meter(Watcher):
    """Reads the clocks after start-up and after the last cell, and the memory throughout."""

    def __init__(self) -> None:
        super().__init__()
        self.readings: list[np.ndarray] = []
        self.cells = self.driver_memory = self.worker_memory = 0
        self._driver = psutil.Process()
        self._workers: list[psutil.Process] = []

    def progress(self, done: int, total: int) -> None:
        if done == START_UP_CELLS:
            self._workers = self._driver.children()
            threading.Thread(target=self._watch_memory, daemon=True).start()
        if done in (START_UP_CELLS, total):
            busy = sum(sum(worker.cpu_times()[:2]) for worker in self._workers)
            # A cell's own work is done in a thread that ends with it. The threads that last are Dask's.
            dask = sum(part.user_time + part.system_time for one in self._workers for part in one.threads())
            self.readings.append(np.array([time.perf_counter(), time.process_time(), busy, dask]))
            self.cells = total - START_UP_CELLS

    def _watch_memory(self) -> None:
        while True:
            self.driver_memory = max(self.driver_memory, self._driver.memory_info().rss)
            if len(self.readings) < 2:
                self.worker_memory = max(
                    self.worker_memory, *(one.memory_info().rss for one in self._workers)
                )
            time.sleep(0.5)


def _backfill(book: Path, workers: int) -> Cost:
    WATCHER.set(meter := Meter())
    counts = flows.backfill(book, workers=workers, force=True)
    assert counts["ok"] == meter.cells + START_UP_CELLS, counts
    seconds = (meter.readings[1] - meter.readings[0]) / meter.cells
    return Cost(*seconds, meter.driver_memory, meter.worker_memory)


def backfill(book: Path, workers: int) -> Cost:
    """In a new process, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_backfill, book, workers).result()


def overhead(name: str, book: Path) -> Cost:
    cost = backfill(book, 1)
    own_work = cost.workers - cost.dask_on_workers
    fitting = own_work * fitting_share(book)
    print(f"{name} on 1 worker: {1 / cost.wall:.1f} cells/s, {cost.worker_memory / 1e6:.0f} MB")
    for part, seconds in {
        "reading and calibrating": fitting,
        "the archive's grids and tables, as in `lvdist calibrate`": own_work - fitting,
        "Prefect, Dask and the writer, in elapsed time": cost.wall - own_work,
        "the same in processor time, with the driver's on the other core": cost.dask_on_workers + cost.driver,
    }.items():
        print(f"  {seconds * 1e3:4.1f} ms {seconds / fitting:4.0%}  {part}")
    return cost


def measure(folder: Path) -> None:
    day, fortnight = (make_book(folder / f"{days}-days", STOCK, 500, days) for days in (1, 10))
    overhead("Index-sized chains", make_book(folder / "index", INDEX, 208, 1))
    one, short, long = overhead("Stock-sized chains", day), backfill(day, 2), backfill(fortnight, 2)
    print(f"2 workers give {one.wall / short.wall:.2f} times the cells per second of 1")
    print("500 stock-sized assets on 2 workers:")
    for days, cost in (1, short), (10, long):
        print(
            f"  {days:2} day(s): {500 * days * cost.wall:5.1f} s, driver {cost.driver_memory / 1e6:.0f} MB, "
            f"worker {cost.worker_memory / 1e6:.0f} MB"
        )
    growth = long.driver_memory / short.driver_memory - 1
    print(
        f"  10 days take {10 * long.wall / short.wall:.1f} times as long, and {growth:+.0%} driver's memory"
    )

    writer = writer_seconds(day)
    limits = {
        "the workers": long.workers / CORES,
        "the writer": writer,
        "Dask's client and scheduler": long.driver - writer,
    }
    total = max(long.workers / CORES, long.driver)  # the last two share a process
    print(f"500 such assets for 10 years on {CORES} cores: about {DECADE_CELLS * total / 60:.0f} min")
    for part, seconds in limits.items():
        print(f"  {part} alone would need {DECADE_CELLS * seconds / 60:.0f} min")
    print(f"  limited by {max(limits, key=limits.__getitem__)}; busy workers: {long.workers / total:.0f}")


def main() -> None:
    threadpool_limits(1)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        os.environ |= {"PREFECT_HOME": scratch, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR"}
        os.environ.pop("PREFECT_API_URL", None)
        book = load_book(make_book(folder / "warm-up", STOCK, 1, 1))
        with prefect_api(lambda: warm_up(kinds_of_settings(book))):
            from prefect.settings import get_current_settings

            os.environ["PREFECT_API_URL"] = str(get_current_settings().api.url)
            measure(folder)


if __name__ == "__main__":
    main()
