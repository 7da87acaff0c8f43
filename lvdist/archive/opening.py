"""From a path or URL to a store, and from its root to the archive's `Layout`."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lvdist.archive import schema
from lvdist.archive.codec import DamagedError, decompress
from lvdist.archive.layout import Layout, Numbering
from lvdist.archive.local_store import LocalStore
from lvdist.archive.remote_store import RemoteStore
from lvdist.archive.s3_store import S3Store
from lvdist.archive.schema import (
    COORDINATES,
    FORMAT_VERSION,
    PRIVATE,
    PRIVATE_KEY,
    ROOT_KEY,
)
from lvdist.archive.store import Location, Store, WritableStore
from lvdist.dupire.grid import Grid
from lvdist.errors import ArchiveError


def open_store(location: Location) -> Store:
    text = os.fspath(location)
    protocol, separator, path = text.partition("://")
    if not separator or protocol in ("file", "local"):
        return LocalStore(Path(path or text))
    return S3Store(text) if protocol in ("s3", "s3a") else RemoteStore(text)


def open_writable(location: Location) -> WritableStore:
    store = open_store(location)
    if not isinstance(store, WritableStore):
        raise ArchiveError(f"cannot write to {store.location}: give a local folder or an s3:// URL.")
    return store


def read_root(store: Store) -> dict[str, Any] | None:
    """None where an archive could be made, or is being made. A stranger, or a newer format, is refused."""
    with store.explaining("read"):
        text = store.get(ROOT_KEY)
        if text is None:
            names = store.names()
            if not names or PRIVATE in names:
                return None
        is_ours = store.has(PRIVATE_KEY)
    try:
        root = json.loads(text or "{}")
        version = root["attributes"]["format_version"]
    except (ValueError, KeyError, TypeError):
        if is_ours:
            raise lost(store, ROOT_KEY) from None
        version = None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ArchiveError(
            f"{store.location} has format {version}, and this lvdist knows none after {FORMAT_VERSION}. "
            "Upgrade lvdist. Nothing was changed."
        )
    # A copy made through xarray has the same attributes, but chunks of its own and no records.
    if version not in range(1, FORMAT_VERSION + 1) or not is_ours:
        raise ArchiveError(
            f"{store.location} is not an lvdist archive. Give the path of one, or for a new archive "
            "a folder that is empty or does not exist. Nothing was changed."
        )
    return root


def lost(store: Store, key: str) -> DamagedError:
    return DamagedError(
        f"{store.location}/{key} is missing or damaged. Restore that file from a copy of the archive."
    )


def read_layout(store: Store) -> Layout:
    root = read_root(store)
    if root is None:
        # In this order, an archive that is being made is not taken for one that lost its root.
        with store.explaining("read"):
            if store.has(PRIVATE_KEY) and not store.has_journal() and not store.has(ROOT_KEY):
                raise lost(store, ROOT_KEY)
        raise ArchiveError(f"there is no archive at {store.location}. Check the path.")
    return layout_from(store, root)


def layout_from(store: Store, root: dict[str, Any]) -> Layout:
    labels = root["attributes"]
    with store.explaining("read"):
        try:
            copies = (root.get("consolidated_metadata") or {}).get("metadata", {})
            # Editing the root's attributes with zarr itself drops the copies.
            model = copies.get("knot_vol") or json.loads(store.get("knot_vol/zarr.json") or "")
            days, assets, knots, _ = model["shape"]
            first, numbering = schema.day_number(pd.Timestamp(labels["first_date"])), Numbering(1)
            if labels["format_version"] > 1:
                origin = schema.day_number(pd.Timestamp(labels["date_origin"]))
                numbering = Numbering(labels["format_version"], origin, int(labels["origin_moves"]))
        except (ValueError, KeyError):
            raise lost(store, ROOT_KEY) from None
        grid = Grid(_read_axis(store, numbering, "tau", 1), _read_axis(store, numbering, "y", 1))
        if labels.get("grid_checksum", grid.checksum) != grid.checksum:
            raise lost(store, f"{numbering.key('tau', 0)} or {numbering.key('y', 0)}")
        (size,) = COORDINATES["asset"].chunk_shape({})
        names = _read_axis(store, numbering, "asset", math.ceil(assets / size))[:assets]
    return Layout(grid, tuple(names), range(first, numbering.origin + days), knots, labels, numbering)


def _read_axis(store: Store, numbering: Numbering, name: str, chunks: int) -> NDArray[Any]:
    dtype = COORDINATES[name].numpy_dtype
    pieces = [np.empty(0, dtype)]
    for index in range(chunks):
        key = numbering.key(name, index)
        try:
            pieces.append(decompress(store.get(key) or b"?", dtype))
        except DamagedError:
            raise lost(store, key) from None
    return np.concatenate(pieces)
