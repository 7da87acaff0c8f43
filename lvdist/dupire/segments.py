"""The march of `march.py` for a fine mesh with no drift, cut in sixteen segments that go side by side.

A tridiagonal sweep waits at each node for the one before. So each segment is swept as if nothing came into
it, and is corrected once its neighbour's end is known: Wang's partition method, which is exact. Node j is at
[j % length, j // length] of an array (length, lane); with a halo, one row further down.
"""

import numpy as np

from lvdist.compiled import Floats, kernel
from lvdist.dupire.lanes import WIDTH, broadcast, lane_zeros, load, store
from lvdist.dupire.march import LOWER, SOURCE, TAIL_FLOOR, UPPER, implicit_length
from lvdist.dupire.mesh import ABOVE, BELOW, CENTRE, Schedule, Stencil

# Beside a factorisation's six bands: how far what comes into a segment from either end reaches each node.
_FROM_BELOW, _FROM_ABOVE, _BANDS = 6, 7, 8
# The stencil as it is cut: the mass's bands, then these.
_DIFFUSION, _STENCIL_SOURCE, _IS_INNER, _STENCIL_BANDS = 3, 6, 7, 8


@kernel
def _cut(values: Floats, into: Floats, first: int, stride: int, length: int) -> None:
    """To every `stride`th row from `first` on. The last value fills what is left of the last segments."""
    for lane in range(WIDTH):
        for i in range(length):
            into[np.uint64(first + stride * i), lane] = values[min(lane * length + i, len(values) - 1)]


@kernel
def _join(u: Floats, values: Floats) -> None:
    length = len(u) - 2
    for lane in range(WIDTH):
        for i in range(min(length, len(values) - lane * length)):
            values[np.uint64(lane * length + i)] = u[i + 1, lane]


@kernel
def _fill_halo(u: Floats) -> None:
    last = len(u) - 1
    for lane in range(WIDTH - 1):
        u[0, lane + 1], u[last, lane] = u[last - 1, lane], u[1, lane + 1]


@kernel
def _factorise(stencil: Floats, w: Floats, implicit: float, factor: Floats, ends: Floats) -> None:
    """`w` is 2 / σ², with a halo. The bands of `factor` alternate, so that one node's lie together."""
    length, zero, one = len(w) - 2, broadcast(0.0), broadcast(1.0)
    # A segment turns the UPPER t before it into its own last, (a t + b) / (c t + d).
    a, b, c, d = one, zero, zero, one
    for i in range(length):
        given, at = _STENCIL_BANDS * i, _BANDS * i
        below = load(stencil, given + BELOW, 0) * load(w, i, 0)
        centre = load(stencil, given + CENTRE, 0) * load(w, i + 1, 0)
        above = load(stencil, given + ABOVE, 0) * load(w, i + 2, 0)
        scale = 1.0 / (centre - implicit * load(stencil, given + _DIFFUSION + CENTRE, 0))
        lower = scale * (below - implicit * load(stencil, given + _DIFFUSION + BELOW, 0))
        upper = scale * (above - implicit * load(stencil, given + _DIFFUSION + ABOVE, 0))
        store(factor, at + BELOW, 0, scale * below)
        store(factor, at + CENTRE, 0, scale * centre)
        store(factor, at + ABOVE, 0, scale * above)
        store(factor, at + SOURCE, 0, scale * implicit * load(stencil, given + _STENCIL_SOURCE, 0))
        store(factor, at + LOWER, 0, lower)
        store(factor, at + UPPER, 0, upper)
        a, b, c, d = upper * c, upper * d, c - lower * a, d - lower * b
    store(ends, 0, 0, a)
    store(ends, 1, 0, b)
    store(ends, 2, 0, c)
    store(ends, 3, 0, d)
    t = 0.0
    for lane in range(WIDTH):
        ends[0, lane], t = t, (ends[0, lane] * t + ends[1, lane]) / (ends[2, lane] * t + ends[3, lane])
    upper, reach = load(ends, 0, 0), one
    for i in range(length):
        at = _BANDS * i
        inverse = 1.0 / (1.0 - load(factor, at + LOWER, 0) * upper)
        for band in range(UPPER + 1):
            store(factor, at + band, 0, inverse * load(factor, at + band, 0))
        floor = TAIL_FLOOR * load(stencil, _STENCIL_BANDS * i + _IS_INNER, 0)
        store(factor, at + SOURCE, 0, load(factor, at + SOURCE, 0) + floor)
        upper, reach = load(factor, at + UPPER, 0), zero - reach * load(factor, at + LOWER, 0)
        store(factor, at + _FROM_BELOW, 0, reach)
    reach = one
    for i in range(length - 1, -1, -1):
        reach = zero - reach * load(factor, _BANDS * i + UPPER, 0)
        store(factor, _BANDS * i + _FROM_ABOVE, 0, reach)


@kernel
def _step(factor: Floats, back: float, u: Floats, after: Floats, middle: Floats, ends: Floats) -> None:
    """From `u` to `after`, which may be `u`; both have a halo. `back` is 0 for a damped step, else 1."""
    length = len(middle)
    carry = broadcast(0.0)
    for i in range(length):
        at = _BANDS * i
        given = load(factor, at + SOURCE, 0) + load(factor, at + BELOW, 0) * load(u, i, 0)
        given = given + load(factor, at + CENTRE, 0) * load(u, i + 1, 0)
        given = given + load(factor, at + ABOVE, 0) * load(u, i + 2, 0)
        carry = given - load(factor, at + LOWER, 0) * carry
        store(middle, i, 0, carry)
    end = 0.0
    for lane in range(WIDTH):
        ends[0, lane] = end
        end = middle[length - 1, lane] + factor[_BANDS * (length - 1) + _FROM_BELOW, lane] * end
    carry, incoming = broadcast(0.0), load(ends, 0, 0)
    for i in range(length - 1, -1, -1):
        given = load(middle, i, 0) + load(factor, _BANDS * i + _FROM_BELOW, 0) * incoming
        carry = given - load(factor, _BANDS * i + UPPER, 0) * carry
        store(middle, i, 0, carry)
    end = 0.0
    for lane in range(WIDTH - 1, -1, -1):
        ends[0, lane] = end
        end = middle[0, lane] + factor[_FROM_ABOVE, lane] * end
    incoming = load(ends, 0, 0)
    for i in range(length):
        solved = load(middle, i, 0) + load(factor, _BANDS * i + _FROM_ABOVE, 0) * incoming
        store(after, i + 1, 0, solved + back * (solved - load(u, i + 1, 0)))
    _fill_halo(after)


@kernel
def values_at(stencil: Stencil, schedule: Schedule, vol: Floats, tau: Floats) -> Floats:
    """(tau, node): u at any increasing times within the schedule.

    A time between two steps gets a short step of its own, so no answer depends on the other times asked.
    """
    n = len(stencil.y)
    length = -(-n // WIDTH)
    bands, is_inner = lane_zeros(_STENCIL_BANDS * length, WIDTH), np.ones(n)
    is_inner[0] = is_inner[n - 1] = 0.0
    for band in range(3):
        _cut(stencil.mass[band], bands, band, _STENCIL_BANDS, length)
        _cut(stencil.diffusion[band], bands, _DIFFUSION + band, _STENCIL_BANDS, length)
    _cut(stencil.source, bands, _STENCIL_SOURCE, _STENCIL_BANDS, length)
    _cut(is_inner, bands, _IS_INNER, _STENCIL_BANDS, length)
    u, between, w = (
        lane_zeros(length + 2, WIDTH),
        lane_zeros(length + 2, WIDTH),
        lane_zeros(length + 2, WIDTH),
    )
    factor, short_factor = lane_zeros(_BANDS * length, WIDTH), lane_zeros(_BANDS * length, WIDTH)
    middle, ends, values = lane_zeros(length, WIDTH), lane_zeros(4, WIDTH), np.empty((len(tau), n))
    _cut(stencil.start, u, 1, 1, length)
    _fill_halo(u)
    now, due = 0.0, 0
    for row in range(len(vol)):
        _cut(vol[row], w, 1, 1, length)
        for i in range(1, length + 1):
            store(w, i, 0, 2.0 / (load(w, i, 0) * load(w, i, 0)))
        _fill_halo(w)
        for run in range(schedule.first_run[row], schedule.first_run[row + 1]):
            dt, implicit = schedule.dt[run], implicit_length(schedule, run)
            back = 0.0 if schedule.damped[run] else 1.0
            _factorise(bands, w, implicit, factor, ends)
            for _ in range(schedule.first_step[run], schedule.first_step[run + 1]):
                while due < len(tau) and tau[due] < now + dt * (1 - 1e-9):
                    is_between = tau[due] > now + dt * 1e-9
                    if is_between:
                        _factorise(bands, w, implicit * (tau[due] - now) / dt, short_factor, ends)
                        _step(short_factor, back, u, between, middle, ends)
                    _join(between if is_between else u, values[due])
                    due += 1
                if due == len(tau):
                    return values
                _step(factor, back, u, u, middle, ends)
                now += dt
    for last in range(due, len(tau)):
        _join(u, values[last])
    return values
