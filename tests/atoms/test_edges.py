"""Domains, parameters, degenerate shapes and bad input, for the atoms of entries."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.special
from numpy.testing import assert_allclose

import conicmodel as cm

x, X = cm.Variable(3, name="x"), cm.Variable((2, 3), name="X")
POINT = np.array([1.5, -2.0, 0.25])


@pytest.mark.parametrize(
    "function",
    [
        cm.sqrt,
        cm.harmonic_mean,
        *[lambda v, p=p: v**p for p in (0.25, 0.3, 4 / 3, 3)],
        lambda v: cm.pnorm(v, 0.5),
        lambda v: cm.quad_over_lin(0, v[0]) + cm.quad_over_lin(0, v[1]),
    ],
)
def test_a_conic_form_implies_the_domain(function):
    v = cm.Variable(2)
    atom = function(v)
    loose = atom <= 5 if atom.is_convex() else atom >= -5
    problem = cm.Problem(cm.Minimize(cm.sum(v)), [loose, v >= -1])
    assert problem.solve() == pytest.approx(0, abs=1e-6)
    assert np.isfinite(atom.value).all()


def test_values_outside_the_domain():
    v = cm.Variable(3, value=[-1e-10, -1, 4])
    assert_allclose(cm.sqrt(v).value, [0, np.nan, 2])
    assert_allclose(cm.inv_pos(v).value, [np.inf, np.nan, 0.25])
    assert_allclose(cm.quad_over_lin([0, 1, 2], v, axis=()).value, [0, np.nan, 1])
    assert np.isnan([f(v).value for f in (cm.geo_mean, cm.harmonic_mean, cm.inv_prod)]).all()


@pytest.mark.parametrize("p", [3, 0.5, -2])
@pytest.mark.parametrize("scale", [1e-200, 0, 1e200])
def test_pnorm_neither_overflows_nor_underflows(p, scale):
    expected = scale * np.linalg.norm([1, 2], p)
    assert_allclose(cm.pnorm([scale, 2 * scale], p).value, expected, rtol=1e-14)


def test_whole_powers_of_negative_things_have_their_usual_meaning():
    g, v = cm.Parameter(value=-2), cm.Variable(nonpos=True)
    assert ((g**3).value, (g**-1).value, (g**3).sign) == (-8, -0.5, "UNKNOWN")
    assert_allclose((g ** np.arange(4)).value, [1, -2, 4, -8])
    assert cm.Problem(cm.Maximize(v**3), [v <= -2]).solve() == pytest.approx(-8)
    assert cm.Problem(cm.Maximize(v**-1), [v >= -4]).solve() == pytest.approx(-0.25)


def test_a_cube_takes_no_convex_argument_that_may_be_negative():
    assert not ((cm.square(x) - 1) ** 3).is_dcp()
    assert (cm.pos(cm.square(x) - 1) ** 3).is_convex()


@pytest.mark.parametrize(
    ("function", "definition"),
    [
        (cm.huber, lambda v, g: 2 * scipy.special.huber(g, v)),
        (cm.maximum, np.maximum),
        (cm.quad_over_lin, lambda v, g: v @ v / g),
        (lambda v, g: cm.scalene(v, g, 1), lambda v, g: np.maximum(g * v, -v)),
        (lambda v, g: cm.dotsort(v, [g, 1]), lambda v, g: np.sort(v) @ np.sort([g, 1, 0])),
        (lambda v, g: cm.sqrt(g) * (v + g) ** 4, lambda v, g: np.sqrt(g) * (v + g) ** 4),
    ],
)
def test_new_values_of_parameters(function, definition):
    g = cm.Parameter(nonneg=True)
    problem = cm.Problem(cm.Minimize(cm.sum(function(x, g))), [x == POINT])
    for g.value in (0.5, 3.0, 1.0):
        assert problem.solve() == pytest.approx(np.sum(definition(POINT, g.value)))


@pytest.mark.parametrize("function", [cm.quad_over_lin, lambda v, g: cm.sum(v) + cm.sqrt(g)])
def test_a_parameter_outside_the_domain_is_an_error(function):
    problem = cm.Problem(cm.Minimize(function(x, cm.Parameter(value=-1))), [x == POINT])
    with pytest.raises(cm.DataError):
        problem.solve()


def test_a_zero_denominator_forces_a_zero_numerator():
    problem = cm.Problem(cm.Minimize(cm.quad_over_lin(X, [0, 1], axis=1).sum()), [X[1] == 1])
    assert problem.solve() == pytest.approx(3, rel=1e-4)
    assert_allclose(X.value[0], 0, atol=1e-4)


@pytest.mark.parametrize(
    "function", [cm.huber, cm.var, lambda v: v**2.0, lambda v: cm.quad_over_lin(v, 2)]
)
def test_squares_stay_in_the_objective(function):
    program = cm.Problem(cm.Minimize(cm.sum(function(x)))).standard_form(quadratic=True)
    assert program.P is not None
    assert not any(isinstance(cone, cm.LorentzCone) for cone in program.K)


@pytest.mark.parametrize("function", [cm.var, cm.std, cm.cummax, lambda v: cm.dotsort(v, [1] * 99)])
def test_forms_grow_linearly(function):
    program = cm.Problem(cm.Minimize(cm.sum(function(cm.Variable(500))))).standard_form()
    assert program.A.nnz + program.B.nnz < 10 * 500


@pytest.mark.parametrize(
    "function",
    [
        *(cm.pos, cm.huber, cm.inv_pos, cm.cummax, cm.tv),
        lambda v: -cm.sqrt(v),
        lambda v: v**3,
        lambda v: v ** np.zeros(0),
        lambda v: cm.pnorm(v, 3),
        lambda v: cm.sum_largest(v, 2),
        lambda v: cm.dotsort(v, []),
        lambda v: cm.quad_over_lin(v, cm.Variable()),
        lambda v: cm.inv_prod(v) - 1,
    ],
)
def test_empty_arguments(function):
    t, total = cm.Variable(), cm.sum(function(cm.Variable(0)))
    assert cm.Problem(cm.Minimize(t + total), [total + 1 <= t]).solve() == pytest.approx(1)


def test_limits_of_the_options():
    v = cm.Variable(3, value=POINT)
    assert cm.sum_largest(v, 7).is_affine()
    assert cm.sum_smallest(v, 7).value == pytest.approx(POINT.sum())
    assert cm.cvar(v, 0).value == pytest.approx(POINT.mean())
    assert_allclose(cm.huber(v, np.inf).value, POINT**2)
    assert_allclose((v**0).value, 1)
    floor = cm.maximum(v, [-np.inf, 0, -np.inf])
    assert cm.Problem(cm.Minimize(cm.sum(floor)), [v == POINT]).solve() == pytest.approx(1.75)


def test_sparse_data():
    S = sp.csr_array([[0, 2.0, 0], [-1, 0, 0]])
    problem = cm.Problem(cm.Minimize(cm.sum(cm.maximum(X, S)) + cm.max(S)))
    assert problem.solve() == pytest.approx(3)


@pytest.mark.parametrize("name", ["max", "min", "ptp", "std", "var"])
def test_methods(name):
    V = cm.Variable((2, 3), value=[POINT, POINT**2])
    for options in ({}, {"axis": 1, "keepdims": True}):
        assert_allclose(getattr(V, name)(**options).value, getattr(np, name)(V.value, **options))


@pytest.mark.parametrize(
    "text",
    [
        "power(x, 3/2)",
        "pnorm(X, 3, axis=0)",
        "sum_largest(x, 2)",
        "var(X, axis=1, ddof=1)",
        "cvar(x, beta=0.9)",
        "quad_over_lin(X, x, axis=0)",
        "tv(X)",
    ],
)
def test_atoms_print_as_they_are_written(text):
    assert str(eval(f"cm.{text}")) == text


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: x**x, cm.UnsupportedError, "fixed number"),
        (lambda: x**np.inf, cm.DataError, "finite"),
        (lambda: x ** [1, 2], cm.ShapeError, "broadcast"),
        (lambda: cm.pnorm(x, 0), cm.DataError, "not be 0"),
        (lambda: cm.pnorm(x, [1, 2]), cm.ShapeError, "one number"),
        (lambda: cm.norm(x, "max"), cm.UnsupportedError, "'max'"),
        (lambda: cm.norm(X, 3), cm.UnsupportedError, "schatten_norm"),
        (lambda: cm.mixed_norm(x), cm.ShapeError, "matrix"),
        (lambda: cm.max(cm.Variable(0)), cm.ShapeError, "at least one"),
        (lambda: cm.cvar(cm.Variable(0), 0.5), cm.ShapeError, "at least one"),
        (lambda: cm.min(X, axis=2), cm.ShapeError, "out of range"),
        (lambda: cm.sum_largest(x, 0), cm.DataError, "positive"),
        (lambda: cm.cvar(x, 1), cm.DataError, "less than 1"),
        (lambda: cm.dotsort(x, np.ones(4)), cm.ShapeError, "4 weights"),
        (lambda: cm.huber(x, cm.Parameter()), cm.DataError, "nonneg=True"),
        (lambda: cm.huber(x, [1, 1, np.inf]), cm.DataError, "finite"),
        (lambda: cm.quad_over_lin(x, -1), cm.DataError, "negative"),
        (lambda: cm.quad_over_lin(x, x), cm.ShapeError, "sums of shape"),
        (lambda: cm.var(x, ddof=3), cm.DataError, "ddof"),
        (lambda: cm.tv(x, X), cm.ShapeError, "one shape"),
    ],
)
def test_bad_input(build, error, words):
    with pytest.raises(error, match=words):
        build()
