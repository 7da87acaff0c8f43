"""The default method: minimise the paper's functional by Gauss–Newton."""

from dataclasses import dataclass

import numpy as np

from lvdist.compiled import Floats
from lvdist.inverse.misfit import Loss, misfit, residuals
from lvdist.inverse.problem import P, Problem
from lvdist.inverse.riccati import Policy, Trajectory, backward_sweep, forward_sweep, penalty_cost, trajectory

LOG = []


@dataclass(frozen=True, eq=False)
class Minimum:
    at: Trajectory
    policy: Policy  # of the last step: the Gauss–Newton posterior
    misfit: float
    penalty: float
    converged: bool

    @property
    def coefficients(self) -> Floats:
        return self.at.coefficients


def minimise(problem: Problem) -> Minimum:
    model, penalty, targets = problem.model, problem.penalty, problem.targets
    at = trajectory(model, problem.start)
    correction = np.ones(len(at.values))
    residual = residuals(targets, at.values)
    blur, corrections, converged, damping = 0.02, 0, False, 0.0
    LOG.clear()
    for _ in range(40):
        loss = Loss(P["edge"], P["stiff"], P["wild"]) if blur == 0 else Loss(1.0, 0.0, 3.0)
        cost, slope, curvature = misfit(targets, residual, loss, blur)
        cost += penalty_cost(penalty, at.coefficients)
        policy = backward_sweep(model, penalty, at, slope * correction, curvature * correction**2, damping)
        for share in (1.0, 0.5, 0.2, 0.05):
            trial = forward_sweep(model, policy, at, share, 1.0)
            trial_residual = residuals(targets, trial.values * correction)
            trial_cost = misfit(targets, trial_residual, loss, blur)[0] + penalty_cost(
                penalty, trial.coefficients
            )
            if trial_cost < cost:
                at, residual = trial, trial_residual
                break
        gain = max(cost - trial_cost, 0.0) / cost
        LOG.append((blur, share, round(cost), round(trial_cost), round(float((policy.free**2).sum() / 2))))
        damping = damping / 10 if share > 0.3 else max(10 * damping, 1.0)
        if blur > 0:
            if gain < 0.9 and share > 0.3 or gain < 0.05:
                blur = blur / 7 if blur > 0.002 * 2 else 0.0
            if blur > 0:
                continue
        elif gain < P["tol"] and corrections > 1 and (share > 0.3 or damping > 1e3):
            converged = True
            break
        if corrections == 0 or (corrections == 1 and gain < 5 * P["tol"]):
            corrections += 1
            exact = problem.exact_values(at.coefficients)
            correction = np.where(at.values > 0, np.clip(exact / at.values, 0.5, 2), 1.0)
            residual = residuals(targets, at.values * correction)
    return Minimum(at, policy, cost, penalty_cost(penalty, at.coefficients), converged)
