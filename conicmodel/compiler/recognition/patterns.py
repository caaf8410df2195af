"""Reading an expression as a sum of terms, as a product of powers, or as a squared length."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from conicmodel.atoms.atom import spread
from conicmodel.atoms.means import GeoMean
from conicmodel.atoms.piecewise import Abs
from conicmodel.atoms.powers import Power, Sqrt
from conicmodel.atoms.quadratic import Quadratic, Square
from conicmodel.atoms.towers import side_by_side
from conicmodel.compiler.recognition.expansion import expand
from conicmodel.compiler.recognition.facts import Facts
from conicmodel.expressions import Expression
from conicmodel.expressions.arithmetic import Add, Divide, Multiply
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.data import is_sparse
from conicmodel.expressions.leaf import Leaf
from conicmodel.expressions.shapes import fibres
from conicmodel.expressions.structure import Concatenate, Select, Written

ONE = Constant(1.0)

_MOST_FACTORS = 64
_ONLY_PRINTED = ("written", "_operands", "_name", "rounding")


def same(first: Expression, second: Expression) -> bool:
    """Return whether two expressions are the same operations on the same leaves and data."""
    stack, seen = [(first, second)], set()
    while stack:
        a, b = stack.pop()
        if a is b or (id(a), id(b)) in seen:
            continue
        if type(a) is not type(b) or a.shape != b.shape or len(a.args) != len(b.args):
            return False
        if isinstance(a, Leaf) or getattr(a, "__dict__", None) or getattr(b, "__dict__", None):
            return False
        for name in a._fields:
            if name not in _ONLY_PRINTED and not _equal(getattr(a, name), getattr(b, name)):
                return False
        seen.add((id(a), id(b)))
        stack += zip(a.args, b.args, strict=True)
    return True


def _equal(a: object, b: object) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, tuple):
        return all(isinstance(item, int | float | Fraction) for item in a) and a == b
    if isinstance(a, int | float | np.number | Fraction):
        return bool(a == b)
    if is_sparse(a):
        return a.shape == b.shape and not (a != b).nnz  # type: ignore[attr-defined]
    return isinstance(a, np.ndarray) and np.array_equal(a, b)  # type: ignore[arg-type]


def summands(root: Expression) -> list[Expression]:
    """Return the terms of a sum, each with its sign. They broadcast to the sum's shape."""
    terms, opened = [], set()
    stack: list[tuple[Expression, float]] = [(root, 1.0)]
    while stack:
        node, sign = stack.pop()
        if type(node) is Add and not node.is_constant() and node not in opened:
            opened.add(node)
            stack += [(arg, sign * own) for arg, own in zip(node.args, node.signs, strict=True)][
                ::-1
            ]
        else:
            terms.append(node if sign > 0 else -node)
    return terms


def times(coefficient: Expression, x: Expression) -> Expression:
    """Return a product, without writing a factor of `ONE`."""
    return x if coefficient is ONE else coefficient if x is ONE else coefficient * x


def unscaled(node: Expression) -> tuple[Expression, Expression]:
    """Return a constant, and the expression that it multiplies entry by entry to give a node."""
    coefficient: Expression = ONE
    while True:
        if type(node) is Add and len(node.args) == 1:
            coefficient, node = coefficient if node.signs[0] > 0 else -coefficient, node.args[0]
        elif type(node) is Divide and node.args[1].is_constant():
            coefficient, node = coefficient / node.args[1], node.args[0]
        elif type(node) is Multiply and node.convexity():
            factor, node = node.args if node.args[0].is_constant() else node.args[::-1]
            coefficient = times(coefficient, factor)
        else:
            return coefficient, node


def without_scalar(x: Expression) -> tuple[Expression, Expression]:
    """Return what `unscaled` does if that constant is a scalar, and otherwise `ONE` and `x`."""
    scale, rest = unscaled(x)
    return (ONE, x) if scale.shape else (scale, rest)


def upright(x: Expression) -> Expression:
    """Return a matrix without its transposition, and anything else as it is."""
    is_transpose = type(x) is Select and x.written.name == "transpose" and x.ndim == 2
    return x.args[0] if is_transpose else x


def weighted(coefficient: Expression, x: Expression, facts: Facts) -> Expression:
    """Return a product, showing the DCP rules the sign that the coefficient's value has."""
    if coefficient.is_nonneg() or coefficient.is_nonpos() or not (sign := facts.sign(coefficient)):
        return times(coefficient, x)
    return Abs(coefficient) * x if sign > 0 else -Abs(coefficient) * x


class Factor(NamedTuple):
    """``base ** exponent``. It is `confined` if its own domain keeps the base nonnegative."""

    base: Expression
    exponent: Fraction | int
    confined: bool = False

    def is_even(self) -> bool:
        """Return whether it is a positive even power, which hides the sign of its base."""
        return self.exponent > 0 and self.exponent % 2 == 0

    def needs_domain(self, facts: Facts) -> bool:
        """Return whether a rewrite must go on keeping the base nonnegative."""
        return self.confined and facts.sign(self.base) <= 0


class Monomial(NamedTuple):
    """A constant times powers, entry by entry. Powers of opposite signs never cancel."""

    coefficient: Expression
    factors: list[Factor]

    def oriented(self, facts: Facts) -> Monomial | None:
        """Return the same function with nonnegative bases, if they are DCP and of known signs."""
        if not all(factor.base.is_dcp() for factor in self.factors):
            return None
        coefficient, factors = self.coefficient, []
        for factor in self.factors:
            sign = 1 if factor.confined else facts.sign(factor.base)
            if not sign:
                return None
            if sign < 0 and factor.exponent % 2:
                coefficient = -coefficient
            factors.append(factor if sign > 0 else factor._replace(base=-factor.base))
        return Monomial(coefficient, factors)


def monomial(root: Expression) -> Monomial:
    """Return an expression as a product of powers; if it is none, as its own first power."""
    coefficient: Expression = ONE
    factors: list[Factor] = []
    stack = [(root, 1)]
    for _ in range(_MOST_FACTORS):
        node, exponent = stack.pop()
        if node.is_constant():
            scale = node if abs(exponent) == 1 else Power(node, Fraction(abs(exponent)))
            coefficient = times(coefficient, scale if exponent > 0 else Power(scale, Fraction(-1)))
        elif type(node) in (Multiply, Divide):
            second = -exponent if type(node) is Divide else exponent
            stack += [(node.args[1], second), (node.args[0], exponent)]
        elif type(node) is Add and node.signs == (-1.0,):
            coefficient = -coefficient if exponent % 2 else coefficient
            stack.append((node.args[0], exponent))
        elif type(node) is Square:
            stack.append((node.args[0], 2 * exponent))
        elif isinstance(node, Power):
            _merge(factors, Factor(node.args[0], node.exponent * exponent, bool(node.own_domain())))
        else:
            _merge(factors, Factor(node, exponent))
        if not stack:
            return Monomial(coefficient, factors)
    return Monomial(ONE, [Factor(root, 1)])


def _merge(factors: list[Factor], new: Factor) -> None:
    for k, (base, exponent, confined) in enumerate(factors):
        if exponent * new.exponent > 0 and same(base, new.base):
            factors[k] = Factor(base, exponent + new.exponent, confined or new.confined)
            return
    factors.append(new)


def mean_of(factors: list[Factor]) -> Expression:
    """Return the geometric mean of the bases, weighted by the magnitudes of the exponents."""
    if len(factors) == 1:
        return factors[0].base
    bases = side_by_side(*(factor.base for factor in factors))
    weights = [abs(Fraction(factor.exponent)) for factor in factors]
    return GeoMean(bases, weights, -1 if bases.ndim > 1 else None)


def roots(x: Expression, facts: Facts) -> Expression | None:
    """Return the vectors, along a new last axis, whose squared lengths are the entries of `x`."""
    pieces = [_plain_roots(term, x) for term in summands(x)]
    found = [piece for piece in pieces if piece is not None]
    if len(found) < len(pieces):
        expansion = expand(x, facts)
        return None if expansion is None else expansion.roots()
    if len(found) == 1:
        return found[0]
    if not all(piece.is_affine() for piece in found):
        found = [piece if piece.is_nonneg() else Abs(piece) for piece in found]
    return Concatenate(tuple(found), x.ndim, Written("concatenate", axis=x.ndim or None))


def _plain_roots(term: Expression, whole: Expression) -> Expression | None:
    """Return the `roots` of a constant or a weighted quadratic atom, reading no parameter."""
    weight, atom = (term, ONE) if term.is_constant() else unscaled(term)
    if atom is ONE:
        root: Expression = ONE
    elif isinstance(atom, Quadratic) and atom.is_nonneg() and atom.is_convex():
        if atom.reads_values and any(arg.is_constant() and arg.parameters() for arg in atom.args):
            return None
        root, axis, _ = atom.squares(*atom.args)
        if root.ndim != 1 or atom.shape:
            groups = fibres(root.shape, axis)
            root = Select(root, groups.reshape(*atom.shape, groups.shape[1]), Written(""))
    else:
        return None
    if not weight.is_nonneg():
        return None
    if weight is not ONE:
        root = times(Sqrt(weight[..., None] if weight.shape else weight), root)
    return spread(root, (*whole.shape, root.shape[-1] if root.shape else 1))
