"""Norms of a matrix's singular values."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from conicmodel.arrays import Floats, python_number
from conicmodel.atoms.atom import Atom, Form
from conicmodel.atoms.matrices import bordered, read_count, sum_of_first, symmetric_variable
from conicmodel.atoms.towers import read_fraction
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import trace
from conicmodel.expressions.analysis import NONNEG, ZERO
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.second_order import SOC
from conicmodel.expressions.shapes import Shape
from conicmodel.program.forms import SpectralFunction, mean_steps

_NAMED_ORDERS = {"nuc": 1, "fro": 2, "inf": math.inf}


class SingularValueNorm(Atom):
    """A norm of the singular values. A subclass supplies `gauge` and `tall_form`."""

    __slots__ = ()

    def gauge(self, values: Floats) -> Any:
        """Return the norm, given descending singular values of which the first is positive."""
        raise NotImplementedError

    def tall_form(self, X: Expression) -> Form:
        """Return the conic form, for a matrix of two columns or more and at least as many rows."""
        raise NotImplementedError

    def result_shape(self, *args: Expression) -> Shape:
        """Take a matrix to a scalar."""
        if args[0].ndim != 2:
            raise ShapeError(f"{self.symbol} needs a matrix; {args[0]} has shape {args[0].shape}.")
        return ()

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    def numeric(self, *values: Value) -> Value:
        """Return the norm."""
        size = np.abs(values[0]).max(initial=0.0)
        if not 0 < size < math.inf:
            return size
        return self.gauge(np.linalg.svd(values[0], compute_uv=False))

    def conic_form(self, *args: Expression) -> Form:
        """Stand the matrix upright. A single row or column has its length for singular value."""
        (X,) = args
        if min(X.shape) <= 1:
            length, cones = _frobenius(X)
            return self.gauge(np.ones(1)) * length, cones
        return self.tall_form(X if X.shape[0] >= X.shape[1] else X.T)

    @property
    def _tall_shape(self) -> Shape:
        return tuple(sorted(self.args[0].shape, reverse=True))


class SigmaMax(SingularValueNorm):
    """The largest singular value."""

    __slots__ = ()
    symbol = "sigma_max"

    def monotonicity(self, index: int) -> int:
        """Return the sign of the entries: if they share one, so do the top singular vectors."""
        return self.args[0].flags & ZERO

    def gauge(self, values: Floats) -> Any:
        """Return the first."""
        return values[0]

    def tall_form(self, X: Expression) -> Form:
        """Border the matrix with multiples of the identity."""
        t = Variable()
        return t, [bordered(t, X, t)]

    def _spectral_function(self) -> SpectralFunction | None:
        return SpectralFunction("sigma_max", self._tall_shape, Fraction(1))


class NuclearNorm(SingularValueNorm):
    """The sum of the singular values."""

    __slots__ = ()
    symbol = "normNuc"

    def gauge(self, values: Floats) -> Any:
        """Return the sum."""
        return values.sum()

    def tall_form(self, X: Expression) -> Form:
        """Border the matrix with symmetric matrices of least trace."""
        left, right = map(symmetric_variable, X.shape)
        return (trace(left) + trace(right)) / 2, [bordered(left, X, right)]

    def _spectral_function(self) -> SpectralFunction | None:
        return SpectralFunction("nuclear", self._tall_shape)


class KyFanNorm(SingularValueNorm):
    """The sum of the k largest singular values."""

    __slots__ = ("k",)
    symbol = "ky_fan_norm"

    def __init__(self, X: Any, k: Any) -> None:
        self.k = read_count(k, self.symbol)
        super().__init__(X)

    def gauge(self, values: Floats) -> Any:
        """Return the sum of the first k."""
        return sum_of_first(values, self.k)

    def tall_form(self, X: Expression) -> Form:
        """Split the matrix in two: the singular values clipped at the k-th, and their excess."""
        if self.k <= 1:
            return self.k * SigmaMax(X), []
        if self.k >= X.shape[1]:
            return NuclearNorm(X), []
        clipped = Variable(X.shape)
        return self.k * SigmaMax(clipped) + NuclearNorm(X - clipped), []

    def options(self) -> dict[str, Any]:
        """Return k."""
        return {"k": self.k}


class SchattenNorm(SingularValueNorm):
    """The p-norm of the singular values, for a rational p above 1."""

    __slots__ = ("p",)
    symbol = "schatten_norm"

    def __init__(self, X: Any, p: Fraction) -> None:
        self.p = p
        super().__init__(X)

    def gauge(self, values: Floats) -> Any:
        """Return the p-norm, without overflow."""
        return values[0] * np.linalg.norm(values / values[0], float(self.p))

    def tall_form(self, X: Expression) -> Form:
        """Border the matrix so that only the short side needs powers.

        By Hölder's inequality, the norm is at most t exactly if some PSD ``[[W, X], [X', G]]``
        has corners of Schatten r- and q-norms at most t, for any ``1/r + 1/q = 2/p``. The
        long side takes the r that costs nothing: infinity if p > 2, and 1 if p < 2.
        """
        if self.p == 2:
            return _frobenius(X)
        t, G = Variable(), symmetric_variable(X.shape[1])
        if self.p > 2:
            return t, [bordered(t, X, G), *_schatten_bound(G, 2 / self.p, t)]
        W = symmetric_variable(X.shape[0])
        return t, [bordered(W, X, G), trace(W) <= t, *_schatten_bound(G, 2 / self.p - 1, t)]

    def _spectral_function(self) -> SpectralFunction | None:
        return None if self.p == 2 else SpectralFunction("schatten", self._tall_shape, self.p)

    def options(self) -> dict[str, Any]:
        """Return p."""
        return {"p": int(self.p) if self.p.denominator == 1 else float(self.p)}


def _frobenius(X: Expression) -> Form:
    t = Variable()
    return t, [SOC(t, X, None)]


def _schatten_bound(G: Expression, share: Fraction, t: Expression) -> list[Constraint]:
    """Return constraints that keep the Schatten ``1/share``-norm of a PSD matrix at most t.

    They say that G is below ``t**(1 - share) * Z**share`` for some Z of trace at most t. Each of
    the `mean_steps` costs one block: a symmetric H is below the matrix geometric mean of U and V if
    ``[[U, H], [H, V]]`` is PSD.
    """
    order, steps = G.shape[0], list(mean_steps(share))
    Z = symmetric_variable(order)
    factors, constraints = [t, Z, G], [trace(Z) <= t]
    for number, (first, second, _) in enumerate(steps, start=1):
        factors.append(symmetric_variable(order) if number < len(steps) else G)
        constraints.append(bordered(factors[first], factors[-1], factors[second]))
    return constraints


def sigma_max(A: Any) -> Expression:
    """Return the largest singular value of a matrix."""
    return SigmaMax(A)


def normNuc(A: Any) -> Expression:
    """Return the sum of the singular values of a matrix."""
    return NuclearNorm(A)


def ky_fan_norm(X: Any, k: float) -> Expression:
    """Return the sum of the `k` largest singular values of a matrix.

    Parameters
    ----------
    X : Expression or array_like
        A matrix of any shape.
    k : float
        A positive number. Its fractional part is the weight of one more singular value, and
        beyond their number it takes them all.

    Examples
    --------
    >>> float(ky_fan_norm([[1, 0, 0], [0, -4, 0], [0, 0, 2]], 2).value)
    6.0
    """
    return KyFanNorm(X, k)


def schatten_norm(X: Any, p: Any = 2) -> Expression:
    """Return the p-norm of the singular values of a matrix.

    Parameters
    ----------
    X : Expression or array_like
        A matrix of any shape.
    p : float, Fraction or {"inf", "fro", "nuc"}, optional
        At least 1, and possibly infinite. It is not rounded: each binary digit of its numerator
        takes at most one PSD block, of twice the order of the matrix's short side.

    Examples
    --------
    >>> round(float(schatten_norm([[3, 0, 0], [0, 4, 0], [0, 0, -5]], 3).value), 12)
    6.0
    """
    if isinstance(p, str):
        if p.lower() not in _NAMED_ORDERS:
            raise DataError(
                f"The p of schatten_norm is a number, 'inf', 'fro' or 'nuc', not {p!r}."
            )
        p = _NAMED_ORDERS[p.lower()]
    if isinstance(python_number(p), float) and p == math.inf:
        return SigmaMax(X)
    order = read_fraction(p, "The p of schatten_norm")
    if order < 1:
        raise DataError(f"The p of schatten_norm must be at least 1 to give a norm, not {p}.")
    return NuclearNorm(X) if order == 1 else SchattenNorm(X, order)
