"""A linear chain of expiries with five times as many unknowns as members, against its dense posterior."""

import numpy as np
import pytest

from lvdist.inverse.enkf.analysis import Stage
from lvdist.inverse.enkf.localisation import Forecast, smooth

ROWS, SIZE, NODES, QUOTES, MEMBERS = 50, 6, 9, 4, 60


class LinearChain:
    def __init__(self):
        random = np.random.default_rng(0)
        # The prices at each expiry as a matrix on all the coefficients: every later one feels every earlier.
        self.prices = np.zeros((ROWS, NODES, ROWS * SIZE))
        own = np.eye(ROWS * SIZE).reshape(ROWS, SIZE, -1)
        for row in range(ROWS):
            carry = 0.9 * np.linalg.qr(random.standard_normal((NODES, NODES)))[0]
            self.prices[row] = carry @ self.prices[row - 1] + random.standard_normal((NODES, SIZE)) @ own[row]
        self.readout = 3 * random.standard_normal((ROWS, QUOTES, NODES))
        self.y_root = np.vstack([np.diff(np.eye(SIZE), axis=0), np.full(SIZE, 0.1)])
        jumps = np.diff(own, axis=0, prepend=own[:1])
        self.operators = [self.readout @ self.prices, 2 * jumps, self.y_root @ own]
        self.data = 5 * random.standard_normal((ROWS, QUOTES))
        draws = [random.standard_normal((*operator.shape[:2], MEMBERS)) for operator in self.operators]
        self.observed = [draw - draw.mean(axis=2, keepdims=True) for draw in draws]
        self.observed[0] += self.data[..., None]
        self.matrix = np.concatenate(self.operators, axis=1).reshape(-1, ROWS * SIZE)

    def analysis(self, members, inflation):
        mean = members.mean(axis=1, keepdims=True)

        def stages(row, moves):
            responses = (
                self.readout[row] @ moves.prices,
                2 * (moves.coefficients - moves.before),
                self.y_root @ moves.coefficients,
            )
            for response, operator, observed in zip(responses, self.operators, self.observed, strict=True):
                yield Stage(response, observed[row] - operator[row] @ mean)

        forecast = Forecast((members - mean).reshape(ROWS, SIZE, -1), self.prices @ (members - mean))
        return mean + smooth(forecast, stages, np.full((ROWS, NODES), 1e-9), inflation).reshape(members.shape)


@pytest.fixture(scope="module")
def chain():
    return LinearChain()


@pytest.fixture(scope="module")
def settled(chain):
    members = np.random.default_rng(1).standard_normal((ROWS * SIZE, MEMBERS))
    for _ in range(6):
        members = chain.analysis(members, 100.0)
    return members


def test_the_mean_is_that_of_the_exact_posterior(chain, settled):
    data = np.c_[chain.data, np.zeros((ROWS, 2 * SIZE))].ravel()
    np.testing.assert_allclose(settled.mean(axis=1), np.linalg.lstsq(chain.matrix, data)[0], atol=1e-6)


def test_each_member_is_an_exact_draw_from_the_posterior(chain, settled):
    observed = np.concatenate(chain.observed, axis=1).reshape(-1, MEMBERS)
    np.testing.assert_allclose(settled, np.linalg.lstsq(chain.matrix, observed)[0], atol=1e-6)


def test_the_ensemble_does_not_collapse(chain, settled):
    exact = np.diag(np.linalg.inv(chain.matrix.T @ chain.matrix))
    assert np.mean(settled.var(axis=1, ddof=1) / exact) == pytest.approx(1, abs=0.05)
