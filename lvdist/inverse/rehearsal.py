"""Tiny runs that need the kernels of a fit's later steps, so that a first fit compiles on two cores."""

from contextlib import AbstractContextManager

import numpy as np

from lvdist.compiled.helper import helped_by
from lvdist.dupire import black
from lvdist.dupire.grid import Y_GRID
from lvdist.dupire.pricer import Pricer
from lvdist.inverse.clock import CALENDAR_TIME
from lvdist.inverse.settings import Settings
from lvdist.inverse.tikhonov.by_rule import solve_by_rule
from lvdist.market.observations import Observations

_TAU, _ONES = np.array([0.25, 1.0]), np.ones(2)


def compiling_ahead() -> AbstractContextManager[None]:
    """While this process compiles what prepares quotes, another compiles what fits them."""
    return helped_by(__name__, meanwhile=rehearse_prices)


def rehearse_fit() -> None:
    expiry, y = np.repeat([0, 1], 9), np.tile(np.linspace(-0.2, 0.2, 9), 2)
    value = black.time_value(y, _TAU[expiry], 0.2 - 0.2 * y)
    seen = Observations(_TAU, _ONES, _ONES, expiry, y, value, value / 100, y < 1, y > 0, 0 * y, 0 * expiry)
    seen.consensus_within(np.zeros(len(_TAU)))
    solve_by_rule(seen, Settings(), None, CALENDAR_TIME)


def rehearse_prices() -> None:
    _flat_pricer().mesh_value(_TAU, 0 * _TAU)


def _flat_pricer() -> Pricer:
    return Pricer(_TAU, Y_GRID.copy(), np.full((2, len(Y_GRID)), 0.2))


if __name__ == "__main__":
    rehearse_fit()
    _flat_pricer().implied_vol(_TAU, 0 * _TAU)  # last, since only storing a fit needs it
