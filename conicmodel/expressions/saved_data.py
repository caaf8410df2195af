"""How far saving a matrix, as text or in single precision, can have moved its eigenvalues."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, largest
from conicmodel.expressions.data import EPSILON, Value

_DIGITS = range(6, 15)  # data with fewer digits is taken to have six, and with more to be unrounded
_SAMPLE = 64  # the entries that are tried first, since most data fails at once


def saving_shift(matrix: Value) -> Floats | None:
    """Return a diagonal whose addition makes up for any error of saving a symmetric matrix.

    It is the row sums of the bounds on the errors, by Gershgorin's theorem. Zeros off the diagonal
    count as exact. The result is None if the entries show no sign of rounding, or if the diagonal
    has a negative entry, which no rounding of a semidefinite matrix gives.
    """
    if np.iscomplexobj(matrix) or (matrix.diagonal() < 0).any():
        return None
    entries = sp.coo_array(matrix)
    rows, sizes = entries.row[entries.data != 0], abs(entries.data[entries.data != 0])
    if not sizes.size:
        return None
    with np.errstate(all="ignore"):
        decimal = min(_last_place(sizes, np.ones(sizes.size)), 1e-5 * largest(sizes))
        decades = 10 ** (np.floor(np.log10(sizes)) + 1)
        steps = np.maximum(decimal, decades * _last_place(sizes, decades))
        if (sizes.astype(np.float32) == sizes).all():
            steps = np.maximum(steps, sizes * float(np.finfo(np.float32).eps))
    if not steps.any():
        return None
    shift: Floats = np.bincount(rows, steps / 2, matrix.shape[0]).astype(float)
    return shift + decimal / 2 * (matrix.diagonal() == 0)


def _last_place(sizes: Floats, units: Floats) -> float:
    """Return the largest power of ten of which all ``sizes / units`` are multiples, or else 0."""
    scaled = sizes / units
    for digits in _DIGITS:
        if all(_are_whole(part * 10.0**digits) for part in (scaled[:_SAMPLE], scaled)):
            return 10.0**-digits
    return 0.0


def _are_whole(numbers: Floats) -> bool:
    return bool((abs(numbers - np.rint(numbers)) <= 4 * EPSILON * numbers).all())
