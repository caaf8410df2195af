"""Sparse LDL' factorisation of quasi-definite matrices.

A quasi-definite matrix has such a factorisation in every symmetric order, with pivots whose signs
are known beforehand. So the order is chosen once, for sparsity alone, and each new set of values
costs only arithmetic.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conicmodel.errors import DataError, ShapeError
from conicmodel.solvers.ipm.kernels import symbolic
from conicmodel.solvers.ipm.kernels.ordering import minimum_degree
from conicmodel.solvers.ipm.kernels.supernodal import Factor

Indices = NDArray[np.intc]
Offsets = NDArray[np.int64]
Graph = tuple[Offsets, Indices]

# Wider supernodes are cut into panels. That spares the upper triangle of a large dense block and
# bounds both the workspace and the wait for an interrupt.
PANEL_WIDTH = 256
_LEAST_ROUNDING, _MOST_ROUNDING = 3e-16, 1e-11  # the error of a pivot, as a share of its updates
_BROKEN = 1e-9  # a pivot whose sign is wrong by this share is no longer a matter of rounding


class SparseLDL:
    """The analysis of a symmetric pattern, and the factors of the latest matrix that has it.

    Construction orders and analyses; the storage of L is taken by the first `factor`.

    Parameters
    ----------
    signs
        The expected sign, +1 or -1, of each pivot.
    rows, cols
        Coordinates of the sparse entries, each off-diagonal pair in either triangle. Repeats are
        summed. The diagonal is always part of the pattern.
    cliques
        The indices, distinct within each, of dense symmetric blocks. Blocks may overlap each other
        and the sparse entries.

    Attributes
    ----------
    nnz : int
        Stored entries of L, with the diagonal and the zeros that pad its supernodes.
    flops : float
        Floating-point operations of one factorisation.
    memory : int
        Bytes that the first `factor` allocates.
    """

    def __init__(
        self, signs: ArrayLike, rows: ArrayLike, cols: ArrayLike, cliques: Sequence[ArrayLike] = ()
    ) -> None:
        signs = np.array(signs, dtype=float)
        n = len(signs)
        rows, cols = _indices(rows, n, "rows"), _indices(cols, n, "cols")
        if len(rows) != len(cols):
            raise ShapeError(f"there are {len(rows)} rows for {len(cols)} cols")
        blocks = _Cliques(cliques, n)

        graph = symbolic.adjacency(n, rows, cols)
        twigs, stems = symbolic.twigs(*graph, blocks.members)
        core, number = _without(twigs, n)
        order, first, height, row_lists = _analyse(
            symbolic.subgraph(*graph, number), blocks.renumbered(number)
        )
        t, order = np.intc(len(twigs)), np.append(twigs, core[order])
        position, leading = _inverse(order), np.arange(len(twigs), dtype=np.intc)
        first, height = np.append(leading, t + first), np.append(np.full(t, 2, np.intc), height)
        row_lists = np.append(np.column_stack([leading, position[stems]]), t + row_lists)

        self._signs = signs[order]
        self._factor = Factor(
            position, *_panels(first, height, _offsets(height)), row_lists, int(t)
        )
        self._places = self._factor.locate(position[rows], position[cols])
        self._cliques = blocks.sorted_by(position)
        self._packed_size = blocks.packed_size
        self._allocated = self._factored = False
        self._rounding = _LEAST_ROUNDING

        counts = np.repeat(height + first[:-1].astype(np.int64), np.diff(first)) - np.arange(n)
        self.nnz = int(counts.sum())
        self.flops = float(np.square(counts, dtype=float).sum())
        self.memory = self._factor.memory

    def factor(self, values: ArrayLike, clique_values: ArrayLike = ()) -> None:
        """Factor a matrix without pivoting.

        A pivot that cancellation has reduced to its own rounding error is raised to a safe multiple
        of that error, with its expected sign. So dependent rows do not break the factorisation.
        If errors still cascade, it starts again, and allows for larger ones from then on.

        Parameters
        ----------
        values
            The sparse entries, matching `rows` and `cols`.
        clique_values
            For each clique in turn, its lower triangle by columns, in its own index order.
        """
        values = _vector(values, len(self._places), "values")
        clique_values = _vector(clique_values, self._packed_size, "clique_values")
        if not self._allocated:
            self._factor.allocate()
            self._allocated = True
        self._factored = False
        while True:
            self._factor.load(self._places, values)
            self._factor.add_cliques(*self._cliques, clique_values)
            broken = not self._factor.factor(self._signs, self._rounding) <= _BROKEN
            if not broken or self._rounding >= _MOST_ROUNDING:
                break
            self._rounding *= 10
        self._factored = True

    def solve(self, b: NDArray[np.float64]) -> None:
        """Overwrite a right-hand side with its solution, without refinement.

        A short one stands for the leading entries; the others are zero, and are not returned.
        """
        if not self._factored:
            raise RuntimeError("solve() needs a completed factor()")
        if len(b) > len(self._signs):
            raise ShapeError(f"b has {len(b)} entries, for a matrix of order {len(self._signs)}")
        self._factor.solve(b)


class _Cliques:
    """The index sets of the dense blocks, end to end."""

    def __init__(self, cliques: Sequence[ArrayLike], n: int) -> None:
        arrays = [array for array in map(np.asarray, cliques) if array.size]
        self.sizes = np.array([len(array) for array in arrays], np.int64)
        self.starts = _offsets(self.sizes)
        self.members = _indices(np.concatenate(arrays) if arrays else (), n, "cliques")
        labelled = np.sort(np.repeat(np.arange(len(arrays)), self.sizes) * n + self.members)
        if (repeats := labelled[1:][labelled[1:] == labelled[:-1]]).size:
            raise DataError(f"a clique lists index {repeats[0] % n} twice")
        self.packed_size = int((self.sizes * (self.sizes + 1) // 2).sum())

    def renumbered(self, number: Indices) -> "_Cliques":
        """Return the same cliques, with each index replaced by its number."""
        twin = copy(self)
        twin.members = number[self.members]
        return twin

    def preferred_ranks(self, n: int) -> Offsets:
        """Rank the indices: cliques first, the largest foremost and each in its own order."""
        listed = self.members[np.argsort(-np.repeat(self.sizes, self.sizes), kind="stable")]
        ranks = len(listed) + np.arange(n)
        np.minimum.at(ranks, listed, np.arange(len(listed)))
        return ranks

    def hubs(self, order: Indices) -> Indices:
        """Return, for each member, the member of its clique that is eliminated first."""
        earliest = np.minimum.reduceat(_inverse(order)[self.members], self.starts[:-1])
        return np.repeat(order[earliest], self.sizes)

    def sorted_by(self, position: Indices) -> tuple[Offsets, Indices, Indices]:
        """Return the starts, each clique's positions in ascending order, and where each was."""
        start = np.repeat(self.starts[:-1], self.sizes)
        positions = position[self.members]
        ascending = np.lexsort((positions, start))
        return self.starts, positions[ascending], (ascending - start).astype(np.intc)


def _without(gone: Indices, n: int) -> tuple[Indices, Indices]:
    """Return the other indices, and each index's number among them or -1."""
    number = np.zeros(n, np.intc)
    number[gone] = -1
    rest = np.flatnonzero(number == 0).astype(np.intc)
    number[rest] = np.arange(len(rest))
    return rest, number


def _analyse(graph: Graph, cliques: _Cliques) -> tuple[Indices, Indices, Indices, Indices]:
    """Return an elimination order, and its supernodes: their boundaries, heights and rows."""
    order, graph = _fill_reducing_order(graph, cliques)
    order, first = _supernodes(graph, order)
    position = _inverse(order)
    height = symbolic.supernode_rows(*graph, order, position, first)
    row_starts = _offsets(height)
    row_lists = np.empty(row_starts[-1], np.intc)
    symbolic.supernode_rows(*graph, order, position, first, row_starts, row_lists)
    return order, first, height, row_lists


def _fill_reducing_order(graph: Graph, cliques: _Cliques) -> tuple[Indices, Graph]:
    """Return an elimination order, and a sparse graph that fills in as the matrix does in it."""
    n, steps = len(graph[0]) - 1, minimum_degree(*graph, cliques.starts, cliques.members)
    if not len(cliques.members):
        return np.argsort(steps, kind="stable").astype(np.intc), graph
    order = np.lexsort((cliques.preferred_ranks(n), steps)).astype(np.intc)
    # A star stands in for each clique: eliminating its hub creates all the other edges.
    rows = np.append(np.repeat(np.arange(n, dtype=np.intc), np.diff(graph[0])), cliques.members)
    return order, symbolic.adjacency(n, rows, np.append(graph[1], cliques.hubs(order)))


def _supernodes(graph: Graph, order: Indices) -> tuple[Indices, Indices]:
    """Return an equivalent order in which supernodes are contiguous, and their boundaries."""
    n = len(order)
    parent = symbolic.elimination_tree(*graph, order, _inverse(order))
    place = symbolic.postorder(parent)
    visit = _inverse(place[:n])
    order, parent = order[visit], place[parent[visit]]
    count = symbolic.column_counts(*graph, order, _inverse(order), parent)
    group = symbolic.amalgamate(parent, count)
    shuffle = np.argsort(symbolic.schedule(parent, count, group), kind="stable")
    ends = np.flatnonzero(group[shuffle] == shuffle) + 1
    return order[shuffle], np.append(0, ends).astype(np.intc)


def _panels(
    first: Indices, height: Indices, row_starts: Offsets
) -> tuple[Indices, Indices, Offsets]:
    """Cut supernodes into panels, each of which uses a tail of its supernode's list of rows."""
    pieces = -(-np.diff(first) // PANEL_WIDTH)
    supernode = np.repeat(np.arange(len(pieces)), pieces)
    skipped = PANEL_WIDTH * (np.arange(len(supernode)) - _offsets(pieces)[supernode])
    return (
        np.append(first[supernode] + skipped, first[-1]).astype(np.intc),
        (height[supernode] - skipped).astype(np.intc),
        row_starts[supernode] + skipped,
    )


def _offsets(sizes: NDArray[np.integer[Any]]) -> Offsets:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def _inverse(permutation: Indices) -> Indices:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=np.intc)
    return inverse


def _indices(given: ArrayLike, n: int, name: str) -> Indices:
    """Convert indices for the kernels, which do not check bounds."""
    indices = np.asarray(given)
    if indices.size and not 0 <= indices.min() <= indices.max() < n:
        raise DataError(f"{name} has an index outside a matrix of order {n}")
    return np.ascontiguousarray(indices, np.intc)


def _vector(given: ArrayLike, size: int, name: str) -> NDArray[np.float64]:
    vector = np.ascontiguousarray(given, np.float64)
    if vector.shape != (size,):
        raise ShapeError(f"{name} has shape {vector.shape}, not ({size},)")
    return vector
