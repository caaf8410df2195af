"""The level sets of an expression, found once and then evaluated for any level."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import CONCAVE, CONVEX
from conicmodel.expressions.shapes import grid
from conicmodel.quasiconvex.bounds import Bound, recognised, sign_of, signed
from conicmodel.quasiconvex.rules import RULES, Step, Steps, tightest


class NotQuasiconvexError(Exception):
    """The rules do not show that a level set of the `culprit` is convex."""

    def __init__(self, culprit: Expression, side: int) -> None:
        super().__init__()
        self.culprit, self.side = culprit, side


class LevelSets:
    """The sets ``side * x <= level``, as a tree of steps whose leaves are convex constraints.

    Raises
    ------
    NotQuasiconvexError
        If the rules do not show that they are convex.
    """

    def __init__(self, root: Step) -> None:
        self._steps = [(-1, root)]  # each with the number of its parent, which comes before it
        for number, (_, (target, side, _)) in enumerate(self._steps):
            if not isinstance(target, Bound):
                self._steps += [(number, step) for step in _steps(target, side)]

    def at(self, level: Floats) -> list[tuple[Bound, Floats]] | None:
        """Return each bound with its own levels, or None if the set is plainly empty.

        Raises
        ------
        FloatingPointError
            If a level is out of the range of floats.
        """
        levels: list[Floats] = []
        leaves = []
        for parent, (target, side, own_level) in self._steps:
            with np.errstate(divide="ignore", invalid="ignore", over="raise", under="raise"):
                t = np.asarray(own_level(level if parent < 0 else levels[parent]), dtype=float)
            node = target.parts[0] if isinstance(target, Bound) else target
            t, entries = np.broadcast_arrays(t, grid(node.shape))
            t = tightest(t, entries, node.shape)
            is_nonneg = not isinstance(target, Bound) and side * sign_of(target) > 0
            if np.isnan(t).any():
                raise FloatingPointError
            if (t < 0 if is_nonneg else t == -np.inf).any():
                return None
            levels.append(t)
            if isinstance(target, Bound):
                leaves.append((target, t.ravel()))
        return leaves


def _steps(x: Expression, side: int) -> list[Step]:
    need = CONVEX if side > 0 else CONCAVE
    steps: Steps = None
    if not x.flags & need and type(x) in RULES:
        steps = RULES[type(x)](x, side)
    if steps is None and (convex := recognised(x)).flags & need:
        steps = [Step(Bound(signed(side, convex)))]
    if steps is None:
        raise NotQuasiconvexError(x, side)
    return steps


def _has_level_sets(x: Expression, side: int) -> bool:
    try:
        LevelSets(Step(x, side))
    except NotQuasiconvexError:
        return False
    return True


def is_quasiconvex(x: Expression) -> bool:
    """Return whether the sets ``x <= t`` are known to be convex."""
    return _has_level_sets(x, 1)


def is_quasiconcave(x: Expression) -> bool:
    """Return whether the sets ``x >= t`` are known to be convex."""
    return _has_level_sets(x, -1)
