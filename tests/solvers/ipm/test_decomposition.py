"""Sparse PSD blocks, against eigenvalues and against the same programs solved whole."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicmodel as cm
from conicmodel.errors import SolverError
from conicmodel.solvers.ipm import decomposition
from conicmodel.solvers.ipm.clique_tree import cheap_cliques, completion
from conicmodel.solvers.ipm.presolve import Presolver
from tests.support.scalings import presolve

N = 100


def sparse_matrix(shape, seed=0):
    rng, k = np.random.default_rng(seed), np.arange(N)
    i, j = {
        "band": (np.r_[k[1:], k[2:]], np.r_[k[:-1], k[:-2]]),
        "arrow": (np.r_[k, k], np.repeat([7, 50], N)),
        "pairs": (k[::2], k[1::2]),
        "random": rng.integers(N, size=(2, N)),
    }[shape]
    M = sp.coo_array((rng.normal(size=i.size), (i, j)), shape=(N, N)).toarray()
    return M + M.T + np.diag(rng.normal(size=N))


def is_decomposed(problem):
    return presolve(problem.standard_form(quadratic=True))[0].reshaped


@pytest.fixture
def no_second_try(monkeypatch):
    def reshaped_only(self, data, reshaping=True, presolve=Presolver.presolve):
        assert reshaping
        return presolve(self, data)

    monkeypatch.setattr(Presolver, "presolve", reshaped_only)


SHAPES = ["band", "arrow", "pairs", "random"]


@pytest.mark.usefixtures("no_second_try")
@pytest.mark.parametrize("shape", SHAPES)
def test_the_top_eigenvector_is_found_from_either_side(shape):
    M, t, X = sparse_matrix(shape), cm.Variable(), cm.Variable((N, N), symmetric=True)
    values, vectors = np.linalg.eigh(M)
    lmi, cone, top = t * np.eye(N) >> M, X >> 0, np.outer(vectors[:, -1], vectors[:, -1])
    for problem in (
        cm.Problem(cm.Minimize(t), [lmi]),
        cm.Problem(cm.Maximize(cm.trace(M @ X)), [cm.trace(X) == 1, cone]),
    ):
        assert problem.solve() == pytest.approx(values[-1], rel=1e-7)
        assert problem.status == "optimal"
    np.testing.assert_allclose([X.value, lmi.dual_value], [top, top], atol=1e-3)
    np.testing.assert_allclose(cone.dual_value, values[-1] * np.eye(N) - M, atol=1e-5)


def test_both_kinds_beside_other_cones_agree_with_the_whole_blocks(monkeypatch):
    X, y, S = cm.Variable((N, N), PSD=True), cm.Variable(N), cm.Variable((3, 3), PSD=True)
    goal = cm.trace(sparse_matrix("band") @ X) + cm.sum_squares(y) + cm.trace(S)
    constraints = [
        cm.diag(X) == 1,
        S[0, 1] == y[0] + X[0, 1],
        cm.diag(y) >> sparse_matrix("random"),
        cm.norm(y[:5]) <= 9,
    ]
    problem = cm.Problem(cm.Minimize(goal), constraints)
    assert is_decomposed(problem)
    value = problem.solve()
    monkeypatch.setattr(decomposition, "_LEAST_ORDER", N + 1)
    assert not is_decomposed(problem)
    assert problem.solve() == pytest.approx(value, rel=2e-7)


@pytest.mark.usefixtures("no_second_try")
def test_rays_come_back_whole():
    M, t, X = sparse_matrix("band"), cm.Variable(), cm.Variable((N, N), PSD=True)
    top = np.linalg.eigvalsh(M)[-1]
    for goal, constraints, status in (
        (t, [t * np.eye(N) >> M, t <= top - 0.1], "infeasible"),
        (-t, [t * np.eye(N) >> M], "unbounded"),
        (t, [cm.trace(X) == 1, cm.trace(M @ X) >= top + 0.1, t >= 0], "infeasible"),
        (cm.trace(M @ X), [X[0, 0] == 1], "unbounded"),
    ):
        problem = cm.Problem(cm.Minimize(goal), constraints)
        problem.solve()
        assert problem.status == status
        assert problem.certificate.verify()


def test_a_block_stays_whole_if_its_cliques_would_cost_more():
    rng, y = np.random.default_rng(0), cm.Variable(N)
    M = rng.normal(size=(N, N)) * (rng.random((N, N)) < 0.04)
    assert not is_decomposed(cm.Problem(cm.Minimize(cm.sum(y)), [cm.diag(y) >> M + M.T]))


def test_the_whole_block_is_solved_if_the_cliques_fall_short(monkeypatch):
    M, t = sparse_matrix("band"), cm.Variable()
    problem = cm.Problem(cm.Minimize(t), [t * np.eye(N) >> M])
    monkeypatch.setattr("conicmodel.solvers.ipm.clique_tree._LEAST_LIFT", 1e-5)
    assert problem.solve() == pytest.approx(np.linalg.eigvalsh(M)[-1], rel=1e-7)
    assert problem.status == "optimal"

    def refuse_whole_blocks(self, data, reshaping=True, presolve=Presolver.presolve):
        if not reshaping:
            raise SolverError("no memory")
        return presolve(self, data)

    monkeypatch.setattr(Presolver, "presolve", refuse_whole_blocks)
    assert problem.solve("ipm") == pytest.approx(np.linalg.eigvalsh(M)[-1], rel=1e-4)
    assert problem.status == "optimal_inaccurate"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_completion_recovers_the_inverse_of_a_sparse_matrix(shape):
    M = sparse_matrix(shape)
    inverse = np.linalg.inv(M + (1 - np.linalg.eigvalsh(M)[0]) * np.eye(N))
    rows, cols = np.nonzero(np.triu(M))
    cliques = cheap_cliques(N, rows, cols, sp.csr_array((rows.size, 0)))
    known = np.zeros((N, N), dtype=bool)
    for members, _, _ in cliques:
        known[np.ix_(members, members)] = True
    assert known[rows, cols].all()
    assert known.mean() < 0.3
    np.testing.assert_allclose(completion(cliques, inverse * known), inverse, atol=1e-10)
