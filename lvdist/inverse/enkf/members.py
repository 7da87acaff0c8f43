"""The paper's prediction step: solve Dupire's equation for every member, in batches that may run anywhere."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lvdist.compiled import Floats
from lvdist.dupire.ensemble import solve_many
from lvdist.dupire.mesh import Schedule, Stencil
from lvdist.inverse.enkf.analysis import Breakdown
from lvdist.inverse.estimate import MemberMap
from lvdist.inverse.functional.basis import Basis, surface_vol
from lvdist.inverse.functional.model import Model

# Fixed, so that every member is rounded alike however many workers there are.
BATCH_SIZE = 64
_ATTEMPTS = 4


class Batch(NamedTuple):
    stencil: Stencil
    schedule: Schedule
    basis: Basis
    coefficients: Floats  # (member, row, coefficient)


class Members(NamedTuple):
    anomalies: Floats  # (row, coefficient, member): each member less the centre
    prices: Floats  # (row, node, member)


def solve_batch(batch: Batch) -> Floats:
    """(row, node, member): the time values at each expiry."""
    # Dask may hand over read-only arrays, for which numba would compile every kernel again.
    stencil = Stencil._make(map(np.array, batch.stencil))
    schedule = Schedule._make(map(np.array, batch.schedule))
    basis = Basis._make(np.array(part) if np.ndim(part) else part for part in batch.basis)
    vol = np.array([surface_vol(basis, member) for member in np.array(batch.coefficients)])
    return solve_many(stencil, schedule, vol.transpose(1, 2, 0))


def _answers(batches: Sequence[Batch], member_map: MemberMap | None) -> list[Floats]:
    """A lost batch is sent again as it was, then solved here: a fault of the cluster changes nothing."""
    answers: dict[int, Floats] = {}
    for _ in range(2):
        due = [number for number in range(len(batches)) if number not in answers]
        if member_map and due:
            replies = zip(due, member_map(solve_batch, [batches[number] for number in due]), strict=True)
            answers |= {number: reply for number, reply in replies if isinstance(reply, np.ndarray)}
    return [
        answers[number] if number in answers else solve_batch(batch) for number, batch in enumerate(batches)
    ]


def _solve(model: Model, coefficients: Floats, member_map: MemberMap | None) -> Floats:
    by_member = np.ascontiguousarray(coefficients.transpose(2, 0, 1))
    batches = [
        Batch(model.stencil, model.schedule, model.basis, by_member[begin : begin + BATCH_SIZE])
        for begin in range(0, len(by_member), BATCH_SIZE)
    ]
    return np.concatenate(_answers(batches, member_map), axis=2)


def predict(model: Model, centre: Floats, anomalies: Floats, member_map: MemberMap | None) -> Members:
    """Solve the members `centre` + `anomalies`, and replace any that fails.

    The replacement lies on the other side of the centre and half as far, so the ensemble keeps its rank.
    """
    prices = _solve(model, centre[..., None] + anomalies, member_map)
    for _ in range(_ATTEMPTS):
        failed = ~(np.abs(prices).max(axis=(0, 1)) < 2)  # no time value exceeds the forward of 1
        if not failed.any():
            return Members(anomalies, prices)
        anomalies = np.where(failed, -0.5, 1.0) * anomalies
        prices[..., failed] = _solve(model, centre[..., None] + anomalies[..., failed], member_map)
    raise Breakdown
