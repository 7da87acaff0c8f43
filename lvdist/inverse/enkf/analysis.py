"""The paper's three-stage analysis, in ensemble space. It takes responses and never calls the model.

A member is a vector z of coordinates along directions that the ensemble spans, scaled so that the paper's
covariance D is the identity. Its matrices B⁽¹⁾, B⁽²⁾ and B⁽³⁾ are then as small as the ensemble, and each
stage adds one term to their inverse.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lvdist.compiled import Floats


class Breakdown(ArithmeticError):
    """The members cannot be solved, or no longer span the directions that the analysis needs."""


class Stage(NamedTuple):
    """One kind of observation, in units of its own error: Γ, D_τ or D_y is the identity."""

    response: Floats  # (observation, direction): the paper's H, L_τ or L_y times each direction
    observed: Floats  # (observation, member): its d, r_τ or r_y for each member, less what z = 0 predicts


class Analysis(NamedTuple):
    members: Floats  # (direction, member)
    root: Floats  # (direction, direction): root rootᵀ is B⁽³⁾


def inverse_root(matrix: Floats) -> Floats:
    """L⁻¹, where L Lᵀ = `matrix`, which is overwritten."""
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-13  # rounding must not make a pivot negative
    lower, failure = lapack.dpotrf(matrix, lower=1)
    if failure:
        raise Breakdown
    return lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]


def analyse(members: Floats, stages: Iterable[Stage]) -> Analysis:
    """Move `members` (direction, member) towards the observations of every stage."""
    precision, pull = np.eye(len(members)), members.copy()
    for response, observed in stages:
        precision += response.T @ response
        pull += response.T @ observed
    inverse = inverse_root(precision)
    return Analysis(inverse.T @ (inverse @ pull), inverse.T)
