"""The Newton equations of the embedding, and their approximate solution by the factors."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import daxpy, ddot

from conicmodel.arrays import Floats, Ints
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.kernels.equations import Measures
from conicmodel.solvers.ipm.kkt import KKTMatrix


class Linearisation:
    """The equations of a direction that removes a share of the residuals, for centring targets.

    The unknowns that are *kept* are those of the `KKTMatrix`, and then ``tau``; the equations that
    are kept match them. A solution is one with ``tau`` held fixed, plus a multiple of the system's
    response to a change of ``tau``, and the third equation decides the multiple. The other unknowns
    follow. So a direction meets the eliminated equations exactly, and the kept ones nearly.
    """

    def __init__(self, embedding: Embedding) -> None:
        form, self._embedding, self._cones = embedding.form, embedding, embedding.cones
        self.matrix = KKTMatrix(embedding)
        self._blocks, self._solve = self.matrix.blocks, self.matrix.ldl.solve
        (n, m), u, self._size = form.kept, form.c.size, form.size
        tau = u + form.h.size
        self._n, self._kappa, self._slacks = n, tau + 1, slice(tau + 2, tau + 2 + m)
        self._own = slice(n, u), slice(form.size - (u - n), None)  # matrix variables, their slacks
        self._rows: slice | Ints = slice(tau)
        self._unknowns: slice | Ints = slice(tau + 1)
        if self._blocks:
            self._unknowns = np.concatenate([np.arange(n), u + np.arange(m), [tau]])
            self._rows = self._unknowns[:-1]
        self._column = np.concatenate([form.c[:n], form.h[:m], [0.0]])
        self._row = np.concatenate([form.c[:n], -form.h[:m], [0.0]])

    def update(self) -> Floats:
        """Move to the embedding's point, and return the direction straight to a solution."""
        at = self._embedding.at
        self.matrix.factor(max(at.x_size, at.tau) / max(at.u_size, at.tau))
        response = self._response = -self._border(at)
        b = self._right_side(1.0, q := self._cones.predictor())
        self._solve(b[:-1], response[:-1])
        # The slope is a small difference of large terms, which rounding must not take to zero.
        self._slope = -max(abs(self._excess(response)), at.kappa / at.tau)
        response[-1] = 1.0
        return self._finish(b, 1.0, q)

    def update_with_tau_fixed(self) -> None:
        """Move to the embedding's point, for directions that leave out the third equation."""
        at = self._embedding.at
        self.matrix.factor(max(at.x_size, at.tau) / max(at.u_size, at.tau))
        self._response, self._slope = 0 * self._border(at), np.inf

    def solve(self, share: float, q: Floats) -> Floats:
        """Turn centring targets, in place, into their direction."""
        b = self._right_side(share, q)
        self._solve(b[:-1])
        return self._finish(b, share, q)

    def residual(self, direction: Floats, share: float) -> Floats:
        """Return what a direction leaves of the kept linear equations."""
        return -share * self._residual - self.left_sides(direction)

    def left_sides(self, direction: Floats) -> Floats:
        """Return the left sides of the kept linear equations."""
        return self._embedding.equations.left_sides(direction)[self._rows]

    def correction(self, residual: Floats) -> Floats:
        """Return the change of a direction that the factors give for its `residual`."""
        b = np.concatenate([residual, [0.0]])
        self._solve(b[:-1])
        return self._finish(b, 0.0, np.zeros(self._size))

    def steer(self, direction: Floats, residual: Floats, negligible: float) -> None:
        """Adapt the next shifts to the residual of an unrefined direction."""
        self.matrix.shifts.steer(direction[self._rows], residual, negligible)

    def _border(self, at: Measures) -> Floats:
        """Set the goal of the kept equations and the third one's gradient; return tau's column."""
        self._residual = at.residual[self._rows]
        goal = self._goal = np.empty(self._row.size)
        np.negative(self._residual, out=goal[:-1])
        goal[-1] = -(at.kappa + at.cost - at.gain + at.curvature)
        column, row = self._column.copy(), self._row.copy()
        column[-1] = row[-1] = -(at.curvature + at.kappa) / at.tau
        if at.curvature:
            daxpy(at.Px[: self._n], row, a=2 / at.tau)
        for family in self._blocks:
            family.linearise(at.residual, goal, column, row)
        self._gradient = row
        return column

    def _right_side(self, share: float, q: Floats) -> Floats:
        b = share * self._goal
        b[self._n : -1] -= q[self._slacks]
        b[-1] -= q[self._kappa]
        for family in self._blocks:
            family.reduce(q, b)
        return b

    def _excess(self, b: Floats) -> float:
        """Return by how much a solution for fixed tau exceeds its last entry, and zero that."""
        wanted, b[-1] = b[-1], 0.0
        return ddot(self._gradient, b) - wanted

    def _finish(self, b: Floats, share: float, direction: Floats) -> Floats:
        """Meet the third equation, and fill in the unknowns that were eliminated."""
        daxpy(self._response, b, a=-self._excess(b) / self._slope)
        direction[self._unknowns] = b
        for family in self._blocks:
            family.expand(b, share, direction)
        self._cones.follow(direction)
        if self._blocks:
            direction[self._own[0]] = direction[self._own[1]]
        return direction
