"""Giving a written constraint the share of its multiplier that a hidden domain took.

The conic form of ``x * x * x`` implies ``x >= 0``. If the model says so too, the two share one
multiplier in any proportion that the solver likes. But the model as written has only its own
constraint to hold `x` back. So what a form does not need for the function's own slope moves to the
constraints that imply its domain, which keeps stationarity and complementarity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from conicmodel.arrays import Floats, Mask, Sparse
from conicmodel.atoms.atom import Atom
from conicmodel.compiler.coefficients import Coefficients
from conicmodel.compiler.lower import ConicModel, Lowered, lower_alone
from conicmodel.compiler.recognition.limits import Entries, Limits
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack, reshape
from conicmodel.expressions.comparisons import Inequality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Readings
from conicmodel.expressions.nonsymmetric import ExpCone, PowCone3D
from conicmodel.expressions.second_order import RotatedSOC

_T = TypeVar("_T")

_SLIGHT = 1e-4  # the share of a leg's multiplier that is not worth reading the constraints for


class _Legs:
    """Expressions that a form keeps nonnegative, and their multipliers with a row for each."""

    def __init__(self, legs: list[Expression], held: list[Any]) -> None:
        self.legs, self.held = legs, np.array([np.ravel(m) for m in held])

    def needed(self, movable: Mask, zero: Mask) -> Floats:
        """Return the least multipliers that will do, if only those that are `movable` may fall.

        A leg that is identically `zero` can have as large a multiplier as any other needs.
        """
        return np.zeros_like(self.held)

    def spare(self, movable: Mask, zero: Mask) -> Floats:
        """Return how much of each multiplier is not `needed`."""
        spare = np.minimum(self.held - self.needed(movable, zero), self.held)
        return np.where(movable & (spare > 0), spare, 0.0)

    def is_slight(self) -> bool:
        """Return whether there is next to nothing to spare, whichever legs are movable."""
        every = np.full(self.held.shape, True)
        return not (self.spare(every, ~every) > _SLIGHT * abs(self.held)).any()


class _MeanLegs(_Legs):
    """The legs of ``u**alpha * v**(1 - alpha) >= norm(w)``, where `w` has a multiplier `length`."""

    def __init__(self, legs: list[Expression], held: list[Any], alpha: Any, length: Any) -> None:
        super().__init__(legs, held)
        alpha = np.broadcast_to(alpha, legs[0].shape).ravel()
        self.exponents, self.length = np.array([alpha, 1 - alpha]), np.ravel(length)

    def needed(self, movable: Mask, zero: Mask) -> Floats:
        """Shrink the movable multipliers alike, until they reach the edge of the dual cone."""
        mean = np.prod((np.maximum(self.held, 0.0) / self.exponents) ** self.exponents, axis=0)
        ratio = np.where(zero.any(axis=0) | (self.length == 0), 0.0, self.length / mean)
        return np.asarray(self.held * ratio ** (1 / (self.exponents * movable).sum(axis=0)))


class _ExponentialLegs(_Legs):
    """The last two entries of exponential cones, whose first has the multiplier ``-price``."""

    def __init__(self, legs: list[Expression], held: list[Any], price: Any) -> None:
        super().__init__(legs, held)
        self.price = np.maximum(np.ravel(price), 0.0)

    def needed(self, movable: Mask, zero: Mask) -> Floats:
        """Lower each in turn to the edge of the dual cone, ``w >= price * exp(-v / price - 1)``."""
        (v, w), price = self.held, self.price
        least = np.where(
            price > 0, np.maximum(price * (np.log(price / np.maximum(w, 1e-300)) - 1), 0.0), 0.0
        )
        v = np.where(movable[0], np.fmin(v, least), v)
        return np.array([v, np.where(zero[0] | (price == 0), 0.0, price * np.exp(-v / price - 1))])


@np.errstate(all="ignore")  # a multiplier that is NaN has nothing to spare
def with_shares_of_domains(
    model: ConicModel, found: dict[Constraint, Any], weights: Iterable[tuple[Lowered, Floats]]
) -> dict[Constraint, Any]:
    """Return the multipliers of a DCP model's constraints, given the weights of all their rows."""
    replacements = (new.constraints[0] for new in model.source.replaced.values())
    cones = [c for c in replacements if type(c) is RotatedSOC and found[c] is not None]
    if not (cones or model.confined):
        return found
    products = {cone: _legs_of(cone, found[cone]) for cone in cones}
    hidden = _hidden_legs(model, {lowered.constraint: own for lowered, own in weights})
    every = [*products.values(), *hidden]
    sharing = [s for s in every if not s.is_slight()]
    if not sharing:
        return found

    limits = _recalled(
        model, "limits", (), lambda: Limits(model.source.constraints, model.variables)
    )
    chosen = limits, cones, list(map(set(sharing).__contains__, every))
    shares, movable, zero = _recalled(model, "proof", chosen, lambda: _proved(limits, sharing))
    moved, start = {}, 0
    for s in sharing:
        own = np.arange(start, start := start + s.held.size).reshape(s.held.shape)
        moved[s] = s.spare(movable[own], zero[own])

    found = dict(found)
    amounts = shares @ np.concatenate([part.ravel() for part in moved.values()])
    for constraint, share in limits.multipliers(amounts):
        if found[constraint] is not None:
            found[constraint] = found[constraint] + share
    for cone, legs in products.items():
        if legs in moved:
            u, v = (legs.held - moved[legs]).reshape(2, *cone.shape)
            found[cone] = [u, v, found[cone][2]]
    return found


def _recalled(model: ConicModel, name: str, key: object, make: Callable[[], _T]) -> _T:
    """Return what was last made under a name, unless the key or a value that it read is new."""
    held: tuple[object, Readings, _T] | None = model.memo.get(name)
    if held is None or held[0] != key or not held[1].are_current():
        with Readings() as readings:
            held = model.memo[name] = key, readings, make()
    return held[2]


def _proved(limits: Limits, sharing: list[_Legs]) -> tuple[Sparse, Mask, Mask]:
    """Return the map from the legs to the rows that imply them, which have any, and which are 0."""
    flat = [x if x.ndim <= 1 else reshape(x, x.size, "C") for s in sharing for x in s.legs]
    entries = Entries.of(hstack(flat) if len(flat) > 1 else flat[0])
    proof, count = limits.prove(entries), len(entries.constants)
    movable = np.bincount(proof.weights.row, minlength=count) > 0
    zero = (np.bincount(entries.owners, minlength=count) == 0) & (entries.constants == 0)
    return proof.weights.T.tocsr(), movable, zero


def _hidden_legs(model: ConicModel, weights: dict[Constraint, Floats]) -> Iterator[_Legs]:
    """Yield the legs in the forms of the atoms that have a domain."""
    smooth = {}
    for atom, form in model.confined.items():
        if atom.slope_at_zero() is not None:
            smooth[atom] = np.concatenate([weights[lowered.constraint] for lowered in form])
    if smooth:
        yield from _beyond_slopes(model, smooth)
    # One atom's form may hold another's, whose constraints must count once.
    taken = {lowered.constraint for atom in smooth for lowered in model.confined[atom]}
    for c in dict.fromkeys(part.constraint for form in model.confined.values() for part in form):
        if c not in taken and type(c) in (Inequality, RotatedSOC, PowCone3D, ExpCone):
            yield _legs_of(c, c.multiplier(weights[c]))


def _beyond_slopes(model: ConicModel, weights: dict[Atom, Floats]) -> Iterator[_Legs]:
    """Yield each atom's argument, with the push on it that no slope of the atom accounts for.

    The form may have several cones, so the push is read from a copy of it on a new variable.
    """
    to_columns, spans = _recalled(model, "forms", (), lambda: _copied_forms(weights))
    push = to_columns @ np.concatenate(list(weights.values()))
    for atom, own in zip(weights, spans, strict=True):
        on_x, price = (push[span] for span in own)
        yield _Legs([atom.args[0]], [on_x + price * atom.slope_at_zero()])


def _copied_forms(atoms: Iterable[Atom]) -> tuple[Sparse, list[list[slice]]]:
    """Return the transposed rows of the forms, and the columns of each argument and value."""
    forms = [lower_alone(atom) for atom in atoms]
    parts = [part for _, _, constraints in forms for c in constraints for part in c.parts]
    rows = Coefficients(parts, [x for x, _, _ in forms])
    return rows.matrix().T, [
        [slice(rows.starts[v], rows.starts[v] + v.size) for v in (x, *value.variables())]
        for x, value, _ in forms
    ]


def _legs_of(constraint: Constraint, multiplier: Any) -> _Legs:
    """Return the legs of an inequality, or of a rotated, power or exponential cone."""
    parts = list(constraint.parts)
    if isinstance(constraint, Inequality):
        return _Legs([-constraint.expr], [multiplier])
    if isinstance(constraint, ExpCone):
        return _ExponentialLegs(parts[1:], multiplier[1:], -multiplier[0])
    if isinstance(constraint, PowCone3D):
        return _MeanLegs(parts[:2], multiplier[:2], constraint.alpha, abs(multiplier[2]))
    assert isinstance(constraint, RotatedSOC)
    length = np.sqrt(np.sum(np.square(multiplier[2]), axis=constraint.axis))
    return _MeanLegs(parts[:2], multiplier[:2], 0.5, length)
