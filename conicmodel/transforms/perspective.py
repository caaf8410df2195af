"""The perspective of a convex or concave expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmodel.atoms.atom import Form
from conicmodel.atoms.discrete import Connective
from conicmodel.errors import DCPError, ShapeError, UnsupportedError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape
from conicmodel.expressions.analysis import AFFINE, CONCAVE, CONVEX, ZERO
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import Text, call
from conicmodel.expressions.traversal import Evaluator, walk
from conicmodel.transforms.nested import Graph, bounded_by
from conicmodel.transforms.submodel import StandIn, SubModel, substitution


class Perspective(Graph):
    """``s * f(x / s)``, whose operands are the variables ``x`` of ``f``, and then ``s``."""

    __slots__ = ("f",)
    symbol = "perspective"

    def __init__(self, f: Expression, s: Expression) -> None:
        if any(isinstance(node, Connective) and node.variables() for node in walk((f,))):
            raise UnsupportedError(f"{f} has no perspective: logic is defined only at 0 and 1.")
        inputs = {x: StandIn(x) for x in f.variables()}
        self.f, level = substitution(inputs)(f), Variable(name="t")

        def graph(curvature: int) -> tuple[SubModel, int]:
            bound = bounded_by(level, self.f, curvature)
            model = SubModel([*inputs.values(), level], [bound], f"the perspective of {f}")
            return model, curvature | f.flags & ZERO

        try:
            model, flags = graph(f.flags & AFFINE or CONVEX)
        except DCPError as error:  # what the rules cannot classify may be recognised as either
            try:
                model, flags = graph(CONCAVE)
            except DCPError:
                raise error from None
        super().__init__(model, flags, *inputs, s)

    def numeric(self, *values: Value) -> Value:
        """Use the formula where it is finite, and a solve elsewhere, as at ``s = 0``."""
        *point, s = self.given(values)
        if not np.isfinite(s):
            return np.nan
        if s < -self.slack(s):
            return np.inf if self.bend & CONVEX else -np.inf
        if s > 0:
            leaves = (*self.model.inputs[:-1], *self.model.parameters)
            scaled = (*(x / s for x in point), *values[len(point) + 1 :])
            value = s * dense(Evaluator(dict(zip(leaves, scaled, strict=True)))(self.f))
            if np.isfinite(value):
                return value
        return self.solved(self.conic_set(values), point, scale=max(s, 0.0))

    def conic_form(self, *args: Expression) -> Form:
        """Multiply the constants of the graph's conic form by ``s``."""
        (*point, s), level = self.given(args), Variable()
        return level, [*self.conic_set().holds([*point, level], s), s >= 0]

    def own_domain(self) -> list[Constraint]:
        """Return ``s >= 0``."""
        return [self.given(self.args)[-1] >= 0]

    def text(self, *args: Text) -> Text:
        """Return the call."""
        return call(self.symbol, self.f, self.given(args)[-1])


def perspective(f: Any, s: Any, f_recession: Any = None) -> Expression:
    """Return ``s * f(x / s)``, where ``x`` stands for all the variables of `f`.

    It has the curvature and the sign of `f`. At ``s = 0`` it is the limit, the recession function.

    Parameters
    ----------
    f : Expression
        A convex or concave scalar. Its parameters, and the bounds of its variables, are not scaled.
    s : Expression
        An affine scalar, which the result constrains to be nonnegative.
    f_recession : Expression, optional
        Accepted for cvxpy's sake. The value at ``s = 0`` follows from `f`.

    Examples
    --------
    >>> import conicmodel as cm
    >>> x, s = cm.Variable(value=3), cm.Variable(value=2)
    >>> float(perspective(cm.square(x) + 1, s).value)
    6.5
    """
    f, s = as_expression(f), as_expression(s)
    for name, operand in (("f", f), ("s", s)):
        if operand.size != 1:
            raise ShapeError(
                f"perspective needs a scalar {name}, but {operand} has shape {operand.shape}."
            )
    return Perspective(*(reshape(x, (), "C") if x.shape else x for x in (f, s)))
