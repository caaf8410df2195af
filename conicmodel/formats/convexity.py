"""The one test of a file's quadratic objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse
from conicmodel.errors import DataError, UnsupportedError
from conicmodel.formats.lines import Fields
from conicmodel.formats.tableau import Tableau
from conicmodel.program.validation import quadratic_term

_FEWEST_DIGITS = 6  # numbers that are all shorter are taken to be exact to this many
_LARGEST_DENSE = 500  # the order up to which negative eigenvalues are removed one by one


def require_convex(tableau: Tableau, header: Fields) -> Tableau:
    """Return a problem if it is convex, and a convex one beside it if its digits allow that.

    A singular matrix that was printed to a few digits is indefinite more often than not.
    """
    if tableau.P is None or _is_convex(tableau):
        return tableau
    sign, curvature = (-1.0, "concave") if tableau.maximize else (1.0, "convex")
    digits = _digits(tableau.P.data)
    P = _semidefinite_within(sign * tableau.P, 5 * 10.0**-digits)
    if P is None:
        message = f"non{curvature} objectives are not supported, and {header.word()} gives one"
        raise header.error(message, kind=UnsupportedError)
    header.remark(
        f"the objective is {curvature} only to the {digits} digits of {header.word()}, "
        "so its matrix is changed by about that rounding"
    )
    return replace(tableau, P=sign * P)


def _is_convex(tableau: Tableau) -> bool:
    """Make the standard form, which checks its own quadratic term and is kept for the solve."""
    try:
        _ = tableau.relaxation
    except DataError:
        return False
    return True


def _semidefinite_within(P: Sparse, rounding: float) -> Sparse | None:
    """Return a PSD matrix near P, if a relative error in the entries can explain the gap."""
    used = np.flatnonzero(np.diff(P.indptr))
    diagonal = P.diagonal()[used]
    if (diagonal <= 0).any():
        return None
    places = np.arange(used.size), used
    scale = sp.csr_array((np.sqrt(diagonal), places), shape=(used.size, P.shape[0]))
    inverse = sp.csr_array((diagonal**-0.5, places), shape=scale.shape)
    unit = inverse @ P @ inverse.T
    # By Gershgorin's theorem, this shift outweighs any such error.
    mended = unit + sp.diags_array(rounding * abs(unit).sum(axis=1))
    try:
        quadratic_term(mended, used.size)
    except DataError:
        return None
    if used.size <= _LARGEST_DENSE:
        values, vectors = np.linalg.eigh(unit.toarray())
        mended = sp.csr_array((vectors * np.maximum(values, 0.0)) @ vectors.T)
    mended = scale.T @ mended @ scale
    return sp.csr_array((mended + mended.T) / 2)


def _digits(values: Floats) -> int:
    """Return the number of significant digits that it takes to print some numbers."""
    sizes = np.abs(values[np.abs(values) > 1e-300])
    mantissas = sizes / 10.0 ** np.floor(np.log10(sizes))
    for digits in range(_FEWEST_DIGITS, 14):
        if np.allclose(mantissas.round(digits - 1), mantissas, rtol=1e-15, atol=0.0):
            return digits
    return 14
