"""The nonsymmetric scaling, against the barriers as they are defined and their derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from conicmodel.cones import ExponentialCone, PowerCone
from conicmodel.solvers.ipm.scalings.nonsymmetric import NonsymmetricScaling
from tests.support.scalings import Alone

pytestmark = [
    pytest.mark.parametrize("alpha", [1.0, 0.5, 0.13, 0.98]),
    pytest.mark.parametrize("seed", range(4)),
]


def barrier(v, alpha):
    x, y, z = v
    if alpha == 1:
        return -np.log(y * np.log(z / y) - x) - np.log(y) - np.log(z)
    mean = x**alpha * y ** (1 - alpha)
    return -np.log(mean**2 - z**2) - (1 - alpha) * np.log(x) - alpha * np.log(y)


def gradient(v, alpha):
    return np.array([barrier(v + 1e-30j * e, alpha).imag for e in np.eye(3)]) / 1e-30


def along(f, v, d, h=1e-4):
    return (f(v + h * d) - f(v - h * d)) / (2 * h)


def hessian(v, alpha):
    return np.array([along(lambda w: gradient(w, alpha), v, e) for e in np.eye(3)])


def scaled(alpha, seed):
    """Return a scaling, its cone, its pair, and two directions."""
    rng, scaling = np.random.default_rng(seed), Alone(NonsymmetricScaling(np.array([alpha])))
    cone = ExponentialCone() if alpha == 1 else PowerCone(alpha)
    s, u = (k.project(rng.normal(size=3)) + scaling.identity for k in (cone, cone.dual()))
    assert scaling.update(s, u)
    return scaling, cone, s, u, *rng.normal(size=(2, 3))


def shadow(scaling, s):
    return scaling.corrector(1.0, np.zeros(3), np.zeros(3)) + s


def test_on_the_path_the_scaling_is_the_inverse_hessian(alpha, seed):
    scaling, _, s, *_ = scaled(alpha, seed)
    assert_allclose(-gradient(scaling.identity, alpha), scaling.identity, atol=1e-14)
    assert scaling.update(s, -0.3 * gradient(s, alpha)) == pytest.approx(0.3)
    H = scaling.matrix()
    assert_allclose(0.3 * hessian(s, alpha) @ H, np.eye(3), atol=1e-6)


def test_off_the_path_it_maps_each_point_to_its_partner(alpha, seed):
    scaling, _, s, u, *_ = scaled(alpha, seed)
    assert_allclose(-gradient(shadow(scaling, s), alpha), u, atol=1e-12)
    assert_allclose(scaling.apply(u), s, atol=1e-12)
    assert_allclose(scaling.apply(-gradient(s, alpha)), shadow(scaling, s), atol=1e-12)
    H = scaling.matrix()
    assert np.linalg.eigvalsh(H)[0] > 0
    assert_allclose(scaling.matrix_in_the_kkt_system(), H, atol=1e-14)


def test_the_corrector_holds_the_third_derivative(alpha, seed):
    scaling, _, s, _, ds, du = scaled(alpha, seed)
    third = along(lambda v: hessian(v, alpha), s, ds) @ np.linalg.solve(hessian(s, alpha), du)
    assert_allclose(scaling.corrector(0.0, ds, du) + s, scaling.apply(third / 2), atol=2e-5)


def test_the_longest_step_ends_on_the_boundary(alpha, seed):
    scaling, cone, s, u, ds, du = scaled(alpha, seed)
    step = scaling.max_step(ds - s, du, 100.0)

    def margin(length):
        return min(cone.margin(s + length * (ds - s)), cone.dual().margin(u + length * du))

    assert margin(step) > 0 > margin(1.002 * step)
    assert not scaling.update(s, -u)
    assert not scaling.update(-s, u)
