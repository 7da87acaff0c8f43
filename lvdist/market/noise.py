"""How far off a price or a vol may be when it has no spread to say so.

The evidence is the tick, the scatter of calls and puts about parity, and how far each quote sits from a
cubic through its four neighbours. The size of the noise is found for each of a few ways in which it may
vary from quote to quote, and the likeliest way is taken.
"""

from dataclasses import dataclass

import numpy as np

from lvdist.compiled import Floats, Ints
from lvdist.dupire import black
from lvdist.market.early_exercise import PREMIUM_ERROR
from lvdist.market.forwards import Forwards
from lvdist.market.parity import Pairs
from lvdist.market.robust import medians
from lvdist.market.rows import Rows
from lvdist.market.values import Values

_FINEST_VOL = 1e-4  # no quote is taken as more exact than the solver
_FINEST_SHARE = 1e-6  # nor than this share of its price
_MEDIAN_SIZE = 0.6745  # of a standard normal
_FEWEST_SAMPLES = 4
# An expiry's own samples count half against the chain's when it has this many.
_OWN_SAMPLES = 20
# Noise below this share of the butterflies cannot make the density wiggle, and may be the smile's true shape.
_HARMLESS = 0.3
_TICKS = [step * 10.0**power for power in range(2, -9, -1) for step in (5, 2.5, 1)]


@dataclass(frozen=True, eq=False)
class _Samples:
    """Combinations of quotes that would vanish without noise: Σ weight × error = residual."""

    rows: Ints  # (sample, term)
    weight: Floats  # (sample, term)
    residual: Floats

    def spread(self, noise: Floats) -> Floats:
        return np.sqrt(((self.weight * noise[self.rows]) ** 2).sum(axis=1))


def price_tick(rows: Rows) -> float:
    """The coarsest step of which all the prices without a spread are multiples; 0 if there is none."""
    chosen = (rows.reason == 0) & ~rows.is_vol & (rows.half_spread == 0)
    prices = np.unique(rows.mid[chosen])
    if len(prices) < _FEWEST_SAMPLES:
        return 0.0
    ticks = np.array(_TICKS)
    ticks = ticks[ticks <= 0.01 * np.median(rows.strike[chosen])]
    steps = prices[:: 1 + len(prices) // 200] / ticks[:, None]
    fits = (np.abs(steps - np.round(steps)) < 1e-3).all(axis=1) & (steps[:, 0] > 0.5)
    return float(ticks[fits].max(initial=0.0))


def estimate_noise(
    rows: Rows, values: Values, forwards: Forwards, pairs: Pairs, speaking: Ints, tick: float
) -> Floats:
    """One standard deviation of each row's value. `speaking` are the rows that will be fitted."""
    y, tau = values.y, rows.tau[rows.expiry]
    vol = black.implied_vol(y, tau, values.value)
    level = _usual_vols(rows, values, vol, speaking)[rows.expiry]
    guess = np.where((vol > 0) & (values.value > 0.05 * values.intrinsic), vol, level)
    vega, price = black.vega(y, tau, guess), np.abs(values.value) + values.intrinsic
    floor = np.sqrt(
        (_FINEST_VOL * vega) ** 2
        + (_FINEST_SHARE * price) ** 2
        + np.where(rows.is_vol, 0.0, tick / 2 / values.scale) ** 2
    )
    # The same in vol; in proportion to the price; the same in money; between those two.
    shapes = [vega * guess]
    if not rows.is_vol[speaking].all():
        shapes = [shapes[0] + 1e-3 * price, price, 1 / values.scale, np.sqrt(price * level * np.sqrt(tau))]

    own = speaking[rows.half_spread[speaking] == 0]
    own = own[np.append(True, np.diff(y[own]) != 0)[: len(own)]]
    rough = _roughness(rows, values, vol, own)
    scatter = _parity_scatter(values, forwards, pairs, rows, level * np.sqrt(tau))
    shape = min(shapes, key=lambda shape: _unlikeliness(rough, shape, floor))
    size = _size(rough, shape, floor, rows)[rows.expiry]
    noise = size * shape * _harm(rough, size * shape, y, guess * np.sqrt(tau))
    noise = np.maximum(noise, _size(scatter, shape, floor, rows, pooled=True)[rows.expiry] * shape)

    # A forward given that the pairs contradict puts a step in the smile: up on one side, down on the other.
    step = np.nan_to_num(np.abs(forwards.by_parity / forwards.forward - 1))[rows.expiry]
    delta = np.minimum(vega / np.sqrt(tau) / (0.8 + np.abs(y) / (guess * np.sqrt(tau))), 0.5)
    from_forward = np.where(values.intrinsic > 0, 1 - delta, delta) * step * ~rows.is_vol
    return np.sqrt(
        floor**2 + noise**2 + from_forward**2 + (PREMIUM_ERROR * values.premium / values.scale) ** 2
    )


def _usual_vols(rows: Rows, values: Values, vol: Floats, speaking: Ints) -> Floats:
    clear = np.where(values.value > 0.05 * values.intrinsic, vol, np.nan)[speaking]
    usual = medians(np.searchsorted(speaking, rows.first), clear)
    return np.where(usual > 0, usual, np.median(usual[usual > 0]) if (usual > 0).any() else 0.3)


def _roughness(rows: Rows, values: Values, vol: Floats, own: Ints) -> _Samples:
    """Fourth divided differences of the vol; or of the price, where the intrinsic value swamps the vol."""
    window = own[np.arange(len(own) - 4)[:, None] + np.arange(5)]
    window = window[rows.expiry[window[:, 0]] == rows.expiry[window[:, 4]]]
    y, value = values.y[window], values.value[window]
    weight = 1 / (y[:, :, None] - y[:, None, :] + np.eye(5)).prod(axis=2)
    in_vol = weight / black.vega(y, rows.tau[rows.expiry[window]], vol[window])
    vol_residual = (weight * vol[window]).sum(axis=1)

    strike = np.exp(y)
    in_price = 1 / (strike[:, :, None] - strike[:, None, :] + np.eye(5)).prod(axis=2)
    price_residual = (in_price * (value + np.maximum(1 - strike, 0))).sum(axis=1)

    vol_norm, price_norm = np.linalg.norm(in_vol, axis=1), np.linalg.norm(in_price, axis=1)
    vol_residual, price_residual = vol_residual / vol_norm, price_residual / price_norm
    is_swamped = ~(value > 0.05 * values.intrinsic[window]).all(axis=1)
    by_price = is_swamped & ~(np.abs(vol_residual) < 0.1 * np.abs(price_residual))
    weight = np.where(by_price[:, None], in_price / price_norm[:, None], in_vol / vol_norm[:, None])
    residual = np.where(by_price, price_residual, vol_residual)
    known = np.isfinite(residual)
    return _Samples(window[known], weight[known], residual[known])


def _parity_scatter(values: Values, forwards: Forwards, pairs: Pairs, rows: Rows, sd: Floats) -> _Samples:
    """Call less put time value near the money, about what the expiry's own pairs give."""
    expiry = pairs.expiry
    residual = (
        values.value[pairs.call]
        - values.value[pairs.put]
        - (forwards.by_parity / forwards.forward - 1)[expiry]
    )
    legs = np.column_stack([pairs.call, pairs.put])
    chosen = (rows.half_spread[legs] == 0).all(axis=1) & (np.abs(values.y / sd)[pairs.call] < 1)
    chosen &= (np.diff(pairs.first)[expiry] > 2) & np.isfinite(residual)
    return _Samples(legs[chosen], np.ones((chosen.sum(), 2)), residual[chosen])


def _excess(samples: _Samples, shape: Floats, floor: Floats) -> Floats:
    """The size of noise that each sample suggests, beyond what the floor explains."""
    variance = (samples.residual / _MEDIAN_SIZE) ** 2 - samples.spread(floor) ** 2
    return np.sqrt(np.maximum(variance, 0)) / samples.spread(shape)


def _pooled(excess: Floats) -> float:
    return float(np.nan_to_num(np.median(excess))) if len(excess) >= _FEWEST_SAMPLES else 0.0


def _unlikeliness(samples: _Samples, shape: Floats, floor: Floats) -> float:
    """Under Student's t with four degrees of freedom, which forgives a wild quote."""
    spread = np.hypot(samples.spread(floor), _pooled(_excess(samples, shape, floor)) * samples.spread(shape))
    return float(np.nansum(np.log(spread) + 2.5 * np.log1p((samples.residual / spread) ** 2 / 4)))


def _size(samples: _Samples, shape: Floats, floor: Floats, rows: Rows, pooled: bool = False) -> Floats:
    """For each expiry, the multiple of `shape` that its noise is."""
    excess = _excess(samples, shape, floor)
    common = _pooled(excess)
    first = np.searchsorted(rows.expiry[samples.rows[:, 0]], np.arange(len(rows.first)))
    # One wild quote spoils five samples, so a short expiry cannot speak for itself.
    count = np.maximum(np.diff(first) - 10, 0) * (not pooled)
    own = np.where(count > 0, np.nan_to_num(medians(first, excess)), common)
    return common + count / (count + _OWN_SAMPLES) * (own - common)


def _harm(rough: _Samples, noise: Floats, y: Floats, sd: Floats) -> float:
    """From 0, if to fit the noise exactly would leave the density smooth, to 1."""
    below, at, above = rough.rows[:, 1:4].T
    near = np.abs(y[at]) < 2 * sd[at]
    if not near.any():
        return 1.0
    density = black.vega(y[at], 1.0, sd[at]) / sd[at]
    butterfly = density * (y[at] - y[below]) * (y[above] - y[at]) / 2
    ratio = np.median((noise[at] / butterfly)[near]) / _HARMLESS
    return float(1 - 1 / (1 + ratio**4))
