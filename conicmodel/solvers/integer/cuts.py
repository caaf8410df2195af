"""Linear inequalities that hold throughout the curved cones of a program.

For any ``y`` in the dual cone, ``y's >= 0`` holds for every slack ``s`` in the cone. Such a cut is
valid however inexact the solve that proposed it, since ``y`` is first projected onto the dual cone.
It is split into stronger ones (Coey, Lubin and Vielma, 2020): that of a PSD block along its
eigenvectors, and that of a second-order cone entry by entry, with a new variable for each square.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse
from conicmodel.cones import Cone, LorentzCone, PSDCone
from conicmodel.cones.product import ConeProduct
from conicmodel.cones.psd import smat, svec, triangle, triangle_position
from conicmodel.cones.rotated import RotatedCone

Block = tuple[Ints, Floats]  # the columns and the entries of some cuts, a line for each

_FAINT = 1e-9  # share of the strongest cut below which one is left out
_SLOPES = 1.0, -1.0  # of the first tangents to a square


class Cuts:
    """Makes cuts on the slacks of a product of cones, and on variables that follow those.

    Attributes
    ----------
    units : ndarray
        The natural size of each slack and each further variable.
    """

    def __init__(self, cones: ConeProduct, units: Floats) -> None:
        self._batches = {cone: rows for cone, rows in cones.batches.items() if not cone.separable}
        self._squares: dict[Cone, Ints] = {}
        sizes, width = [units], cones.size
        for cone, rows in self._batches.items():
            if isinstance(cone, LorentzCone | RotatedCone):
                tails = rows[:, _legs(cone) :]
                self._squares[cone] = width + np.arange(tails.size).reshape(tails.shape)
                sizes.append(np.repeat(units[rows[:, 0]], tails.shape[1]))
                width += tails.size
        self.units = np.concatenate(sizes)

    def initial(self) -> Sparse:
        """Return the cuts that need no solve."""
        blocks: list[Block] = []
        for cone, rows in self._batches.items():
            signed = rows[:, cone._nonnegative_entries()].reshape(-1, 1)
            blocks.append((signed, np.ones(signed.shape)))
            if cone in self._squares:
                blocks += self._first_tangents(cone, rows)
            elif isinstance(cone, PSDCone):
                blocks += self._dominance(cone, rows)
            else:
                corners = np.array(list(product((-1.0, 1.0), repeat=cone.size)))
                for corner in corners[cone.dual().margin(corners) < 0]:
                    blocks.append((rows, cone.dual().project(corner / self.units[rows])))
        return self._matrix(blocks, 0.0)

    def from_multipliers(self, y: Floats) -> Sparse:
        """Return cuts whose sum implies ``y's >= 0``."""
        blocks: list[Block] = []
        for cone, rows in self._batches.items():
            blocks += self._split(cone, rows, cone.dual().project(y[rows]))
        return self._matrix(blocks, _FAINT)

    def _split(self, cone: Cone, rows: Ints, y: Floats) -> Iterator[Block]:
        if cone in self._squares:
            legs = _legs(cone)
            tails, head = y[:, legs:], y[:, :1]
            if legs == 1:  # the tightest cut in this direction
                head = np.linalg.norm(tails, axis=1, keepdims=True)
            yield self._tangents(cone, rows, -tails / np.where(head > 0, head, np.inf), head)
        elif isinstance(cone, PSDCone):
            values, vectors = np.linalg.eigh(smat(y))
            for k in np.flatnonzero(values.max(axis=0) > _FAINT * values.max(initial=0.0)):
                v = vectors[..., k]
                yield rows, svec(v[:, :, None] * v[:, None]) * np.maximum(values[:, k, None], 0.0)
        else:
            yield rows, y

    def _tangents(self, cone: Cone, rows: Ints, slopes: Floats, weights: Floats) -> Block:
        """Return ``p >= d w - d**2 * leg / 2`` for each square ``p >= w**2 / (2 * leg)``."""
        legs = _legs(cone)
        columns = np.broadcast_arrays(self._squares[cone], rows[:, legs:], rows[:, legs - 1, None])
        entries = np.broadcast_arrays(weights, -weights * slopes, weights * slopes**2 / 2)
        return np.stack(columns, -1).reshape(-1, 3), np.stack(entries, -1).reshape(-1, 3)

    def _first_tangents(self, cone: Cone, rows: Ints) -> Iterator[Block]:
        """Yield the sum that ties the squares to their cone, their signs, and some tangents."""
        squares, legs = self._squares[cone], _legs(cone)
        entries = np.append(1.0, np.full(squares.shape[1], -2.0 if legs == 1 else -1.0))
        weights = 1 / self.units[rows[:, :1]]
        yield np.hstack([rows[:, :1], squares]), entries * weights
        scale = np.sqrt(self.units[rows[:, :1]] / self.units[rows[:, legs - 1, None]])
        steep = np.ones(squares.shape) * scale
        for slope in (0.0, *_SLOPES, *np.divide(_SLOPES, np.sqrt(max(squares.shape[1], 2)))):
            yield self._tangents(cone, rows, slope * steep, weights)

    def _dominance(self, cone: PSDCone, rows: Ints) -> Iterator[Block]:
        """Yield the cuts along the sums and the differences of two axes."""
        i, j, _ = triangle(cone.order)
        i, j = i[i != j], j[i != j]
        places = [triangle_position(i, i), triangle_position(j, j), triangle_position(i, j)]
        columns = np.stack([rows[:, place] for place in places], -1).reshape(-1, 3)
        a, b = self.units[columns[:, 0]], self.units[columns[:, 1]]
        for sign in (1.0, -1.0):
            yield columns, np.column_stack([1 / a, 1 / b, sign * np.sqrt(2 / (a * b))])

    def _matrix(self, blocks: list[Block], faint: float) -> Sparse:
        parts = [sp.csr_array((0, self.units.size))]
        for columns, entries in blocks:
            count, length = columns.shape
            data = np.broadcast_to(entries, columns.shape).ravel()
            layout = data.copy(), columns.flatten(), length * np.arange(count + 1)
            parts.append(sp.csr_array(layout, shape=(count, self.units.size)))
        M = sp.vstack(parts, format="csr")
        M.sum_duplicates()
        M.eliminate_zeros()
        strengths = abs(M) @ self.units
        return M[np.isfinite(strengths) & (strengths > faint * strengths.max(initial=0.0))]


def _legs(cone: Cone) -> int:
    return 2 if isinstance(cone, RotatedCone) else 1
