"""Garbage collection in the processes that are lvdist's own: a command, its server and its local workers."""

import gc

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def collect_rarely() -> None:
    """Imports and a run's plan make millions of lasting objects, which Python would search over and over."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
