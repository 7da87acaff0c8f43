"""An archive behind any URL that fsspec can read."""

from collections.abc import Iterable

from lvdist.archive.store import Store, in_threads
from lvdist.errors import ArchiveError


class RemoteStore(Store):
    remedy = ""  # for a file system that is not installed

    def __init__(self, url: str) -> None:
        self.location = url.rstrip("/")
        try:
            import fsspec  # slow to import, and a folder needs none

            self._files, self._root = fsspec.url_to_fs(self.location, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise ArchiveError(f"cannot open {url}: {error}. {self.remedy}".strip()) from None

    def get(self, key: str) -> bytes | None:
        try:
            return self._files.cat_file(f"{self._root}/{key}")
        except FileNotFoundError:
            return None

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes | None]:
        wanted = list(keys)
        return dict(zip(wanted, in_threads(self.get, wanted), strict=True))

    def has(self, key: str) -> bool:
        try:  # `isfile` would answer no to any error
            return bool(self._files.info(f"{self._root}/{key}")["type"] == "file")
        except FileNotFoundError:
            return False

    def names(self) -> set[str]:
        try:
            paths = self._files.ls(self._root, detail=False)
        except FileNotFoundError:
            return set()
        return {path.rpartition("/")[2] for path in paths} - {""}
