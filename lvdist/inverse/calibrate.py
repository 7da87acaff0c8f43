"""From a chain to a calibration: prepare the quotes, run the method, judge the result."""

import dataclasses
from typing import Any

import numpy as np

from lvdist.compiled import Floats
from lvdist.dupire import black
from lvdist.dupire.surface import Surface
from lvdist.inverse import verdict
from lvdist.inverse.clock import events_table
from lvdist.inverse.estimate import Estimate, MemberMap
from lvdist.inverse.exercise import exercise_of, repriced, settled
from lvdist.inverse.methods import estimate
from lvdist.inverse.quote_fit import FitFigures, QuoteFit
from lvdist.inverse.rehearsal import compiling_ahead
from lvdist.inverse.result import Calibration, FreshTables, Status
from lvdist.inverse.settings import EnkfSettings, Settings, VariantSettings, settings_from
from lvdist.market.doubts import Doubt, causes, findings
from lvdist.market.prepare import Prepared, prepare, prepare_with
from lvdist.quotes.chain import Chain
from lvdist.quotes.lazy_frame import Frames

# A smooth surface that misses some quotes is of more use than a wild one that meets them.
_SMOOTHER = (30.0, 1e3, 3e4, 1e6)
_VARIANTS = {"method", *EnkfSettings.model_fields, *VariantSettings.model_fields}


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
    if not isinstance(settings, Settings | None):
        raise TypeError("give settings as keywords, or as lvdist.Settings(...)")
    if not isinstance(prior, Surface | None):
        raise TypeError(f"prior takes a Surface, such as fit.surface, not a {type(prior).__name__}")
    if settings is None or overrides:
        settings = settings_from(
            {**(settings.model_dump(exclude_unset=True) if settings else {}), **overrides}
        )
    with compiling_ahead(), np.errstate(all="ignore"):  # NaN is a verdict here, not an accident
        prepared = prepare(chain, settings)
        if prepared.failure:
            return _failed(prepared, settings.method, prepared.failure)
        fit = judge(_estimate(prepared, settings, prior, member_map), settings.method)
        for factor in _SMOOTHER if _has_default_weights(settings) else ():
            if Doubt.ROUGH not in fit.doubts:
                break
            smoother = settings.model_copy(update={"tau_weight": factor, "y_weight": factor})
            note = (
                f"the quotes are close to arbitrage, so the surface was smoothed {factor:,.0f} times harder"
            )
            fit = judge(_estimate(prepared, smoother, prior, member_map), settings.method)
            fit = dataclasses.replace(fit, notes=(*fit.notes, note))
        return fit


@np.errstate(all="ignore")
def prepared_as_fitted(chain: Chain) -> Prepared:
    """With default settings. The curves of American quotes depend on the surface, so those are fitted."""
    prepared = prepare(chain, Settings())
    if prepared.failure or exercise_of(prepared) is None:
        return prepared
    return _estimate(prepared, Settings(), None, None).prepared


def _estimate(
    prepared: Prepared, settings: Settings, prior: Surface | None, member_map: MemberMap | None
) -> Estimate:
    """The default method settles the premiums of American quotes, which the other methods then take over."""
    if exercise_of(prepared) is None:
        return estimate(prepared, settings, prior, member_map)
    plain = Settings(**settings.model_dump(exclude_unset=True, exclude=_VARIANTS))
    found = settled(prepared, lambda quotes, start: estimate(quotes, plain, prior, None, start))
    if plain == settings:
        return found
    assert found.prepared.curves
    return repriced(estimate(prepare_with(prepared, found.prepared.curves), settings, prior, member_map))


def _has_default_weights(settings: Settings) -> bool:
    is_plain = settings.preset == "none" and settings.weight_rule == "fixed"
    return is_plain and settings.tau_weight == settings.y_weight == 1


def judge(found: Estimate, method: str) -> Calibration:
    """Price the quotes afresh under the surface as it will be stored, whatever mesh the method used."""
    prepared = found.prepared
    chain, seen = prepared.chain, prepared.observations
    if (surface := found.surface) is None:
        return _failed(
            prepared, method, f"the {method} method broke down: check the quotes with `lvdist inspect`"
        )
    points = np.append(seen.tau, seen.tau[seen.expiry]), np.append(0 * seen.tau, seen.y)
    at_money, values = np.split(surface.run_by_run(_mesh_values, *points), [len(seen.tau)])
    fit = QuoteFit(seen, values)
    figures = fit.figures()
    faults = findings(
        (Doubt.PARTIAL_DELIVERY, chain.torn),
        (Doubt.MISSES_QUOTES, verdict.misses(fit)),
        (Doubt.ROUGH, verdict.roughness(seen, surface.knot_tau, surface.knot_vol)),
        *prepared.doubts,
        *found.doubts,
        (Doubt.VAGUE_LEVEL, verdict.vagueness(seen, black.implied_vol(0, seen.tau, at_money))),
    )
    events = {"events": events_table(found.events)} if found.events else {}
    return Calibration(
        chain.asset,
        chain.time,
        Status.POOR if faults else Status.OK,
        "; ".join(fault.text for fault in faults) or verdict.summary(fit, figures),
        method,
        surface,
        figures,
        chain.spot,
        FreshTables(prepared, fit),
        found.weights,
        found.local_vol_sd,
        chain.notes + prepared.notes,
        causes(faults),
        Frames({**(prepared.curves.tables(chain.time) if prepared.curves else {}), **events}),
    )


def _mesh_values(run: Surface, tau: Floats, y: Floats) -> Floats:
    return run._pricer().mesh_value(tau, y)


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
        FreshTables(prepared, nothing),
        notes=chain.notes + prepared.notes,
    )
