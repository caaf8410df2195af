"""The Schur complement of a run of PSD blocks, as dense cliques of the KKT matrix."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Ints, Sparse, entry_rows, ranges
from conicmodel.solvers.ipm.kernels.loop import SchurKernel
from conicmodel.solvers.ipm.kernels.psd import PSDKernel
from conicmodel.solvers.ipm.scalings.psd import orders_of


class SchurComplement:
    """The matrix ``C' H C`` for the scaling ``H`` of some PSD blocks.

    Parameters
    ----------
    C : csr_array
        The blocks' triangles down the rows. A column holds one symmetric matrix for each block.
        Each entry is not a number of ``C``, but where to find it in those that `kernel` loads.
    sizes : ndarray
        The number of rows of each block.
    scaling : PSDKernel
        Their scaling.

    Attributes
    ----------
    cliques : list of ndarray
        Sets of columns, on which the result is a sum of dense matrices.
    size : int
        The number of entries in the cliques' packed triangles.
    kernel : SchurKernel
        It writes the cliques' lower triangles, packed by columns.
    """

    def __init__(self, C: Sparse, sizes: Ints, scaling: PSDKernel) -> None:
        rows = entry_rows(C)
        block = np.repeat(np.arange(sizes.size), sizes)[rows]
        # One matrix for each block and column that meet; a block's largest matrices come first.
        key = block * C.shape[1] + C.indices
        by_key = np.argsort(key, kind="stable")
        keys, firsts, counts = np.unique(key[by_key], return_index=True, return_counts=True)
        order = np.lexsort((-counts, keys // C.shape[1]))
        owner, columns = np.divmod(keys[order], C.shape[1])
        entries = by_key[ranges(firsts[order], counts[order])]
        blocks = np.searchsorted(owner, np.arange(sizes.size + 1))

        self.cliques, number = _cliques(columns, blocks)
        lengths = np.array([clique.size for clique in self.cliques], dtype=np.intp)
        slot = ranges(np.zeros_like(lengths), lengths)
        heights = np.repeat(lengths, lengths) - slot
        self.size = int(heights.sum())
        diagonal = np.cumsum(heights) - heights

        place = (rows - (np.cumsum(sizes) - sizes)[block])[entries]
        col = ((np.sqrt(8 * place + 1) - 1) // 2).astype(np.intp)
        row = place - col * (col + 1) // 2
        self.kernel = SchurKernel(
            scaling,
            orders_of(sizes),
            blocks,
            np.append(0, np.cumsum(counts[order])),
            slot[number],
            (diagonal - slot)[number],
            row.astype(np.intc),
            col.astype(np.intc),
            C.data[entries].astype(np.intp),
        )


def _cliques(columns: Ints, blocks: Ints) -> tuple[list[Ints], Ints]:
    """Return a clique for each block, or one for all if that is smaller, and the matrices' places.

    A place is an index into the cliques joined end to end.
    """
    union, first, number = np.unique(columns, return_index=True, return_inverse=True)
    if (np.diff(blocks) ** 2).sum() < union.size**2:
        cliques = [clique for clique in np.split(columns, blocks[1:-1]) if clique.size]
        return cliques, np.arange(columns.size)
    order = np.argsort(first)
    return [union[order]] if union.size else [], np.argsort(order)[number]
