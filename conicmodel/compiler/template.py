"""The coefficient matrix of a model for all values of its parameters at once.

Its pattern is fixed. The entries that depend on parameters are *marked* by NaN, which no sum or
product cancels, so whatever is computed from the matrix shows which of its own entries vary.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse, entry_rows, ranges
from conicmodel.compiler.coefficients import Coefficients
from conicmodel.compiler.elimination import Edges, Graph

# Multiplied out, F @ (A @ x) has a term for each triple of indices. A map is kept only while it has
# at most so many terms for each edge and entry, beyond those that cost less than an elimination.
_GROWTH, _FREE_TERMS = 8, 200_000


class Template:
    """A matrix with marked entries, and the way to their `values` from ``theta``.

    Attributes
    ----------
    matrix : csr_array
        The coefficients, with the constants as the last column.
    rows, columns : ndarray
        Where the marked entries are, in the order of storage.
    linear : csr_array or None
        The map from ``theta`` to the `values`; its transpose takes derivatives back. It is None
        where parameters multiply each other, as in ``p * (Q @ x)``, or it would be too large. The
        graph is then multiplied out for each ``theta``.
    """

    def __init__(self, coefficients: Coefficients, inputs: int) -> None:
        graph, numbered = coefficients.graph, coefficients.numbered
        numbers = graph.edges.weights[numbered].astype(np.intp)
        numbered, numbers = numbered[numbers > 0], numbers[numbers > 0]
        expanded = _expanded(graph, numbered)
        if expanded is None:
            self._graph, self._numbered, self._numbers = graph, numbered, numbers
            self.matrix = graph.weighted(numbered, np.nan).matrix()
        else:
            fixed, edge, (rows, columns, weights) = expanded
            marks = sp.csr_array((np.full(rows.size, np.nan), (rows, columns)), fixed.shape)
            self.matrix = fixed + marks
        self.matrix.sum_duplicates()
        self._marked = np.flatnonzero(np.isnan(self.matrix.data))
        self.rows, self.columns = positions(self.matrix, self._marked)
        self.linear: Sparse | None = None
        if expanded is not None:
            count = self._marked.size + 1
            entry = 1 + places(self.matrix, rows, columns, self._marked)
            constant = np.append(1.0, _sampled(fixed, self.rows, self.columns))
            own = np.flatnonzero(constant)
            where = np.append(own, entry), np.append(np.zeros_like(own), numbers[edge])
            self.linear = sp.csr_array((np.append(constant[own], weights), where), (count, inputs))
            self.linear.eliminate_zeros()

    def values(self, theta: Floats) -> Floats:
        """Return the number 1, and then the marked entries."""
        if self.linear is not None:
            values: Floats = self.linear @ theta
            return values
        with np.errstate(all="ignore"):
            matrix = self._graph.weighted(self._numbered, theta[self._numbers]).matrix()
        return np.append(1.0, _sampled(matrix, self.rows, self.columns))

    def filled(self, values: Floats) -> Sparse:
        """Return the matrix that has these `values`, with no stored zeros."""
        matrix = self.matrix.copy()
        matrix.data[self._marked] = values[1:]
        matrix.eliminate_zeros()
        return matrix

    def entries(self, row_map: Sparse, rows: Ints, columns: Ints) -> Sparse:
        """Return the map from the `values` to some entries of ``row_map @ matrix``."""
        entry, stored = _stored(row_map, rows)
        place = places(self.matrix, row_map.indices[stored], columns[entry])
        entry, stored, place = (part[place >= 0] for part in (entry, stored, place))
        data = self.matrix.data[place]
        varies = np.isnan(data)
        weights = row_map.data[stored] * np.where(varies, 1.0, data)
        source = np.where(varies, 1 + self._marked.searchsorted(place), 0)
        return sp.csr_array((weights, (entry, source)), (rows.size, self._marked.size + 1))


def positions(matrix: Sparse, stored: Ints) -> tuple[Ints, Ints]:
    """Return the rows and the columns of some stored entries of a CSR matrix."""
    return matrix.indptr.searchsorted(stored, "right") - 1, matrix.indices[stored].astype(np.intp)


def places(matrix: Sparse, rows: Ints, columns: Ints, among: Ints | None = None) -> Ints:
    """Return where a canonical matrix stores some entries, or where `among` those; -1 if not."""
    if not rows.size:
        return np.empty(0, dtype=np.intp)
    held = (entry_rows(matrix), matrix.indices) if among is None else positions(matrix, among)
    keys = np.append(held[0] * matrix.shape[1] + held[1], -1)
    wanted = rows.astype(np.int64) * matrix.shape[1] + columns
    found = keys[:-1].searchsorted(wanted)
    return np.where(keys[found] == wanted, found, -1)


def _sampled(matrix: Sparse, rows: Ints, columns: Ints) -> Floats:
    matrix.sum_duplicates()
    return np.append(matrix.data, 0.0)[places(matrix, rows, columns)]


def _stored(matrix: Sparse, lines: Ints) -> tuple[Ints, Ints]:
    """Return the entries in some lines of a compressed matrix: which of `lines`, and the place."""
    first = matrix.indptr[lines].astype(np.intp)
    counts = matrix.indptr[lines + 1] - first
    return np.repeat(np.arange(lines.size), counts), ranges(first, counts)


def _expanded(graph: Graph, numbered: Ints) -> tuple[Sparse, Ints, Edges] | None:
    """Return the matrix without some edges, and each term that one of them adds for unit weight.

    An edge adds the outer product of the paths from the roots to its tail with those from its head
    to the columns. One elimination finds both, if each tail is made a column and each head a root.
    Returns None if a path holds two of the edges, or there are too many terms.
    """
    (height, width), (tails, heads, _) = graph.shape, graph.edges
    vertices, cut = height + graph.depths.size, graph.weighted(numbered, 0.0)
    ends, tail = np.unique(tails[numbered], return_inverse=True)
    targets = heads[numbered] + np.where(numbered < graph.link_count, 0, vertices)
    targets, head = np.unique(targets, return_inverse=True)
    blocks = cut.extended(
        targets[targets < vertices], targets[targets >= vertices] - vertices, ends
    )
    whole = blocks.matrix()
    above, below = whole[:height], whole[height:]
    if (below.indices >= width).any():
        return None
    up = above[:, width:].tocsc()
    terms = np.diff(up.indptr)[tail].astype(np.int64) @ np.diff(below.indptr)[head]
    if terms > _FREE_TERMS + _GROWTH * (tails.size + whole.nnz):
        return None
    edge, upper = _stored(up, tail)
    pair, lower = _stored(below, head[edge])
    edge, upper = edge[pair], upper[pair]
    found = Edges(up.indices[upper], below.indices[lower], up.data[upper] * below.data[lower])
    return above[:, :width], edge, found
