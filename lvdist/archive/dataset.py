"""An archive as an xarray dataset."""

from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from lvdist.archive import schema
from lvdist.archive.chunks import Chunks
from lvdist.archive.contents import is_written
from lvdist.archive.opening import open_store, read_layout
from lvdist.archive.store import Location

if TYPE_CHECKING:
    import xarray as xr


def open_archive(location: Location) -> "xr.Dataset":
    """The archive without its empty days, and with the `lvdist` accessor. Only `status` is loaded."""
    import xarray as xr  # workers import this package, and have no use for xarray

    import_module("lvdist.archive.accessor")
    store = open_store(location)
    while True:
        layout = read_layout(store)
        chunks = Chunks(store, layout)
        kept = np.flatnonzero(is_written(chunks, layout.days).any(axis=1))
        with store.explaining("read"):
            dataset = xr.open_zarr(store.location, chunks=None)
        # A writer may have moved or lengthened the axes since the layout was read.
        if dataset.attrs.get("date_origin") == layout.attributes.get("date_origin"):
            break
    first = layout.days.start - layout.numbering.origin
    dataset = dataset.isel(date=first + kept, asset=slice(len(layout.assets)))
    lazy = {}
    for name, variable in (schema.ARRAYS | schema.SCALARS).items():
        if not layout.numbering.holds(name):
            continue
        values = dataset.variables[name].chunk(dict(zip(schema.CELL, variable.tile, strict=True)))
        # numpy's own strings have no missing value, so `dataset.where` would fail on them.
        lazy[name] = values.astype(object) if variable.is_text else values
    lazy["status"] = lazy["status"].copy(data=chunks.table("status", layout.days)[kept])
    dataset = dataset.assign(lazy).drop_encoding()
    dataset.encoding["source"] = store.location
    return dataset
