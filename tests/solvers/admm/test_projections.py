"""The compiled projections and their derivatives, against the cones' own methods and NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest

from conicmodel.cones import ExponentialCone, LorentzCone, NonnegativeCone, PowerCone, PSDCone
from conicmodel.cones.kernels.projection import Projector
from conicmodel.cones.product import ConeProduct
from conicmodel.cones.psd import svec
from conicmodel.cones.rotated import RotatedCone
from conicmodel.solvers.admm.derivatives import Derivative

CONES = [NonnegativeCone(3), LorentzCone(1), LorentzCone(4), RotatedCone(2), RotatedCone(5)]
CONES += [PSDCone(1), PSDCone(5), ExponentialCone(), PowerCone(0.3), PowerCone(0.95)]


@pytest.mark.parametrize("cone", [*CONES, ExponentialCone().dual()], ids=repr)
@pytest.mark.parametrize("decades", [0, 3])
def test_the_projection_is_the_cones_own(cone, decades):
    rng, project = np.random.default_rng(0), Projector(2, ConeProduct([cone] * 300)).project
    for _ in range(2):  # the second starts from the roots of the first
        shape = 300, cone.size
        v = rng.normal(size=shape) * 10 ** rng.uniform(-decades, decades, shape)
        v[rng.random(shape) < 0.1] = 0
        found, sizes = project(np.append([1.0, -1.0], v)), abs(v).max(1, keepdims=True)
        assert not found[:2].any()
        assert (abs(found[2:].reshape(shape) - cone.project(v)) <= 1e-11 * sizes).all()


@pytest.mark.parametrize("negative", [0, 1, 3, 20, 30, 57, 60])
@pytest.mark.parametrize("repeated", [False, True])
def test_either_side_of_the_spectrum(negative, repeated):
    rng = np.random.default_rng(negative)
    Q = np.linalg.qr(rng.normal(size=(60, 60)))[0]
    values = np.ones(60) if repeated else rng.uniform(0, 2, 60)
    values[:negative] *= -1
    found = Projector(0, ConeProduct([PSDCone(60)])).project(svec(Q * values @ Q.T))
    np.testing.assert_allclose(found, svec(Q * np.maximum(values, 0) @ Q.T), atol=1e-13)


@pytest.mark.parametrize("cone", CONES, ids=repr)
@pytest.mark.parametrize("shift", [-1, 1])
def test_the_derivative_is_the_difference_quotient(cone, shift):
    product = ConeProduct([cone] * 20)
    problem = SimpleNamespace(cones=product, equalities=0, project=Projector(0, product).project)
    v, change = np.random.default_rng(1).normal(size=(2, product.size))
    v += shift * product.interior_point()
    quotient = (product.project(v + 1e-6 * change) - product.project(v - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(Derivative(problem, v)(change), quotient, atol=1e-6)
