"""One archive's axes, and so where each of its cells lies."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lvdist.archive import schema
from lvdist.archive.codec import compress
from lvdist.archive.schema import (
    CHUNKED,
    COORDINATES,
    FORMAT_VERSION,
    KEY_ENCODINGS,
    KNOT_CHUNK,
    PRIVATE_KEY,
    ROOT_KEY,
)
from lvdist.dupire.grid import Grid
from lvdist.errors import ArchiveError
from lvdist.wording import nearest

Place = tuple[int, int]  # a cell's day number, and its slot: its position on the asset axis


class Numbering(NamedTuple):
    """What decides the key of a cell's chunks."""

    format_version: int = FORMAT_VERSION
    origin: int = 0  # the first day of the date axis
    moves: int = 0  # how often that has moved

    @property
    def key_encoding(self) -> tuple[str, str]:
        return KEY_ENCODINGS[self.moves % len(KEY_ENCODINGS)]

    def key(self, name: str, *index: int) -> str:
        kind, separator = self.key_encoding
        return f"{name}/{f'c{separator}' if kind == 'default' else ''}{separator.join(map(str, index))}"

    def holds(self, name: str) -> bool:
        return CHUNKED[name].since_format <= self.format_version


@dataclass(frozen=True, eq=False)
class Layout:
    grid: Grid = field(default_factory=Grid)
    assets: tuple[str, ...] = ()
    days: range = range(0)  # from the first day ever written to the end of the axis
    knots: int = KNOT_CHUNK
    attributes: Mapping[str, Any] = field(default_factory=dict)  # the root's, with any that users added
    numbering: Numbering = field(default_factory=Numbering)

    @property
    def variables(self) -> list[str]:
        return [name for name in schema.VARIABLES if self.numbering.holds(name)]

    @property
    def keeps_revisions(self) -> bool:
        return self.numbering.format_version > 1

    @cached_property
    def sizes(self) -> dict[str, int]:
        days = self.days.stop - self.numbering.origin
        return {"date": days, "asset": len(self.assets), "knot": self.knots, **self.grid.sizes}

    @cached_property
    def slots(self) -> dict[str, int]:
        return {asset: slot for slot, asset in enumerate(self.assets)}

    def slot(self, asset: str) -> int:
        if asset not in self.slots:
            raise no_such_asset(asset, self.assets)
        return self.slots[asset]

    def locate(self, name: str, place: Place) -> tuple[list[str], int]:
        """The chunks that hold a cell (more than one only beyond 256 knots), and its position in them."""
        variable, key = CHUNKED[name], self.numbering.key
        (days, assets), row, slot = variable.tile, place[0] - self.numbering.origin, place[1]
        tile, position = (row // days, slot // assets), row % days * assets + slot % assets
        inner = [0] * (len(variable.dims) - len(tile))
        if "knot" not in variable.dims:
            return [key(name, *tile, *inner)], position
        return [key(name, *tile, piece, *inner[1:]) for piece in range(self.knots // KNOT_CHUNK)], position

    def array_document(self, name: str) -> dict[str, Any]:
        return schema.array_document(name, self.sizes, self.numbering.key_encoding)

    def documents(self) -> list[dict[str, bytes]]:
        """The arrays' documents; then the root's, with a copy of each, so readers get all shapes at once."""
        arrays = {name: self.array_document(name) for name in self.variables}
        attributes = {"title": schema.TITLE, **self.attributes}
        attributes["format_version"] = self.numbering.format_version
        attributes["grid_checksum"] = self.grid.checksum
        attributes["first_date"] = schema.iso_date(self.days.start)
        if self.keeps_revisions:
            attributes["date_origin"] = schema.iso_date(self.numbering.origin)
            attributes["origin_moves"] = self.numbering.moves
        copies = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root = {**schema.group_document(attributes), "consolidated_metadata": copies}
        return [
            {f"{name}/{ROOT_KEY}": json.dumps(document).encode() for name, document in arrays.items()},
            {ROOT_KEY: json.dumps(root).encode()},
        ]

    @property
    def calendar(self) -> NDArray[Any]:
        """The date axis, as long as it can ever become."""
        return self.numbering.origin + np.arange(schema.CALENDAR_DAYS)

    def fixed_objects(self) -> dict[str, bytes]:
        """What is written once for each numbering."""
        axes = {"date": self.calendar, "tau": self.grid.tau, "y": self.grid.y}
        objects = {
            self.numbering.key(name, 0): compress(values.astype(COORDINATES[name].numpy_dtype))
            for name, values in axes.items()
        }
        return {PRIVATE_KEY: json.dumps(schema.group_document({})).encode(), **objects}

    def asset_chunks(self) -> dict[str, bytes]:
        (size,) = COORDINATES["asset"].chunk_shape(self.sizes)
        names = np.array([*self.assets, *[""] * (-len(self.assets) % size)], object)
        chunks = enumerate(names.reshape(-1, size))
        return {self.numbering.key("asset", i): compress(chunk) for i, chunk in chunks}


def no_such_asset(asset: str, known: Sequence[str]) -> ArchiveError:
    hint = f": did you mean {nearest(str(asset), known)!r}?" if len(known) else ": it is empty."
    return ArchiveError(f"the archive has no asset {asset!r}{hint}")


def needs_migration(location: str, what: str) -> ArchiveError:
    return ArchiveError(f"an archive of format 1 cannot hold {what}. Run: lvdist migrate {location}")
