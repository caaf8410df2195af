"""Exponentials and logarithms."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

from conicmodel.arrays import Sparse, entry_rows
from conicmodel.atoms.atom import Atom, Form, Reduction
from conicmodel.atoms.quadratic import Square
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape
from conicmodel.expressions.analysis import CONCAVE, INCREASING, NONNEG, ZERO
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.nonsymmetric import ExpCone
from conicmodel.expressions.shapes import Axis, Shape


class _Increasing(Atom):
    __slots__ = ()
    reads_values = False

    def monotonicity(self, index: int) -> int:
        """Return `INCREASING`."""
        return INCREASING


class Exp(_Increasing):
    """The exponential of each entry."""

    __slots__ = ()
    symbol = "exp"

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    @np.errstate(over="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the exponentials."""
        return np.exp(values[0])

    def conic_form(self, *args: Expression) -> Form:
        """Return the top of an exponential cone."""
        t = Variable(self.shape)
        return t, [ExpCone(args[0], 1, t)]


class Log(_Increasing):
    """The natural logarithm of each entry."""

    __slots__ = ()
    symbol = "log"

    def of(self, x: Any) -> Any:
        """Return what the logarithm is taken of, given the argument or its value."""
        return x

    def convexity(self) -> int:
        """Return `CONCAVE`."""
        return CONCAVE

    def own_domain(self) -> list[Constraint]:
        """Require nonnegative entries."""
        return [self.of(self.args[0]) >= 0]

    @np.errstate(divide="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the logarithms, or NaN outside the domain.

        An entry that a solver left just below zero stands for a tiny positive one. Its logarithm
        is finite, so that a weight of zero removes it.
        """
        x = self.of(values[0])
        return np.log(self.nonnegative(x) + np.finfo(float).tiny * (x < 0))

    def conic_form(self, *args: Expression) -> Form:
        """Return what has its exponential below the argument."""
        t = Variable(self.shape)
        return t, [ExpCone(t, 1, self.of(args[0]))]


class Log1p(Log):
    """The logarithm of one plus each entry."""

    __slots__ = ()
    symbol = "log1p"

    def of(self, x: Any) -> Any:
        """Add one."""
        return 1 + x

    def result_sign(self) -> int:
        """Return the sign of the argument."""
        return self.args[0].flags & ZERO

    @np.errstate(divide="ignore", invalid="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the logarithms, accurately near zero."""
        return np.where(values[0] > -1, np.log1p(values[0]), super().numeric(*values))


class Logistic(_Increasing):
    """``log(1 + exp(x))`` for each entry."""

    __slots__ = ()
    symbol = "logistic"

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    @np.errstate(invalid="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the values, without overflow."""
        return np.logaddexp(0.0, values[0])

    def conic_form(self, *args: Expression) -> Form:
        """Keep ``exp(-t) + exp(x - t)`` below one, by splitting that one between them."""
        t, share = Variable(self.shape), Variable(self.shape)
        return t, [ExpCone(args[0] - t, 1, share), ExpCone(-t, 1, 1 - share)]


class LogSumExp(Reduction, _Increasing):
    """The logarithm of the sum of the exponentials."""

    __slots__ = ()
    symbol = "log_sum_exp"

    def __init__(self, x: Any, axis: Axis = None, keepdims: bool = False) -> None:
        super().__init__(x, axis, keepdims)
        self.require_entries(self.args[0])

    def result_sign(self) -> int:
        """Return `NONNEG` if the entries are."""
        return self.args[0].flags & NONNEG

    @np.errstate(all="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the values, without overflow."""
        return logsumexp(self.grouped(values[0]), axis=-1) if self.size else np.zeros(self.shape)

    def conic_form(self, *args: Expression) -> Form:
        """Keep the sum of ``exp(x - t)`` below one."""
        t = Variable(self.shape)
        return t, [Exp(args[0] - self.aligned(t)).sum(self.axis) <= 1]


class LogOfWeightedExp(_Increasing):
    """``log(weights @ exp(x))`` for a vector: sums of exponentials that may differ in length.

    The weights are a sparse matrix of positive entries, with a row for each entry of the result
    and no empty row.
    """

    __slots__ = ("_shape", "weights")
    symbol = "log_of_weighted_exp"

    def __init__(self, x: Expression, weights: Sparse, shape: Shape) -> None:
        self.weights, self._shape = weights, shape
        super().__init__(x)

    def result_shape(self, *args: Expression) -> Shape:
        """Return the shape that the rows are arranged in."""
        return self._shape

    def _exponents(self, x: Any) -> Any:
        return x[self.weights.indices] + np.log(self.weights.data)

    @np.errstate(invalid="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the values, without overflow."""
        sums = np.logaddexp.reduceat(self._exponents(values[0]), self.weights.indptr[:-1])
        return sums.reshape(self.shape)

    def conic_form(self, *args: Expression) -> Form:
        """Keep each row's sum of ``weight * exp(x - t)`` below one."""
        t, count = Variable(self.size), self.weights.nnz
        adder = sp.csr_array((np.ones(count), np.arange(count), self.weights.indptr))
        shares = Exp(self._exponents(args[0]) - t[entry_rows(self.weights)])
        return reshape(t, self.shape, "C"), [adder @ shares <= 1]


class XExp(Atom):
    """``x * exp(x)`` for each nonnegative entry. Of a constant it is plain arithmetic."""

    __slots__ = ()
    symbol = "xexp"
    reads_values = False

    def result_sign(self) -> int:
        """Return `NONNEG`, or the sign of a constant or of what is nonpositive."""
        (x,) = self.args
        return x.flags & ZERO if x.is_constant() or x.is_nonpos() else NONNEG

    def monotonicity(self, index: int) -> int:
        """Return `INCREASING` in what is nonnegative: ``f(x) >= 0`` is no convex domain."""
        return self.args[0].flags & NONNEG

    def own_domain(self) -> list[Constraint]:
        """Require nonnegative entries."""
        return [] if self.args[0].is_constant() else [self.args[0] >= 0]

    def slope_at_zero(self) -> float | None:
        """Return one."""
        return 1.0

    @np.errstate(over="ignore", invalid="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the products."""
        return values[0] * np.exp(values[0])

    def conic_form(self, *args: Expression) -> Form:
        """Bound ``x * exp(x**2 / x)``."""
        (x,), t = args, Variable(self.shape)
        return t, [ExpCone(Square(x), x, t)]


def exp(x: Any) -> Expression:
    """Return the exponential of each entry."""
    return Exp(x)


def log(x: Any) -> Expression:
    """Return the natural logarithm of each entry, which constrains it to be positive."""
    return Log(x)


def log1p(x: Any) -> Expression:
    """Return ``log(1 + x)`` for each entry, which constrains it to be above -1."""
    return Log1p(x)


def logistic(x: Any) -> Expression:
    """Return ``log(1 + exp(x))`` for each entry.

    Examples
    --------
    >>> logistic([-1000, 1000]).value.tolist()
    [0.0, 1000.0]
    """
    return Logistic(x)


def log_sum_exp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return ``log(sum(exp(x)))``, a smooth maximum.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    axis : int or tuple of int, optional
        The axes to sum along; all by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    return LogSumExp(x, axis, keepdims)


def xexp(x: Any) -> Expression:
    """Return ``x * exp(x)`` for each entry, which constrains it to be nonnegative."""
    return XExp(x)
