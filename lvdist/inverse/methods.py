"""Runs the method that the settings choose."""

from lvdist.dupire.surface import Surface
from lvdist.inverse.estimate import Estimate, MemberMap
from lvdist.inverse.problem import build_problem
from lvdist.inverse.settings import Settings
from lvdist.inverse.tikhonov import minimise
from lvdist.market.prepare import Prepared


def estimate(
    prepared: Prepared, settings: Settings, prior: Surface | None, member_map: MemberMap | None
) -> Estimate:
    problem = build_problem(prepared.observations, settings, prior)
    minimum = minimise(problem)
    weights = settings.model_dump(include={"prior_weight", "tau_weight", "y_weight"})
    return Estimate(
        prepared,
        prepared.observations.tau,
        problem.knot_vol(minimum.coefficients),
        prepared.chain.spot,
        weights,
    )
