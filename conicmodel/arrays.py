"""Array types, and the few array idioms that every layer uses."""

from __future__ import annotations

from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no type information

EPSILON = float(np.finfo(float).eps)

_Index = TypeVar("_Index", bound=np.integer[Any])


def python_number(option: Any) -> Any:
    """Return a NumPy scalar or 0-d array as Python's bool, int or float; anything else as it is."""
    if isinstance(option, np.generic | np.ndarray) and not option.shape:
        kind = {"b": bool, "i": int, "u": int, "f": float}.get(option.dtype.kind)
        return option if kind is None else kind(option)
    return option


def largest(values: Floats) -> float:
    """Return the largest magnitude in an array, or 0 if it is empty."""
    return float(np.abs(values).max(initial=0.0))


def entry_rows(matrix: Sparse) -> Ints:
    """Return the row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return ``arange(start, start + length)`` for each pair, joined end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def group_maxima(values: Floats, groups: Ints, count: int) -> Floats:
    """Return the largest value in each of `count` groups, or minus infinity for an empty one."""
    maxima = np.full(count, -np.inf)
    np.maximum.at(maxima, groups, values)
    return maxima


def inverse_permutation(order: NDArray[_Index]) -> NDArray[_Index]:
    """Return where each index stands in `order`."""
    inverse = np.empty_like(order)
    inverse[order] = np.arange(order.size, dtype=order.dtype)
    return inverse


def membership(groups: Ints, count: int) -> Sparse:
    """Return the matrix that adds up the rows of each group."""
    places = groups, np.arange(groups.size)
    return sp.csr_array((np.ones(groups.size), places), shape=(count, groups.size))
