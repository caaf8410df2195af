"""Parameters as exponents."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmodel as cm
from conicmodel.gradients import jacobians


def test_each_solve_takes_the_present_exponent():
    x, p = cm.Variable(), cm.Parameter()
    problem = cm.Problem(cm.Minimize(x**p - 2 * x))
    for p.value in (2, 3, 1.5, 2):
        best = (2 / p.value) ** (1 / (p.value - 1))
        assert_allclose(problem.solve(), best**p.value - 2 * best, rtol=1e-6)
    p.value = 0.5
    with pytest.raises(cm.DCPError):
        problem.solve()


def test_in_a_geometric_program():
    x, p = cm.Variable(pos=True), cm.Parameter()
    problem = cm.Problem(cm.Minimize(x**p), [x >= 2, x <= 4])
    for p.value, best in ((3, 8), (0.5, np.sqrt(2)), (-1, 0.25)):
        assert_allclose(problem.solve(gp=True), best, rtol=1e-6)


def test_domain_and_slopes():
    x, p = cm.Variable(2, value=[2, 4]), cm.Parameter(2, value=[2, 0.5])
    J = jacobians(x**p, [x, p])
    assert_allclose(J[x].diagonal(), [4, 0.25])
    assert_allclose(J[p].diagonal(), [4 * np.log(2), 2 * np.log(4)])
    for x.value, inside in (([-1, 1], True), ([1, -1], False)):
        assert all(part.value() for part in (x**p).domain) == inside
