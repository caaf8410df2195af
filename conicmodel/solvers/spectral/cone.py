"""The epigraph of a spectral function as one cone."""

from __future__ import annotations

import math
from collections.abc import Callable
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
_STEP = 1e-7  # of a difference quotient, for a point of size one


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

    def projection_derivative(self, v: Floats) -> Callable[[Floats], Floats]:
        """Return the derivative of the projection at a point (Ding, Sun, Sun and Toh, 2018).

        In the basis of the point's own vectors, the diagonal moves with the projected spectrum,
        and each other entry is multiplied by a divided difference.
        """
        point, head, is_symmetric = v / (largest(v) or 1.0), self.head, self.function.is_symmetric
        if is_symmetric:
            values, U = eigh(self.matrix(point), driver="evd", check_finite=False)
            Vt = U.T
        else:
            U, values, Vt = svd(self.matrix(point), full_matrices=False, check_finite=False)
        given = np.append(point[:head], values)
        size = largest(given) or 1.0
        projected, jacobian = self._spectrum_linearised(given / size)
        values, new, own = values / size, projected[head:], jacobian[head:, head:]
        slopes = (own.diagonal() + own.diagonal()[:, None]) / 2
        even = _quotient(new[:, None] - new, values[:, None] - values, slopes - own)
        odd = _quotient(new[:, None] + new, values[:, None] + values, slopes)
        outer = odd.diagonal()  # for what lies outside the span of U

        def derivative(change: Floats) -> Floats:
            half = self.matrix(change) @ Vt.T
            turned = U.T @ half
            moved = jacobian @ np.append(change[:head], turned.diagonal())
            inner = (even * (turned + turned.T) + odd * (turned - turned.T)) / 2
            np.fill_diagonal(inner, moved[head:])
            if is_symmetric:
                return np.append(moved[:head], svec(U @ inner @ Vt))
            return np.append(moved[:head], (U @ (inner - turned * outer) + half * outer) @ Vt)

        return derivative

    def _spectrum_linearised(self, given: Floats) -> tuple[Floats, Floats]:
        """Project a head and a spectrum. The Jacobian has eigenvalues between zero and one."""
        points = given + _STEP * np.eye(given.size + 1, given.size, -1)
        found = np.array([np.append(*self._spectrum_projected(p, p[self.head :])) for p in points])
        differences = (found[1:] - found[0]) / _STEP
        sizes, Q = eigh((differences + differences.T) / 2, check_finite=False)
        return found[0], (Q * sizes.clip(0, 1)) @ Q.T

    def _spectrum_projected(self, point: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return the head and the spectrum of a point's projection."""
        size = 2.0 ** math.frexp(max(largest(point[: self.head]), largest(values)))[1]  # exact
        w, v_weight = (point[1] / size, self.v_weight) if self.head == 2 else (0.0, 0.0)
        t, w, new = self.function.project(point[0] / size, w, values / size, self.t_unit, v_weight)
        return size * np.array([t, w][: self.head]), size * new


def _quotient(rise: Floats, run: Floats, slope: Floats) -> Floats:
    """Return divided differences, and the slope where two points are too close for that."""
    return np.divide(rise, run, out=slope.copy(), where=abs(run) > _STEP).clip(0, 1)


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
