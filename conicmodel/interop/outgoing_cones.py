"""What each kind of constraint and cone is in cvxpy. Importing this module imports cvxpy."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np

from conicmodel import cones
from conicmodel.cones.psd import triangle_position
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.nonsymmetric import ExpCone, PowCone3D
from conicmodel.expressions.power_mean import PowConeND
from conicmodel.expressions.second_order import SOC, RotatedSOC
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.shapes import fibres, grid
from conicmodel.interop.outgoing_rules import Rule, picked, shaped, spread


def _sides(constraint: Any, *args: Any) -> list[Any]:
    return [spread(x, constraint.shape) for x in args]


def _second_order(cone: SOC, t: Any, X: Any) -> Any:
    t = shaped(t, (t.size,))
    if t.size == 1:
        return cp.SOC(t, shaped(X, (X.size,))) if X.size else t >= 0
    if X.ndim == 2 and type(cone.axis) is int:
        return cp.SOC(t, X, cone.axis % 2)
    return cp.SOC(t, picked(X, fibres(X.shape, cone.axis)), 1)


def _rotated(cone: RotatedSOC, u: Any, v: Any, X: Any) -> Any:
    u, v = (shaped(head, (head.size, 1)) for head in (u, v))
    tails = cp.hstack([(u - v) / 2, picked(X, fibres(X.shape, cone.axis))])
    return cp.SOC((u + v)[:, 0] / 2, tails, 1)


def _power(cone: PowCone3D, *args: Any) -> Any:
    alpha = np.broadcast_to(cone.alpha, cone.shape)
    return cp.PowCone3D(*_sides(cone, *args), alpha.copy() if alpha.ndim else float(alpha))


def _power_mean(cone: PowConeND, W: Any, z: Any) -> Any:
    lines = fibres(cone.alpha.shape, cone.axis).T
    return cp.PowConeND(picked(W, lines), shaped(z, (z.size,)), cone.alpha.ravel()[lines])


def _semidefinite(cone: cones.PSDCone, rows: Any) -> list[Any]:
    i, j = np.indices((cone.order, cone.order))
    entries = triangle_position(i, j)
    scale = np.where(i == j, 1.0, math.sqrt(0.5))
    return [cp.PSD(cp.multiply(scale, picked(rows, row[entries]))) for row in grid(rows.shape)]


CONSTRAINTS: dict[type, Rule] = {
    Equality: lambda c, *args: cp.constraints.Equality(*_sides(c, *args)),
    Inequality: lambda c, *args: cp.constraints.Inequality(*_sides(c, *args)),
    PSD: lambda c, X: cp.PSD(X),
    SOC: _second_order,
    RotatedSOC: _rotated,
    ExpCone: lambda c, *args: cp.ExpCone(*_sides(c, *args)),
    PowCone3D: _power,
    PowConeND: _power_mean,
}
SAME_MULTIPLIERS = (Equality, Inequality, PSD, SOC, ExpCone, PowCone3D)

# A rule takes a cone, and a matrix whose rows must each lie in it.
CONES: dict[type, Rule] = {
    cones.NonnegativeCone: lambda K, r: [r >= 0],
    cones.LorentzCone: lambda K, r: [cp.SOC(r[:, 0], r[:, 1:], 1) if K.size > 1 else r >= 0],
    cones.PSDCone: _semidefinite,
    cones.ExponentialCone: lambda K, r: [cp.ExpCone(r[:, 0], r[:, 1], r[:, 2])],
    cones.DualExponentialCone: lambda K, r: [cp.ExpCone(r[:, 0] - r[:, 1], -r[:, 0], r[:, 2])],
    cones.PowerCone: lambda K, r: [cp.PowCone3D(r[:, 0], r[:, 1], r[:, 2], K.alpha)],
    cones.DualPowerCone: lambda K, r: [
        cp.PowCone3D(r[:, 0] / K.alpha, r[:, 1] / (1 - K.alpha), r[:, 2], K.alpha)
    ],
}
