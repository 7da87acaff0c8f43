"""Store cells in the background, so that workers do not wait for the disk."""

import datetime as dt
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from lvdist.archive import ArchiveWriter, Cell, Outcome
from lvdist.inverse.result import Status

# A write has a fixed cost, so cells gather for a moment. These bound what a killed driver has to do again.
_SECONDS_BETWEEN_WRITES = 3.0
_MOST_WAITING = 200


class Recorder:
    """`on_stored` hears of a cell only once it is on disk. Leaving, for whatever reason, stores the rest."""

    def __init__(self, writer: ArchiveWriter, on_stored: Callable[[Outcome], None]) -> None:
        self._writer, self._on_stored = writer, on_stored
        self._using_writer = threading.Lock()
        self._change = threading.Condition()
        self._waiting: list[Cell] = []
        self._is_closing = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._keep_writing, name="lvdist-writer", daemon=True)
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        with self._change:
            self._is_closing = True
            self._change.notify_all()
        # A second Ctrl-C must not let go of the archive's lock in the middle of a write.
        while not self._ended.is_set():
            with suppress(KeyboardInterrupt):
                self._ended.wait()
        if self._error and kind is None:
            raise self._error

    def stored(self, date: dt.date) -> dict[str, tuple[Status, str]]:
        with self._using_writer:
            return self._writer.stored(date)

    def add(self, cell: Cell) -> None:
        """Waits if the writer is behind, and raises its error if it has stopped."""
        with self._change:
            self._change.wait_for(lambda: self._error or len(self._waiting) < _MOST_WAITING)
            if self._error:
                raise self._error
            self._waiting.append(cell)
            if len(self._waiting) == _MOST_WAITING:
                self._change.notify_all()

    def _keep_writing(self) -> None:
        try:
            while self._write_next():
                pass
        except Exception as error:
            with self._change:
                self._error = error
                self._change.notify_all()
        finally:
            self._ended.set()

    def _write_next(self) -> bool:
        with self._change:
            self._change.wait_for(
                lambda: self._is_closing or len(self._waiting) >= _MOST_WAITING, _SECONDS_BETWEEN_WRITES
            )
            cells, self._waiting, is_last = self._waiting, [], self._is_closing
            self._change.notify_all()
        if cells:
            with self._using_writer:
                self._writer.write(cells)
        for cell in cells:
            self._on_stored(cell.outcome)
        return not is_last
