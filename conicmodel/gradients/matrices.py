"""The derivatives of functions of matrices.

A function of the eigenvalues or the singular values has the gradient ``U diag(g) V'``, where ``g``
is its gradient in those values (Lewis, "Derivatives of spectral functions", 1996).
"""

from __future__ import annotations

from collections.abc import Callable, Set
from typing import Any

import numpy as np

from conicmodel.atoms.definite import LogDet, MatrixFrac, RootDet, TraceInverse
from conicmodel.atoms.eigenvalues import EigenvalueSum
from conicmodel.atoms.entropy import VonNeumannEntr
from conicmodel.atoms.matrices import SymmetricAtom
from conicmodel.atoms.quadratic import QuadForm
from conicmodel.atoms.quantum import QuantumRelEntr
from conicmodel.atoms.singular_values import (
    KyFanNorm,
    NuclearNorm,
    SchattenNorm,
    SigmaMax,
    SingularValueNorm,
)
from conicmodel.atoms.spectral import Spectral
from conicmodel.expressions import Expression
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.shapes import counting, grid
from conicmodel.expressions.traversal import Evaluator
from conicmodel.gradients.chain import jacobians
from conicmodel.gradients.reductions import leading, norm_slopes
from conicmodel.gradients.rules import Slopes, entries, slopes, summed


def _gradient(node: Expression, arg: Expression, gradient: Value) -> tuple[Expression, Any]:
    """Pair an argument with its Jacobian, where each result reads its own run of the entries."""
    runs = grid(arg.shape).reshape(node.size, -1)
    return arg, entries(node, arg, counting(node.size)[:, None], runs, gradient.reshape(runs.shape))


def of_eigenvalues(kind: type[SymmetricAtom], partials: Callable[..., Value]) -> None:
    """Register a function from a node, its eigenvalues and its value to the slope in each."""

    def rule(node: SymmetricAtom, value: Evaluator, wanted: Set[Expression]) -> Slopes:
        sizes, U = np.linalg.eigh(node.symmetrised(dense(value(node.matrix))))
        weights = partials(node, sizes, value(node))
        return dict([_gradient(node, node.matrix, U * weights[..., None, :] @ U.swapaxes(-1, -2))])

    slopes.register(kind, rule)


def _of_singular_values(kind: type[SingularValueNorm], partials: Callable[..., Value]) -> None:
    def rule(node: SingularValueNorm, value: Evaluator, wanted: Set[Expression]) -> Slopes:
        (X,) = node.args
        U, sizes, Vt = np.linalg.svd(dense(value(X)), full_matrices=False)
        return dict([_gradient(node, X, U * partials(node, sizes, value(node)) @ Vt)])

    slopes.register(kind, rule)


of_eigenvalues(EigenvalueSum, lambda node, w, y: leading(w if node.from_top else -w, node.k))
of_eigenvalues(LogDet, lambda node, w, y: 1 / w)
of_eigenvalues(RootDet, lambda node, w, y: y / len(w) / w if y else w * np.nan)
of_eigenvalues(TraceInverse, lambda node, w, y: -1 / w**2)
of_eigenvalues(VonNeumannEntr, lambda node, w, y: -np.log(w) - 1)
_of_singular_values(SigmaMax, lambda node, s, y: leading(s))
_of_singular_values(NuclearNorm, lambda node, s, y: np.sign(s))
_of_singular_values(KyFanNorm, lambda node, s, y: leading(s, node.k))
_of_singular_values(SchattenNorm, lambda node, s, y: norm_slopes(s, y, float(node.p)))


@slopes.register(Spectral)
def _spectral(node: Spectral, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    sizes, U = np.linalg.eigh(node.symmetrised(dense(value(node.matrix))))
    point = Evaluator(dict(zip(node.inputs, [sizes, *map(value, node.args[1:])], strict=True)))
    first, *others = jacobians(node.body, node.inputs, point).values()
    if first is not None:
        first = _gradient(node, node.matrix, U * first.toarray() @ U.T)[1]
    return summed(zip(node.args, [first, *others], strict=True))


@slopes.register(QuadForm)
def _quadratic(node: QuadForm, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    x, P = map(value, node.args)
    parts = [_gradient(node, node.args[0], P @ x + P.T @ x)]
    if node.args[1] in wanted:
        parts.append(_gradient(node, node.args[1], np.outer(x, x)))
    return summed(parts)


@slopes.register(MatrixFrac)
def _fraction(node: MatrixFrac, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    X, P = (dense(value(arg)) for arg in node.args)
    if node.cholesky(P) is None:
        return dict.fromkeys(wanted)
    Y = np.linalg.solve(node.symmetrised(P), X.reshape(len(P), -1))
    return summed([_gradient(node, node.args[0], 2 * Y), _gradient(node, node.args[1], -Y @ Y.T)])


@slopes.register(QuantumRelEntr)
def _divergence(node: QuantumRelEntr, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    """Differentiate ``logm(Y)`` by the divided differences of the logarithm."""
    X, Y = (node.symmetrised(dense(value(arg))) for arg in node.args)
    (x, U), (y, V) = np.linalg.eigh(X), np.linalg.eigh(Y)
    if y[0] <= 0:
        return dict.fromkeys(wanted)
    excess = y[:, None] / y - 1
    divided = np.divide(np.log1p(excess), excess, out=np.ones_like(excess), where=excess != 0) / y
    share = 0.5 if node.doubled else 1.0
    gradients = [
        U * (np.log(x) + 1) @ U.T - V * np.log(y) @ V.T,
        -V @ (divided * (V.T @ X @ V)) @ V.T,
    ]
    pairs = zip(node.args, gradients, strict=True)
    return summed([_gradient(node, arg, share * part) for arg, part in pairs if arg in wanted])
