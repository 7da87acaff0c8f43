"""Bring the results of Dask tasks to the driver, several in one message."""

import asyncio
import queue
from collections.abc import Sequence
from typing import Any

from distributed import Client, Future

_SECONDS_TO_FILL_A_BURST = 0.5


class Collector:
    """Works on the client's event loop, so that results travel while the driver is busy."""

    def __init__(self, client: Client, burst: int) -> None:
        assert client.loop is not None
        self._client, self._on_loop, self._burst = client, client.loop.add_callback, burst
        self._running = 0
        self._done: list[Future] = []
        self._timer: asyncio.TimerHandle | None = None
        self._fetched: queue.SimpleQueue[list[tuple[Future, Any]]] = queue.SimpleQueue()

    def watch(self, futures: Sequence[Future]) -> None:
        self._on_loop(self._watch, futures)

    def results(self, timeout: float) -> list[tuple[Future, Any]]:
        """Some futures that have ended, each with its result or exception; none after `timeout` seconds."""
        try:
            return self._fetched.get(timeout=timeout)
        except queue.Empty:
            return []

    def _watch(self, futures: Sequence[Future]) -> None:
        self._running += len(futures)
        for future in futures:
            future.add_done_callback(lambda ended: self._on_loop(self._note, ended))

    def _note(self, future: Future) -> None:
        self._running -= 1
        self._done.append(future)
        if len(self._done) >= self._burst or not self._running:
            self._flush()
        elif not self._timer:
            self._timer = asyncio.get_running_loop().call_later(_SECONDS_TO_FILL_A_BURST, self._flush)

    def _flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        futures, self._done, self._timer = self._done, [], None
        self._on_loop(self._fetch, futures)

    async def _fetch(self, futures: list[Future]) -> None:
        try:
            results = await self._client.gather(futures, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            if len(futures) > 1:  # the error is not of them all
                for future in futures:
                    self._on_loop(self._fetch, [future])
                return
            results = [error]
        self._fetched.put(list(zip(futures, results, strict=True)))
