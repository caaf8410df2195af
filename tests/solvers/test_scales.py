"""Models whose solutions are of a size that their data does not show."""

import numpy as np
import pytest

import conicmodel as cm
from conicmodel.program.check import checker_for
from tests.support.floors import ROUGH, assert_reaches
from tests.support.planted import FAMILIES, planted_optimum
from tests.support.units import rescaled


def curved_models():
    """Yield models in which the entries of a cone end up far apart, and their values."""
    x, P = cm.Variable(3), cm.Variable((3, 3), symmetric=True)
    for size in (1e12, 1e25):
        t = cm.Variable()
        yield cm.Problem(cm.Minimize(cm.exp(t)), [t >= np.log(size)]), size
    yield cm.Problem(cm.Minimize(cm.sum(x**3)), [cm.sum(x) >= 3e4]), 3e12
    yield cm.Problem(cm.Minimize(cm.sum(x**1.5)), [cm.sum(x) >= 3e6]), 3e9
    yield cm.Problem(cm.Maximize(cm.sum(cm.sqrt(x))), [cm.sum(x) <= 3e8]), 3e4
    S = np.eye(3) + 1
    yield cm.Problem(cm.Minimize(cm.tr_inv(P)), [P == 1e-6 * S]), 1e6 * np.trace(np.linalg.inv(S))


@pytest.mark.parametrize(("problem", "value"), list(curved_models()))
def test_cones_are_rebalanced_until_the_model_is_solved(problem, value):
    assert problem.solve() == pytest.approx(value, rel=1e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize("family", ["lp", "small_socp", "sparse_lmi"])
def test_constants_that_are_rounding_noise_change_nothing(family):
    p = planted_optimum(FAMILIES[family], 0)[0].dual()
    noise = 1e-16 * np.random.default_rng(0).normal(size=p.a.size)
    noisy = cm.ConicProgram(p.c, p.A, noise, p.K, p.B, p.b, p.offset).solve()
    assert noisy.status == "optimal"
    assert noisy.value == pytest.approx(p.solve().value, rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_a_repeated_equality_leaves_no_rounding_error_behind(seed):
    X, y = cm.Variable((2, 2), PSD=True), cm.Variable()
    a, b, c = np.random.default_rng(seed).uniform(0.1, 1, 3)
    twice = [a * X[0, 0] == b * y, c * a * X[0, 0] == c * b * y]
    problem = cm.Problem(cm.Minimize(cm.trace(X)), [*twice, X[0, 1] == 1])
    assert problem.solve() == pytest.approx(2, rel=1e-7)


def chains():
    """Yield problems in which most variables are many rows away from any constant."""
    x, u, t = cm.Variable((2, 61)), cm.Variable(60), np.linspace(0, 3, 61)
    motion = [x[:, 0] == [5, 1], cm.diff(x[0]) == x[1, :-1] / 50, cm.diff(x[1]) == u / 50]
    yield cm.Problem(cm.Minimize(cm.sum_squares(x) + cm.sum_squares(u)), motion)
    yield cm.Problem(cm.Minimize(cm.sum_squares(x[0] - np.sin(3 * t))), [cm.diff(x[0], 2) >= 0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("problem", list(chains()))
def test_units_reach_along_a_chain(problem, seed):
    program = problem.standard_form(quadratic=True)
    twin, *_, value_unit = rescaled(program, seed, 9)
    found = twin.solve()
    assert found.status == "optimal"
    assert found.value / value_unit == pytest.approx(program.solve("clarabel").value, rel=1e-6)


def test_errors_that_cancel_in_the_gap_do_not_pass():
    units, rng = np.geomspace(1, 1e4, 8), np.random.default_rng(0)
    V, weights = rng.normal(size=(8, 100)), cm.Variable(100, nonneg=True)
    at = np.zeros((8, 8), int)
    at[np.tril_indices(8)] = 1 + np.arange(36)
    L = cm.hstack([0.0, cm.Variable(36)])[at]

    def design(V):
        block = cm.bmat([[V @ cm.diag(weights) @ V.T, L], [L.T, cm.diag(cm.diag(L))]])
        volume = cm.Maximize(cm.sum(cm.log(cm.diag(L))))
        return cm.Problem(volume, [cm.sum(weights) == 1, block >> 0])

    expected, problem = design(V).solve() + 2 * np.log(units).sum(), design(units[:, None] * V)
    assert_reaches(ROUGH, problem, expected)


@pytest.mark.parametrize("solver", ["ipm", "clarabel"])
def test_a_cone_that_takes_no_part_does_not_hide_a_contradiction(solver):
    x = cm.Variable(3)
    for problem in (
        cm.Problem(cm.Minimize(0), [cm.log(x) >= -0.6, x[1] == 0.3]),
        cm.Problem(cm.Minimize(cm.sum(cm.exp(x))), [x >= 0, x[0] + x[1] <= -1]),
        cm.Problem(cm.Maximize(cm.sum(cm.log(x)) + x[2]), [x[0] >= 2, x[0] + x[1] <= 1]),
        cm.Problem(cm.Minimize(cm.sum(cm.power(x, np.pi))), [x[0] >= 2, x[0] + x[1] <= 1]),
        cm.Problem(cm.Minimize(cm.sum(x**3)), [x[0] >= 2, x[0] + x[1] <= 1]),
    ):
        problem.solve(solver)
        assert problem.status == "infeasible"


def test_a_needlessly_large_point_excuses_no_error():
    # Only x0 + x1 matters, and the bound on x0 suggests a huge unit for it.
    A = [[1, 1], [-1, 0], [1, 0]]
    program = cm.ConicProgram([1, 1], A, [1, -1e12, -1e12], [cm.NonnegativeCone(3)])
    y, z = np.array([1.0, 0, 0]), np.zeros(0)
    for far in (0.0, 1e11):
        assert checker_for(program).residuals(np.array([far, 1.001 - far]), y, z).gap > 1e-7


def test_a_ray_whose_violation_is_lost_in_rounding_proves_nothing():
    x, v, e = cm.Variable(3), np.array([1.0, -1, 2]), np.eye(3)
    corner = np.outer(e[1], e[2]) + np.outer(e[2], e[1])
    M = x[0] * np.diag(e[2]) + x[1] * np.diag(e[1]) + (x[2] + 1) * np.outer(v, v) + corner
    problem = cm.Problem(cm.Minimize(x[0]), [M >> 0])  # with w = (2, 0, -1), x[0] = w'Mw >= 0
    program, ray = problem.standard_form(), np.array([-1, 4.6e16, 2e15])
    assert checker_for(program).improving_ray(ray)[0] > 1e-4
    assert problem.solve() == pytest.approx(0, abs=1e-6)
