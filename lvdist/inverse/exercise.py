"""Early exercise under the surface itself: fit, price the premiums under that fit, and fit again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lvdist.compiled import Floats
from lvdist.inverse.estimate import Estimate
from lvdist.market.curves.early_exercise import Exercise
from lvdist.market.prepare import Prepared, prepare_with

_MOST_TURNS = 8

Fit = Callable[[Prepared, Estimate | None], Estimate]  # given an estimate to start from


def exercise_of(prepared: Prepared) -> Exercise | None:
    return prepared.curves.exercise if prepared.curves else None


def settled(prepared: Prepared, fit: Fit) -> Estimate:
    """A fit whose own premiums are those that were taken out of its quotes."""
    found = fit(prepared, None)
    for turn in range(_MOST_TURNS + 1):
        exercise = exercise_of(prepared)
        if exercise is None or found.surface is None:
            break
        premium = exercise.premium_under(found.surface)
        is_observed = prepared.reasons[exercise.rows.position] == 0
        if turn == _MOST_TURNS or (exercise.has_settled(premium, is_observed) and not exercise.is_moving):
            return _with_premium(found, exercise, premium)
        assert prepared.curves
        prepared = prepare_with(prepared, prepared.curves.after(exercise.under(found.surface, premium)))
        if prepared.failure:
            return _with_premium(found, exercise, premium)
        found = fit(prepared, found)
    return found


def repriced(found: Estimate) -> Estimate:
    """With the premiums of its own surface, by which it is to be judged."""
    exercise = exercise_of(found.prepared)
    if exercise is None or found.surface is None:
        return found
    return _with_premium(found, exercise, exercise.premium_under(found.surface))


def _with_premium(found: Estimate, exercise: Exercise, premium: Floats) -> Estimate:
    seen, by_position = found.prepared.observations, np.zeros(len(found.prepared.reasons) + 1)
    by_position[exercise.rows.position] = premium
    own = by_position[seen.position]
    value = seen.value + (seen.premium - own) / (seen.forward * seen.discount)[seen.expiry]
    observations = replace(seen, value=value, premium=own)
    repriced = replace(found, prepared=replace(found.prepared, observations=observations))
    vars(repriced)["surface"] = found.surface  # which no premium changes
    return repriced
