"""Changes of tiles, turned into the phases of one commit."""

import dataclasses
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lvdist.archive.chunks import Chunks, variable_of
from lvdist.archive.layout import Layout
from lvdist.archive.schema import BY_KNOT, SCALARS, STORED_AT
from lvdist.archive.store import WritableStore
from lvdist.archive.tiles import VERSIONED_BY, TileChange, tile_of, version_of
from lvdist.inverse.result import Status

_SOONEST_AFTER = 1e-3  # seconds: a revision is later than the last, whatever the writers' clocks say


def still_valid(
    store: WritableStore, chunks: Chunks, changes: Sequence[TileChange], slots: Mapping[str, int]
) -> list[TileChange]:
    """Those whose tiles nobody has changed or renumbered since they were staged; one for each tile."""
    numbered = [
        change
        for change in changes
        if change.numbering == chunks.layout.numbering and change.assets.items() <= slots.items()
    ]
    chunks.fetch(VERSIONED_BY, [change.place for change in numbered])
    valid: dict[tuple[int, int], TileChange] = {}
    for change in numbered:
        if change.found_as == version_of(chunks, change.place) and store.still_has(change.staged):
            valid.setdefault(tile_of(*change.place), change)
    return list(valid.values())


def grown(layout: Layout, changes: Iterable[TileChange], assets: Sequence[str]) -> Layout:
    """`assets` are the layout's, and then those that may follow."""
    if not (stored := [change for change in changes if change.slots]):
        return layout
    days = [change.day for change in stored] + ([layout.days[0], layout.days[-1]] if layout.days else [])
    count = max(len(layout.assets), *(max(change.slots) + 1 for change in stored))
    knots = max(layout.knots, *(change.knots for change in stored))
    days_held = range(min(days), max(days) + 1)
    return dataclasses.replace(layout, days=days_held, assets=tuple(assets[:count]), knots=knots)


def phases_of(chunks: Chunks, changes: Sequence[TileChange], before: Layout) -> list[dict[str, Any]]:
    """Hide the cells that are replaced; write their values, then their versions; show them; grow the axes."""
    layout, stored = chunks.layout, [change for change in changes if change.slots]
    chunks.fetch([*SCALARS, *BY_KNOT, STORED_AT], [change.place for change in stored])
    places = chunks.places([(change.day, slot) for change in stored for slot in change.slots])
    scalars = {
        name: np.concatenate(
            [np.empty(0, variable.numpy_dtype), *(change.scalars[name] for change in stored)]
        )
        for name, variable in SCALARS.items()
    }
    for name, column in (scalars | {"status": np.full_like(scalars["status"], Status.MISSING)}).items():
        chunks.set_values(name, places, column)
    for name in BY_KNOT:
        chunks.set_blocks(name, places, [blocks for change in stored for blocks in change.by_knot[name]])
    times = np.fmax(time.time(), chunks.values(STORED_AT, places) + _SOONEST_AFTER)
    chunks.set_values(STORED_AT, places, times)
    messages = {
        (change.day, slot): text for change in changes for slot, text in change.rerun_messages.items()
    }
    chunks.set_values("rerun_message", chunks.places([*messages]), np.array([*messages.values()], object))
    values: dict[str, Any] = chunks.changed()
    hidden, versions = (
        {key: values.pop(key) for key in list(values) if variable_of(key) in names}
        for names in (["status"], VERSIONED_BY)
    )
    for change in changes:
        values |= change.staged
    chunks.set_values("status", places, scalars["status"])
    phases = [hidden, values, versions, chunks.changed()]
    if layout.assets != before.assets:
        phases.append(layout.asset_chunks())
    if (layout.sizes, layout.days) != (before.sizes, before.days):
        phases += layout.documents()  # last, so that a new day or asset appears with its cells in place
    return phases
