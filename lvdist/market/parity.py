"""Forwards and discounts from put–call parity: call − put = discount × (forward − strike)."""

import numpy as np

from lvdist.compiled import Bools, Floats, Ints, kernel

_FEWEST_PAIRS = 6
# How far an expiry's own rate may sit from the curve that its neighbours give.
_RATE_SCATTER = 0.005


@kernel
def _line(strike: Floats, gap: Floats, noise: Floats, rate: float, rate_sd: float, tau: float) -> tuple:
    """Robust fit of the parity line under a prior on the rate: forward, discount and its standard error."""
    prior = np.exp(-rate * tau)
    prior_weight = 1 / (rate_sd * tau) ** 2
    discount, forward, information = prior, np.median(strike + gap / prior), 0.0
    for _ in range(8):
        total = mean_strike = mean_gap = 0.0
        weight = np.empty(len(strike))
        for i in range(len(strike)):
            miss = (gap[i] - discount * (forward - strike[i])) / noise[i]
            weight[i] = 1 / (noise[i] ** 2 * (1 + 4 * miss * miss))
            total += weight[i]
            mean_strike += weight[i] * strike[i]
            mean_gap += weight[i] * gap[i]
        mean_strike, mean_gap = mean_strike / total, mean_gap / total
        information = covariance = 0.0
        for i in range(len(strike)):
            information += 25 * weight[i] * (strike[i] - mean_strike) ** 2
            covariance -= 25 * weight[i] * (strike[i] - mean_strike) * (gap[i] - mean_gap)
        discount = (covariance + prior_weight * prior) / (information + prior_weight)
        forward = mean_strike + mean_gap / discount
    return forward, discount, 1 / np.sqrt(information + prior_weight)


@kernel
def parity_lines(
    first: Ints,
    tau: Floats,
    strike: Floats,
    is_call: Bools,
    mid: Floats,
    noise: Floats,
    rate: Floats,
    rate_sd: float,
) -> Floats:
    """(3, expiry) as `_line` gives, NaN without a pair; rows are sorted by expiry, strike and type."""
    result = np.full((3, len(tau)), np.nan)
    pairs = np.empty((3, len(strike)))
    for expiry in range(len(tau)):
        count = 0
        for i in range(first[expiry], first[expiry + 1] - 1):
            if strike[i] == strike[i + 1] and is_call[i + 1] and not is_call[i]:
                pairs[0, count], pairs[1, count] = strike[i], mid[i + 1] - mid[i]
                pairs[2, count] = noise[i] + noise[i + 1]
                count += 1
        if count:
            near = np.argsort(np.abs(pairs[1, :count]))[: max(_FEWEST_PAIRS, count // 2)]
            result[0, expiry], result[1, expiry], result[2, expiry] = _line(
                pairs[0][near], pairs[1][near], pairs[2][near], rate[expiry], rate_sd, tau[expiry]
            )
    return result


def parity_forwards(
    first: Ints, tau: Floats, strike: Floats, is_call: Bools, mid: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Each expiry's forward and discount. An expiry that says little of its rate borrows its neighbours'."""
    _, discount, error = parity_lines(first, tau, strike, is_call, mid, noise, np.zeros(len(tau)), 0.2)
    known = discount > 0
    if not known.any():
        return np.full(len(tau), np.nan), np.ones(len(tau))
    own_rate = -np.log(discount[known]) / tau[known]
    distance = np.log(tau[:, None] / tau[known])
    weight = 1 / ((error[known] / tau[known]) ** 2 + _RATE_SCATTER**2 * (0.1 + distance**2))
    rate = weight @ own_rate / weight.sum(axis=1)
    forward, discount, _ = parity_lines(first, tau, strike, is_call, mid, noise, rate, _RATE_SCATTER)
    return forward, np.where(np.isnan(discount), np.exp(-rate * tau), discount)
