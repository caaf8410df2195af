"""cvxpy's lesser names work here, or say what to do."""

import numpy as np
import pytest

import conicmodel as cm

cp = pytest.importorskip("cvxpy")


def test_constraint_constructors_have_the_multipliers_of_cvxpy():
    found = []
    for lib in (cm, cp):
        X = lib.Variable((3, 3), symmetric=True)
        constraints = [lib.PSD(X), lib.NonNeg(X[0, 1] - 1), lib.Zero(X[2, 2] - 2)]
        lib.Problem(lib.Minimize(lib.trace(X)), constraints).solve(solver=lib.CLARABEL)
        found.append(np.concatenate([np.ravel(c.dual_value) for c in constraints]))
    np.testing.assert_allclose(*found, atol=1e-4)


@pytest.mark.parametrize(
    "build",
    [
        lambda lib, x: (lib.norm1(x), [lib.max(x) <= 1]),
        lambda lib, x: (2 * lib.sum_squares(lib.pos(x)) + lib.norm1(x), [x[0] == 1]),
        lambda lib, x: (lib.sum(lib.huber(x)), []),
        lambda lib, x: (lib.norm(x), []),
        lambda lib, x: (lib.max(x**2), []),
        lambda lib, x: (-lib.norm1(x), []),
        lambda lib, x: (x[0], [lib.sum_squares(x) <= 1]),
        lambda lib, x: (lib.trace(lib.Variable((2, 2), PSD=True)), []),
    ],
)
def test_classes_of_problems(build):
    def classes(lib):
        cost, constraints = build(lib, lib.Variable(2))
        problem = lib.Problem(lib.Minimize(cost), constraints)
        return problem.is_lp(), problem.is_qp(), problem.is_mixed_integer()

    assert classes(cm) == classes(cp)


def test_solvers_and_errors():
    assert cm.installed_solvers() == ["IPM", "ADMM", "CLARABEL", "SCS"]
    assert cm.error.SolverError is cm.SolverError


def test_missing_names_give_advice():
    with pytest.raises(cm.UnsupportedError, match=r"cvxpy's MOSEK.*to_cvxpy"):
        _ = cm.MOSEK
    assert not hasattr(cm, "MOSEK")
    assert not hasattr(cm, "nonesuch")
