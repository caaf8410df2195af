"""Writing SDPA sparse, in which everything is a linear matrix inequality."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Ints, Sparse
from conicmodel.cones import Cone, LorentzCone, NonnegativeCone, PSDCone
from conicmodel.cones.psd import triangle, triangle_size
from conicmodel.errors import UnsupportedError
from conicmodel.formats import limits
from conicmodel.formats.writing.export import Export
from conicmodel.formats.writing.table import table


def _arrow(cone: LorentzCone) -> tuple[Ints, Ints, Ints]:
    """``[[t, x'], [x, t I]]`` is PSD exactly if ``t >= norm(x)``."""
    diagonal, zeros = np.arange(cone.size), np.zeros(cone.size, dtype=np.intp)
    edge = diagonal[1:]
    return np.append(zeros, edge), np.append(diagonal, zeros[1:]), np.append(diagonal, edge)


# For each entry of a cone's block: the cone's own entry that stands there, its row, its column.
_BLOCKS: dict[type[Cone], Callable[[Any], tuple[Ints, Ints, Ints]]] = {
    LorentzCone: _arrow,
    PSDCone: lambda cone: (np.arange(cone.size), *triangle(cone.order)[:2]),
}


def text(export: Export) -> Iterator[str]:
    """Yield the file: a block for each curved cone, and one diagonal block for all the rest."""
    export.require_cones("SDPA", [NonnegativeCone, *_BLOCKS])
    # The columns are the matrices F0, F1, ...
    data = sp.hstack([sp.csr_array(-export.constant[:, None]), export.matrix], format="csr")
    orders: list[int] = []
    parts, places = [], []
    for cone, rows in export.cones.items():
        if type(cone) in _BLOCKS:
            source, i, j = _BLOCKS[type(cone)](cone)
            blocks = len(orders) + np.arange(len(rows))[:, None]
            parts.append(data[rows[:, source].ravel()])
            places.append(np.reshape(np.broadcast_arrays(blocks, i, j), (3, -1)))
            orders += [int(j.max()) + 1] * len(rows)
            if triangle_size(np.array(orders[-1])) > limits.MAX_SIZE:
                raise UnsupportedError(
                    f"SDPA cannot hold {export.describe(rows[0, 0])}, which needs a block of order "
                    f"{orders[-1]:,}: too large to read. CBF (.cbf) can."
                )
    diagonal = _diagonal_block(export, data)
    if size := diagonal.shape[0]:
        parts.append(diagonal)
        places.append(np.array([np.full(size, len(orders)), np.arange(size), np.arange(size)]))
        orders.append(-size)

    entries = sp.vstack(parts, format="csr").tocsc().tocoo()
    yield f"* conicmodel: {entries.nnz} entries\n"
    if export.integers.size:
        yield f"* conicmodel: {export.integers.size} integers\n"
    if export.sense < 0:
        yield "* conicmodel: maximize\n"
    if export.offset:
        yield f"* conicmodel: constant {export.offset!r}\n"
    yield f"{export.cost.size}\n{len(orders)}\n{' '.join(map(str, orders))}\n"
    yield "".join(table("%s ", export.cost)).rstrip() + "\n"
    block, i, j = np.hstack(places)[:, entries.row] + 1
    yield from table("%d %d %d %d %s\n", entries.col, block, i, j, entries.data)
    if export.integers.size:
        yield "*INTEGER\n"
        yield from table("*%d\n", export.integers + 1)


def _diagonal_block(export: Export, data: Sparse) -> Sparse:
    """Return the inequalities, the equalities as pairs of them, and a sign for unused variables.

    CSDP refuses a variable that is in no constraint. Keeping it to the side on which its cost
    falls changes neither the status nor the value.
    """
    linear = [
        data[rows.ravel()] for cone, rows in export.cones.items() if type(cone) not in _BLOCKS
    ]
    unused = np.flatnonzero(np.bincount(export.matrix.indices, minlength=export.cost.size) == 0)
    signs = np.where(export.cost[unused] > 0, -1.0, 1.0)
    sided = sp.csr_array(
        (signs, (np.arange(unused.size), unused + 1)), (unused.size, data.shape[1])
    )
    equal = data[export.equalities]
    return sp.vstack([*linear, equal, -equal, sided], format="csr")
