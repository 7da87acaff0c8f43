"""The model that every solver works on: local vol, forwards and discounts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lvdist.compiled import Bools, Floats, Ints
from lvdist.dupire.grid import gridded_vol
from lvdist.dupire.pricer import Pricer
from lvdist.errors import SettingsError

# A tau that is worked out afresh may come out just after the expiry that ends a run.
_ONE_MINUTE = 1 / (365 * 24 * 60)
_LONGEST = 100.0  # years
_FURTHEST_Y = 5.0  # a strike of 148 times the forward


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """σ(tau, y) with its forwards and discounts; tau is in years of 365 days, y = log(strike / forward).

    Row i of `knot_vol` holds on (knot_tau[i − 1], knot_tau[i]], and the last for ever. It is linear
    between the nodes `y` and flat beyond. Every method broadcasts, and gives NaN for NaN.

    A strip of futures may be split in runs. The rows of a run start afresh from tau = 0, and price the
    expiries after the run before it.
    """

    knot_tau: Floats  # (knot,)
    y: Floats  # (node,)
    knot_vol: Floats  # (knot, node)
    forward: Floats  # (knot,)
    discount: Floats  # (knot,)
    spot: float = float("nan")
    knot_restart: Bools = field(default_factory=lambda: np.zeros(0, bool))  # (knot,) where a later run begins
    on_futures: bool = False  # each expiry has its own future, so the slope of the forwards is no carry

    def __post_init__(self) -> None:
        for name in ("knot_tau", "y", "knot_vol", "forward", "discount"):
            array = np.array(getattr(self, name), dtype=float, order="C")
            is_sound = (array > (-np.inf if name == "y" else 0)) & (array < np.inf)
            if not 0 < array.size == np.count_nonzero(is_sound):
                raise SettingsError(
                    f"a surface's {name} must be finite{'' if name == 'y' else ' and positive'}"
                )
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        knots, nodes = self.knot_tau.shape, self.y.shape
        if self.knot_vol.shape != (*knots, *nodes) or not self.forward.shape == self.discount.shape == knots:
            raise SettingsError(
                "a surface needs knot_vol of shape (knot, y), and a forward and discount a knot"
            )
        if len(self.y) < 2 or any(
            np.count_nonzero(axis[1:] <= axis[:-1]) for axis in (self.y, self.knot_tau)
        ):
            raise SettingsError("a surface's knot_tau and y must increase, and y needs two nodes or more")
        is_split = np.count_nonzero(self.knot_restart)
        restart = np.array(self.knot_restart, bool) if is_split else np.zeros(knots, bool)
        if restart.shape != knots:
            raise SettingsError("a surface needs one knot_restart a knot")
        restart[0], restart.flags.writeable = False, False
        object.__setattr__(self, "knot_restart", restart)
        object.__setattr__(self, "on_futures", bool(self.on_futures or np.count_nonzero(restart)))

    def run_of(self, tau: ArrayLike) -> Ints:
        """The number of the run that prices each tau, from 0."""
        return np.searchsorted(
            self.knot_tau[:-1][self.knot_restart[1:]] + _ONE_MINUTE, np.asarray(tau, float)
        )

    def run_at(self, tau: ArrayLike) -> Self:
        """The surface of the one run that prices all of `tau`: this one, unless it is a split strip."""
        if not self.knot_restart.any():
            return self
        first, *others = np.unique(self.run_of(np.append(tau, np.max(tau, initial=0.0))))
        rows = np.flatnonzero(np.cumsum(self.knot_restart) == first)
        if others:
            raise SettingsError(
                f"this strip of futures is split after tau = {self.knot_tau[rows[-1]]:.4g}, where total "
                "variance falls, so no one process spans these times: ask of one run at a time, "
                "with surface.run_at(tau)"
            )
        # The knot before the run keeps forwards and discounts as the whole strip has them.
        knots = np.arange(max(rows[0] - 1, 0), rows[-1] + 1)
        vol, spot = self.knot_vol[np.maximum(knots, rows[0])], np.nan if first else self.spot
        curves = self.forward[knots], self.discount[knots]
        return type(self)(self.knot_tau[knots], self.y, vol, *curves, spot, on_futures=True)

    def run_by_run(self, answer: Callable[[Self, Floats, Floats], Floats], tau: Floats, y: Floats) -> Floats:
        """`answer(run, tau, y)` for flat arrays of points, each put to its own run."""
        if not self.knot_restart.any():
            return answer(self, tau, y)
        result, run = np.empty(len(tau)), self.run_of(tau)
        for number in np.unique(run):
            mine = run == number
            result[mine] = answer(self.run_at(tau[mine]), tau[mine], y[mine])
        return result

    def gridded_vol(self, tau: Floats) -> Floats:
        """(tau, y): the root mean square of σ over each (previous tau, tau], in the run that prices tau."""
        if not self.knot_restart.any():
            return gridded_vol(self.knot_tau, self.knot_vol, tau)
        run, vol = self.run_of(tau), np.empty((len(tau), len(self.y)))
        for number in np.unique(run):
            own = self.run_at(tau[run == number])
            vol[run == number] = gridded_vol(own.knot_tau, own.knot_vol, tau)[run == number]
        return vol

    def local_vol(self, tau: ArrayLike, y: ArrayLike) -> Floats:
        return pointwise(self._local_vol, tau, _not_strikes(y))

    def implied_vol(self, tau: ArrayLike, y: ArrayLike) -> Floats:
        """The Black vol of the model's price; at tau = 0, its limit."""
        return self._implied_vol(tau, _not_strikes(y))

    def forward_at(self, tau: ArrayLike) -> Floats:
        """Log-linear between knots, from the spot if it is known. Past the last, its carry goes on."""
        start = self.spot if self.spot > 0 else self.forward[0]
        return log_linear(tau, self.knot_tau, start, self.forward)

    def discount_at(self, tau: ArrayLike) -> Floats:
        """Log-linear between knots. Past the last, its rate goes on."""
        return log_linear(tau, self.knot_tau, 1.0, self.discount)

    def __repr__(self) -> str:
        runs = f" in {self.knot_restart.sum() + 1} runs" if self.knot_restart.any() else ""
        return (
            f"<{type(self).__name__}: {len(self.knot_tau)} knots{runs} to {self.knot_tau[-1]:.3g} years, "
            f"local vol {self.knot_vol.min():.1%} to {self.knot_vol.max():.1%}>"
        )

    def _pricer(self) -> Pricer:
        # Copies, since numba would compile every kernel again for read-only arrays.
        return Pricer(self.knot_tau.copy(), self.y.copy(), self.knot_vol.copy())

    def _implied_vol(self, tau: ArrayLike, y: ArrayLike) -> Floats:
        return pointwise(partial(self.run_by_run, lambda run, *at: run._pricer().implied_vol(*at)), tau, y)

    def _local_vol(self, tau: Floats, y: Floats) -> Floats:
        row = np.minimum(np.searchsorted(self.knot_tau, tau), len(self.knot_tau) - 1)
        place = np.interp(y, self.y, np.arange(len(self.y)))
        node = np.minimum(place.astype(int), len(self.y) - 2)
        left, right = self.knot_vol[row, node], self.knot_vol[row, node + 1]
        return left + (place - node) * (right - left)


def log_linear(tau: ArrayLike, knot_tau: Floats, start: float, at_knots: Floats) -> Floats:
    """From `start` at tau = 0 through the knots, and on at the `last_slope`."""
    tau, times = np.asarray(tau, float), np.concatenate([[0.0], knot_tau])
    logs = np.log(np.concatenate([[start], at_knots]))
    return np.exp(np.interp(tau, times, logs) + last_slope(times, logs) * np.maximum(tau - times[-1], 0))


def last_slope(times: Floats, logs: Floats) -> float:
    """Over the last half of a curve: its last two knots may be hours apart."""
    return float((logs[-1] - np.interp(times[-1] / 2, times, logs)) / (times[-1] / 2))


def in_years(tau: ArrayLike) -> Floats:
    times = np.asarray(tau, float)
    if (times < 0).any() or (times > _LONGEST).any():
        raise SettingsError(f"a time is in years from the quotes, 0 to {_LONGEST:g}: 30 days are 30 / 365")
    return times


def _not_strikes(y: ArrayLike) -> Floats:
    places = np.asarray(y, float)
    if not (places <= 0).any() and 2 * np.count_nonzero(places > _FURTHEST_Y) > np.count_nonzero(places > 0):
        raise SettingsError(
            f"y is log(strike / forward), 0 at the money, and {np.nanmax(places):g} looks like a strike: "
            "give np.log(strike / surface.forward_at(tau))"
        )
    return places


def pointwise(function: Callable[[Floats, Floats], Floats], tau: ArrayLike, y: ArrayLike) -> Floats:
    times, places = np.broadcast_arrays(np.asarray(tau, float), np.asarray(y, float))
    if (times < 0).any():
        raise SettingsError("tau is the time to expiry in years, and cannot be negative")
    known = np.isfinite(times) & np.isfinite(places)
    result = np.full(times.shape, np.nan)
    result[known] = function(times[known], places[known])
    return result[()]
