"""The Prefect server of a command: the user's, or else a temporary one.

Prefect's own temporary server outlives a command that is killed, dies of the command's Ctrl-C before the
run is recorded, and breaks when two commands create its database at once. This one has none of those faults.
"""

import atexit
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lvdist.errors import LvdistError
from lvdist.flows.garbage import collect_rarely


@contextmanager
def prefect_api(meanwhile: Callable[[], object]) -> Iterator[None]:
    """Flows run inside have a server. `meanwhile` is called while a temporary one starts."""
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if get_current_settings().api.url:
        require_server()
        yield
        return
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
        )
        # Prefect sends its last logs as Python shuts down, so the server stays until then.
        atexit.register(_stop, server)
        meanwhile()
        assert server.stdout is not None
        url = server.stdout.readline().decode().strip()
        if not url:
            log.seek(0)
            raise LvdistError(
                _why_no_server(log.read().decode(errors="replace"), get_current_settings().home)
            )
    with temporary_settings({PREFECT_API_URL: url}):
        yield


def _why_no_server(log: str, home: Path) -> str:
    errors = re.findall(r"^[\w.]+(?:Error|Exception)\b.*", log, re.MULTILINE)
    cause = errors[-1] if errors else log.strip()[-1500:] or "it was killed"
    if re.search(r"Errno|sqlite3|alembic", cause):
        remedy = f"{home} must be writable, with room and a sound database; PREFECT_HOME moves it"
    else:
        remedy = "The installed packages may not fit together: try `pip install --upgrade prefect`"
    return f"Prefect's temporary server did not start: {cause}\n{remedy}"


def require_server() -> None:
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    url = get_current_settings().api.url
    if not url:
        raise LvdistError(
            "no Prefect server is set: run `prefect server start`, "
            "then set PREFECT_API_URL=http://127.0.0.1:4200/api"
        )
    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except Exception as error:
        raise LvdistError(
            f"cannot use the Prefect server at {url}: {cause_of(error)}. Start it, "
            "or correct PREFECT_API_URL and PREFECT_API_AUTH_STRING"
        ) from error


def cause_of(error: BaseException) -> str:
    """One line of what went wrong, from inside any groups of errors."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return str(error).partition("\n")[0].rstrip(".") or type(error).__name__


def _stop(server: "subprocess.Popen[bytes]") -> None:
    server.communicate()


def _exit_with_parent() -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes, however the parent ends
    os._exit(0)


def _serve() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    collect_rarely()
    announce = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    os.environ.setdefault("PREFECT_SERVER_REGISTER_BLOCKS_ON_START", "false")

    import locket
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    listener = socket.create_server(("127.0.0.1", 0))

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            with locket.lock_file(home / "lvdist-start.lock"):
                await super().startup(sockets)
            if self.started:
                print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", file=announce, flush=True)

    app = create_app(ephemeral=True, final=True)
    Server(uvicorn.Config(app, log_level="error", lifespan="on")).run([listener])
    os._exit(1)


if __name__ == "__main__":
    _serve()
