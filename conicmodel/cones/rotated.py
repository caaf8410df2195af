"""The rotated Lorentz cone, in its own coordinates.

The public standard form writes ``t >= x**2`` as a Lorentz cone on ``(t + 1, t - 1, 2x)``. Once
``t`` is far from one, those sums lose its digits or those of the one. So solves and their check
keep the two legs apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.cones.base import Cone, Legs, dimension
from conicmodel.cones.faces import LEAST_MARGIN, Face
from conicmodel.cones.kernels.product import Kind
from conicmodel.cones.lorentz import LorentzCone
from conicmodel.cones.nonnegative import apex, ray_face


@dataclass(frozen=True, slots=True)
class RotatedCone(Cone):
    """The vectors ``(u, v, x)`` with ``2 * u * v >= x @ x``, where the legs are nonnegative.

    Parameters
    ----------
    n : int
        The number of entries, the two legs included.
    """

    n: int
    _name: ClassVar[str] = "second-order"
    _has_nonnegative_legs: ClassVar[bool] = True
    _kind: ClassVar[Kind] = Kind.ROTATED

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", dimension(self, self.n, least=2))

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.n

    def dual(self) -> Cone:
        """Return this cone, which is its own dual."""
        return self

    def margin(self, v: Floats) -> Floats:
        """Return the margin of ``(u + v / 2, u - v / 2, x)`` in the Lorentz cone."""
        return LorentzCone(self.n).margin(_mixed(v, 1.0, 0.5))

    def project(self, v: Floats) -> Floats:
        """Return the nearest point, by way of the reflection onto the Lorentz cone."""
        turned = reflected(v)
        return v + reflected(LorentzCone(self.n).project(turned) - turned)

    def _legs(self) -> Legs:
        entries = np.arange(self.n)
        return Legs(1 * (entries == 1), 1 * (entries >= 1), np.full(self.n, 0.5))

    def _interior_point(self) -> Floats:
        return np.append(np.ones(2), np.zeros(self.n - 2))

    def _face(self, y: Floats) -> Face:
        """Return the apex if `y` is inside the cone, and otherwise the ray opposite to it."""
        if y[2:] @ y[2:] < (1 - LEAST_MARGIN) * 2 * y[0] * y[1]:
            return apex(self)
        return ray_face(np.append(y[1::-1], -y[2:]), int(y[0] > 0))


def reflected(v: Floats) -> Floats:
    """Map points of the rotated cone onto the Lorentz cone, or back."""
    return _mixed(v, 0.5**0.5, 0.5**0.5)


def _mixed(v: Floats, first: float, second: float) -> Floats:
    """Replace the first two entries by a weighted sum and the same difference."""
    result = np.array(v, dtype=float)
    a, b = first * result[..., 0], second * result[..., 1]
    result[..., 0], result[..., 1] = a + b, a - b
    return result
