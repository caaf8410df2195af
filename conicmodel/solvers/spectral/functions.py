"""Each spectral function: its projection, and the lift of its cone to its conic form.

A lift follows the atom's `conic_form` row by row, so the two change together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.linalg import cholesky, eigh, qr, svd
from scipy.special import entr

from conicmodel.arrays import Floats, Ints
from conicmodel.cones.psd import PSDCone, svec, triangle_position
from conicmodel.program.forms import SpectralFunction, mean_steps
from conicmodel.solvers.spectral import spectrum

Pieces: TypeAlias = Iterator[Floats | float]  # the entries of a form's constraints, in order

_TINY = float(np.finfo(float).tiny)


class Function:
    """A convex function ``f`` of the spectrum of a matrix, and its cone ``v f(X / v) <= t``."""

    projector: ClassVar[type[spectrum.Projector]]
    is_symmetric: ClassVar[bool] = True  # whether it takes eigenvalues, not singular values
    is_homogeneous: ClassVar[bool] = False  # whether the cone needs no ``v``

    def __init__(self, function: SpectralFunction) -> None:
        (self.height, self.order), self.option = function.shape, float(function.option)

    def usual_slope(self) -> float:
        """Return the length of the gradient that is expected before anything is known of X."""
        return math.sqrt(self.order)

    def argument(self) -> tuple[Ints, float]:
        """Return the form's rows that hold the matrix, and the factor that they hold it with."""
        return np.arange(PSDCone(self.order).size), 1.0

    def project(
        self, t: float, w: float, values: Floats, t_unit: float, v_weight: float
    ) -> tuple[float, float, Floats]:
        """Project ``(t / t_unit, v * v_weight, values)``, which has a size of about one."""
        return self.projector(self.option, t_unit, v_weight).project(t, w, values)

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield what the form's own variables add to its rows. `v` is 1, or 0 along a ray."""
        raise NotImplementedError

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the multipliers of the form's rows, given those of ``t`` and of the matrix."""
        raise NotImplementedError


class _Norm(Function):
    """A norm of the singular values of a tall matrix, which is the border of the first block."""

    is_symmetric = False
    is_homogeneous = True

    def argument(self) -> tuple[Ints, float]:
        rows, columns = np.indices((self.height, self.order))
        return triangle_position(rows, self.height + columns).ravel(), math.sqrt(2)

    def _level(self, level: float, border: Floats | None = None) -> Floats:
        """Return the block whose corners are a multiple of the identity."""
        return _block(level * np.eye(self.height), border, level * np.eye(self.order))

    def _least(self, X: Floats, trace: float, keeps_border: bool) -> Floats:
        """Return the PSD block of least trace with a border, raised or lowered to a given trace."""
        U, values, Vt = svd(X, full_matrices=False, check_finite=False)
        block = _block(_matrix(U, values), X if keeps_border else None, _matrix(Vt.T, values))
        return block + self._level((trace - 2 * values.sum()) / (self.height + self.order))


class Nuclear(_Norm):
    """The sum of the singular values."""

    def project(
        self, t: float, w: float, values: Floats, t_unit: float, v_weight: float
    ) -> tuple[float, float, Floats]:
        """Take the sum of more than there are, which keeps the level at zero."""
        return spectrum.SumOfLargest(self.order + 1, t_unit, 0.0).project(t, w, values)

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the corners of least trace."""
        yield self._least(X, 2 * t, keeps_border=False)

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the block with level corners."""
        yield self._level(weight / 2, Y / 2)


class SigmaMax(_Norm):
    """The largest singular value."""

    projector = spectrum.SumOfLargest

    def usual_slope(self) -> float:
        """Return the greatest length."""
        return 1.0

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the level corners."""
        yield self._level(t)

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the block of least trace."""
        yield self._least(Y / 2, weight, keeps_border=True)


class Schatten(_Norm):
    """The p-norm. Every matrix of its form is a power of the shares ``(values / norm)**p``."""

    projector = spectrum.PowerNorm

    def __init__(self, function: SpectralFunction) -> None:
        super().__init__(function)
        self._is_low = function.option < 2  # then the long corner has a bounded trace
        share = 2 / function.option - self._is_low
        self._share, powers = float(share), [Fraction(0), Fraction(1), share]
        self._means: list[tuple[list[float], float]] = []  # each block's powers, and its weight
        for first, second, weight in mean_steps(share):
            powers.append((powers[first] + powers[second]) / 2)
            corners = [float(powers[k]) for k in (first, -1, second)]
            self._means.append((corners, weight / share.denominator / 2))

    def usual_slope(self) -> float:
        """Return the greatest length."""
        return math.pow(self.order, max(1 / self.option - 0.5, 0))

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the corners, the bounds on their traces, and the means."""
        U, shares, V = _shares(X, self.option)
        left = _matrix(U, shares) if self._is_low else np.eye(self.height)
        yield t * _block(left, None, _matrix(V, shares**self._share))
        yield np.zeros(1 + self._is_low)
        for powers, _ in self._means:
            yield t * _block(*(_matrix(V, shares**power) for power in powers))

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the multipliers that the inequality of the means gives."""
        U, shares, V = _shares(Y, self.option / (self.option - 1))
        left = np.eye(self.height) if self._is_low else _matrix(U, shares)
        yield _block(weight * left, Y, weight * _matrix(V, shares ** (1 - self._share))) / 2
        yield np.array([1.0] * self._is_low + [self._share]) * weight / 2
        for powers, own in self._means:
            first, mean, second = (_matrix(V, shares ** (1 - power)) for power in powers)
            yield weight * own * _block(first, -mean, second)


class SumOfLargest(Function):
    """The sum of the k largest eigenvalues."""

    projector = spectrum.SumOfLargest
    is_homogeneous = True

    def usual_slope(self) -> float:
        """Return the greatest length."""
        return math.sqrt(self.option)

    def argument(self) -> tuple[Ints, float]:
        """Return the second block, which holds minus the matrix."""
        rows = super().argument()[0]
        return rows.size + rows, -1.0

    def project(
        self, t: float, w: float, values: Floats, t_unit: float, v_weight: float
    ) -> tuple[float, float, Floats]:
        """Raise the eigenvalues until they stay positive, whatever the projection takes off."""
        rise = 1 + math.sqrt(self.order + 1)
        t_rise = self.option * rise / t_unit
        t, w, values = super().project(t + t_rise, w, values + rise, t_unit, v_weight)
        return t - t_rise, w, values - rise

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the excess over the k-th eigenvalue, and that with the level."""
        values, Q = _eigen(X)
        excess = np.maximum(values - values[-math.ceil(self.option)], 0.0)
        yield svec(_matrix(Q, excess))
        yield svec(_matrix(Q, excess + (t - excess.sum()) / self.option))

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the complement of a projection, and the projection, with its trace made exact."""
        Y = -Y + np.eye(self.order) * (self.option * weight + np.trace(Y)) / self.order
        yield svec(weight * np.eye(self.order) - Y)
        yield svec(Y)


class LogDet(Function):
    """Minus the logarithm of the determinant, whose form has exponential cones and then a block."""

    projector = spectrum.Logarithms

    def argument(self) -> tuple[Ints, float]:
        """Return the first corner of the block."""
        return 3 * self.order + super().argument()[0], 1.0

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the logarithms of the pivots, and the factor that has those pivots."""
        factor = _lower_factor(X)
        roots = factor.diagonal()
        yield _triples(_with_sum(v * np.log(roots**2 + _TINY), -t), 0.0, roots**2)
        yield _block(np.zeros_like(X), factor * roots, np.diag(roots**2))

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the same from an upper factor, since the form leaves the lower entries free."""
        upper = _lower_factor(Y[::-1, ::-1])[::-1, ::-1]
        roots = upper.diagonal()
        logs = math.log(max(weight, _TINY)) - np.log(roots**2 + _TINY)
        yield _triples(-weight, weight * (logs - 1), roots**2)
        yield _block(Y, -upper * roots, np.diag(roots**2))


class TraceInverse(Function):
    """The trace of the inverse."""

    projector = spectrum.Reciprocals

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the inverse."""
        values, Q = _eigen(X)
        inverses = np.divide(v, values, out=np.zeros(self.order), where=values > 0)
        yield _block(np.zeros_like(X), None, _matrix(Q, _with_sum(inverses, t)))

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Yield the block of least rank."""
        values, Q = _eigen(Y)
        root = _matrix(Q, np.sqrt(np.maximum(weight * values, 0.0)))
        yield _block(Y, -root, weight * np.eye(self.order))


class Entropy(Function):
    """Minus the von Neumann entropy, whose form bounds each partial sum of the eigenvalues."""

    projector = spectrum.Entropies

    def argument(self) -> tuple[Ints, float]:
        """Return the first block, which holds minus the matrix."""
        return 3 * self.order + super().argument()[0], -1.0

    def primal(self, t: float, v: float, X: Floats) -> Pieces:
        """Yield the entropies, and the level and the excess of each partial sum."""
        values, Q = _eigen(X)
        values, Q, identity = np.maximum(values[::-1], 0.0), Q[:, ::-1], svec(np.eye(self.order))
        yield _triples(_with_sum(v * entr(values), -t), values, 0.0)
        yield from (values[0] * identity, 0.0)
        for k in range(2, self.order - 1):
            excess = svec(_matrix(Q[:, :k], values[:k] - values[k]))
            yield from (excess, excess + values[k] * identity, 0.0)
        yield from (-values[-1] * identity, values.sum(), values.sum())

    def dual(self, weight: float, Y: Floats) -> Pieces:
        """Price each partial sum at a step between the ordered slopes."""
        values, Q = _eigen(Y)
        with np.errstate(over="ignore"):
            last = weight * np.exp(-values / weight - 1) if weight > 0 else 0.0
        yield _triples(-weight, values, last)
        identity = svec(np.eye(self.order))
        leading = np.zeros_like(identity)
        for k, step in enumerate(np.diff(values), start=1):
            leading += svec(np.outer(Q[:, k - 1], Q[:, k - 1]))
            if k > 1:
                yield step * (identity - leading)
            if k < self.order - 1:
                yield step * leading
            yield step
        yield -values[-1]


FUNCTIONS: dict[str, type[Function]] = {
    "nuclear": Nuclear,
    "sigma_max": SigmaMax,
    "schatten": Schatten,
    "sum_largest": SumOfLargest,
    "log_det": LogDet,
    "tr_inv": TraceInverse,
    "entropy": Entropy,
}


def _eigen(X: Floats) -> tuple[Floats, Floats]:
    values, Q = eigh(X, driver="evd", check_finite=False)
    return values, Q


def _matrix(Q: Floats, values: Floats) -> Floats:
    return (Q * values) @ Q.T


def _block(left: Floats, border: Floats | None, right: Floats) -> Floats:
    border = np.zeros((len(left), len(right))) if border is None else border
    return svec(np.block([[left, border], [border.T, right]]))


def _triples(*entries: Floats | float) -> Floats:
    return np.column_stack(np.broadcast_arrays(*entries)).ravel()


def _with_sum(terms: Floats, total: float) -> Floats:
    return terms + float(total - terms.sum()) / terms.size


def _shares(X: Floats, p: float) -> tuple[Floats, Floats, Floats]:
    """Return the singular vectors, and between them each value's share in the sum of powers."""
    U, values, Vt = svd(X, full_matrices=False, check_finite=False)
    powers = (values / values[0]) ** p if values[0] > 0 else np.ones(values.size)
    return U, powers / powers.sum(), Vt.T


def _lower_factor(X: Floats) -> Floats:
    """Return a triangular factor of a semidefinite matrix, which may be singular."""
    try:
        factor: Floats = cholesky(X, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        values, Q = _eigen(X)
        factor = qr((Q * np.sqrt(np.maximum(values, 0.0))).T, mode="r")[0].T
    return factor
