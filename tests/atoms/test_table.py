"""Every atom against its definition in NumPy."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmodel as cm
from conicmodel.atoms.atom import ATOMS
from conicmodel.expressions.traversal import walk
from conicmodel.geometric.forms import LogForms
from tests.support.atom_table import Row, all_rows, with_sign

ROWS = all_rows()
each_row = pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)


def test_the_table_covers_every_atom():
    roots = [row.function(*row.variables()) for row in ROWS.values()]
    roots += [row.function(*row.variables()) for row in all_rows("QUASICONVEX_ROWS").values()]
    for row in all_rows("GEOMETRIC_ROWS").values():
        atom = row.function(*(cm.Variable(x.shape, pos=True) for x in row.variables()))
        roots += [atom, LogForms([atom])(atom)]
    z = cm.Variable(boolean=True)  # test_integers.py has the truth tables of these
    roots += [~z & z | z ^ z, *cm.FiniteSet(z, [1]).args]
    built = {type(node) for node in walk(roots)}
    ours = {name: kind for name, kind in ATOMS.items() if kind.__module__.startswith("conicmodel.")}
    assert [name for name, kind in ours.items() if kind not in built] == []


@each_row
def test_value(row):
    points, args = row.sample(np.random.default_rng(1)), row.variables()
    for x, point in zip(args, points, strict=True):
        x.value = point
    atom, expected = row.function(*args), row.definition(*points)
    assert atom.shape == np.shape(expected)
    assert_allclose(atom.value, expected, rtol=row.rtol, atol=row.rtol)
    # The domain of a partial optimum also speaks of the variables that it optimises over.
    outer = [rule for rule in atom.domain if set(rule.variables()) <= set(args)]
    assert all(constraint.value() for constraint in outer)
    assert str(pickle.loads(pickle.dumps(atom))) == str(atom)
    if row.takes_constants:
        constant = row.function(*map(cm.Constant, points))
        assert_allclose(constant.value, expected, rtol=row.rtol, atol=row.rtol)


@each_row
def test_conic_form_in_an_objective_and_in_a_constraint(row):
    rng = np.random.default_rng(1)
    points, args = row.sample(rng), row.variables()
    atom, expected = row.function(*args), row.definition(*points)
    fixed = [x == point for x, point in zip(args, points, strict=True)]
    weights, bound = rng.uniform(1, 2, size=atom.shape), cm.Variable(atom.shape)
    sense, side = (cm.Minimize, 1) if atom.is_convex() else (cm.Maximize, -1)
    for cost, extra in ((atom, []), (bound, [side * atom <= side * bound])):
        problem = cm.Problem(sense(cm.sum(weights * cost)), fixed + extra)
        assert_allclose(problem.solve(), np.sum(weights * expected), rtol=1e-6, atol=1e-7)
        assert problem.status == "optimal"


@each_row
def test_declared_curvature_sign_and_monotonicity(row):
    rng = np.random.default_rng(2)
    for signs in itertools.product((0, 1, -1), repeat=len(row.samplers)):
        samplers = list(map(with_sign, row.samplers, signs))
        if None not in samplers:
            check_declarations(Row(row.function, row.definition, *samplers), signs, rng)


def check_declarations(row, signs, rng):
    atom, f, rounding = row.function(*row.variables(signs)), row.definition, 1e-9
    slopes = [row.declared_slope(k, signs) for k in range(len(signs))]
    assert atom.is_dcp()
    for _ in range(10):
        a, b = row.sample(rng), row.sample(rng)
        here = f(*a)
        sag = (here + f(*b)) / 2 - f(*[(p + q) / 2 for p, q in zip(a, b, strict=True)])
        assert not atom.is_convex() or np.all(sag >= -rounding)
        assert not atom.is_concave() or np.all(sag <= rounding)
        assert not atom.is_nonneg() or np.all(here >= -rounding)
        assert not atom.is_nonpos() or np.all(here <= rounding)
        for k in np.flatnonzero(slopes):
            raised = f(*a[:k], np.maximum(a[k], b[k]), *a[k + 1 :])
            assert np.all(slopes[k] * (raised - here) >= -rounding)
