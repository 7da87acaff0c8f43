"""From a chain to a calibration: prepare the quotes, run the method, judge the result."""

from typing import Any

import numpy as np

from lvdist.dupire.grid import Y_GRID
from lvdist.dupire.pricer import Pricer
from lvdist.dupire.surface import Surface
from lvdist.inverse import verdict
from lvdist.inverse.estimate import Estimate, MemberMap
from lvdist.inverse.methods import estimate
from lvdist.inverse.quote_fit import FitFigures, QuoteFit
from lvdist.inverse.result import Calibration, Status
from lvdist.inverse.settings import Settings, settings_from
from lvdist.market.prepare import Prepared, prepare
from lvdist.quotes.chain import Chain


def calibrate(
    chain: Chain,
    settings: Settings | None = None,
    *,
    prior: Surface | None = None,
    member_map: MemberMap | None = None,
    **overrides: Any,
) -> Calibration:
    """Fit a local-volatility surface to `chain`. Bad quotes give a poor or failed status, not an exception.

    Keywords such as `method="enkf"` override `settings`. `prior` is a surface to stay close to in shape,
    such as the day before's. `member_map(function, batches)` spreads an ensemble's members over a cluster.
    """
    if not isinstance(chain, Chain):
        raise TypeError(
            f"calibrate takes one Chain, such as read_quotes(path)[0], not a {type(chain).__name__}"
        )
    if settings is None or overrides:
        settings = settings_from(
            {**(settings.model_dump(exclude_unset=True) if settings else {}), **overrides}
        )
    with np.errstate(all="ignore"):  # NaN is a verdict here, not an accident
        prepared = prepare(chain, settings)
        if prepared.failure:
            return _failed(prepared, settings.method, prepared.failure)
        return judge(estimate(prepared, settings, prior, member_map), settings.method)


def judge(found: Estimate, method: str) -> Calibration:
    """Price the quotes afresh under the surface as it will be stored, whatever mesh the method used."""
    prepared = found.prepared
    chain, seen = prepared.chain, prepared.observations
    knot_vol = found.knot_vol.astype(np.float32).astype(float)
    if not (np.isfinite(knot_vol).all() and knot_vol.min() > 0):
        return _failed(
            prepared, method, f"the {method} method broke down: check the quotes with `lvdist inspect`"
        )
    surface = Surface(
        seen.tau, Y_GRID, np.ones((len(seen.tau), len(Y_GRID))), seen.forward, seen.discount, found.spot
    )
    at_expiries = np.array_equal(found.knot_tau, seen.tau)
    forward = seen.forward if at_expiries else surface.forward_at(found.knot_tau)
    discount = seen.discount if at_expiries else surface.discount_at(found.knot_tau)
    surface = Surface(found.knot_tau, Y_GRID, knot_vol, forward, discount, found.spot)
    fit = QuoteFit(
        seen, Pricer(found.knot_tau, Y_GRID.copy(), knot_vol).mesh_value(seen.tau[seen.expiry], seen.y)
    )
    figures = fit.figures()
    faults = [fault for fault in (verdict.misses(fit), *prepared.doubts, *found.doubts) if fault]
    return Calibration(
        chain.asset,
        chain.time,
        Status.POOR if faults else Status.OK,
        "; ".join(faults) or verdict.summary(fit, figures),
        method,
        surface,
        figures,
        chain.spot,
        prepared,
        fit,
        found.weights,
        found.local_vol_sd,
        chain.notes + prepared.notes,
    )


def _failed(prepared: Prepared, method: str, reason: str) -> Calibration:
    chain, seen = prepared.chain, prepared.observations
    nothing = QuoteFit(seen.subset(np.zeros(len(seen), bool)), np.empty(0))
    return Calibration(
        chain.asset,
        chain.time,
        Status.FAILED,
        reason,
        method,
        None,
        FitFigures(),
        chain.spot,
        prepared,
        nothing,
        notes=chain.notes + prepared.notes,
    )
