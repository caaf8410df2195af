"""Exact exponents, and the cones that keep an expression below a weighted geometric mean."""

from __future__ import annotations

import heapq
import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from numbers import Rational
from typing import Any

from conicmodel.arrays import python_number
from conicmodel.atoms.atom import spread
from conicmodel.errors import DataError, ShapeError, UnsupportedError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack, reshape, stack
from conicmodel.expressions.analysis import DATA
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import EPSILON, dense
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.nonsymmetric import PowCone3D
from conicmodel.expressions.second_order import RotatedSOC
from conicmodel.expressions.shapes import broadcast

_SIMPLE = 10**6  # the largest denominator of a fraction that a float is taken to stand for
# The largest whole weight for which a mean is a tower of Lorentz cones. Beyond it a tower is seven
# cones tall or more, and takes three to twenty times as long to solve as a power cone.
_SMALL = 100


def exact_fraction(number: Any) -> Fraction:
    """Return the simple fraction that a float is a rounding of, or else the float's exact value."""
    if isinstance(number, Rational):
        return Fraction(int(number.numerator), int(number.denominator))
    exact = Fraction(float(number))
    simple = exact.limit_denominator(_SIMPLE)
    return simple if abs(simple - exact) <= 2 * EPSILON * abs(exact) else exact


def read_fraction(number: Any, what: str) -> Fraction:
    """Return an option that must be one fixed, finite number. `what` names it in errors.

    A float that is no simple fraction becomes a short one that rounds to the same float, so that
    decimals such as 0.1234567 and 0.8765433 add up to one. Weights do without that, since a list of
    such fractions would have a huge common denominator.
    """
    number = python_number(number)
    if not isinstance(number, Rational | float):
        given = as_expression(number)
        if given.flags & DATA != DATA:
            raise UnsupportedError(f"{what} must be a fixed number, not the expression {given}.")
        if given.size != 1:
            raise ShapeError(f"{what} must be one number, but has shape {given.shape}.")
        number = dense(given.value).item()
    if not math.isfinite(number):
        raise DataError(f"{what} must be finite, not {number}.")
    exact, limit = exact_fraction(number), _SIMPLE
    if isinstance(number, Rational):
        return exact
    while float(short := exact.limit_denominator(limit)) != float(exact):
        limit *= 2
    return short


def fraction_text(number: Fraction) -> str:
    """Return a simple fraction as such, and any other as a float."""
    return str(number if number.denominator < 1000 else float(number))


def side_by_side(*factors: Any) -> Expression:
    """Return operands broadcast together and stacked along a last axis."""
    parts = [as_expression(factor) for factor in factors]
    shape = reduce(broadcast, [part.shape for part in parts])
    return stack([spread(part, shape) for part in parts], len(shape))


def below_mean(
    bound: Expression, factors: Expression, weights: Sequence[Fraction], absolute: bool = False
) -> list[Constraint]:
    """Return constraints that keep each bound below the weighted geometric mean of its factors.

    Every power, p-norm and mean gets its cones here: Lorentz cones if the weights are in the
    ratios of small whole numbers, and power cones otherwise.

    Parameters
    ----------
    bound : Expression
        Affine entries, which can take any value from zero up to the mean, and none above it.
    factors : Expression
        Affine, in the shape of `bound` with a last axis of length n. They are kept nonnegative.
    weights : sequence of Fraction
        n nonnegative weights, not all zero, in any scale.
    absolute : bool, optional
        Whether the bounds range over exactly the values from minus the mean to the mean.
    """
    denominator = math.lcm(*(weight.denominator for weight in weights))
    counts = [int(weight * denominator) for weight in weights]
    common = math.gcd(*counts)
    counts = [count // common for count in counts]
    m, n = bound.size, len(counts)
    factors, top = reshape(factors, (m, n), "C"), reshape(bound, (m, 1), "C")
    if sum(counts) == 1:
        only = factors[:, [counts.index(1)]]
        return [factors >= 0, top <= only, *([-only <= top] if absolute else [])]
    unused = [k for k, count in enumerate(counts) if not count]
    constraints = [factors[:, unused] >= 0] if unused else []
    if max(counts) <= _SMALL:
        return _tower(top, factors, counts, absolute) + constraints
    left, right, alphas = weighted_pairs(counts)
    pool = hstack([factors, Variable((m, len(left) - 1)), top])
    return [PowCone3D(pool[:, left], pool[:, right], pool[:, n:], alphas), *constraints]


def weighted_pairs(weights: Sequence[Fraction | int]) -> tuple[list[int], list[int], list[float]]:
    """Write a mean of two or more positive weights as weighted means of pairs.

    The mean of each pair is a new item, numbered after the others. The last is the whole mean.
    Joining the two lightest items each time keeps the exponents near one half. Returned are the
    lighter item of each pair, the heavier, and the share of the lighter, which keeps its digits
    however small it is.
    """
    heap = sorted((weight, item) for item, weight in enumerate(weights) if weight)
    left: list[int] = []
    right: list[int] = []
    shares: list[float] = []
    while len(heap) > 1:
        (light, first), (heavy, second) = heapq.heappop(heap), heapq.heappop(heap)
        heapq.heappush(heap, (light + heavy, len(weights) + len(left)))
        left.append(first)
        right.append(second)
        shares.append(max(float(light / (light + heavy)), sys.float_info.min))
    return left, right, shares


def _tower(
    top: Expression, factors: Expression, counts: list[int], absolute: bool
) -> list[Constraint]:
    """Keep a column below the means of the rows of a matrix, by Lorentz cones."""
    (m, n), total = factors.shape, sum(counts)
    constraints: list[Constraint] = []
    # The bound joins the factors, with the weight that brings their total up to a power of two.
    padding = 2 ** (total - 1).bit_length() - total
    if padding and absolute:
        signed, top = top, Variable((m, 1))
        constraints += [signed <= top, -top <= signed]
    left, right = _pairs([*counts, padding])
    pool = hstack([factors, top, Variable((m, len(left) - 1))])
    means = [*range(n + 1, n + len(left)), n]
    return [RotatedSOC(pool[:, left], pool[:, right], pool[:, means], axis=()), *constraints]


def _pairs(counts: list[int]) -> tuple[list[int], list[int]]:
    """Write a mean as means of pairs, given coprime whole weights that add up to ``2**k``.

    Each round pairs the items of odd weight. For ``a <= b``, ``x**a * y**b`` is
    ``sqrt(x * y)**(2 * a) * y**(b - a)``, so all weights become even and are halved, and the items
    never grow in number. Three items therefore take k pairs, which is the least possible.

    The mean of each pair is a new item, numbered after the others. The last is the whole mean.
    """
    left: list[int] = []
    right: list[int] = []
    items = {item: count for item, count in enumerate(counts) if count}
    while len(items) > 1:
        odd = sorted((item for item in items if items[item] % 2), key=items.__getitem__)
        for light, heavy in zip(odd[::2], odd[1::2], strict=True):
            shared = items.pop(light)
            items[heavy] -= shared
            items[len(counts) + len(left)] = 2 * shared
            left.append(light)
            right.append(heavy)
        items = {item: count // 2 for item, count in items.items() if count}
    return left, right
