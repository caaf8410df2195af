"""The level sets that are written as convex constraints, with the level as a parameter."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from conicmodel.arrays import Ints
from conicmodel.atoms.atom import spread
from conicmodel.atoms.eigenvalues import lambda_max, lambda_min
from conicmodel.atoms.means import GeoMean
from conicmodel.atoms.norms import Norm2
from conicmodel.atoms.powers import sqrt
from conicmodel.compiler.recognition import recognise_function
from conicmodel.errors import DCPError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape, stack
from conicmodel.expressions.analysis import CONCAVE, CONVEX
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable


class Bound:
    """A way to write ``f <= level`` for some entries of a function ``f``.

    Attributes
    ----------
    parts : tuple of Expression
        What the function is made of. Each is convex or concave.
    level_sign : dict
        The attribute that the level's parameter needs for the constraints to be DCP.
    """

    def __init__(self, *parts: Expression, level_sign: str | None = None) -> None:
        self.parts, self.level_sign = parts, {level_sign: True} if level_sign else {}

    def constraints(self, level: Expression, entries: Ints) -> list[Constraint]:
        """Return the constraints, given a vector with a level for each of the entries."""
        return self.between(level, *(reshape(x, -1, "C")[entries] for x in self.parts))

    def between(self, level: Expression, *parts: Expression) -> list[Constraint]:
        """Return the constraints on the chosen entries of the parts."""
        return [parts[0] <= level]

    def domain(self, is_bounded: bool) -> list[Constraint]:
        """Return what else keeps the function finite, given whether all entries have a level."""
        curved = [x for x in self.parts if not (is_bounded or x.is_affine()) and x.domain]
        return [x <= Variable(x.shape) if x.is_convex() else x >= Variable(x.shape) for x in curved]


class Zeros(Bound):
    """The entries of an affine expression are zero."""

    def between(self, level: Expression, *parts: Expression) -> list[Constraint]:
        """Ignore the level."""
        return [parts[0] == 0]


class NegatedProduct(Bound):
    """``-a * b`` for nonnegative, concave factors, at a negative level."""

    def between(self, level: Expression, *parts: Expression) -> list[Constraint]:
        """Bound the geometric mean."""
        return [GeoMean(stack(list(parts)), None, 0) >= sqrt(-level)]


class Ratio(Bound):
    """A convex numerator over a nonnegative denominator."""

    def between(self, level: Expression, *parts: Expression) -> list[Constraint]:
        """Multiply through."""
        return [parts[0] <= level * parts[1]]


class OfAtom(Bound):
    """A scalar atom of affine arguments."""

    def domain(self, is_bounded: bool) -> list[Constraint]:
        """Return the atom's own."""
        return self.parts[0].own_domain()


class Apollonius(OfAtom):
    """A ratio of distances, at a level below one, where its level set is a ball."""

    def constraints(self, level: Expression, entries: Ints) -> list[Constraint]:
        """Bound the distance from the ball's centre."""
        (x, a, b), t = self.parts[0].args, level[0]
        return [Norm2((1 - t * t) * (x - a) + t * t * (b - a)) <= t * Norm2(b - a)]


class Pencil(OfAtom):
    """The largest generalised eigenvalue."""

    def constraints(self, level: Expression, entries: Ints) -> list[Constraint]:
        """Return a matrix inequality."""
        A, B = self.parts[0].args
        return [level[0] * (B + B.T) >> A + A.T]


class Conditioning(OfAtom):
    """The condition number."""

    def constraints(self, level: Expression, entries: Ints) -> list[Constraint]:
        """Compare the extreme eigenvalues."""
        (A,) = self.parts[0].args
        return [lambda_max(A) <= level[0] * lambda_min(A)]


def recognised(x: Expression) -> Expression:
    """Return an expression in a DCP form if one is found, and otherwise as it is."""
    if not x.is_dcp():
        with suppress(DCPError):
            return recognise_function(x, "A level set")
    return x


def sign_of(x: Expression) -> int:
    """Return 1 or -1 if all entries are known to have that sign or be zero, and otherwise 0."""
    return 1 if x.is_nonneg() else -1 if x.is_nonpos() else 0


def signed(side: int, x: Expression) -> Expression:
    """Return an expression or its negative."""
    return x if side > 0 else -x


class Quotient(NamedTuple):
    """A convex numerator, and a nonnegative denominator that is convex or concave."""

    top: Expression
    bottom: Expression

    @classmethod
    def of(cls, node: Expression, side: int) -> Quotient | None:
        """Return `side` times a quotient in this form, if it has it."""
        top, bottom = (spread(recognised(x), node.shape) for x in node.args)
        sign = sign_of(bottom)
        top, bottom = signed(side * sign, top), signed(sign, bottom)
        return cls(top, bottom) if sign and top.is_convex() and bottom.is_dcp() else None

    @property
    def level_sign(self) -> str | None:
        """The sign that a level must have for its level set to be convex."""
        curvature = self.bottom.flags & (CONVEX | CONCAVE)
        return {CONVEX: "nonpos", CONCAVE: "nonneg"}.get(curvature)

    def is_quasiconvex(self) -> bool:
        """Return whether the levels of the other sign give nothing, or everything."""
        signs = {None: True, "nonneg": self.top.is_nonneg(), "nonpos": self.top.is_nonpos()}
        return signs[self.level_sign]

    def bound(self) -> Ratio:
        """Return the level sets."""
        return Ratio(*self, level_sign=self.level_sign)
