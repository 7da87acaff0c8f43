"""The paper's three-stage ensemble Kalman filter."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lvdist.inverse.enkf.method import estimate_by_ensemble

__all__ = ["estimate_by_ensemble"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: the method needs `Settings`, which is itself made from this package's settings.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from lvdist.inverse.enkf.method import estimate_by_ensemble

    return estimate_by_ensemble
