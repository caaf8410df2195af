"""The derivatives of functions that act entry by entry."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from conicmodel.atoms.deviations import Huber
from conicmodel.atoms.entropy import Entr, KLDiv, RelEntr
from conicmodel.atoms.exponential import Exp, Log, Logistic, XExp
from conicmodel.atoms.extremes import Maximum
from conicmodel.atoms.piecewise import Abs
from conicmodel.atoms.powers import ParametricPower, Power
from conicmodel.atoms.quadratic import Square
from conicmodel.expressions import Expression
from conicmodel.expressions.arithmetic import Divide, Multiply
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.shapes import grid
from conicmodel.expressions.traversal import Evaluator
from conicmodel.gradients.rules import Slopes, entries, slopes, summed


def entrywise(kind: type[Expression], partials: Callable[..., Sequence[Value]]) -> None:
    """Register a function from a node and its arguments' values to the derivative in each."""

    def rule(node: Expression, value: Evaluator, wanted: Set[Expression]) -> Slopes:
        found = partials(node, *(dense(value(arg)) for arg in node.args))
        return summed(
            (arg, entries(node, arg, grid(node.shape), grid(arg.shape), partial))
            for arg, partial in zip(node.args, found, strict=True)
            if arg in wanted
        )

    slopes.register(kind, rule)


def _in_domain(node: Any, x: Value) -> Value:
    """Return an argument's value, with NaN for negative entries if the atom excludes them."""
    return node.nonnegative(x) if node.own_domain() else x


def _power(node: Power, x: Value) -> list[Value]:
    return [float(node.exponent) * _in_domain(node, x) ** float(node.exponent - 1)]


def _parametric_power(node: ParametricPower, x: Value, p: Value) -> list[Value]:
    x = np.where(node.restricts(p), node.nonnegative(x), x)
    return [np.where(p == 0, 0.0, p * x ** (p - 1)), xlogy(x**p, x)]


def _first_extreme(node: Maximum, *values: Value) -> list[Value]:
    stacked = np.stack(np.broadcast_arrays(*values))
    chosen = stacked.argmax(axis=0) if node.largest else stacked.argmin(axis=0)
    return [chosen == k for k in range(len(values))]


entrywise(Multiply, lambda node, x, y: [y, x])
entrywise(Divide, lambda node, x, y: [1 / y, -x / y / y])
entrywise(Abs, lambda node, x: [np.sign(x)])
entrywise(Square, lambda node, x: [2 * x])
entrywise(Power, _power)
entrywise(ParametricPower, _parametric_power)
entrywise(Maximum, _first_extreme)
entrywise(Huber, lambda node, x, M: [2 * np.clip(x, -M, M), 2 * np.maximum(abs(x) - M, 0)])
entrywise(Exp, lambda node, x: [np.exp(x)])
entrywise(Log, lambda node, x: [1 / node.nonnegative(node.of(x))])
entrywise(Logistic, lambda node, x: [expit(x)])
entrywise(XExp, lambda node, x: [(1 + _in_domain(node, x)) * np.exp(x)])
entrywise(Entr, lambda node, x: [-np.log(x) - 1])
entrywise(RelEntr, lambda node, x, y: [np.log(x / y) + 1, -x / y])
entrywise(KLDiv, lambda node, x, y: [np.log(x / y), 1 - x / y])
