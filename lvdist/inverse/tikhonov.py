"""The default method: minimise the paper's functional by Gauss–Newton."""

from dataclasses import dataclass

import numpy as np

from lvdist.compiled import Floats
from lvdist.inverse.misfit import BLURRED_LOSS, FINAL_LOSS, misfit, residuals
from lvdist.inverse.problem import Problem
from lvdist.inverse.riccati import Policy, Trajectory, backward_sweep, forward_sweep, penalty_cost, trajectory

# Spreads start widened by this share of the vol and narrow by stages, so that early steps see every quote.
_FIRST_BLUR = 0.02
_BLUR_FALL = 7.0
_SHARES = (1.0, 0.5, 0.2, 0.05)  # of a step, tried in turn
_LONGEST_STEP = 1.0  # in log σ
_MOST_STEPS = 40
# A step that gains less than this share of the cost is the last. A fit that misses quotes goes on longer.
_SMALL_GAIN, _SMALL_GAIN_IF_MISSING = 0.03, 0.003
_FEW_OUTSIDE = 0.002
# The mesh's error is measured again if taking it out moved the residuals by more, in half-spreads.
_SMALL_CORRECTION = 0.2


@dataclass(frozen=True, eq=False)
class Minimum:
    at: Trajectory
    policy: Policy  # of the last step: the Gauss–Newton posterior
    misfit: float
    penalty: float
    steps: int
    converged: bool

    @property
    def coefficients(self) -> Floats:
        return self.at.coefficients

    @property
    def doubts(self) -> tuple[str, ...]:
        return () if self.converged else (f"the fit had not settled after {self.steps} steps",)


class _Descent:
    """Steps on the coarse mesh, whose values a `correction` scales to those of the fine one."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self.problem = problem
        self.at = trajectory(problem.model, start)
        self.correction = np.ones(len(self.at.values))
        self.residual = residuals(problem.targets, self.at.values)
        self.penalty = penalty_cost(problem.penalty, start)
        self.damping = 0.0

    def correct(self) -> float:
        """Measure the mesh's error here. Returns how far that moved the residuals."""
        values, before = self.at.values, self.residual[0]
        self.correction = self.problem.correction(self.at.coefficients, values)
        self.residual = residuals(self.problem.targets, values * self.correction)
        return float(np.sqrt(np.mean(np.minimum((self.residual[0] - before) ** 2, 100))))

    def step(self, blur: float) -> tuple[float, bool]:
        """Returns the share of the cost gained, and whether that shows how much there was to gain."""
        model, penalty, targets = self.problem.model, self.problem.penalty, self.problem.targets
        loss, correction = BLURRED_LOSS if blur else FINAL_LOSS, self.correction
        self.misfit, slope, curvature = misfit(targets, self.residual, loss, blur)
        cost = self.misfit + self.penalty
        self.policy = backward_sweep(
            model, penalty, self.at, slope * correction, curvature * correction**2, self.damping
        )
        for share in _SHARES:
            trial = forward_sweep(model, self.policy, self.at, share, _LONGEST_STEP)
            residual = residuals(targets, trial.values * correction)
            parts = misfit(targets, residual, loss, blur)[0], penalty_cost(penalty, trial.coefficients)
            if sum(parts) < cost:
                self.at, self.residual, (self.misfit, self.penalty) = trial, residual, parts
                break
        went_far = share >= 0.5
        self.damping = self.damping / 10 if went_far else max(10 * self.damping, 1.0)
        # One more for the cost, so that exact quotes are not chased down to rounding.
        return (cost - self.misfit - self.penalty) / (cost + 1), went_far or self.damping > 1e3

    def small_gain(self) -> float:
        missing = np.mean(np.abs(self.residual[0]) > 1) > _FEW_OUTSIDE
        return _SMALL_GAIN_IF_MISSING if missing else _SMALL_GAIN


def minimise(problem: Problem, start: Floats | None = None) -> Minimum:
    """`start` is the coefficients of a problem much like this one, and saves the blurred steps."""
    descent = _Descent(problem, problem.start if start is None else start)
    blur = _FIRST_BLUR if start is None else 0.0
    half_width = np.median(problem.targets.half_width)
    steps, corrected, converged = 0, False, False
    while steps < _MOST_STEPS and not converged:
        if not blur and not corrected:
            corrected = descent.correct() < _SMALL_CORRECTION
        gain, telling = descent.step(blur)
        steps += 1
        if not blur:
            converged = corrected and telling and gain < descent.small_gain()
        elif telling or gain < 0.05:
            blur = blur / _BLUR_FALL if blur > half_width else 0.0
    return Minimum(descent.at, descent.policy, descent.misfit, descent.penalty, steps, bool(converged))
