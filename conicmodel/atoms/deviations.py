"""Measures of how far entries lie from zero, from their mean and from each other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from conicmodel.atoms.atom import EvenGrowth, Form, Reduction, group_size
from conicmodel.atoms.extremes import Max, Min
from conicmodel.atoms.norms import Norm2
from conicmodel.atoms.piecewise import Abs, Norm1
from conicmodel.atoms.quadratic import Square, SumSquares
from conicmodel.atoms.towers import read_fraction
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression, porting
from conicmodel.expressions.affine import reshape, stack
from conicmodel.expressions.analysis import AFFINE, DATA, NONNEG
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.expression import METHODS
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import Axis, Shape, reduced
from conicmodel.expressions.structure import composed


class Huber(EvenGrowth):
    """The square of each entry up to a constant threshold, and its tangent beyond."""

    __slots__ = ()
    symbol = "huber"
    reads_values = False
    holds_squares = True

    def numeric(self, *values: Value) -> Value:
        """Return the losses."""
        size = np.abs(values[0])
        inner = np.minimum(size, values[1])
        return inner * (2 * size - inner)

    def conic_form(self, *args: Expression) -> Form:
        """Split each entry into a part that is squared and a part that is charged linearly."""
        (x, M), inner = args, Variable(self.shape)
        return Square(inner) + 2 * M * Abs(x - inner), []


class Centered(Reduction):
    """The entries less their mean. It is affine, but written out it would be a dense map."""

    __slots__ = ()
    symbol = "centered"

    def result_shape(self, *args: Expression) -> Shape:
        """Return the argument's shape."""
        self.require_entries(args[0])
        return args[0].shape

    def convexity(self) -> int:
        """Return `AFFINE`."""
        return AFFINE

    def numeric(self, *values: Value) -> Value:
        """Subtract the mean."""
        return values[0] - values[0].mean(axis=self.axis, keepdims=True)

    def conic_form(self, *args: Expression) -> Form:
        """Give the mean a variable of its own."""
        (x,) = args
        mean = Variable(reduced(x.shape, self.axis, True))
        return x - mean, [mean == x.sum(self.axis, keepdims=True) / group_size(x, self.axis)]


class PeakToPeak(Reduction):
    """The largest entry less the smallest."""

    __slots__ = ()
    symbol = "ptp"

    def result_shape(self, *args: Expression) -> Shape:
        """Return the shape without the axes."""
        self.require_entries(args[0])
        return super().result_shape(*args)

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    def numeric(self, *values: Value) -> Value:
        """Return the ranges."""
        return np.ptp(self.grouped(values[0]), axis=-1)

    def conic_form(self, *args: Expression) -> Form:
        """Return the definition."""
        return Max(args[0], **self.options()) - Min(args[0], **self.options()), []


def huber(x: Any, M: Any = 1) -> Expression:
    """Return ``x**2`` for each entry where ``abs(x) <= M``, and ``2 * M * abs(x) - M**2`` beyond.

    Parameters
    ----------
    x : Expression or array_like
        The residuals.
    M : float, array_like or Parameter, optional
        The threshold, or thresholds that broadcast against `x`: constant, and known to be
        nonnegative.
    """
    M = as_expression(M)
    if not (M.is_constant() and M.is_nonneg()):
        raise DataError(
            f"M in huber must be a nonnegative constant, or a Parameter with nonneg=True, not {M}."
        )
    if M.flags & DATA == DATA and np.isinf(dense(M.value)).any():
        if M.shape:
            raise DataError(f"An array of thresholds for huber must be finite, but M is {M}.")
        return Square(x)
    return Huber(x, M)


def ptp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return the largest entry less the smallest, of all the entries or of those along an axis.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    return PeakToPeak(x, axis, keepdims)


def var(x: Any, axis: Axis = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """Return the variance: the sum of the n squared distances from the mean, over ``n - ddof``.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    ddof : int, optional
        What is taken from the number of entries before dividing by it.
    """
    gaps = Centered(x, axis)
    result = SumSquares(gaps, axis, keepdims) / _degrees_of_freedom(gaps, axis, ddof)
    return composed(result, "var", *gaps.args, axis=axis, keepdims=keepdims, ddof=ddof or None)


def std(x: Any, axis: Axis = None, keepdims: bool = False, ddof: float = 0) -> Expression:
    """Return the standard deviation, which is the square root of `var`.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    ddof : int, optional
        What is taken from the number of entries before dividing by it.
    """
    gaps = Centered(x, axis)
    result = Norm2(gaps, axis, keepdims) / math.sqrt(_degrees_of_freedom(gaps, axis, ddof))
    return composed(result, "std", *gaps.args, axis=axis, keepdims=keepdims, ddof=ddof or None)


def _degrees_of_freedom(gaps: Expression, axis: Axis, ddof: float) -> float:
    count = group_size(gaps, axis)
    if (left := count - read_fraction(ddof, "ddof")) <= 0:
        raise DataError(f"ddof must be less than the number of entries, {count}, but is {ddof}.")
    return float(left)


def tv(value: Any, *args: Any) -> Expression:
    """Return the total variation: the sum of the Euclidean norms of the forward differences.

    For a vector that is ``norm1(diff(value))``. For an image or a volume, each point that has a
    successor along every axis counts once. Axes of length one are ignored.

    Parameters
    ----------
    value : Expression or array_like
        The signal.
    *args : Expression or array_like
        Further channels of the same shape, whose differences join the norm at each point.
    """
    channels = given = [as_expression(channel) for channel in (value, *args)]
    shape = channels[0].shape
    if not shape or any(channel.shape != shape for channel in channels):
        shapes = ", ".join(str(channel.shape) for channel in channels)
        raise ShapeError(f"tv needs arrays of one shape, and not scalars, but got {shapes}.")
    if 1 in shape:
        if porting.watching and len(shape) > 1:
            porting.differs("tv takes one row or column as a vector here, and cvxpy as an image.")
        shape = tuple(size for size in shape if size != 1) or (1,)
        channels = [reshape(channel, shape, "C") for channel in channels]
    here = (slice(-1),) * len(shape)
    ahead = [(*here[:k], slice(1, None), *here[k + 1 :]) for k in range(len(shape))]
    steps = [x[there] - x[here] for x in channels for there in ahead]
    total = Norm1(steps[0]) if len(steps) == 1 else Norm2(stack(steps), 0).sum()
    return composed(total, "tv", *given)


METHODS.update(ptp=ptp, std=std, var=var)
