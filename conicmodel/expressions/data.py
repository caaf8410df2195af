"""Turning whatever a user calls numbers into float64 arrays of our own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats
from conicmodel.errors import ComplexError, DataError, ShapeError
from conicmodel.expressions.analysis import NONNEG, NONPOS
from conicmodel.expressions.shapes import position

Value: TypeAlias = Any  # a float64 scalar or array, or a two-dimensional csr_array

EPSILON = float(np.finfo(float).eps)


def read_data(given: Any, what: str | Callable[[], str]) -> tuple[Value, int, float]:
    """Return a read-only copy of data, its sign, and the rounding unit of the type it came in.

    `what` names the data in an error message. It may be a function, if the name takes time to make.
    """

    def name() -> str:
        return what if isinstance(what, str) else what()

    if type(given) is float:
        given = np.array(given)
    elif type(given) is not np.ndarray or given.dtype.kind == "O":
        given = _as_array(given, name())
    kind = given.dtype.kind
    if kind == "c":
        raise ComplexError(f"{name()} is complex, but must be real.")
    if kind not in "fiub":
        raise DataError(f"{name()} must hold real numbers, not {given.dtype.name}.")
    coarse = kind == "f" and given.dtype.itemsize < 8
    if isinstance(given, np.ndarray):
        value = entries = given.astype(float, order="C")
        value.setflags(write=False)
    else:
        value = sp.csr_array(given.astype(float), copy=True)
        value.sum_duplicates()
        entries = value.data
        entries.setflags(write=False)
    least = np.minimum.reduce(entries, axis=None, initial=0.0)
    if least != least:
        raise DataError(f"{name()} has NaN{_place_of_nan(value)}.")
    sign = NONNEG if least == 0 else 0
    if np.maximum.reduce(entries, axis=None, initial=0.0) == 0:
        sign |= NONPOS
    return value, sign, float(np.finfo(given.dtype).eps) if coarse else EPSILON


def read_complex(given: Any, what: str) -> tuple[Value, float]:
    """Return a complex copy of real or complex data, and its rounding unit."""
    given = _as_array(given, what)
    real, _, rounding = read_data(given.real, what)
    value = real + 1j * read_data(given.imag, what)[0]
    if not np.isfinite(value.data if is_sparse(value) else value).all():
        raise DataError(f"{what} is complex, so it must be finite.")
    return value, rounding


def is_sparse(value: Value) -> bool:
    """Return whether a value is a sparse matrix."""
    return not isinstance(value, np.ndarray | np.generic)


def dense(value: Value) -> Floats:
    """Return a value as a NumPy array or scalar."""
    array: Floats = value.toarray() if is_sparse(value) else value
    return array


def _as_array(given: Any, what: str) -> Any:
    if sp.issparse(given):
        return given if given.ndim == 2 else given.toarray()
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        array = np.asarray(given)
    except ValueError:
        raise ShapeError(f"{what} has rows of different lengths.") from None
    return array if array.dtype != object else _from_objects(array, what)


def _from_objects(array: Any, what: str) -> Floats:
    """Convert an array of Python objects, such as fractions or pandas' nullable numbers."""
    numbers = np.empty(array.shape)
    for k, item in enumerate(array.flat):
        try:
            if isinstance(item, str | bytes):
                raise TypeError
            numbers.flat[k] = float(item)
        except (TypeError, ValueError, OverflowError):
            place = f" at {position(k, array.shape)}" if array.ndim else ""
            raise DataError(f"{what} has {item!r}{place}, which is not a real number.") from None
    return numbers


def _place_of_nan(value: Value) -> str:
    if is_sparse(value):
        entries = value.tocoo()
        k = np.isnan(entries.data).argmax()
        return f" at [{entries.row[k]}, {entries.col[k]}]"
    if not value.ndim:
        return " for its value"
    return f" at {position(np.isnan(value).argmax(), value.shape)}"
