"""The paper's uniform mesh, Crank–Nicolson scheme and bilinear P, in the terms of lvdist's own solver.

u is the call price over the spot, and solves u_τ = a (u_yy − u_y) − b u_y.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lvdist.compiled import Floats
from lvdist.dupire.derivatives import adjoint, tangent
from lvdist.dupire.grid import Y_GRID, gridded_vol
from lvdist.dupire.march import Solution, solve
from lvdist.dupire.mesh import CENTRE, Schedule, Stencil

# More mesh times than this are averaged in groups when the surface is stored.
_MOST_KNOTS = 200


@dataclass(frozen=True, eq=False)
class UniformMesh:
    tau_step: float
    steps: int
    y_step: float
    below: int  # nodes left of the money
    above: int
    carry: float = 0.0  # b

    @classmethod
    def covering(
        cls, tau: float, tau_step: float, left: float, right: float, y_step: float, carry: float = 0.0
    ) -> "UniformMesh":
        steps, below, above = (
            math.ceil(span / step - 1e-9)
            for span, step in ((tau, tau_step), (-left, y_step), (right, y_step))
        )
        return cls(tau_step, max(steps, 1), y_step, max(below, 2), max(above, 2), carry)

    @property
    def shape(self) -> tuple[int, int]:
        """Of a and of u: (time, node), from tau = 0."""
        return self.steps + 1, self.below + self.above + 1

    @cached_property
    def tau(self) -> Floats:
        return self.tau_step * np.arange(self.steps + 1.0)

    @cached_property
    def y(self) -> Floats:
        return self.y_step * np.arange(-self.below, self.above + 1.0)

    @cached_property
    def stencil(self) -> Stencil:
        inside = np.pad(np.ones(len(self.y) - 2), 1)
        first = np.outer([-0.5, 0.0, 0.5], inside) / self.y_step
        second = np.outer([1.0, -2.0, 1.0], inside) / self.y_step**2
        identity = np.zeros_like(first)
        identity[CENTRE] = 1.0
        payoff = np.maximum(-np.expm1(self.y), 0)
        return Stencil(self.y, identity, second - first, self.carry * first, np.zeros(len(self.y)), payoff)

    @cached_property
    def schedule(self) -> Schedule:
        """Every step is a row of its own, and none is damped."""
        each = np.arange(self.steps + 1)
        return Schedule(each, each, np.full(self.steps, self.tau_step), np.zeros(self.steps, bool))

    def solve(self, a: Floats) -> "March":
        twice_mean = a[:-1] + a[1:]
        return March(self, 0.5 / twice_mean, solve(self.stencil, self.schedule, np.sqrt(twice_mean)))

    def projection(self, tau: Floats, y: Floats) -> sparse.csr_array:
        """P: from the flattened mesh to these points, by bilinear interpolation."""
        time, late = _cell(tau / self.tau_step, self.steps)
        node, right = _cell(y / self.y_step + self.below, len(self.y) - 1)
        n = len(self.y)
        columns = (time * n + node)[:, None] + [0, 1, n, n + 1]
        weights = np.column_stack([a * b for a in (1 - late, late) for b in (1 - right, right)])
        starts = np.arange(0, columns.size + 1, 4)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(y), n * len(self.tau)))

    def knots(self, a: Floats, expiries: Floats) -> tuple[Floats, Floats]:
        """The surface as it is stored: its knots, and σ (knot, `Y_GRID`) against y = log(K / F)."""
        times = self.tau[1:][:: math.ceil(self.steps / _MOST_KNOTS)]
        apart = np.abs(times[:, None] - expiries).min(axis=1) > 1e-3 * self.tau_step
        knot_tau = np.union1d(expiries, times[apart & (times < expiries[-1])])
        drifted = self.carry * (self.tau[1:] - self.tau_step / 2)
        rows = np.sqrt(a[:-1] + a[1:])
        vol = np.array([np.interp(Y_GRID + by, self.y, row) for by, row in zip(drifted, rows, strict=True)])
        return knot_tau, gridded_vol(self.tau[1:], vol, knot_tau)


@dataclass(frozen=True, eq=False)
class March:
    """u for one a, and its derivatives in a. All three are (time, node)."""

    mesh: UniformMesh
    response: Floats  # (step, node): of a step's log σ to the a at either of its ends
    solution: Solution

    @property
    def u(self) -> Floats:
        return self.solution.values

    def tangent(self, change: Floats) -> Floats:
        bumps = self.response * (change[:-1] + change[1:])
        result = np.zeros(self.mesh.shape)
        result[1:] = tangent(self.mesh.schedule, self.solution, bumps.reshape(*bumps.shape, 1))[:, :, 0]
        return result

    def adjoint(self, seeds: Floats) -> Floats:
        """The gradient of the sum of `seeds` × u."""
        by_step = self.response * adjoint(self.mesh.schedule, self.solution, seeds[1:])
        gradient = np.zeros(self.mesh.shape)
        gradient[:-1] = by_step
        gradient[1:] += by_step
        return gradient


def _cell(place: Floats, cells: int) -> tuple[np.ndarray, Floats]:
    place = np.clip(place, 0, cells)
    cell = np.minimum(place.astype(np.int64), cells - 1)
    return cell, place - cell
