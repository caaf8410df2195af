"""Powers of each entry, with exponents that are never rounded."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from conicmodel.arrays import python_number
from conicmodel.atoms.atom import Atom, Form, spread
from conicmodel.atoms.exponential import exp, log
from conicmodel.atoms.quadratic import Square
from conicmodel.atoms.towers import below_mean, fraction_text, read_fraction, side_by_side
from conicmodel.errors import DataError
from conicmodel.expressions import Expression, porting
from conicmodel.expressions.affine import hstack, reshape
from conicmodel.expressions.analysis import (
    CONCAVE,
    CONVEX,
    DATA,
    DECREASING,
    INCREASING,
    NONNEG,
    UNKNOWN,
    ZERO,
)
from conicmodel.expressions.constant import Constant, as_expression
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.expression import METHODS
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import Text, call
from conicmodel.expressions.second_order import RotatedSOC
from conicmodel.expressions.shapes import broadcast
from conicmodel.expressions.structure import Select, Written, composed


class Power(Atom):
    """Each entry to a power other than 0 and 1.

    Positive even powers are defined everywhere, and the others for nonnegative entries. A whole
    power of a constant is plain arithmetic, whatever its sign.
    """

    __slots__ = ("exponent",)
    symbol = "power"

    def __init__(self, x: Any, exponent: Fraction) -> None:
        self.exponent = exponent
        super().__init__(x)

    def _is_even(self) -> bool:
        return self.exponent > 0 and self.exponent % 2 == 0

    def _takes_negatives(self) -> bool:
        """Return whether a negative number has a value, if only outside the domain."""
        return self.exponent.denominator == 1

    def result_sign(self) -> int:
        """Return `NONNEG`, but for an odd power of a constant."""
        (x,) = self.args
        odd = self._takes_negatives() and self.exponent % 2 == 1
        return x.flags & ZERO if odd and x.is_constant() else NONNEG

    def convexity(self) -> int:
        """Return `CONCAVE` for a root, and otherwise `CONVEX`."""
        return CONCAVE if 0 < self.exponent < 1 else CONVEX

    def monotonicity(self, index: int) -> int:
        """Return the direction of the function that is infinite outside the domain.

        So a cube is increasing only in what is nonnegative: ``f(x) >= 0`` is no convex domain.
        """
        if self.exponent < 1:
            return INCREASING if self.exponent > 0 else DECREASING
        return self.args[0].flags & (ZERO if self._is_even() else NONNEG)

    def own_domain(self) -> list[Constraint]:
        """Require nonnegative entries, where the power needs them."""
        (x,) = self.args
        return [] if self._is_even() or (self._takes_negatives() and x.is_constant()) else [x >= 0]

    def slope_at_zero(self) -> float | None:
        """Return zero for a convex power whose domain ends there."""
        return 0.0 if self.exponent > 1 and not self._is_even() else None

    def numeric(self, *values: Value) -> Value:
        """Return the powers, or NaN where there is none."""
        x = values[0] if self._takes_negatives() else self.nonnegative(values[0])
        with np.errstate(divide="ignore", over="ignore"):
            return x ** float(self.exponent)

    def conic_form(self, *args: Expression) -> Form:
        """Keep the middle one of ``x**0``, ``x**1`` and ``x**p`` below a mean of the other two."""
        (x,), t, p = args, Variable(self.shape), self.exponent
        one = spread(1, self.shape)
        if p < 0:
            return t, below_mean(one, side_by_side(t, x), [Fraction(1), -p])
        if p < 1:
            return t, below_mean(t, side_by_side(x, one), [p, 1 - p])
        tower = below_mean(x, side_by_side(t, one), [Fraction(1), p - 1], self._is_even())
        return t, tower if x.is_nonneg() else tower + self.own_domain()

    def text(self, *args: Text) -> Text:
        """Return the call, with a simple exponent as a fraction."""
        return call(self.symbol, *args, fraction_text(self.exponent))


class Sqrt(Power):
    """The square root of each entry."""

    __slots__ = ()
    symbol = "sqrt"
    text = Atom.text

    def __init__(self, x: Any) -> None:
        super().__init__(x, Fraction(1, 2))

    def conic_form(self, *args: Expression) -> Form:
        """Return what has its square below the argument."""
        t = Variable(self.shape)
        return t, [RotatedSOC(args[0], np.ones(self.shape), t, ())]


class InvPos(Power):
    """The reciprocal of each entry, which must be positive even if it is constant."""

    __slots__ = ()
    symbol = "inv_pos"
    text = Atom.text

    def __init__(self, x: Any) -> None:
        super().__init__(x, Fraction(-1))

    def _takes_negatives(self) -> bool:
        return False

    def conic_form(self, *args: Expression) -> Form:
        """Return what has its product with the argument above one."""
        t = Variable(self.shape)
        return t, [RotatedSOC(t, args[0], np.ones(self.shape), ())]


class ParametricPower(Atom):
    """Entries to powers that hold parameters. Each solve recognises it by their present values."""

    __slots__ = ()

    def convexity(self) -> int:
        """Return `UNKNOWN`."""
        return UNKNOWN

    def unknown_because(self) -> str:
        """Blame the exponent."""
        return "its curvature depends on the value of the exponent"

    def result_sign(self) -> int:
        """Return `NONNEG` if the base is."""
        return self.args[0].flags & NONNEG

    def restricts(self, p: Value) -> Value:
        """Return, in the result's shape, where such exponents need a nonnegative base."""
        return np.broadcast_to((p != 1) & ((p < 0) | (p % 2 != 0)), self.shape)

    def own_domain(self) -> list[Constraint]:
        """Require the entries to be nonnegative where the present exponents need that, or may."""
        x, p = self.args
        if x.is_nonneg():
            return []
        if (exponents := p.value) is None or (where := self.restricts(dense(exponents))).all():
            return [x >= 0]
        return [spread(x, self.shape)[where] >= 0] if where.any() else []

    def numeric(self, *values: Value) -> Value:
        """Return the powers, or NaN where there is none."""
        x, p = values
        return np.where(p % 1 == 0, x, self.nonnegative(x)) ** p

    def text(self, *args: Text) -> Text:
        """Return the call."""
        return call(self.symbol, *args)


ParametricPower.symbol = "power"  # set here, since `Power` is registered under that name


def sqrt(x: Any) -> Expression:
    """Return the square root of each entry, which constrains it to be nonnegative."""
    return Sqrt(x)


def inv_pos(x: Any) -> Expression:
    """Return the reciprocal of each entry, which constrains it to be positive."""
    return InvPos(x)


def power(x: Any, p: Any, max_denom: int | None = None, approx: bool = True) -> Expression:
    """Return ``x ** p`` for each entry, which constrains it to be nonnegative unless `p` is even.

    The result is concave for ``0 < p < 1``, and convex for ``p < 0`` and ``p > 1``. Negative
    powers, even or not, need positive entries, and ``p = 0`` and ``p = 1`` need nothing. A whole
    power of a constant, or of what is known to be nonpositive, has its usual meaning.

    Parameters
    ----------
    x : Expression or array_like
        The base.
    p : float, Fraction or array_like
        The exponent, or exponents that broadcast against `x`. It is never rounded: a float such as
        ``1 / 3`` stands for the simple fraction that it is a rounding of. It may be an expression
        if the base is a positive constant, as in ``2 ** x``. If it holds parameters, the
        curvature is found at each solve, from their values.
    max_denom, approx : optional
        Accepted for cvxpy's sake, and without effect.

    Examples
    --------
    >>> print(power(Variable(name="x"), 1 / 3))
    power(x, 1/3)
    """
    x, p = as_expression(x), python_number(p)
    if not isinstance(p, int | float | Fraction):
        p = as_expression(p)
        if x.is_constant() and p.flags & DATA != DATA:
            return _exponential(x, p)
        if p.is_constant() and p.flags & DATA != DATA:
            return ParametricPower(x, p)
        if p.shape and p.flags & DATA == DATA:
            return composed(_powers(x, dense(p.value)), "power", x, p)
    p = read_fraction(p, "An exponent")
    if porting.watching:
        porting.check_power(x, p)
    if p in (0, 1):
        return x if p else Constant(np.ones(x.shape))
    if p in (2, 0.5):
        return Square(x) if p == 2 else Sqrt(x)
    if p.denominator == 1 and x.is_nonpos() and not x.is_nonneg():
        return -Power(-x, p) if p % 2 else Power(-x, p)
    return Power(x, p)


def _exponential(base: Expression, exponent: Expression) -> Expression:
    """Return a constant to a power that varies. Fixed data shows the sign of its logarithm."""
    if base.flags & DATA != DATA:
        return exp(exponent * log(base))
    if not (dense(base.value) > 0).all():
        raise DataError(f"The base of {base} ** {exponent} must be positive.")
    return exp(exponent * log(base).value)


def _powers(x: Expression, exponents: Value) -> Expression:
    """Return powers with an array of exponents, by one atom for each distinct exponent."""
    shape = broadcast(x.shape, exponents.shape)
    x, exponents = reshape(spread(x, shape), -1, "C"), np.broadcast_to(exponents, shape).ravel()
    order = np.argsort(exponents, kind="stable")
    distinct, starts = np.unique(exponents[order], return_index=True)
    parts = [power(x[at], p) for p, at in zip(distinct, np.split(order, starts[1:]), strict=False)]
    return Select(hstack(parts or [x]), np.argsort(order).reshape(shape), Written(""))


METHODS["power"] = power
