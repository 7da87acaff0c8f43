"""Run a book's schedule on a Prefect server. The runs are children of this process."""

import asyncio
import re
from collections.abc import Callable

from prefect.client.orchestration import get_client
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from lvdist.book.load import Book
from lvdist.errors import BookError
from lvdist.flows.prefect_api import require_server
from lvdist.flows.prefect_flows import nightly


def serve(book: Book, workers: int | None, scheduler: str | None, notify: Callable[[str], None]) -> None:
    """Returns when the process is told to stop."""
    schedule = _schedule(book)
    require_server()
    name = re.sub(r"[/%&><]", "-", book.name)  # Prefect refuses these
    parameters = {"book": book.location, "workers": workers, "scheduler": scheduler}

    async def run() -> None:
        # One run at a time: a second would only wait for the archive's lock.
        runner = Runner(name=f"lvdist-{name}", limit=1)
        deployment = await runner.aadd_flow(
            nightly,
            name,
            schedule=schedule,
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        async with get_client() as client:
            await client.create_flow_run_from_deployment(deployment, parameters={"trigger": "start-up"})
        notify(
            f"Serving {nightly.name}/{name} at '{book.schedule.cron}' in {book.schedule.timezone}, "
            "after catching up on missed days. Ctrl-C stops it."
        )
        await runner.start()

    asyncio.run(run())


def _schedule(book: Book) -> Schedule:
    cron, example = book.schedule.cron, 'such as cron = "30 18 * * 1-5" for 18:30 on weekdays'
    if not cron:
        raise BookError(f"{book.location} has no schedule: add a table [schedule] with a line {example}")
    try:
        return Cron(cron, timezone=book.schedule.timezone, parameters={"trigger": "schedule"})
    except ValueError:
        raise BookError(f"{book.location}: {cron!r} is not a cron schedule, {example}") from None
