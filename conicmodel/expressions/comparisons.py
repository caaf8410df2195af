"""Equalities and inequalities, entry by entry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from conicmodel.arrays import Floats, Mask, Sparse
from conicmodel.cones import NonnegativeCone
from conicmodel.expressions.analysis import COMPLEX, CONCAVE, CONVEX
from conicmodel.expressions.arithmetic import subtract
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.data import EPSILON, dense
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.traversal import Evaluator
from conicmodel.typesetting.text import Text, relation


class Comparison(Constraint):
    """A constraint on ``expr = lhs - rhs``, which adds ``dual_value * expr`` to the Lagrangian."""

    __slots__ = ("expr",)
    symbol = ""
    pairing = 1.0
    inward = (0, 1)

    def __init__(self, lhs: Any, rhs: Any) -> None:
        lhs, rhs = as_expression(lhs), as_expression(rhs)
        is_complex = (lhs.flags | rhs.flags) & COMPLEX and (lhs.is_complex() or rhs.is_complex())
        if is_complex and self.symbol == "==":
            from conicmodel.expressions.complex_constraints import equated  # built on this module

            written = equated(lhs, rhs)
            Constraint.__init__(self, *written.real_sides())
            self.complex = written
        else:
            Constraint.__init__(self, lhs, rhs)
        self.expr = subtract(*self.args)

    @property
    def parts(self) -> tuple[Expression, ...]:
        """The difference of the two sides."""
        return (self.expr,)

    def multiplier(self, weights: Floats) -> Any:
        """Return the multiplier of ``lhs - rhs``."""
        return 0.0 - weights.reshape(self.expr.shape)

    def text(self, *args: Text) -> Text:
        """Join the sides with the operator."""
        if self.mirrored:
            return relation(args[1], self.symbol.replace("<", ">"), args[0])
        return relation(args[0], self.symbol, args[1])

    def _rounding(self) -> Floats:
        """Return the rounding in the sides' constant terms: 0.1 + 0.2 == 0.3 is no conflict."""
        at_origin = Evaluator({x: np.zeros(x.shape) for x in self.variables()})
        sides: Floats = np.minimum(*(abs(dense(at_origin(side))) for side in self.args))
        return 16 * EPSILON * sides

    @classmethod
    def _needed(cls, constraints: Sequence[Self], rows: Rows, excess: Floats) -> Sparse:
        """Select the rows, without those that always hold. Those that never do get unit size."""
        empty: Mask = np.diff(rows.matrix.indptr) == 0
        allowed = np.zeros(len(excess))
        for k in np.unique(rows.owner(np.flatnonzero(empty & (excess > 0)))):
            allowed[rows.starts[k] : rows.starts[k + 1]] = constraints[k]._rounding().ravel()
        holds = empty & (excess <= allowed) & (excess < np.inf) | (excess == -np.inf)
        needed = np.flatnonzero(~holds)
        return rows.selection(needed, np.where(empty, 1 / excess, 1.0)[needed])


class Equality(Comparison):
    """``lhs == rhs``, between affine expressions."""

    __slots__ = ()
    symbol = "=="

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Set the differences to zero."""
        return Packing(to_zero=cls._needed(constraints, rows, abs(rows.constant)))

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Leave the multiplier free."""
        return []

    def distance(self, *values: Floats) -> Floats:
        """Return the size of each difference."""
        return np.abs(values[0])


class Inequality(Comparison):
    """``lhs <= rhs``, with a convex left side and a concave right side."""

    __slots__ = ()
    symbol = "<="
    needs = (CONVEX, CONCAVE)

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Put the slacks in one nonnegative cone, dropping infinite bounds."""
        needed = cls._needed(constraints, rows, rows.constant)
        return Packing([NonnegativeCone(needed.shape[0])] if needed.shape[0] else [], -needed)

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Require a nonnegative multiplier."""
        return [multipliers[0] >= 0]

    def distance(self, *values: Floats) -> Floats:
        """Return the excess of each entry."""
        return np.maximum(values[0], 0.0)
