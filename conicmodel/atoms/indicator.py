"""Constraints as a term of an objective."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from conicmodel.atoms.atom import Atom, Form
from conicmodel.errors import DataError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import (
    CONCAVE,
    CONVEX,
    DECREASING,
    INCREASING,
    NONMONOTONE,
    NONNEG,
)
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.shapes import Shape
from conicmodel.typesetting.text import Text, call, listed

_DIRECTIONS = {CONVEX: INCREASING, CONCAVE: DECREASING}


class Indicator(Atom):
    """Zero where some constraints hold, and infinity elsewhere. Its arguments are all theirs."""

    __slots__ = ("constraints", "needs", "tolerance")
    symbol = "indicator"
    reads_values = False

    def __init__(self, constraints: Sequence[Constraint], tolerance: float) -> None:
        self.constraints, self.tolerance = constraints, tolerance
        self.needs = [need for c in constraints for need in c.needs[: len(c.args)]]
        super().__init__(*(arg for c in constraints for arg in c.args))

    def _on(self, args: Iterable[Expression]) -> list[Constraint]:
        """Return the constraints on other operands."""
        rest = iter(args)
        return [c.with_args(*islice(rest, len(c.args))) for c in self.constraints]

    def result_shape(self, *args: Expression) -> Shape:
        """Return the shape of a scalar."""
        return ()

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    def monotonicity(self, index: int) -> int:
        """Return `INCREASING` for the smaller side of an inequality, and so on."""
        return _DIRECTIONS.get(self.needs[index], NONMONOTONE)

    def own_domain(self) -> list[Constraint]:
        """Return the constraints."""
        return self._on(self.args)

    def numeric(self, *values: Value) -> Value:
        """Test the constraints. Data is allowed only rounding, and not a solver's tolerance."""
        if any(np.isnan(value).any() for value in values):
            return math.inf
        at_values = self._on(map(Constant, values))
        holds = (c.value() if self.is_constant() else c.value(self.tolerance) for c in at_values)
        return 0.0 if all(holds) else math.inf

    def conic_form(self, *args: Expression) -> Form:
        """Return zero, under the constraints."""
        return Constant(0.0), self._on(args)

    def text(self, *args: Text) -> Text:
        """Return the call."""
        rest = iter(args)
        texts = [c.text(*islice(rest, len(c.args))) for c in self.constraints]
        return call(self.symbol, listed(texts))


def indicator(constraints: Any, err_tol: float = 1e-3) -> Expression:
    """Return zero where some constraints hold, and infinity elsewhere.

    A model that holds it keeps to the constraints, which receive no multipliers.

    Parameters
    ----------
    constraints : Constraint or list of Constraint
        The constraints.
    err_tol : float, optional
        The violation that the expression's ``value`` forgives. It has no effect on a solve.
    """
    single = isinstance(constraints, Constraint | Expression)
    items: list[Any] = [constraints] if single else list(constraints)
    for item in items:
        if not isinstance(item, Constraint):
            raise DataError(f"indicator takes constraints, not {item!r}.")
    return Indicator(items, float(err_tol)) if items else Constant(0.0)
