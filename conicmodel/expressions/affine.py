"""Affine functions, composed from the linear nodes."""

from __future__ import annotations

import builtins
import math
import warnings
from collections.abc import Iterable, Sequence
from operator import methodcaller
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import python_number
from conicmodel.errors import DataError, PortingWarning, ShapeError
from conicmodel.expressions.arithmetic import Multiply
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.expression import Expression, require_square
from conicmodel.expressions.shapes import Axis, Shape, as_shape, axes_of, counting, grid, one_axis
from conicmodel.expressions.structure import (
    Concatenate,
    LinearMap,
    Select,
    Sum,
    Written,
    composed,
    rearrange,
)


def multiply(lh_expr: Any, rh_expr: Any) -> Expression:
    """Return the elementwise product ``lh_expr * rh_expr``, with broadcasting."""
    return Multiply(as_expression(lh_expr), as_expression(rh_expr))


def sum(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return the sum of the entries.

    Parameters
    ----------
    expr : Expression, array_like or list of Expression
        What to add up. As in cvxpy, the items of a list of expressions are added to each other.
    axis : int or tuple of int, optional
        The axes to sum along; all by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    if not hasattr(expr, "shape") and np.iterable(expr):
        expr = list(expr)
        if axis is None and not keepdims and any(isinstance(item, Expression) for item in expr):
            return as_expression(builtins.sum(map(as_expression, expr)))
    expr, axis = as_expression(expr), python_number(axis)
    if not expr.shape and type(axis) is int and axis in (0, -1):  # which NumPy allows a scalar
        axis = None
    return Sum(expr, axis, keepdims)


def mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return the mean of all the entries, or of those along some axes.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    x = as_expression(x)
    count = math.prod(x.shape[k] for k in axes_of(axis, x.ndim))
    if not count:
        raise ShapeError(f"mean needs at least one entry, but {x} has shape {x.shape}.")
    total = Sum(x, axis, keepdims)
    return composed(total / count, "mean", x, axis=total.axis, keepdims=total.keepdims)


def diff(x: Any, k: int = 1, axis: int = 0) -> Expression:
    """Return the differences ``x[1:] - x[:-1]`` of neighbouring entries.

    Parameters
    ----------
    x : Expression or array_like
        An array of at least one dimension.
    k : int, optional
        How many times to take differences.
    axis : int, optional
        The axis to take them along: the first by default, as in cvxpy.
    """
    k = python_number(k)
    if not isinstance(k, int) or k < 0:
        raise ShapeError(f"diff needs a whole number k >= 0, not {k!r}.")
    result = x = as_expression(x)
    axis = one_axis(axis, x.ndim)
    before = (slice(None),) * axis
    for _ in range(min(k, x.shape[axis])):
        result = result[(*before, slice(1, None))] - result[(*before, slice(-1))]
    return composed(result, "diff", x, k=None if k == 1 else k, axis=axis or None)


def trace(expr: Any) -> Expression:
    """Return the sum of the diagonal of a square matrix. Leading axes number matrices."""
    expr = as_expression(expr)
    require_square(expr, "trace", stacked=True)
    return Sum(_diagonal(expr, 0, Written("trace")), None if expr.ndim == 2 else -1)


def diag(expr: Any, k: int = 0) -> Expression:
    """Return a diagonal of a matrix, or the square matrix that has a vector on a diagonal.

    Parameters
    ----------
    expr : Expression or array_like
        A matrix or a vector. As in cvxpy, a single row or column of several entries is a vector.
    k : int, optional
        Which diagonal: above the main one if positive, and below it if negative.
    """
    k = python_number(k)
    if not isinstance(k, int):
        raise ShapeError(f"diag needs a whole number for k, not {k!r}.")
    expr, written = as_expression(expr), Written("diag", k=k or None)
    if expr.ndim not in (1, 2):
        raise ShapeError(f"diag needs a vector or a matrix, but {expr} has shape {expr.shape}.")
    if expr.ndim == 2 and (1 not in expr.shape or expr.size == 1):
        return _diagonal(expr, k, written)
    order, entries = expr.size + abs(k), counting(expr.size)
    places = (entries + max(-k, 0)) * order + entries + max(k, 0)
    matrix = sp.coo_array((np.ones(expr.size), (places, entries)), shape=(order * order, expr.size))
    return LinearMap(expr, matrix, (order, order), written)


def _diagonal(x: Expression, k: int, written: Written) -> Expression:
    return rearrange(x, methodcaller("diagonal", k, *(-2, -1) * (x.ndim > 2)), written)


def transpose(expr: Any, axes: Sequence[int] | None = None) -> Expression:
    """Return an expression with its axes reversed, or permuted as `axes` says."""
    expr = as_expression(expr)
    if axes is not None and len(axes := axes_of(axes, expr.ndim)) != expr.ndim:
        raise ShapeError(f"axes {axes} is not a permutation of the {expr.ndim} axes of {expr}.")
    if expr.ndim < 2:
        return expr
    return rearrange(expr, methodcaller("transpose", axes), Written("transpose", axes=axes))


def swapaxes(expr: Any, axis1: int, axis2: int) -> Expression:
    """Return an expression with two of its axes exchanged."""
    expr = as_expression(expr)
    i, j = one_axis(axis1, expr.ndim), one_axis(axis2, expr.ndim)
    return Select(expr, grid(expr.shape).swapaxes(i, j), Written("swapaxes", i, j))


def moveaxis(expr: Any, source: Any, destination: Any) -> Expression:
    """Return an expression with some axes moved to new places, and the others kept in order."""
    expr = as_expression(expr)
    old, new = axes_of(source, expr.ndim), axes_of(destination, expr.ndim)
    if len(old) != len(new):
        raise ShapeError(f"moveaxis needs a place for each of the axes {old}, but got {new}.")
    return Select(expr, np.moveaxis(grid(expr.shape), old, new), Written("moveaxis", old, new))


def squeeze(expr: Any, axis: Axis = None) -> Expression:
    """Return an expression without its axes of length one, or without those of them in `axis`."""
    expr = as_expression(expr)
    axes = None if axis is None else axes_of(axis, expr.ndim)
    if any(expr.shape[k] != 1 for k in axes or ()):
        raise ShapeError(
            f"squeeze needs axis {axis} of length one, but {expr} has shape {expr.shape}."
        )
    return Select(expr, grid(expr.shape).squeeze(axes), Written("squeeze", axis=axes))


def broadcast_to(expr: Any, shape: Any) -> Expression:
    """Return an expression repeated to fill a shape, by NumPy's rule."""
    expr, shape = as_expression(expr), as_shape(shape)
    try:
        entries = np.broadcast_to(grid(expr.shape), shape)
    except ValueError:
        raise ShapeError(f"Cannot broadcast {expr} from shape {expr.shape} to {shape}.") from None
    return Select(expr, entries, Written("broadcast_to", shape))


def reshape(expr: Any, shape: Any, order: str | None = None) -> Expression:
    """Return the entries of an expression in another shape.

    Parameters
    ----------
    expr : Expression or array_like
        The entries.
    shape : int or tuple of int
        The new shape. One size may be -1.
    order : {"C", "F"}, optional
        Whether entries are read and written by rows or by columns. The default is NumPy's, "C".
        cvxpy's is "F", so leaving it out warns wherever the two differ.
    """
    return reshaped(as_expression(expr), shape, order)


def reshaped(x: Expression, shape: Any, order: str | None) -> Expression:
    """Do the work of `reshape`, for callers that are one frame away from the user's code."""
    if order not in (None, "C", "F"):
        raise DataError(f"order must be 'C' or 'F', not {order!r}.")
    try:
        entries = grid(x.shape).reshape(shape, order="F" if order == "F" else "C")
    except (TypeError, ValueError):
        raise ShapeError(f"Cannot reshape {x} from shape {x.shape} to {shape}.") from None
    if order is None and x.size and _long_axes(x.shape) != _long_axes(entries.shape):
        warnings.warn(
            "No order was given, so entries are taken by rows as in NumPy, not by columns as in "
            "cvxpy. Pass order='C' or order='F'.",
            PortingWarning,
            stacklevel=3,
        )
    return Select(x, entries, Written("reshape", entries.shape, order=order))


def _long_axes(shape: Shape) -> list[int]:
    return [size for size in shape if size != 1]


def flatten(x: Any, order: str | None = None) -> Expression:
    """Return the entries as a vector; `order` is that of `reshape`."""
    return reshaped(as_expression(x), -1, order)


def vec(X: Any, order: str = "F") -> Expression:
    """Return the entries as a vector: column by column, unless `order` is "C"."""
    X = as_expression(X)
    if order != "F":
        return reshaped(X, -1, order)
    return Select(X, grid(X.shape).ravel("F"), Written("vec"))


def concatenate(arg_list: Iterable[Any], axis: int | None = 0) -> Expression:
    """Join expressions along an axis that they have, or flattened by rows if `axis` is None."""
    joined = tuple(map(as_expression, arg_list))
    if axis is None:
        joined = tuple(x if x.ndim == 1 else reshaped(x, x.size, "C") for x in joined)
    return Concatenate(joined, axis or 0, Written("concatenate", axis=axis or None))


def hstack(arg_list: Iterable[Any]) -> Expression:
    """Join scalars and vectors end to end, or matrices side by side."""
    joined = tuple(at_least(1, part) for part in arg_list)
    return Concatenate(joined, 1 if joined and joined[0].ndim > 1 else 0, Written("hstack"))


def vstack(arg_list: Iterable[Any]) -> Expression:
    """Join matrices one above another; scalars and vectors are rows."""
    return Concatenate(tuple(at_least(2, part) for part in arg_list), 0, Written("vstack"))


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Join expressions of one shape along a new axis."""
    items = [as_expression(part) for part in arrays]
    if items:
        axis = one_axis(axis, items[0].ndim + 1)
    raised = tuple(_padded(x, (*x.shape[:axis], 1, *x.shape[axis:])) for x in items)
    return Concatenate(raised, axis, Written("stack", axis=axis or None))


def bmat(block_lists: Iterable[Iterable[Any]]) -> Expression:
    """Return the matrix made of rows of blocks; scalars and vectors are blocks of one row."""
    rows = [tuple(at_least(2, block) for block in row) for row in block_lists]
    return Concatenate(tuple(Concatenate(row, 1, Written("")) for row in rows), 0, Written("bmat"))


def at_least(ndim: int, part: Any) -> Expression:
    """Return an operand with leading axes of length one, up to a number of dimensions."""
    x = as_expression(part)
    return x if x.ndim >= ndim else _padded(x, (1,) * (ndim - x.ndim) + x.shape)


def _padded(x: Expression, shape: Shape) -> Expression:
    return Select(x, grid(shape), Written(""))
