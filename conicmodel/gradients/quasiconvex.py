"""The derivatives of the atoms of quasiconvex programs."""

from __future__ import annotations

from collections.abc import Set

import numpy as np
from scipy.linalg import eigh

from conicmodel.atoms.norms import Norm2
from conicmodel.expressions import Expression
from conicmodel.expressions.data import dense
from conicmodel.expressions.shapes import grid
from conicmodel.expressions.traversal import Evaluator
from conicmodel.gradients.chain import jacobians
from conicmodel.gradients.entrywise import entrywise
from conicmodel.gradients.matrices import of_eigenvalues
from conicmodel.gradients.reductions import leading
from conicmodel.gradients.rules import Slopes, entries, slopes, summed
from conicmodel.quasiconvex.atoms import Ceil, ConditionNumber, DistRatio, GenLambdaMax

entrywise(Ceil, lambda node, x: [0.0])  # at the jumps too, as in cvxpy
of_eigenvalues(ConditionNumber, lambda node, w, y: (leading(w) - y * leading(-w)) / w[0])


@slopes.register(GenLambdaMax)
def _pencil(node: GenLambdaMax, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    """Use the top eigenvector, scaled so that ``v' B v = 1``."""
    A, B = (dense(value(arg)) for arg in node.args)
    v = eigh((A + A.T) / 2, (B + B.T) / 2)[1][:, -1]
    return summed(
        (arg, entries(node, arg, 0, grid(arg.shape), factor * np.outer(v, v)))
        for arg, factor in zip(node.args, (1.0, -value(node)), strict=True)
    )


@slopes.register(DistRatio)
def _distances(node: DistRatio, value: Evaluator, wanted: Set[Expression]) -> Slopes:
    x, a, b = node.args
    return jacobians(Norm2(x - a) / Norm2(x - b), wanted, value)
