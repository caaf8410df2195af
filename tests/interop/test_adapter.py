import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers

import conicmodel as cm
from conicmodel.solvers.ipm.solver import Workspace
from conicmodel.solvers.protocol import SolverResult

SOLVER = cm.cvxpy_solver()
# The checks of these ask for SDPA, or for a solver with bounds of its own, before they solve.
BY_HAND = ("lp_7", "lp_bound_attr", "qp_bound_attr")
STANDARD = [
    pytest.param(getattr(group, name), id=name)
    for title, group in vars(helpers).items()
    if title.startswith("StandardTest")
    for name in vars(group)
    if name.startswith("test_") and not name.startswith("test_mi_") and name[5:] not in BY_HAND
]


@pytest.mark.filterwarnings("ignore:.*Defaulting to the SCIPY backend")
@pytest.mark.parametrize("check", STANDARD)
def test_cvxpys_own_continuous_problems(check):
    check(SOLVER)


@pytest.mark.parametrize("name", BY_HAND)
def test_those_whose_checks_are_for_other_solvers(name):
    helper = getattr(helpers, name)()
    helper.solve(SOLVER)
    helper.verify_objective(places=4)
    helper.verify_primal_values(places=4)
    helper.verify_dual_values(places=4)


def test_a_quadratic_objective_with_its_constant_and_statistics():
    x, target = cp.Variable(2), cp.Parameter(2)
    floor = x >= [2, -np.inf]
    problem = cp.Problem(cp.Maximize(5 - cp.sum_squares(x - target)), [floor])
    for t in (0, 1):
        target.value = [t, 3]
        assert problem.solve(solver=SOLVER) == pytest.approx(5 - (2 - t) ** 2)
        assert problem.solution.opt_val == pytest.approx(problem.value)
        assert floor.dual_value == pytest.approx([2 * (2 - t), 0], abs=1e-6)
    stats = problem.solver_stats
    assert "P" in problem.get_problem_data(SOLVER)[0]
    assert (stats.solver_name, stats.num_iters) == ("CONICMODEL", stats.extra_stats.stats.num_iters)
    assert stats.solve_time > 0
    assert stats.extra_stats.residuals.worst <= 1e-7


def test_the_multiplier_of_a_matrix_inequality():
    C = np.random.default_rng(0).standard_normal((4, 4))
    t = cp.Variable()
    cp.Problem(cp.Minimize(t), [bound := t * np.eye(4) >> C + C.T]).solve(solver=SOLVER)
    top = np.linalg.eigh(C + C.T)[1][:, -1]
    assert bound.dual_value == pytest.approx(np.outer(top, top), abs=1e-5)


@pytest.mark.parametrize("quadratic", [True, False])
def test_an_improving_ray(quadratic):
    x, X, u = cp.Variable(2, bounds=[3, None]), cp.Variable((2, 2), symmetric=True), cp.Variable()
    gain = cp.sum(x) - cp.square(u)
    problem = cp.Problem(cp.Maximize(gain), [x[0] == 2 * x[1], X == x[1] * np.ones((2, 2))])
    assert problem.solve(solver=SOLVER, use_quad_obj=quadratic) == np.inf
    ray = SOLVER.ray(problem)
    assert ray[x][1] > 0
    assert ray[x] / ray[x][1] == pytest.approx([2, 1])
    assert ray[X] == pytest.approx(np.full((2, 2), ray[x][1]))
    assert ray[u] == pytest.approx(0, abs=1e-6)


def disc():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize([3, 4] @ x), [cp.norm(x) <= 1])


def test_options(capsys):
    problem = disc()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SOLVER, max_iter=1)
    assert (problem.status, capsys.readouterr().out) == ("user_limit", "")
    assert problem.solve(solver=SOLVER, tol=1e-9, verbose=True) == pytest.approx(-5, abs=1e-8)
    assert "gap" in capsys.readouterr().out
    with pytest.raises(cm.DataError, match="Unknown option 'eps'"):
        problem.solve(solver=SOLVER, eps=1e-3)
    with pytest.raises(cm.DataError, match="not an unbounded"):
        SOLVER.ray(problem)


def test_a_false_claim_is_an_error_of_both_libraries(monkeypatch):
    monkeypatch.setattr(Workspace, "solve", lambda *_: SolverResult("optimal"))
    with pytest.raises(cp.SolverError, match="does not pass the check") as caught:
        disc().solve(solver=SOLVER)
    assert isinstance(caught.value, cm.SolverError)


def test_no_constraints_and_integers():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.sum(x))).solve(solver=SOLVER) == -np.inf
    square = cp.quad_form(x, np.array([[2, 1], [1, 2]])) - 6 * cp.sum(x)
    assert cp.Problem(cp.Minimize(square)).solve(solver=SOLVER) == pytest.approx(-6)
    assert cp.Problem(cp.Maximize(cp.Variable(boolean=True))).solve(solver=SOLVER) == 1


def test_importing_the_package_loads_neither_cvxpy_nor_dask():
    code = "import sys, conicmodel; assert not {'cvxpy', 'dask', 'distributed'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
