"""A prior for the left wing of a chain of calls alone, where the intrinsic value hides the time value.

A flat prior would leave that wing at the vol of the money. Markets are hardly ever calmer far below the
forward than as far above it, so the right wing, which such a chain does show, is a better guess.
"""

import numpy as np

from lvdist.compiled import Bools
from lvdist.dupire.grid import Y_GRID
from lvdist.dupire.surface import Surface
from lvdist.inverse.problem import build_problem
from lvdist.inverse.settings import Settings
from lvdist.inverse.spline_weights import rescaled
from lvdist.inverse.tikhonov import minimise
from lvdist.market.observations import Observations

# A time value is clear of its noise from this many times that.
_CLEAR = 3.0
# The left wing is blind if its clear quotes reach less than this share as far as the right's.
_SHORT = 0.75
_OUTERMOST = 0.05
_POOLING = 1.0  # in log tau
# Of many prices that are all noise, some are high by chance. Under the usual weights they buy a wild wing.
_FIRMER = 10.0

NOTE = "the calls say little of the vol below the forward: there it is guided by the vol above"


def _clear(seen: Observations) -> Bools:
    """Not the quotes lost in their noise, nor those deeper in the money than one that is."""
    lost = (seen.value <= _CLEAR * seen.noise) & (seen.y < 0)
    edge = np.maximum.reduceat(np.where(lost, seen.y, -np.inf), seen.first[:-1])
    return seen.y > edge[seen.expiry]


def is_blind_below(seen: Observations) -> bool:
    if not seen.is_call.all():
        return False
    place = (seen.y / np.sqrt(seen.tau)[seen.expiry])[_clear(seen)]
    if not len(place):
        return False
    left, right = np.quantile(place, [_OUTERMOST, 1 - _OUTERMOST])
    return bool(right > 0 and -left < _SHORT * right)


def guided(seen: Observations, settings: Settings) -> tuple[Settings, Surface | None]:
    """The prior is a first fit, pooled over nearby expiries, its left wing raised to at least its right."""
    if not seen.has_spread.any():
        settings = rescaled(settings, _FIRMER)
    clear = seen.subset(_clear(seen))
    problem = build_problem(clear, settings)
    log_vol = np.log(problem.knot_vol(minimise(problem).coefficients))
    if not np.isfinite(log_vol).all():
        return settings, None
    shares = np.exp(-((np.log(seen.tau[:, None] / clear.tau) / _POOLING) ** 2) / 2)
    shares *= np.diff(clear.tau, prepend=0.0)
    pooled = shares @ log_vol / shares.sum(axis=1, keepdims=True)
    mirrored = np.where(Y_GRID < 0, np.maximum(pooled, pooled[:, ::-1]), pooled)
    return settings, Surface(seen.tau, Y_GRID, np.exp(mirrored), seen.forward, seen.discount)
