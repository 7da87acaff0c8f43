"""The least-squares problem for one chain: its unknowns, mesh, penalties and starting point."""

import math
from dataclasses import dataclass

import numpy as np

from lvdist.compiled import Floats, Ints, kernel
from lvdist.dupire.grid import Y_GRID
from lvdist.dupire.mesh import graded_nodes, graded_schedule, reach, time_value_stencil
from lvdist.dupire.pricer import Pricer
from lvdist.dupire.readout import cubic_readout
from lvdist.dupire.surface import Surface
from lvdist.inverse.basis import Basis, spline_basis, surface_vol
from lvdist.inverse.misfit import Targets, targets_for
from lvdist.inverse.riccati import Model, Penalty
from lvdist.inverse.tikhonov_settings import TikhonovSettings
from lvdist.market.observations import Observations

P = dict(
    size=24,
    scale=1.0,
    spacing=0.14,
    growth=0.15,
    least=2,
    level=0.05,
    slope=0.3,
    curve=0.3,
    third=0.0,
    tlevel=1.0,
    tslope=3.0,
    tcurve=0.3,
    nugget=0.03,
    edge=0.7,
    stiff=10.0,
    wild=1.5,
    tol=1e-2,
    width=1.5,
    dev=3.0,
)


@dataclass(frozen=True, eq=False)
class Problem:
    observations: Observations
    model: Model  # on a coarse mesh
    penalty: Penalty
    targets: Targets
    start: Floats  # (row, coefficient)
    grid_basis: Basis  # the same splines at `Y_GRID`

    def knot_vol(self, coefficients: Floats) -> Floats:
        """The surface that is stored: on `Y_GRID`, and rounded as the archive rounds it."""
        return surface_vol(self.grid_basis, coefficients).astype(np.float32).astype(float)

    def exact_values(self, coefficients: Floats) -> Floats:
        """Each quote's value under the stored surface, on the fine mesh that prices it."""
        seen = self.observations
        return Pricer(seen.tau, Y_GRID.copy(), self.knot_vol(coefficients)).mesh_value(
            seen.tau[seen.expiry], seen.y
        )


@kernel
def _smiles_at(first: Ints, y: Floats, vol: Floats, points: Floats) -> Floats:
    """Each expiry's implied vol at its `points` (expiry, point), safe from a lone bad quote; flat beyond."""
    result = np.empty_like(points)
    for row in range(len(points)):
        begin, end = first[row], first[row + 1]
        i = begin
        for k in range(points.shape[1]):
            while i < end - 2 and y[i + 1] < points[row, k]:
                i += 1
            pair = np.empty(2)
            for side in range(2):
                at = min(i + side, end - 1)
                a, b, c = vol[max(at - 1, begin)], vol[at], vol[min(at + 1, end - 1)]
                pair[side] = max(min(a, b), min(max(a, b), c))
            gap = y[min(i + 1, end - 1)] - y[i]
            share = min(max((points[row, k] - y[i]) / gap, 0.0), 1.0) if gap > 0 else 0.0
            result[row, k] = pair[0] + share * (pair[1] - pair[0])
    return result


def _gram(size: int, spacing: float, order: int) -> Floats:
    """The matrix of ∫ (the derivative of this order)² dz."""
    difference = np.diff(np.eye(size), order, axis=0) / spacing**order
    return spacing * difference.T @ difference


def _penalty(tau: Floats, z: Floats, prior: Floats, settings: TikhonovSettings) -> Penalty:
    level, slope, curve, third = (_gram(len(z), z[1] - z[0], order) for order in range(4))
    own = settings.prior_weight * P["level"] * level + settings.y_weight * (
        P["slope"] * slope + P["curve"] * curve + P["third"] * third
    )
    tie = settings.tau_weight * (P["tlevel"] * level + P["tslope"] * slope + P["tcurve"] * curve)
    closeness = np.append(0.0, 1 / (np.diff(np.log(tau)) + P["nugget"]))
    return Penalty(prior, np.tile(own, (len(tau), 1, 1)), closeness[:, None, None] * tie)


def build_problem(
    observations: Observations, settings: TikhonovSettings, prior: Surface | None = None
) -> Problem:
    seen = observations
    tau, first, rows = seen.tau, seen.first, len(seen.tau)
    known = np.isfinite(seen.vol)
    vol = np.where(known, seen.vol, np.median(seen.vol[known]) if not known.all() else 0.0)
    money_vol = _smiles_at(first, seen.y, vol, np.zeros((rows, 1)))[:, 0]
    variance = np.maximum.accumulate(money_vol**2 * tau)
    sd = np.sqrt(variance)
    scale = P["scale"] * sd
    low, high = np.arcsinh(seen.y[first[:-1]] / scale).min(), np.arcsinh(seen.y[first[1:] - 1] / scale).max()
    z = np.linspace(min(low, -1.0) - 0.2, max(high, 1.0) + 0.2, int(P["size"]))
    limits = math.log(min(0.0301, 0.4 * money_vol.min())), math.log(max(5.9, 5 * money_vol.max()))

    quote_sd = vol * np.sqrt(tau)[seen.expiry]
    deviations = (np.abs(seen.y) / quote_sd).max()
    spacing = min(P["spacing"], max(2.5 / max(deviations, 1) ** 2, 0.03))
    margin = reach(quote_sd.max(), P["dev"])
    left, right = max(-seen.y.min(), 0) + margin, max(seen.y.max(), 0) + margin
    nodes = graded_nodes(min(P["width"] * sd[0], 1.0), spacing, left, right)
    model = Model(
        time_value_stencil(nodes),
        graded_schedule(tau, variance, P["growth"] * spacing / P["spacing"], int(P["least"])),
        spline_basis(nodes, scale, z, *limits),
        cubic_readout(nodes, seen.y),
        first,
    )
    smiles = _smiles_at(first, seen.y, vol, 1.5 * scale[:, None] * np.sinh(z))
    forward_vol = np.sqrt(np.diff(variance, prepend=0.0) / np.diff(tau, prepend=0.0))
    start = np.log(smiles * np.clip(forward_vol / money_vol, 0.7, 1.5)[:, None])
    start += 0.3 * np.maximum(np.log(smiles / money_vol[:, None]), 0)
    centre = np.repeat(np.log(money_vol)[:, None], len(z), axis=1)
    return Problem(
        seen,
        model,
        _penalty(tau, z, centre, settings),
        targets_for(seen.y, seen.value, seen.noise),
        np.clip(start, limits[0] + 0.3, limits[1] - 0.3),
        spline_basis(Y_GRID.copy(), scale, z, *limits),
    )
