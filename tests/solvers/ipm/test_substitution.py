"""An LMI is the same problem to the solver, however it is spelled."""

import numpy as np
import pytest

import conicmodel as cm
from conicmodel.program.program import data_of
from conicmodel.solvers.ipm.presolve import Presolver

N = 14
SPELLINGS = {
    "M == S": ({"PSD": True}, lambda M, S: [M == S]),
    "S == M": ({"PSD": True}, lambda M, S: [S == M]),
    "M - S == 0": ({"PSD": True}, lambda M, S: [M - S == 0]),
    "stated twice": ({"PSD": True}, lambda M, S: [M == S, S >> 0]),
    "symmetric": ({"symmetric": True}, lambda M, S: [M == S, S >> 0]),
    "square": ({}, lambda M, S: [M == S, S >> 0]),
}


def presolved(problem):
    data = data_of(problem.standard_form(quadratic=True))
    return Presolver(data.structure).presolve(data)[0]


def symmetric_to_rounding(seed):
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(N, N)))[0]
    return (Q * rng.normal(size=N)) @ Q.T


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_slack_matrix_leaves_the_lmi_and_has_its_value_and_multiplier(spelling):
    attributes, write = SPELLINGS[spelling]
    C, D = symmetric_to_rounding(0), symmetric_to_rounding(1)
    t, w, S = cm.Variable(), cm.Variable(), cm.Variable((N, N), **attributes)
    constraints = write(t * np.eye(N) - C - w * D, S)
    problem = cm.Problem(cm.Minimize(t), [*constraints, w == 2])
    form = presolved(problem)
    assert form.c.size <= 2
    assert form.equalities <= 1

    values, vectors = np.linalg.eigh(C + 2 * D)
    assert problem.solve(solver="ipm") == pytest.approx(values[-1], abs=1e-7)
    assert problem.status == "optimal"
    assert problem.certificate.verify()
    np.testing.assert_allclose(S.value, values[-1] * np.eye(N) - C - 2 * D, atol=1e-6)
    Y = constraints[0].dual_value * (1 if spelling == "S == M" else -1)
    np.testing.assert_allclose((Y + Y.T) / 2, np.outer(vectors[:, -1], vectors[:, -1]), atol=1e-5)


def test_a_real_asymmetry_stays_a_constraint():
    t, w, S = cm.Variable(), cm.Variable(), cm.Variable((N, N), PSD=True)
    corner = np.eye(N, k=N - 1)
    problem = cm.Problem(cm.Minimize(t), [t * np.eye(N) + w * corner + 3 * corner.T == S])
    assert problem.solve(solver="ipm") == pytest.approx(3)
    assert w.value == pytest.approx(3)


def test_matrices_that_define_each_other_and_have_a_quadratic_cost():
    C = symmetric_to_rounding(2)
    X, S = cm.Variable((N, N), PSD=True), cm.Variable((N, N), PSD=True)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(S - C)), [np.eye(N) - X == S])
    problem.solve(solver="ipm")
    values, vectors = np.linalg.eigh(C)
    np.testing.assert_allclose(S.value, (vectors * values.clip(0, 1)) @ vectors.T, atol=1e-5)
    assert presolved(problem).equalities == 0


def test_rays_pass_through_the_substitution():
    t, S = cm.Variable(), cm.Variable((N, N), PSD=True)
    lmi = t * np.eye(N) - symmetric_to_rounding(3) == S
    assert cm.Problem(cm.Minimize(t), [lmi, t <= 0]).solve(solver="ipm") == np.inf
    assert cm.Problem(cm.Maximize(t), [lmi]).solve(solver="ipm") == np.inf


def test_a_matrix_with_few_equalities_stays_a_variable():
    X = cm.Variable((N, N), PSD=True)
    cost = cm.trace(symmetric_to_rounding(4) @ X)
    assert presolved(cm.Problem(cm.Minimize(cost), [cm.diag(X) == 1])).equalities == N
