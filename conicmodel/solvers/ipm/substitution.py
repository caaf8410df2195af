"""Solving equalities for entries of a matrix, which would each add a row to a Schur complement.

``X >> 0`` on a matrix that was not declared symmetric brings the ``n(n-1)/2`` equalities
``X[i, j] == X[j, i]``. ``M == S`` for a semidefinite variable ``S`` brings ``n**2``, and says no
more than ``M >> 0``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows, membership, ranges
from conicmodel.solvers.ipm.form import Form, Point, Postsolve
from conicmodel.solvers.ipm.repeats import SMALL_BLOCK
from conicmodel.solvers.ipm.scalings.psd import LMIScaling

_ROUNDING = 4 * np.finfo(float).eps
_ASYMMETRY = 100 * np.finfo(float).eps  # that products of matrices leave, beside the largest entry


def substitute_doubletons(form: Form) -> tuple[Form, Postsolve]:
    """Solve equalities with two variables, one of them in a PSD block, for the other variable."""
    G, n = form.G, form.c.size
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
    return _substituted(form, rows[usable], goes[usable], is_risky=form.reshaped)


def substitute_definitions(form: Form) -> tuple[Form, Postsolve]:
    """Replace the variables that are entries of a PSD block by what equalities define them as.

    A block is treated if it then has no more variables than there were equalities on it.
    """
    G, sizes = form.G, form.cones[LMIScaling]
    if not form.equalities or sizes.max(initial=0) <= SMALL_BLOCK:
        return form, lambda point: point
    start = form.rows(LMIScaling).start
    block_of_row = np.repeat(np.arange(sizes.size), sizes)
    singles = np.flatnonzero((np.diff(G.indptr[start:]) == 1) & (sizes > SMALL_BLOCK)[block_of_row])
    owner = np.full(form.c.size, -1)  # the block of which each variable is an entry
    owner[G.indices[G.indptr[start + singles]]] = block_of_row[singles]

    B = G[: form.equalities]
    rows, pivots, touching = _definitions(B, owner, sizes.size)
    blocks, gone = owner[B.indices[pivots]], B.indices[pivots]
    if not rows.size:
        return form, lambda point: point
    uses = membership(blocks, sizes.size) @ abs(B[rows])
    held = membership(block_of_row, sizes.size) @ abs(G[start:])
    left = np.diff((uses + held).indptr) - np.bincount(blocks, minlength=sizes.size)
    chosen = left <= touching

    # All go at once. So of two blocks that are defined by each other, the later one goes.
    defined = np.full(form.c.size, -1)
    defined[gone] = np.where(chosen[blocks], blocks, -1)
    user, used = entry_rows(uses), defined[uses.indices]
    clashes = chosen[user] & (used >= 0) & (used != user)
    chosen[np.minimum(user, used)[clashes]] = False
    return _substituted(form, rows[chosen[blocks]], pivots[chosen[blocks]], is_risky=True)


def _definitions(B: Sparse, owner: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Find, for each variable of a block, an equality that has no other variable of that block.

    Return those rows, the variables' entries in them, and how many equalities touch each block.
    """
    entries = np.flatnonzero(owner[B.indices] >= 0)
    rows = entry_rows(B)[entries]
    pairs, first, sharing = np.unique(
        rows * np.int64(count) + owner[B.indices[entries]], return_index=True, return_counts=True
    )
    alone = first[sharing == 1]
    alone = alone[np.unique(B.indices[entries[alone]], return_index=True)[1]]
    return rows[alone], entries[alone], np.bincount(pairs % count, minlength=count)


def _substituted(
    form: Form, rows: Ints, goes: Ints, is_risky: bool = False
) -> tuple[Form, Postsolve]:
    """Solve each row for the variable of one of its entries, which is in none of the other rows.

    If `is_risky`, equalities that repeat these rows nearly to rounding are dropped as well.
    """
    if not rows.size:
        return form, lambda point: point
    G, (m, n) = form.G, form.G.shape
    gone, pivots = G.indices[goes], G.data[goes]
    free, lengths = np.delete(np.arange(n), gone), np.diff(G.indptr)[rows]
    entries, row = ranges(G.indptr[rows], lengths), np.repeat(np.arange(rows.size), lengths)
    stays, row = entries[others := entries != goes[row]], row[others]
    values = np.append(np.ones(free.size), -G.data[stays] / pivots[row])
    places = np.append(free, gone[row]), np.searchsorted(free, np.append(free, G.indices[stays]))
    T = sp.csr_array((values, places), shape=(n, free.size))  # x = T x' + shift
    shift = np.zeros(n)
    shift[gone] = form.h[rows] / pivots
    reduced = G @ T
    reduced = sp.csr_array(reduced * (abs(reduced) > _ROUNDING * (abs(G) @ abs(T))))
    h = _without_noise(form.h - G @ shift, abs(form.h) + abs(G) @ abs(shift))
    kept = (np.arange(m) >= form.equalities) | (np.diff(reduced.indptr) > 0) | (h != 0)
    if is_risky:
        kept[: form.equalities] &= ~_mirror_images(form, gone, T, shift, reduced, h)
    kept[rows] = False

    def postsolve(point: Point) -> Point:
        x, s, u = T @ point.x + point.tau * shift, np.zeros(m), np.zeros(m)
        s[kept], u[kept] = point.s, point.u
        u[rows] = (form.P @ x + point.tau * form.c - form.Gt @ u)[gone] / pivots
        return point._replace(x=x, s=s, u=u)

    c, P = T.T @ (form.c + form.P @ shift), sp.csr_array(T.T @ form.P @ T)
    return replace(
        form,
        c=c,
        P=P,
        G=reduced[kept].sorted_indices(),
        h=h[kept],
        equalities=int(kept[: form.equalities].sum()),
        offset=form.offset + shift @ (form.c + form.P @ shift / 2),
        reshaped=form.reshaped or is_risky,
    ), postsolve


def _mirror_images(
    form: Form, gone: Ints, T: Sparse, shift: Floats, reduced: Sparse, h: Floats
) -> Mask:
    """Tell of which equalities the substitution has left only the asymmetry of a computed matrix.

    Scaled up like any other row, that noise would be a constraint.
    """
    k = form.equalities
    weights, definitions, left = abs(form.G[:k][:, gone]).sum(axis=1), T[gone], reduced[:k]
    largest = np.zeros(T.shape[1])
    np.maximum.at(largest, definitions.indices, abs(definitions.data))
    rows = entry_rows(left)
    is_real = abs(left.data) > _ASYMMETRY * weights[rows] * largest[left.indices]
    has_constant = abs(h[:k]) > _ASYMMETRY * weights * abs(shift).max()
    return np.asarray((np.bincount(rows[is_real], minlength=k) == 0) & ~has_constant)


def _without_noise(sums: Floats, magnitudes: Floats) -> Floats:
    """Set to zero the sums that are only the rounding error of terms of these magnitudes."""
    return np.where(np.abs(sums) > _ROUNDING * magnitudes, sums, 0.0)
