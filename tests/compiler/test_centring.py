"""Quadratics that are written out far from their centres, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicmodel as cm
from conicmodel.compiler.recognition.separable import constant_and_remainder

LENGTHS = {
    "product": lambda x: cm.sum(x * x),
    "inner product": lambda x: x @ x,
    "entries": lambda x: x[0] * x[0] + x[1] * x[1],
    "square": lambda x: cm.sum(cm.square(x)),
    "power": lambda x: x[0] ** 2 + x[1] ** 2,
    "sum_squares": cm.sum_squares,
    "quad_form": lambda x: cm.quad_form(x, np.eye(2)),
    "matrix": lambda x: x @ np.eye(2) @ x,
}


def solve(objective, constraints=()):
    problem = cm.Problem(objective, constraints)
    problem.solve()
    assert problem.status == "optimal"
    assert problem.certificate.verify()
    return problem.value


@pytest.mark.parametrize("square", [lambda x: x * x, cm.square, lambda x: x**2])
def test_an_interval(square):
    x = cm.Variable()
    for bound in [
        square(x) - 2e4 * x + 1e8 <= 1,
        square(x) + (1e8 - 1) <= 2e4 * x,
        2e4 * x - square(x) >= 1e8 - 1,
        square(x - 1) - 19998 * x + 1e8 <= 2,
        square(x) - 2e4 * x + 1e8 <= cm.Parameter(value=1),
    ]:
        assert solve(cm.Maximize(x - 1e4), [bound]) == pytest.approx(1, abs=2e-3), str(bound)
        assert bound.dual_value == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("far", [1e3, 1e5])
@pytest.mark.parametrize("name", LENGTHS)
def test_a_circle(name, far):
    x, centre = cm.Variable(2), far * np.array([1.0, -2.0])
    distance = LENGTHS[name](x) - 2 * centre @ x + centre @ centre
    solve(cm.Maximize([3, 4] @ (x - centre)), [circle := distance <= 25])
    np.testing.assert_allclose(x.value - centre, [3, 4], atol=1e-2)
    assert circle.dual_value == pytest.approx(0.5, abs=1e-3)
    assert solve(cm.Minimize(distance), [x[0] >= far + 2]) == pytest.approx(4, rel=1e-5)
    assert solve(cm.Maximize(1 - distance)) == pytest.approx(1, rel=1e-5)


def test_cross_terms_and_other_terms():
    x, y, t = cm.Variable(), cm.Variable(), cm.Variable()
    ellipse = x * x - x * y + y * y - 1e4 * (x + y) + 1e8
    assert solve(cm.Maximize(x - 1e4), [ellipse <= 3]) == pytest.approx(2, abs=2e-3)
    parabola = x * x - 2e4 * x + 1e8 <= t
    assert solve(cm.Minimize(t), [parabola, x >= 10002]) == pytest.approx(4, abs=2e-3)
    both = cm.square(x) - 2e4 * x + 1e8 + cm.square(y - 3e4) + cm.abs(t) <= 5
    assert solve(cm.Maximize(x - 1e4), [both, t >= 1]) == pytest.approx(2, abs=2e-3)


def test_inside_other_atoms():
    x = cm.Variable()
    distances = [x * x - 2 * c * x + c * c for c in (1e4, 10004)]
    assert solve(cm.Minimize(cm.max(cm.hstack(distances)))) == pytest.approx(4, abs=2e-3)
    assert solve(cm.Maximize(x - 1e4), [cm.sqrt(5 - distances[0]) >= 1]) == pytest.approx(2, 1e-3)


def test_arrays_and_loops_with_near_and_far_centres():
    X, C = cm.Variable((2, 2)), np.array([[1e4, -3e4], [0, 2]])
    loop = [X[k] ** 2 - 2 * C[k] * X[k] + C[k] ** 2 <= 1 for k in np.ndindex(2, 2)]
    for bounds in [X * X - 2 * C * X + C * C <= 1], loop:
        solve(cm.Maximize(cm.sum(X - C)), bounds)
        np.testing.assert_allclose(X.value - C, 1, atol=2e-3)
        np.testing.assert_allclose([c.dual_value for c in bounds], 0.5, atol=1e-3)


@pytest.mark.parametrize("n", [5, 600])
def test_a_sparse_form_keeps_its_constant(n):
    P = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    x, centre = cm.Variable(n), np.full(n, 1e3)
    form = cm.quad_form(x, P) - 2 * (P @ centre) @ x + centre @ P @ centre
    assert solve(cm.Minimize(form + 1)) == pytest.approx(1, abs=1e-5)


def test_a_slope_outside_the_squares_is_kept():
    x, y = cm.Variable(), cm.Variable()
    valley = cm.square(x + y) - 2e4 * (x + y) + 1e8 + y
    assert solve(cm.Minimize(valley), [y >= 3]) == pytest.approx(3, rel=1e-5)


def test_a_point_beyond_the_interval_is_infeasible():
    x = cm.Variable()
    problem = cm.Problem(cm.Minimize(x), [x * x - 2e4 * x + 1e8 <= 1, x >= 10002])
    assert problem.solve() == np.inf
    assert problem.status == "infeasible"


def test_new_parameter_values_are_followed():
    x, p = cm.Variable(), cm.Parameter()
    problem = cm.Problem(cm.Maximize(x), [x * x - 2 * p * x + p * p <= 1])
    for p.value in 2.0, -5.0:
        assert problem.solve() == pytest.approx(p.value + 1, abs=1e-5)


def test_the_standard_form_of_a_dcp_model_is_as_written():
    x = cm.Variable()
    program = cm.Problem(cm.Maximize(x), [cm.square(x) - 2e4 * x + 1e8 <= 1]).standard_form()
    assert abs(program.a).max() == 1e8 - 1


def test_a_quick_reading_of_a_scalar_quadratic_finds_its_least_value():
    v, S, p = cm.Variable(3), cm.Variable((2, 2), symmetric=True), cm.Parameter(value=1)
    plain = 2 * cm.square(v[0]) - v[0] * 8 + v[1] * v[1] - 2 * (3 * v[1] - 10) + v[0] ** 2 * 2
    assert constant_and_remainder(plain) == (20, 20 - 4 - 9)
    assert constant_and_remainder(plain + cm.square(v[0] - 1)) == (20, 0)
    for other in (v[0] * v[1], -cm.square(v[0] - 1), S[0, 1] ** 2 - S[1, 0], p * v[0], v**2):
        assert constant_and_remainder(plain + other) is None
