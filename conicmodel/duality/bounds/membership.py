"""Proofs that every point of a ball lies in a cone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from conicmodel.arrays import Floats, Mask
from conicmodel.cones import Cone, LorentzCone, NonnegativeCone, PSDCone
from conicmodel.cones.product import ConeProduct
from conicmodel.cones.psd import triangle
from conicmodel.duality.bounds.rounding import EPS, TINY, Ball, above


def _nonnegative(_: NonnegativeCone, v: Ball) -> bool:
    return bool((v.centre >= v.radius).all())


def _lorentz(cone: LorentzCone, v: Ball) -> bool:
    v = v.at(v.nonzero.any(axis=1))
    v = v.times(_reciprocal(v.centre[:, :1]))
    head, tail = v.at(np.s_[:, 0]), v.at(np.s_[:, 1:])
    norm = np.sqrt(above(np.square(tail.magnitude()).sum(axis=1), cone.n))
    return bool((head.centre >= above(norm + head.radius, 2)).all())


def _semidefinite(cone: PSDCone, v: Ball) -> bool:
    """Write each matrix as ``F F' + least * I + E``, and show that ``norm(E) <= least``.

    That holds for any F whatever, so nothing is assumed of the computed eigenvectors.
    """
    n = cone.order
    rows, cols, _ = triangle(n)
    entry = np.empty((n, n), dtype=np.intp)
    entry[rows, cols] = entry[cols, rows] = np.arange(cone.size)
    M = v.times(np.where(rows == cols, 1.0, np.sqrt(0.5))).at(np.s_[:, entry])
    block, vacant = np.nonzero(~M.nonzero.any(axis=2))
    M.centre[block, vacant, vacant] = 1.0  # a row of exact zeros has no bearing on the rest
    scales = _reciprocal(np.sqrt(np.abs(M.centre.diagonal(axis1=1, axis2=2))))
    M = M.times(scales[:, :, None]).times(scales[:, None, :])
    if not np.isfinite(M).all():
        return False
    values, vectors = np.linalg.eigh(M.centre)
    least = values[:, :1]
    F = vectors * np.sqrt(values - least)[:, None, :]
    shifted = M.plus(Ball(-least[:, :, None] * np.eye(n), np.zeros(1)))
    E = shifted.plus(Ball(-(F @ F.mT), np.zeros(1))).magnitude()
    rounding = n * EPS * above(np.square(F).sum(axis=(1, 2)), n * n) + n * n * TINY
    norm = np.maximum(E.sum(axis=1), E.sum(axis=2)).max(axis=1)
    return bool((least[:, 0] >= above(norm + rounding, n + 3)).all())


def _reciprocal(sizes: Floats) -> Floats:
    """Return positive normal numbers that bring positive `sizes` near to one."""
    return 1 / np.clip(sizes, 1e-300, 1e300)


# For each kind of cone, whether a stack of finite balls is proved to lie in it.
RULES: dict[type[Cone], Callable[[Any, Ball], bool]] = {
    NonnegativeCone: _nonnegative,
    LorentzCone: _lorentz,
    PSDCone: _semidefinite,
}


def contains(cones: ConeProduct, v: Ball) -> bool:
    """Return whether all of a ball is proved to lie in a product of cones."""
    return bool(np.isfinite(v).all()) and all(
        RULES[type(cone)](cone, v.at(rows)) for cone, rows in cones.batches.items()
    )


def vanishing_with(cones: ConeProduct, zero: Mask) -> Mask:
    """Return the entries that are zero in the cones if these of their legs are."""
    return np.asarray(zero[cones.legs.first] | zero[cones.legs.second])
