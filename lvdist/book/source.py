"""The files that hold a cell's quotes, and what reading them gives."""

import datetime as dt
import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from lvdist.errors import LvdistError
from lvdist.quotes import Chain, ReadOptions, list_cells, read_quotes
from lvdist.quotes.chain import QUOTE_COLUMNS
from lvdist.quotes.files.sources import Fetched, fetch, without_secrets

CellKey = tuple[dt.date, str]  # the day, and the asset's name in the files


@dataclass(frozen=True)
class Absent:
    """Why there is no chain for a cell."""

    message: str
    is_only_this_asset: bool = False  # the files are sound, and hold other assets for the day


class Source(NamedTuple):
    """Files that are read together. Cells with equal sources need one read between them."""

    files: tuple[str, ...]
    options: str  # `ReadOptions` as JSON, which can be hashed
    date: dt.date | None = None  # as the path gives it

    def __str__(self) -> str:
        more = f" and {len(self.files) - 1} more" if len(self.files) > 1 else ""
        return without_secrets(self.files[0]) + more

    def _arguments(self) -> dict[str, Any]:
        options = dict(ReadOptions.model_validate_json(self.options))
        return options | ({"date": self.date} if self.date else {})

    def cells(self) -> list[CellKey] | Absent:
        try:
            return list_cells(list(self.files), **self._arguments())
        except LvdistError as error:
            return Absent(str(error))

    def digest(self) -> str:
        """Empty if a file cannot be read."""
        try:
            return digest_of(map(fetch, self.files))
        except LvdistError:
            return ""

    def read(self) -> "Contents":
        digest = ""
        try:
            files = list(map(fetch, self.files))  # once, so that the digest is of the bytes that are read
            digest = digest_of(files)
            chains = read_quotes(files, **self._arguments())
        except LvdistError as error:
            return Contents(self, {}, str(error), digest)
        return Contents(self, {(chain.date.date(), chain.asset): chain for chain in chains}, "", digest)


def digest_of(files: Iterable[Fetched]) -> str:
    return " ".join(hashlib.sha256(file.content).hexdigest() for file in files)


@dataclass(frozen=True)
class Contents:
    source: Source
    chains: dict[CellKey, Chain | Absent]  # `Absent` only in a part
    error: str = ""
    digest: str = ""

    def pick(self, day: dt.date, asset: str) -> Chain | Absent:
        if chain := self.chains.get((day, asset)):
            return chain
        if self.error:
            return Absent(self.error)
        held = ", ".join(f"{name} on {date}" for date, name in list(self.chains)[:3]) or "nothing"
        held += ", ..." * (len(self.chains) > 3)
        has_day = any(date == day for date, _ in self.chains)
        return Absent(
            f"no quotes of {asset} on {day} in {self.source}, which holds {held}"
            + ('; if the files call it by another name, set asset = "..."' if has_day else ""),
            has_day,
        )

    def part(self, cells: Collection[CellKey]) -> "Contents":
        """As good as the whole, for these cells."""
        return Contents(self.source, {cell: self.pick(*cell) for cell in cells}, self.error, self.digest)

    def __sizeof__(self) -> int:
        """Tells a scheduler that this is costly to move."""
        rows = sum(len(chain._arrays) for chain in self.chains.values() if isinstance(chain, Chain))
        return 8 * len(QUOTE_COLUMNS) * rows
