import numpy as np
import pytest
from numpy.linalg import inv

from lvdist.inverse.enkf.analysis import Stage, analyse
from lvdist.inverse.enkf.coarse import with_error

TIMES, STRIKES, QUOTES = 3, 4, 5
UNKNOWNS = TIMES * STRIKES
L_TAU = np.kron(np.diff(np.eye(TIMES), axis=0), np.eye(STRIKES))
L_Y = np.kron(np.eye(TIMES), np.diff(np.eye(STRIKES), axis=0))


def in_ensemble_space(states, operators, variances, observed):
    """The updated `states` (state, member), and their covariance."""
    count = states.shape[1]
    mean = states.mean(axis=1, keepdims=True)
    directions = (states - mean) / np.sqrt(count)
    stages = [
        Stage(operator @ directions / sd, (values - operator @ mean) / sd)
        for operator, variance, values in zip(operators, variances, observed, strict=True)
        for sd in [np.sqrt(variance)[:, None]]
    ]
    members, root = analyse(np.sqrt(count) * np.eye(count), stages)
    return mean + directions @ members, directions @ root @ root.T @ directions.T


@pytest.mark.parametrize("count", [6, 40])
def test_it_equals_the_papers_dense_three_stage_formulas(count):
    random = np.random.default_rng(1)
    a = random.standard_normal((UNKNOWNS, count))
    states = np.vstack([a, np.tanh(random.standard_normal((QUOTES, UNKNOWNS)) @ a / 3)])
    identity = np.eye(len(states))
    operators = h, l_tau, l_y = identity[UNKNOWNS:], L_TAU @ identity[:UNKNOWNS], L_Y @ identity[:UNKNOWNS]
    variances = [random.uniform(0.01, 0.5, len(operator)) for operator in operators]
    gamma, d_tau, d_y = map(np.diag, variances)
    observed = d, r_tau, r_y = [random.standard_normal((len(operator), count)) for operator in operators]

    mean = states.mean(axis=1)
    covariance = states @ states.T / count - np.outer(mean, mean)
    a1 = covariance @ h.T @ inv(h @ covariance @ h.T + gamma)
    b1 = (identity - a1 @ h) @ covariance
    a2 = b1 @ l_tau.T @ inv(l_tau @ b1 @ l_tau.T + d_tau)
    b2 = (identity - a2 @ l_tau) @ b1
    a3 = b2 @ l_y.T @ inv(l_y @ b2 @ l_y.T + d_y)
    b3 = (identity - a3 @ l_y) @ b2
    expected = states + b3 @ (
        h.T @ inv(gamma) @ (d - h @ states)
        + l_tau.T @ inv(d_tau) @ (r_tau - l_tau @ states)
        + l_y.T @ inv(d_y) @ (r_y - l_y @ states)
    )

    updated, updated_covariance = in_ensemble_space(states, operators, variances, observed)
    np.testing.assert_allclose(updated, expected, atol=1e-9)
    np.testing.assert_allclose(updated_covariance, b3, atol=1e-10)


def test_it_gives_the_exact_posterior_of_a_linear_gaussian_problem():
    random, count = np.random.default_rng(2), 64
    operators = [random.standard_normal((QUOTES, UNKNOWNS)), L_TAU, L_Y]
    variances = [np.full(len(operator), v) for operator, v in zip(operators, (0.01, 0.3, 0.1), strict=True)]
    data = [random.standard_normal(QUOTES), np.zeros(len(L_TAU)), np.zeros(len(L_Y))]
    prior_mean, prior_root = random.standard_normal(UNKNOWNS), np.tril(np.ones((UNKNOWNS, UNKNOWNS)))
    # Draws whose sample mean is exactly 0 and whose sample covariance is exactly the identity.
    sizes = [1, UNKNOWNS, *map(len, operators)]
    exact = np.linalg.qr(np.c_[np.ones(count), random.standard_normal((count, sum(sizes) - 1))])[0].T
    _, first, *errors = np.split(np.sqrt(count) * exact, np.cumsum(sizes)[:-1])
    observed = [d[:, None] + np.sqrt(v)[:, None] * e for d, v, e in zip(data, variances, errors, strict=True)]

    updated, _ = in_ensemble_space(prior_mean[:, None] + prior_root @ first, operators, variances, observed)

    prior_precision = inv(prior_root @ prior_root.T)
    weighted = [operator.T / variance for operator, variance in zip(operators, variances, strict=True)]
    covariance = inv(prior_precision + sum(map(np.matmul, weighted, operators)))
    mean = covariance @ (prior_precision @ prior_mean + sum(map(np.matmul, weighted, data)))
    np.testing.assert_allclose(updated.mean(axis=1), mean, atol=1e-9)
    np.testing.assert_allclose(np.cov(updated, bias=True), covariance, atol=1e-9)


@pytest.mark.parametrize("quotes", [2, 30])
def test_a_mesh_error_is_added_to_the_covariance_of_the_data(quotes):
    random = np.random.default_rng(3)
    response, data, error = (random.standard_normal((quotes, width)) for width in (7, 1, 4))
    found = analyse(np.zeros((7, 1)), [with_error(Stage(response, data), error)]).members
    gain = response.T @ inv(response @ response.T + np.eye(quotes) + error @ error.T)
    np.testing.assert_allclose(found, gain @ data, atol=1e-10)
