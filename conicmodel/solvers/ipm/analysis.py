"""Finding the supernodes of the factor of a symmetric pattern."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conicmodel.arrays import inverse_permutation
from conicmodel.errors import DataError, ShapeError
from conicmodel.solvers.ipm.kernels import symbolic
from conicmodel.solvers.ipm.ordering import EliminationTree, Indices, Offsets, fill_reducing_order


class Cliques(NamedTuple):
    """The index sets of some dense blocks, end to end."""

    starts: Offsets
    members: Indices

    @property
    def sizes(self) -> Offsets:
        """The number of members of each."""
        return self.starts[1:] - self.starts[:-1]


class Pattern(NamedTuple):
    """A symmetric matrix's order, the coordinates of its sparse entries, and its dense blocks."""

    n: int
    rows: Indices
    cols: Indices
    cliques: Cliques

    @classmethod
    def of(
        cls, n: int, rows: ArrayLike, cols: ArrayLike, cliques: Sequence[ArrayLike] = ()
    ) -> "Pattern":
        """Check and convert indices for the kernels, which do not check bounds."""
        rows, cols = _indices(rows, n, "rows"), _indices(cols, n, "cols")
        if len(rows) != len(cols):
            raise ShapeError(f"there are {len(rows)} rows for {len(cols)} cols")
        if not (arrays := [array for array in map(np.asarray, cliques) if array.size]):
            return cls(n, rows, cols, Cliques(np.zeros(1, np.int64), rows[:0]))
        sizes = np.array([len(array) for array in arrays])
        members = _indices(np.concatenate(arrays), n, "cliques")
        labelled = np.sort(np.repeat(np.arange(len(arrays)), sizes) * n + members)
        if (repeats := labelled[1:][labelled[1:] == labelled[:-1]]).size:
            raise DataError(f"a clique lists index {repeats[0] % n} twice")
        return cls(n, rows, cols, Cliques(offsets(sizes), members))


class Supernodes(NamedTuple):
    """The structure of a factor.

    Attributes
    ----------
    position : ndarray
        The column of each index.
    first, height, rows : ndarray
        Supernode s has the columns ``first[s]:first[s + 1]``, and the next ``height[s]`` of the
        `rows`. Those ascend, and start with its own columns. Children come before parents.
    twigs : int
        How many of the first ones are a column with one row below the diagonal.
    """

    position: Indices
    first: Indices
    height: Indices
    rows: Indices
    twigs: int


def analyse(pattern: Pattern, widest: float = np.inf) -> Supernodes:
    """Return the supernodes of a pattern, or raise `TooDenseError` at a degree above `widest`."""
    n, rows, cols, cliques = pattern
    graph = symbolic.adjacency(n, rows, cols)
    twigs, stems = symbolic.twigs(*graph, cliques.members)
    core, number = _without(twigs, n)
    cliques = Cliques(cliques.starts, number[cliques.members])
    tree = fill_reducing_order(symbolic.subgraph(*graph, number), *cliques, widest)
    order, first = _supernodes(tree)
    layout = *tree.graph, order, inverse_permutation(order), first
    row_starts = offsets(height := symbolic.supernode_rows(*layout))

    t, position = len(twigs), inverse_permutation(np.concatenate([twigs, core[order]]))
    rows, leading = np.empty(2 * t + row_starts[-1], np.intc), np.arange(t, dtype=np.intc)
    symbolic.supernode_rows(*layout, row_starts, rows[2 * t :])
    rows[: 2 * t : 2], rows[1 : 2 * t : 2] = leading, position[stems]
    rows[2 * t :] += t
    heights = np.concatenate([np.full(t, 2, np.intc), height])
    return Supernodes(position, np.concatenate([leading, first + np.intc(t)]), heights, rows, t)


def _without(gone: Indices, n: int) -> tuple[Indices, Indices]:
    """Return the other indices, and each index's number among them or -1."""
    number = np.zeros(n, np.intc)
    number[gone] = -1
    rest = np.flatnonzero(number == 0).astype(np.intc)
    number[rest] = np.arange(len(rest))
    return rest, number


def _supernodes(tree: EliminationTree) -> tuple[Indices, Indices]:
    """Return an equivalent order in which supernodes are contiguous, and their boundaries."""
    _, order, parent, count = tree
    group = symbolic.amalgamate(parent, count)
    shuffle = np.argsort(symbolic.schedule(parent, count, group), kind="stable")
    ends = np.flatnonzero(group[shuffle] == shuffle) + 1
    return order[shuffle], np.append(0, ends).astype(np.intc)


def offsets(sizes: NDArray[np.integer[Any]]) -> Offsets:
    """Return where each of some consecutive runs starts, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def _indices(given: ArrayLike, n: int, name: str) -> Indices:
    indices = np.asarray(given)
    if indices.size and not 0 <= indices.min() <= indices.max() < n:
        raise DataError(f"{name} has an index outside a matrix of order {n}")
    return np.ascontiguousarray(indices, np.intc)
