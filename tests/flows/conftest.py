import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from lvdist.cli import main
from tests.processes import Process, answers, clean_environment, free_port, until


@dataclass
class Cluster:
    address: str
    scheduler: Process


@contextmanager
def dask_cluster(folder: Path, workers: int):
    """A real `dask scheduler`, and `dask worker` processes that know the mishaps."""
    port, environment = free_port(), clean_environment(folder)
    address = f"tcp://127.0.0.1:{port}"
    environment["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = "1"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["dask", "worker", address, *loopback, "--nworkers", workers, "--nthreads", 1]
    with ExitStack() as stack:
        scheduler, crew = (
            stack.enter_context(Process(command, folder, environment))
            for command in (
                ["dask", "scheduler", "--port", port, *loopback],
                [*worker, "--preload", Path(__file__).with_name("mishaps.py")],
            )
        )
        until(lambda: crew.output.count("Registered to") >= workers, scheduler, crew)
        yield Cluster(address, scheduler)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), workers=2) as running:
        yield running


@pytest.fixture
def own_cluster(tmp_path):
    """Of one worker, for a test that may wreck it."""
    with dask_cluster(tmp_path, workers=1) as running:
        yield running


@pytest.fixture(scope="session")
def server_environment(tmp_path_factory):
    """Of a user who has run `prefect server start`. Flows in this process use that server too."""
    folder, port = tmp_path_factory.mktemp("prefect"), free_port()
    url, environment = f"http://127.0.0.1:{port}/api", clean_environment(folder)
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-services"]
    with Process(command, folder, environment) as server, pytest.MonkeyPatch.context() as patch:
        for name in ("PREFECT_HOME", "XDG_CACHE_HOME"):
            patch.setenv(name, environment[name])
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        until(lambda: answers(f"{url}/health"), server)
        yield environment | {"PREFECT_API_URL": url}
        APILogWorker.drain_all()
        EventsWorker.drain_all()


@pytest.fixture
def prefect(server_environment):
    """A client of that server."""
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    url = server_environment["PREFECT_API_URL"]
    with temporary_settings({PREFECT_API_URL: url}), get_client(sync_client=True) as client:
        yield client


@dataclass
class Ended:
    status: int
    out: str
    err: str


@pytest.fixture
def command(prefect, capsys, monkeypatch):
    """Runs `lvdist ...` in this process."""

    def run(*words) -> Ended:
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["lvdist", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Ended(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def on_cluster(command, cluster):
    return lambda *words: command(*words, "--scheduler", cluster.address)


@pytest.fixture
def start(server_environment, tmp_path):
    """Starts `lvdist ...` as a process."""
    with ExitStack() as stack:
        yield lambda *words: stack.enter_context(Process(["lvdist", *words], tmp_path, server_environment))
