"""For each kind of node, the set ``side * node <= level`` in terms of such sets of its arguments.

A side is 1 or -1. A level is an array of the node's shape, in which ``inf`` asks only for the
domain and ``-inf`` cannot be met. A rule returns None if it cannot tell that the set is convex.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.atoms.atom import group_size, spread
from conicmodel.atoms.exponential import Exp, Log, Log1p, Logistic
from conicmodel.atoms.extremes import Max, Maximum, Min, Minimum
from conicmodel.atoms.piecewise import Abs
from conicmodel.atoms.powers import InvPos, Power, Sqrt
from conicmodel.atoms.quadratic import Square
from conicmodel.atoms.running_sum import CumSum
from conicmodel.expressions import Expression
from conicmodel.expressions.arithmetic import Add, Divide, Multiply
from conicmodel.expressions.data import dense
from conicmodel.expressions.shapes import Shape, grid, reduced
from conicmodel.expressions.structure import Composed, Concatenate, Select, Sum
from conicmodel.quasiconvex import atoms, bounds
from conicmodel.quasiconvex.bounds import Bound, Quotient, recognised, sign_of, signed

LevelMap: TypeAlias = Callable[[Floats], Any]

_ROUNDING = 1e-9  # by which a level may fall short of a whole number after it was divided


class Step(NamedTuple):
    """One of the conditions that make up a level set, with the map to its own level."""

    target: Expression | Bound
    side: int = 1
    level: LevelMap = np.asarray


Steps: TypeAlias = list[Step] | None


def tightest(level: Floats, entries: Any, shape: Shape) -> Floats:
    """Return, for each entry of an array, the least of the levels that fall on it."""
    least = np.full(shape, np.inf)
    np.minimum.at(least.reshape(-1), np.ravel(entries), np.ravel(level))
    return least


def _value(constant: Expression) -> Any:
    return dense(constant.value)


def _whole(level: Floats) -> Floats:
    return np.floor(level + _ROUNDING)


def _add(node: Add, side: int) -> Steps:
    terms = list(zip(node.args, node.signs, strict=True))
    (x, sign), *others = [term for term in terms if not term[0].is_constant()]
    if others:
        return None

    def level(t: Floats) -> Any:
        return t - side * sum(sign * _value(c) for c, sign in terms if c.is_constant())

    return [Step(x, side * int(sign), level)]


def _scaled(x: Expression, factor: Expression, side: int, exponent: int) -> Steps:
    def level(t: Floats) -> Any:
        size = abs(_value(factor)) ** exponent
        return np.where(size > 0, t / size, np.where(t >= 0, np.inf, -np.inf))

    return [Step(x, side * sign_of(factor), level)] if sign_of(factor) else None


def _multiply(node: Multiply, side: int) -> Steps:
    factor, x = node._split()
    if factor.is_constant():
        return _scaled(x, factor, side, 1)
    parts = [spread(recognised(arg), node.shape) for arg in node.args]
    sizes = [signed(sign_of(part), part) for part in parts]
    if side * sign_of(parts[0]) * sign_of(parts[1]) < 0 and all(a.is_concave() for a in sizes):
        return [Step(bounds.NegatedProduct(*sizes), 1, partial(_below, 0.0))]
    return None


def _below(top: float, level: Floats) -> Floats:
    """Return the level of a function that never exceeds `top`."""
    return np.where(level < top, level, np.inf)


def _from(least: float, level: Floats) -> Floats:
    """Return the level of a function that is never below `least`."""
    return np.where(level >= least, level, -np.inf)


def ratio_step(quotient: Quotient) -> Step:
    """Return the level sets of a quotient, at the levels where they are convex."""
    maps = {"nonpos": partial(_below, 0.0), "nonneg": partial(_from, 0.0), None: np.asarray}
    return Step(quotient.bound(), 1, maps[quotient.level_sign])  # type: ignore[arg-type]


def _divide(node: Divide, side: int) -> Steps:
    top, bottom = node.args
    if bottom.is_constant():
        return _scaled(top, bottom, side, -1)
    if (quotient := Quotient.of(node, side)) is not None and quotient.is_quasiconvex():
        return [ratio_step(quotient)]
    if top.is_constant() and (sign := sign_of(bottom)):
        return [Step(top * signed(sign, InvPos(signed(sign, bottom))), side)]
    return None


def _select(node: Select, side: int) -> Steps:
    (x,) = node.args
    return [Step(x, side, partial(tightest, entries=node.entries, shape=x.shape))]


def _concatenate(node: Concatenate, side: int) -> Steps:
    def part(k: int, t: Floats) -> Floats:
        return np.split(t, np.cumsum([x.shape[node.axis] for x in node.args]), node.axis)[k]

    return [Step(x, side, partial(part, k)) for k, x in enumerate(node.args)]


def _each_of_group(node: Any, side: int) -> Steps:
    (x,) = node.args
    return [Step(x, side, lambda t: t.reshape(reduced(x.shape, node.axis, True)))]


def _one_term(node: Any, side: int) -> Steps:
    return _each_of_group(node, side) if group_size(node.args[0], node.axis) == 1 else None


def _extreme(node: Any, side: int) -> Steps:
    if node.largest != (side > 0):
        return None
    if isinstance(node, Max):
        return _each_of_group(node, side)
    return [Step(x, side) for x in node.args]


def _monotone(
    x: Expression, side: int, inverse: LevelMap, slope: int = 1, positive: bool = False
) -> list[Step]:
    """Return the step through a monotone function, which is `positive` or takes all values."""

    def level(t: Floats) -> Any:
        value = side * t
        mapped = side * slope * inverse(np.maximum(value, 0.0) if positive else value)
        beyond = np.isinf(t) | (positive & (value < 0))
        return np.where(beyond, np.copysign(np.inf, t), mapped)

    return [Step(x, side * slope, level)]


def _at_least(x: Expression, edge: float) -> list[Step]:
    """Return the step that keeps an argument in a domain."""
    return [] if x.is_nonneg() else [Step(x, -1, lambda t: np.full(t.shape, -edge))]


def _even(x: Expression, side: int, p: float) -> Steps:
    """Return the steps through ``abs(x) ** p``."""
    signs = [sign_of(x)] if sign_of(x) else [1, -1] if side > 0 else []
    steps = [_monotone(signed(s, x), side, lambda t: t ** (1 / p), 1, True)[0] for s in signs]
    return steps or None


def _power(node: Power, side: int) -> Steps:
    (x,), p = node.args, float(node.exponent)
    if node._is_even():
        return _even(x, side, p)
    return _monotone(x, side, lambda t: t ** (1 / p), 1 if p > 0 else -1, True) + _at_least(x, 0)


def _rounded(node: Expression, side: int) -> Steps:
    """Keep clear of a jump that the level set does not include."""
    is_closed = (type(node) is atoms.Ceil) == (side > 0)
    room = 0.0 if is_closed else 1 - 2 * atoms.WHOLE
    return [Step(node.args[0], side, lambda t: _whole(t) + room)]


def _sign(node: Expression, side: int) -> Steps:
    """Take the closure of ``x > 0``. The point that is found must then pass by its own value."""

    def level(t: Floats) -> Any:
        return np.select([_whole(t) >= 1, _whole(t) >= -1], [np.inf, 0.0], -np.inf)

    return [Step(node.args[0], side, level)]


def _length(node: Expression, side: int) -> Steps:
    (x,) = node.args

    def level(t: Floats) -> Any:
        return np.where(grid(x.shape) < _whole(t), np.inf, 0.0)

    if side > 0 and x.is_affine():
        return [Step(bounds.Zeros(x), 1, level)]
    return [Step(x, sign_of(x), level)] if side > 0 and sign_of(x) else None


def _of_affine(kind: type[Bound], level_sign: str | None, level: LevelMap) -> Any:
    def rule(node: Expression, side: int) -> Steps:
        fits = side > 0 and all(x.is_affine() for x in node.args)
        return [Step(kind(node, level_sign=level_sign), 1, level)] if fits else None

    return rule


def _softplus_inverse(t: Floats) -> Floats:
    return t + np.log(-np.expm1(-t))


RULES: dict[type, Callable[[Any, int], Steps]] = {
    Add: _add,
    Multiply: _multiply,
    Divide: _divide,
    Concatenate: _concatenate,
    **dict.fromkeys((Select, Composed), _select),
    **dict.fromkeys((Sum, CumSum), _one_term),
    **dict.fromkeys((Max, Min, Maximum, Minimum), _extreme),
    **dict.fromkeys((Power, Sqrt, InvPos), _power),
    **dict.fromkeys((atoms.Ceil, atoms.Floor), _rounded),
    Abs: lambda node, side: _even(node.args[0], side, 1),
    Square: lambda node, side: _even(node.args[0], side, 2),
    Exp: lambda node, side: _monotone(node.args[0], side, np.log, 1, True),
    Logistic: lambda node, side: _monotone(node.args[0], side, _softplus_inverse, 1, True),
    Log: lambda node, side: _monotone(node.args[0], side, np.exp) + _at_least(node.args[0], 0),
    Log1p: lambda node, side: _monotone(node.args[0], side, np.expm1) + _at_least(node.args[0], -1),
    atoms.Sign: _sign,
    atoms.Length: _length,
    atoms.DistRatio: _of_affine(bounds.Apollonius, "nonneg", partial(_below, 1.0)),
    atoms.GenLambdaMax: _of_affine(bounds.Pencil, None, np.asarray),
    atoms.ConditionNumber: _of_affine(bounds.Conditioning, "nonneg", partial(_from, 1.0)),
}
