"""Second-order cone constraints, plain and rotated. One constraint holds many cones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from conicmodel.arrays import Floats, Ints
from conicmodel.cones import Cone, LorentzCone
from conicmodel.cones.rotated import RotatedCone
from conicmodel.errors import ShapeError
from conicmodel.expressions import porting
from conicmodel.expressions.analysis import COMPLEX
from conicmodel.expressions.complex_constraints import ConeSides
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.printing import Text, call
from conicmodel.expressions.shapes import Axis, Shape, fibres, reduced


class _Cones(Constraint):
    """Cones that each take one entry of every head, and one fibre of the last operand."""

    __slots__ = ("axis",)

    def __init__(self, operands: Sequence[Any], axis: Axis) -> None:
        *heads, x = map(as_expression, operands)
        written = ConeSides(heads[0], x, axis) if x.flags & COMPLEX and len(heads) == 1 else None
        if written is not None:
            axis, x = axis if x.shape else None, written.real_sides()[1]
        Constraint.__init__(self, *heads, x)
        self.complex = written
        self.axis = axis = axis if x.shape or axis not in (0, -1) else None
        shape = reduced(x.shape, axis)
        for head in heads:
            if head.shape != shape and _squeezed(head.shape) != _squeezed(shape):
                raise ShapeError(
                    f"Along axis {axis}, {x} of shape {x.shape} makes cones of shape {shape}, "
                    f"but {head} has shape {head.shape}."
                )

    def with_args(self, *args: Expression) -> Self:
        """Return the same cones on other operands."""
        twin = object.__new__(type(self))
        _Cones.__init__(twin, args, self.axis)
        return twin

    def text(self, *args: Text) -> Text:
        """Return the call."""
        axis = self.axis if self.args[-1].ndim > 1 or self.size > 1 else None
        return call(type(self).__name__, *args, axis=axis)

    def _table(self) -> Ints:
        """Return the constraint's rows, a line for each cone."""
        *heads, x = self.args
        rest = fibres(x.shape, self.axis)
        first = np.arange(len(heads) * len(rest)).reshape(len(heads), len(rest)).T
        return np.hstack([first, rest + first.size])

    @classmethod
    def _in_order(
        cls, constraints: Sequence[Self], rows: Rows, kind: Callable[[int], Cone]
    ) -> tuple[list[Cone], Ints]:
        """Return all the cones, and the rows in the order in which the cones take them."""
        layouts: dict[tuple[Shape, Axis], tuple[list[Cone], Ints]] = {}
        cones, orders = [], []
        for constraint in constraints:
            key = constraint.args[-1].shape, constraint.axis
            if key not in layouts:
                table = constraint._table()
                layouts[key] = [kind(table.shape[1])] * len(table), table.ravel()
            cones += layouts[key][0]
            orders.append(layouts[key][1])
        return cones, np.concatenate(orders) + np.repeat(rows.starts[:-1], np.diff(rows.starts))

    def _points(self, values: Sequence[Floats]) -> Floats:
        return np.concatenate([np.ravel(value) for value in values])[self._table()]

    def _distances(self, points: Floats) -> Floats:
        gaps = points - LorentzCone(points.shape[1]).project(points)
        distances: Floats = np.linalg.norm(gaps, axis=1).reshape(self.shape)
        return distances


def _squeezed(shape: Shape) -> list[int]:
    return [size for size in shape if size != 1]


class SOC(_Cones):
    """``norm(X) <= t`` along an axis, for affine `t` and `X`.

    Its ``dual_value`` is a list of two arrays, in the shapes of `t` and `X`.

    Parameters
    ----------
    t : Expression
        One bound for each cone.
    X : Expression
        The vectors.
    axis : int, tuple of int or None, optional
        The axis along which the vectors lie: by default, each column of a matrix is one.
    """

    __slots__ = ()

    inward = (1, 0)

    def __init__(self, t: Any, X: Any, axis: Axis = 0) -> None:
        super().__init__((t, X), axis)
        if porting.watching and (self.args[0].ndim != 1 or self.args[1].ndim != 2):
            porting.differs(
                "The multipliers of SOC have the shapes of t and X here, and are a vector and a "
                "matrix in cvxpy."
            )

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Interleave the bounds with their vectors."""
        cones, order = cls._in_order(constraints, rows, LorentzCone)
        return Packing(cones, rows.selection(order))

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Return the same cones."""
        return [self.with_args(*multipliers)]

    def distance(self, *values: Floats) -> Floats:
        """Return the Euclidean distance to each cone."""
        return self._distances(self._points(values))


class RotatedSOC(_Cones):
    """``sum_squares(X) <= u * v`` along an axis, with `u` and `v` nonnegative and all affine.

    With ``axis=()`` there is a cone for each entry of `X`.
    """

    __slots__ = ()

    inward = (1, 1, 0)

    def __init__(self, u: Any, v: Any, X: Any, axis: Axis = 0) -> None:
        super().__init__((u, v, X), axis)

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Put ``(u / 2, v, X)`` in a rotated cone."""
        cones, order = cls._in_order(constraints, rows, RotatedCone)
        sizes = np.array([cone.size for cone in cones], dtype=np.intp)
        weights = np.ones(len(order))
        weights[np.cumsum(sizes) - sizes] = 0.5
        return Packing(cones, rows.selection(order, weights))

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Return ``sum_squares(X) <= 4 * u * v``."""
        u, v, X = multipliers
        return [self.with_args(u, v, X / 2)]

    def distance(self, *values: Floats) -> Floats:
        """Return the distance of ``((u + v) / 2, (u - v) / 2, X)`` to each Lorentz cone."""
        u, v, x = np.ravel(values[0]), np.ravel(values[1]), values[2]
        return self._distances(self._points([(u + v) / 2, (u - v) / 2, x]))
