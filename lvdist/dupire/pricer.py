"""Time values, implied vols and densities of a piecewise surface at any (tau, y), on a fine mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lvdist.compiled import Floats, Ints, kernel
from lvdist.dupire import black
from lvdist.dupire.elementary import exp
from lvdist.dupire.grid import TAU_GRID, spans
from lvdist.dupire.mesh import (
    EASY_VARIANCE,
    Stencil,
    graded_nodes,
    graded_schedule,
    reach,
    time_value_stencil,
)
from lvdist.dupire.readout import cubic_readout, read
from lvdist.dupire.segments import values_at

_SPACING = 0.023  # no simple fraction of the archive grid's, so that errors at its kinks cancel
_GROWTH = 0.025
_DEVIATIONS = 9.0
# Time values below this share of the at-the-money one, seven deviations out, are beyond the mesh.
_RESOLVED = 1e-13
_SHORTEST = 1e-12  # years; below it the limit at tau = 0 is exact to rounding
_TIMES_AT_ONCE = 2000
_SAME_SHAPE = 2e-7  # rows are stored to seven digits


@kernel
def rows_at(nodes: Floats, y: Floats, rows: Floats) -> Floats:
    """`rows` (row, y) at increasing `nodes`: linear between, flat beyond."""
    result = np.empty((len(rows), len(nodes)))
    cell, cells, shares = 0, np.empty(len(nodes), np.uint32), np.empty(len(nodes))
    for j in range(len(nodes)):
        while cell < len(y) - 2 and y[cell + 1] < nodes[j]:
            cell += 1
        cells[j], shares[j] = cell, min(max((nodes[j] - y[cell]) / (y[cell + 1] - y[cell]), 0.0), 1.0)
    for row in range(len(rows)):
        for j in range(len(nodes)):
            left = rows[row, cells[j]]
            result[row, j] = left + shares[j] * (rows[row, cells[j] + np.uint32(1)] - left)
    return result


@kernel
def _joined(knot_tau: Floats, knot_vol: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows that only rescale the one before, as a trading clock's do, are one row on a clock of their own.

    Gives the joined rows' ends and vols, and that clock's time at 0, at each knot and a year after the last.
    """
    ends, rows, clock = np.empty(len(knot_tau)), np.empty(knot_vol.shape), np.zeros(len(knot_tau) + 2)
    count, first, rate = 0, 0, 1.0
    for knot in range(len(knot_tau)):
        rate = (knot_vol[knot, 0] / knot_vol[first, 0]) ** 2
        clock[knot + 1] = clock[knot] + rate * (knot_tau[knot] - (knot_tau[knot - 1] if knot else 0.0))
        gap = 1.0
        if knot + 1 < len(knot_tau):
            scale, gap = knot_vol[first, 0] / knot_vol[knot + 1, 0], 0.0
            for j in range(knot_vol.shape[1]):
                gap += (scale * knot_vol[knot + 1, j] / knot_vol[first, j] - 1) ** 2
        if gap > _SAME_SHAPE**2 * knot_vol.shape[1]:
            mean = (clock[knot + 1] - clock[first]) / (knot_tau[knot] - clock[first])
            for inner in range(first + 1, knot + 1):
                clock[inner] = clock[first] + (clock[inner] - clock[first]) / mean
            for j in range(knot_vol.shape[1]):
                rows[count, j] = knot_vol[first, j] * math.sqrt(mean)
            ends[count] = clock[knot + 1] = knot_tau[knot]
            count, first, rate = count + 1, knot + 1, rate / mean
    clock[-1] = clock[-2] + rate
    return ends[:count], rows[:count], clock


@kernel
def _resolved_span(root: Floats, u: Floats, money: int) -> tuple[int, int]:
    """The nodes about the money between which the time value is trusted; `root` is e^(y/2)."""
    low, high, least = money, money, _RESOLVED * u[money]
    while low > 3 and least * root[low - 2] < u[low - 2] < 0.999999 * root[low - 2] ** 2:
        low -= 1
    while high < len(u) - 4 and least * root[high + 2] < u[high + 2] < 0.999999:
        high += 1
    return low, high


@kernel
def _implied_sds(
    nodes: Floats, tau: Floats, u: Floats, row_end: Floats, vol: Floats, time: Ints, y: Floats, value: Floats
) -> Floats:
    """vol × √tau at points in order of `time`, given the time values `u` (time, node).

    Where prices are too small to resolve, |y| / sd goes on growing by dy / √variance: the limit of
    Berestycki, Busca and Florent, joined continuously to the last trusted node.
    """
    n = len(nodes)
    root, variance, local_sd, distance = np.empty(n), np.zeros(n), np.empty(n), np.zeros(n)
    money = 0
    for j in range(n):
        root[j], money = exp(nodes[j] / 2), money + (nodes[j] < 0)
    sds, row, now, low, high, cell, count = np.empty(len(y)), 0, 0.0, 0, 0, 0, 0
    resolved, its_y, its_value = np.empty(len(y), np.int64), np.empty(len(y)), np.empty(len(y))
    guess, half = np.empty(len(y)), 0
    for i in range(len(y)):
        if i == 0 or time[i] != time[i - 1]:
            while now < tau[time[i]]:
                until = tau[time[i]] if row == len(vol) - 1 else min(tau[time[i]], row_end[row])
                for j in range(n):
                    variance[j] += (until - now) * vol[row, j] ** 2
                    local_sd[j] = math.sqrt(variance[j])
                now, row = until, row + (until == row_end[row] and row < len(vol) - 1)
            low, high = _resolved_span(root, u[time[i]], money)
            for edge, outward, end in ((low, -1, 0), (high, 1, n - 1)):
                sd = black.implied_sd_at(nodes[edge], u[time[i], edge], 0.0)
                distance[edge] = abs(nodes[edge]) / (sd if sd > 0 else local_sd[edge])
                for j in range(edge, end, outward):
                    mean_sd = (local_sd[j] + local_sd[j + outward]) / 2
                    distance[j + outward] = distance[j] + abs(nodes[j + outward] - nodes[j]) / mean_sd
        if i == 0 or time[i] != time[i - 1] or y[i] < y[i - 1]:
            half = low
        if nodes[low] <= y[i] <= nodes[high]:
            resolved[count], its_y[count], its_value[count], count = i, y[i], value[i], count + 1
            while half < high and nodes[half] < y[i] / 2:
                half += 1
            sds[i] = guess[count - 1] = local_sd[half]  # implied vol is near local vol half way out
            continue
        while cell < n - 2 and nodes[cell + 1] < y[i]:
            cell += 1
        while cell > 0 and nodes[cell] >= y[i]:
            cell -= 1
        slope = (distance[cell + 1] - distance[cell]) / (nodes[cell + 1] - nodes[cell])
        sds[i] = abs(y[i]) / (distance[cell] + slope * (y[i] - nodes[cell]))
    found = black.implied_sds(its_y[:count], its_value[:count], guess[:count])
    for k in range(count):
        if found[k] > 0:
            sds[resolved[k]] = found[k]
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


class Pricer:
    """Takes flat arrays of finite points with tau ≥ 0. An answer never depends on the other points asked."""

    def __init__(self, knot_tau: Floats, y: Floats, knot_vol: Floats) -> None:
        self._y, self._times = y, np.concatenate([[0.0], knot_tau, knot_tau[-1:] + 1])
        self._row_end, self._rows, self._clock = _joined(knot_tau, knot_vol)

    def mesh_value(self, tau: Floats, y: Floats) -> Floats:
        """Time values as the mesh has them: right in absolute terms, but not relatively far out."""
        value = np.zeros(len(y))
        for slices in self._solve(tau):
            value[slices.points] = slices.read(y)
        return value

    def implied_vol(self, tau: Floats, y: Floats) -> Floats:
        tau, sd = np.maximum(tau, _SHORTEST), np.empty(len(y))
        for slices in self._solve(tau):
            solution = slices.stencil.y, slices.tau, slices.u, slices.row_end, slices.vol
            sd[slices.points] = _implied_sds(*solution, slices.time, y[slices.points], slices.read(y))
        return sd / np.sqrt(tau)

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

    def _on_clock(self, tau: Floats) -> Floats:
        beyond = np.maximum(tau - self._times[-1], 0) * (self._clock[-1] - self._clock[-2])
        return np.interp(tau, self._times, self._clock) + beyond

    def _solve(self, tau: Floats) -> Iterator[_Slices]:
        order = np.argsort(tau, kind="stable")
        order = order[np.searchsorted(tau, 0.0, "right", order) :]
        if not len(order):
            return
        ordered = tau[order]
        first_point = np.flatnonzero(np.concatenate([[True], ordered[1:] > ordered[:-1], [True]]))
        times, counts = self._on_clock(ordered[first_point[:-1]]), first_point[1:] - first_point[:-1]
        money_vol = rows_at(np.zeros(1), self._y, self._rows)[:, 0]
        for shortest, longest, chosen in self._bands(times, money_vol):
            for begin in chosen[::_TIMES_AT_ONCE]:
                end = min(begin + _TIMES_AT_ONCE, chosen.stop)
                points, time = order[first_point[begin] : first_point[end]], np.arange(end - begin)
                yield self._march(
                    shortest, longest, money_vol, times[begin:end], points, time.repeat(counts[begin:end])
                )

    def _bands(self, times: Floats, money_vol: Floats) -> Iterator[tuple[float, float, range]]:
        """Spans that share a mesh, and the times in each. The knots' own goes on while it need not be finer;
        the next ones reach the stored grid's ends, and any others a further factor of 16."""
        first, last = self._row_end[0], self._row_end[-1]
        day, decade = self._on_clock(TAU_GRID[[0, -1]])
        room = EASY_VARIANCE - spans(self._row_end) @ money_vol**2
        calm = max(last, min(last + room / money_vol[-1] ** 2, decade))
        edges = [*([day] if day < first else []), first, calm, *([decade] if decade > calm else [])]
        own = edges.index(first)
        while edges[0] > times[0]:
            edges, own = [edges[0] / 16, *edges], own + 1
        while edges[-1] < times[-1]:
            edges.append(16 * edges[-1])
        cuts = [
            int(times.searchsorted(edge, "left" if i <= own else "right")) for i, edge in enumerate(edges)
        ]
        for (shortest, longest), (begin, end) in zip(pairwise(edges), pairwise(cuts), strict=True):
            yield shortest, longest, range(begin, end)

    def _march(
        self, shortest: float, longest: float, money_vol: Floats, times: Floats, points: Ints, time: Ints
    ) -> _Slices:
        row_end = np.array(sorted({*self._row_end[self._row_end < longest].tolist(), shortest, longest}))
        row = np.minimum(np.searchsorted(self._row_end, row_end), len(self._rows) - 1)
        begin = np.concatenate([[0.0], row_end[:-1]])
        variance = np.cumsum((row_end - begin) * money_vol[row] ** 2)
        # Where the mesh ends changes no answer, so that may go by the times asked.
        rows = self._rows[row[begin < times[-1]]]
        widest = np.sqrt((np.minimum(row_end, times[-1]) - begin)[: len(rows)] @ rows**2)
        at_money = np.interp(0.0, self._y, widest)
        left, right = (
            max(reach(widest[side].max(initial=at_money), _DEVIATIONS), 1.01 * abs(edge))
            for side, edge in ((self._y <= 0, self._y[0]), (self._y >= 0, self._y[-1]))
        )
        width = min(2 * math.sqrt(variance[np.searchsorted(row_end, shortest)]), 0.5)
        # Errors are a share of the vol, and far nodes lie far apart: a volatile asset needs a finer mesh.
        spacing = _SPACING / min(max(math.sqrt(variance[-1]) / 3, 1), 3)
        growth = _GROWTH / min(max((variance / row_end).max() ** 0.25, 1), 3)
        stencil = time_value_stencil(graded_nodes(width, spacing, left, right))
        vol = rows_at(stencil.y, self._y, rows)
        u = values_at(stencil, graded_schedule(row_end, variance, growth, 3), vol, times)
        return _Slices(stencil, times, u, row_end, vol, points, time)


def _nodal_density(stencil: Stencil, u: Floats) -> Floats:
    from scipy.linalg import solve_banded  # slow to import, and only needed here

    below, centre, above = stencil.diffusion
    curvature = below * np.roll(u, 1, axis=1) + centre * u + above * np.roll(u, -1, axis=1) + stencil.source
    bands = np.array([np.roll(stencil.mass[2], 1), stencil.mass[1], np.roll(stencil.mass[0], -1)])
    return np.ascontiguousarray(solve_banded((1, 1), bands, curvature.T).T * np.exp(-stencil.y))
