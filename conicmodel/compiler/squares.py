"""The quadratic term of an objective that keeps its squares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse
from conicmodel.atoms.quadratic import Squares
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import counting, reduced, sources


class Kept(NamedTuple):
    """The terms of P: each is a factor times the objective's weight of one sum of squares.

    Attributes
    ----------
    rows, columns, factors : ndarray
        The place and the factor of each term.
    owners : ndarray
        Which of the `sums` it belongs to.
    tied : ndarray
        The entries of the roots that have a new column, in the order of those columns.
    """

    rows: Ints
    columns: Ints
    factors: Floats
    owners: Ints
    sums: int
    tied: Ints

    def matrix(self, weights: Floats, width: int) -> Sparse:
        """Return P in canonical form."""
        entries = weights[self.owners] * self.factors
        P = sp.csr_array((entries, (self.rows, self.columns)), shape=(width, width))
        if P.nnz < entries.size and (self.rows != self.columns).any():
            P = (P + P.T) / 2  # sums of terms may have been rounded in different orders
        P.eliminate_zeros()
        P.sum_duplicates()
        return P


def kept_squares(squares: Mapping[Variable, Squares], roots: Sparse, shift: Floats) -> Kept:
    """Return the terms of P for some sums of squares, whose roots are ``roots @ x + shift``.

    An entry of a root that is a fixed multiple of one variable enters P directly. Any other gets a
    new column, tied to it by an equality, since multiplying it out would square the condition
    number, fill P in, and leave the value as the difference of large numbers.
    """
    lengths = np.diff(roots.indptr)
    single = np.flatnonzero(lengths == 1)
    column, scale = np.zeros(lengths.size, dtype=np.intp), np.zeros(lengths.size)
    column[single] = roots.indices[roots.indptr[single]]
    scale[single] = roots.data[roots.indptr[single]]
    tied = np.flatnonzero((lengths > 1) | (shift != 0) | np.isnan(scale))  # NaN marks a parameter
    column[tied], scale[tied] = roots.shape[1] + counting(tied.size), 1.0
    i, j, entries, owners = _metric(squares)
    factors, count = 2 * entries * (scale[i] * scale[j]), sum(total.size for total in squares)
    used = slice(None) if factors.all() else factors != 0
    return Kept(column[i[used]], column[j[used]], factors[used], owners[used], count, tied)


def _metric(squares: Mapping[Variable, Squares]) -> tuple[Ints, Ints, Floats, Ints]:
    """Return the sums as terms ``entries * r[i] * r[j]`` of the roots, with the sum of each."""
    terms = []
    row = first = 0
    for total, (root, axis, matrix) in squares.items():
        if matrix is None:
            own = counting(root.size)
            owners = sources(own, root.shape, reduced(root.shape, axis, bool(total.shape)))
            terms.append((own + row, own + row, np.ones(root.size), owners + first))
        else:
            i, j, entries = _entries(matrix, row)
            terms.append((i, j, entries, np.full(entries.size, first)))
        row, first = row + root.size, first + total.size
    if len(terms) == 1:
        return terms[0]
    i, j, entries, owners = (np.concatenate(part) for part in zip(*terms, strict=True))
    return i, j, entries, owners


def _entries(matrix: Floats | Sparse, start: int) -> tuple[Ints, Ints, Floats]:
    """Return the entries of a square matrix whose rows and columns are counted from `start`."""
    if isinstance(matrix, np.ndarray):
        own = start + counting(len(matrix))
        return np.repeat(own, own.size), np.tile(own, own.size), matrix.ravel()
    form = sp.coo_array(matrix)
    return form.row + start, form.col + start, form.data
