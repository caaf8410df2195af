"""The derivatives of atoms that combine several entries into one."""

from __future__ import annotations

from collections.abc import Callable, Set
from typing import Any

import numpy as np
from scipy.special import softmax

from conicmodel.arrays import entry_rows
from conicmodel.atoms.atom import Reduction
from conicmodel.atoms.deviations import PeakToPeak
from conicmodel.atoms.exponential import LogOfWeightedExp, LogSumExp
from conicmodel.atoms.extremes import CumMax, Max
from conicmodel.atoms.means import GeoMean, InvProd
from conicmodel.atoms.norms import ConcavePNorm, Norm2, PNorm
from conicmodel.atoms.piecewise import Norm1, NormInf
from conicmodel.atoms.quadratic import SumSquares
from conicmodel.atoms.ranked import DotSort, SumLargest
from conicmodel.atoms.ratios import QuadOverLin
from conicmodel.expressions import Expression
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.shapes import counting, fibres, grid
from conicmodel.expressions.traversal import Evaluator
from conicmodel.gradients.rules import Slopes, entries, slopes, summed


def groupwise(kind: type[Reduction], partials: Callable[[Any, Value, Value], Value]) -> None:
    """Register a function from a node, its groups as rows and its results to the gradients."""

    def rule(node: Reduction, value: Evaluator, wanted: Set[Expression]) -> Slopes:
        (x,) = node.args
        groups = fibres(x.shape, node.axis)
        found = partials(node, np.ravel(dense(value(x)))[groups], value(node).reshape(-1, 1))
        return {x: entries(node, x, counting(node.size)[:, None], groups, found)}

    slopes.register(kind, rule)


def leading(x: Value, k: float = 1) -> Value:
    """Return each entry's weight in the sum of the `k` largest along the last axis."""
    ranks = np.argsort(-x, axis=-1, kind="stable").argsort(axis=-1)
    return np.clip(float(k) - ranks, 0.0, 1.0)


def norm_slopes(x: Value, norm: Value, p: float) -> Value:
    """Return the gradient of a p-norm for ``p > 1``, or zero at the origin."""
    return np.sign(x) * (abs(x) / np.where(norm > 0, norm, 1.0)) ** (p - 1)


def _mean(node: GeoMean, x: Value, mean: Value) -> Value:
    total = sum(node.weights)
    shares = np.array([float(weight / total) for weight in node.weights])
    return np.where((shares == 0) | (shares == 1), shares, shares * mean / node.nonnegative(x))


groupwise(SumSquares, lambda node, x, y: 2 * x)
groupwise(Norm1, lambda node, x, y: np.sign(x))
groupwise(Norm2, lambda node, x, y: norm_slopes(x, y, 2))
groupwise(PNorm, lambda node, x, y: norm_slopes(x, y, float(node.p)))
groupwise(ConcavePNorm, lambda node, x, y: (node.nonnegative(x) / y) ** float(node.p - 1))
groupwise(NormInf, lambda node, x, y: np.sign(x) * leading(abs(x)))
groupwise(Max, lambda node, x, y: leading(x if node.largest else -x))
groupwise(SumLargest, lambda node, x, y: leading(x if node.largest else -x, node.k))
groupwise(PeakToPeak, lambda node, x, y: leading(x) - leading(-x))
groupwise(LogSumExp, lambda node, x, y: softmax(x, axis=-1))
groupwise(GeoMean, _mean)
groupwise(InvProd, lambda node, x, y: -y / x)


@slopes.register(QuadOverLin)
def _ratio(node: QuadOverLin, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    (x, y), rows = node.args, grid(node.shape)
    divisor = node.nonnegative(dense(value(y)))
    in_x = 2 * node.grouped(dense(value(x))) / np.asarray(divisor)[..., None]
    return summed(
        [
            (x, entries(node, x, np.asarray(rows)[..., None], node.grouped(grid(x.shape)), in_x)),
            (y, entries(node, y, rows, grid(y.shape), -value(node) / divisor)),
        ]
    )


@slopes.register(CumMax)
def _running_max(node: CumMax, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    (x,), places = node.args, grid(node.shape)
    records = np.where(dense(value(x)) == value(node), places, 0)
    return {x: entries(node, x, places, np.maximum.accumulate(records, axis=node.axis), 1.0)}


@slopes.register(DotSort)
def _sorted_product(node: DotSort, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    """Give each entry of either argument the entry of the same rank in the other."""
    x, w = (np.ravel(dense(value(arg))) for arg in node.args)
    w = np.pad(w, (0, x.size - w.size))
    partners = np.sort(w)[x.argsort().argsort()], np.sort(x)[w.argsort().argsort()]
    return summed(
        (arg, entries(node, arg, 0, counting(arg.size), partner[: arg.size]))
        for arg, partner in zip(node.args, partners, strict=True)
    )


@slopes.register(LogOfWeightedExp)
def _shares(node: LogOfWeightedExp, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    (x,), rows = node.args, entry_rows(node.weights)
    shares = np.exp(node._exponents(value(x)) - value(node).ravel()[rows])
    return {x: entries(node, x, rows, node.weights.indices, shares)}
