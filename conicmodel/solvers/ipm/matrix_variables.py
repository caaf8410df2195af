"""Choosing, for each PSD block, the cheaper of its two Schur complements.

As an LMI, a block couples all the variables that occur in it. As a matrix variable, it couples all
the constraints that touch its entries. A block can always be made a matrix variable: an entry that
is not yet a variable of its own gets one, and an equality that defines it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Ints, Mask, entry_rows, inverse_permutation
from conicmodel.solvers.ipm.form import Form, Point, Postsolve
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling


def choose_matrix_variables(form: Form) -> tuple[Form, Postsolve]:
    """Turn into matrix variables the LMIs that are cheaper that way."""
    sizes, start = form.cones[LMIScaling], form.rows(LMIScaling).start
    if not sizes.size:
        return form, lambda point: point
    block = np.repeat(np.arange(sizes.size), sizes)
    owned, chosen = _compare(form, block)
    if not chosen.any():
        return form, lambda point: point

    (m, n), k = form.G.shape, form.equalities
    rows, owned = start + np.flatnonzero(chosen[block]), owned[chosen[block]]
    lifted = rows[owned < 0]
    fresh = np.arange(lifted.size)
    owned[owned < 0] = n + fresh
    # Each lifted row becomes an equality with a new variable, and that variable takes its place.
    minus = sp.csr_array((-np.ones(lifted.size), (lifted, fresh)), shape=(m, lifted.size))
    G = sp.block_array([[form.G, minus], [None, sp.eye_array(lifted.size)]], format="csr")
    in_cone = np.arange(m)
    in_cone[lifted] = m + fresh
    unchanged = np.delete(np.arange(m), rows)
    row_order = np.concatenate([unchanged[:k], lifted, unchanged[k:], in_cone[rows]])
    col_order = np.concatenate([np.delete(np.arange(n + lifted.size), owned), owned])
    row_back = inverse_permutation(row_order)[in_cone]
    col_back = inverse_permutation(col_order)[:n]

    P, zeros = form.P.tocoo(), np.zeros(lifted.size)
    shift, owners = np.zeros(n), rows[owned < n]  # of the variables, so that their rows have no h
    shift[owned[owned < n]] = form.h[owners] / form.G.data[form.G.indptr[owners]]
    h = form.h - form.G @ shift
    h[owners] = 0.0
    result = replace(
        form,
        c=np.append(form.c, zeros)[col_order],
        P=sp.csr_array((P.data, (col_back[P.row], col_back[P.col])), shape=(col_order.size,) * 2),
        G=G[row_order][:, col_order],
        h=np.append(h, zeros)[row_order],
        equalities=k + lifted.size,
        cones={**form.cones, LMIScaling: sizes[~chosen], PSDScaling: sizes[chosen]},
        offset=form.offset + float(form.c @ shift),
    )

    def postsolve(p: Point) -> Point:
        return Point(p.x[col_back] + p.tau * shift, p.s[row_back], p.u[row_back], p.tau, p.kappa)

    return result, postsolve


def _compare(form: Form, block: Ints) -> tuple[Ints, Mask]:
    """Return the variable that each PSD row owns, or -1, and the blocks to be matrix variables."""
    start, count, n = form.rows(LMIScaling).start, block[-1] + 1, form.c.size
    G, begin = form.G, form.G.indptr[start]
    lengths = np.diff(G.indptr[start:])
    in_block, cols = np.repeat(block, lengths), G.indices[begin:]

    # A row owns a variable that is its only entry, if no other block and no quadratic term has it.
    last = np.zeros(n, np.intp)
    last[cols] = in_block
    private = (np.bincount(cols, last[cols] != in_block, n) == 0) & (np.diff(form.P.indptr) == 0)
    singles = np.flatnonzero(lengths == 1)
    variables, first = np.unique(G.indices[G.indptr[start + singles]], return_index=True)
    owners, variables = singles[first][private[variables]], variables[private[variables]]
    owned = np.full(block.size, -1)
    owned[owners] = variables

    saved = np.bincount(block, np.where(owned < 0, -1, 1))
    if (saved <= 0).all():
        return owned, saved > 0

    membership = sp.csr_array((np.ones(owners.size), (variables, block[owners])), (n, count))
    # A constraint that touches several blocks is one row of the Schur complement for them all.
    touches = abs(G[:start]) @ membership
    shares = 1 / np.diff(touches.indptr)[entry_rows(touches)]
    return owned, np.bincount(touches.indices, shares, count) < saved
