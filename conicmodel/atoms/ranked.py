"""Weighted sums of the entries in sorted order."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmodel.atoms.atom import Atom, Form, Reduction, group_size
from conicmodel.atoms.extremes import Extreme, Max, Min, pos
from conicmodel.atoms.towers import read_fraction
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack, vec
from conicmodel.expressions.analysis import CONVEX, FIXED, NONMONOTONE, UNKNOWN, ZERO, through
from conicmodel.expressions.complex_parts import require_real
from conicmodel.expressions.constant import Constant, as_expression
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import Text, call, number
from conicmodel.expressions.shapes import Axis, Shape
from conicmodel.expressions.structure import composed


class SumLargest(Reduction, Extreme):
    """The sum of the `k` largest entries, of more than `k`. The last may count in part."""

    __slots__ = ("k",)
    symbol = "sum_largest"

    def __init__(self, x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> None:
        self.k = k
        super().__init__(x, axis, keepdims)

    def numeric(self, *values: Value) -> Value:
        """Sort the entries, and add up those at one end."""
        shares = np.minimum(self.k - np.arange(np.ceil(self.k)), 1.0)
        ranked = np.sort(self.grouped(values[0]))[..., :: -1 if self.largest else 1]
        return ranked[..., : len(shares)] @ shares

    def conic_form(self, *args: Expression) -> Form:
        """Return `k` times a threshold, and what the entries exceed it by."""
        threshold = Variable(self.shape)
        gaps = args[0] - self.aligned(threshold)
        excess = pos(gaps) if self.largest else -pos(-gaps)
        return self.k * threshold + excess.sum(self.axis, keepdims=self.keepdims), []

    def text(self, *args: Text) -> Text:
        """Return the call."""
        return call(self.symbol, *args, number(self.k), **self.options())


class SumSmallest(SumLargest):
    """The sum of the `k` smallest entries, of more than `k`. The last may count in part."""

    __slots__ = ()
    symbol = "sum_smallest"
    largest = False


class DotSort(Atom):
    """The largest inner product of some entries with any arrangement of constant weights."""

    __slots__ = ()
    symbol = "dotsort"
    reads_values = False

    def result_shape(self, *args: Expression) -> Shape:
        """Return the shape of a scalar."""
        x, w = args
        if w.size > x.size:
            raise ShapeError(f"dotsort has {w.size} weights for the {x.size} entries of {x}.")
        return ()

    def result_sign(self) -> int:
        """Return the sign of a product."""
        return through(self.args[1].flags & ZERO, self.args[0].flags) & ZERO

    def convexity(self) -> int:
        """Return `CONVEX` if the weights are constant."""
        return CONVEX if self.args[1].is_constant() else UNKNOWN

    def unknown_because(self) -> str:
        """State the rule for weights."""
        return "the weights of dotsort must be constant"

    def monotonicity(self, index: int) -> int:
        """Return the sign of the weights."""
        return NONMONOTONE if index else self.args[1].flags & ZERO

    def numeric(self, *values: Value) -> Value:
        """Sort both, and multiply."""
        x, w = map(np.ravel, values)
        return np.sort(x) @ np.sort(np.pad(w, (0, x.size - w.size)))

    def conic_form(self, *args: Expression) -> Form:
        """Return the dual of the problem of assigning weights to entries.

        Equal weights share a price. All prices can shift together, so the last is set to zero.
        """
        x, w = map(vec, args)
        if not w.size:
            return Constant(0), []
        counts: Value = np.ones(w.size)
        if w.size < x.size:
            w, counts = hstack([w, 0]), np.append(counts, x.size - w.size)
        if w.flags & FIXED:
            distinct, which = np.unique(dense(w.value), return_inverse=True)
            w, counts = Constant(distinct), np.bincount(which, counts)
        gains, prices = Variable((x.size, 1)), Variable(w.size - 1)
        return gains.sum() + counts[:-1] @ prices, [x[:, None] * w <= gains + hstack([prices, 0])]


def _ranked_sum(kind: type[SumLargest], x: Any, k: Any, axis: Axis, keepdims: bool) -> Expression:
    x, k = as_expression(x), float(read_fraction(k, f"k in {kind.symbol}"))
    if k <= 0:
        raise DataError(f"k in {kind.symbol} must be positive, not {number(k)}.")
    x = require_real(x, f"The argument of {kind.symbol}")
    if k >= group_size(x, axis):  # the threshold would have no finite best value
        return x.sum(axis, keepdims=keepdims)
    if k <= 1:
        extreme = (Max if kind.largest else Min)(x, axis, keepdims)
        return extreme if k == 1 else k * extreme
    return kind(x, k, axis, keepdims)


def sum_largest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return the sum of the `k` largest entries; a fractional `k` counts the last in part.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    k : float
        How many entries to add up.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    return _ranked_sum(SumLargest, x, k, axis, keepdims)


def sum_smallest(x: Any, k: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return the sum of the `k` smallest entries; a fractional `k` counts the last in part.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    k : float
        How many entries to add up.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    return _ranked_sum(SumSmallest, x, k, axis, keepdims)


def cvar(x: Any, beta: float, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return the conditional value at risk: the mean of the largest ``1 - beta`` of the entries.

    Parameters
    ----------
    x : Expression or array_like
        Equally likely losses.
    beta : float
        The level, at least 0 and less than 1. At 0.95 the result is the mean of the worst 5%.
    axis : int or tuple of int, optional
        The axes along which the samples lie; all by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    x, level = as_expression(x), read_fraction(beta, "beta in cvar")
    if not 0 <= level < 1:
        raise DataError(f"beta in cvar must be at least 0 and less than 1, not {float(level)}.")
    if not (k := float((1 - level) * group_size(x, axis))):
        raise ShapeError(f"cvar needs at least one entry; {x} has shape {x.shape}.")
    mean = sum_largest(x, k, axis, keepdims) / k
    return composed(mean, "cvar", x, beta=float(level), axis=axis, keepdims=keepdims)


def dotsort(X: Any, W: Any) -> Expression:
    """Return the inner product of the sorted entries of `X` and the sorted constant weights `W`.

    Both are flattened, and `W` is filled up with zeros. The conic form has a row for each entry and
    distinct weight.
    """
    return DotSort(X, W)
