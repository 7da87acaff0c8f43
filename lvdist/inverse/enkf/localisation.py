"""The analysis, localised in time: one small analysis for each expiry, joined by a smoother.

J members span J − 1 directions, and a chain has many more unknowns. But an expiry's coefficients reach later
quotes only through the prices at its end, and later coefficients only through the smoothness in tau. So each
expiry keeps just those directions of the ensemble that move the coefficients and prices of the one before,
with all that is known of them, and takes fresh directions for its own coefficients. Chance correlations
with other expiries never enter. A pass back through the expiries hands later quotes on to earlier ones.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lvdist.compiled import Floats
from lvdist.inverse.enkf.analysis import Stage, analyse, inverse_root

# Directions left unused, so that the fresh ones are never nearly dependent on those carried.
_SPARE = 12
# A direction is carried until it moves no price by more than this share of its spread over the ensemble.
_RESOLUTION = 1e-5


class Forecast(NamedTuple):
    """Each member less the ensemble's mean."""

    coefficients: Floats  # (row, coefficient, member)
    prices: Floats  # (row, node, member)


class Directions(NamedTuple):
    """How far a unit step along each direction of one expiry's analysis moves these."""

    before: Floats  # (coefficient, direction): the coefficients of the expiry before
    coefficients: Floats  # (coefficient, direction)
    prices: Floats  # (node, direction)


class _Filtered(NamedTuple):
    coefficients: Floats  # (coefficient, direction)
    members: Floats  # (direction, member), given the quotes so far
    carried: Floats  # (carried direction, member), as handed to the next expiry
    gain: Floats  # (direction, carried direction)


def fewest_members(coefficients: int) -> int:
    """Enough for two expiries' coefficients, and as many directions again for the prices between them."""
    return 3 * coefficients + _SPARE + 1


def _span(rows: Floats, resolution: float, most: int) -> Floats:
    """(direction, member): orthonormal directions that hold `rows` to within `resolution`, largest first."""
    lower, order, rank, _ = lapack.dpstrf(rows @ rows.T, tol=resolution**2, lower=1)
    rank = min(rank, most)
    return np.tril(lapack.dtrtri(lower[:rank, :rank], lower=1)[0]) @ rows[order[:rank] - 1]


def _carried_span(coefficients: Floats, prices: Floats, tolerance: Floats) -> Floats:
    size, members = coefficients.shape
    scale = np.maximum(np.sqrt(np.einsum("ij,ij->i", prices, prices)), tolerance / _RESOLUTION)
    scaled = prices / scale[:, None]
    matter = np.einsum("ij,ij->i", scaled, scaled) > _RESOLUTION**2
    own = inverse_root(coefficients @ coefficients.T) @ coefficients
    return _span(np.vstack([2 * own, scaled[matter]]), _RESOLUTION, members - 1 - size - _SPARE)


def smooth(
    forecast: Forecast,
    stages: Callable[[int, Directions], Iterable[Stage]],
    tolerance: Floats,
    inflation: float,
    restraint: float = 0.0,
) -> Floats:
    """(row, coefficient, member): each member after the analysis, less the ensemble's mean before it.

    A change in price below `tolerance` (row, node) means nothing to later quotes. The ensemble's covariance
    is multiplied by `inflation`, and then `restraint` times the identity is added to its inverse.
    """
    rows, size, count = forecast.coefficients.shape
    unit = math.sqrt(inflation / (count - 1))
    # A direction is a weighted sum of the members' anomalies.
    kept, weights, carried = np.empty((0, count)), np.empty((count, 0)), np.empty((0, count))
    filtered = []
    for row, (coefficients, prices) in enumerate(zip(*forecast, strict=True)):
        fresh = coefficients - (coefficients @ kept.T) @ kept
        fresh = inverse_root(fresh @ fresh.T) @ fresh
        weights = np.hstack([weights, unit * fresh.T])
        moves = Directions(
            forecast.coefficients[max(row - 1, 0)] @ weights, coefficients @ weights, prices @ weights
        )
        hold = math.sqrt(restraint)
        held = [Stage(hold * moves.coefficients, hold * coefficients)] if restraint else []
        members, root = analyse(np.vstack([carried, fresh / unit]), [*held, *stages(row, moves)])

        kept = _carried_span(coefficients, prices, tolerance[row])
        overlap = kept @ weights
        spread = overlap @ root
        covariance = spread @ spread.T
        covariance.flat[:: len(kept) + 1] += 1e-12 * covariance.trace()
        whiten = inverse_root(covariance)
        weights, carried = kept.T @ (covariance @ whiten.T), (whiten @ overlap) @ members
        filtered.append(_Filtered(moves.coefficients, members, carried, root @ (whiten @ spread).T))

    result = np.empty((rows, size, count))
    for row in range(rows - 1, -1, -1):
        here = filtered[row]
        members = here.members + here.gain @ (carried[: len(here.carried)] - here.carried)
        result[row], carried = here.coefficients @ members, members
    return result
