"""Symmetric multipliers for equalities between symmetric matrices.

Such an equality states each off-diagonal condition twice, and a solver may split the multiplier
between the two in any way. Only the even split can be read as a symmetric matrix.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmodel.expressions import Expression
from conicmodel.expressions.comparisons import Equality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.traversal import Evaluator

_FAR = 1e100  # at a point this far out, constant terms hide no coefficient
_ALIKE = 1e-11  # the relative difference between mirrored entries that counts as rounding


def evenly_split(
    multipliers: dict[Constraint, Any], values: dict[Expression, Value]
) -> dict[Constraint, Any]:
    """Return the multipliers with those made symmetric, given the values of a solve's leaves."""
    uneven = [c for c, Z in multipliers.items() if type(c) is Equality and _is_uneven(Z)]
    if not uneven:
        return multipliers
    random = np.random.default_rng(0)
    variables = dict.fromkeys(x for c in uneven for x in c.variables())
    # An affine matrix is symmetric everywhere if it is so at zero and at a random point.
    points = [
        Evaluator(values | {x: _point(x, size, random) for x in variables}) for size in (_FAR, 0.0)
    ]
    return multipliers | {
        c: (multipliers[c] + multipliers[c].T) / 2
        for c in uneven
        if c.expr.is_affine() and all(_is_symmetric(at(c.expr)) for at in points)
    }


def _is_uneven(Z: Any) -> bool:
    return np.ndim(Z) == 2 and Z.shape[0] == Z.shape[1] and np.isrealobj(Z) and (Z != Z.T).any()


def _point(x: Variable, size: float, random: np.random.Generator) -> Value:
    return x.unpack(size * random.uniform(1, 2, x.width))


def _is_symmetric(value: Value) -> bool:
    matrix = dense(value)
    return bool((abs(matrix - matrix.T) <= _ALIKE * abs(matrix)).all())
