"""Starting from the last solution saves iterations, and changes no answer."""

import numpy as np
import pytest

import conicmodel as cm


def box_projection(p):
    x = cm.Variable(6)
    return cm.Problem(cm.Minimize(cm.sum_squares(x - p)), [x >= -1, x <= 1]), x


def cheapest_mixture(p):
    x = cm.Variable(6, nonneg=True)
    return cm.Problem(cm.Minimize(p @ x), [cm.sum(x) == 1]), x


def farthest_in_a_ball(p):
    x = cm.Variable(6)
    return cm.Problem(cm.Maximize(p @ x), [cm.norm(x) <= 1]), x


def soft_maximum(p):
    x = cm.Variable(6)
    return cm.Problem(cm.Maximize(p @ x + cm.sum(cm.entr(x))), [cm.sum(x) == 1]), x


def top_eigenvector(p):
    X = cm.Variable((6, 6), PSD=True)
    gain = p @ cm.diag(X) + cm.sum(X)
    return cm.Problem(cm.Maximize(gain), [cm.trace(X) == 1]), cm.diag(X)


MODELS = {
    box_projection: lambda p: np.clip(p, -1, 1),
    cheapest_mixture: lambda p: 1.0 * (p == p.min()),
    farthest_in_a_ball: lambda p: p / np.linalg.norm(p),
    soft_maximum: lambda p: np.exp(p - p.max()) / np.exp(p - p.max()).sum(),
    top_eigenvector: lambda p: np.linalg.eigh(np.diag(p) + 1)[1][:, -1] ** 2,
}


def iterations(build, values, **options):
    p = cm.Parameter(6)
    (problem, x), counts = build(p), []
    for p.value in values:
        problem.solve(**options)
        assert problem.status == "optimal"
        assert problem.certificate.verify()
        np.testing.assert_allclose(x.value, MODELS[build](p.value), atol=1e-6)
        counts.append(problem.solver_stats.num_iters)
    return counts


@pytest.mark.parametrize("build", MODELS)
def test_a_slow_drift_takes_far_fewer_iterations(build):
    rng = np.random.default_rng(0)
    values = rng.normal(size=6) + 0.02 * rng.normal(size=(20, 6)).cumsum(axis=0)
    assert sum(iterations(build, values)) < sum(iterations(build, values, warm_start=False)) / 3


@pytest.mark.parametrize("build", MODELS)
def test_jumps_in_size_and_sign_cost_little_more_than_cold_starts(build):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(20, 6)) * 10 ** rng.uniform(-3, 0.5, (20, 1))
    assert sum(iterations(build, values)) < 1.5 * sum(iterations(build, values, warm_start=False))


@pytest.mark.parametrize("build", MODELS)
def test_a_cold_start_does_not_depend_on_the_solves_before_it(build):
    values = np.random.default_rng(2).normal(size=(4, 6))
    assert iterations(build, values, warm_start=False)[-1:] == iterations(build, values[-1:])


def test_a_tight_limit_ends_a_second_solve_as_it_does_a_first():
    p = cm.Parameter(6, value=np.arange(6.0))
    problem, _ = soft_maximum(p)
    problem.solve()
    problem.solve(max_iter=2)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 2)


def test_a_constant_may_appear_where_a_large_block_had_none():
    n, corner, t = 12, cm.Parameter(), cm.Variable()
    M = np.zeros((n, n))
    M[0, -1] = M[-1, 0] = 1.0
    problem = cm.Problem(cm.Minimize(t), [t * np.eye(n) >> np.eye(n) + corner * M])
    for corner.value in (0.0, 2.0, -3.0, 0.0):
        assert problem.solve() == pytest.approx(1 + abs(corner.value), rel=1e-7)
        assert problem.status == "optimal"
