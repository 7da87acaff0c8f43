"""The experiments, run as the paper ran them and as lvdist does by default."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from lvdist.dupire.surface import Surface
from lvdist.errors import LvdistError
from lvdist.inverse.calibrate import calibrate, judge
from lvdist.inverse.preset.fit import estimate_by_preset
from lvdist.inverse.result import Calibration
from lvdist.inverse.settings import Settings
from lvdist.inverse.spot.adjust import alternations
from lvdist.inverse.spot.terms import SpotTerms
from lvdist.market.prepare import Prepared, prepare
from lvdist.paper.experiments import Experiment

AS_PRINTED = "preset, weights as printed"
FREE_SPOT = "preset, α4 = α5 = 0"
DEFAULT = "default, --adjust-spot"
WAYS = (AS_PRINTED, FREE_SPOT, DEFAULT)


@dataclass(frozen=True, eq=False)
class Run:
    """One draw of the noise: the surface and the spot after each turn."""

    surfaces: Sequence[Surface]
    spots: Sequence[float]


def run(experiment: Experiment, way: str, seed: int) -> Run:
    chain = experiment.chain(seed)
    if way == DEFAULT:
        fit = calibrate(chain, adjust_spot=True)
        return Run([_surface(fit)], [fit.spot])
    freed = {"alpha4": 0.0, "alpha5": 0.0} if way == FREE_SPOT else {}
    settings = Settings(**{**experiment.preset, **freed})
    prepared = prepare(chain, settings)

    def every_price_at(spot: float) -> Prepared:
        moved_chain = dataclasses.replace(chain, spot=spot)
        return dataclasses.replace(
            prepared, chain=moved_chain, observations=experiment.observations(chain, spot)
        )

    terms = SpotTerms.of(chain.spot, prepared.observations, settings, pinned=np.empty(0))
    turns = alternations(every_price_at, lambda at: estimate_by_preset(at, settings), chain.spot, terms)
    found, spots = zip(*islice(turns, experiment.turns), strict=True)
    return Run([_surface(judge(estimate, settings.method)) for estimate in found], spots)


def medians(experiment: Experiment, runs: Sequence[Run]) -> tuple[float, float, float]:
    """Of the final spot, its relative error and the distance."""
    spots = np.array([each.spots[-1] for each in runs])
    errors = np.abs(spots / experiment.true_spot - 1)
    distances = [experiment.distance(each.surfaces[-1]) for each in runs]
    return float(np.median(spots)), float(np.median(errors)), float(np.median(distances))


def _surface(fit: Calibration) -> Surface:
    if fit.surface is None:
        raise LvdistError(f"an experiment could not be calibrated: {fit.message}")
    return fit.surface
