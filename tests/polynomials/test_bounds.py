"""Lower bounds far from the origin and in odd units, against minima known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from conicmodel.polynomials import indeterminates, lower_bound
from conicmodel.polynomials.identity import Decomposition, Summand
from conicmodel.polynomials.search import Rounded

x, y = indeterminates("x y")

# Each gives the objective, the conditions, the degree, the minimum and any unique minimiser.
MODELS = {
    "rosenbrock": lambda x, y: (x**2 + 100 * (y - x**2) ** 2, [], None, 0, [0, 0]),
    "valley": lambda x, y: ((1 - x) ** 2 + 100 * (y - x**2) ** 2 + 3, [], None, 3, [1, 1]),
    "quartic": lambda x, y: (x**4 - 4 * x + (y - x) ** 2, [], None, -3, [1, 1]),
    "wells": lambda x, y: ((x**2 - 1) ** 2 + (y**2 - 4) ** 2 + 1, [], None, 1, None),
    "tilted": lambda x, y: (x**4 + y**4 - 4 * x * y, [], None, -2, None),
    "disc": lambda x, y: (3 * x + 4 * y, [x**2 + y**2 <= 1], None, -5, [-0.6, -0.8]),
    "circle": lambda x, y: (x**2 + y**2 + x, [x**2 + y**2 == 4], 4, 2, [-2, 0]),
    "triangle": lambda x, y: (-x * y, [x >= 0, y >= 0, x + y <= 1], 4, -0.25, [0.5, 0.5]),
    "box": lambda x, y: (x**3 - y**2 - y, [x**2 <= 1, y**2 <= 4], 4, -7, [-1, 2]),
    "line": lambda x, y: (x**2 + y**2, [x + y == 2], 4, 2, [1, 1]),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("centre", "units", "worth"),
    [
        ((0, 0), (1, 1), 1),
        ((2000, -700), (1, 1), 1),
        ((0, 0), (2.0**30, 2.0**-30), 2.0**-30),
        ((-300, 50), (2.0**-20, 2.0**10), 2.0**30),
    ],
)
def test_another_origin_and_other_units_give_the_same_answer(name, centre, units, worth):
    u, v = x / units[0] - centre[0], y / units[1] - centre[1]
    p, over, degree, minimum, point = MODELS[name](u, v)
    found = lower_bound(worth * p, over, degree=degree)
    assert found.status == ("bound" if point is None else "attained")
    assert minimum - 1e-6 <= found.value / worth <= minimum
    if point is not None:
        at = np.array(list(found.minimiser.values())) / units - centre
        assert_allclose(at, point, atol=1e-5)


@pytest.mark.parametrize(
    ("p", "over", "degree", "minimum"),
    [
        ((x - 1000) ** 4, [], None, 0),
        (x**2 * (x - 100) ** 2 - 1e3 * x, [], None, -100024.975),
        (x**2 - x + 1e-12 * x**4, [], None, -0.25),
        ((x - y - 1e6) ** 2 + 1, [], None, 1),
        (x, [x == 1e4], 6, 1e4),
        (-(x**2), [x * (x - 300) == 0], 6, -9e4),
        (y, [x**2 + y**2 == 1e-6], None, -1e-3),
        ((x - 3) ** 2 + 1, [x >= -1e9, x <= 1e9], None, 1),
        (5, [], None, 5),
        (x**2 + 1, [x - x == 0], None, 1),
    ],
)
def test_distant_and_tiny_minima(p, over, degree, minimum):
    found = lower_bound(p, over, degree=degree)
    assert found.value == pytest.approx(minimum, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_one_indeterminate_against_the_roots_of_the_derivative(seed):
    rng = np.random.default_rng(seed)
    numbers, unit = np.append(1, rng.normal(size=6)), 10 ** rng.uniform(-9, 9)
    minimum = np.polyval(numbers, np.roots(np.polyder(numbers)).real).min()
    found = lower_bound(sum(c * (x / unit) ** k for k, c in enumerate(numbers[::-1])))
    assert found.status == "attained"
    assert minimum - 1e-7 <= found.value <= minimum + 1e-12


@pytest.mark.parametrize("p", [x**2 + y**2 - 2.000000001 * x * y, x**2 + x**4 - 1e-30 * x**6])
def test_a_faint_descent_leaves_no_bound(p, solver):
    assert lower_bound(p, solver=solver).value == -np.inf


def test_wells_of_nearly_equal_depth_far_apart():
    assert -0.101 < lower_bound(x**2 * (x - 100) ** 2 - 1e-3 * x).value <= -0.1
    assert -np.inf < lower_bound(x**2 * (x - 1e4) ** 2 - 1e-3 * x).value <= -10


@pytest.mark.parametrize("worth", [1, 2.0**40])
def test_a_valley_that_falls_for_ever(worth):
    assert -1e-7 < lower_bound(worth * (x**2 + (x * y - 1) ** 2)).value / worth <= 0


def test_only_an_empty_set_is_called_empty():
    assert lower_bound(x, [x**2 + 1 == 0]).status == "empty"
    assert lower_bound(x, [(x - 1e6) ** 2 + y**2 <= 1, x >= 1e6 + 2]).status == "empty"
    assert lower_bound(x, [(x - 1e6) ** 2 + y**2 <= 1, x >= 1e6]).value == pytest.approx(1e6)


def test_the_certificate_and_the_moments_are_in_the_given_indeterminates():
    p, g = 3 * x + 400 * y, 1 - (x - 50) ** 2 - (100 * y) ** 2
    found = lower_bound(p, [g >= 0])
    squares = sum(q**2 for q in found.remainder.squares(0))
    for rest in (p - found.value - found.multipliers[0] * g, found.remainder.polynomial.value):
        assert abs((rest - squares).coefficients.value).max(initial=0) < 1e-8
    moments = found.remainder.moments
    assert [moments[1, 0], moments[0, 1]] == pytest.approx([49.4, -0.008], rel=1e-4)


def test_a_gram_matrix_that_is_right_only_near_the_centre_proves_nothing():
    one, basis = Rounded(np.array([[0]]), np.ones(1)), np.array([[0], [1], [2]])
    gram = np.diag([1e-9, 1, 1e-9])

    def proof(leading):
        p = Rounded(np.array([[2], [4]]), np.array([1, leading]))
        return Decomposition(p, [Summand(one, basis, False)]).proof([gram], np.ones(1), 0.0)

    assert proof(1e-10).bound == pytest.approx(0, abs=1e-8)
    assert proof(-1e-20) is None


def test_a_sparse_polynomial_is_not_filled_in():
    found = lower_bound((np.prod(indeterminates("v", 12)) - 2) ** 2 + 1)
    assert found.value == pytest.approx(1)
    assert len(found.remainder.basis) == 2
