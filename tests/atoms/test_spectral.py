import copy
import pickle

import numpy as np
import pytest
from numpy.linalg import eigh, eigvalsh
from numpy.testing import assert_allclose

import conicmodel as cm

G = np.random.default_rng(0).normal(size=(4, 4))
S = G + G.T
EIGENVALUES, VECTORS = eigh(S)


def test_the_proximal_point_thresholds_the_eigenvalues():
    X, weight = cm.Variable((4, 4), symmetric=True), cm.Parameter(nonneg=True)
    penalty = cm.spectral(lambda v: weight * cm.norm1(v), X)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(X - S) / 2 + penalty))
    assert problem.parameters() == [weight]
    assert problem.variables() == [X]
    for weight.value in 0.3, 1.5:
        problem.solve()
        shrunk = EIGENVALUES - np.clip(EIGENVALUES, -weight.value, weight.value)
        assert_allclose(X.value, VECTORS * shrunk @ VECTORS.T, atol=1e-4)


def test_other_variables_in_the_function_are_optimised_too():
    centre = cm.Variable()
    problem = cm.Problem(cm.Minimize(cm.spectral(lambda v: cm.norm_inf(v - centre), S)))
    assert problem.solve() == pytest.approx(np.ptp(EIGENVALUES) / 2)
    assert centre.value == pytest.approx(EIGENVALUES[[0, -1]].mean(), abs=1e-6)


def test_the_eigenvalues_keep_to_the_domain_of_the_function():
    t = cm.Variable()
    mean = cm.spectral(lambda v: cm.geo_mean(v - 1), S + t * np.eye(4))
    least = 1 - EIGENVALUES[0]
    assert cm.Problem(cm.Minimize(t), [mean >= -1]).solve() == pytest.approx(least)
    assert cm.Problem(cm.Minimize(t), mean.domain).solve() == pytest.approx(least)
    for t.value, inside in (least + 0.1, True), (least - 0.1, False):
        assert all(constraint.value() for constraint in mean.domain) == inside
        assert np.isfinite(mean.value) == inside


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_has_its_own_parameters_and_needs_no_callable(duplicate):
    X, shift = cm.Variable((4, 4)), cm.Parameter(value=0.0)
    problem = cm.Problem(cm.Minimize(cm.spectral(lambda v: cm.norm1(v - shift), X)), [X == S])
    twin = duplicate(problem)
    twin.parameters()[0].value = 5.0
    assert twin.solve() == pytest.approx(abs(EIGENVALUES - 5).sum())
    assert problem.solve() == pytest.approx(abs(EIGENVALUES).sum())


def test_an_affine_function_is_exact_from_both_sides():
    t = cm.Variable()
    total = cm.spectral(lambda v: 2 * cm.sum(v) + 1, S + t * np.eye(4))
    for sense in cm.Minimize, cm.Maximize:
        assert cm.Problem(sense(t), [total == 9]).solve() == pytest.approx(1 - eigvalsh(S).mean())


def test_curvature_sign_and_text_are_those_of_the_function():
    X = cm.Variable((3, 3), name="X")
    atom = cm.spectral(lambda v: -cm.norm1(v, keepdims=True), X)
    assert (atom.curvature, atom.sign, atom.shape) == ("CONCAVE", "NONPOSITIVE", ())
    assert not cm.spectral(cm.norm1, abs(X)).is_dcp()
    assert str(cm.spectral(cm.norm1, X)) == "spectral(lambda eigs: norm1(eigs), X)"


@pytest.mark.parametrize(
    "f",
    [
        lambda v: v[0],
        lambda v: cm.norm(v[:3]),
        lambda v: cm.norm1(v[1:] - v[:-1]),
        lambda v: cm.norm1(v - v[[1, 2, 3, 0]]),
        lambda v: 1e9 + 1e-3 * v[2],
        lambda v: 1e-30 * v[2],
        lambda v: cm.norm([1, 1, 1.0001, 1] * v),
        lambda v: cm.geo_mean(v, [1, 1, 1, 2]),
        lambda v: cm.geo_mean(cm.hstack([v - 500, 501 - v, v[0]])),
        lambda v: cm.minimum(0, cm.sqrt(v[0])),
        lambda v: cm.Parameter(4) @ v,
        lambda v: cm.norm(v - cm.Variable(4)),
        lambda v: cm.quad_form(v, cm.Parameter((4, 4), PSD=True)),
    ],
)
def test_a_function_that_depends_on_the_order_is_refused(f):
    with pytest.raises(cm.DCPError, match="ignores the order"):
        cm.spectral(f, cm.Variable((4, 4)))


@pytest.mark.parametrize("order", [1, 2, 12])
def test_symmetry_is_accepted_however_it_is_written(order):
    for f in (
        lambda v: sum(abs(entry - 0.1) for entry in v),
        lambda v: cm.norm1(v[:, None] - v),
        lambda v: cm.sum_squares(v - cm.sum(v) / order) - 1e9,
        lambda v: cm.quad_form(v, np.eye(order) + 0.3),
        lambda v: cm.geo_mean(v + cm.Parameter()),
        lambda v: cm.dotsort(v, np.arange(order)),
        lambda v: cm.sum(cm.inv_pos(v) - cm.sqrt(v)),
        lambda v: 3,
    ):
        assert cm.spectral(f, cm.Variable((order, order))).is_dcp()


@pytest.mark.parametrize(
    ("f", "X", "error", "words"),
    [
        (lambda v: 1 + (cm.norm1(v) - cm.norm(v)), S, cm.DCPError, r"in\s+norm1\(eigs\) - norm"),
        (abs, S, cm.ShapeError, "scalar"),
        (cm.norm1, S[:2], cm.ShapeError, "square"),
        (S, cm.norm1, cm.DataError, "function first"),
    ],
)
def test_bad_arguments(f, X, error, words):
    with pytest.raises(error, match=words):
        cm.spectral(f, X)


@pytest.mark.parametrize(
    ("f", "sense"),
    [
        (lambda v: v @ v, cm.Minimize),
        (lambda v: (v @ v + 5) ** 0.5, cm.Minimize),
        (lambda v: sum(t * (1 - t) for t in v), cm.Maximize),
        (lambda v: v @ v - v.sum() * v.sum() / 4, cm.Minimize),
    ],
)
def test_the_function_is_recognised_and_prints_as_written(f, sense):
    X = cm.Variable((4, 4), symmetric=True)
    atom = cm.spectral(f, X)
    assert cm.Problem(sense(atom), [X == S]).solve() == pytest.approx(f(EIGENVALUES), rel=1e-6)
    assert str(f(cm.Variable(4, name="eigs"))) in str(atom)


@pytest.mark.parametrize("value", [None, 1.0])
def test_a_curvature_that_rests_on_the_value_of_a_parameter_is_refused(value):
    k = cm.Parameter(value=value)
    with pytest.raises(cm.DCPError, match="values of parameters"):
        cm.spectral(lambda v: k * (v @ v), cm.Variable((2, 2)))
