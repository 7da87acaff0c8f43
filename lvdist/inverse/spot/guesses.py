"""What the quotes say of the spot without any surface."""

import numpy as np
from scipy.optimize import least_squares

from lvdist.compiled import Floats
from lvdist.dupire import black
from lvdist.inverse.spot.terms import SpotTerms
from lvdist.market.observations import Observations
from lvdist.quotes.chain import Chain

_EXPIRIES = 6
# Prices fix the spot only if some are this many deviations in the money, or calls and puts meet.
_DEEP = 0.75
# How well one forward is known, how far carry strays from a constant, and how large it may be.
_FORWARD_SD, _CARRY_SCATTER, _CARRY_SD = 1e-4, 0.01, 0.2


def spot_from_prices(chain: Chain, seen: Observations, terms: SpotTerms) -> float | None:
    """A rough fit of spot and simple smiles to the nearest expiries, or None if prices cannot fix the spot.

    It reads the chain itself: the quotes that say most are those that a wrong spot gets set aside.
    """
    column = {
        name: chain.quotes[name].to_numpy() for name in ("tau", "strike", "is_call", "bid", "ask", "price")
    }
    price = np.where(column["ask"] > 0, (column["bid"] + column["ask"]) / 2, column["price"])
    nearest = np.flatnonzero(~np.isin(seen.tau, terms.pinned))[:_EXPIRIES]
    used = np.isin(column["tau"], seen.tau[nearest]) & (price > 0) & (column["strike"] > 0)
    if not used.any():
        return None
    tau, is_call = column["tau"][used], column["is_call"][used]
    slot = np.searchsorted(seen.tau[nearest], tau)
    forward, discount = seen.forward[nearest][slot], seen.discount[nearest][slot]
    y, price = np.log(column["strike"][used] / forward), price[used] / (forward * discount)

    def deviations(x: Floats) -> Floats:
        return (y - x[0]) / (np.exp(x[3:])[slot] * np.sqrt(tau))

    def misses(x: Floats) -> Floats:
        wing = np.tanh(deviations(x) / 3)
        vol = np.exp(x[3:][slot] + x[1] * wing + x[2] * wing**2)
        model = np.exp(x[0]) * (black.time_value(y - x[0], tau, vol) + black.intrinsic(y - x[0], is_call))
        return np.append(model - price, 1e-3 * x[:3])

    start = np.concatenate([[0.0, 0.0, 0.0], np.log(np.clip(seen.money_vols()[nearest], 0.1, 1.0))])
    limit = np.concatenate([[1.0, 2.0, 2.0], np.full(len(nearest), 5.0)])
    best = least_squares(misses, start, bounds=(-limit, limit), loss="soft_l1", f_scale=2e-3, xtol=1e-5).x
    depth = np.where(is_call, -1, 1) * deviations(best)
    informative = depth.max() > _DEEP or (is_call.any() and not is_call.all())
    return float(terms.observed * np.exp(best[0])) if informative else None


def spot_from_forwards(seen: Observations, terms: SpotTerms) -> float:
    """The pinned forwards carried back to tau = 0, and weighed against the observed spot."""
    own = np.flatnonzero(np.isin(seen.tau, terms.pinned))[:_EXPIRIES]
    tau, forward = seen.tau[own], seen.forward[own]
    sd = np.hypot(_FORWARD_SD, _CARRY_SCATTER * tau)

    def curve_misses(x: Floats) -> Floats:
        return (np.log(forward[0] * x[0] / forward) + x[1] * tau) / sd

    def alone(x: Floats) -> Floats:
        return np.append(curve_misses(x), x[1] / _CARRY_SD)

    curve = least_squares(alone, [1.0, 0.0], bounds=([1e-3, -np.inf], np.inf), loss="soft_l1").x
    implied = float(forward[0] * curve[0])
    if not terms.observed > 0:
        return implied
    # A ragged curve, such as seasonal futures give, says less.
    scatter = max(1.0, 1.5 * float(np.median(np.abs(curve_misses(curve)))))
    design = np.column_stack([np.ones(len(tau)), tau]) / (scatter * sd[:, None])
    implied_sd = np.sqrt(np.linalg.inv(design.T @ design + np.diag([0.0, _CARRY_SD**-2]))[0, 0])

    def weighed(x: Floats) -> Floats:
        return np.append(np.log(x[0]) / implied_sd, terms.residuals(implied * x[0]))

    return float(implied * least_squares(weighed, [1.0], bounds=(1e-3, 1e3), xtol=1e-12, ftol=1e-12).x[0])
