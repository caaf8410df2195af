"""Sums of squares and lower bounds, against classical facts and closed forms."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

import conicmodel as cm
from conicmodel.polynomials import Polynomial, indeterminates, lower_bound, sos, unknown

x, y, z = indeterminates("x y z")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


def status_of(*constraints):
    problem = cm.Problem(cm.Minimize(0), constraints)
    problem.solve()
    return problem.status


def size(p):
    return abs(p.coefficients.value).max(initial=0.0)


def test_motzkin_is_no_sum_of_squares_and_the_moments_prove_it():
    constraint = sos(MOTZKIN)
    assert list(map(str, constraint.basis)) == ["1", "x * y", "x**2 * y", "x * y**2"]
    assert status_of(constraint) == "infeasible"
    assert constraint.squares() is None
    m = constraint.moments
    assert m[4, 2] + m[2, 4] - 3 * m[2, 2] + m[0, 0] < -0.5
    assert np.linalg.eigvalsh(constraint.moment_matrix).min() > -1e-9


def test_motzkin_becomes_one_with_a_multiplier():
    p = MOTZKIN * (x**2 + y**2 + 1)
    constraint = sos(p)
    assert status_of(constraint) == "optimal"
    basis = np.array(constraint.basis)
    assert size(basis @ constraint.gram.value @ basis - p) < 1e-6
    assert size(sum(q**2 for q in constraint.squares()) - p) < 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_basis_is_within_the_newton_polytope_and_loses_no_square(seed):
    rng = np.random.default_rng(seed)
    roots = [Polynomial([x, y, z], rng.integers(0, 5, (3, 3)), rng.normal(size=3)) for _ in "abc"]
    p = sum(q**2 for q in roots)
    facets = ConvexHull(p.exponents / 2).equations
    inside = {e for e in itertools.product(range(5), repeat=3) if (facets @ [*e, 1]).max() < 1e-9}
    basis = {tuple(m.exponents[0]) for m in sos(p).basis}
    assert {tuple(e) for q in roots for e in q.exponents} <= basis <= inside


def test_sparse_polynomials_stay_small_and_huge_ones_are_refused():
    v = indeterminates("v", 20)
    assert len(sos(np.prod(v) ** 2 + 1).basis) == 2
    with pytest.raises(cm.UnsupportedError, match="monomials"):
        sos(sum(v**10) + 1)


@pytest.mark.parametrize(("p", "holds"), [(0, 1), (2, 1), (-1, 0), (x**3, 0), (x * y, 0)])
def test_degenerate_polynomials(p, holds):
    assert status_of(sos(p)) == ("optimal" if holds else "infeasible")


def test_parameters_moments_the_dual_and_pickling(solver):
    t, a = cm.Variable(), cm.Parameter()
    constraint = sos((x - a) ** 2 + a - t)
    problem = cm.Problem(cm.Maximize(t), [constraint])
    for a.value in (2.0, -3.0):
        assert problem.solve(solver) == pytest.approx(a.value, abs=1e-5)
        assert_allclose(constraint.dual_value, a.value ** np.arange(3), atol=1e-3)
    assert problem.dual().solve() == pytest.approx(-3)
    twin = pickle.loads(pickle.dumps(problem))
    assert twin.solve() == pytest.approx(-3)
    assert twin.constraints[0].moments[1,] == pytest.approx(-3, abs=1e-3)


def test_lyapunov_function():
    V, field = unknown([x, y], 2, lowest=2), np.array([-x + y, -x - y**3])
    assert status_of(sos(V - x**2 - y**2), sos(-V.gradient() @ field)) == "optimal"
    u, v = np.random.default_rng(0).normal(size=(2, 50))
    assert (V.value(u, v) >= u**2 + v**2 - 1e-6).all()
    assert ((V.value.gradient() @ field)(u, v) <= 1e-5).all()


def test_conflict_names_the_monomial():
    conflict = cm.Problem(cm.Minimize(0), [sos(MOTZKIN)]).conflict()
    assert "in SOS  (at x**2*y**2)" in str(conflict)


@pytest.mark.parametrize(
    ("p", "over", "degree", "value", "point"),
    [
        ((1 - x) ** 2 + 100 * (y - x**2) ** 2, [], None, 0, [1, 1]),
        (x**4 - 4 * x, [], None, -3, [1]),
        (3 * x + 4 * y, [x**2 + y**2 <= 1], None, -5, [-0.6, -0.8]),
        (x**2 + y**2 + x, [x**2 + y**2 == 4], None, 2, [-2, 0]),
        (-x * y, [x >= 0, y >= 0, x + y <= 1], 3, -0.25, [0.5, 0.5]),
    ],
)
def test_minimum_with_its_certificate(p, over, degree, value, point):
    found = lower_bound(p, over, degree=degree)
    assert found.status == "attained"
    assert found.value == pytest.approx(value, abs=1e-6)
    assert_allclose(list(found.minimiser.values()), point, atol=1e-3)
    sides = [c.difference if isinstance(c, cm.Constraint) else c.polynomial for c in over]
    weighted = sum(s * g for s, g in zip(found.multipliers, sides, strict=True))
    squares = sum(q**2 for q in found.remainder.squares(0))
    assert size(p - found.value - weighted - squares) < 1e-5


@pytest.mark.parametrize(
    ("p", "over", "value"),
    [
        ((x**2 - 1) ** 2, [], 0),
        (1e-9 * (x**2 - 1) ** 2, [], 0),
        (1e9 + (x**2 - 1) ** 2, [], 1e9),
        ((x - 10) ** 2 * (x - 11) ** 2, [], 0),
        (x**2, [x**2 >= 1], 1),
        (x * y + y * z + x * z, [x**2 == 1, y**2 == 1, z**2 == 1], -1.5),
    ],
)
def test_the_mean_of_several_minimisers_is_not_offered(p, over, value):
    found = lower_bound(p, over)
    assert (found.status, found.minimiser) == ("bound", None)
    assert found.value == pytest.approx(value, abs=1e-6)


def test_statuses_without_a_number():
    def outcome(*args, **options):
        found = lower_bound(*args, **options)
        return found.status, found.value, found.minimiser

    assert outcome(MOTZKIN) == ("no_bound", -np.inf, None)
    assert outcome(x, [x**2 <= -1]) == ("empty", np.inf, None)
    assert outcome(x**4 - 4 * x, max_iter=1) == ("undecided", -np.inf, None)


def test_mistakes_are_named():
    with pytest.raises(cm.DataError, match="holds the variable"):
        lower_bound(unknown(x, 2))
    with pytest.raises(cm.DataError, match="has no value"):
        lower_bound(cm.Parameter() * x)
    with pytest.raises(cm.DataError, match="g >= 0"):
        lower_bound(x, [1 - x**2])
    with pytest.raises(cm.DataError, match="at least"):
        lower_bound(x**4, degree=2)
