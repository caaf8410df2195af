from dataclasses import replace

import numpy as np
import pytest

from conicmodel import ConicProgram, ConicSolution, LorentzCone, NonnegativeCone
from conicmodel.program.check import check_solution, checker_for
from tests.support.planted import FAMILIES, planted_optimum
from tests.support.units import rescaled


def lp(c, A, a, B=None, b=None):
    return ConicProgram(c, A, a, [NonnegativeCone(len(a))], B, b)


def optimum(program, x, y, z=()):
    return ConicSolution("optimal", program.objective(x), x, y, z)


@pytest.mark.parametrize("decades", [0, 9])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_verdict_is_the_same_in_any_units(family, decades):
    program, exact = planted_optimum(FAMILIES[family], 0)
    twin, *units, _ = rescaled(program, 1, decades)
    rng = np.random.default_rng(2)
    for noise, verdict in ((1e-12, True), (1e-4, False)):
        for spoilt in range(2):
            point = [exact.x, exact.y, exact.z]
            point[spoilt] = point[spoilt] + noise * rng.normal(size=point[spoilt].size)
            converted = [unit * vector for unit, vector in zip(units, point, strict=True)]
            assert check_solution(twin, optimum(twin, *converted)) == verdict


def test_a_wrong_value_or_a_soft_status_proves_nothing():
    program, exact = planted_optimum(FAMILIES["lp"], 0)
    assert check_solution(program, exact)
    assert not check_solution(program, replace(exact, value=exact.value + 1e-3))
    assert not check_solution(program, replace(exact, status="optimal_inaccurate"))
    assert not check_solution(program, replace(exact, x=exact.x * np.nan))


def test_a_large_variable_does_not_hide_a_small_violation():
    program = lp([1, 0, 0], [[1, 0, 0], [0, 1, -1], [0, 0, 1], [0, -1, 0]], [1e12, 0, 1.01, -1])
    assert not check_solution(program, optimum(program, [1e12, 1, 1.01], [1, 0, 0, 0]))


def test_a_huge_inactive_bound_excuses_nothing():
    program = lp([1, 0], [[1, 0], [0, 1], [0, -1], [1, 1]], [1, 0, -1e20, 0])
    assert check_solution(program, optimum(program, [1, 0], [1, 0, 0, 0]))
    assert not check_solution(program, optimum(program, [1, -1e-3], [1, 0, 0, 0]))


def test_the_far_tails_of_a_kernel_excuse_nothing():
    n = 30
    kernel = np.exp(-(np.subtract.outer(np.arange(n), np.arange(n)) ** 2) / 2)
    x = np.arange(n) % 2.0
    for first, verdict in ((0.0, True), (-1e-4, False)):
        x[0] = first
        program = lp(np.zeros(n), np.eye(n), np.zeros(n), kernel, kernel @ x)
        assert check_solution(program, optimum(program, x, np.zeros(n), np.zeros(n))) == verdict


def test_a_small_violation_with_a_large_price_is_found():
    """In t >= x^2 as a Lorentz cone, a relative violation of 1e-9 is worth 10% of t = 1e8."""
    A, a = [[1, 0], [1, 0], [0, 2]], [-1, 1, 0]
    program = ConicProgram([1, 0], A, a, [LorentzCone(3)], [[0, 1]], [1e4])
    y, z = [(1e8 + 1) / 2, -(1e8 - 1) / 2, -1e4], [2e4]
    assert not check_solution(program, optimum(program, [0.9e8, 1e4], y, z))


def test_a_large_solution_is_not_taken_for_infeasibility():
    """With x[0] >= 1 and x[k + 1] >= 10 x[k], the multipliers 10^-k nearly form a Farkas ray."""
    n = 16
    program = lp(np.zeros(n), np.eye(n) - 10 * np.eye(n, k=-1), np.eye(n)[0])
    assert not check_solution(
        program, ConicSolution("infeasible", np.inf, y=0.1 ** np.arange(n), z=[])
    )


def test_rays_are_checked():
    clash = lp([0], [[1], [-1], [-1]], [1, 0, -5])
    for y, verdict in (
        ([1, 1, 0], True),
        ([1, 1, 1e-13], True),
        ([1, 0.9, 0], False),
        ([1, 2, -1], False),
    ):
        assert check_solution(clash, ConicSolution("infeasible", np.inf, y=y, z=[])) == verdict
    slope = lp([-1, 0], [[1, -1], [0, 1]], [0, 1])
    for x, ray, verdict in (
        ([1, 1], [1, 0], True),
        ([0, 1], [1, 0], False),
        ([1, 1], [1, 2], False),
    ):
        assert check_solution(slope, ConicSolution("unbounded", -np.inf, x, ray=ray)) == verdict


def test_a_bound_absorbs_the_residual_of_a_farkas_ray():
    program = ConicProgram([0, 0], [[1, 0], [0, 1], [-1, -1]], [0, 0, 1], [NonnegativeCone(3)])
    error, y, _ = checker_for(program).farkas_ray(np.array([1.01, 0.98, 1.0]), np.zeros(0))
    assert error < 1e-15
    np.testing.assert_allclose(y, 1)
    as_given = ConicSolution("infeasible", np.inf, y=np.array([1.01, 0.98, 1.0]), z=np.zeros(0))
    assert not check_solution(program, as_given)
