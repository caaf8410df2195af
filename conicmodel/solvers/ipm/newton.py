"""The directions of one iteration."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import daxpy

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.kernels.equations import largest
from conicmodel.solvers.ipm.linearisation import Linearisation
from conicmodel.solvers.ipm.refinement import refine

_ACCURACY = 0.1  # of a direction, beside the residuals that it is meant to remove
_PSD_ACCURACY = 1e-3  # the same with PSD blocks, whose errors are dearer and rarer
_ZOOMED_ACCURACY = 1e-13  # and in coordinates that make some large errors look small
_GUIDE_SLACK = 100.0  # a direction that only guides another may be this much worse
_TRUSTED = 10.0  # if a corrector was no more than this much worse, the next predictor is not tested
_REFINEMENTS = 10, 3  # at most, of the direction to be taken and of a guide
_CAUTIOUS_SIGMA = 0.7
_NEGLIGIBLE = 0.01  # an error this share of the accuracy is no reason to change a shift
_SPREAD = 10.0  # a product within this factor of the mean needs no recentring
_LONG_ENOUGH = 0.9
_LONGER = 0.3  # how much a recentring tries to add to the step


class Directions:
    """The ways on from an embedding's point, each from one factorisation and a few solves."""

    def __init__(self, embedding: Embedding) -> None:
        self._embedding, self._cones = embedding, embedding.cones
        self._system = Linearisation(embedding)
        self.matrix = self._system.matrix
        self._share = _PSD_ACCURACY if self.matrix.blocks else _ACCURACY
        if embedding.form.origin is not None:
            self._share = _ZOOMED_ACCURACY
        self._accurate = False  # the last direction was so good that a guide needs no refinement

    def linearise(self) -> None:
        """Prepare for directions from the embedding's current point."""
        self._predictor = self._system.update()
        at, self._steered = self._embedding.at, False
        size = max(at.x_size, at.u_size, at.tau)
        wanted = min(max(at.primal_error, at.dual_error), self._embedding.mu / size)
        self._accuracy = max(self._share * wanted, 1e-16 * size)

    def predictor(self) -> Floats:
        """Return the direction that aims straight at a solution."""
        return self._guide(self._predictor, 1.0)

    def predictor_corrector(self) -> Floats:
        """Return Mehrotra's direction: the further the predictor gets, the less it centres."""
        predictor = self.predictor()
        sigma = (1 - self._cones.max_step(predictor, 1.0)) ** 3
        direction = self._corrector(sigma, predictor)
        if self._cones.can_recentre:
            direction = self._recentred(self._guide(direction, 1 - sigma), sigma)
        return self._refined(direction, 1 - sigma)

    def centring(self) -> Floats:
        """Return a cautious direction, which mostly restores the distance from the boundary."""
        direction = self._corrector(_CAUTIOUS_SIGMA, np.zeros_like(self._embedding.vector))
        return self._refined(direction, 1 - _CAUTIOUS_SIGMA)

    def to_solution(self) -> Floats:
        """Return the Newton step to a solution with ``tau`` held fixed, as accurately as can be."""
        at, system = self._embedding.at, self._system
        system.update_with_tau_fixed()
        self._accuracy, self._steered = 1e-15 * max(at.x_size, at.u_size, at.tau), True
        q = self._cones.predictor_from(self._embedding.vector)
        direction = self._refined(system.solve(1.0, q), 1.0)
        return direction + system.correction(system.residual(direction, 1.0))

    def _corrector(self, sigma: float, predictor: Floats) -> Floats:
        """Return the direction to the central point at ``sigma * mu``, with Mehrotra's term."""
        q = self._cones.corrector(sigma * self._embedding.mu, predictor)
        return self._system.solve(1 - sigma, q)

    def _recentred(self, direction: Floats, sigma: float) -> Floats:
        """Add Gondzio's correctors: each evens out the products that a longer step would leave."""
        cones, mu = self._cones, sigma * self._embedding.mu
        reach = cones.max_step(direction, 1.0)
        for _ in range(self.matrix.spare_solves):
            if reach > _LONG_ENOUGH:
                break
            q = cones.recentring(mu / _SPREAD, mu * _SPREAD, min(reach + _LONGER, 1.0), direction)
            better = daxpy(direction, self._system.solve(0.0, q))
            before, reach = reach, cones.max_step(better, 1.0)
            if reach > before:
                direction = better
            if not reach > before + 0.1 * _LONGER:
                break
        return direction

    def _guide(self, direction: Floats, share: float) -> Floats:
        return direction if self._accurate else self._refined(direction, share, _GUIDE_SLACK)

    def _refined(self, direction: Floats, share: float, slack: float = 1.0) -> Floats:
        """Refine a whole direction. Where equalities conflict, its parts do not exist alone."""
        system, accuracy = self._system, slack * self._accuracy
        residual = system.residual(direction, share)
        error = largest(residual)
        self._accurate = slack == 1 and error < _TRUSTED * accuracy
        if error > accuracy:
            if not self._steered:
                system.steer(direction, residual, _NEGLIGIBLE * self._accuracy)
            self._steered = True
            steps = _REFINEMENTS[slack > 1]
            refine(direction, residual, system.left_sides, system.correction, accuracy, steps)
        return direction
