"""Products, transposes and slices, written the short way where the operands allow it."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from conicmodel.atoms.matrices import mirrored
from conicmodel.duality.dual.terms import ONE, Terms, filled, is_anonymous, narrowed, number
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape, trace
from conicmodel.expressions.arithmetic import Multiply
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.data import is_sparse
from conicmodel.expressions.leaf import Leaf
from conicmodel.expressions.products import vdot
from conicmodel.expressions.shapes import Axis, Shape, axes_of
from conicmodel.expressions.structure import Rearranged, Select

_ALL = slice(None)


class Identity(Constant):
    """The identity matrix, which products leave out."""

    __slots__ = ()

    def __init__(self, order: int) -> None:
        super().__init__(sp.eye_array(order, format="csr"), "I")


def times(a: Expression, b: Expression) -> Expression:
    """Return ``a * b``, with a scalar first."""
    if number(a) == 1 or number(b) == 1:
        return b if number(a) == 1 else a
    return b * a if a.shape and not b.shape else a * b


def product(a: Expression, b: Expression) -> Expression:
    """Return ``a @ b``, where either may be a multiple of the identity."""
    for x, other in ((a, b), (b, a)):
        scale, matrix = x.args if type(x) is Multiply else (ONE, x)
        if type(matrix) is Identity and not scale.shape:
            return times(scale, other)
    return a @ b


def transposed(x: Expression) -> Expression:
    """Return the transpose of a matrix, or of each in a stack."""
    if isinstance(x, Leaf) and x.attributes & {"symmetric", "PSD", "NSD", "diag"}:
        return x
    if x.ndim == 2 and isinstance(x, Select | Rearranged) and x.written.name == "transpose":
        return x.args[0] if x.written.options["axes"] is None else x.T
    is_square = isinstance(x, Constant) and x.shape == x.shape[:1] * 2
    return x if is_square and not (x.numeric() != x.numeric().T).sum() else mirrored(x)


def reshaped(x: Expression, shape: Shape) -> Expression:
    """Return the entries by rows in another shape. A single entry is indexed at its source."""
    if x.shape == shape:
        return x
    return reshape(x, shape, "C") if shape else entry(x, 0)


def entry(x: Expression, k: int) -> Expression:
    """Return the entry of an array at a flat index, indexed at its source."""
    while type(x) is Select:
        k, x = int(x.entries.flat[k]), x.args[0]
    if is_anonymous(x) and x.shape and not is_sparse(value := x.numeric()):
        return Constant(value.flat[k])
    if type(x) is Multiply and not x.args[0].shape and not x.args[1].args:
        return times(x.args[0], entry(x.args[1], k))
    return x[_key([*map(int, np.unravel_index(k, x.shape))])] if x.shape else x


def sliced(x: Expression, axis: int, part: slice | int) -> Expression:
    """Index one axis, in the same brackets as an earlier slice of the axes before it."""
    key: list[slice | int] = [_ALL] * axis
    if type(x) is Select and x.written.name == "index":
        (earlier,) = x.written.args
        earlier = earlier if isinstance(earlier, tuple) else (earlier,)
        if len(earlier) <= axis and all(type(item) is slice for item in earlier):
            x, key[: len(earlier)] = x.args[0], earlier
    return x[_key([*key, part])]


def _key(parts: list[slice | int]) -> object:
    return parts[0] if len(parts) == 1 else tuple(parts)


def inner(data: Expression, w: Expression, shape: Shape) -> Terms:
    """Return the sum of the entries of ``data * w``, once both are broadcast to a shape."""
    data = narrowed(data)
    if not (data.shape and w.shape):
        scale, array = (w, data) if data.shape else (data, w)
        return summed(Terms.of(array), shape, ()).mapped(lambda total: times(scale, total))
    if data.shape != shape or w.shape != shape:
        return summed(Terms.of(data * w), shape, ())
    if len(shape) == 1:
        return Terms.of(data @ w)
    if _is_identity(data) or _is_identity(w):
        return Terms.of(trace(w if _is_identity(data) else data))
    return Terms.of(vdot(data, w))


def _is_identity(x: Expression) -> bool:
    if not is_anonymous(x) or x.ndim != 2 or x.shape[0] != x.shape[1]:
        return type(x) is Identity
    return bool((x.numeric().diagonal() == 1).all() and (x.numeric() != 0).sum() == x.shape[0])


def summed(w: Terms, shape: Shape, source: Shape) -> Terms:
    """Return the adjoint of broadcasting from the shape `source` to `shape`."""
    if shape == source:
        return w
    if not math.prod(shape):
        return Terms()
    extra, result = len(shape) - len(source), Terms()
    spread = [k for k, size in enumerate(shape) if k < extra or size != source[k - extra]]
    for x, factor in w.items():
        missing = len(shape) - x.ndim
        own = [k for k in spread if k >= missing and x.shape[k - missing] == shape[k]]
        copies = math.prod(shape[k] for k in spread if k not in own)
        if within := [k - missing for k in own if k >= extra]:
            x = x.sum(_axis(within, -1), keepdims=True)
        if extra > missing:
            x = x.sum(_axis(list(range(extra - missing)), x.ndim))
        result.add(x, factor * copies)
    return result


def _axis(axes: list[int], ndim: int) -> Axis:
    return None if len(axes) == ndim else axes[0] if len(axes) == 1 else tuple(axes)


def aligned(x: Expression, source: Shape, axis: Axis, keepdims: bool) -> Expression:
    """Return what broadcasts to a reduction's result, so that it broadcasts to its argument."""
    if keepdims or not x.shape:
        return x
    axes = axes_of(axis, len(source))
    first = [k for k in range(len(source)) if k not in axes][-x.ndim]
    key = tuple(None if k in axes else _ALL for k in range(first, len(source)))
    return x[key] if None in key else x


def with_axes(x: Expression, shape: Shape, axes: Shape) -> Expression:
    """Return an operand of a matrix product as a matrix, by inserting axes of length one."""
    x = filled(x, shape)
    ndim = x.ndim + len(axes)
    return x[tuple(None if k - ndim in axes else _ALL for k in range(ndim))] if axes else x
