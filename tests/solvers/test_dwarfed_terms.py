"""Models in which one number dwarfs another: rounding noise, big-M rows and far origins."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

import conicmodel as cm


def status_of(problem, **options):
    try:
        problem.solve(**options)
    except cm.SolverError:
        return "solver_error"
    return problem.status


def assert_solved(problem, value, rel=1e-6, **options):
    assert status_of(problem, **options) == "optimal"
    assert problem.value == pytest.approx(value, rel=rel)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_rounding_noise_in_the_dynamics_of_an_oscillator(seed, order):
    rng = np.random.default_rng(seed)
    A = expm(np.array([[0, 1], [-1, 0]]) * np.pi / rng.choice([2, 3, 4, 6]))
    b, start = np.array([np.cos(np.pi / 2), 1]), np.array([10 ** rng.uniform(-3, 3), 0])
    steps = rng.integers(3, 9)
    x, u = cm.Variable((2, steps + 1)), cm.Variable(steps)
    rules = [x[:, 0] == start, x[:, steps] == 0]
    rules += [x[:, t + 1] == A @ x[:, t] + u[t] * b for t in range(steps)]
    reach = np.array([np.linalg.matrix_power(A, t) @ b for t in range(steps)]).T
    drift = np.linalg.matrix_power(A, steps) @ start
    if order == 1:
        least = linprog(np.ones(2 * steps), A_eq=np.hstack([reach, -reach]), b_eq=drift).fun
    else:
        least = np.linalg.norm(np.linalg.pinv(reach) @ drift)
    problem = cm.Problem(cm.Minimize(cm.norm(u, order)), rules)
    assert_solved(problem, least)
    assert problem.solver_stats.num_iters <= 20


@pytest.mark.parametrize("solver", ["ipm", "clarabel"])
@pytest.mark.parametrize("count", [8, 12, 20])
def test_rounding_noise_in_the_directions_of_cables(count, solver):
    if solver != "ipm":
        pytest.importorskip(solver)
    angle = np.arange(count) * 2 * np.pi / count
    A, force = np.array([np.cos(angle), np.sin(angle)]), cm.Variable(count, nonneg=True)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(force)), [A @ force == 50 * A[:, count // 4]])
    assert_solved(problem, 4 * 50**2 / count, solver=solver)


LINKS = {
    "row": lambda x, z, M: [x <= M * z],
    "cone": lambda x, z, M: [cm.norm(x[k] * np.array([0.6, 0.8])) <= M * z[k] for k in range(4)],
    "two_switches": lambda x, z, M: [x <= M * (z + (spare := cm.Variable(4))), spare == 0],
}


def plants(seed, link, count):
    """Return a model with so many of four plants open, and its least cost."""
    rng = np.random.default_rng(seed)
    M, demand = 10 ** rng.uniform(5, 10), 10 ** rng.uniform(-2, 2)
    price, rent = np.sort(rng.uniform(1, 5, 4)), demand * rng.uniform(1, 5, 4)
    x, z = cm.Variable(4, nonneg=True), cm.Variable(4)
    rules = [*LINKS[link](x, z, M), z >= 0, z <= 1, cm.sum(x) == demand]
    is_open = np.arange(4) >= 4 - count
    if seed % 2:
        rules.append(z == is_open.astype(float))
        least = demand * price[is_open].min(initial=np.inf) + rent[is_open].sum()
    else:
        rules.append(z[: 4 - count] == 0)
        least = demand * (price + rent / M)[is_open].min(initial=np.inf)
    return cm.Problem(cm.Minimize(price @ x + rent @ z), rules), least


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("seed", range(12))
class TestBigM:
    def test_a_closed_plant_makes_nothing(self, seed, link):
        assert_solved(*plants(seed, link, count=2))

    def test_closed_plants_cannot_meet_a_demand(self, seed, link):
        assert status_of(plants(seed, link, count=0)[0]) == "infeasible"


@pytest.mark.parametrize("seed", range(12))
def test_a_big_m_row_gets_no_false_answer_from_another_solver(seed):
    pytest.importorskip("clarabel")
    problem, least = plants(seed, "row", count=2)
    status = status_of(problem, solver="clarabel")
    assert status not in ("infeasible", "unbounded")
    assert status != "optimal" or problem.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("has_objective", [False, True])
@pytest.mark.parametrize("seed", range(8))
class TestFarOut:
    def test_a_cycle_of_differences_in_a_huge_box(self, seed, has_objective):
        rng = np.random.default_rng(seed)
        x, step = cm.Variable(rng.integers(2, 6)), 10 ** rng.uniform(-3, 1)
        top = step * 10 ** rng.uniform(8, 14)
        rules = [cm.diff(x) >= step, x >= 0, x <= top]
        goal = cm.Maximize(cm.sum(x) if has_objective else 0)
        assert status_of(cm.Problem(goal, [*rules, x[0] >= x[-1]])) == "infeasible"
        assert status_of(cm.Problem(goal, rules)).startswith("optimal")

    def test_a_schedule_in_unix_milliseconds(self, seed, has_objective):
        rng = np.random.default_rng(seed)
        now, lengths = rng.uniform(1e12, 2e12), rng.uniform(300, 900, rng.integers(3, 9))
        t = cm.Variable(lengths.size + 1)
        goal = cm.Minimize(t[-1] if has_objective else 0)
        for spare, status in [(-30, "infeasible"), (30, "optimal")]:
            rules = [t[0] >= now, cm.diff(t) >= lengths, t[-1] <= now + lengths.sum() + spare]
            assert status_of(cm.Problem(goal, rules)) == status


@pytest.mark.parametrize("seed", range(8))
def test_squared_delays_in_unix_time(seed):
    rng = np.random.default_rng(seed)
    now, lengths = rng.integers(1e9, 2e9), rng.integers(1, 10, rng.integers(3, 9))
    t = cm.Variable(lengths.size + 1)
    rules = [t[0] >= now, cm.diff(t) >= lengths, t[-1] <= now + lengths.sum() + 1]
    problem = cm.Problem(cm.Minimize(cm.sum_squares(t - now)), rules)
    assert status_of(problem).startswith("optimal")  # times are rounded to 2e-7, so not always firm
    assert problem.value == pytest.approx(np.sum(np.cumsum(lengths) ** 2), rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_a_small_circle_far_from_the_origin(seed):
    rng = np.random.default_rng(seed)
    centre, radius = 10 ** rng.uniform(4, 9) * rng.uniform(1, 2, 2), 10 ** rng.uniform(-1, 1)
    x, points = cm.Variable(2), centre + radius * np.array([[1.0, 0], [-1, 0], [0, 1]])
    problem = cm.Problem(cm.Minimize(cm.max(cm.hstack([cm.sum_squares(x - p) for p in points]))))
    assert_solved(problem, radius**2, rel=1e-5)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("seed", range(4))
def test_trading_costs_from_holdings_that_another_solve_left_near_zero(seed, solver):
    pytest.importorskip(solver)
    rng, n = np.random.default_rng(seed), 20
    held = np.where(np.arange(n) < 5, 0.2, 10 ** rng.uniform(-12, -9, n))
    gain, fee, w, eye = 1e-3 * rng.normal(size=n), 5e-4, cm.Variable(n), np.eye(n)
    cost = fee * cm.norm1(w - held) - gain @ w
    problem = cm.Problem(cm.Minimize(cost), [cm.sum(w) == 1, w >= 0, w <= 0.3])
    trades = np.block([[eye, -eye], [-eye, -eye]]), np.append(held, -held)
    budget = [np.repeat([1, 0], n)], 1
    least = linprog(np.append(-gain, np.full(n, fee)), *trades, *budget, (0, 0.3)).fun
    assert_solved(problem, least, solver=solver)


@pytest.mark.parametrize("loose", [1e2, 1e4, 1e8])
def test_a_ray_is_found_beside_exponentials_of_tiny_natural_size(loose):
    x = cm.Variable(3)
    rules = [2 * x[0] + x[1] >= -1, x[0] + x[1] + 2 * x[2] <= loose, x <= 3]
    problem = cm.Problem(cm.Minimize(cm.sum(cm.exp(x)) + [-2, 2, 1] @ x), rules)
    assert problem.solve() == -np.inf
    assert problem.status == "unbounded"


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_to_large_data_of_which_some_is_a_rounding_error(seed, size):
    rng, x = np.random.default_rng(seed), cm.Variable(6)
    Q = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    exact = Q.T @ (size * rng.normal(size=6) * (np.arange(6) % 2))
    assert_solved(cm.Problem(cm.Minimize(cm.sum_squares(Q @ x - Q @ exact) + 1)), 1.0)
    np.testing.assert_allclose(x.value, exact, atol=1e-9 * size)
