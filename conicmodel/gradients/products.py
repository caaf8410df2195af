"""The derivatives of the atoms of geometric programs."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from conicmodel.atoms.exponential import exp, log
from conicmodel.expressions import Expression
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.matmul import MatMul
from conicmodel.expressions.shapes import counting, fibres, grid
from conicmodel.expressions.traversal import Evaluator
from conicmodel.geometric.atoms import (
    CumProd,
    EyeMinusInv,
    GMatMul,
    OneMinusPos,
    PFEigenvalue,
    Prod,
)
from conicmodel.gradients.chain import jacobians
from conicmodel.gradients.entrywise import entrywise
from conicmodel.gradients.reductions import groupwise
from conicmodel.gradients.rules import Slopes, entries, slopes


def _others(x: Value) -> Value:
    """Return, for each entry, the product of the others along the last axis, with no division."""
    before, after = np.ones(x.shape), np.ones(x.shape)
    before[..., 1:] = np.cumprod(x[..., :-1], axis=-1)
    after[..., :-1] = np.cumprod(x[..., :0:-1], axis=-1)[..., ::-1]
    return before * after


groupwise(Prod, lambda node, x, y: _others(x))
entrywise(OneMinusPos, lambda node, x: [np.where(x <= 1, -1.0, np.nan)])


@slopes.register(CumProd)
def _running_product(node: CumProd, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    (x,), lines = node.args, fibres(node.shape, node.axis)
    reached = np.tri(lines.shape[1], dtype=bool)
    factors = np.where(reached, np.ravel(dense(value(x)))[lines][:, None, :], 1.0)
    return {x: entries(node, x, lines[:, :, None], lines[:, None, :], _others(factors) * reached)}


@slopes.register(EyeMinusInv)
def _inverse(node: EyeMinusInv, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    (X,), Y, places = node.args, value(node), counting(node.size)
    return {X: entries(node, X, places[:, None], places, np.kron(Y, Y.T))}


@slopes.register(PFEigenvalue)
def _perron(node: PFEigenvalue, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    """Multiply the left and right eigenvectors, for a positive matrix, where the root is simple."""
    (X,) = node.args
    matrix = dense(value(X))
    if (matrix <= 0).any():
        return {X: None}
    U, _, Vt = np.linalg.svd(matrix - value(node) * np.eye(len(matrix)))
    return {X: entries(node, X, 0, grid(X.shape), np.outer(U[:, -1], Vt[-1]) / (U[:, -1] @ Vt[-1]))}


@slopes.register(GMatMul)
def _products_of_powers(node: GMatMul, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    A, X = node.args
    return jacobians(exp(MatMul(A, log(X))), wanted, value)
