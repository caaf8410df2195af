"""Multipliers of constraints that duplicate a hidden domain, against stationarity as written."""

import numpy as np
import pytest

import conicmodel as cm

# Each function of x >= 0, with its slope at zero.
SMOOTH = {
    "cubic": (lambda x: x * x * x, 0),
    "quintic": (lambda x: x * x * x * cm.square(x), 0),
    "root": (lambda x: x * cm.sqrt(x), 0),
    "root of a cube": (lambda x: cm.sqrt(x * x * x), 0),
    "cube": (lambda x: x**3, 0),
    "scaled": (lambda x: (3 * x) ** 3, 0),
    "nearly linear": (lambda x: x**1.25, 0),
    "irrational": (lambda x: x**np.pi, 0),
    "x exp x": (lambda x: x * cm.exp(2 * x), 1),
    "xexp": (cm.xexp, 1),
    "zero count": (lambda x: cm.rel_entr(0, x), 0),
    "zero count of kl_div": (lambda x: cm.kl_div(0, x), 1),
    "unweighted root": (lambda x: -0.0 * cm.sqrt(x), 0),
    "unweighted entropy": (lambda x: -0.0 * cm.entr(x), 0),
}


def solve(cost, constraints, solver="ipm"):
    problem = cm.Problem(cm.Minimize(cost), constraints)
    problem.solve(solver)
    assert problem.status == "optimal"
    assert problem.certificate.verify()
    assert str(problem.certificate)
    return problem


def near(value, tol=1e-5):
    return pytest.approx(np.array(value, dtype=float), abs=tol)


@pytest.mark.parametrize("solver", ["ipm", "clarabel"])
@pytest.mark.parametrize("name", SMOOTH)
def test_a_bound_gets_the_whole_multiplier(name, solver):
    if solver != "ipm":
        pytest.importorskip(solver)
    (f, slope), x, c = SMOOTH[name], cm.Variable((2, 2)), np.array([[1, 2], [0.5, 7]])
    solve(cm.sum(f(x) + c * x), [bound := x >= 0], solver)
    assert bound.dual_value == near(c + slope, 1e-4)


def test_only_the_entries_at_their_bound_have_a_multiplier():
    x, c = cm.Variable(4), np.array([1, -3, 0.25, -12])
    solve(cm.sum(x * x * x) + c @ x, [bound := x >= 0])
    assert bound.dual_value == near(np.maximum(c, 0))


def test_every_way_to_give_a_sign():
    x, y, p = cm.Variable(), cm.Variable(), cm.Parameter(value=2.0)
    for base, sign, expected in [
        (x, 4 * x >= 0, 0.25),
        (-x, x <= 0, 1),
        (x - 2, x >= 2, 1),
        (x - p, x >= p, 1),
        (x - y, 2 * y <= 2 * x, 0.5),
        (x, x == 0, -1),
        (x, -x == 0, 1),
        (x, cm.bmat([[x, 0], [0, 1]]) >> 0, [[1, 0], [0, 0]]),
    ]:
        solve(base * base * base + base, [sign])
        assert sign.dual_value == near(expected), str(sign)


def test_attributes_and_sums_of_bounds():
    for x in cm.Variable(2, nonneg=True), cm.Variable(2, bounds=[0, None]):
        total = x[0] + 2 * x[1]
        solve(total * total * total + cm.sum(x), [])
        assert x.domain[0].dual_value == near([1, 1])


def test_a_symmetric_variable_has_a_symmetric_multiplier():
    S = cm.Variable((2, 2), symmetric=True)
    solve(cm.sum(S**3 + S), [bound := S >= 0])
    assert bound.dual_value == near(np.ones((2, 2)))


def test_a_cubic_in_a_constraint():
    x = cm.Variable(2)
    solve(x[0] - 3 * x[1], [cap := cm.sum(x * x * x) <= 1, bound := x >= 0, loose := x >= -1])
    assert cap.dual_value == near(1, 1e-3)
    assert bound.dual_value == near([1, 0])
    assert loose.dual_value == near([0, 0])


def test_the_apex_of_a_product_or_a_ratio():
    x, y, z = cm.Variable(), cm.Variable(), cm.Variable()
    signs = [x >= 0, y >= 0]
    for extra, others in [(0, [x * y >= z**2]), (z**2 / y, []), (cm.quad_over_lin(z, x), [])]:
        solve(x + 2 * y + extra, [*signs, *others])
        assert [c.dual_value for c in signs] == near([1, 2])
    solve(x + 2 * y, [*signs, z**2 <= x**2])
    assert [c.dual_value for c in signs] == near([1, 2])


def test_a_product_on_one_of_its_edges_is_stationary():
    x, y, z = cm.Variable(), cm.Variable(), cm.Variable()
    solve(x + y, [sign := x >= 0, y >= 2, cone := x * y >= z**2])
    assert sign.dual_value + 2 * cone.dual_value == near(1)


@pytest.mark.parametrize(
    "slack",
    [
        lambda x: cm.sum(cm.sqrt(x)) >= 0.5,
        lambda x: cm.sum(cm.entr(x)) >= -1,
        lambda x: cm.sum(cm.rel_entr(x, 0.5)) <= 5,
        lambda x: cm.geo_mean(x, [1, 0, 0]) >= 0.5,
    ],
)
def test_an_inactive_constraint_leaves_the_multipliers_alone(slack):
    x = cm.Variable(3)
    solve([1, 2, 4] @ x, [cm.sum(x) == 1, bound := x >= 0, slack(x)])
    assert bound.dual_value == near([0, 1, 3])


def test_a_domain_that_no_constraint_implies_keeps_its_share():
    x = cm.Variable()
    solve(x**3 + x, [loose := x >= -1])
    assert loose.dual_value == near(0)


COUNTS = np.array([0.0, 4, 0, 3])


@pytest.mark.parametrize("floor", [0, 0.5])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
@pytest.mark.parametrize(("atom", "slope"), [(cm.rel_entr, 0), (cm.kl_div, 1)])
def test_a_likelihood_with_zero_counts(atom, slope, scale, floor):
    x = cm.Variable(4)
    total, bound = cm.sum(x) == (7 + 2 * floor) * scale, x >= floor * scale
    solve(cm.sum(atom(scale * COUNTS, x)), [total, bound])
    assert total.dual_value == near(1 - slope, 1e-3)
    assert bound.dual_value == near([1, 0, 1, 0], 1e-3)


def test_logarithms_with_zero_weights():
    x = cm.Variable(4)
    solve(-COUNTS @ cm.log(x), [cm.sum(x) == 7, bound := x >= 0])
    assert bound.dual_value == near([1, 0, 1, 0], 1e-3)


def test_an_entropy_held_at_zero_has_no_multiplier_there():
    x = cm.Variable(4)
    solve(-cm.sum(cm.entr(x)), [total := cm.sum(x) == 3, pin := x[0] == 0])
    assert pin.dual_value is None
    assert total.dual_value == near(-1, 1e-3)


def test_atoms_of_constant_zeros():
    x, mask = cm.Variable(3), np.array([0.0, 1, 1])
    for gain, price in [
        (cm.sum(cm.sqrt(mask * x)), 0.5),
        (cm.sum(cm.entr(mask * x)) + 3 * x[1] + 3 * x[2], 2),
        (cm.sum(cm.power(mask * x, 1 / 3)), 1 / 3),
        (cm.geo_mean(mask * x) + cm.log(x[1]) + cm.log(x[2]), 1),
    ]:
        solve(-gain, [total := cm.sum(x) == 2, bound := x >= 0])
        assert total.dual_value == near(price, 1e-3)
        assert bound.dual_value == near([price, 0, 0], 1e-3)


def test_a_pin_without_a_multiplier_leaves_the_others_theirs():
    x, X, w, v = cm.Variable(3), cm.Variable((2, 2), PSD=True), cm.Variable(2), cm.Variable(2)
    total, pins = cm.sum(x) == 2, [x[0] <= 0, X[0, 0] == 0, cm.sum_squares(w - 1) <= 0]
    cost = X[0, 1] + cm.sum(w) + [3, 4] @ v - cm.sum(cm.sqrt(x))
    solve(cost, [total, *pins, ball := cm.norm(v) <= 0])
    assert [c.dual_value for c in pins] == [None] * 3
    assert total.dual_value == near(0.5, 1e-3)
    assert 5 - 1e-6 <= ball.dual_value <= 1e3
