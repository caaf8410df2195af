from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import conicmodel as cm


@pytest.mark.parametrize(
    "function", [cm.norm, cm.norm1, cm.norm_inf, cm.sum_squares, cm.square, abs]
)
def test_empty_arguments(function):
    t, total = cm.Variable(), cm.sum(function(cm.Variable(0)))
    problem = cm.Problem(cm.Minimize(t + total), [total + 1 <= t])
    assert problem.solve("clarabel") == pytest.approx(1)


@pytest.mark.parametrize("weights", [None, [1, 1e-3], [2, 1]])
def test_geo_mean_keeps_its_argument_nonnegative(weights):
    x = cm.Variable(2)
    problem = cm.Problem(cm.Minimize(cm.sum(x)), [cm.geo_mean(x, weights) >= -5])
    assert problem.solve("clarabel") == pytest.approx(0, abs=1e-6)


def test_geo_mean_takes_few_cones():
    mean = cm.geo_mean(cm.Variable(2), [Fraction(1, 2**40), Fraction(2**40 - 1, 2**40)])
    assert len(cm.Problem(cm.Maximize(mean)).standard_form().K) == 1
    thirds = cm.geo_mean(cm.Variable(2), [1 / 3, 1 - 1 / 3])
    assert len(cm.Problem(cm.Maximize(thirds)).standard_form().K) == 2


def test_lambda_max_needs_symmetry():
    X = cm.Variable((2, 2))
    cm.Problem(cm.Minimize(cm.lambda_max(X)), [X[0, 1] == 2, cm.diag(X) == 0]).solve("clarabel")
    assert X.value[1, 0] == pytest.approx(2)
    with pytest.raises(cm.DataError, match="symmetric"):
        _ = cm.lambda_max([[0, 1], [0, 0]]).value


def test_rounding_in_psd_data_is_judged_by_its_digits():
    G = np.random.default_rng(2).normal(size=(30, 3))
    coarse, x = (G @ G.T).astype(np.float32), cm.Variable(30)
    assert cm.quad_form(x, coarse.astype(float)).is_dcp()
    assert not cm.quad_form(x, G @ G.T - 1e-7 * np.eye(30)).is_dcp()
    problem = cm.Problem(cm.Minimize(cm.quad_form(x, coarse)), [G[:, 0] @ x == 2, abs(x) <= 1])
    assert problem.solve("clarabel") == pytest.approx(4, rel=1e-5)


def test_small_variances_survive_beside_large_ones():
    P, x = np.array([[1e10, 0.5], [0.5, 1e-10]]), cm.Variable(2)
    program = cm.Problem(cm.Minimize(cm.quad_form(x, P))).standard_form()
    factor = program.A[2:, :2].toarray()
    assert_allclose(factor.T @ factor, P, rtol=1e-12)


def test_a_large_sparse_form_is_factored_sparsely():
    n = 2000
    D = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    x = cm.Variable(n)
    problem = cm.Problem(cm.Minimize(cm.quad_form(x, D.T @ D)))
    factor = problem.standard_form().A[2:, :n]
    assert factor.nnz < 4 * n
    assert abs(factor.T @ factor - D.T @ D).max() < 1e-9
    assert abs(problem.standard_form(quadratic=True).P - 2 * D.T @ D).max() == 0
    assert not cm.quad_form(x, D.T @ D - 1e-4 * sp.eye_array(n)).is_dcp()
    assert not cm.quad_form(x, np.pi * (D.T @ D - 1e-6 * sp.eye_array(n))).is_dcp()


@pytest.mark.parametrize("form", [lambda P, g: -P, lambda P, g: -g * np.eye(2) - P / g])
def test_a_negated_matrix_of_parameters_makes_a_concave_form(form):
    x, g = cm.Variable(2), cm.Parameter(pos=True, value=2)
    Q = form(cm.Parameter((2, 2), PSD=True, value=[[2, 1], [1, 3]]), g)
    value = cm.Problem(cm.Maximize(cm.quad_form(x, Q) + cm.sum(x))).solve()
    assert value == pytest.approx(-np.linalg.inv(Q.value).sum() / 4)


def test_a_form_is_monotone_only_where_its_entries_have_one_sign():
    x, P = cm.Variable(2), np.array([[2, 1], [1, 3]])
    assert cm.quad_form(cm.abs(x), -P).curvature == "CONCAVE"
    assert cm.quad_form(cm.abs(x), [[2, -1], [-1, 3]]).curvature == "UNKNOWN"
    assert cm.quad_form(cm.abs(x) - 1, P).curvature == "UNKNOWN"
    problem = cm.Problem(cm.Minimize(cm.quad_form(cm.abs(x), P)), [x == [1, -2]])
    assert problem.solve() == pytest.approx(18)
