"""What to minimise or maximise."""

from __future__ import annotations

from numbers import Real
from typing import Any, ClassVar

from conicmodel.arrays import python_number
from conicmodel.errors import DCPError, ShapeError
from conicmodel.expressions.analysis import CONCAVE, CONVEX
from conicmodel.expressions.classes import ModelClasses
from conicmodel.expressions.complex_parts import require_real
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.expression import Expression, HasLeaves
from conicmodel.expressions.printing import Text, render
from conicmodel.typesetting import Printable, layout


class Objective(ModelClasses, HasLeaves, Printable):
    """A scalar expression and a direction. Objectives can be scaled, and added to their like.

    Attributes
    ----------
    expr : Expression
        The expression.
    """

    __slots__ = ("expr",)
    __array_ufunc__ = None

    sense: ClassVar[float]  # the factor that turns it into a minimisation
    need: ClassVar[int]
    NAME: ClassVar[str]

    def __init__(self, expr: Any) -> None:
        self.expr = require_real(as_expression(expr), "An objective")
        if self.expr.size != 1:
            raise ShapeError(
                f"An objective must be a scalar, but {self.expr} has shape {self.expr.shape}."
            )

    def _as_model(self) -> tuple[Any, Any]:
        return self, ()

    def _roots(self) -> tuple[Expression, ...]:
        return (self.expr,)

    @property
    def args(self) -> tuple[Expression, ...]:
        """The expression, alone in a tuple."""
        return (self.expr,)

    @property
    def value(self) -> float | None:
        """The expression's current value, or None."""
        value = self.expr.value
        return None if value is None else float(value.sum())

    def is_dcp(self, dpp: bool = False) -> bool:
        """Return whether it minimises a convex expression or maximises a concave one."""
        return bool(self.expr.flags & self.need)

    def __neg__(self) -> Objective:
        return (Maximize if self.sense > 0 else Minimize)(-self.expr)

    def __add__(self, other: Any) -> Objective:
        if isinstance(other, int) and other == 0:  # the start of Python's sum
            return self
        if not isinstance(other, Objective):
            return NotImplemented
        if other.sense != self.sense:
            raise DCPError("A minimisation and a maximisation cannot be added.")
        return type(self)(self.expr + other.expr)

    __radd__ = __add__

    def __sub__(self, other: Objective) -> Objective:
        return self + -other

    def __mul__(self, factor: Any) -> Objective:
        factor = python_number(factor)
        if not isinstance(factor, Real):
            return NotImplemented
        return type(-self if factor < 0 else self)(factor * self.expr)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Objective:
        return self * (1 / python_number(divisor))

    def _printed(self) -> Text:
        return layout.aim(self.NAME, render(self.expr))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expr})"


class Minimize(Objective):
    """The aim of making a convex scalar expression as small as possible."""

    __slots__ = ()
    sense = 1.0
    need = CONVEX
    NAME = "minimize"


class Maximize(Objective):
    """The aim of making a concave scalar expression as large as possible."""

    __slots__ = ()
    sense = -1.0
    need = CONCAVE
    NAME = "maximize"
