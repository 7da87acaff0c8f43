"""The filter in artificial time: predict, analyse, and move the ensemble, until the fit stops improving."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats
from lvdist.inverse.enkf.coarse import coarsened, mesh_error
from lvdist.inverse.enkf.localisation import Forecast, fewest_members, smooth
from lvdist.inverse.enkf.members import MembersFailed, predict
from lvdist.inverse.enkf.settings import EnkfSettings
from lvdist.inverse.enkf.stages import Observed, Stages, centred_draws
from lvdist.inverse.error_bars import FINAL_LOSS, WeighedQuotes, error_scales, weigh
from lvdist.inverse.estimate import MemberMap
from lvdist.inverse.misfit import Loss, misfit, residuals
from lvdist.inverse.problem import Problem
from lvdist.inverse.riccati import penalty_cost, trajectory

# The paper's ensemble shrinks for ever. Inflated, it settles at the spread of the posterior.
_INFLATION = 100.0
# The first ensemble: the standard deviation of log σ, and its correlation from one coefficient to the next.
_FIRST_SD, _FIRST_CORRELATION = 0.15, 0.9
# Spreads are widened by these shares of the vol at first, so that a distant start is not taken for outliers.
_BLURS = (0.02, 0.003, 0.0)
_BLURRED_LOSS = Loss(edge=1.0, stiffness=0.0, wild=3.0)
# Members are solved no further from the mean than this standard deviation of log σ.
_WIDEST_SD = 1.0
_LEAST_REACH = 0.02
_LONGEST_STEP = 1.0
_SHARES = (1.0, 0.5, 0.2, 0.05)
_TOLERANCE = 0.005
_MOST_ITERATIONS = 40


class Ensemble(NamedTuple):
    mean: Floats  # (row, coefficient)
    anomalies: Floats  # (row, coefficient, member): each member less the mean
    settled: bool


@dataclass(frozen=True, eq=False)
class _Centre:
    """The ensemble's mean, and how well it fits."""

    problem: Problem
    coefficients: Floats
    values: Floats  # (quote,) on the problem's mesh
    correction: Floats  # (quote,): the stored surface's values over those
    blur: float

    @property
    def _loss(self) -> Loss:
        return _BLURRED_LOSS if self.blur else FINAL_LOSS

    def cost(self) -> float:
        targets = self.problem.targets
        quotes = misfit(targets, residuals(targets, self.values * self.correction), self._loss, self.blur)[0]
        return quotes + penalty_cost(self.problem.penalty, self.coefficients)

    def quotes(self) -> WeighedQuotes:
        return weigh(self.problem, self.values, self.correction, self._loss, self.blur)

    def moved(self, step: Floats) -> "_Centre":
        coefficients = self.coefficients + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        values = trajectory(self.problem.model, coefficients).values
        return replace(self, coefficients=coefficients, values=values)

    def corrected(self) -> "_Centre":
        exact, known = self.problem.exact_values(self.coefficients), self.values > 0
        ratio = np.divide(exact, self.values, out=np.ones_like(exact), where=known)
        return replace(self, correction=np.clip(ratio, 0.5, 2))


def _first_anomalies(random: np.random.Generator, rows: int, size: int, members: int) -> Floats:
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    root = np.linalg.cholesky(_FIRST_CORRELATION**apart)
    return _FIRST_SD * root @ centred_draws(random, rows, size, members)


def _price_tolerance(problem: Problem, nodes: Floats) -> Floats:
    """(row, node): a hundredth of the next expiry's noise there."""
    seen = problem.observations
    expiries = [slice(begin, end) for begin, end in zip(seen.first[:-1], seen.first[1:], strict=True)]
    noise = [np.interp(nodes, seen.y[here], np.log(seen.noise[here])) for here in expiries]
    return 0.01 * np.exp([*noise[1:], noise[-1]])


def _advance(centre: _Centre, step: Floats) -> tuple[_Centre, float, float]:
    """The first share of the step that improves the fit: the new centre, that share, and the relative gain."""
    cost = centre.cost()
    for share in _SHARES:
        trial = centre.moved(share * step)
        if (gain := cost - trial.cost()) > 0:
            return trial, share, gain / max(cost, 1.0)
    return centre, 0.0, 0.0


class _Filter:
    """The prediction and the analysis for one problem."""

    def __init__(self, problem: Problem, settings: EnkfSettings, member_map: MemberMap | None) -> None:
        random, (rows, size) = np.random.default_rng(settings.seed), problem.start.shape
        members = max(settings.members, fewest_members(size))
        fine = problem.model
        self._model = coarsened(fine, problem.observations.y) if settings.coarse_members else fine
        self._member_map = member_map
        self._observed = Observed.draw(self._model, problem.penalty, members, random)
        self._tolerance = _price_tolerance(problem, self._model.stencil.y) * math.sqrt(members)
        self.first_anomalies = _first_anomalies(random, rows, size, members)

    def predict(self, centre: _Centre, anomalies: Floats, reach: float) -> tuple[Forecast, Stages]:
        """Members go only a share `reach` of the way from the mean, and their responses are scaled back up."""
        reach = min(reach, _WIDEST_SD / anomalies.std(axis=2).max())
        fine, mean = centre.problem.model, centre.coefficients
        members = predict(self._model, mean, reach * anomalies, self._member_map)
        error = None if self._model is fine else mesh_error(fine, self._model, mean, members)
        forecast = Forecast(*((part - part.mean(axis=2, keepdims=True)) / reach for part in members))
        return forecast, Stages(self._observed, mean, centre.quotes(), error)

    def analyse(self, forecast: Forecast, stages: Stages) -> tuple[Floats, Floats]:
        """The step of the mean, and the members' new anomalies."""
        members = smooth(forecast, stages, _INFLATION, self._tolerance)
        step = members.mean(axis=2)
        return step, members - step[..., None]


def run_filter(problem: Problem, settings: EnkfSettings, member_map: MemberMap | None = None) -> Ensemble:
    """Raises `MembersFailed` if the ensemble cannot be solved or analysed however closely it is drawn."""
    enkf, blurs = _Filter(problem, settings, member_map), iter(_BLURS)
    values = trajectory(problem.model, problem.start).values
    centre = _Centre(problem, problem.start, values, np.ones(len(values)), next(blurs))
    anomalies, reach, settled, last = enkf.first_anomalies, 1.0, False, None
    for _ in range(_MOST_ITERATIONS):
        try:
            prediction = enkf.predict(centre, anomalies, reach)
            step, analysed = enkf.analyse(*prediction)
        except (MembersFailed, np.linalg.LinAlgError):
            if reach < _LEAST_REACH:
                break
            reach /= 4
            continue
        centre, share, gain = _advance(centre, step)
        if share or not last or reach < _LEAST_REACH:
            anomalies, last = analysed, prediction
        stalled = not centre.blur and gain < _TOLERANCE
        if (share < 1 and reach >= _LEAST_REACH) or (stalled and reach == 1):
            reach /= 4  # prices may be too far from linear across the ensemble
        elif stalled:
            settled = True
            break
        if centre.blur and gain < (0.9 if share > 0.3 else 0.05):
            centre = replace(centre, blur=next(blurs))
        if not centre.blur:
            centre = centre.corrected()
    if not last:
        raise MembersFailed
    # A spread only bounds a quote's error. The last analysis draws errors of the size that the fit found.
    forecast, stages = last
    deviations = anomalies / math.sqrt(anomalies.shape[2] - 1)
    scales = error_scales(problem, centre.coefficients, centre.quotes(), deviations)
    return Ensemble(centre.coefficients, enkf.analyse(forecast, replace(stages, scales=scales))[1], settled)
