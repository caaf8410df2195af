"""Restating each cone around a point, for a second attempt.

In ``x**2 <= t * 1``, or ``exp(x) <= z``, no linear measure of the data can tell how large ``t`` or
``z`` is going to be. An iterate can. Each cone has automorphisms, linear maps onto itself, that
bring the entries of its slack to one size; after them, equilibration finds the right units.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse
from conicmodel.cones import Cone, ExponentialCone, LorentzCone, PowerCone, PSDCone
from conicmodel.cones.psd import triangle
from conicmodel.program.check import INACCURATE
from conicmodel.program.program import ConicProgram, cones_of
from conicmodel.program.units import unrotation
from conicmodel.solvers.ipm.form import Point, Undo

_WORTHWHILE = 1e2, 1e3  # the factor that makes a retry worth it, after a failure and a near miss


def _of_legs(cone: LorentzCone, logs: Floats) -> Floats:
    changes = np.zeros_like(logs)
    changes[:, :2] = logs[:, :2].mean(axis=1, keepdims=True) - logs[:, :2]
    return changes


def _of_diagonal(cone: PSDCone, logs: Floats) -> Floats:
    rows, cols, _ = triangle(cone.order)
    diagonal = logs[:, rows == cols]
    return diagonal.mean(axis=1, keepdims=True) - (diagonal[:, rows] + diagonal[:, cols]) / 2


def _of_power(cone: PowerCone, logs: Floats) -> Floats:
    return (logs[:, :1] - logs[:, 1:2]) * [cone.alpha - 1, cone.alpha, 0]


def _of_exponential(cone: ExponentialCone, logs: Floats) -> Floats:
    return (logs[:, 1:2] - logs[:, 2:]) * [0, 0, 1]


#: From the logarithms of the slacks' entries, those of the factors that even them out.
_CHANGES: dict[type[Cone], Callable[[Any, Floats], Floats]] = {
    LorentzCone: _of_legs,
    PSDCone: _of_diagonal,
    PowerCone: _of_power,
    ExponentialCone: _of_exponential,
}


def rebalance(
    program: ConicProgram, slack: Floats, error: float
) -> tuple[ConicProgram, Undo] | None:
    """Return the program with its cones evened out at a slack; None if they are even already."""
    batches, m = cones_of(program).batches, program.a.size
    if m < 3 or not any(type(cone) in _CHANGES for cone in batches):
        return None
    firsts = [rows[:, 0] for k, rows in batches.items() if isinstance(k, LorentzCone) and k.n > 2]
    legs = unrotation(program.A, program.a, np.concatenate([np.empty(0, np.intp), *firsts]))
    entries = np.abs(legs @ slack)
    logs = np.log(np.maximum(entries, np.finfo(float).eps * (abs(legs) @ np.abs(slack)) + 1e-300))
    changes, shears = np.zeros(m), np.zeros(m)
    for cone, rows in batches.items():
        if isinstance(cone, LorentzCone):
            rows = rows[legs.diagonal()[rows[:, 0]] != 1]
        if type(cone) in _CHANGES:
            changes[rows] = _CHANGES[type(cone)](cone, logs[rows])
        if isinstance(cone, ExponentialCone):  # a factor on z adds a multiple of y to x
            shears[rows[:, 0]] = changes[rows[:, 2]]
    if not np.log(_WORTHWHILE[error < INACCURATE]) < np.abs(changes).max(initial=0.0) < np.inf:
        return None

    def in_legs(sign: float) -> Sparse:
        return sp.diags_array([np.exp(sign * changes), sign * shears[:-1]], offsets=[0, 1])

    forth, back, k = in_legs(1.0), in_legs(-1.0), program.b.size
    A, a = (legs @ (forth @ (legs @ data)) for data in (program.A, program.a))

    def undo(point: Point) -> Point:
        s, u = point.s.copy(), point.u.copy()
        s[k:], u[k:] = legs @ (back @ (legs @ s[k:])), legs @ (forth.T @ (legs @ u[k:]))
        return point._replace(s=s, u=u)

    rest = program.K, program.B, program.b, program.offset, program.P
    return ConicProgram(program.c, A, a, *rest), undo
