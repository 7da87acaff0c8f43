"""Commit blocks in the background, so that workers do not wait for the store."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from lvdist.archive import ArchiveWriter, Outcome
from lvdist.archive.schema import day_number
from lvdist.book.source import CellKey
from lvdist.flows.tasks import BlockResult

# A commit has a fixed cost, so blocks gather for this many times the last one's processor time.
_PAUSE_PER_SECOND_OF_WORK = 300
_LEAST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0  # the second bounds what a killed command has to do again
_SECONDS_FOR_OTHER_WRITERS = 0.3  # between commits, however many blocks wait
_MOST_CELLS_WAITING, _MOST_STAGED_WAITING = 800, 40_000


class Recorder:
    """`on_stored` hears of a cell only once it is stored. Leaving, for whatever reason, stores the rest."""

    def __init__(self, writer: ArchiveWriter, on_stored: Callable[[Outcome], None]) -> None:
        self.outdated: set[CellKey] = set()  # not stored, since another writer changed their places meanwhile
        self._writer, self._on_stored = writer, on_stored
        self._change = threading.Condition()
        self._waiting = BlockResult()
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
        # A second Ctrl-C must not let go of the archive's lock in the middle of a commit.
        while not self._ended.is_set():
            with suppress(KeyboardInterrupt):
                self._ended.wait()
        if self._error and kind is None:
            raise self._error

    def add(self, result: BlockResult) -> None:
        """Waits if the writer is behind, and raises its error if it has stopped."""
        with self._change:
            self._change.wait_for(lambda: self._error or not self._is_full())
            if self._error:
                raise self._error
            self._waiting.staged += result.staged
            self._waiting.outcomes += result.outcomes
            self._waiting.cells += result.cells
            if self._is_full():
                self._change.notify_all()

    def _is_full(self) -> bool:
        waiting = self._waiting
        return len(waiting.cells) >= _MOST_CELLS_WAITING or len(waiting.outcomes) >= _MOST_STAGED_WAITING

    def _keep_writing(self) -> None:
        try:
            pause, is_last = _LEAST_PAUSE, False
            while not is_last:
                with self._change:
                    self._change.wait_for(lambda: self._is_closing, _SECONDS_FOR_OTHER_WRITERS)
                    self._change.wait_for(lambda: self._is_closing or self._is_full(), pause)
                    taken, self._waiting, is_last = self._waiting, BlockResult(), self._is_closing
                    self._change.notify_all()
                began = time.thread_time()
                self._commit(taken)
                work = time.thread_time() - began
                pause = min(max(_PAUSE_PER_SECOND_OF_WORK * work, _LEAST_PAUSE), _LONGEST_PAUSE)
        except Exception as error:
            with self._change:
                self._error = error
                self._change.notify_all()
        finally:
            self._ended.set()

    def _commit(self, taken: BlockResult) -> None:
        if not (taken.cells or taken.staged):
            return
        outdated = self._writer.write(taken.cells, taken.staged)
        for outcome in [*taken.outcomes, *(cell.outcome for cell in taken.cells)]:
            if outdated and (day_number(outcome.date), outcome.asset) in outdated:
                self.outdated.add((outcome.date.date(), outcome.asset))
            else:
                self._on_stored(outcome)
