"""The Lorentz, or second-order, cone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.cones.base import Cone, dimension
from conicmodel.cones.faces import LEAST_MARGIN, Face, Normals, Snap
from conicmodel.cones.kernels.product import Kind
from conicmodel.cones.nonnegative import apex, ray_face, spanned_by


@dataclass(frozen=True, slots=True)
class LorentzCone(Cone):
    """The vectors ``(t, x)`` with ``norm(x) <= t``.

    Parameters
    ----------
    n : int
        The number of entries, ``t`` included.
    """

    n: int
    _name: ClassVar[str] = "second-order"
    _has_nonnegative_legs: ClassVar[bool] = True
    _kind: ClassVar[Kind] = Kind.LORENTZ

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", dimension(self, self.n, least=1))

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.n

    def dual(self) -> Cone:
        """Return this cone, which is its own dual."""
        return self

    def margin(self, v: Floats) -> Floats:
        """Return ``t - norm(x)``."""
        v = np.asarray(v, dtype=float)
        margin: Floats = v[..., 0] - np.linalg.norm(v[..., 1:], axis=-1)
        return margin

    def project(self, v: Floats) -> Floats:
        """Return the nearest point: `v` itself, the apex, or a point of the boundary."""
        v = np.asarray(v, dtype=float)
        t, x = v[..., :1], v[..., 1:]
        radius = np.linalg.norm(x, axis=-1, keepdims=True)
        height = np.maximum(t + radius, 0.0) / 2
        direction = x / np.where(radius > 0, radius, 1.0)
        return np.where(radius <= t, v, np.concatenate([height, height * direction], axis=-1))

    def _interior_point(self) -> Floats:
        return np.eye(1, self.n).ravel()

    def _face(self, y: Floats) -> Face:
        """Return the apex if `y` is inside the cone, and otherwise the ray opposite to it."""
        if self.margin(y / y[0]) > LEAST_MARGIN:
            return apex(self)
        return ray_face(np.append(y[0], -y[1:]), 0)

    def _normals_near(self, y: Floats, noise: float, snap: Snap) -> Normals | None:
        direction = snap(y[1:] / np.linalg.norm(y[1:]))
        is_unit = abs(direction @ direction - 1) < 1e-14
        return spanned_by([[1, *direction]], y) if is_unit else None

    def _product_matrix(self, v: Floats) -> Floats:
        """Return the arrow matrix, which is that of the Jordan product."""
        matrix = v[0] * np.eye(v.size)
        matrix[0], matrix[:, 0] = v, v
        return matrix
