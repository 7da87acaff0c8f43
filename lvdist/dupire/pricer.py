"""Time values, implied vols and densities of a piecewise surface at any (tau, y), on a fine mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lvdist.compiled import Floats, Ints, kernel
from lvdist.dupire import black
from lvdist.dupire.march import values_at
from lvdist.dupire.mesh import Stencil, graded_nodes, graded_schedule, reach, time_value_stencil
from lvdist.dupire.readout import cubic_readout, read

_SPACING = 0.023  # no simple fraction of the archive grid's, so that errors at its kinks cancel
_GROWTH = 0.025
_DEVIATIONS = 9.0
# Time values below this share of the at-the-money one, seven deviations out, are beyond the mesh.
_RESOLVED = 1e-13
_SHORTEST = 1e-12  # years; below it the limit at tau = 0 is exact to rounding
_TIMES_AT_ONCE = 2000


@kernel
def rows_at(nodes: Floats, y: Floats, rows: Floats) -> Floats:
    """`rows` (row, y) at increasing `nodes`: linear between, flat beyond."""
    result = np.empty((len(rows), len(nodes)))
    cell = 0
    for j in range(len(nodes)):
        while cell < len(y) - 2 and y[cell + 1] < nodes[j]:
            cell += 1
        share = min(max((nodes[j] - y[cell]) / (y[cell + 1] - y[cell]), 0.0), 1.0)
        for row in range(len(rows)):
            result[row, j] = rows[row, cell] + share * (rows[row, cell + 1] - rows[row, cell])
    return result


@kernel
def _resolved_span(nodes: Floats, u: Floats) -> tuple[int, int]:
    """The nodes about the money between which the time value is trusted."""
    money = low = high = np.argmin(np.abs(nodes))
    least = _RESOLVED * u[money]
    while low > 3 and least * math.exp(nodes[low - 2] / 2) < u[low - 2] < 0.999999 * math.exp(nodes[low - 2]):
        low -= 1
    while high < len(u) - 4 and least * math.exp(nodes[high + 2] / 2) < u[high + 2] < 0.999999:
        high += 1
    return int(low), int(high)


@kernel
def _implied_sds(nodes: Floats, u: Floats, variance: Floats, y: Floats, value: Floats) -> Floats:
    """vol × √tau at one time, given the time values `u` and the total `variance` at the nodes.

    Where prices are too small to resolve, |y| / sd goes on growing by dy / √variance: the limit of
    Berestycki, Busca and Florent, joined continuously to the last trusted node.
    """
    low, high = _resolved_span(nodes, u)
    distance = np.zeros(len(nodes))
    for edge, outward, end in ((low, -1, 0), (high, 1, len(nodes) - 1)):
        sd = black.implied_sd_at(nodes[edge], u[edge], 0.0)
        distance[edge] = abs(nodes[edge]) / (sd if sd > 0 else math.sqrt(variance[edge]))
        for j in range(edge, end, outward):
            mean_sd = (math.sqrt(variance[j]) + math.sqrt(variance[j + outward])) / 2
            distance[j + outward] = distance[j] + abs(nodes[j + outward] - nodes[j]) / mean_sd
    sds, guess = np.empty(len(y)), 0.0
    for i in range(len(y)):
        if nodes[low] <= y[i] <= nodes[high]:
            guess = black.implied_sd_at(y[i], value[i], guess)
            sds[i] = guess if guess > 0 else math.sqrt(variance[(low + high) // 2])
            continue
        j = min(max(np.searchsorted(nodes, y[i]) - 1, 0), len(nodes) - 2)
        slope = (distance[j + 1] - distance[j]) / (nodes[j + 1] - nodes[j])
        sds[i] = abs(y[i]) / (distance[j] + slope * (y[i] - nodes[j]))
    return sds


@dataclass(frozen=True)
class _Slices:
    """The solution at some times, and the points that lie on them."""

    stencil: Stencil
    tau: Floats  # (time,)
    u: Floats  # (time, node)
    row_end: Floats  # (row,)
    vol: Floats  # (row, node)
    points: Ints  # indices of the points, in order of time
    time: Ints  # each of those points' index into `tau`

    def read(self, y: Floats) -> Floats:
        return read(cubic_readout(self.stencil.y, y[self.points]), self.time, self.u)

    def total_variance(self) -> Floats:
        begin = np.concatenate([[0.0], self.row_end[:-1]])
        return np.clip(self.tau[:, None] - begin, 0, self.row_end - begin) @ self.vol**2


@dataclass(frozen=True, eq=False)
class Pricer:
    """Takes flat arrays of finite points with tau ≥ 0. An answer never depends on the other points asked."""

    knot_tau: Floats
    y: Floats
    knot_vol: Floats

    def mesh_value(self, tau: Floats, y: Floats) -> Floats:
        """Time values as the mesh has them: right in absolute terms, but not relatively far out."""
        value = np.zeros(len(y))
        for slices in self._solve(tau):
            value[slices.points] = slices.read(y)
        return value

    def implied_vol(self, tau: Floats, y: Floats) -> Floats:
        vol = np.empty(len(y))
        for slices in self._solve(np.maximum(tau, _SHORTEST)):
            value, variance, point_y = slices.read(y), slices.total_variance(), y[slices.points]
            first = np.searchsorted(slices.time, np.arange(len(slices.tau) + 1))
            for time, (begin, end) in enumerate(pairwise(first)):
                sd = _implied_sds(
                    slices.stencil.y, slices.u[time], variance[time], point_y[begin:end], value[begin:end]
                )
                vol[slices.points[begin:end]] = sd / math.sqrt(slices.tau[time])
        return vol

    def density(self, tau: Floats, y: Floats) -> Floats:
        """The density of y at tau > 0, e^(−y) (c_yy − c_y)."""
        density = np.zeros(len(y))
        for slices in self._solve(tau):
            stencil = slices.stencil
            nodal = _nodal_density(stencil, slices.u)
            readout = cubic_readout(stencil.y, y[slices.points])
            smooth = readout._replace(offset=np.zeros(len(slices.points)))
            density[slices.points] = np.maximum(read(smooth, slices.time, nodal), 0)
        return density

    def _solve(self, tau: Floats) -> Iterator[_Slices]:
        """Times within the knots share one mesh; each further factor of 16 before or after has its own."""
        first, last = self.knot_tau[0], self.knot_tau[-1]
        order = np.argsort(tau, kind="stable")
        order = order[tau[order] > 0]
        ordered = tau[order]
        is_new = np.diff(ordered, prepend=0.0) > 0
        times, time_of, first_point = ordered[is_new], np.cumsum(is_new) - 1, np.flatnonzero(is_new)
        first_point = np.append(first_point, len(order))
        octaves = np.log2(times / np.clip(times, first, last)) / 4
        band = np.sign(octaves) * np.ceil(np.abs(octaves) - 1e-9)
        for level in np.unique(band):
            shortest = first * 16.0**level if level <= 0 else last * 16.0 ** (level - 1)
            longest = last * 16.0**level if level >= 0 else first * 16.0 ** (level + 1)
            stop = int(np.searchsorted(band, level, "right"))
            for begin in range(np.searchsorted(band, level), stop, _TIMES_AT_ONCE):
                end = min(begin + _TIMES_AT_ONCE, stop)
                points = slice(first_point[begin], first_point[end])
                yield self._march(shortest, longest, times[begin:end], order[points], time_of[points] - begin)

    def _march(self, shortest: float, longest: float, times: Floats, points: Ints, time: Ints) -> _Slices:
        row_end = np.unique(np.append(self.knot_tau[self.knot_tau < longest], [shortest, longest]))
        rows = self.knot_vol[np.minimum(np.searchsorted(self.knot_tau, row_end), len(self.knot_tau) - 1)]
        spans = np.diff(row_end, prepend=0.0)
        variance = np.cumsum(spans * rows_at(np.zeros(1), self.y, rows)[:, 0] ** 2)
        widest = np.sqrt(spans @ rows**2)
        left, right = (
            max(reach(widest[side].max(initial=math.sqrt(variance[-1])), _DEVIATIONS), 1.01 * abs(edge))
            for side, edge in ((self.y <= 0, self.y[0]), (self.y >= 0, self.y[-1]))
        )
        width = min(2 * math.sqrt(variance[np.searchsorted(row_end, shortest)]), 0.5)
        # Errors are a share of the vol, and far nodes lie far apart: a volatile asset needs a finer mesh.
        spacing = _SPACING / min(max(math.sqrt(variance[-1]) / 3, 1), 3)
        growth = _GROWTH / min(max((variance / row_end).max() ** 0.25, 1), 3)
        stencil = time_value_stencil(graded_nodes(width, spacing, left, right))
        vol = rows_at(stencil.y, self.y, rows)
        u = values_at(stencil, graded_schedule(row_end, variance, growth, 3), vol, times)
        return _Slices(stencil, times, u, row_end, vol, points, time)


def _nodal_density(stencil: Stencil, u: Floats) -> Floats:
    from scipy.linalg import solve_banded  # slow to import, and only needed here

    below, centre, above = stencil.diffusion
    curvature = below * np.roll(u, 1, axis=1) + centre * u + above * np.roll(u, -1, axis=1) + stencil.source
    bands = np.array([np.roll(stencil.mass[2], 1), stencil.mass[1], np.roll(stencil.mass[0], -1)])
    return np.ascontiguousarray(solve_banded((1, 1), bands, curvature.T).T * np.exp(-stencil.y))
