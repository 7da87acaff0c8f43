"""The paper's two rules for commodities, which tie a beyond the quotes to a within them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lvdist.compiled import Bools, Floats
from lvdist.inverse.preset.mesh import UniformMesh

_FAR = 5.0
_LEAST_FAR_VARIANCE = 0.08
_FLAT_BEYOND = 0.5


@dataclass(frozen=True, eq=False)
class Wings:
    """a = spread · x + lift × max(0.08 − spread · x, 0), flattened. Only the `free` nodes of x count."""

    spread: sparse.csr_array
    lift: Floats
    free: Bools

    def apply(self, x: Floats) -> tuple[Floats, Floats]:
        """a, and its slope in spread · x."""
        carried = self.spread @ x
        short = np.maximum(_LEAST_FAR_VARIANCE - carried, 0)
        return carried + self.lift * short, 1 - self.lift * (short > 0)


def _wings(spread: sparse.sparray, lift: Floats) -> Wings:
    return Wings(sparse.csr_array(spread), lift, spread.sum(axis=0) > 0)


def _copies(source: np.ndarray) -> sparse.csr_array:
    return sparse.eye_array(len(source), format="csr")[source]


def free_wings(mesh: UniformMesh) -> Wings:
    size = mesh.shape[0] * mesh.shape[1]
    return _wings(sparse.eye_array(size), np.zeros(size))


def linear_wings(mesh: UniformMesh, expiries: Floats, lowest: Floats, highest: Floats) -> Wings:
    """For scarce data: beyond the next expiry's quotes, a runs straight to max(0.08, a at the edge) at ±5."""
    expiry = np.minimum(np.searchsorted(expiries, mesh.tau - 1e-9), len(expiries) - 1)
    nodes, last = np.arange(len(mesh.y)), len(mesh.y) - 1
    left = np.clip(np.floor(lowest / mesh.y_step + 1e-9) + mesh.below, 0, last).astype(int)[expiry, None]
    right = np.clip(np.ceil(highest / mesh.y_step - 1e-9) + mesh.below, 0, last).astype(int)[expiry, None]
    edge = np.clip(nodes, left, right)
    room = np.maximum(_FAR - np.sign(nodes - edge) * mesh.y[edge], mesh.y_step)
    lift = np.minimum(np.abs(mesh.y - mesh.y[edge]) / room, 1)
    return _wings(_copies((edge + len(nodes) * np.arange(len(mesh.tau))[:, None]).ravel()), lift.ravel())


def flat_wings(mesh: UniformMesh, expiries: Floats) -> Wings:
    """For completed data: a is free only at the expiries and for |y| ≤ 0.5; linear in tau, flat in y."""
    times = np.arange(len(mesh.tau))
    own = np.unique(np.clip(np.rint(expiries / mesh.tau_step), 0, mesh.steps).astype(int))
    shares = np.zeros((len(times), len(times)))
    for time in own:
        shares[:, time] = np.interp(times, own, own == time)
    reach = round(_FLAT_BEYOND / mesh.y_step)
    edge = np.clip(np.arange(len(mesh.y)), mesh.below - reach, mesh.below + reach)
    spread = sparse.kron(sparse.csr_array(shares), _copies(edge), format="csr")
    return _wings(spread, np.zeros(spread.shape[0]))
