"""Any convex or concave symmetric function of the eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from conicmodel.atoms import extremes
from conicmodel.atoms.atom import Form
from conicmodel.atoms.eigenvalues import LambdaMax, LambdaSumLargest
from conicmodel.atoms.matrices import SymmetricAtom
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack, trace, vec
from conicmodel.expressions.analysis import AFFINE, DATA, PLAIN, ZERO
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaf import Leaf
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.traversal import Evaluator, bottom_up, rewrite
from conicmodel.typesetting.text import Text, anonymous, call


class Spectral(SymmetricAtom):
    """A symmetric function of the eigenvalues.

    The function is kept as an expression, so the atom pickles whatever callable it came from. Its
    other variables and its parameters are arguments of the atom, after the matrix.

    Attributes
    ----------
    body : Expression
        The function, which is DCP.
    written : Expression
        The same function as the user wrote it.
    inputs : tuple of Leaf
        The leaves of `body`: the stand-in for the eigenvalues, and then those for the other
        arguments.
    """

    __slots__ = ("body", "inputs", "written")
    symbol = "spectral"
    reads_values = False

    def __init__(
        self, body: Expression, eigenvalues: Leaf, X: Expression, written: Expression | None = None
    ) -> None:
        self.written = body if written is None else written
        others = [x for x in (*body.variables(), *body.parameters()) if x is not eigenvalues]
        self.body, self.inputs = body, (eigenvalues, *others)
        super().__init__(X, *others)

    def result_sign(self) -> int:
        """Return the function's sign."""
        return self.body.flags & ZERO

    def convexity(self) -> int:
        """Return the function's curvature."""
        return self.body.flags & AFFINE

    def own_domain(self) -> list[Constraint]:
        """Require symmetry, and that no condition of the function's domain is exceeded."""
        domain = [part for node in bottom_up((self.body,)) for part in node.own_domain()]
        excesses = [vec(excess) for part in domain for excess in _excesses(part)]
        if not excesses:
            return super().own_domain()
        worst = self._at(extremes.max(hstack(excesses)), (self.inputs[0], *self.args[1:]))
        return [*super().own_domain(), Spectral(worst, self.inputs[0], self.matrix) <= 0]

    def numeric(self, *values: Value) -> Value:
        """Apply the function."""
        given = self.eigenvalues(values[0]), *values[1:]
        return Evaluator(dict(zip(self.inputs, given, strict=True)))(self.body)

    def conic_form(self, *args: Expression) -> Form:
        """Apply the function to a vector that majorises the eigenvalues.

        The eigenvalues are then an average of permutations of that vector. So they lie in the
        function's domain if it does, and give a value at least as good.
        """
        X, order = args[0], args[0].shape[0]
        if self.body.flags & PLAIN or order == 1:  # an affine function sees only the trace
            form = self._at(self.body, (trace(X) * np.full(order, 1 / order), *args[1:]))
            return form, [LambdaMax(X) <= Variable()] if order > 1 else []
        # The first bound makes the matrix symmetric; the others need not say so again.
        v, mean = Variable(order), (X + X.T) / 2
        bounds = [LambdaSumLargest(mean if k > 1 else X, k) <= v[:k].sum() for k in range(1, order)]
        return self._at(self.body, (v, *args[1:])), [*bounds, v.sum() == trace(X)]

    def text(self, *args: Text) -> Text:
        """Return the call, with the function written out."""
        return call(self.symbol, anonymous(self.inputs[0], self.written), args[0])

    def _at(self, body: Expression, args: Sequence[Expression]) -> Expression:
        """Return an expression with something else in place of each of the `inputs`."""
        given: dict[Expression, Expression] = dict(zip(self.inputs, args, strict=True))
        return rewrite(body, lambda node: node, given, lambda node: node.flags & DATA == DATA)


def _excesses(constraint: Constraint) -> list[Expression]:
    """Return expressions that are all nonpositive exactly where a constraint of a domain holds."""
    if isinstance(constraint, PSD):
        return [LambdaMax(-constraint.expr)]
    if isinstance(constraint, Equality):
        return [constraint.expr, -constraint.expr]
    return [constraint.expr] if isinstance(constraint, Inequality) else []
