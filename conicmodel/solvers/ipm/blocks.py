"""Eliminating a family of PSD blocks from the Newton equations."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.form import Form
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling
from conicmodel.solvers.ipm.schur import SchurComplement


class EliminatedBlocks:
    """The LMIs of a problem, or its matrix variables, in terms of the unknowns that are kept.

    One matrix of each block, ``Z``, is linear in some of those unknowns ``w``: an LMI's slack in
    the variables, and a matrix variable's multiplier in the other multipliers. Its partner ``X``
    follows from it. For a direction that removes a `share` of the residuals::

        dZ = sign * C dw + k dtau - share * r,        dX = q - H dZ.

    ``Z`` is as sparse as the data, and the kept equations see ``X`` only on that *support*. So
    ``dX`` is not formed in full until a direction is finished.

    Attributes
    ----------
    sign : int
        That of the Schur complement: 1 for LMIs, and -1 for matrix variables.
    unknowns : slice
        The place of ``w`` among the kept unknowns. The last of those is ``tau``.
    schur : SchurComplement
        The matrix ``C' H C``.
    """

    def __init__(self, form: Form, scaling: PSDScaling, start: Floats) -> None:
        rows, (n, m) = form.rows(type(scaling)), form.kept
        u, s = form.c.size + rows.start, form.c.size + form.h.size + 2 + rows.start
        if isinstance(scaling, LMIScaling):
            self.sign, self.unknowns, (z, x, r) = 1, slice(0, n), (s, u, u)
            C, k = form.G[rows, :n], -form.h[rows]
        else:
            self.sign, self.unknowns, (z, x, r) = -1, slice(n, n + m), (u, s, n)
            C, k = form.G[:m, n:].T.tocsr(), form.c[n:]
        self.kernel, self.schur = scaling.kernel, SchurComplement(C, form.cones[type(scaling)])
        support = np.flatnonzero((np.diff(C.indptr) > 0) | (k != 0) | (start[z : z + k.size] != 0))
        self._support, self._z, self._x, self._r = support, z + support, x + support, r + support
        starts = np.append(C.indptr[support], C.nnz)
        self._C = sp.csr_array((C.data, C.indices, starts), shape=(support.size, C.shape[1]))
        self._Ct, self._k = self._C.T, k[support]

    def linearise(self, residual: Floats, goal: Floats, column: Floats, row: Floats) -> None:
        """Add the blocks' share of the goal, and of the column and the row of ``tau``."""
        self._residual = self.sign * residual[self._r]
        self._add_image(self.kernel.sample(self._support, self._residual), goal)
        self._add_image(self.kernel.sample(self._support, self._k), added := np.zeros(goal.size))
        column += added
        added[:-1] *= -self.sign
        row += added

    def reduce(self, q: Floats, right_side: Floats) -> None:
        """Add the blocks' share of the right-hand side for some centring targets."""
        self._add_image(q[self._x], right_side)

    def expand(self, kept: Floats, share: float, direction: Floats) -> None:
        """Set ``dZ`` in a direction, given its kept unknowns."""
        linear = self._C @ (self.sign * kept[self.unknowns])
        direction[self._z] = linear + kept[-1] * self._k - share * self._residual

    def _add_image(self, X: Floats, out: Floats) -> None:
        out[self.unknowns] += self._Ct @ X
        out[-1] -= self._k @ X
