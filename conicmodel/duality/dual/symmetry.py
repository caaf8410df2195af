"""Telling which matrices are symmetric, whatever values their leaves take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from conicmodel.arrays import Floats, Mask
from conicmodel.atoms.atom import Atom
from conicmodel.compiler.assemble import Assembler
from conicmodel.compiler.lower import ConicModel, Lowered
from conicmodel.compiler.recognition import Recognised
from conicmodel.duality.dual.algebra import transposed
from conicmodel.duality.dual.terms import Terms, filled
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import FIXED
from conicmodel.expressions.comparisons import Equality
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.data import dense
from conicmodel.expressions.leaf import Leaf
from conicmodel.expressions.objective import Minimize
from conicmodel.expressions.shapes import Shape, grid
from conicmodel.expressions.traversal import Evaluator, walk

_ROUNDING = 1e-13  # the relative difference of mirrored entries that summing in another order makes


class SymmetricEquality(Equality):
    """An equality between matrices that are symmetric by construction, as its multiplier is.

    Only one triangle enters a program, since the other would repeat its rows.
    """

    __slots__ = ()

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Set the mean of each entry and its mirror image to zero."""
        starts = zip(constraints, rows.starts, strict=False)
        mirrors = np.concatenate([grid(c.shape).T.ravel() + start for c, start in starts])
        needed = cls._needed(constraints, rows, abs(rows.constant))
        upper = needed[needed.indices <= mirrors[needed.indices]]
        return Packing(to_zero=(upper + upper @ rows.selection(mirrors)) / 2)


class Symmetry(Evaluator):
    """Evaluates expressions at one generic point, where only an identity makes them symmetric."""

    def __init__(self) -> None:
        super().__init__()
        self._rng = np.random.default_rng(0)

    def holds(self, x: Expression) -> bool:
        """Return whether a matrix, or each in a stack, is symmetric to the last digits."""
        return bool(self.agreement(x).all())

    def agreement(self, x: Expression) -> Mask:
        """Return which entries of a matrix, or of a stack, always equal their mirror images."""
        for node in walk((x,), self._known.__contains__):
            # An atom of parameters may be flat where the point happens to be, so it is a leaf too.
            if isinstance(node, Leaf) or (isinstance(node, Atom) and not node.flags & FIXED):
                self._known[node] = self._generic(node)
        value = dense(self(x))
        with np.errstate(invalid="ignore"):
            return np.asarray(abs(value - value.swapaxes(-1, -2)) <= _ROUNDING * abs(value))

    def part(self, w: Terms, shape: Shape) -> Terms:
        """Return the symmetric part of a sum, leaving alone the terms that are their own."""
        whole = w.where(lambda x: not x.shape or (x.shape == shape and self.holds(x)))
        rest = w.where(lambda x: x not in whole)
        if not rest or self.holds(rest.written(shape)):
            return w
        x, common = rest.factored()
        x = filled(x, shape)
        return whole.add(x + transposed(x), common / 2)

    def _generic(self, x: Expression) -> Floats:
        value = self._rng.uniform(1.0, 2.0, x.shape)
        attributes = x.attributes if isinstance(x, Leaf) else frozenset()
        if "diag" in attributes:
            return np.diag(value.diagonal())
        return value + value.swapaxes(-1, -2) if attributes & {"symmetric", "PSD", "NSD"} else value


def needs_equalities(constraint: Constraint) -> bool:
    """Return whether the compiler finds more than rounding in a matrix inequality's asymmetry."""
    zero = Constant(0.0)
    alone = [Lowered(constraint, constraint, None)]
    model = ConicModel(zero, 1.0, [], Recognised(Minimize(zero), [constraint]), alone)
    with np.errstate(all="ignore"):
        return bool(Assembler(model).assemble().program.b.size)
