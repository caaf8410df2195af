"""Text that means something else in cvxpy says so, at the user's line."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicmodel as cm

pytestmark = pytest.mark.filterwarnings("error")

A = np.array([[-1.0, 2], [0, -3]])
x, X, S = cm.Variable(2), cm.Variable((2, 2)), cm.Variable((2, 2), symmetric=True)


def compiled(*constraints):
    return cm.Problem(cm.Minimize(0), constraints).standard_form()


PROBABLY_CVXPYS = [
    lambda: A * x,
    lambda: x * A,
    lambda: np.ones((3, 2)) * x,
    lambda: A * x[:, None],
    lambda: cm.Parameter((2, 2)) * x,
    lambda: sp.csr_matrix(A) * X,
    lambda: X * sp.csc_array(A),
    lambda: compiled(A.T @ S << -np.eye(2)),
    lambda: compiled(cm.PSD(A @ S)),
    lambda: cm.flatten(X),
]
DIFFERENT = [
    lambda: A * X,
    lambda: x * np.ones(2),
    lambda: X + [[1, 2], [3, 4]],  # noqa: RUF005 (a sum of matrices)
    lambda: cm.Parameter((2, 2), value=[[1, 2], [3, 4]]),
    lambda: compiled(X >> 0),
    lambda: cm.log_det(X),
    lambda: cm.tr_inv(X),
    lambda: x**6,
    lambda: cm.power(x, np.pi),
    lambda: cm.pnorm(x, np.pi),
    lambda: cm.geo_mean(x, [1, np.pi]),
    lambda: cm.geo_mean(X, [1, 2, 3, 4]),
    lambda: cm.von_neumann_entr(S, (3, 3)),
    lambda: cm.psd_wrap(S),
    lambda: cm.quad_form(x, np.eye(2), assume_PSD=True),
    lambda: cm.tv(x[None]),
    lambda: cm.SOC(x[0], x),
    lambda: cm.Variable((2, 2), diag=True),
]


@pytest.fixture
def watching():
    previous = cm.warn_on_differences()
    yield
    cm.warn_on_differences(previous)


def assert_warns_once(text):
    with pytest.warns(cm.PortingWarning) as caught:
        text()
    assert [(w.filename, w.lineno) for w in caught] == [(__file__, text.__code__.co_firstlineno)]


@pytest.mark.parametrize("text", PROBABLY_CVXPYS)
def test_what_is_probably_meant_cvxpys_way_warns(text):
    assert_warns_once(text)


@pytest.mark.parametrize("text", DIFFERENT)
def test_the_other_differences_warn_only_on_request(text, request):
    text()
    request.getfixturevalue("watching")
    assert_warns_once(text)


def test_the_advised_spellings_and_our_own_code_are_silent(watching):
    M = A.T @ S
    cost = cm.sum(cm.multiply(A, x)) + cm.sum(cm.abs(x) ** 6) + cm.norm(A @ x) - cm.log_det(S)
    cost += cm.lambda_max(S) + cm.normNuc(X) + cm.matrix_frac(x, S) + cm.pnorm(x, 6)
    problem = cm.Problem(cm.Minimize(cost), [(M + M.T) / 2 << 0, M == M.T, cm.trace(S) <= 2])
    assert problem.dual().solve() == pytest.approx(problem.solve(), abs=1e-4)


def test_a_shape_error_suggests_the_matrix_product():
    with pytest.raises(cm.ShapeError, match="write @"):
        np.ones((3, 2)) * cm.Variable((2, 4))
