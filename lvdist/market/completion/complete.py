"""Data completion: values at places where nothing is quoted, to be fitted as if they were quotes."""

import dataclasses

import numpy as np

from lvdist.compiled import Floats
from lvdist.dupire import black
from lvdist.dupire.grid import Y_GRID
from lvdist.market.completion.kahale import kahale_slices
from lvdist.market.completion.repair import repaired, thinned
from lvdist.market.observations import Observations

# Where the paper applies its boundary conditions.
_FAR = 5.0
# Added values stay within this many at-the-money deviations of the money or the quotes, and above this size.
_DEVIATIONS = 4.0
_LEAST_VALUE = 1e-8


def completed_values(seen: Observations, kind: str, tau: Floats, y: Floats) -> Floats:
    """(tau, y): time values by "kahale" or "linear" interpolation, at increasing `y`."""
    if kind == "linear":
        return _between_expiries(seen.tau, _linear_slices(seen, y), tau)
    variance = _between_expiries(seen.tau, _kahale_variances(seen, y), tau)
    return black.time_value(y, 1.0, np.sqrt(variance))


def complete(seen: Observations, kind: str) -> Observations:
    """The quotes, and values on a grid across the chain's range of y, at each expiry and halfway to it."""
    tau = np.union1d(seen.tau, (seen.tau + np.append(0.0, seen.tau[:-1])) / 2)
    y = Y_GRID[::2][(seen.y.min() <= Y_GRID[::2]) & (seen.y.max() >= Y_GRID[::2])]
    y = np.union1d(y, [0.0])
    value = completed_values(seen, kind, tau, y)
    following = np.searchsorted(seen.tau, tau)
    margin = _DEVIATIONS * (seen.money_vols()[following] * np.sqrt(tau))[:, None]
    lowest, highest = seen.y[seen.first[:-1]][following, None], seen.y[seen.first[1:] - 1][following, None]
    near = (y > np.minimum(lowest, 0) - margin) & (y < np.maximum(highest, 0) + margin)
    time, node = np.nonzero(near & (value > _LEAST_VALUE) & (value < 0.99 * np.exp(np.minimum(y, 0))))
    # Each added value is as uncertain, in proportion, as the nearest quote of the next expiry.
    like = np.array([_nearest_quotes(seen, expiry, y) for expiry in range(len(seen.tau))])[
        following[time], node
    ]
    share = seen.noise / np.maximum(seen.value, seen.noise)
    on_all_times = dataclasses.replace(
        seen,
        tau=tau,
        forward=np.exp(np.interp(tau, seen.tau, np.log(seen.forward))),
        discount=np.exp(np.interp(tau, np.append(0.0, seen.tau), np.log(np.append(1.0, seen.discount)))),
        expiry=np.searchsorted(tau, seen.tau)[seen.expiry],
    )
    return on_all_times.extended(
        expiry=time,
        y=y[node],
        value=value[time, node],
        noise=value[time, node] * share[like],
        has_spread=seen.has_spread[like],
        is_call=y[node] >= 0,
        premium=np.zeros(len(node)),
        position=np.full(len(node), -1),
    )


def _nearest_quotes(seen: Observations, expiry: int, y: Floats) -> np.ndarray:
    quotes = np.arange(seen.first[expiry], seen.first[expiry + 1])
    return np.rint(np.interp(y, seen.y[quotes], quotes)).astype(int)


def _between_expiries(expiries: Floats, slices: Floats, tau: Floats) -> Floats:
    """Linear in time from nothing at tau = 0; past the last expiry, in proportion to time."""
    times, rows = np.append(0.0, expiries), np.vstack([np.zeros(slices.shape[1]), slices])
    before = np.clip(np.searchsorted(times, tau) - 1, 0, len(expiries) - 1)
    share = ((np.minimum(tau, times[-1]) - times[before]) / np.diff(times)[before])[:, None]
    return ((1 - share) * rows[before] + share * rows[before + 1]) * np.maximum(tau / times[-1], 1)[:, None]


def _linear_slices(seen: Observations, y: Floats) -> Floats:
    """Calls linear in strike between the quotes, and from them to the boundary conditions."""
    far = max(_FAR, 1.1 * np.abs(seen.y).max())
    call = np.maximum(seen.value, 0) + black.intrinsic(seen.y, True)
    slices = [
        np.interp(
            np.exp(y), np.exp([-far, *seen.y[begin:end], far]), [-np.expm1(-far), *call[begin:end], 0.0]
        )
        for begin, end in zip(seen.first[:-1], seen.first[1:], strict=True)
    ]
    return np.maximum(slices - black.intrinsic(y, True), 0)


def _kahale_variances(seen: Observations, y: Floats) -> Floats:
    """(expiry, y): total implied variance, which never falls with time."""
    money_sd = seen.money_vols() * np.sqrt(seen.tau)
    knots = [_knots(seen, expiry, sd) for expiry, sd in enumerate(money_sd)]
    expiries = np.repeat(np.arange(len(knots)), [len(strike) for strike, _ in knots])
    slices = kahale_slices(expiries, *np.concatenate(knots, axis=1))
    variance = np.empty((len(knots), len(y)))
    for expiry, (strike, _) in reversed(list(enumerate(knots))):
        sd = black.implied_vol(y, 1.0, slices.time_value(expiry, y))
        known = np.isfinite(sd)  # far out, prices underflow
        variance[expiry] = (np.interp(y, y[known], sd[known]) if known.any() else money_sd[expiry]) ** 2
        if expiry + 1 < len(knots):
            # Where slices cross, an extrapolated tail gives way to the later expiry.
            tails = (y < np.log(strike[0])) | (y > np.log(strike[-1]))
            variance[expiry, tails] = np.minimum(variance[expiry], variance[expiry + 1])[tails]
    return np.maximum.accumulate(variance, axis=0)


def _knots(seen: Observations, expiry: int, sd: float) -> tuple[Floats, Floats]:
    quotes = np.arange(seen.first[expiry], seen.first[expiry + 1])
    clear = quotes[seen.value[quotes] > seen.noise[quotes]]
    quotes = clear if len(clear) else quotes
    kept = quotes[thinned(seen.y[quotes], seen.noise[quotes], sd)]
    strike, call = repaired(seen.y[kept], seen.value[kept], seen.noise[kept])
    return (strike, call) if len(strike) else (np.ones(1), black.time_value(np.zeros(1), 1.0, sd))
