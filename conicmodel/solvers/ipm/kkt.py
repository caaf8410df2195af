"""The quasi-definite matrix at the heart of a Newton step, and its factorisation."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats, Ints, entry_rows
from conicmodel.solvers.ipm.blocks import EliminatedBlocks
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.ldl import SparseLDL
from conicmodel.solvers.ipm.scalings.base import SparseScaling
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling, orders_of
from conicmodel.solvers.ipm.shifts import Shifts
from conicmodel.solvers.memory import require_memory

_BLOCK_COPIES = 60  # vectors and matrices alive at once, in triangles of a PSD block


class KKTMatrix:
    """What is left of the Newton equations once the slacks and the PSD blocks are eliminated.

    With ``tau`` held fixed, it is quasi-definite in the kept entries of ``dx`` and ``du``::

        [ P + (Schur complement of the LMIs)    -G'                                       ]
        [ -G                                    -H - (that of the matrix variables)       ]

    It is factorised with a small shift of its diagonal.

    Attributes
    ----------
    blocks : list of EliminatedBlocks
        The families of PSD blocks.
    shifts : Shifts
        What is added to the diagonal.
    flops : float
        Roughly, the floating-point operations of an iteration that BLAS can share out.
    spare_solves : int
        How many further solves are worth making to save a share of a factorisation.
    """

    def __init__(self, embedding: Embedding) -> None:
        form, self._cones = embedding.form, embedding.cones
        self.blocks = [
            EliminatedBlocks(form, scaling, embedding.vector)
            for _, scaling in self._cones.families
            if isinstance(scaling, PSDScaling)
        ]
        rows, cols, signs = self._lay_out(embedding)
        cliques = [
            family.unknowns.start + clique
            for family in self.blocks
            for clique in family.schur.cliques
        ]
        self.shifts = Shifts(signs, form.kept[0], form.equalities)
        self.ldl = SparseLDL(signs, rows, cols, cliques)

        packed = sum(family.schur.size for family in self.blocks)
        require_memory(
            self.ldl.memory + 8 * (packed + _BLOCK_COPIES * (form.h.size - form.kept[1])),
            f"Factorising this problem's KKT system ({self.ldl.nnz:,} entries)",
            'Try solver="scs", which needs far less memory; or use smaller PSD blocks, with '
            "fewer constraints on their entries and no quadratic objective in them.",
        )
        self._packed = np.empty(packed)
        orders = orders_of(np.append(form.cones[LMIScaling], form.cones[PSDScaling]))
        self.flops = self.ldl.flops + 20.0 * float(orders.max(initial=0)) ** 3
        self.spare_solves = min(int(1 + self.ldl.flops / (50 * self.ldl.nnz + 1)), 4)

    def _lay_out(self, embedding: Embedding) -> tuple[Ints, Ints, Floats]:
        """Return the coordinates of the sparse entries, and the pivots' signs.

        Those of the scalings come first, then the shifts, and then the ones that never change.
        """
        (n, m), P, G = embedding.form.kept, embedding.form.P, embedding.form.G
        rows, cols, signs = [], [], np.repeat([1.0, -1.0], [n, m])
        for span, scaling in self._cones.families:
            if isinstance(scaling, SparseScaling):
                pattern = scaling.pattern()
                extra = signs.size + np.arange(pattern.extra_signs.size)
                index = np.append(np.arange(n + span.start, n + span.stop), extra)
                rows.append(index[pattern.rows])
                cols.append(index[pattern.cols])
                signs = np.append(signs, pattern.extra_signs)
        start, diagonal = sum(map(len, rows)), np.arange(signs.size)
        self._diagonal = slice(start, start + signs.size)
        P_rows, G_rows = entry_rows(P), entry_rows(G)
        lower, kept = P.indices <= P_rows, (G_rows < m) & (G.indices < n)
        rows += [diagonal, diagonal[n + m :], P_rows[lower], n + G_rows[kept]]
        cols += [diagonal, diagonal[n + m :], P.indices[lower], G.indices[kept]]
        fixed = signs[n + m :], P.data[lower], -G.data[kept]
        self._values = np.concatenate([np.empty(self._diagonal.stop), *fixed])
        return np.concatenate(rows), np.concatenate(cols), signs

    def factor(self, ratio: float) -> None:
        """Factorise at the current scaling, where ``x`` is `ratio` times the size of ``u``."""
        self.ldl.factor(*self.values(ratio))

    def values(self, ratio: float) -> tuple[Floats, Floats]:
        """Return the values of the sparse entries and of the cliques."""
        start = 0
        for family in self.blocks:
            packed = self._packed[start : (start := start + family.schur.size)]
            family.schur.form(family.kernel, family.sign, packed)
        self._cones.entries(self._values[: self._diagonal.start])
        self._values[self._diagonal] = self.shifts.diagonal(ratio)
        return self._values, self._packed
