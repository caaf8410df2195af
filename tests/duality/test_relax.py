"""Least loosenings, against closed forms and SciPy's linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

import conicmodel as cm
from conicmodel.expressions.second_order import RotatedSOC


def feasibility(*constraints):
    return cm.Problem(cm.Minimize(0), constraints)


def close(value):
    return pytest.approx(value, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("solver", ["ipm", "clarabel"])
def test_a_linear_model(solver):
    if solver != "ipm":
        pytest.importorskip(solver)
    rng = np.random.default_rng(0)
    A, b, weights = rng.standard_normal((30, 4)), rng.standard_normal(30), 1 + rng.random(30)
    x = cm.Variable(4)
    rows = A @ x <= b
    problem = feasibility(rows, x <= 100)
    found = problem.relax(solver, weights={rows: weights})
    bounds = [(None, None)] * 4 + [(0, None)] * 30
    exact = linprog(np.append(np.zeros(4), weights), np.hstack([A, -np.eye(30)]), b, bounds=bounds)
    assert list(found) == [rows]
    assert found.total == close(exact.fun)
    assert found[rows] == close(exact.x[4:])
    assert np.array_equal(found[rows] > 0, exact.x[4:] > 0)
    assert found.value(x) == close(exact.x[:4])
    assert (problem.status, x.value, rows.dual_value) == (None, None, None)


def test_equalities_move_either_way_and_bounds_stay():
    x = cm.Variable(3, name="x", bounds=(0, 1))
    target = (x == [3, 0.5, -1]).set_label("target")
    found = feasibility(target).relax()
    assert found[target] == close([-2, 0, 1])
    assert str(found).splitlines() == [
        "A total loosening of 3 makes the model feasible:",
        "    target: x == [3, 0.5, -1]  (by -2 at [0], 1 at [2])",
    ]


def test_each_kind_moves_in_its_own_units():
    x = cm.Variable(2)
    fixed = x == [3, 4]
    for constraint, amount in [
        (cm.norm(x) <= 1, 4),
        (cm.sum_squares(x) <= 1, 24),
        (x @ x <= 1, 24),
        (cm.log(x) >= np.log(4), [np.log(4 / 3), 0]),
        (cm.SOC(1, x), 4),
        (RotatedSOC(1, 1, x), 4),
        (cm.PowCone3D(1, 1, x, 0.3), [2, 3]),
        (cm.ExpCone(x[0], 0, 0), 3),
        (cm.diag(x) << np.eye(2), 3),
        (0 >> cm.diag(x), 4),
        (cm.sets.Ball(np.array([3, 0]), 1).contains(x), [0, 3]),
    ]:
        found = feasibility(fixed, constraint).relax(keep=[fixed])
        assert list(found) == [constraint]
        assert found[constraint] == pytest.approx(amount, abs=1e-3)


def test_a_small_move_beside_a_large_one():
    x = cm.Variable(2, nonneg=True)
    negative = x <= [-1e4, -1e-2]
    assert feasibility(negative).relax()[negative] == pytest.approx([1e4, 1e-2], rel=1e-2)


def test_a_feasible_model_needs_none():
    x = cm.Variable()
    found = feasibility(x >= 1, x <= 1).relax()
    assert (len(found), found.total) == (0, 0)
    assert found.value(2 * x) == close(2)


def test_the_objective_keeps_its_domain():
    x, level = cm.Variable(), cm.Parameter(value=-2)
    low = x <= level
    assert cm.Problem(cm.Maximize(cm.sqrt(x)), [low]).relax()[low] == close(2)


def test_a_recognised_product_keeps_its_signs():
    x, y = cm.Variable(), cm.Variable()
    product, small = x * y >= 4, x + y <= 2
    found = feasibility(x >= 0, y >= 0, product, small).relax(keep=[small])
    assert list(found) == [product]
    assert found[product] == close(3)
    assert "less may do" in str(found)


def test_bad_requests():
    x = cm.Variable(2, nonneg=True)
    low = x <= -1
    for options, error, words in [
        ({"keep": [low]}, cm.DataError, "No loosening"),
        ({"keep": low}, cm.DataError, "list of constraints"),
        ({"keep": [x <= 3]}, cm.DataError, "not a constraint of"),
        ({"weights": {low: 0}}, cm.DataError, "positive"),
        ({"weights": {low: np.ones((3, 2))}}, cm.ShapeError, "shape"),
        ({"weights": {x.domain[0]: 1}}, cm.DataError, "belongs to a variable"),
        ({"max_iter": 1}, cm.SolverError, "user_limit"),
    ]:
        with pytest.raises(error, match=words):
            feasibility(low).relax(**options)


def test_a_small_amount_beside_a_large_one_is_not_dropped():
    x, y = cm.Variable(), cm.Variable()
    small = [y <= 1, y >= 1 + 1e-6]
    found = cm.Problem(cm.Minimize(0), [x <= 0, x >= 1e6, *small]).relax()
    moved = sum(found.get(c, 0.0) for c in small)
    assert moved >= 0.999e-6
    assert found.status == "optimal_inaccurate" or moved == pytest.approx(1e-6, rel=1e-2)


def test_a_shortfall_far_from_the_origin_is_found():
    t = cm.Variable()
    found = cm.Problem(cm.Minimize(0), [t >= 1.7e9 + 30, t <= 1.7e9]).relax()
    assert found.total == pytest.approx(30, rel=1e-5)


def test_a_feasible_model_is_never_firmly_told_to_move():
    x, v = cm.Variable(), cm.Variable(2)
    assert not cm.Problem(cm.Minimize(0), [cm.norm(v - 1e3) <= 1, v[0] >= 1001]).relax()
    found = cm.Problem(cm.Minimize(0), [x**4 <= 2 * 300.0**4, x >= 300]).relax()
    assert not found or found.status == "optimal_inaccurate"
