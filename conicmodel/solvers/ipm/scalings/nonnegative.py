"""The scaling of the nonnegative orthant."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats, Ints
from conicmodel.solvers.ipm.kernels.nonnegative import NonnegativeKernel
from conicmodel.solvers.ipm.scalings.base import Pattern, SparseScaling


class NonnegativeScaling(SparseScaling):
    """Linear inequalities, for which ``H`` is the diagonal ``s / u``."""

    step_shares = 0.9, 0.9995
    can_recentre = True

    def __init__(self, sizes: Ints) -> None:
        self.degree = int(sizes.sum())
        self.kernel = NonnegativeKernel(self.degree)

    def identity(self) -> Floats:
        return np.ones(self.degree)

    def pattern(self) -> Pattern:
        return Pattern(np.arange(self.degree), np.arange(self.degree), np.empty(0))
