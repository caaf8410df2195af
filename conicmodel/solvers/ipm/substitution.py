"""Removing equalities between two entries of a matrix.

``X >> 0`` on a matrix that was not declared symmetric brings ``n(n-1)/2`` equalities
``X[i, j] == X[j, i]``. Left in place, each would add a row to a dense Schur complement.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.form import Form, Point, Postsolve
from conicmodel.solvers.ipm.scalings.psd import LMIScaling

_ROUNDING = 4 * np.finfo(float).eps


def substitute_doubletons(form: Form) -> tuple[Form, Postsolve]:
    """Solve equalities with two variables, one of them in a PSD block, for the other variable."""
    G, (m, n) = form.G, form.G.shape
    lmis = form.rows(LMIScaling)
    if lmis.start == lmis.stop:
        return form, lambda point: point
    in_block = np.bincount(G.indices[G.indptr[lmis.start] : G.indptr[lmis.stop]], minlength=n) > 0
    rows = np.flatnonzero(np.diff(G.indptr[: form.equalities + 1]) == 2)
    pairs = G.indices[G.indptr[rows]] * np.intp(n) + G.indices[G.indptr[rows] + 1]
    rows = rows[np.unique(pairs, return_index=True)[1]]  # one row for each pair of variables
    first = G.indptr[rows]
    keeps_first = in_block[G.indices[first]]
    stays, goes = first + ~keeps_first, first + keeps_first  # the two entries of each row
    usable = in_block[G.indices[stays]]
    # All go at once, so a variable that goes must occur in none of the other rows.
    uses = np.bincount(G.indices[np.append(stays[usable], goes[usable])], minlength=n)
    usable &= uses[G.indices[goes]] == 1
    rows, stays, goes = rows[usable], stays[usable], goes[usable]
    if not rows.size:
        return form, lambda point: point

    gone, pivots = G.indices[goes], G.data[goes]
    free = np.delete(np.arange(n), gone)
    entries = np.append(np.ones(free.size), -G.data[stays] / pivots)
    places = np.append(free, gone), np.searchsorted(free, np.append(free, G.indices[stays]))
    T = sp.csr_array((entries, places), shape=(n, free.size))  # x = T x' + shift
    shift = np.zeros(n)
    shift[gone] = form.h[rows] / pivots
    reduced = G @ T
    reduced = sp.csr_array(reduced * (abs(reduced) > _ROUNDING * (abs(G) @ abs(T))))
    h = _without_noise(form.h - G @ shift, abs(form.h) + abs(G) @ abs(shift))
    kept = (np.arange(m) >= form.equalities) | (np.diff(reduced.indptr) > 0) | (h != 0)
    kept[rows] = False

    def postsolve(point: Point) -> Point:
        x, s, u = T @ point.x + point.tau * shift, np.zeros(m), np.zeros(m)
        s[kept], u[kept] = point.s, point.u
        u[rows] = (form.P @ x + point.tau * form.c - form.Gt @ u)[gone] / pivots
        return point._replace(x=x, s=s, u=u)

    c, P = T.T @ (form.c + form.P @ shift), sp.csr_array(T.T @ form.P @ T)
    G_kept = reduced[kept].sorted_indices()
    equalities = int(kept[: form.equalities].sum())
    offset = form.offset + shift @ (form.c + form.P @ shift / 2)
    return replace(
        form, c=c, P=P, G=G_kept, h=h[kept], equalities=equalities, offset=offset
    ), postsolve


def _without_noise(sums: Floats, magnitudes: Floats) -> Floats:
    """Set to zero the sums that are only the rounding error of terms of these magnitudes."""
    return np.where(np.abs(sums) > _ROUNDING * magnitudes, sums, 0.0)
