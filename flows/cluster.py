"""A Dask client: of the user's cluster, or of worker processes on this machine."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from lvdist.errors import LvdistError
from lvdist.flows.garbage import collect_rarely

_LOCAL_CONFIG = {
    # A task whose worker dies twice goes back to the driver, which tries it alone.
    "distributed.scheduler.allowed-failures": 1,
    # On a busy machine a worker is slow to start, and must not be given up.
    "distributed.deploy.lost-worker-timeout": "1h",
    "distributed.comm.timeouts.connect": "120s",
    "distributed.comm.timeouts.tcp": "300s",
    "distributed.comm.require-encryption": False,
    # Dask's watch over itself costs a tenth of a short cell's time.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.low-level-log-length": 10,
    "distributed.diagnostics.computations.nframes": 0,
    "distributed.diagnostics.computations.max-history": 1,
    # Dask's own values make malloc return, and fault in again, the arrays of every solve.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**24,
    "distributed.worker.preload": [__name__],
}


def default_workers() -> int:
    """One for each core, if each can have a gigabyte."""
    return max(1, min(CPU_COUNT, MEMORY_LIMIT // 2**30))


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    """TLS and other settings of a given scheduler come from Dask's own configuration."""
    with ExitStack() as stack:
        if scheduler:
            client = _connect(scheduler)
        else:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            # Prefect's handler would print each step of the cluster's start and end.
            chatter = logging.getLogger("distributed")
            stack.callback(chatter.setLevel, chatter.level)
            chatter.setLevel(logging.ERROR)
            cluster = LocalCluster(
                n_workers=workers or default_workers(),
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_close, cluster)
            client = Client(cluster, set_as_default=False, direct_to_workers=True)
        stack.callback(_close, client)
        yield client


def _connect(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except Exception as error:  # a wrong address, no listener, and each fault of TLS have their own
        raise LvdistError(
            f"cannot reach the Dask scheduler at {address}: {error}. Start it, correct --scheduler, "
            "or leave that out to use this machine"
        ) from error


def _close(part: Client | LocalCluster) -> None:
    # The results are stored by now: a part that is already dead must not spoil the run.
    with suppress(Exception):
        part.close(timeout=30)


def dask_setup(worker: object) -> None:
    """Runs as each local worker starts. Ctrl-C is for the driver, which then stops its workers in order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()
