"""Tables that stay plain arrays until a user asks for them: pandas would take a tenth of a stock's time."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from numpy.typing import NDArray

Columns = Mapping[str, NDArray[Any]]

_TEXT = pd.Series([""]).dtype  # it depends on the version of pandas


class LazyFrame:
    """Once the frame exists the columns are read from it, since its user may have changed it."""

    def __init__(self, table: pd.DataFrame | Columns) -> None:
        self._table = table

    @property
    def frame(self) -> pd.DataFrame:
        if not isinstance(table := self._table, pd.DataFrame):
            typed = {
                name: pd.array(column, _TEXT) if column.dtype.kind in "OU" else column
                for name, column in table.items()
            }
            table = self._table = pd.DataFrame(typed, copy=False)
        return table

    def __getitem__(self, name: str) -> NDArray[Any]:
        table = self._table
        return table[name].to_numpy() if isinstance(table, pd.DataFrame) else table[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        """The number of rows."""
        table = self._table
        return len(table if isinstance(table, pd.DataFrame) else next(iter(table.values())))


class FrameField:
    """A dataclass's field that takes a frame or a `LazyFrame`, gives a frame, and keeps both in `holder`."""

    def __init__(self, holder: str) -> None:
        self._holder = holder

    def __get__(self, owner: object, _: type | None = None) -> pd.DataFrame:
        return getattr(owner, self._holder).frame  # on the class this fails, so the field has no default

    def __set__(self, owner: object, table: pd.DataFrame | LazyFrame) -> None:
        vars(owner)[self._holder] = table if isinstance(table, LazyFrame) else LazyFrame(table)


class Frames(Mapping[str, pd.DataFrame]):
    """Several tables by name."""

    def __init__(self, tables: Mapping[str, pd.DataFrame | Columns]) -> None:
        self.lazy: dict[str, LazyFrame] = (
            tables.lazy
            if isinstance(tables, Frames)
            else {name: LazyFrame(table) for name, table in tables.items()}
        )

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.lazy[name].frame

    def __iter__(self) -> Iterator[str]:
        return iter(self.lazy)

    def __len__(self) -> int:
        return len(self.lazy)

    def __repr__(self) -> str:
        return repr(dict(self))
