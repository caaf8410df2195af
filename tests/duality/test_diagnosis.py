"""diagnose(), against problems whose faces and values are known in closed form."""

import numpy as np
import pytest

import conicmodel as cm


def pencil(T, objective_unit=1.0):
    """Primal value 0 and dual value -3, in any basis T."""
    x = cm.Variable(2, name="x")
    M = cm.bmat([[0, x[0], 0], [x[0], x[1], 0], [0, 0, 3 + x[0]]])
    return cm.Problem(cm.Minimize(objective_unit * x[0]), [T.T @ M @ T >> 0])


@pytest.mark.parametrize("seed", range(3))
def test_a_gap_survives_a_change_of_basis_and_units(seed):
    rng = np.random.default_rng(seed)
    lower, upper = np.tril(rng.integers(-2, 3, (3, 3)), -1), np.triu(rng.integers(-2, 3, (3, 3)), 1)
    found = pencil((np.eye(3) + lower) @ (np.eye(3) + upper) * 2.0 ** rng.integers(-5, 6, 3))
    found = found.diagnose()
    assert (found.primal_strictly_feasible, found.dual_strictly_feasible) == (False, False)
    assert [found.primal_value, found.dual_value, found.gap] == pytest.approx([0, -3, 3], abs=1e-6)


def test_a_gap_in_small_units_is_a_gap():
    assert pencil(np.eye(3), 2.0**-30).diagnose().gap * 2.0**30 == pytest.approx(3, rel=1e-3)


def test_interior_points_of_a_well_posed_problem_and_values_left_alone():
    x = cm.Variable(2)
    cap = cm.sum(x) <= 1
    problem = cm.Problem(cm.Maximize(-cm.sum_squares(x - 2)), [cap])
    problem.solve()
    before = x.value.copy()
    found = problem.diagnose()
    assert found.primal.point[x].sum() < 1
    assert found.dual.point[cap] > 0
    assert [found.primal_value, found.dual_value] == pytest.approx([-4.5, -4.5])
    assert found.primal_attained is found.dual_attained is True
    assert np.array_equal(x.value, before)


def test_tight_linear_inequalities_are_named_and_harmless():
    x = cm.Variable(2)
    pair = [x[0] >= 0, 2 * x[0] <= 0]
    found = cm.Problem(cm.Minimize(cm.norm(x - 1)), [x[1] <= 5, *pair]).diagnose()
    assert found.primal_strictly_feasible is False
    assert found.primal.responsible == pair
    assert list(found.primal.certificates[0].multipliers.values()) == pytest.approx([1, 0.5])
    assert "Well posed" in str(found)


def test_an_infimum_that_is_not_attained():
    t = cm.Variable()
    found = cm.Problem(cm.Minimize(cm.exp(t) + 2)).diagnose()
    assert found.primal_value == pytest.approx(2)
    assert (found.primal_attained, found.dual_attained) == (None, True)
    assert found.dual.certificates[0].direction[t] < 0


def test_a_lorentz_cone_pinned_to_a_ray_can_leave_no_dual_point():
    x = cm.Variable(2)
    found = cm.Problem(cm.Maximize(x[1]), [cm.norm(x) <= x[0]]).diagnose()
    assert [found.primal_value, found.dual_value] == pytest.approx([0, np.inf], abs=1e-7)


def test_weak_infeasibility_takes_two_steps():
    found = cm.Problem(cm.Minimize(0), [cm.exp(cm.Variable()) <= 0]).diagnose()
    assert found.primal_value == np.inf
    assert [step.contradiction for step in found.primal.certificates] == [False, True]


def test_a_power_cone_that_touches_a_plane():
    x = cm.Variable(3)
    touching = [cm.PowCone3D(x[0], x[1], x[2], 0.3), [0.3, 0.7, -1] @ x <= 0]
    found = cm.Problem(cm.Maximize(x[2]), [*touching, x[0] <= 2]).diagnose()
    assert found.primal.responsible == touching
    assert found.primal_value == pytest.approx(2)


def test_a_face_that_is_not_in_simple_fractions():
    v, C = np.random.default_rng(0).normal(size=4), np.diag([1.0, 2, 3, 4])
    X = cm.Variable((4, 4), PSD=True)
    found = cm.Problem(cm.Minimize(cm.trace(C @ X)), [v @ X @ v == 0, cm.trace(X) == 1]).diagnose()
    U = np.linalg.svd(v[None])[2][1:]
    assert found.primal_value == pytest.approx(np.linalg.eigvalsh(U @ C @ U.T)[0])


def test_dependent_equalities_and_bad_scales_by_name():
    x = cm.Variable(4, name="x")
    A = np.random.default_rng(0).uniform(1, 2, (6, 4)) * [1, 1e7, 1, 1]
    A[2] *= 1e-8
    rows = A @ x <= 1
    rows.entry_names = tuple("abcdef")
    equal = [x[0] == 1, x[2] == 1, x[0] + x[2] == 3]
    found = cm.Problem(cm.Minimize(0), [rows, *equal]).diagnose()
    assert [(d.constraints, d.consistent) for d in found.dependent_equalities] == [(equal, False)]
    assert [row.name for row in found.badly_scaled_rows] == ["c"]
    assert [column.name for column in found.badly_scaled_variables] == ["x[1]"]


def test_without_time_everything_is_undecided():
    found = pencil(np.eye(3)).diagnose(time_limit=0)
    assert found.primal_strictly_feasible is found.dual_value is found.gap is None
    assert "undecided" in str(found)


def test_equalities_that_a_face_repeats_do_not_prove_infeasibility():
    x = cm.Variable(2)
    A = [[0, 6], [20, -9], [-10, 13.5], [-14, 9], [11, -13.5], [-10, 13.5]]
    a = np.array([-24, 16, 6, -16, -6, 6])
    i, j = np.tril_indices(3)
    index = np.zeros((3, 3), dtype=int)
    index[i, j] = index[j, i] = np.arange(6)
    M = ((A @ x - a) / 16)[index]
    assert cm.Problem(cm.Minimize(0), [M >> 0]).diagnose().primal_value == pytest.approx(0)


def test_many_entries_do_not_crowd_out_other_constraints():
    x = cm.Variable(20, name="x")
    low, total = (x >= 0).set_label("low"), (cm.sum(x[:12]) <= 0).set_label("total")
    (step,) = cm.Problem(cm.Minimize(cm.sum(x)), [low, total]).diagnose().primal.certificates
    assert step.names == ["low (at [0], [1], [2], [3] and 8 more)", "total"]


@pytest.mark.parametrize("unit", [2.0**-20, 1.0, 2.0**20])
@pytest.mark.parametrize("far", [5e6, 1.7e12])
def test_values_and_interiors_far_from_the_origin(far, unit):
    x, at = cm.Variable(2), far * unit
    for cost, constraints, value in [
        (x[1] - x[0], [x[0] >= at, x[1] >= x[0] + unit, x[1] <= at + 2 * unit], unit),
        (x[0] - at, [cm.norm(x - at) <= unit], -unit),
        (cm.sum_squares(x - at), [x[0] >= at + unit], unit**2),
    ]:
        found = cm.Problem(cm.Minimize(cost), constraints).diagnose()
        assert found.primal_strictly_feasible is found.dual_strictly_feasible is True
        assert [found.primal_value / value, found.dual_value / value] == pytest.approx([1, 1])


@pytest.mark.parametrize("far", [1e3, 5e6, 1e9])
def test_a_value_whose_digits_are_lost_is_not_given(far):
    x, points = cm.Variable(2), far + np.array([[2.0, 0], [-2, 0], [0, 1]])
    worst = cm.max(cm.hstack([cm.sum_squares(x - p) for p in points]))
    value = cm.Problem(cm.Minimize(worst)).diagnose().primal_value
    assert (value is None and far > 1e3) or value == pytest.approx(4, rel=1e-5)


def test_a_thin_interior_of_an_exponential_cone():
    x = cm.Variable()
    found = cm.Problem(cm.Minimize(1e-18 * cm.exp(x)), [x >= np.log(1e18)]).diagnose()
    assert found.primal_strictly_feasible
    assert found.primal_value == pytest.approx(1, rel=1e-5)


def test_equalities_a_second_apart_in_unix_time_contradict():
    t = cm.Variable()
    found = cm.Problem(cm.Minimize(t), [t == 1.7e9, t == 1.7e9 + 1]).diagnose()
    assert [each.consistent for each in found.dependent_equalities] == [False]
