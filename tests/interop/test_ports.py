"""What programs written for cvxpy rely on."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import conicmodel as cm


def least(cost, *constraints, **options):
    return cm.Problem(cm.Minimize(cost), constraints).solve(**options)


def covariance(n=12):
    loadings = np.random.default_rng(0).normal(size=(n, 3))
    return loadings @ loadings.T


def test_changes_in_place_reach_every_solve_and_no_earlier_solution():
    random, x = np.random.default_rng(0), cm.Variable(3)
    floor, price = cm.Parameter(3, value=np.zeros(3)), cm.Parameter(3, value=np.ones(3))
    problem = cm.Problem(cm.Minimize(cm.exp(price) @ x), [x >= floor])
    held, history = floor.value, []
    for step in range(8):
        held[step % 3] = random.normal()
        price.value += 0.1
        expected = np.exp(np.full(3, 1.1 + 0.1 * step)) @ held
        assert problem.solve() == pytest.approx(expected, abs=1e-6)
        history.append((problem.solution, held.copy()))
        x.value[:] = 99
    for solution, then in history:
        assert np.array_equal(solution[floor], then)
        assert solution[x] == pytest.approx(then, abs=1e-6)


def test_changes_in_place_reach_factors_submodels_copies_and_sparse_values():
    x, t = cm.Variable(2), cm.Variable()
    Q, A = cm.Parameter((2, 2), value=np.eye(2)), cm.Parameter((2, 2), value=sp.eye_array(2))
    floor = cm.Parameter(2, value=np.zeros(2))
    inner = cm.partial_optimize(cm.Problem(cm.Minimize(t), [t >= floor + x]), [t])
    problem = cm.Problem(cm.Minimize(x @ Q @ x + inner), [A @ x == 1])
    assert problem.solve() == pytest.approx(3)
    Q.value[0, 0] = 3
    assert problem.solve() == pytest.approx(5)
    floor.value[1] = 10
    assert problem.solve() == pytest.approx(15)
    A.value.data[:] = 0.5
    assert pickle.loads(pickle.dumps(problem)).solve() == pytest.approx(28)
    assert problem.solve() == pytest.approx(28)
    Q.value[1, 1] = 2
    assert cm.solve_many(problem, [{floor: [0, 0]}])[0].value == pytest.approx(22)


def test_a_change_in_place_is_checked():
    p = cm.Parameter(2, name="p", nonneg=True, value=[1, 2])
    with pytest.raises(cm.DataError, match="nonneg"):
        p.value -= 5
    assert p.value.tolist() == [1, 2]
    x = cm.Variable(2)
    for bad in (-1, np.nan):
        p.value[0] = bad
        with pytest.raises(cm.DataError, match="p"):
            least(cm.sum(x), x >= p)
    p.value[0] = 3
    assert least(cm.sum(x), x >= p) == pytest.approx(5)


def test_a_parameter_drops_a_solvers_rounding_and_keeps_to_bounds():
    assert cm.Parameter(2, nonpos=True, value=[1e-12, -1]).value.tolist() == [0, -1]
    mended = cm.Parameter((2, 2), PSD=True, value=np.diag([1, -1e-9])).value
    assert np.array_equal(mended, np.diag([1, 0]))
    bounded = cm.Parameter(2, bounds=[0, 1], value=[0, 1])
    assert bounded.is_nonneg()
    with pytest.raises(cm.DataError, match=r"\[1\] is outside"):
        bounded.value = [0, 2]
    with pytest.raises(cm.DataError, match="PSD"):
        cm.Parameter((2, 2), PSD=True, value=np.diag([1e-9, -1e-9]))


@pytest.mark.parametrize(
    "save",
    [
        lambda S: np.round(S, 6),
        lambda S: np.round(S, 10),
        lambda S: S.astype(np.float32).astype(float),
        np.vectorize(lambda entry: float(f"{entry:.6g}")),
    ],
)
@pytest.mark.parametrize("form", [cm.quad_form, lambda w, S: w @ S @ w])
def test_a_saved_covariance_is_semidefinite(save, form):
    exact, w = covariance(), cm.Variable(12)
    assert np.linalg.eigvalsh(save(exact))[0] < -1e-12
    cost = form(w, save(exact)) - 2 * exact[0] @ w
    assert least(cost, cm.abs(w) <= 1) == pytest.approx(-exact[0, 0], abs=1e-4)


def test_a_saved_covariance_keeps_its_small_variances():
    units = np.logspace(-6, 6, 12)
    saved = np.vectorize(lambda entry: float(f"{entry:.6g}"))(covariance() * np.outer(units, units))
    w = cm.Variable(12)
    P = cm.Problem(cm.Minimize(cm.quad_form(w, saved))).standard_form(quadratic=True).P
    assert P.toarray() / 2 / np.outer(units, units) == pytest.approx(covariance(), abs=1e-4)


def test_the_domain_of_a_partial_optimum_is_where_its_problem_is_feasible():
    a, b, floor = cm.Variable(), cm.Variable(nonneg=True), cm.Parameter(value=2)
    inner = cm.Problem(cm.Minimize(b - cm.sqrt(7 - a)), [b + floor <= a])
    domain = cm.partial_optimize(inner, [b]).domain
    assert least(a, *domain, b == 100) == pytest.approx(2)
    assert least(-a, *domain) == pytest.approx(-7)
    floor.value = 3
    assert least(a, *domain) == pytest.approx(3)


def test_a_large_sparse_saved_covariance_is_semidefinite():
    S, w = sp.block_diag([np.round(covariance(), 6)] * 30, format="csr"), cm.Variable(360)
    assert least(cm.quad_form(w, S), w == 1) == pytest.approx(30 * covariance().sum(), rel=1e-4)


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([1e9, -1]),
        [[1e6, 0, 0], [0, 1, 2], [0, 2, 1]],
        [[1e-6, 2e-6], [2e-6, 1e-6]],
        np.round(covariance() - 1e-3 * np.eye(12), 6),
        covariance() - 1e-7 * np.eye(12),
    ],
)
def test_saving_explains_no_other_negative_eigenvalue(matrix):
    assert not cm.Constant(matrix).is_psd()


def test_only_a_symmetric_equality_gets_a_symmetric_multiplier(solver):
    A, C = np.array([[-1.0, 2], [0, -3]]), np.array([[1.0, 4], [0, 2]])
    P, X = cm.Variable((2, 2), symmetric=True), cm.Variable((2, 2))
    lyapunov, plain = A.T @ P + P @ A == -np.eye(2), X == np.eye(2)
    least(cm.trace(P) + cm.vdot(C, X), lyapunov, plain, solver=solver)
    Z = lyapunov.dual_value
    assert A @ Z + Z @ A.T == pytest.approx(-np.eye(2), abs=1e-5)
    assert plain.dual_value == pytest.approx(-C, abs=1e-5)


def test_ids_are_distinct_and_a_deep_copy_draws_its_own():
    x = cm.Variable(nonneg=True)
    items = [x, x + 1, x >= 0, cm.Constant(1)]
    ids = [item.id for item in items]
    assert len({*ids, *(item.id for item in copy.deepcopy(items))}) == 8
    assert [item.id for item in items] == ids
    assert pickle.loads(pickle.dumps(x)).id == x.id
    assert copy.deepcopy(x).name() == x.name()


def test_cvxpys_queries_and_records():
    x = cm.Variable(nonneg=True)
    floor = x >= 1
    assert x.attributes["nonneg"] is True
    assert [key for key, holds in x.attributes.items() if holds] == ["nonneg"]
    assert all(part.is_dcp(dpp=True) and part.is_dpp() for part in (x, floor, cm.Minimize(x)))
    assert not cm.sqrt(cm.exp(x)).is_dpp()
    assert cm.sum_squares(cm.Variable(2)).curvatures == ["CONVEX", "QUASICONVEX"]
    assert "LOG-LOG AFFINE" in cm.Variable(pos=True).curvatures
    assert isinstance(floor, cm.constraints.nonpos.Inequality)
    assert cm.Constant([[0, 1], [-1, 0]]).is_skew_symmetric()
    assert not cm.Constant(np.eye(2)).is_skew_symmetric()
    problem = cm.Problem(cm.Minimize(2 * x), [floor, cm.NonPos(x - 5)])
    assert problem.compilation_time is None
    problem.solve(None, False, False, gp=False, enforce_dpp=True)
    solution = problem.solution
    found = solution.opt_val, solution.primal_vars[x.id], solution.dual_vars[floor.id]
    assert found == pytest.approx((2, 1, 2))
    assert problem.compilation_time > 0


def test_an_entry_of_no_weight_is_free():
    X = cm.Variable((2, 3))
    means = cm.geo_mean(X, [0, 1, 1], axis=1)
    assert least(cm.sum(X), X >= -4, means >= 1) == pytest.approx(-4, abs=1e-5)


def test_a_named_solver_takes_its_own_options():
    x, target = cm.Variable(5), cm.Parameter(5, value=np.arange(5.0))
    problem = cm.Problem(cm.Minimize(cm.norm(x - target) + cm.log_sum_exp(x)), [cm.sum(x) == 1])
    exact = problem.solve()

    def iterations(solver, **options):
        assert problem.solve(solver, warm_start=False, **options) == pytest.approx(exact, rel=0.05)
        assert problem.status == cm.OPTIMAL
        return problem.solver_stats.num_iters

    assert iterations("SCS", eps=1e-3) < iterations("SCS", eps=1e-9)
    assert iterations("clarabel", max_step_fraction=0.3) > iterations("clarabel")
    assert cm.solve_many(problem, [{}], solver="scs", max_iters=2)[0].status == cm.USER_LIMIT
    problem.solve("scs", warm_start=False, max_iters=2)
    assert problem.status == cm.USER_LIMIT
    for solver in ("scs", "clarabel", "ipm"):
        with pytest.raises(cm.DataError, match=r"Unknown option.*'epsilon'"):
            problem.solve(solver, epsilon=1)
    with pytest.raises(cm.DataError, match="twice"):
        problem.solve("scs", max_iters=2, max_iter=3)


def test_cvxpy_takes_the_registered_name_and_a_saved_covariance(monkeypatch):
    cp = pytest.importorskip("cvxpy")
    defines = cp.reductions.solvers.defines
    tables = "SOLVER_MAP_CONIC", "CONIC_SOLVERS", "INSTALLED_SOLVERS", "INSTALLED_CONIC_SOLVERS"
    for table in tables:
        monkeypatch.setattr(defines, table, getattr(defines, table).copy())
    assert cm.register_cvxpy_solver() == cm.register_cvxpy_solver() == cp.CONICMODEL
    assert cp.installed_solvers().count("CONICMODEL") == 1
    exact, w = covariance(), cp.Variable(12)

    def problem(matrix):
        cost = cp.quad_form(w, cp.psd_wrap(matrix)) - 2 * exact[0] @ w
        return cp.Problem(cp.Minimize(cost / 3), [cp.abs(w) <= 1])

    saved = problem(np.round(exact, 6))
    assert saved.solve(solver="CONICMODEL") == pytest.approx(-exact[0, 0] / 3, abs=1e-4)
    assert saved.solver_stats.solver_name == "CONICMODEL"
    with pytest.raises(cp.SolverError, match="not convex"):
        problem(exact - 0.01 * np.eye(12)).solve(solver="CONICMODEL")
