"""The HKM scaling of PSD blocks, in the two ways that a block can be eliminated."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats, Ints, ranges
from conicmodel.solvers.ipm.kernels.psd import PSDKernel
from conicmodel.solvers.ipm.scalings.base import Scaling


def orders_of(sizes: Ints) -> Ints:
    """Return the orders of the matrices whose triangles have these sizes."""
    return np.sqrt(2 * sizes).astype(np.intp)


class PSDScaling(Scaling):
    """PSD blocks that are matrix variables: ``H du = sym(inv(U) dU S)``."""

    kernel: PSDKernel
    step_shares = 0.8, 0.99

    def __init__(self, sizes: Ints) -> None:
        self._sizes, self._orders = sizes, orders_of(sizes)
        self.degree = int(self._orders.sum())
        self.kernel = PSDKernel(self._orders)

    def identity(self) -> Floats:
        column_lengths = ranges(np.ones_like(self._orders), self._orders)
        e = np.zeros(self._sizes.sum())
        e[np.cumsum(column_lengths) - 1] = 1.0
        return e


class LMIScaling(PSDScaling):
    """PSD blocks that are LMIs. Slack and multiplier swap roles: ``du + H ds = q``.

    Either way, the matrix that gets inverted is the one that is linear in the KKT unknowns, and
    so is as sparse as the data.
    """
