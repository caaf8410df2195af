"""Each cone constraint, with a complementary pair on its boundary and its own changes of units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import conicmodel as cm


class PlantedCone(NamedTuple):
    """`point` spans an extreme ray, and `normal`, in the dual cone, is orthogonal to it alone.

    `centre` is interior to both cones. ``impose(model, x)`` puts `x` in the cone, in the units of
    a `Restatement`, and expects the multiplier `normal`.
    """

    point: np.ndarray
    normal: np.ndarray
    centre: np.ndarray
    impose: Callable


def nonnegative(rng):
    point, normal = np.array([rng.uniform(1, 2), 0, 0]), np.append(0, rng.uniform(1, 2, 2))

    def impose(model, x):
        rows = model.factor(3) * model.factor(3, "inside")
        model.require(cm.multiply(rows, x) >= 0, normal, lambda y: rows * y)

    return PlantedCone(point, normal, np.ones(3), impose)


def second_order(rng):
    tail = rng.normal(size=3)
    tail /= np.linalg.norm(tail)
    point, normal = rng.uniform(1, 2) * np.append(1, tail), rng.uniform(1, 2) * np.append(1, -tail)

    def impose(model, x):
        k = model.factor() * model.factor(change="inside")
        cone = cm.SOC(k * x[0], k * x[1:])
        model.require(cone, normal, lambda y: k * np.append(*y))

    return PlantedCone(point, normal, np.eye(4)[0], impose)


def rotated(rng):
    """The cone ``x[0] * x[1] >= sum(x[2:]**2)``, with one leg as the bound on a ratio."""
    leg, tail = rng.uniform(1, 2), rng.uniform(0.5, 1.5, 2)
    point = np.array([tail @ tail / leg, leg, *tail])
    normal = rng.uniform(1, 2) * np.array([1, point[0] / leg, *(-2 * tail / leg)])

    def impose(model, x):
        a, b = model.factor() * model.factor(2, "inside")
        cone = cm.quad_over_lin(np.sqrt(a * b) * x[2:], b * x[1]) <= a * x[0]
        model.require(cone, normal[0], lambda y: a * y)

    return PlantedCone(point, normal, np.array([1.0, 1, 0, 0]), impose)


def semidefinite(rng):
    Q = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    point, normal = (
        Q * eigenvalues @ Q.T
        for eigenvalues in np.array([[1, 0, 0], [0, 1, 1]]) * rng.uniform(1, 2, 3)
    )

    def impose(model, X):
        diagonal = model.factor(3, "inside")
        factors = model.factor() * np.outer(diagonal, diagonal)
        model.require(cm.multiply(factors, X) >> 0, normal, lambda Y: factors * Y)

    return PlantedCone((point + point.T) / 2, (normal + normal.T) / 2, np.eye(3), impose)


def exponential(rng):
    ratio = rng.uniform(-1, 1)
    height = np.exp(ratio)
    point = rng.uniform(1, 2) * np.array([ratio, 1, height])
    normal = rng.uniform(1, 2) * np.array([-height, (ratio - 1) * height, 1])

    def impose(model, x):
        k = model.factor(change="inside")
        T = model.factor() * np.array([[1, np.log(k), 0], [0, 1, 0], [0, 0, k]])
        cone = cm.ExpCone(*(row @ x for row in T))
        model.require(cone, normal, lambda y: T.T @ np.ravel(y))

    return PlantedCone(point, normal, np.array([-1.0, 1, 1]), impose)


def power(rng):
    alpha, legs, sign = rng.uniform(0.1, 0.9), rng.uniform(0.5, 2, 2), rng.choice([-1, 1])
    weights = np.array([alpha, 1 - alpha])
    mean = np.prod(legs**weights)
    point = np.append(legs, sign * mean)
    normal = rng.uniform(1, 2) * np.append(weights * mean / legs, -sign)

    def impose(model, x):
        units = model.factor(2, "inside")
        k = model.factor() * np.append(units, np.prod(units**weights))
        cone = cm.PowCone3D(k[0] * x[0], k[1] * x[1], k[2] * x[2], alpha)
        model.require(cone, normal, lambda y: k * np.ravel(y))

    return PlantedCone(point, normal, np.array([1.0, 1, 0]), impose)


CONES = [nonnegative, second_order, rotated, semidefinite, exponential, power]
