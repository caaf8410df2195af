"""Constraints on complex expressions: the real ones that stand for them, and the way back."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmodel.expressions import psd_data
from conicmodel.expressions.affine import broadcast_to, concatenate, stack
from conicmodel.expressions.analysis import COMPLEX, DATA
from conicmodel.expressions.arithmetic import Add, Divide, Multiply
from conicmodel.expressions.complex_parts import (
    Conjugate,
    averaged,
    both_parts,
    embedded,
    known_real,
    packed,
    unpacked,
)
from conicmodel.expressions.complex_rounding import is_hermitian_to_rounding, vanishing
from conicmodel.expressions.data import dense
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.shapes import axes_of, broadcast
from conicmodel.expressions.structure import LinearMap, Select

# The operations whose result is Hermitian if their operands are.
_KEEP_HERMITIAN = frozenset(
    {"transpose", "partial_trace", "partial_transpose", "kron", "real", "H"}
)


class ComplexSides:
    """The sides of a complex equality. A real one equates their parts, stacked along a first axis.

    The Lagrangian holds ``real(vdot(dual_value, lhs - rhs))``.

    Attributes
    ----------
    sides : tuple of Expression
        The sides as they were written.
    dropped : ndarray
        The parts that are left out, since they are zero but for rounding.
    """

    def __init__(self, *sides: Expression) -> None:
        self.sides = sides
        self.dropped: Any = np.False_

    def real_sides(self) -> list[Expression]:
        """Return the operands of the real constraint."""
        shape = broadcast(self.sides[0].shape, self.sides[1].shape)
        sides = (x if x.shape == shape else broadcast_to(x, shape) for x in self.sides)
        stacks = [stack(both_parts(side)) for side in sides]
        self.dropped = vanishing(self.sides[0] - self.sides[1])
        return [x * ~self.dropped for x in stacks] if self.dropped.any() else stacks

    def multiplier(self, found: Any) -> Any:
        """Return the multiplier, given that of the real constraint as numbers or an expression."""
        return found[0] + 1j * found[1]

    def residual(self, found: Any) -> Any:
        """Return the violation, given that of the real constraint."""
        return np.hypot(found[0], found[1])


class HermitianSides(ComplexSides):
    """The sides of an equality of Hermitian matrices, which needs one row for each entry."""

    def real_sides(self) -> list[Expression]:
        """Return the packed matrices."""
        parts = map(both_parts, self.sides)
        return [packed(A, B) if A.shape else A for A, B in parts]

    def multiplier(self, found: Any) -> Any:
        """Share each multiplier between an entry and its mirror image."""
        A, B = unpacked(found * ((1 + np.eye(found.shape[0])) / 2))
        return A + 1j * B

    def residual(self, found: Any) -> Any:
        """Return the size of each difference."""
        return np.hypot(*unpacked(found))


class DefiniteSides(ComplexSides):
    """The sides of a complex matrix inequality, which holds if that of their embeddings does."""

    def real_sides(self) -> list[Expression]:
        """Return the embeddings. A scalar zero stays."""
        return [embedded(side) if side.ndim else side for side in self.sides]

    def multiplier(self, found: Any) -> Any:
        """Apply the adjoint of the embedding."""
        A, B = averaged(found)
        return 2 * (A + 1j * B)

    def residual(self, found: Any) -> Any:
        """Return that of the embedding, which has the same eigenvalues."""
        return found


class ConeSides:
    """The operands of Lorentz cones on complex vectors. The real ones hold both parts."""

    def __init__(self, t: Expression, x: Expression, axis: Any) -> None:
        self.sides = t, x
        self.axis = None if axis is None or not x.shape else axes_of(axis, x.ndim)[0]

    def real_sides(self) -> list[Expression]:
        """Return the heights, and the parts end to end along the axis."""
        t, x = self.sides
        parts = both_parts(x)
        return [t, concatenate(parts, self.axis or 0) if x.shape else stack(parts)]

    def multiplier(self, found: Any) -> Any:
        """Join the two halves of the vectors' multiplier."""
        head, rest = found
        shape, axis = self.sides[1].shape, self.axis or 0
        if not shape:
            return [head, rest[0] + 1j * rest[1]]
        before = (slice(None),) * axis
        first, second = (*before, slice(shape[axis])), (*before, slice(shape[axis], None))
        return [head, rest[first] + 1j * rest[second]]

    def residual(self, found: Any) -> Any:
        """Return that of the real cones."""
        return found


def equated(lhs: Expression, rhs: Expression) -> ComplexSides:
    """Return the sides of a complex equality."""
    shape = broadcast(lhs.shape, rhs.shape)
    fits = len(shape) == 2 and shape[0] == shape[1] and {lhs.shape, rhs.shape} <= {shape, ()}
    fits = fits and all(x.shape or x.is_zero() for x in (lhs, rhs))
    if fits and (is_hermitian(gap := lhs - rhs) or is_hermitian_to_rounding(gap)):
        return HermitianSides(lhs, rhs)
    return ComplexSides(lhs, rhs)


def is_hermitian(X: Expression) -> bool:
    """Return whether an expression is known to equal its conjugate transpose."""
    seen, waiting = {X}, [X]
    while waiting:
        operands = _hermitian_if(waiting.pop())
        if operands is None:
            return False
        waiting += set(operands) - seen
        seen.update(operands)
    return True


def _hermitian_if(X: Expression) -> tuple[Expression, ...] | None:
    """Return the expressions that make X Hermitian if they are, or None if nothing is known."""
    if X.size == 1:
        return None if known_real(X).flags & COMPLEX else ()
    if X.ndim != 2 or X.shape[0] != X.shape[1]:
        return None
    if not X.flags & COMPLEX and X.is_symmetric():
        return ()
    if X.flags & DATA == DATA:
        value = dense(embedded(X).value)
        return () if psd_data.is_symmetric(value, psd_data.rounding_of(X)) else None
    if not X.args:
        return () if getattr(X, "stores_hermitian", False) else None
    if type(X) in (Add, Multiply, Divide, Conjugate):
        return X.args
    if isinstance(X, Select) and X.written.name in _KEEP_HERMITIAN:
        return X.operands
    if isinstance(X, LinearMap) and X.written.name == "diag" and not X.written.options["k"]:
        return None if X.is_complex() else ()
    return None
