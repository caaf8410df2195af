"""Linear combinations of expressions, in which numbers fold and like terms merge."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from conicmodel.expressions import Expression
from conicmodel.expressions.affine import broadcast_to
from conicmodel.expressions.analysis import CONSTANT
from conicmodel.expressions.arithmetic import Add, Divide, Multiply
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.data import EPSILON, is_sparse
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import Shape, broadcast
from conicmodel.expressions.structure import Select

ONE = Constant(1.0)

_NEAR = 8  # nodes
_MOST_DIVISOR = 1000  # up to which ``x / n`` is written for a multiple ``1 / n``


def is_anonymous(x: Expression) -> bool:
    """Return whether an expression is data that has no name to keep."""
    return type(x) is Constant and x._name is None


def number(x: Expression) -> float | None:
    """Return the value of a finite scalar that has no name, and otherwise None."""
    if x.shape or not is_anonymous(x) or not np.isfinite(value := x.numeric()):
        return None
    return float(value)


def narrowed(x: Expression) -> Expression:
    """Return the one number that fills an array with no name, and anything else as it is."""
    if type(x) is Select and x.size and number(x.args[0]) is not None:
        return x.args[0]
    value = x.numeric() if is_anonymous(x) and x.size > 1 else None
    if value is None or is_sparse(value) or value.min() != value.max():
        return x
    return Constant(value.flat[0])


class Terms(dict[Expression, float]):
    """The sum of some expressions, each times a number. Plain numbers are multiples of `ONE`.

    A sum has no shape of its own: its terms broadcast to the shape of whatever it belongs to.
    """

    @classmethod
    def of(cls, x: Expression, factor: float = 1.0) -> Terms:
        """Return a multiple of an expression, as one term."""
        return cls().add(x, factor)

    @classmethod
    def opened(cls, x: Expression) -> Terms:
        """Return the terms of an expression's outermost sum."""
        if type(x) is not Add:
            return cls.of(x)
        return cls.total(map(cls.of, x.args, x.signs))

    @classmethod
    def flat(cls, x: Expression) -> Terms:
        """Return the terms of a sum and of the sums in it, with uniform arrays as numbers."""
        result, stack = cls(), [(x, 1.0)]
        while stack:
            x, factor = stack.pop()
            if type(x) is Add:
                stack += [(arg, factor * s) for arg, s in zip(x.args, x.signs, strict=True)][::-1]
            else:
                result.add(narrowed(x), factor)
        return result

    @classmethod
    def total(cls, sums: Iterable[Terms]) -> Terms:
        """Return the sum of some sums."""
        result = cls()
        for terms in sums:
            result.absorb(terms)
        return result

    def add(self, x: Expression, factor: float = 1.0) -> Terms:
        """Add a term in place, without the signs and numbers around it."""
        while (inner := _unscaled(x)) is not None:
            x, factor = inner[0], factor * inner[1]
        if factor and not (x.flags & CONSTANT and x.is_zero()):
            self._merge(x, factor)
        return self

    def absorb(self, other: Terms, factor: float = 1.0) -> Terms:
        """Add a multiple of another sum in place."""
        for x, own in other.items():
            self._merge(x, factor * own)
        return self

    def _merge(self, x: Expression, factor: float) -> None:
        self[x] = self.get(x, 0.0) + factor
        if abs(self[x]) <= 4 * EPSILON * abs(factor):
            del self[x]

    def scaled(self, factor: float) -> Terms:
        """Return a multiple."""
        return Terms().absorb(self, factor)

    def where(self, test: Callable[[Expression], object]) -> Terms:
        """Return the terms that pass a test."""
        return Terms({x: factor for x, factor in self.items() if test(x)})

    def mapped(self, function: Callable[[Expression], Expression]) -> Terms:
        """Return the image under a linear function, which is applied once, inside the number."""
        if not self:
            return Terms()
        x, factor = self.factored()
        return Terms.of(function(x), factor)

    def factored(self) -> tuple[Expression, float]:
        """Return the sum as an expression, and a number that all the terms have in common."""
        factors = set(self.values())
        common = factors.pop() if len(factors) == 1 else 1.0
        return Terms({x: factor / common for x, factor in self.items()}).written(), common

    def is_constant(self) -> bool:
        """Return whether no term holds a variable."""
        return all(x.flags & CONSTANT for x in self)

    def written(self, shape: Shape | None = None) -> Expression:
        """Return the sum as one flat expression, led by a positive term if there is one."""
        items = sorted(self.items(), key=lambda item: _serial(item[0]))
        if items:
            items.insert(0, items.pop(next((k for k, (_, f) in enumerate(items) if f > 0), 0)))
        if not items or (len(items) == 1 and items[0][0] is ONE):
            return Constant(np.full(shape or (), self.get(ONE, 0.0)))
        parts = tuple(_multiple(x, abs(factor)) for x, factor in items)
        signs, own = tuple(1.0 if factor > 0 else -1.0 for _, factor in items), parts[0].shape
        for part in parts:
            own = broadcast(own, part.shape)
        result = parts[0] if signs == (1.0,) else Add(parts, signs, own)
        return result if shape is None else filled(result, shape)


def filled(x: Expression, shape: Shape) -> Expression:
    """Return an expression broadcast to a shape."""
    if x.shape == shape:
        return x
    return broadcast_to(x, shape) if (n := number(x)) is None else Constant(np.full(shape, n))


def _serial(x: Expression) -> float:
    """Return the serial number of a term's first variable, if that is near, to sort terms by."""
    for _ in range(_NEAR):
        if isinstance(x, Variable):
            return x.serial
        x = next((arg for arg in x.args if not arg.flags & CONSTANT), x)
    return np.inf


def _multiple(x: Expression, factor: float) -> Expression:
    if x is ONE:
        return Constant(factor)
    if factor == 1:
        return x
    if 1 / _MOST_DIVISOR <= factor < 1 and 1 / (divisor := round(1 / factor)) == factor:
        return x / divisor
    if type(x) is Multiply:
        return factor * x.args[0] * x.args[1]
    return factor * x


def _unscaled(x: Expression) -> tuple[Expression, float] | None:
    """Return what an expression is a plain multiple of, and the multiple."""
    kind = type(x)
    if kind is Constant and x is not ONE and (value := number(x)) is not None:
        return ONE, value
    if isinstance(x, Add) and len(x.args) == 1:
        return x.args[0], x.signs[0]
    if kind is Multiply or kind is Divide:
        left, right = x.args
        if (value := number(right)) is not None:
            return left, value if kind is Multiply else 1 / value
        if kind is Multiply and (value := number(left)) is not None:
            return right, value
    return None
