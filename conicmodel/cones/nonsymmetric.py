"""What the exponential and power cones, and their duals, have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from conicmodel.arrays import Floats, Mask
from conicmodel.cones.base import Cone
from conicmodel.cones.kernels.product import stack_excess

_POINTS = 512  # that cost little more to test than one


class NonsymmetricCone(Cone):
    """A cone in three dimensions whose entries may be of any relative size.

    In ``exp(x) <= z`` a change of ``x`` that is negligible beside ``z`` changes everything. So each
    entry is measured in its own units.
    """

    __slots__ = ()

    shares_units: ClassVar[bool] = False

    @property
    def size(self) -> int:
        """The number of entries, which is three."""
        return 3

    def excess(self, v: Floats, units: Floats) -> Floats:
        """Return the change into the cone whose largest entry, in the `units`, is least."""
        return stack_excess(self._kind, 3, v, units, getattr(self, "alpha", 1.0))


class DualCone(NonsymmetricCone):
    """The dual of such a cone, which is also its image under a linear map."""

    __slots__ = ()

    @abstractmethod
    def preimage(self) -> tuple[Cone, Floats]:
        """Return the cone that this one is dual to, and the matrix that maps this one onto it."""

    def dual(self) -> Cone:
        """Return the cone that this one is dual to."""
        return self.preimage()[0]

    def margin(self, v: Floats) -> Floats:
        """Return the margin of the corresponding point of the other cone."""
        cone, matrix = self.preimage()
        return cone.margin(v @ matrix.T)

    def project(self, v: Floats) -> Floats:
        """Return the nearest point, by Moreau's decomposition."""
        v = np.asarray(v, dtype=float)
        near = v + self.dual().project(-v)
        return near - self.excess(near, np.abs(v).max(axis=-1, keepdims=True))

    def _interior_point(self) -> Floats:
        cone, matrix = self.preimage()
        return np.asarray(np.linalg.solve(matrix, cone._interior_point()), dtype=float)


def entries(v: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the three entries of some points."""
    v = np.asarray(v, dtype=float)
    return v[..., 0], v[..., 1], v[..., 2]


def bisect(is_above: Callable[[Floats], Mask], low: Floats, high: Floats, steps: int) -> Floats:
    """Halve each interval at least that many times, and return the ends that are above the root.

    Few intervals are cut into many parts at once, along a new first axis, to save calls.
    """
    rounds = -(-steps // max((_POINTS // max(low.size, 1)).bit_length() - 1, 1))
    parts = 2 ** -(-steps // rounds)
    shares = np.arange(1, parts).reshape(-1, *[1] * low.ndim) / parts
    for _ in range(rounds):
        cuts = low + shares * (high - low)
        above = is_above(cuts)
        high = np.where(above, cuts, high).min(axis=0)
        low = np.where(cuts < high, cuts, low).max(axis=0)
    return high
