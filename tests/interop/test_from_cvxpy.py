"""A cvxpy problem keeps its meaning: cvxpy's own values and solutions are the reference."""

import inspect
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import conicmodel as cm
from conicmodel.interop.incoming_rules import ATOMS

cp = pytest.importorskip("cvxpy")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")

M = np.arange(6.0).reshape(2, 3) - 2
STANDARD = [
    (name, args)
    for name, make in inspect.getmembers(helpers, inspect.isfunction)
    if make.__module__ == helpers.__name__ and not name.startswith("mi_")
    for args in {"socp_3": [(0,), (1,)], "sdp_1": [("min",), ("max",)]}.get(name, [()])
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "args"), STANDARD)
def test_standard_problems_of_cvxpy(name, args):
    case = getattr(helpers, name)(*args)
    problem = cm.from_cvxpy(case.prob)
    assert problem.solve() == pytest.approx(case.expect_val, abs=5e-3)  # some are given to 2 places
    report = cm.cross_check(case.prob)
    assert report.agrees, report


# Each takes a 2 by 3 matrix, a definite matrix of order 3, and an array of shape (2, 3, 2).
EXPRESSIONS = [
    lambda X, S, T: cp.reshape(X, (3, 2), order="F") - cp.reshape(X, (3, 2), order="C"),
    lambda X, S, T: X[::-1, 1:] / M[:, :2].clip(1) + X[[1, 0], [2, 2]] + X[0, -1],
    lambda X, S, T: cp.hstack([X[M > 0], X[0, 0], cp.vec(X.T, order="F")]),
    lambda X, S, T: cp.vstack([X, S[0], sp.csc_array(M) @ S]),
    lambda X, S, T: cp.concatenate([X, S], axis=None),
    lambda X, S, T: cp.sum(cp.transpose(T, (2, 0, 1)), axis=(0, 2), keepdims=True),
    lambda X, S, T: cp.cumsum(X, 1) + cp.cummax(X, 0) + cp.real(cp.conj(X)) + cp.imag(X),
    lambda X, S, T: cp.cumsum(X, None),
    lambda X, S, T: cp.diag(cp.diag(S, 1), -1) + cp.trace(S),
    lambda X, S, T: cp.upper_tri(S + M.T @ X),
    lambda X, S, T: cp.kron(M, X),
    lambda X, S, T: cp.convolve([1, 2], X[0]),
    lambda X, S, T: cp.einsum("ijk,ij->kj", T, M),
    lambda X, S, T: M @ T,
    lambda X, S, T: cp.partial_trace(cp.kron(np.eye(2), S), (2, 3), 0),
    lambda X, S, T: cp.maximum(X, 1, X[0]) - cp.minimum(X, M) + cp.abs(X) + cp.huber(X, 0.7),
    lambda X, S, T: cp.max(T, axis=1) - cp.min(T, axis=1) + cp.log_sum_exp(T, axis=1),
    lambda X, S, T: cp.sum_largest(X, 2.5) + cp.dotsort(X, [3, 1]) + cp.cvar(X[0], 0.4),
    lambda X, S, T: cp.norm(X, 1) + cp.norm(X, "inf") + cp.norm(X, 2) + cp.norm(X, "nuc"),
    lambda X, S, T: cp.pnorm(X, 3) - cp.pnorm(X, 0.3, approx=False) + cp.norm(X, axis=0),
    lambda X, S, T: X**6 + X**2.5 - X**0.3 + X**-2 + X**0 + cp.power(X, np.pi, approx=False),
    lambda X, S, T: cp.geo_mean(X, [1, 0, 2, 3, 4, 5]) + cp.geo_mean(X, [1, 2], axis=0),
    lambda X, S, T: cp.geo_mean(T, [1, 2, 3, 4, 5, 6], axis=(1, 0), approx=False),
    lambda X, S, T: cp.quad_form(X[0], M.T @ M) + cp.quad_over_lin(X, S[0, 0], axis=1),
    lambda X, S, T: cp.sum_squares(X) + cp.tv(X) + cp.std(X) + cp.inv_prod(X[0]),
    lambda X, S, T: cp.exp(X) - cp.log(X) - cp.log1p(X) + cp.logistic(X) + cp.xexp(X),
    lambda X, S, T: cp.kl_div(X, S[:2] + 9) + cp.rel_entr(X, 2) - cp.entr(X) + cp.loggamma(X),
    lambda X, S, T: cp.lambda_max(S) + cp.lambda_sum_largest(S, 2) - cp.von_neumann_entr(S),
    lambda X, S, T: cp.tr_inv(S) - cp.log_det(S) + cp.matrix_frac(X.T, S),
    lambda X, S, T: cp.perspective(cp.sum_squares(X), cp.Variable(nonneg=True, value=2.0)),
    lambda X, S, T: X * cp.prod(cp.Constant([2.0, 3.0])),
]


@pytest.mark.parametrize("build", EXPRESSIONS)
def test_expressions_keep_their_values(build):
    rng = np.random.default_rng(0)
    X = cp.Variable((2, 3), nonneg=True, value=rng.uniform(0.5, 2, (2, 3)))
    S = cp.Variable((3, 3), symmetric=True, value=M.T @ M + np.eye(3))
    expression = build(X, S, cp.Variable((2, 3, 2), value=rng.uniform(0.5, 2, (2, 3, 2))))
    (twin,) = cm.from_cvxpy(cp.Problem(cp.Minimize(0), [cp.NonNeg(expression)])).constraints
    assert twin.args[1].shape == expression.shape
    np.testing.assert_allclose(
        twin.args[1].value, np.reshape(expression.value, expression.shape), rtol=1e-9
    )


def test_every_rule_is_for_a_class_of_cvxpy():
    names, waiting = set(), [cp.Expression]
    while waiting:
        names.add((kind := waiting.pop()).__name__)
        waiting += kind.__subclasses__()
    assert set(ATOMS) <= names


def models():
    x, X, t = cp.Variable(3), cp.Variable((2, 2)), cp.Variable()
    skew, near = X[0, 1] - X[1, 0], cp.sum_squares(X - M[:, :2])
    yield cp.Minimize(near), [X >> 0]
    for atom in (cp.lambda_max(X), -cp.log_det(X), cp.matrix_frac(M[:, 0], X), cp.tr_inv(X)):
        yield cp.Minimize(near + atom + skew), []
    yield cp.Minimize(near + cp.lambda_sum_largest(X, 1.5) + skew), []
    for p, approx in ((3, True), (4, True), (6, True), (6, False), (2.5, False)):
        yield cp.Minimize(cp.power(t, p, approx=approx) + t), []
    yield cp.Minimize((cp.abs(t) - 1) ** 3 + cp.square(t - 0.5)), []
    yield cp.Minimize(cp.sum_squares(x - 1)), [cp.NonNeg(0.5 - x), cp.Zero(x[0] + 1)]
    for axis, alpha in ((0, [[0.3, 0.6], [0.7, 0.4]]), (1, [[0.3, 0.7], [0.3, 0.7]])):
        cone = cp.PowConeND(X, x[:2], np.array(alpha), axis)
        yield cp.Maximize(x[0] - 2 * x[1]), [cone, X <= M[:, 1:] + 2]
    for axis in (0, 1):
        yield cp.Minimize(near + cp.sum(x[:2])), [cp.SOC(x[:2], X + 1, axis)]
    yield cp.Minimize(cp.sum(X)), [cp.ExpCone(M[:, :2], np.ones((2, 2)), X)]
    inner = cp.Problem(cp.Minimize(cp.norm(x - M[1])), [cp.sum(x) == t])
    least = cp.transforms.partial_optimize.partial_optimize(inner, [x])
    yield cp.Minimize(least), [t >= 9]
    yield cp.Minimize(cp.sum(x) + cp.transforms.indicator([x >= M[0]])), []
    support = cp.suppfunc(X, [cp.norm(X - M[:, :2], "fro") <= 1])
    Y = cp.Variable((2, 2))
    yield cp.Minimize(support(Y) + cp.sum_squares(Y - M[:, 1:])), []
    Z = cp.Variable((2, 3), sparsity=([1, 0, 1], [0, 2, 2]), nonneg=True)
    yield cp.Minimize(cp.sum_squares(Z - M)), []
    D = cp.Variable((2, 2), diag=True)
    yield cp.Minimize(cp.sum_squares(D - M[:, :2])), []
    y = cp.Variable(3, bounds=[cp.Parameter(value=-1.0), np.array([1, np.inf, -0.5])])
    yield cp.Minimize(cp.sum_squares(y - M[0])), []


@pytest.mark.parametrize(("objective", "constraints"), list(models()))
def test_models_keep_their_meaning(objective, constraints):
    problem = cp.Problem(objective, constraints)
    report = cm.cross_check(problem)
    assert report.agrees, report
    assert report.cvxpy.passes


def test_twins_keep_names_labels_attributes_and_parameters():
    x, b = cp.Variable(2, "x", nonneg=True), cp.Parameter(name="b", value=1.0)
    budget = (cp.sum(x) == b).set_label("budget")
    problem = cm.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(x)), [budget]))
    assert str(problem.twin(budget)) == "budget: sum(x) == b"
    assert problem.twin(x).attributes == {"nonneg"}
    assert problem.twin(problem.twin(x)) is x
    problem.twin(b).value = 4
    assert problem.solve() == pytest.approx(8)
    assert problem.twin(budget).dual_value == pytest.approx(-4)
    assert (x.value, b.value) == (None, 1)
    assert pickle.loads(pickle.dumps(problem)).solve() == pytest.approx(8)
    with pytest.raises(cm.DataError, match="either problem"):
        problem.twin(cp.Variable())


def test_shared_subexpressions_stay_shared():
    y = cp.Variable()
    for _ in range(8):
        y = cp.maximum(y, y)
    twin = cm.from_cvxpy(cp.Problem(cp.Minimize(y))).objective.expr
    assert twin.args[0] is twin.args[1]


class log(cp.log):  # noqa: N801
    """A user's class, which may mean anything."""


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: cp.Variable() <= cp.CallbackParam(lambda: 1.0), "CallbackParam"),
        (lambda: log(cp.Variable()) >= 0, "log"),
    ],
)
def test_refusals_name_the_cause(build, name):
    with pytest.raises(cm.UnsupportedError, match=name):
        cm.from_cvxpy(cp.Problem(cp.Minimize(0), [build()]))


def test_a_parameter_as_an_exponent():
    x, p = cp.Variable(pos=True), cp.Parameter(value=2.0)
    problem = cm.from_cvxpy(cp.Problem(cp.Minimize(x**p), [x >= 2]))
    problem.twin(p).value = 3
    assert problem.solve(gp=True) == pytest.approx(8)
