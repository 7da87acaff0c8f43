"""An archive behind a URL: any that fsspec can read, and S3 for writing."""

import errno
import threading
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import fsspec

from lvdist.archive.codec import bundle, unbundle
from lvdist.archive.store import JOURNAL_KEY, LOCK_KEY, Phases, Store, WritableStore, in_threads, this_process
from lvdist.errors import ArchiveError

LEASE_SECONDS = 30.0

_LOST_RACE = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}


class RemoteStore(Store):
    def __init__(self, url: str) -> None:
        self.location = url.rstrip("/")
        try:
            self._files, self._root = fsspec.url_to_fs(self.location, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            remedy = "Install lvdist[s3]." if isinstance(self, S3Store) else ""
            raise ArchiveError(f"cannot open {url}: {error}. {remedy}".strip()) from None

    def get(self, key: str) -> bytes | None:
        try:
            return self._files.cat_file(f"{self._root}/{key}")
        except FileNotFoundError:
            return None

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes | None]:
        wanted = list(keys)
        return dict(zip(wanted, in_threads(self.get, wanted), strict=True))

    def has(self, key: str) -> bool:
        return self._files.isfile(f"{self._root}/{key}")

    def names(self) -> set[str]:
        try:
            paths = self._files.ls(self._root, detail=False)
        except FileNotFoundError:
            return set()
        return {path.rpartition("/")[2] for path in paths} - {""}


class S3Store(RemoteStore, WritableStore):
    """The journal is one object that holds every new object. The lock is a lease.

    Its holder rewrites the lease, on condition that nobody else has, several times in each term. One
    that a waiter has seen unchanged for a whole term is a dead writer's. No two clocks are compared.
    """

    def __init__(self, url: str) -> None:
        super().__init__(url)
        from botocore.exceptions import BotoCoreError, ClientError

        self.faults = (OSError, BotoCoreError, ClientError)
        self._bucket, _, prefix = self._root.partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._holder = ""
        self._watched = ("", 0.0)  # another writer's lease, and since when it has not changed
        self._has_seen_renewal = False
        self._lease: str | None = None  # the tag of our own
        self._renewed = 0.0
        self._renewing = threading.Lock()
        self._released = threading.Event()

    def _call(self, method: str, key: str, **arguments: Any) -> Any:
        return self._files.call_s3(method, Bucket=self._bucket, Key=self._prefix + key, **arguments)

    def _read_lease(self) -> dict[str, Any] | None:
        try:
            return self._call("head_object", LOCK_KEY)
        except FileNotFoundError:
            return None

    def _write_lease(self, **condition: str) -> bool:
        began, token = time.monotonic(), uuid.uuid4().hex
        about = {"holder": self._holder, "seconds": str(LEASE_SECONDS), "token": token}
        try:
            lease = self._call("put_object", LOCK_KEY, Body=token.encode(), Metadata=about, **condition)
        except OSError as error:
            if getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") not in _LOST_RACE:
                raise
            # A request whose answer was lost is sent again, and then loses the race to itself.
            lease = self._read_lease()
            if lease is None or lease["Metadata"].get("token") != token:
                self._lease = None
                return False
        self._lease, self._renewed = lease["ETag"], began
        return True

    def try_lock(self) -> bool:
        lease = self._read_lease()
        if lease is not None:
            if lease["ETag"] != self._watched[0]:
                self._has_seen_renewal = bool(self._watched[0])
                self._watched = (lease["ETag"], time.monotonic())
            self._holder = lease["Metadata"].get("holder", "")
            if time.monotonic() - self._watched[1] < float(lease["Metadata"].get("seconds", LEASE_SECONDS)):
                return False
        self._holder = this_process()
        if not self._write_lease(**({"IfNoneMatch": "*"} if lease is None else {"IfMatch": lease["ETag"]})):
            self._holder = ""
            return False
        self._released = threading.Event()
        threading.Thread(target=self._keep_lease, args=[self._released], daemon=True).start()
        return True

    def holder(self) -> str:
        return self._holder

    def holder_is_alive(self) -> bool:
        return self._has_seen_renewal

    def _keep_lease(self, released: threading.Event) -> None:
        while not released.wait(LEASE_SECONDS / 12):
            with suppress(*self.faults):  # the next write will say so
                self._confirm_lease()

    def _confirm_lease(self) -> None:
        """Make sure that most of a term is left, even after this process was paused."""
        with self._renewing:
            if self._lease is not None and time.monotonic() - self._renewed > LEASE_SECONDS / 6:
                self._write_lease(IfMatch=self._lease)
            if self._lease is None:
                raise OSError(errno.ENOLCK, "this writer was silent for so long that another took the lock")

    def unlock(self) -> None:
        self._released.set()
        with suppress(*self.faults):  # it will run out
            self._confirm_lease()
            with self._renewing:
                self._lease = None
                self._call("delete_object", LOCK_KEY)

    def _put(self, item: tuple[str, bytes]) -> None:
        self._confirm_lease()
        self._call("put_object", item[0], Body=item[1])

    def commit(self, phases: Phases) -> None:
        parts = {
            f"{number}/{key}": data for number, phase in enumerate(phases) for key, data in phase.items()
        }
        self._put((JOURNAL_KEY, bundle([list(phase) for phase in phases], parts)))
        self._apply(phases)

    def recover(self) -> None:
        journal = self.get(JOURNAL_KEY)
        if journal is not None:
            order, parts = unbundle(journal)
            self._apply(
                [{key: parts[f"{number}/{key}"] for key in keys} for number, keys in enumerate(order)]
            )

    def _apply(self, phases: Phases) -> None:
        for phase in phases:
            in_threads(self._put, phase.items())
        self._confirm_lease()
        self._call("delete_object", JOURNAL_KEY)
