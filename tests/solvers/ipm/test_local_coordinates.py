"""Going on from a point in coordinates that suit it."""

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space

import conicmodel as cm
from conicmodel.solvers.ipm import restarts
from conicmodel.solvers.ipm.local_coordinates import has_local_coordinates
from conicmodel.solvers.restatements import in_basic_cones
from tests.support.planted import FAMILIES, planted_optimum
from tests.support.scalings import presolve


def least_sensitivity(zero, pole):
    """The LMIs for the least peak of 1 / (1 + GK), where G = (s - zero) / (s - pole)(s + 1)."""
    A = np.vstack([np.eye(2)[1:], -np.poly([pole, -1])[:0:-1]])
    B, C, level = np.eye(2)[:, 1:], np.array([[-zero, 1]]), cm.Variable()
    R, S, one = cm.Variable((2, 2), symmetric=True), cm.Variable((2, 2), symmetric=True), np.eye(1)

    def bounded(A, R, C, B, hidden):
        M = cm.bmat(
            [[A @ R + R @ A.T, R @ C.T, B], [C @ R, -level * one, one], [B.T, one, -level * one]]
        )
        N = block_diag(null_space(hidden), one)
        return N.T @ M @ N << 0

    constraints = [
        bounded(A, R, C, 0 * B, np.c_[B.T, 0]),
        bounded(A.T, S, 0 * B.T, C.T, np.c_[C, 1]),
        cm.bmat([[R, np.eye(2)], [np.eye(2), S]]) >> 0,
    ]
    return cm.Problem(cm.Minimize(level), constraints)


def test_optima_that_need_infinite_gain_are_found():
    statuses = []
    for zero, pole in ((2, 1), (1, 3), (5, 4), (0.5, 0.1)):
        problem = least_sensitivity(zero, pole)
        assert problem.solve() == pytest.approx(abs((zero + pole) / (zero - pole)), rel=2e-6)
        statuses.append(problem.status)
    assert "optimal" in statuses  # each is near the limit of double precision


@pytest.mark.parametrize("family", FAMILIES)
def test_a_restart_from_any_iterate_leads_to_the_optimum(family, monkeypatch):
    program, exact = planted_optimum(FAMILIES[family], 0)
    program = in_basic_cones(program)[0]
    has_blocks = any(isinstance(cone, cm.PSDCone) for cone in program.K)
    assert has_local_coordinates(presolve(program)[0]) == has_blocks
    if has_blocks:
        monkeypatch.setattr(restarts, "_FIRST_ITERATIONS", 4)
        monkeypatch.setattr(restarts, "scales_from_point", None)  # no other restart is needed
        solution = program.solve()
        assert solution.status == "optimal"
        assert solution.stats.num_iters > 4
        assert solution.value == pytest.approx(exact.value, rel=1e-6)
