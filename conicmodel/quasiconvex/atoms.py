"""The atoms that have convex level sets, and are not convex."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from conicmodel.atoms.matrices import SymmetricAtom
from conicmodel.atoms.nonconvex import Nonconvex
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import NONNEG, NONPOS, ZERO
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.shapes import Shape

WHOLE = 1e-6  # how far from a whole number a solver's value may be, and count as that number


class _Quasiconvex(Nonconvex):
    __slots__ = ()
    keyword = "qcp"

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG


class Stepped(_Quasiconvex):
    """An atom with jumps. Its value allows for the error of a solver's point."""

    __slots__ = ()


class Ceil(Stepped):
    """Each entry, rounded up."""

    __slots__ = ()
    symbol = "ceil"

    def result_sign(self) -> int:
        """Return the sign of the argument."""
        return self.args[0].flags & ZERO

    def _snapped(self, x: Value) -> Value:
        return x if self.is_constant() else np.where(abs(x - np.rint(x)) <= WHOLE, np.rint(x), x)

    def numeric(self, *values: Value) -> Value:
        """Round up."""
        return np.ceil(self._snapped(values[0])) + 0.0


class Floor(Ceil):
    """Each entry, rounded down."""

    __slots__ = ()
    symbol = "floor"

    def numeric(self, *values: Value) -> Value:
        """Round down."""
        return np.floor(self._snapped(values[0])) + 0.0


class Sign(Stepped):
    """1 for each positive entry, and -1 for the others."""

    __slots__ = ()
    symbol = "sign"

    def result_sign(self) -> int:
        """Return `NONPOS` if the argument is. Zero gives -1, so `NONNEG` does not carry over."""
        return self.args[0].flags & NONPOS

    def numeric(self, *values: Value) -> Value:
        """Return the signs."""
        (x,) = values
        return np.where(np.isnan(x), np.nan, np.where(x > self.slack(x), 1.0, -1.0))


class Length(Stepped):
    """The number of entries of a vector up to its last nonzero."""

    __slots__ = ()
    symbol = "length"

    def result_shape(self, *args: Expression) -> Shape:
        """Take a vector to a scalar."""
        if not args[0].is_vector():
            raise ShapeError(f"length needs a vector, but {args[0]} has shape {args[0].shape}.")
        return ()

    def numeric(self, *values: Value) -> Value:
        """Return the place of the last nonzero, counted from one."""
        (x,) = values
        return np.flatnonzero(abs(x) > self.slack(x)).max(initial=-1) + 1


class DistRatio(_Quasiconvex):
    """``norm(x - a) / norm(x - b)``, where `x` is no farther from `a` than from `b`."""

    __slots__ = ()
    symbol = "dist_ratio"

    def result_shape(self, *args: Expression) -> Shape:
        """Take three points to a scalar."""
        x, *points = args
        for point in points:
            if not point.is_constant():
                raise DataError(f"The point {point} of dist_ratio must be constant.")
            if point.shape != x.shape:
                raise ShapeError(f"{x} has shape {x.shape}, but {point} has shape {point.shape}.")
        return ()

    def own_domain(self) -> list[Constraint]:
        """Require the half-space that is nearer to `a`."""
        x, a, b = self.args
        return [] if x.is_constant() else [((b - a) * (x - (a + b) / 2)).sum() <= 0]

    def numeric(self, *values: Value) -> Value:
        """Return the ratio."""
        x, a, b = values
        return np.linalg.norm(x - a) / np.linalg.norm(x - b)


class GenLambdaMax(_Quasiconvex, SymmetricAtom):
    """The largest `t` for which ``A - t * B`` is singular, with `B` positive definite."""

    __slots__ = ()
    symbol = "gen_lambda_max"

    def result_shape(self, *args: Expression) -> Shape:
        """Take two square matrices of one order to a scalar."""
        A, B = args
        if A.shape != B.shape:
            raise ShapeError(f"{A} has shape {A.shape}, but {B} has shape {B.shape}.")
        return super().result_shape(*args)

    def result_sign(self) -> int:
        """Return `NONNEG` if the first matrix is known to be positive semidefinite."""
        return NONNEG * self.args[0].is_psd()

    def own_domain(self) -> list[Constraint]:
        """Require symmetry, and a positive semidefinite `B`."""
        return [*super().own_domain(), self.args[1] >> 0]

    def numeric(self, *values: Value) -> Value:
        """Return the eigenvalue, or NaN unless `B` is positive definite."""
        A, B = values
        try:
            return scipy.linalg.eigvalsh(self.symmetrised(A), (B + B.T) / 2, check_finite=False)[-1]
        except np.linalg.LinAlgError:
            return np.nan


class ConditionNumber(_Quasiconvex, SymmetricAtom):
    """The largest eigenvalue of a positive definite matrix over its smallest."""

    __slots__ = ()
    symbol = "condition_number"

    def own_domain(self) -> list[Constraint]:
        """Require a positive semidefinite matrix."""
        return [self.args[0] >> 0]

    def numeric(self, *values: Value) -> Value:
        """Return the ratio, which is infinite unless the matrix is positive definite."""
        spectrum = self.eigenvalues(values[0])
        return np.inf if spectrum[0] <= 0 else spectrum[-1] / spectrum[0]


def ceil(x: Any) -> Expression:
    """Return each entry rounded up. A variable within 1e-6 of a whole number counts as that."""
    return Ceil(x)


def floor(x: Any) -> Expression:
    """Return each entry rounded down. A variable within 1e-6 of a whole number counts as that."""
    return Floor(x)


def sign(x: Any) -> Expression:
    """Return 1 for each positive entry, and -1 for the others, zero included."""
    return Sign(x)


def length(x: Any) -> Expression:
    """Return the number of entries of a vector up to its last nonzero."""
    return Length(x)


def dist_ratio(x: Any, a: Any, b: Any) -> Expression:
    """Return ``norm(x - a) / norm(x - b)`` for constant points, and constrain it to at most 1."""
    return DistRatio(x, a, b)


def gen_lambda_max(A: Any, B: Any) -> Expression:
    """Return the largest generalised eigenvalue of a symmetric `A` and a positive definite `B`."""
    return GenLambdaMax(A, B)


def condition_number(A: Any) -> Expression:
    """Return the ratio of the extreme eigenvalues of a positive definite matrix."""
    return ConditionNumber(A)
