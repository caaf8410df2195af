"""How far to shift the diagonal of the KKT matrix.

A shift biases the solution, but without one, tiny pivots magnify the rounding errors. Both effects
can be read off a residual, so each shift is steered to where the two are alike.
"""

from __future__ import annotations

import math

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.kernels.equations import largest

# What is added to the positive pivots and taken from the negative ones. A variable always has some
# weight from a cone or an equality, but an equality's own diagonal is exactly zero.
_PRIMAL, _DUAL = 1e-10, 1e-9
_CONE_SHARE = 1e-4  # of the dual shift, for the rows of cones
_WIDEST_RATIO = 1e4  # of the multipliers to the point; beyond it, a smaller shift would drown
_FASTEST, _FARTHEST = 5.0, 1e3  # how much steering may change a shift at once, and in all


class Shifts:
    """The shifts for pivots of given signs: `n` of variables, those of `equalities`, and others."""

    def __init__(self, signs: Floats, n: int, equalities: int) -> None:
        self._n, self._cones_from = n, n + equalities
        self._primal = np.where(signs > 0, _PRIMAL, 0.0)
        self._dual = np.where(signs < 0, _DUAL, 0.0)
        self._dual[self._cones_from :] *= _CONE_SHARE
        self._on_primal = self._on_dual = 1.0

    def diagonal(self, ratio: float) -> Floats:
        """Return the signed shifts, where ``x`` is `ratio` times the size of ``u``."""
        # Where one outgrows the other, the weights in its block fall, and its shift must too.
        ratio = min(max(ratio, 1 / _WIDEST_RATIO), _WIDEST_RATIO**2)
        self._used: Floats = self._primal * (self._on_primal / max(ratio, 1))
        self._used -= self._dual * (self._on_dual * min(ratio, 1))
        return self._used

    def steer(self, solution: Floats, residual: Floats, negligible: float) -> None:
        """Learn from the residual of an unrefined solution."""
        n, bias = self._n, self._used[: solution.size] * solution
        noise = residual - bias

        def steered(factor: float, noise: Floats, bias: Floats) -> float:
            change = math.sqrt((0.3 * largest(noise) + negligible) / (largest(bias) + negligible))
            return min(
                max(factor * change, factor / _FASTEST, 1 / _FARTHEST), factor * _FASTEST, _FARTHEST
            )

        # A small pivot of one sign puts its noise in the equations of the other.
        if negligible > 0 and np.isfinite(residual.sum()):
            self._on_dual = steered(self._on_dual, noise[:n], bias[n:])
            self._on_primal = steered(self._on_primal, noise[n : self._cones_from], bias[:n])
