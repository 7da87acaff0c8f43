"""Black's formula for the time value of an option on a forward of 1, and its inverse.

The time value is the price of the out-of-the-money option: the put for y < 0, the call otherwise.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lvdist.compiled import Floats, kernel

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * _ROOT_HALF)


@kernel
def time_value_at(y: float, sd: float) -> float:
    """`sd` is vol × √tau."""
    if sd <= 0:
        return 0.0
    d1 = -abs(y) / sd + sd / 2
    return math.exp(min(y, 0.0)) * normal_cdf(d1) - math.exp(max(y, 0.0)) * normal_cdf(d1 - sd)


@kernel
def implied_sd_at(y: float, value: float, guess: float) -> float:
    """vol × √tau that gives this time value, or NaN if none does. A `guess` of 0 means none."""
    distance = abs(y)
    strike = math.exp(distance)
    call = value * strike if y < 0 else value  # put-call symmetry
    if not 0 < call < 1:
        return math.nan
    log_call = math.log(call)
    sd = guess if guess > 1e-9 else max(_ROOT_TWO_PI * call, distance / math.sqrt(distance - 2 * log_call))
    low, high = 0.0, math.inf
    for _ in range(100):
        d1 = -distance / sd + sd / 2
        trial = normal_cdf(d1) - strike * normal_cdf(d1 - sd)
        if trial > call:
            high = sd
        else:
            low = sd
        # Halley's method on the log of the price, which is nearly linear far out of the money.
        slope = math.exp(-d1 * d1 / 2) / (_ROOT_TWO_PI * trial)
        newton = (log_call - math.log(trial)) / slope
        step = newton / max(0.5, 1 + newton * (d1 * (d1 - sd) / sd - slope) / 2)
        if abs(step) < 2e-3 * sd:  # the error left is about its cube
            return sd + step
        sd += step
        if not low < sd < high:
            sd = 2 * low if high == math.inf else (low + high) / 2
    return math.nan


@kernel
def _time_values(y: Floats, sd: Floats) -> Floats:
    values = np.empty(len(y))
    for i in range(len(y)):
        values[i] = time_value_at(y[i], sd[i])
    return values


@kernel
def _implied_sds(y: Floats, values: Floats, guesses: Floats) -> Floats:
    sd = np.empty(len(y))
    neighbour = 0.0
    for i in range(len(y)):
        # Quotes come sorted by strike, so the last answer is nearly this one.
        neighbour = sd[i] = implied_sd_at(y[i], values[i], guesses[i] if guesses[i] > 0 else neighbour)
    return sd


def _broadcast(function: Callable[..., Floats], *arguments: ArrayLike) -> Floats:
    arrays = np.broadcast_arrays(*(np.asarray(argument, float) for argument in arguments))
    return function(*(array.flatten() for array in arrays)).reshape(arrays[0].shape)


def time_value(y: ArrayLike, tau: ArrayLike, vol: ArrayLike) -> Floats:
    return _broadcast(_time_values, y, np.multiply(vol, np.sqrt(tau)))


def implied_vol(y: ArrayLike, tau: ArrayLike, value: ArrayLike, guess: ArrayLike = 0.0) -> Floats:
    """NaN where `value` is not strictly between its no-arbitrage bounds. A `guess` only saves time."""
    root_tau = np.sqrt(tau)
    return _broadcast(_implied_sds, y, value, np.multiply(guess, root_tau)) / root_tau


def vega(y: ArrayLike, tau: ArrayLike, vol: ArrayLike) -> Floats:
    root_tau = np.sqrt(tau)
    sd = np.multiply(vol, root_tau)
    return root_tau * np.exp(-((sd / 2 - np.divide(y, sd)) ** 2) / 2) / _ROOT_TWO_PI


def intrinsic(y: ArrayLike, is_call: ArrayLike) -> Floats:
    """What an option on a forward of 1 is worth beyond its time value."""
    return np.maximum(np.where(is_call, -1.0, 1.0) * np.expm1(y), 0)
