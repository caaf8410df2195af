"""Which of a variable's entries take columns: all, a triangle, a diagonal or a pattern."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from conicmodel.arrays import Floats, Ints
from conicmodel.expressions.attributes import Attributes
from conicmodel.expressions.shapes import Shape, counting

PACKED = frozenset({"symmetric", "PSD", "NSD", "diag", "sparsity"})


def width(shape: Shape, attributes: Attributes) -> int:
    """Return the number of columns of a packed variable."""
    if attributes.pattern is not None:
        return len(attributes.pattern)
    order = shape[-1]
    return order if "diag" in attributes else math.prod(shape[:-1]) * (order + 1) // 2


def columns(shape: Shape, attributes: Attributes, entries: Ints) -> tuple[Ints, Floats | float]:
    """Return the column that stores each entry, and the weight it has there."""
    if (pattern := attributes.pattern) is not None:
        nearest = pattern.searchsorted(entries).clip(max=len(pattern) - 1)
        return nearest, (pattern[nearest] == entries).astype(float)
    order = shape[-1]
    i, j = np.divmod(entries, order)
    if "diag" in attributes:
        return i, (i == j).astype(float)
    if len(shape) == 2:
        return _triangle_column(i, j), 1.0
    layer, i = np.divmod(i, order)
    return layer * (order * (order + 1) // 2) + _triangle_column(i, j), 1.0


def unpack(shape: Shape, attributes: Attributes, stored: Floats) -> Floats:
    """Return the value that some values of the columns stand for."""
    if attributes.pattern is not None:
        value = np.zeros(shape)
        value.flat[attributes.pattern] = stored
        return value
    if "diag" in attributes:
        return np.diag(stored)
    order = shape[-1]
    return stored.reshape(*shape[:-2], order * (order + 1) // 2).take(_symmetric_columns(order), -1)


def _triangle_column(i: Ints, j: Ints) -> Ints:
    last = np.maximum(i, j)
    return last * (last + 1) // 2 + np.minimum(i, j)


@lru_cache(maxsize=8)
def _symmetric_columns(order: int) -> Ints:
    return _triangle_column(counting(order)[:, None], counting(order))
