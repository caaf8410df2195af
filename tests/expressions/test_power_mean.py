"""The power cone of any dimension, against the closed form of a Cobb-Douglas optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmodel as cm


def spending(n, axis):
    """Return a model that buys three bundles of n goods, and its optimal bundles."""
    rng = np.random.default_rng(n)
    alpha, prices = rng.dirichlet(np.full(n, 3.0), 3), rng.uniform(1, 2, (3, n))
    alpha, prices = (alpha, prices) if axis else (alpha.T, prices.T)
    W, z, budget = cm.Variable(alpha.shape), cm.Variable(3), cm.Parameter(value=1.0)
    cone = cm.PowConeND(W, z, alpha, axis)
    problem = cm.Problem(cm.Maximize(z.sum()), [cone, (prices * W).sum(axis) <= budget])
    return problem, cone, alpha / prices


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("n", [2, 3, 6])
def test_optimum_multipliers_and_dual(n, axis):
    problem, cone, best = spending(n, axis)
    means = np.prod(best**cone.alpha, axis, keepdims=True)
    for budget in (3.0, 2.0, 1.0):
        problem.parameters()[0].value = budget
        assert_allclose(problem.solve(), budget * means.sum(), rtol=1e-6)
    assert_allclose(cone.args[0].value, best, rtol=1e-3)
    assert_allclose(cone.dual_value[0], cone.alpha * means / best, rtol=1e-3)
    assert_allclose(cone.dual_value[1], -np.ones(3), rtol=1e-6)
    assert cone.value(1e-6)
    assert problem.certificate.verify()
    assert "PowConeND" in str(problem)
    assert str(problem.certificate)
    assert_allclose(problem.dual().solve(), means.sum(), rtol=1e-6)


def test_cvxpy_agrees():
    pytest.importorskip("cvxpy")
    problem = spending(4, 0)[0]
    assert cm.cross_check(problem).agrees


def test_conflict_and_violation():
    W, z = cm.Variable(3), cm.Variable()
    cone = cm.PowConeND(W, z, [0.2, 0.3, 0.5])
    problem = cm.Problem(cm.Minimize(0), [cone, W <= 1, z >= 2, z <= 9])
    problem.solve()
    assert problem.status == "infeasible"
    assert problem.certificate.verify()
    assert str(problem.certificate)
    assert "PowConeND" in str(problem.conflict())
    assert_allclose(problem.relax(keep=problem.constraints[1:]).total, 1, rtol=1e-6)
    W.value, z.value = np.ones(3), -3
    assert_allclose(cone.violation(), 2)


@pytest.mark.parametrize("alpha", [[0.5, 0.6], [1, 0], [0.2, 0.3, 0.5], cm.Parameter(2)])
def test_bad_exponents(alpha):
    with pytest.raises(cm.ConicModelError, match="PowConeND"):
        cm.PowConeND(cm.Variable(2), cm.Variable(), alpha)
