"""Options on a strip of futures, whose total variance may fall from one month to the next.

That is no arbitrage, since each month is an underlying of its own: winter gas is wilder than the summer
after it. But one local-vol surface cannot follow it, so the nearer month is fitted and the later gives way.
"""

from dataclasses import replace

import numpy as np

from lvdist.dupire import black
from lvdist.market.observations import Observations

_GRID = 0.1 * np.sinh(np.linspace(-4.5, 4.5, 181))
# An expiry is out of reach when most of its vols are short by this share.
_OUT_OF_REACH = 0.03


def allow_falling_variance(seen: Observations) -> tuple[Observations, str]:
    """Widen the noise of quotes that lie below an earlier month's; and a doubt, if by much."""
    tau = seen.tau[seen.expiry]
    variance, least = seen.vol**2 * tau, np.zeros(len(seen))
    reached = np.zeros(len(_GRID))
    for begin, end in zip(seen.first[:-1], seen.first[1:], strict=True):
        y, own = seen.y[begin:end], variance[begin:end]
        least[begin:end] = np.interp(y, _GRID, reached)
        # Beyond its strikes a month is trusted only to its median.
        reached = np.fmax(reached, np.minimum(np.interp(_GRID, y, own), np.nanmedian(own)))
        reached = np.fmax(reached, np.interp(_GRID, y, own, 0, 0))
    is_short = least > variance
    if not is_short.any():
        return seen, ""
    least_vol = np.sqrt(least / tau)
    shortfall = np.where(
        is_short & ~seen.has_spread, black.time_value(seen.y, tau, least_vol) - seen.value, 0.0
    )
    widened = replace(seen, noise=np.hypot(seen.noise, shortfall))
    beyond_spread = black.implied_vol(seen.y, tau, seen.value + seen.noise) < (1 - _OUT_OF_REACH) * least_vol
    lost = np.flatnonzero(2 * np.bincount(seen.expiry, beyond_spread) > np.diff(seen.first))
    if not len(lost):
        return widened, ""
    worst = 100 * (least_vol - seen.vol)[beyond_spread].max()
    return widened, (
        f"{len(lost)} of {len(seen.tau)} futures, the first at {seen.tau[lost[0]] * 365:.0f} days, have less "
        "total variance than an earlier one, which no one surface can fit: they come out up to "
        f"{worst:.1f} vol points too high, so calibrate them as an asset of their own"
    )
