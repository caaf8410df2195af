"""Presolve of linear rows, on random programs full of the things that it removes."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import conicmodel as cm
from conicmodel.solvers.ipm.presolve import Presolver
from tests.support.scalings import presolve

N = 90


@pytest.fixture(autouse=True)
def no_second_try(monkeypatch):
    def presolved_only(self, data, reshaping=True, presolve=Presolver.presolve):
        assert reshaping
        return presolve(self, data)

    monkeypatch.setattr(Presolver, "presolve", presolved_only)


def littered(seed):
    """Return c, A, a, B, b of a feasible and bounded LP with A x >= a and B x = b."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 4, N).astype(float)

    def rows(count, length):
        M = np.zeros((count, N))
        for row in M:
            row[rng.choice(N, length, replace=False)] = rng.choice([-2, -1, 1, 3], length)
        return M

    B = np.vstack([rows(4, 1), rows(10, 2), rows(6, 3), rows(6, 7), np.zeros((1, N))])
    A = np.vstack([rows(10, 1), rows(30, 4), np.zeros((1, N))])
    room = rng.choice([0, 1, 2, 100], len(A))
    forcing = -1.0 * (x == 0) * (rng.random((2, N)) < 0.2)
    pair = rows(2, 5)
    A = np.vstack([A, 2 * A[10:14], B[20:22], forcing, pair, -3 * pair, np.eye(N), -np.eye(N)])
    room = np.r_[room, rng.integers(0, 3, 6), np.zeros(6), x, 5 - x]
    B = np.vstack([B, -2 * B[22:24]])
    return rng.integers(-3, 4, N).astype(float), A, A @ x - room, B, B @ x


def program_of(c, A, a, B, b, **others):
    return cm.ConicProgram(c, A, a, [cm.NonnegativeCone(len(a))], B, b, **others)


@pytest.mark.parametrize("seed", range(30))
def test_the_point_and_the_multipliers_solve_the_original_program(seed):
    c, A, a, B, b = littered(seed)
    program = program_of(c, A, a, B, b)
    assert presolve(program)[0].G.shape[1] < N - 15
    found = program.solve(solver="ipm")
    assert found.status == "optimal"
    assert found.value == pytest.approx(linprog(c, -A, -a, B, b, (None, None)).fun, abs=1e-7)
    np.testing.assert_allclose(A.T @ found.y + B.T @ found.z, c, atol=1e-7)
    np.testing.assert_allclose(B @ found.x, b, atol=1e-7)
    assert min((A @ found.x - a).min(), found.y.min()) > -1e-7
    assert a @ found.y + b @ found.z == pytest.approx(found.value, abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_contradiction_gets_its_farkas_ray(seed):
    c, A, a, B, b = littered(seed)
    rng = np.random.default_rng(seed)
    while linprog(c, -A, -a, B, b, (None, None)).status != 2:
        a[rng.integers(len(a))] += 2
        b[rng.integers(len(b))] += rng.integers(-1, 2)
    found = program_of(c, A, a, B, b).solve(solver="ipm")
    assert found.status == "infeasible"
    assert found.y.min() >= 0
    assert a @ found.y + b @ found.z == pytest.approx(1)
    np.testing.assert_allclose(A.T @ found.y + B.T @ found.z, 0, atol=1e-8)


def test_a_contradiction_along_a_chain_needs_no_iteration():
    t = cm.Variable(120)
    problem = cm.Problem(cm.Minimize(0), [t[0] >= 0, cm.diff(t) >= 1, t[-1] <= 118])
    problem.solve()
    assert (problem.status, problem.solver_stats.num_iters) == ("infeasible", 0)
    assert problem.certificate.verify()


@pytest.mark.parametrize("seed", range(5))
def test_an_improving_ray_comes_back(seed):
    c, A, a, B, b = littered(seed)
    x, y, z = cm.Variable(N), cm.Variable(), cm.Variable()
    rules = [A @ x >= a, B @ x == b, 2 * y == z + x[0], z >= x[1]]
    problem = cm.Problem(cm.Minimize(c @ x - y), rules)
    assert problem.solve() == -np.inf
    assert problem.status == "unbounded"
    assert problem.certificate.verify()


@pytest.mark.parametrize("seed", range(10))
def test_curved_cones_and_squares_keep_their_answers(seed):
    pytest.importorskip("clarabel")
    c, A, a, B, b = littered(seed)
    x, X = cm.Variable(N), cm.Variable((3, 3), PSD=True)
    F = sp.eye_array(20, N) + sp.eye_array(20, N, k=1)
    cost = c @ x + cm.sum_squares(x[::3]) + cm.norm(F @ x - 1) + cm.sum(cm.exp(x[50:60] / 3))
    rules = [A @ x >= a, B @ x == b, cm.diag(X) == x[:3] + 1]
    problem = cm.Problem(cm.Minimize(cost - cm.sum(X)), rules)
    expected = problem.solve(solver="clarabel")
    assert problem.solve(solver="ipm") == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert problem.status == "optimal"
    assert problem.certificate.verify()
