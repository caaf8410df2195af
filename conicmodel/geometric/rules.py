"""For each kind of node, its logarithm in terms of the logarithms of its arguments.

A rule states no curvature: the DCP rules find that from what it returns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from conicmodel.atoms.atom import group_size, spread
from conicmodel.atoms.entropy import Entr
from conicmodel.atoms.exponential import Exp, Log, LogOfWeightedExp, LogSumExp, XExp
from conicmodel.atoms.extremes import CumMax, Max, Maximum, Min, Minimum
from conicmodel.atoms.means import GeoMean, InvProd
from conicmodel.atoms.norms import ConcavePNorm, Norm2, PNorm
from conicmodel.atoms.piecewise import Abs, Norm1, NormInf
from conicmodel.atoms.powers import InvPos, ParametricPower, Power, Sqrt
from conicmodel.atoms.quadratic import QuadForm, Square, SumSquares
from conicmodel.atoms.ratios import QuadOverLin
from conicmodel.atoms.running_sum import CumSum
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape, stack
from conicmodel.expressions.analysis import DATA, ZERO
from conicmodel.expressions.arithmetic import Add, Divide, Multiply
from conicmodel.expressions.matmul import MatMul
from conicmodel.expressions.shapes import counting, grid
from conicmodel.expressions.structure import Composed, Concatenate, LinearMap, Select, Sum
from conicmodel.expressions.traversal import Evaluator
from conicmodel.geometric import atoms
from conicmodel.geometric.perron import LogEyeMinusInv, LogPFEigenvalue

LogOf: TypeAlias = Callable[[Expression], Expression]
Rule: TypeAlias = Callable[[Any, LogOf], Expression]


class NoLogarithmError(Exception):
    """A node has no form in logarithms. The `reason` ends a sentence about the `culprit`."""

    def __init__(self, reason: str, culprit: Expression | None = None) -> None:
        super().__init__(reason)
        self.reason, self.culprit = reason, culprit


def _same(node: Expression, log: LogOf) -> Expression:
    """Apply an operation that only picks entries, and so commutes with the logarithm."""
    return node.with_args(*map(log, node.args))


def _total(u: Expression, axis: Any, keepdims: bool = False) -> Expression:
    """Return the logarithm of a sum, which is affine if there is one term."""
    count = group_size(u, axis)
    if not count:
        raise NoLogarithmError("is a sum of no terms, and so is zero")
    return u.sum(axis, keepdims) if count == 1 else LogSumExp(u, axis, keepdims)


def _power_sum(node: Any, log: LogOf, p: float) -> Expression:
    u = log(node.args[0])
    return _total(u if p == 1 else p * u, node.axis, node.keepdims)


def _add(node: Add, log: LogOf) -> Expression:
    terms = [(x, sign) for x, sign in zip(node.args, node.signs, strict=True) if not _is_zero(x)]
    if not terms or any(sign < 0 for _, sign in terms):
        raise NoLogarithmError(
            "subtracts. Move the term to the other side, or write diff_pos or one_minus_pos"
        )
    logs = [spread(log(x), node.shape) for x, _ in terms]
    return logs[0] if len(logs) == 1 else LogSumExp(stack(logs), 0)


def _is_zero(x: Expression) -> bool:
    return x.flags & (DATA | ZERO) == DATA | ZERO


def _weighted(weights: Any, u: Expression, shape: tuple[int, ...]) -> Expression:
    """Return the logarithm of ``weights @ exp(u)``. Some weights may be zero."""
    weights = sp.csr_array(weights, copy=True)
    weights.eliminate_zeros()
    counts, flat = np.diff(weights.indptr), reshape(u, -1, "C")
    if (weights.data < 0).any() or not counts.all():
        raise NoLogarithmError("has a negative coefficient, or an entry that is always zero")
    if (counts == 1).all():
        return reshape(flat[weights.indices] + np.log(weights.data), shape, "C")
    return LogOfWeightedExp(flat, weights, shape)


def _linear(node: Expression, log: LogOf) -> Expression:
    """Return the logarithm of a linear map, with fixed coefficients, of one argument."""
    blocks = node.jacobian(counting(node.size), Evaluator())
    if not blocks:
        raise NoLogarithmError("is a sum of no terms, and so is zero")
    ((x, outputs, inputs, weights),) = blocks
    entries = np.broadcast_to(weights, len(outputs)), (outputs, inputs)
    return _weighted(sp.coo_array(entries, shape=(node.size, x.size)), log(x), node.shape)


def _matrix_product(left: Expression, right: Expression) -> Expression:
    if right.ndim == 1:
        return _total(left + right, -1)
    return _total(left[..., None] + (right if left.ndim == 1 else right[..., None, :, :]), -2)


def _matmul(node: MatMul, log: LogOf) -> Expression:
    if any(x.flags & DATA == DATA for x in node.args) and not node.is_constant():
        return _linear(node, log)
    return _matrix_product(*map(log, node.args))


def _quad_form(node: QuadForm, log: LogOf) -> Expression:
    u, P = map(log, node.args)
    return _total(u[:, None] + P + u[None, :], None)


def _cumsum(node: CumSum, log: LogOf) -> Expression:
    lines = np.moveaxis(grid(node.shape), node.axis, -1)
    later, earlier = np.tril_indices(lines.shape[-1])
    places = lines[..., later].ravel(), lines[..., earlier].ravel()
    weights = sp.coo_array((np.ones(len(places[0])), places), shape=(node.size, node.size))
    return _weighted(weights, log(node.args[0]), node.shape)


def _geo_mean(node: GeoMean, log: LogOf) -> Expression:
    total = sum(node.weights)
    return node.groups(log(node.args[0])) @ np.array([float(w / total) for w in node.weights])


def _power(node: Power, log: LogOf) -> Expression:
    return float(node.exponent) * log(node.args[0])


def _pnorm(node: PNorm, log: LogOf) -> Expression:
    return _power_sum(node, log, float(node.p)) / float(node.p)


RULES: dict[type, Rule] = {
    **dict.fromkeys((Select, Composed, Concatenate, Maximum, Minimum, Max, Min, CumMax), _same),
    **dict.fromkeys((Power, Sqrt, InvPos), _power),
    ParametricPower: lambda node, log: node.args[1] * log(node.args[0]),
    **dict.fromkeys((PNorm, ConcavePNorm), _pnorm),
    **dict.fromkeys((Sum, Norm1), lambda node, log: _power_sum(node, log, 1)),
    Add: _add,
    Multiply: lambda node, log: log(node.args[0]) + log(node.args[1]),
    Divide: lambda node, log: log(node.args[0]) - log(node.args[1]),
    MatMul: _matmul,
    LinearMap: _linear,
    CumSum: _cumsum,
    Abs: lambda node, log: log(node.args[0]),
    Square: lambda node, log: 2 * log(node.args[0]),
    SumSquares: lambda node, log: _power_sum(node, log, 2),
    QuadOverLin: lambda node, log: _power_sum(node, log, 2) - log(node.args[1]),
    QuadForm: _quad_form,
    Norm2: lambda node, log: _power_sum(node, log, 2) / 2,
    NormInf: lambda node, log: Max(log(node.args[0]), node.axis, node.keepdims),
    GeoMean: _geo_mean,
    InvProd: lambda node, log: -log(node.args[0]).sum(node.axis, node.keepdims),
    Exp: _same,
    Log: _same,
    XExp: lambda node, log: log(node.args[0]) + Exp(log(node.args[0])),
    Entr: lambda node, log: log(node.args[0]) + Log(-log(node.args[0])),
    atoms.Prod: lambda node, log: log(node.args[0]).sum(node.axis, node.keepdims),
    atoms.CumProd: lambda node, log: CumSum(log(node.args[0]), node.axis),
    atoms.OneMinusPos: lambda node, log: Log(1 - Exp(log(node.args[0]))),
    atoms.EyeMinusInv: lambda node, log: LogEyeMinusInv(log(node.args[0])),
    atoms.PFEigenvalue: lambda node, log: LogPFEigenvalue(log(node.args[0])),
    atoms.GMatMul: lambda node, log: node.args[0] @ log(node.args[1]),
}
