"""The epigraph of a spectral function as one cone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, svd

from conicmodel.arrays import Floats, largest
from conicmodel.cones import Cone, PSDCone
from conicmodel.cones.psd import smat, svec
from conicmodel.solvers.spectral.functions import Function

# Singular values below this share of the largest lose half their digits in the Gram matrix.
_BLURRED = 1e-4
_ZERO = 1e-30  # the search for the spectrum returns less than this in place of zero


class _ByProjection(Cone):
    """A cone that is known only by its projection."""

    def margin(self, v: Floats) -> Floats:
        """Return minus the distance from the cone. Depth inside it is not measured."""
        return np.asarray(-np.linalg.norm(v - self.project(v), axis=-1))


@dataclass(frozen=True)
class SpectralCone(_ByProjection):
    """The points ``(t / t_unit, v * v_weight, X)`` with ``v f(X / v) <= t``, and their limits.

    A homogeneous function has no entry for ``v``. A symmetric matrix is stored as in a PSD cone,
    and any other by rows.
    """

    function: Function
    t_unit: float = 1.0
    v_weight: float = 1.0

    @property
    def head(self) -> int:
        """The number of entries before the matrix."""
        return 1 if self.function.is_homogeneous else 2

    @property
    def size(self) -> int:
        """The number of entries of a point."""
        f = self.function
        return self.head + (PSDCone(f.order).size if f.is_symmetric else f.height * f.order)

    def dual(self) -> Cone:
        """Return the dual cone."""
        return _Dual(self)

    def matrix(self, point: Floats) -> Floats:
        """Return the matrix of a point."""
        entries = point[self.head :]
        if self.function.is_symmetric:
            return smat(entries)
        return entries.reshape(self.function.height, self.function.order)

    def project(self, v: Floats) -> Floats:
        """Return the nearest point, which has the same eigenvectors or singular vectors."""
        result = np.zeros(v.shape)
        for k in np.ndindex(v.shape[:-1]):
            if not np.isfinite(size := largest(v[k])):
                result[k] = np.nan
            elif size > 0:
                result[k] = size * self._projected(v[k] / size)
        return result

    def _projected(self, point: Floats) -> Floats:
        X = self.matrix(point)
        if self.function.is_symmetric:
            values, Q = eigh(X, driver="evd", overwrite_a=True, check_finite=False)
            head, new = self._spectrum_projected(point, values)
            return np.append(head, svec((Q * new) @ Q.T))
        # The Gram matrix gives the right singular vectors in less than half the time.
        squares, V = eigh(X.T @ X, driver="evd", overwrite_a=True, check_finite=False)
        values = np.sqrt(np.maximum(squares, 0.0))
        head, new = self._spectrum_projected(point, values)
        sides = np.flatnonzero(new > _ZERO), np.flatnonzero(new < values)
        for side in sorted(sides, key=len):  # add up what stays, or take off what goes
            if (values[side] > _BLURRED * values[-1]).all():
                start, change = (0.0, new) if side is sides[0] else (X, new - values)
                V = V[:, side]
                return np.append(head, start + (X @ V * (change[side] / values[side])) @ V.T)
        U, values, Vt = svd(X, full_matrices=False, check_finite=False)
        head, new = self._spectrum_projected(point, values)
        return np.append(head, (U * new) @ Vt)

    def _spectrum_projected(self, point: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return the head and the spectrum of a point's projection."""
        size = 2.0 ** math.frexp(max(largest(point[: self.head]), largest(values)))[1]  # exact
        w, v_weight = (point[1] / size, self.v_weight) if self.head == 2 else (0.0, 0.0)
        t, w, new = self.function.project(point[0] / size, w, values / size, self.t_unit, v_weight)
        return size * np.array([t, w][: self.head]), size * new


@dataclass(frozen=True)
class _Dual(_ByProjection):
    primal: SpectralCone

    @property
    def size(self) -> int:
        return self.primal.size

    def dual(self) -> Cone:
        return self.primal

    def project(self, v: Floats) -> Floats:
        return v + self.primal.project(-v)
