"""Gradients against central differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmodel as cm
from conicmodel.gradients import jacobians
from tests.support.atom_table import all_rows, definite

ROWS = all_rows()
STEP = 1e-6


def directions(points, rng):
    """Return a direction for each point, which keeps symmetric matrices symmetric."""
    found = []
    for point in points:
        d = rng.normal(size=point.shape)
        square = point.ndim > 1 and point.shape[-1] == point.shape[-2]
        symmetric = square and np.allclose(point, point.swapaxes(-1, -2))
        found.append(d + d.swapaxes(-1, -2) if symmetric else d)
    return found


def difference(f, points, moves):
    ahead, behind = (
        f(*(p + step * d for p, d in zip(points, moves, strict=True))) for step in (STEP, -STEP)
    )
    return (np.asarray(ahead) - behind) / (2 * STEP)


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_grad_of_every_atom(row):
    rng = np.random.default_rng(3)
    points, args = row.sample(rng), row.variables()
    for x, point in zip(args, points, strict=True):
        x.value = point
    atom, moves = row.function(*args), directions(points, rng)
    grad = atom.grad
    found = sum(
        np.dot(d.ravel("F"), grad[x] if np.isscalar(grad[x]) else grad[x].toarray())
        for x, d in zip(args, moves, strict=True)
        if x in grad
    )
    expected = difference(row.definition, points, moves)
    assert_allclose(found, np.ravel(expected, "F"), rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize("leaf", [cm.Variable, cm.Parameter])
@pytest.mark.parametrize(
    "f",
    [
        lambda A, b: A @ A.T @ A / b,
        lambda A, b: cm.exp(A * A)[::-1, 1:].sum(0) + b[0],
        lambda A, b: cm.vstack([A, b, b]) @ b - cm.huber(b @ b, 2),
        lambda A, b: cm.kron(np.ones((2, 1)), A) @ cm.diag(b),
        lambda A, b: cm.quad_form(b, A.T @ A) + cm.log_det(A @ A.T),
    ],
)
def test_chain_rule_in_variables_and_parameters(f, leaf):
    rng = np.random.default_rng(0)
    points = [rng.normal(size=(2, 3)), rng.normal(size=3)]
    leaves, moves = [leaf(p.shape, value=p) for p in points], directions(points, rng)
    J = jacobians(f(*leaves), leaves)
    found = sum(J[x] @ d.ravel() for x, d in zip(leaves, moves, strict=True))
    expected = difference(lambda *p: f(*map(cm.Constant, p)).value, points, moves)
    assert_allclose(found, expected.ravel(), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("f", [cm.log, cm.sqrt, cm.entr, cm.inv_pos, cm.geo_mean])
@pytest.mark.parametrize("point", [None, [1, 0], [1, -1]])
def test_no_gradient_without_a_value_or_outside_the_interior(f, point):
    x = cm.Variable(2, value=point)
    assert f(x).grad == {x: None}


def test_tangent_touches_and_lies_below():
    X = cm.Variable((2, 3), value=np.arange(6.0).reshape(2, 3))
    f = cm.square(X) + cm.norm(X, axis=0)
    tangent = cm.linearize(f)
    assert tangent.is_affine()
    assert_allclose(tangent.value, f.value)
    X.value = X.value + 1e-3
    assert np.all((tangent.value < f.value) & (f.value < tangent.value + 1e-5))


@pytest.mark.parametrize(
    "f",
    [
        cm.prod,
        lambda X: cm.prod(X, axis=0),
        lambda X: cm.cumprod(X, axis=1),
        cm.one_minus_pos,
        cm.eye_minus_inv,
        cm.pf_eigenvalue,
        lambda X: cm.gmatmul([[1, -2, 0.5]], cm.exp(X)),
    ],
)
def test_atoms_of_geometric_programs(f):
    rng = np.random.default_rng(0)
    point, move = rng.uniform(0.1, 0.3, (3, 3)), rng.normal(size=(3, 3))
    X = cm.Variable((3, 3), pos=True, value=point)
    expected = difference(lambda p: f(cm.Constant(p)).value, [point], [move])
    assert_allclose(move.ravel("F") @ f(X).grad[X], np.ravel(expected, "F"), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "f",
    [
        cm.gen_lambda_max,
        lambda A, B: cm.dist_ratio(A[0] + B[1], [1, 0, 0], [9, 9, 9]),
        lambda A, B: cm.condition_number(A + B),
        lambda A, B: cm.floor(A - B),
    ],
)
def test_atoms_of_quasiconvex_programs(f):
    rng = np.random.default_rng(0)
    points = [definite(3)(rng), definite(3)(rng)]
    leaves, moves = [cm.Variable((3, 3), value=p) for p in points], directions(points, rng)
    J = jacobians(f(*leaves), leaves)
    found = sum(J[x] @ d.ravel() for x, d in zip(leaves, moves, strict=True))
    expected = difference(lambda *p: f(*map(cm.Constant, p)).value, points, moves)
    assert_allclose(found, expected.ravel(), rtol=1e-6, atol=1e-6)
