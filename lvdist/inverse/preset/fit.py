"""From prepared quotes to the paper's minimum, and from that to a surface that can be stored."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from lvdist.compiled import Floats
from lvdist.dupire import black
from lvdist.dupire.mesh import reach
from lvdist.errors import SettingsError
from lvdist.inverse.estimate import Estimate
from lvdist.inverse.functional.weight_rules import Trial, choose_weight, noise_sd
from lvdist.inverse.preset.functional import Functional, Point, Weights
from lvdist.inverse.preset.mesh import UniformMesh
from lvdist.inverse.preset.wings import Wings, flat_wings, free_wings, linear_wings
from lvdist.inverse.settings import VariantSettings
from lvdist.market.completion.complete import completed_values
from lvdist.market.observations import Observations
from lvdist.market.prepare import Prepared

_PAPER_EDGE = 5.0
# A mesh sized to the chain aims at these many steps to the first expiry and nodes to its deviation,
_STEPS_TO_FIRST, _NODES_TO_DEVIATION = 12, 6
# within these bounds.
_STEPS, _NODES = (50, 360), (100, 480)
_LARGEST_MESH = 3_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshEstimate(Estimate):
    mesh: UniformMesh
    point: Point

    def values(self, seen: Observations) -> Floats:
        """Time values as the paper's own mesh and P have them."""
        return _projection(self.mesh, seen) @ self.point.march.u.ravel() - black.intrinsic(seen.y, True)


def estimate_by_preset(prepared: Prepared, settings: VariantSettings) -> MeshEstimate:
    seen = prepared.observations
    vols = seen.money_vols()
    futures = settings.preset == "paper-commodity"
    mesh = _mesh(seen, vols, 0.0 if futures else _carry(seen, prepared.chain.spot), settings)
    prior_vol = settings.prior_vol or float(np.median(vols))
    a0 = prior_vol**2 / 2
    given = (settings.alpha1, settings.alpha2, settings.alpha3)
    weights = Weights(
        settings.alpha0 or 1 / np.mean(seen.noise**2),
        *(mesh.tau_step * mesh.y_step / a0**2 if alpha is None else alpha for alpha in given),
    )
    wings = _commodity_wings(mesh, seen, settings.completion) if futures else free_wings(mesh)
    functional = Functional(mesh, *_data(mesh, seen, settings.completion), a0, weights, wings)
    noise_level = np.mean(noise_sd(seen) ** 2)

    def solve(scale: float, start: Point | None) -> Trial[Point]:
        # As in the paper, it is α0 that varies.
        scaled = dataclasses.replace(functional, weights=weights._replace(alpha0=weights.alpha0 / scale))
        point = scaled.minimise(None if start is None else start.x)
        return Trial(scale, float(np.mean(point.residual**2) / noise_level), point.penalty, point)

    chosen = choose_weight(settings.weight_rule, solve)
    stored = weights._replace(alpha0=weights.alpha0 / chosen.scale)._asdict()
    stored |= {"prior_vol": prior_vol, "mesh_tau_step": mesh.tau_step, "mesh_y_step": mesh.y_step}
    return MeshEstimate(
        dataclasses.replace(prepared, notes=prepared.notes + _unresolved(mesh, seen, vols)),
        *mesh.knots(chosen.fit.a, seen.tau),
        prepared.chain.spot,
        stored,
        mesh=mesh,
        point=chosen.fit,
    )


def _carry(seen: Observations, spot: float) -> float:
    """b. Each quote is placed at log(K / F) + b tau, so it is priced off its own forward whatever b is."""
    return float(np.log(seen.forward / spot) @ seen.tau / (seen.tau @ seen.tau)) if spot > 0 else 0.0


def _mesh(seen: Observations, vols: Floats, carry: float, settings: VariantSettings) -> UniformMesh:
    last, sd = seen.tau[-1], vols * np.sqrt(seen.tau)
    y = seen.y + carry * seen.tau[seen.expiry]
    margin = reach(sd.max(), 3.0)
    left, right = min(y.min(), carry * last, 0) - margin, max(y.max(), carry * last, 0) + margin
    if settings.mesh_y_step:
        y_step, left, right = settings.mesh_y_step, min(left, -_PAPER_EDGE), max(right, _PAPER_EDGE)
    else:
        # Counts with small factors only, for the sake of the cosine transform.
        nodes = fft.next_fast_len(
            int(np.clip(_NODES_TO_DEVIATION * (right - left) / sd.min(), *_NODES)), True
        )
        y_step = (right - left) / (nodes - 1)
        left = y_step * round(left / y_step)
        right = left + y_step * (nodes - 1)
    times = fft.next_fast_len(int(np.clip(_STEPS_TO_FIRST * last / seen.tau[0], *_STEPS)), True)
    mesh = UniformMesh.covering(
        last, settings.mesh_tau_step or last / (times - 1), left, right, y_step, carry
    )
    if math.prod(mesh.shape) > _LARGEST_MESH:
        raise SettingsError(
            f"a mesh of {mesh.shape[0]:,} × {mesh.shape[1]:,} nodes is too large: "
            "raise mesh_tau_step or mesh_y_step, or leave them unset"
        )
    return mesh


def _projection(mesh: UniformMesh, seen: Observations) -> sparse.csr_array:
    tau = seen.tau[seen.expiry]
    return mesh.projection(tau, seen.y + mesh.carry * tau)


def _data(mesh: UniformMesh, seen: Observations, completion: str) -> tuple[sparse.csr_array, Floats]:
    """P and d. Completed data lies on every node after tau = 0."""
    if completion == "none":
        return _projection(mesh, seen), seen.value + black.intrinsic(seen.y, True)
    y = mesh.y - mesh.carry * mesh.tau[1:, None]
    fine = np.arange(y.min(), y.max() + mesh.y_step, mesh.y_step / 4)
    values = completed_values(seen, completion, mesh.tau[1:], fine) + black.intrinsic(fine, True)
    # Calls are linear in strike where they have no time value.
    calls = [np.interp(np.exp(at), np.exp(fine), row) for at, row in zip(y, values, strict=True)]
    return sparse.eye_array(y.size, math.prod(mesh.shape), k=len(mesh.y), format="csr"), np.ravel(calls)


def _commodity_wings(mesh: UniformMesh, seen: Observations, completion: str) -> Wings:
    if completion != "none":
        return flat_wings(mesh, seen.tau)
    return linear_wings(mesh, seen.tau, seen.y[seen.first[:-1]], seen.y[seen.first[1:] - 1])


def _unresolved(mesh: UniformMesh, seen: Observations, vols: Floats) -> tuple[str, ...]:
    coarse = (seen.tau < 3 * mesh.tau_step) | (vols * np.sqrt(seen.tau) < 2 * mesh.y_step)
    if not coarse.any():
        return ()
    return (
        f"the preset's uniform mesh (Δτ {mesh.tau_step * 365:.1f} days, Δy {mesh.y_step:.3f}) is too "
        f"coarse for {coarse.sum()} of {len(coarse)} expiries, out to "
        f"{seen.tau[coarse].max() * 365:.0f} days: lower mesh_tau_step and mesh_y_step, or drop the preset",
    )
