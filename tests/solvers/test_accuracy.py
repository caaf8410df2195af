"""Points and multipliers of well-conditioned models, entry by entry, against closed forms."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logsumexp, softmax

import conicmodel as cm
from tests.support.cone_table import CONES
from tests.support.restatements import Restatement

TOLERANCE = 1e-6
ROUNDING = 1e-12
HUGE = 1e10


class Known(NamedTuple):
    """A cost, its least value, its variable and minimiser, and (constraint, multiplier) pairs."""

    cost: cm.Expression
    value: float
    x: cm.Expression
    best: np.ndarray
    multipliers: list


def projection_onto(plant):
    def build(rng):
        cone, plain = plant(rng), Restatement((), 0)
        x = plain.variable(cone.point)
        cone.impose(plain, x)
        ((constraint, multiplier, _),) = plain.multipliers
        cost = cm.sum_squares(x - (cone.point - cone.normal)) / 2
        return Known(cost, np.sum(cone.normal**2) / 2, x, cone.point, [(constraint, multiplier)])

    return pytest.param(build, id=f"projection_onto_{plant.__name__}")


def projection_onto_a_simplex(rng):
    best, slack = np.array([0.5, 0.3, 0.2, 0, 0]), np.append(np.zeros(3), rng.uniform(0.5, 1, 2))
    x, target = cm.Variable(5), best + 0.7 - slack
    multipliers = [(cm.sum(x) == 1, 0.7), (x >= 0, slack)]
    return Known(
        cm.sum_squares(x - target) / 2, np.sum((0.7 - slack) ** 2) / 2, x, best, multipliers
    )


def projection_onto_a_ball(rng):
    x, target = cm.Variable(4), rng.uniform(1, 2, 4)
    length = np.linalg.norm(target)
    multipliers = [(cm.norm(x) <= 1, length - 1)]
    cost = cm.sum_squares(x - target) / 2
    return Known(cost, (length - 1) ** 2 / 2, x, target / length, multipliers)


def linear_program(rng):
    """Four of ten rows meet at the vertex."""
    A = np.vstack([np.linalg.qr(rng.normal(size=(4, 4)))[0], rng.normal(size=(6, 4))])
    x, best, active = cm.Variable(4), rng.normal(size=4), np.arange(10) < 4
    prices, slack = rng.uniform(0.5, 2, (2, 10)) * [active, ~active]
    c = -A.T @ prices
    return Known(c @ x, c @ best, x, best, [(A @ x <= A @ best + slack, prices)])


def quadratic_program_in_a_box(rng):
    F, x = rng.normal(size=(12, 6)), cm.Variable(6)
    P, best = F.T @ F / 12 + np.eye(6), np.array([-1, -1, 0.3, -0.4, 2, 2])
    below, above = rng.uniform(0.5, 2, (2, 6)) * [best == -1, best == 2]
    c = below - above - P @ best
    cost, value = cm.quad_form(x, P) / 2 + c @ x, best @ P @ best / 2 + c @ best
    return Known(cost, value, x, best, [(x >= -1, below), (x <= 2, above)])


def least_norm(rng):
    A, prices, x = rng.normal(size=(2, 5)), rng.normal(size=2), cm.Variable(5)
    prices /= np.linalg.norm(A.T @ prices)
    best = -2 * A.T @ prices
    return Known(cm.norm(x), 2.0, x, best, [(A @ x == A @ best, prices)])


def least_p_norm(rng):
    a, x, p = rng.uniform(0.5, 2, 4), cm.Variable(4), np.pi
    q = p / (p - 1)
    value = 3 / np.linalg.norm(a, q)
    return Known(
        cm.pnorm(x, p), value, x, 3 * a ** (q - 1) / np.sum(a**q), [(a @ x >= 3, value / 3)]
    )


def greatest_entropy(rng):
    energy, x = rng.uniform(0, 2, 5), cm.Variable(5)
    best = softmax(-0.8 * energy)
    multipliers = [
        (cm.sum(x) == 1, logsumexp(-0.8 * energy) - 1),
        (energy @ x <= energy @ best, 0.8),
    ]
    return Known(-cm.sum(cm.entr(x)), best @ np.log(best), x, best, multipliers)


def water_filling(rng):
    noise, x, level = np.append(rng.uniform(0.2, 1, 3), [2.0, 3.0]), cm.Variable(5), 1.5
    best = np.maximum(level - noise, 0)
    multipliers = [(cm.sum(x) == best.sum(), 1 / level), (x >= 0, 1 / level - 1 / (noise + best))]
    return Known(-cm.sum(cm.log(noise + x)), -np.log(noise + best).sum(), x, best, multipliers)


def soft_maximum(rng):
    x, best = cm.Variable(4), rng.uniform(-1, 1, 4)
    shares = softmax(best)
    multipliers = [(shares @ x >= shares @ best, 1.0)]
    return Known(cm.log_sum_exp(x), logsumexp(best), x, best, multipliers)


def logistic_regression(rng):
    A, x, best = rng.normal(size=(12, 3)), cm.Variable(3), rng.uniform(-1, 1, 3)
    c = A.T @ expit(A @ best)
    value = np.logaddexp(0, A @ best).sum() - c @ best
    return Known(cm.sum(cm.logistic(A @ x)) - c @ x, value, x, best, [])


def geometric_mean(rng):
    shares, prices, x = np.array([0.125, 0.375, 0.5]), rng.uniform(0.5, 2, 3), cm.Variable(3)
    best = 4 * shares / prices
    mean = np.prod(best**shares)
    return Known(-cm.geo_mean(x, [1, 3, 4]), -mean, x, best, [(prices @ x <= 4, mean / 4)])


def sum_of_cubes(rng):
    x, best = cm.Variable(3), rng.uniform(0.5, 2, 3)
    slope = 3 * best**2
    return Known(cm.sum(x**3), np.sum(best**3), x, best, [(slope @ x >= slope @ best, 1.0)])


def with_eigenvalues(eigenvalues, rng):
    Q = np.linalg.qr(rng.normal(size=(len(eigenvalues),) * 2))[0]
    return Q * eigenvalues @ Q.T, Q


def least_eigenvalue(rng):
    (C, Q), X = with_eigenvalues([0.5, 1.5, 2, 3], rng), cm.Variable((4, 4), symmetric=True)
    multipliers = [(cm.trace(X) == 1, -0.5), (X >> 0, C - 0.5 * np.eye(4))]
    return Known(cm.trace(C @ X), 0.5, X, np.outer(Q[:, 0], Q[:, 0]), multipliers)


def greatest_determinant(rng):
    (C, _), X = with_eigenvalues([0.5, 1, 3], rng), cm.Variable((3, 3), symmetric=True)
    return Known(-cm.log_det(X), np.log(1.5), X, np.linalg.inv(C), [(cm.trace(C @ X) <= 3, 1.0)])


def least_trace_of_an_inverse(rng):
    (C, Q), X = with_eigenvalues([0.25, 1, 4], rng), cm.Variable((3, 3), symmetric=True)
    return Known(cm.tr_inv(X), 3.5, X, Q * [2, 1, 0.5] @ Q.T, [(cm.trace(C @ X) <= 3.5, 1.0)])


MODELS = [
    *map(projection_onto, CONES),
    projection_onto_a_simplex,
    projection_onto_a_ball,
    linear_program,
    quadratic_program_in_a_box,
    least_norm,
    least_p_norm,
    greatest_entropy,
    water_filling,
    soft_maximum,
    logistic_regression,
    geometric_mean,
    sum_of_cubes,
    least_eigenvalue,
    greatest_determinant,
    least_trace_of_an_inverse,
]


def unrelated_costs(x):
    """Return costs that leave the best `x` where it is, by name."""
    z, one = cm.Variable(), np.ones(())
    far = np.sqrt(HUGE)
    link = (cm.sum(x) <= 100 * z, 0.0)
    return {
        "nothing": Known(0.0, 0.0, cm.Constant(one), one, []),
        "constant": Known(HUGE, HUGE, cm.Constant(one), one, []),
        "linear": Known(HUGE * z, HUGE, z, one, [(z >= 1, HUGE)]),
        "large_variable": Known(z, HUGE, z, HUGE, [(z >= HUGE, 1.0)]),
        "quadratic": Known(cm.square(z + far - 1), HUGE, z, one, [(z >= 1, 2 * far)]),
        "curved": Known(HUGE * (cm.exp(z - 1) - z + 1), HUGE, z, one, []),
        "linked": Known(HUGE * z, HUGE, z, one, [(z >= 1, HUGE), link]),
    }


def assert_solves(*parts, tolerance=None):
    """Minimise the sum of the costs, and compare every point and multiplier."""
    close = dict.fromkeys(("rtol", "atol"), tolerance or TOLERANCE)
    multipliers = [pair for part in parts for pair in part.multipliers]
    cost = sum(part.cost for part in parts)
    problem = cm.Problem(cm.Minimize(cost), [constraint for constraint, _ in multipliers])
    problem.solve()
    assert problem.status == "optimal"
    assert_allclose(problem.value, sum(part.value for part in parts), err_msg="value", **close)
    for part in parts:
        assert_allclose(part.x.value, part.best, err_msg="point", **close)
    for constraint, multiplier in multipliers:
        found = constraint.dual_value
        assert found is not None
        found = np.hstack(found) if isinstance(found, list) else found
        assert_allclose(found, multiplier, err_msg="multiplier", **close)


@pytest.mark.parametrize("beside", unrelated_costs(cm.Variable()))
@pytest.mark.parametrize("build", MODELS)
def test_the_point_and_multipliers_are_right_beside_an_unrelated_cost(build, beside):
    model = build(np.random.default_rng(0))
    assert_solves(model, unrelated_costs(model.x)[beside])


@pytest.mark.parametrize("outlier", [1.0, 1e3, 1e5, 1e6])
def test_an_outlier_does_not_blur_the_rest_of_a_projection(outlier):
    target, x = np.array([0.25, -0.5, 3, outlier, -2, 0.75]), cm.Variable(6)
    best = np.minimum(target, 0.5)
    multipliers = [(x <= 0.5, 2 * (target - best))]
    assert_solves(
        Known(cm.sum_squares(x - target), np.sum((target - best) ** 2), x, best, multipliers)
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "build", [linear_program, quadratic_program_in_a_box, projection_onto_a_simplex]
)
def test_vertices_and_active_bounds_are_exact_to_rounding(build, seed):
    assert_solves(build(np.random.default_rng(seed)), tolerance=ROUNDING)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(30, 10), (20, 40)], ids=["tall", "wide"])
def test_the_zeros_of_a_lasso_are_zeros(shape, seed):
    rng, (rows, n) = np.random.default_rng(seed), shape
    best = np.append([1.5, -2, 0.7], np.zeros(n - 3))
    subgradient = np.where(best == 0, rng.uniform(-0.8, 0.8, n), np.sign(best))
    A, residual = rng.normal(size=shape), rng.normal(size=rows)
    A += np.outer(residual, 2 * subgradient - residual @ A) / (residual @ residual)
    x = cm.Variable(n)
    cost = cm.sum_squares(A @ x - (A @ best + residual)) / 2 + 2 * cm.norm1(x)
    assert_solves(Known(cost, residual @ residual / 2 + 2 * np.abs(best).sum(), x, best, []))
    assert_array_equal(x.value[3:], 0, err_msg="zeros")


@pytest.mark.parametrize("loss", [cm.sum_squares, cm.norm])
@pytest.mark.parametrize("noisy", [False, True], ids=["consistent", "noisy"])
@pytest.mark.parametrize("condition", [1e1, 1e3, 1e5, 1e7])
def test_least_squares_matches_lstsq(condition, noisy, loss):
    rng, x = np.random.default_rng(1), cm.Variable(6)
    U, V = np.linalg.qr(rng.normal(size=(25, 7)))[0], np.linalg.qr(rng.normal(size=(6, 6)))[0]
    A = U[:, :6] * np.geomspace(condition, 1, 6) @ V.T
    # Rounding moves the answer by eps * condition * (1 + residual), so lstsq is good to 1e-8.
    b = A @ rng.uniform(1, 2, 6) + noisy * U[:, 6]
    problem = cm.Problem(cm.Minimize(loss(A @ x - b)))
    problem.solve()
    assert problem.status == "optimal"
    assert_allclose(x.value, np.linalg.lstsq(A, b, rcond=None)[0], rtol=TOLERANCE)
