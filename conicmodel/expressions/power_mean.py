"""The power cone of any dimension, as a tree of three-dimensional ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from conicmodel.arrays import Floats, Ints
from conicmodel.cones import Cone, PowerCone
from conicmodel.errors import DataError, ShapeError, UnsupportedError
from conicmodel.expressions.analysis import DATA
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.data import dense
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import Text, array_text, call
from conicmodel.expressions.shapes import Shape, counting, fibres, one_axis

_ROUNDED = 1e-6  # how far from one the sum of the exponents may be


class PowConeND(Constraint):
    """``prod(W**alpha, axis) >= abs(z)`` with ``W >= 0``.

    The ``dual_value`` is a list of two arrays, in the shapes of `W` and `z`.

    Parameters
    ----------
    W : Expression or array_like
        An affine vector, or an array whose lines along `axis` each belong to one cone.
    z : Expression or array_like
        Affine, with an entry for each cone.
    alpha : array_like
        Fixed positive exponents in the shape of `W`, which add up to one along `axis`.
    axis : int, optional
        The axis along which the factors lie. There must be at least two.
    """

    __slots__ = ("alpha", "axis")
    inward = (1, 0)

    def __init__(self, W: Any, z: Any, alpha: Any, axis: int = 0) -> None:
        W, z, given = map(as_expression, (W, z, alpha))
        if given.flags & DATA != DATA:
            raise UnsupportedError(f"alpha in PowConeND must be fixed, not the expression {given}.")
        self.axis = one_axis(axis, W.ndim)
        count = W.shape[self.axis]
        if count < 2 or given.shape != W.shape or z.size * count != W.size:
            raise ShapeError(
                "PowConeND needs two or more factors along the axis, an exponent for each, and a z "
                f"for each cone, but W, z and alpha have shapes {W.shape}, {z.shape} and "
                f"{given.shape}, and the axis is {axis}."
            )
        exponents = dense(given.value)
        totals = exponents.sum(self.axis, keepdims=True)
        if (exponents <= 0).any() or (abs(totals - 1) > _ROUNDED).any():
            raise DataError(f"alpha in PowConeND must be positive and sum to 1 along axis {axis}.")
        self.alpha: Floats = exponents / totals
        Constraint.__init__(self, W, z)

    def with_args(self, *args: Expression) -> Self:
        """Return the same cones on other operands."""
        return type(self)(args[0], args[1], self.alpha, self.axis)

    @property
    def shape(self) -> Shape:
        """The shape of `z`."""
        return self.args[1].shape

    @property
    def size(self) -> int:
        """The number of cones."""
        return self.args[1].size

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Return the dual cones, which are the cones themselves with their factors scaled."""
        U, v = multipliers
        return [self.with_args(U / self.alpha, v)]

    def lifted(self) -> Constraint:
        """Return the tree, with a new variable for the means at its inner nodes."""
        inner = self.alpha.shape[self.axis] - 2
        return _Tree(self, *self.args, *([Variable((self.size, inner))] if inner else []))

    def loosened(self, amount: Expression) -> Self:
        """Add each cone's amount to all its factors."""
        W, z = self.args
        shape = (*W.shape[: self.axis], 1, *W.shape[self.axis + 1 :])
        return self.with_args(W + amount.reshape(shape, order="C"), z).set_label(self.label)

    def distance(self, *values: Floats) -> Floats:
        """Return the least amount that must be added to all the factors of each cone."""
        lines = fibres(self.alpha.shape, self.axis)
        W, alpha, z = values[0].ravel()[lines], self.alpha.ravel()[lines], abs(np.ravel(values[1]))
        low, high = np.maximum(-W.min(axis=1), 0.0), np.maximum(z - W.min(axis=1), 0.0)

        def suffices(amount: Floats) -> Any:
            return np.prod((W + amount[:, None]) ** alpha, axis=1) >= z

        high = np.where(suffices(low), low, high)
        for _ in range(np.finfo(float).nmant + 1):
            middle = (low + high) / 2
            enough = suffices(middle)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high.reshape(self.shape)

    def text(self, *args: Text) -> Text:
        """Return the call."""
        return call("PowConeND", *args, array_text(self.alpha), axis=self.axis or None)


class _Tree(Constraint):
    """A `PowConeND` as weighted means of pairs. Its operands are W, z and any inner means."""

    __slots__ = ("source",)

    def __init__(self, source: PowConeND, *args: Expression) -> None:
        self.source = source
        super().__init__(*args)

    def with_args(self, *args: Expression) -> Self:
        """Return the same tree on other operands."""
        return type(self)(self.source, *args)

    @property
    def cones_per_entry(self) -> int:
        """The number of pairs in each tree."""
        return int(self.source.alpha.shape[self.source.axis]) - 1

    def _pairs(self) -> tuple[Ints, Floats]:
        """Return the rows and the exponents of the small cones.

        Items 2k and 2k + 1 of a cone are joined into item n + k, and the last item is `z`.
        """
        W, z = self.args[:2]
        factors = fibres(W.shape, self.source.axis)
        m, n = factors.shape
        means = W.size + z.size + counting(m * (n - 2)).reshape(m, n - 2)
        items = np.hstack([factors, means, W.size + counting(m)[:, None]])
        weights = np.hstack([self.source.alpha.ravel()[factors], np.empty((m, n - 1))])
        for k in range(n - 1):
            weights[:, n + k] = weights[:, 2 * k] + weights[:, 2 * k + 1]
        rows = np.stack([items[:, :-1:2], items[:, 1::2], items[:, n:]], axis=-1)
        return rows.ravel(), (weights[:, :-1:2] / weights[:, n:]).ravel()

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Give each pair in a tree its cone."""
        cones: list[Cone] = []
        picked = []
        for constraint, start in zip(constraints, rows.starts, strict=False):
            order, alphas = constraint._pairs()
            cones += map(PowerCone, alphas.tolist())
            picked.append(start + order)
        return Packing(cones, rows.selection(np.concatenate(picked)))

    def multiplier(self, weights: Floats) -> Any:
        """Leave out the weights of the hidden means, which are zero at a solution."""
        return super().multiplier(weights)[:2]

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Return the dual of the whole cone, which remains once the means have no weight."""
        return [*self.source.dual_cone(*multipliers[:2]), *(w == 0 for w in multipliers[2:])]

    def text(self, *args: Text) -> Text:
        """Return the text of the whole cone."""
        return self.source.text(*args[:2])
