"""The extreme eigenvalues of symmetric matrices, and their sums."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from conicmodel.atoms.atom import Form
from conicmodel.atoms.matrices import SymmetricAtom, read_count, sum_of_first, symmetric_variable
from conicmodel.errors import ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import CONCAVE, CONVEX
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import Shape
from conicmodel.program.forms import SpectralFunction


class EigenvalueSum(SymmetricAtom):
    """The sum of k eigenvalues from one end of the spectrum, for each matrix in a stack."""

    __slots__ = ("k",)

    from_top: ClassVar[bool]

    def __init__(self, X: Any, k: Any = 1) -> None:
        self.k = read_count(k, self.symbol)
        super().__init__(X)

    def result_shape(self, *args: Expression) -> Shape:
        """Take each square matrix to a scalar."""
        (X,) = args
        if X.ndim <= 2:
            return super().result_shape(X)
        if not X.shape[-2] == X.shape[-1] > 0:
            raise ShapeError(f"{self.symbol} needs square matrices, but {X} has shape {X.shape}.")
        return X.shape[:-2]

    def convexity(self) -> int:
        """Return `CONVEX` for the largest eigenvalues and `CONCAVE` for the smallest."""
        return CONVEX if self.from_top else CONCAVE

    def numeric(self, *values: Value) -> Value:
        """Add up the eigenvalues."""
        ascending = self.eigenvalues(values[0])
        return sum_of_first(ascending[..., ::-1] if self.from_top else ascending, self.k)

    def conic_form(self, *args: Expression) -> Form:
        """Bound the largest eigenvalues of the matrix, or of its negative."""
        if self.from_top:
            return _sum_of_largest(args[0], self.k)
        total, constraints = _sum_of_largest(-args[0], self.k)
        return -total, constraints

    def _spectral_function(self) -> SpectralFunction | None:
        if self.shape or not 1 < self.k < self.matrix.shape[0] - 1:  # a stack, or a single block
            return None
        return SpectralFunction("sum_largest", self.matrix.shape, Fraction(self.k))

    def options(self) -> dict[str, Any]:
        """Return k, unless the name implies it."""
        return {"k": self.k} if "sum" in self.symbol else {}


def _sum_of_largest(X: Expression, k: float) -> Form:
    """Return k times a level t, plus the trace of what the matrix has above that level.

    Within one eigenvalue of either end of the spectrum, no matrix is needed for that excess.
    """
    stack, order = X.shape[:-2], X.shape[-1]
    t, diagonal = Variable(stack), (..., np.arange(order), np.arange(order))
    level = (t[..., None, None] if stack else t) * np.eye(order)
    if k <= 1:
        return t if k == 1 else k * t, [level >> X]
    if k >= order - 1:
        return X[diagonal].sum(-1) - max(order - k, 0) * t, [X >> level]
    excess = symmetric_variable(order, stack)
    return k * t + excess[diagonal].sum(-1), [excess >> 0, level + excess >> X]


class LambdaMax(EigenvalueSum):
    """The largest eigenvalue."""

    __slots__ = ()
    symbol = "lambda_max"
    from_top = True


class LambdaMin(EigenvalueSum):
    """The smallest eigenvalue."""

    __slots__ = ()
    symbol = "lambda_min"
    from_top = False


class LambdaSumLargest(EigenvalueSum):
    """The sum of the k largest eigenvalues."""

    __slots__ = ()
    symbol = "lambda_sum_largest"
    from_top = True


class LambdaSumSmallest(EigenvalueSum):
    """The sum of the k smallest eigenvalues."""

    __slots__ = ()
    symbol = "lambda_sum_smallest"
    from_top = False


def lambda_max(A: Any) -> Expression:
    """Return the largest eigenvalue of a matrix, which this constrains to be symmetric.

    Leading axes, if there are any, number separate matrices.
    """
    return LambdaMax(A)


def lambda_min(X: Any) -> Expression:
    """Return the smallest eigenvalue of a matrix, which this constrains to be symmetric.

    Leading axes, if there are any, number separate matrices.
    """
    return LambdaMin(X)


def lambda_sum_largest(X: Any, k: float) -> Expression:
    """Return the sum of the `k` largest eigenvalues of a symmetric matrix.

    Parameters
    ----------
    X : Expression or array_like
        A square matrix, which this constrains to be symmetric, or a stack of them.
    k : float
        A positive number. Its fractional part is the weight of one more eigenvalue, and beyond
        their number it takes them all.

    Examples
    --------
    >>> float(lambda_sum_largest([[1, 0, 0], [0, 4, 0], [0, 0, 2]], 1.5).value)
    5.0
    """
    return LambdaSumLargest(X, k)


def lambda_sum_smallest(X: Any, k: float) -> Expression:
    """Return the sum of the `k` smallest eigenvalues of a symmetric matrix.

    The arguments are those of `lambda_sum_largest`.
    """
    return LambdaSumSmallest(X, k)
