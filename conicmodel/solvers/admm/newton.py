"""The finish: a proximal augmented Lagrangian method, with semismooth Newton-CG steps.

It follows SDPNAL (Zhao, Sun and Toh, 2010). With the slack minimised out, the augmented Lagrangian
is a convex function of ``x`` with a semismooth gradient. ADMM takes one cheap step on it for each
update of the multipliers. This method minimises it, and so can afford a far larger penalty.
"""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.solvers.admm.derivatives import Derivative
from conicmodel.solvers.admm.linear import System, conjugate_gradients
from conicmodel.solvers.admm.problem import Point, ScaledProblem

_GROWTH, _WIDEST = 4.0, 1e6  # of the penalty: at an update, and in all
_SHIFT = 1e-4  # weight of the last x beside ADMM's penalty; it falls as the penalty grows
_ACCURACY, _MOST_STEPS = 1e-2, 200  # of conjugate gradients
_MOST_NEWTON_STEPS = 20  # between two updates of the multipliers
_FLAT = 0.1  # share of its first slope at which a line search ends


class Newton:
    """The state of the method.

    Attributes
    ----------
    point : Point
        The latest estimate of a solution.
    drift : Point or None
        The change since the last update of the multipliers, if this step has updated them.
    work : int
        The products and projections so far, each of which costs about an iteration of ADMM.
    """

    _weights: Floats
    _shift: float
    _steps: int  # since the last update of the multipliers
    _v: Floats
    _gradient: Floats

    def __init__(
        self, problem: ScaledProblem, system: System, start: Point, weights: Floats, penalty: float
    ) -> None:
        self._problem, self._system, self._first = problem, system, (weights, _SHIFT * penalty)
        self.point, self.work, self._growth = start, 0, _GROWTH
        self.drift: Point | None = None
        self._recentre()

    def step(self) -> None:
        """Take a Newton step, and update the multipliers if the minimum is near enough."""
        p, weights, shift = self._problem, self._weights, self._shift
        derivative = Derivative(p, self._v)
        self._system.load(weights * np.maximum(1 - derivative.diagonal, 1e-10), shift)

        def hessian(d: Floats) -> Floats:
            change = p.G @ d
            return p.Gt @ (weights * (change - derivative(change))) + p.P @ d + shift * d

        direction, steps = conjugate_gradients(
            hessian, self._system.precondition, -self._gradient, _ACCURACY, _MOST_STEPS
        )
        self.work, self._steps = self.work + steps + 3, self._steps + 1
        self._search(direction)
        x, s, u = self.point
        missed = np.linalg.norm((u - self._centre.u) / weights) / (1 + np.linalg.norm(s))
        moved = shift * np.linalg.norm(x - self._centre.x)
        size = 1 + np.linalg.norm(p.c)
        is_near = np.linalg.norm(self._gradient) <= max(missed * size, moved)
        self.drift = None
        if is_near or self._steps >= _MOST_NEWTON_STEPS:
            self.drift = Point(*(a - b for a, b in zip(self.point, self._centre, strict=True)))
            if not is_near:
                self._growth /= _GROWTH
            elif 2 * self._steps <= _MOST_NEWTON_STEPS:
                self._growth = min(self._growth * _GROWTH, _WIDEST)
            self._recentre()

    def _recentre(self) -> None:
        """Make the current point the centre of the next augmented Lagrangian."""
        self._centre, self._steps = self.point, 0
        self._weights, self._shift = self._first[0] * self._growth, self._first[1] / self._growth
        self._move_to(self.point.x)

    def _move_to(self, x: Floats) -> None:
        p, self.work = self._problem, self.work + 1
        self._v = p.G @ x - p.h - self._centre.u / self._weights
        s = p.project(self._v)
        self.point = Point(x, s, u := self._weights * (s - self._v))
        self._gradient = p.P @ x + p.c - p.Gt @ u + self._shift * (x - self._centre.x)

    def _search(self, direction: Floats) -> None:
        """Move to about the minimum along a line, by its slope, which rounding spares longest."""
        x, first = self.point.x, float(self._gradient @ direction)
        low, high, length = (0.0, first), (1.0, np.inf), 1.0
        for attempt in range(30):
            self._move_to(x + length * direction)
            slope = float(self._gradient @ direction)
            if abs(slope) <= -_FLAT * first or (length == 1 and slope <= 0) or not first < 0:
                return
            low, high = ((length, slope), high) if slope < 0 else (low, (length, slope))
            share = low[1] / (low[1] - high[1])  # of the bracket, by the secant
            share = min(max(share, 0.1), 0.9) if attempt % 2 == 0 else 0.5
            length = low[0] + share * (high[0] - low[0])
        self._move_to(x + low[0] * direction)
