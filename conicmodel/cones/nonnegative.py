"""The nonnegative orthant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from conicmodel.arrays import Floats, Mask
from conicmodel.cones.base import Cone, dimension
from conicmodel.cones.faces import Face, Normals
from conicmodel.cones.kernels.product import Kind


@dataclass(frozen=True, slots=True)
class NonnegativeCone(Cone):
    """The vectors with no negative entry.

    Parameters
    ----------
    n : int
        The number of entries.
    """

    n: int
    separable: ClassVar[bool] = True
    shares_units: ClassVar[bool] = False
    _name: ClassVar[str] = "nonnegative"
    _has_nonnegative_legs: ClassVar[bool] = True
    _kind: ClassVar[Kind] = Kind.NONNEGATIVE

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", dimension(self, self.n, least=0))

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.n

    def dual(self) -> Cone:
        """Return this cone, which is its own dual."""
        return self

    def margin(self, v: Floats) -> Floats:
        """Return the smallest entry."""
        margin: Floats = np.asarray(v, dtype=float).min(axis=-1, initial=np.inf)
        return margin

    def project(self, v: Floats) -> Floats:
        """Return `v` with its negative entries set to zero."""
        return np.maximum(v, 0.0)

    def _interior_point(self) -> Floats:
        return np.ones(self.n)

    def _face(self, y: Floats) -> Face:
        return orthant_face(y > 0)


def orthant_face(zero: Mask, signs: Any = 1.0) -> Face:
    """Return the face on which some entries are zero, and the others have these signs."""
    places, kept = np.flatnonzero(zero), np.flatnonzero(~zero)
    equations = np.ones(places.size), np.arange(places.size), places
    return Face(NonnegativeCone(kept.size), kept, equations, signs)


def apex(cone: Cone) -> Face:
    """Return the face that is the origin alone."""
    return orthant_face(np.ones(cone.size, dtype=bool))


def ray_face(ray: Floats, pivot: int) -> Face:
    """Return the face that is one ray, in terms of an entry of it that is not zero."""
    others = np.delete(np.arange(ray.size), pivot)
    values = np.append(np.ones(others.size), -ray[others] / ray[pivot])
    rows, cols = np.tile(np.arange(others.size), 2), np.append(others, np.full_like(others, pivot))
    return Face(NonnegativeCone(1), np.array([pivot]), (values, rows, cols), np.sign(ray[pivot]))


def spanned_by(rays: Any, y: Floats) -> Normals:
    """Return the positive combinations of some orthogonal rays, with the one nearest to `y`."""
    span = np.array(rays, dtype=float).T
    return Normals(NonnegativeCone(span.shape[1]), span, y @ span / (span * span).sum(axis=0))
