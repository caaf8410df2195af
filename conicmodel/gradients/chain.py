"""The chain rule, in reverse mode."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.errors import DataError, UnsupportedError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape, vec
from conicmodel.expressions.complex_parts import require_real
from conicmodel.expressions.constant import Constant, as_expression
from conicmodel.expressions.data import dense, is_sparse
from conicmodel.expressions.expression import QUERIES
from conicmodel.expressions.shapes import grid
from conicmodel.expressions.traversal import Evaluator, bottom_up
from conicmodel.gradients.rules import Slopes, slopes, summed


def jacobians(
    root: Expression, leaves: Iterable[Expression], value: Evaluator | None = None
) -> Slopes:
    """Return the Jacobians of an expression in some variables or parameters.

    Parameters
    ----------
    root : Expression
        The expression.
    leaves : iterable of Expression
        What to differentiate in; a subexpression counts as independent of its own arguments.
        Every entry counts as free, even in a symmetric matrix.
    value : Evaluator, optional
        Gives the point; by default, the present values of the leaves.

    Returns
    -------
    dict
        For each leaf, a sparse matrix with a row for each entry of `root` and a column for each
        entry of the leaf, both by rows. It is None if a value is missing, if the point is outside
        the domain, or if a slope is infinite there.
    """
    value, leaves = value or Evaluator(), list(leaves)
    moving = set(leaves)
    nodes = bottom_up((root,), moving.__contains__)
    for node in nodes:
        if not moving.isdisjoint(node.args):
            moving.add(node)
    if root.args and value(root) is None:
        return dict.fromkeys(leaves)
    adjoints: Slopes = {root: sp.eye_array(root.size, format="csr")}
    for node in reversed(nodes):
        if node in moving and node in adjoints:
            outer = adjoints.pop(node)
            wanted = moving.intersection(node.args)
            inner = dict.fromkeys(wanted) if outer is None else _finite_slopes(node, value, wanted)
            parts = [(x, None if J is None else outer @ J) for x, J in inner.items()]
            adjoints |= summed([*((x, adjoints[x]) for x in inner if x in adjoints), *parts])
    return {x: adjoints.get(x, sp.csr_array((root.size, x.size))) for x in leaves}


def _finite_slopes(node: Expression, value: Evaluator, wanted: set[Expression]) -> Slopes:
    """Return a node's Jacobians in the wanted arguments, with None for those it does not have."""
    result = value(node)
    if any(np.iscomplexobj(value(part)) for part in (node, *node.args)):
        raise UnsupportedError(f"Gradients of complex expressions are not supported: {node}.")
    if not np.isfinite(result.data if is_sparse(result) else result).all():
        return dict.fromkeys(wanted)
    if not node.size:
        return {}
    with np.errstate(all="ignore"):
        found = slopes(node, value, wanted)
    return {
        x: J if (J := found[x]) is not None and np.isfinite(J.data).all() else None
        for x in found
        if x in wanted
    }


def grad(expr: Expression) -> dict[Expression, Any]:
    """Return `Expression.grad`: the transposed Jacobians, with entries numbered by columns."""
    expr = require_real(expr, "An expression with a gradient")
    found: dict[Expression, Any] = dict(jacobians(expr, expr.variables()))
    for x, J in found.items():
        if J is not None:
            J = sp.csc_array(J[grid(expr.shape).ravel("F")][:, grid(x.shape).ravel("F")].T)
            found[x] = J[0, 0] if J.shape == (1, 1) and expr.args else J
    return found


def linearize(expr: Any) -> Expression | None:
    """Return the tangent of an expression at the present values of its leaves.

    It lies below a convex expression and above a concave one. An affine expression is its own
    tangent. The result is None where the expression has no gradient, as outside its domain.

    Examples
    --------
    >>> import conicmodel as cm
    >>> x = cm.Variable(value=3)
    >>> tangent = linearize(x**2)
    >>> x.value = 4
    >>> float(tangent.value)
    15.0
    """
    return _tangent(as_expression(expr), Evaluator())


def _tangent(expr: Expression, value: Evaluator) -> Expression | None:
    if expr.is_affine():
        return expr
    if value(expr) is None:
        raise DataError(f"linearize needs a value for every variable and parameter of {expr}.")
    tangent: Expression = Constant(value(expr))
    for x, J in jacobians(expr, expr.variables(), value).items():
        if J is None:
            return None
        tangent += reshape(Constant(J) @ vec((x - dense(value(x))).T), expr.shape, "C")
    return tangent


QUERIES["grad"] = grad
