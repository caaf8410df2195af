"""Leaves that are zero outside a pattern."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Ints
from conicmodel.errors import DataError
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.shapes import Shape, position


def read_pattern(given: Any, shape: Shape, title: str) -> Ints:
    """Return the ascending numbers of the entries that an index array for each axis names."""
    try:
        pattern = np.unique(np.ravel_multi_index(tuple(map(np.asarray, given)), shape))
    except (TypeError, ValueError):
        pattern = np.zeros(0, dtype=np.intp)
    if not pattern.size:
        raise DataError(
            f"The sparsity of {title} must name at least one entry of shape {shape}, by an array "
            f"of indices for each axis, as numpy.nonzero does. It is {given!r}."
        )
    return pattern


def require_pattern(value: Value, pattern: Ints, title: str) -> None:
    """Refuse a value that is not zero outside the pattern."""
    stored = sp.coo_array(value if value.ndim == 2 else value.reshape(1, -1))
    entries = np.ravel_multi_index((stored.row, stored.col), stored.shape)
    if (stray := np.setdiff1d(entries[stored.data != 0], pattern)).size:
        place = position(int(stray[0]), value.shape)
        raise DataError(f"The value of {title}{place} is outside its sparsity, so it must be zero.")


class Patterned:
    """cvxpy's ways to read a leaf's pattern, and its value as a sparse array."""

    __slots__ = ()

    @property
    def sparse_idx(self: Any) -> tuple[Ints, ...] | None:
        """The indices along each axis of the entries in the ``sparsity``, by rows; or None."""
        pattern = self.attributes.pattern
        return None if pattern is None else np.unravel_index(pattern, self.shape)

    @property
    def value_sparse(self: Any) -> Any:
        """The value as a ``coo_array``, or None."""
        value = self.numeric()
        return None if value is None else sp.coo_array(value, copy=True)

    @value_sparse.setter
    def value_sparse(self: Any, given: Any) -> None:
        self.value = given if given is None or self.ndim == 2 else dense(given)
