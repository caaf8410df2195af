"""The primal-dual scaling of exponential and power cones."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.kernels.nonsymmetric import NonsymmetricKernel
from conicmodel.solvers.ipm.scalings.base import Pattern, SparseScaling

_EXPONENTIAL_CENTRE = (-0.8278383990656786, 0.8051020015847954, 1.290927709856958)
_TRIANGLE = np.array([[0, 1, 1, 2, 2, 2], [0, 0, 1, 0, 1, 2]])  # rows and columns


class NonsymmetricScaling(SparseScaling):
    """Power cones of given exponents, where 1 stands for the exponential cone; ``H`` is 3 by 3."""

    def __init__(self, exponents: Floats) -> None:
        self.degree, self._exponents = 3 * exponents.size, exponents
        self.kernel = NonsymmetricKernel(exponents)

    def identity(self) -> Floats:
        alpha = self._exponents[:, None]
        power = np.sqrt(np.hstack([1 + alpha, 2 - alpha, 0 * alpha]))
        return np.where(alpha == 1, _EXPONENTIAL_CENTRE, power).ravel()

    def pattern(self) -> Pattern:
        (rows, cols), starts = _TRIANGLE, np.arange(0, self.degree, 3)[:, None]
        return Pattern((starts + rows).ravel(), (starts + cols).ravel(), np.empty(0))
