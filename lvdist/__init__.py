"""Dupire local-volatility surfaces from option quotes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lvdist.archive import open_archive
    from lvdist.dupire.surface import Surface
    from lvdist.errors import LvdistError
    from lvdist.inverse.calibrate import calibrate
    from lvdist.inverse.result import Calibration, Status
    from lvdist.inverse.settings import Settings
    from lvdist.quotes import Chain, read_quotes

__all__ = [
    "Calibration",
    "Chain",
    "LvdistError",
    "Settings",
    "Status",
    "Surface",
    "calibrate",
    "open_archive",
    "read_quotes",
]

# Loaded on first use, so that `lvdist --help` does not wait for numba and pandas.
_HOMES = {
    "Calibration": "lvdist.inverse.result",
    "Chain": "lvdist.quotes",
    "LvdistError": "lvdist.errors",
    "Settings": "lvdist.inverse.settings",
    "Status": "lvdist.inverse.result",
    "Surface": "lvdist.dupire.surface",
    "calibrate": "lvdist.inverse.calibrate",
    "open_archive": "lvdist.archive",
    "read_quotes": "lvdist.quotes",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("lvdist")
    if name not in _HOMES:
        raise AttributeError(f"module 'lvdist' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
