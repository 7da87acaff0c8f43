"""The paper's three penalties, on the spline coefficients: distance from a prior, roughness in y and in tau.

Weights are against a misfit of 1/2 for a quote at its bid or ask. The fit changes little within a factor
of three of each, on index chains dense and thinned alike.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.grid import time_shares
from lvdist.dupire.surface import Surface
from lvdist.inverse.functional.scatter import USUAL_SCATTER
from lvdist.inverse.settings import TikhonovSettings
from lvdist.market.observations import Observations

# Of ∫ (level, slope, curvature)² dz, for log σ less its prior, and for that one's change between expiries.
# The change's cost is divided by the gap between them.
_OWN = (0.15, 0.4, 0.1)
_TIE = (1.0, 5.0, 1.0)
# In log tau. Even expiries hours apart may differ: nights, weekends and events are real jumps.
_LEAST_GAP = 0.05
_CROWDED = 120  # quotes an expiry
_WITHOUT_SPREAD = 1 / 9
_CONFIDENCE = 5.0  # how much surer a given prior makes the penalties
BANDS = 2  # of the matrices, on each side of the diagonal: the highest order of difference
_WINDOW = 1.3  # the prior's shape is averaged over this factor in tau either way


class Penalty(NamedTuple):
    """Each row costs ½ dᵀ own d + ½ jᵀ tie j, for d = coefficients − prior and j = d − the d before."""

    prior: Floats  # (row, coefficient)
    own: Floats  # (row, coefficient, coefficient)
    tie: Floats  # (row, coefficient, coefficient); zero for the first row


@kernel
def penalty_cost(penalty: Penalty, coefficients: Floats) -> float:
    (rows, size), (prior, own, tie) = coefficients.shape, penalty
    offset, jump, total = np.zeros(size), np.empty(size), 0.0
    for row in range(rows):
        for a in range(size):
            jump[a] = coefficients[row, a] - prior[row, a] - offset[a]
            offset[a] = coefficients[row, a] - prior[row, a]
        for a in range(size):
            for b in range(size):
                total += offset[a] * own[row, a, b] * offset[b] + jump[a] * tie[row, a, b] * jump[b]
    return total / 2


@cache
def _gram(size: int, order: int) -> Floats:
    """The matrix of the sum of squared differences of this order."""
    difference = np.diff(np.eye(size), order, axis=0)
    return difference.T @ difference


def shape_of(surface: Surface, tau: Floats, y: Floats) -> Floats:
    """log σ at `y` (expiry, point) less its value at the money, averaged over the times around each expiry.

    The level is left out: it follows the calendar, not tau, and today's quotes fix it well.
    """
    shape = np.empty_like(y)
    for row, (begin, end) in enumerate(zip(np.append(tau[0] / 1e6, tau[:-1]), tau, strict=True)):
        around = np.array([min(begin, end / _WINDOW), end * _WINDOW])
        log_vol = np.log(time_shares(surface.knot_tau, around)[1] @ surface.knot_vol**2) / 2
        shape[row] = np.interp(y[row], surface.y, log_vol) - np.interp(0.0, surface.y, log_vol)
    return shape


def _scales(seen: Observations, scatter: float) -> tuple[float, float, float]:
    """Factors on the weights of the prior, in y and in tau.

    The weights suit crowded smiles with spreads, where neighbours share their errors and a mid is much
    better than its spread says. A lone quote says more, and so does one whose noise was measured.
    Mids that `scatter` more than usual say less. Thin smiles with spreads lean on their neighbours.
    """
    crowding = min(len(seen) / len(seen.tau) / _CROWDED, 1.0)
    share = np.count_nonzero(seen.has_spread) / len(seen)
    noisiness = max(scatter / USUAL_SCATTER, 1.0) ** 2
    spread = share * noisiness * math.sqrt(crowding)
    bare = (1 - share) * _WITHOUT_SPREAD
    return noisiness, spread + bare * crowding**0.7, spread + bare * crowding


def penalty_for(
    seen: Observations,
    elapsed: Floats,
    z: Floats,
    prior: Floats,
    scatter: float,
    settings: TikhonovSettings,
    is_told: bool,
) -> Penalty:
    """`elapsed` is each expiry's time on the clock. A prior that `is_told` by a surface is trusted more."""
    level, slope, curve = (
        _gram(len(z), order) * (z[1] - z[0]) ** (1 - 2 * order) for order in range(BANDS + 1)
    )
    on_prior, in_y, in_tau = _scales(seen, scatter)
    own = on_prior * settings.prior_weight * _OWN[0] * level
    own += in_y * settings.y_weight * (_OWN[1] * slope + _OWN[2] * curve)
    tie = in_tau * settings.tau_weight * (_TIE[0] * level + _TIE[1] * slope + _TIE[2] * curve)
    if is_told:
        own *= _CONFIDENCE
    closeness = np.append(0.0, 1 / (np.log(elapsed[1:] / elapsed[:-1]) + _LEAST_GAP))
    return Penalty(prior, own[None].repeat(len(elapsed), 0), closeness[:, None, None] * tie)
