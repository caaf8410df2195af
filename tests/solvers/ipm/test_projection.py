"""Removing the multiplier of a dense constraint ``a'Xa = 0``."""

import numpy as np
import pytest
from scipy.linalg import null_space

import conicmodel as cm
from tests.support.scalings import presolve

N = 30


def variables_left(problem):
    return presolve(problem.standard_form())[0].c.size


@pytest.mark.parametrize("sign", [1, -3])
@pytest.mark.parametrize("zeros", [0, 3])
def test_the_largest_eigenvalue_on_a_hyperplane(sign, zeros):
    rng, level, t = np.random.default_rng(zeros), cm.Variable(), cm.Variable()
    M, a = rng.normal(size=(N, N)), rng.permutation(np.r_[[0] * zeros, rng.normal(size=N - zeros)])
    lmi = level * np.eye(N) + t * (sign * np.outer(a, a)) >> M + M.T
    problem = cm.Problem(cm.Minimize(level), [lmi])
    V = null_space(a[None])
    values, vectors = np.linalg.eigh(V.T @ (M + M.T) @ V)
    assert variables_left(problem) == 1
    assert problem.solve() == pytest.approx(values[-1], rel=1e-6)
    assert problem.status == "optimal"
    top = V @ vectors[:, -1]
    np.testing.assert_allclose(lmi.dual_value, np.outer(top, top), atol=1e-5)


def test_rows_in_different_units_change_nothing():
    rng, level, t = np.random.default_rng(0), cm.Variable(), cm.Variable()
    M, d, V = rng.normal(size=(N, N)), 10 ** rng.uniform(-2, 2, N), null_space(np.ones((1, N)))
    D = np.outer(d, d)
    problem = cm.Problem(cm.Minimize(level), [level * np.diag(d * d) + t * D >> (M + M.T) * D])
    assert problem.solve() == pytest.approx(np.linalg.eigvalsh(V.T @ (M + M.T) @ V)[-1], rel=1e-6)
    assert problem.status == "optimal"


def test_the_bisection_of_a_cycle():
    L = 2 * np.eye(N) - np.roll(np.eye(N), 1, 0) - np.roll(np.eye(N), -1, 0)
    y, t = cm.Variable(N), cm.Variable()
    problem = cm.Problem(cm.Maximize(cm.sum(y)), [L / 4 - cm.diag(y) + t * np.ones((N, N)) >> 0])
    assert variables_left(problem) == N
    assert problem.solve() == pytest.approx(N * (1 - np.cos(2 * np.pi / N)) / 2, rel=1e-6)
    assert problem.status == "optimal"
    problem = cm.Problem(cm.Minimize(y[0] - y[1]), problem.constraints)
    assert problem.solve() == -np.inf
    assert problem.status == "unbounded"


def test_a_variable_stays_if_its_removal_could_close_a_gap():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
    (p, q), x, t = Q.T[:2], cm.Variable(), cm.Variable()
    lmi = t * np.outer(p, p) + x * (np.outer(p, q) + np.outer(q, p)) + Q[:, 2:] @ Q[:, 2:].T >> 0
    assert variables_left(cm.Problem(cm.Minimize(x), [lmi, x >= -1])) == 2


def test_a_variable_stays_unless_it_is_idle_and_of_rank_one():
    y, t, J = cm.Variable(N), cm.Variable(), np.ones((N, N))
    for cost, matrix, others in ((1, J, []), (0, J + np.eye(N), []), (0, J, [t <= 5])):
        goal = cm.Minimize(cm.sum(y) + cost * t)
        assert variables_left(cm.Problem(goal, [cm.diag(y) + t * matrix >> 0, *others])) == N + 1
