"""The homogeneous self-dual embedding, and the current point in it.

Its equations, with ``s`` and ``u`` in the cones and ``tau, kappa >= 0``, are::

    P x + c tau - G'u = 0,    s + h tau - G x = 0,    kappa + c'x - h'u + x'Px / tau = 0.

A solution with ``tau > 0`` is an optimum, and one with ``kappa > 0`` holds a ray.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import daxpy

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.form import Form
from conicmodel.solvers.ipm.kernels.equations import Equations
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling
from conicmodel.solvers.ipm.scalings.product import ProductScaling
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling

_SHORTEST_STEP = 1e-6
_LEAN = 50.0
_NEIGHBOURHOOD = 1e-2  # the least centrality of any one cone, as a share of mu


class Embedding:
    """A problem's embedding, standing at a point. Vectors are in the layout of `Form.split`.

    It starts on the central path with ``x = 0``, but for the matrix variables, which are always
    equal to their slacks. An inequality that holds at zero with room to spare starts with
    its true slack, so a huge inactive bound leaves no residual to be removed.

    Attributes
    ----------
    cones : ProductScaling
        The cones, scaled at the point.
    leans : bool
        Whether it started with slacks and multipliers of unlike sizes.
    vector : ndarray
        The point.
    at : Measures
        Its residuals, its sizes, and the terms of the third equation.
    mu : float
        The weighted mean product of a slack and its multiplier.
    """

    def __init__(self, form: Form, leaning: bool = True) -> None:
        self.form, self.cones = form, ProductScaling(form)
        self.equations = Equations(form.c, form.h, form.P, form.G)
        self.leans = False
        if form.origin is None or not self._start_at(*form.origin, 1.0):
            self._start_centrally(leaning)

    def _start_centrally(self, leaning: bool) -> None:
        form = self.form
        s, u, rows = self.cones.identity(), self.cones.identity(), form.rows(NonnegativeScaling)
        if form.centre is not None:
            s[form.centre[0]], u[form.centre[0]] = form.centre[1:]
        if form.weights is not None:
            s, u = s * np.sqrt(form.weights), u * np.sqrt(form.weights)
        room = np.maximum(1.0, -form.h[rows] / s[rows])
        s[rows] *= room
        u[rows] /= room
        # PSD data of entries near one has eigenvalues far above one. The matrix that is linear in
        # that data starts large, which also suits the programs whose optimum is not attained.
        side = np.sign(form.cones[LMIScaling].sum() - form.cones[PSDScaling].sum())
        lean = _LEAN**side if leaning else 1.0
        self.leans = lean != 1
        self._start_at(s * lean, u / lean, min(lean, 1 / lean))

    def _start_at(self, s: Floats, u: Floats, tau: float) -> bool:
        x = np.append(np.zeros(self.form.kept[0]), s[self.form.rows(PSDScaling)])
        return self.move_to(np.concatenate([x, u, [tau, self.cones.weight / tau], s]))

    def move_to(self, vector: Floats) -> bool:
        """Move to a point, if it is one that the method may stand on. If not, move on from it."""
        if not (centrality := self.cones.update(vector)):
            return False
        at = self.equations.measure(vector)
        mu = at.products / self.cones.degree
        if not (math.isfinite(mu + at.cost + at.gain) and centrality >= _NEIGHBOURHOOD * mu):
            return False
        self.vector, self.at, self.mu = vector, at, mu
        return True

    def stand_at(self, vector: Floats, scaled_at: Floats) -> bool:
        """Move to any point, with the cones scaled at another one; False if that is outside."""
        self.vector, self.at = vector, self.equations.measure(vector)
        return bool(self.cones.update(scaled_at))

    def advance(self, direction: Floats) -> float:
        """Step most of the way to the boundary, and return the length; 0 if no step will do."""
        reach, (shyest, boldest) = self.cones.max_step(direction, 2.0), self.cones.step_shares
        step = min(1.0, reach * (shyest + (boldest - shyest) * min(reach, 1.0)))
        while step > _SHORTEST_STEP:
            if self.move_to(daxpy(direction, self.vector.copy(), a=step)):
                return step
            step *= 0.8  # too far from the path, or past the estimated boundary of a PSD block
        self.move_to(self.vector)
        return 0.0
