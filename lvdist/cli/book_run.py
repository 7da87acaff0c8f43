"""What the commands that run a book share: their flags, the progress bar and the summary."""

import datetime as dt
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from lvdist.cli.progress import warn
from lvdist.cli.summary import print_list, print_summary, print_table, printable
from lvdist.errors import SettingsError
from lvdist.wording import counted

if TYPE_CHECKING:
    from lvdist.book.assets import Book
    from lvdist.book.spans import Span
    from lvdist.flows.tally import Tally, Watcher

INTERRUPTED = 130
_SECONDS_BETWEEN_LINES = 30

BookPath = Annotated[str, typer.Argument(metavar="BOOK", help="The book: a TOML file or URL.")]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Worker processes on this machine; by default one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster, such as tcp://host:8786.")
]
Force = Annotated[bool, typer.Option("--force", help="Also redo the cells that are up to date.")]
Assets = Annotated[
    list[str] | None, typer.Option("--asset", metavar="NAME", help="Only this asset. May be repeated.")
]
OlderThan = Annotated[
    str | None, typer.Option(metavar="VERSION", help="Also redo the cells made by a release before this one.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="List the cells that are due, and change nothing.")]


def day(flag: str, text: str | None) -> dt.date | None:
    try:
        return None if text is None else dt.date.fromisoformat(text.strip())
    except ValueError:
        raise SettingsError(f"{flag} {text!r} is not a day: write it as 2024-01-31") from None


def check_cluster_flags(workers: int | None, scheduler: str | None) -> None:
    if workers and scheduler:
        raise SettingsError("give --workers or --scheduler, not both")


def checked_book(location: str) -> "Book":
    """A wrong book or archive is refused at once, before any server or worker starts."""
    from lvdist.archive.opening import open_store, read_root
    from lvdist.book.load import load_book

    book = load_book(location)
    read_root(open_store(book.archive))
    return book


def run_flow(name: Literal["nightly", "backfill"], book: "Book", **parameters: Any) -> int:
    """Run the flow, print what it did, and return the exit status."""
    # The run's log goes to Prefect. Here it would only repeat the summary.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from lvdist import flows
    from lvdist.flows.prefect_api import cause_of, prefect_api
    from lvdist.flows.warm_up import kinds_of_settings, warm_up

    def prepare() -> None:
        watcher.notify("Starting a temporary Prefect server, since PREFECT_API_URL is not set")
        getattr(flows, name)
        if not parameters.get("scheduler"):
            warm_up(kinds_of_settings(book), watcher.notify)

    is_interrupted = False
    with _watching("Calibrating") as watcher:
        try:
            with prefect_api(prepare):
                state = getattr(flows, name)(book.location, **parameters, return_state=True)
            if isinstance(error := state.result(raise_on_failure=False), Exception):
                raise error
        except KeyboardInterrupt:
            is_interrupted, watcher.tally.stopped = True, "interrupted"
        except Exception as error:
            if watcher.tally.is_complete:
                watcher.notify(f"Prefect has not recorded the end of this run: {cause_of(error)}")
            elif any(watcher.tally.counts.values()):
                watcher.tally.stopped = cause_of(error)
            else:
                raise
    _print_tally(watcher.tally, book)
    return INTERRUPTED if is_interrupted else int(watcher.tally.has_failed)


def dry_run(
    book: "Book",
    spans: dict[str, "Span"],
    workers: int | None,
    scheduler: str | None,
    force: bool,
    older_than: str | None,
) -> None:
    from lvdist.flows.run import Run

    with (
        _watching("Reading") as watcher,
        Run(book, workers, scheduler, force, watcher, False, older_than) as run,
    ):
        due = run.find_due(spans)
        due.require_input()
        cells = run.preview(due, watcher.tally)
    if cells:
        rows = ([str(job.date), job.asset.name, reason] for job, reason in cells)
        print_table(["date", "asset", "due because"], rows, text_columns=3)
    print(f"{counted(len(cells), 'cell')} due, {watcher.tally.up_to_date:,} already up to date")
    print_list("Problems:", watcher.tally.problems, file=sys.stderr)


def _print_tally(tally: "Tally", book: "Book") -> None:
    if not tally.has_failed and not any(tally.counts.values()):
        print("No cell is due: no trading day was asked for, or the book expects no quotes on it")
        return
    print_summary(
        tally.ok + tally.not_ok,
        up_to_date=tally.up_to_date,
        archive=book.archive,
        more_ok=tally.more_ok,
        more_set_aside=tally.more_set_aside,
    )
    print_list("Old rates:", tally.old_rates)
    print_list("Unusual moves:", tally.moves)
    sys.stdout.flush()
    print_list("Problems:", tally.problems, file=sys.stderr)
    if tally.stopped:
        print(
            f"\nStopped early: {printable(tally.stopped).rstrip('.')}.\n"
            "The cells above are stored, and the same command does the rest.",
            file=sys.stderr,
        )


@contextmanager
def _watching(doing: str) -> Iterator["Watcher"]:
    """A bar on a terminal; in a log, a line now and then."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from lvdist.flows.tally import WATCHER, Watcher

    console = Console(stderr=True)
    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    bar = Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    )
    task = bar.add_task("Starting", total=None)

    class Terminal(Watcher):
        printed = time.monotonic()

        def progress(self, done: int, total: int) -> None:
            bar.update(task, description=doing, completed=done, total=total)
            if not done:
                self.printed = time.monotonic()
            elif bar.disable and time.monotonic() > self.printed + _SECONDS_BETWEEN_LINES:
                self.printed = time.monotonic()
                self.notify(f"{done:,} of {total:,} cells done")

        def notify(self, message: str) -> None:
            warn(message)

    watcher = Terminal()
    token = WATCHER.set(watcher)
    bar.start()
    try:
        yield watcher
    finally:
        if not bar.disable:
            bar.stop()
        WATCHER.reset(token)
