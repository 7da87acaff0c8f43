"""`lvdist serve`: a book's schedule, for as long as this process lives."""

from contextlib import suppress

from lvdist.cli import book_run
from lvdist.cli.progress import warn


def command(
    book: book_run.BookPath, workers: book_run.Workers = None, scheduler: book_run.Scheduler = None
) -> None:
    """Run a book every night, on the Prefect server that PREFECT_API_URL names."""
    book_run.check_cluster_flags(workers, scheduler)
    loaded = book_run.checked_book(book)

    from lvdist.flows.serve import serve

    with suppress(KeyboardInterrupt):
        serve(loaded, workers, scheduler, warn)
