"""How each constraint stands at a solution: its slack, its price, and whether it binds.

At an optimum, slack and multiplier are complementary, and a solver leaves the one that should be
zero merely small. Each is divided by its own natural size, and the larger of the two is taken to be
the one that is not zero. In a cone, that asks whether their difference lies inside it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, largest
from conicmodel.compiler.assemble import Assembly
from conicmodel.compiler.multipliers import carried, tags_by_constraint
from conicmodel.cones import Cone
from conicmodel.cones.product import ConeProduct
from conicmodel.expressions.constraint import Constraint, Rows
from conicmodel.expressions.data import dense
from conicmodel.expressions.node import Values
from conicmodel.expressions.shapes import Shape
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.check import checker_for
from conicmodel.program.program import cones_of, system_of

# What is found out about each row of a program: its relative slack less its relative multiplier,
# the size of its terms, whether it lies in a cone, and the ranks of that cone's two matrices.
_TAG = np.dtype([("lead", float), ("size", float), ("coned", bool), ("ranks", np.intp, 2)])
_DROPPED = np.array((np.inf, 0.0, False, (-1, -1)), _TAG)


class Standing(NamedTuple):
    """One constraint at the end of a solve. What does not apply to it or to the status is None.

    `violation`, `slack`, `binding` and `support` have an element for each entry of a comparison, or
    for each cone or matrix of another constraint.

    Attributes
    ----------
    multiplier : ndarray or list of ndarray
        Its ``dual_value``.
    violation : ndarray
        How far it is from holding.
    slack : ndarray
        The room that is left: the difference of the sides, ``t - norm(x)``, the least eigenvalue.
        None for an equality or a set.
    size : float
        The size of its terms, beside which a violation or a slack is large or small.
    shadow_price : ndarray or list of ndarray
        The rate at which the optimal value changes as an inequality is loosened, as a number is
        added to the right side of an equality, or to an operand of a cone, or as a set is moved.
    complementarity : float
        The magnitude of its term in the Lagrangian, which is its share of the gap.
    binding : ndarray of bool
        Where there is no room left.
    support : ndarray of bool
        Where the multiplier is not zero.
    slack_rank, multiplier_rank : ndarray of int
        The ranks of the two matrices of a matrix inequality.
    """

    multiplier: Any
    violation: Floats | None = None
    slack: Floats | None = None
    size: float | None = None
    shadow_price: Any = None
    complementarity: float | None = None
    binding: Mask | None = None
    support: Mask | None = None
    slack_rank: Ints | None = None
    multiplier_rank: Ints | None = None

    @property
    def binds(self) -> bool:
        """Whether any of it is `binding`."""
        return self.binding is not None and bool(self.binding.any())


def flattened(arrays: Any) -> Floats:
    """Return the entries of an array, or of a list of arrays end to end."""
    pieces = arrays if isinstance(arrays, list) else [arrays]
    return np.concatenate([np.ravel(piece) for piece in pieces], dtype=float)


@np.errstate(all="ignore")  # an infinite bound has infinite slack
def standings(
    assembly: Assembly,
    found: ConicSolution,
    multipliers: Mapping[Constraint, Any],
    value: Values,
    tol: float,
) -> dict[Constraint, Standing]:
    """Return the standing of the constraints that are the keys of `multipliers`, at a point."""
    own: dict[Constraint | None, tuple[Constraint, Any]] = {}
    hidden: dict[Constraint | None, float] = {}  # the least lead among a constraint's other cones
    for (lowered, origin, factor), tags in tags_by_constraint(
        assembly, *_tags(assembly.program, found, tol), _DROPPED
    ):
        if factor is not None:
            tags["size"] /= factor
            own[origin] = lowered, tags
        elif tags["coned"].any():
            hidden[origin] = min(hidden.get(origin, np.inf), tags["lead"][tags["coned"]].min())

    values = {c: [dense(value(part)) for part in c.parts] for c in multipliers}
    slacks, replaced, result = _slacks(values), assembly.model.source.replaced, {}
    for constraint, multiplier in multipliers.items():
        origin = replaced[constraint].constraints[0] if constraint in replaced else constraint
        lowered, tags = own[origin]
        violation = constraint.violation_at(*values[constraint])
        shape, slack = np.shape(violation), slacks.get(constraint)
        sides = flattened([dense(value(arg)) for arg in constraint.args])
        standing = Standing(
            multiplier=read_only(multiplier),
            violation=_frozen(violation),
            slack=None if slack is None else _frozen(_per_cone(slack, constraint, shape, np.inf)),
            size=max(largest(tags["size"]), largest(sides[np.isfinite(sides)])),
        )
        if found.ray is None:
            tags = _per_cone(tags, lowered, shape, _DROPPED)
            binding, support = tags["lead"] <= tol, tags["lead"] < -tol
            if slack is None and origin in hidden and (support.any() or hidden[origin] > tol):
                binding = support  # an equality with some point of a set may well leave room
            standing = standing._replace(binding=_frozen(binding), support=_frozen(support))
            if (tags["ranks"] >= 0).any():
                ranks = [_frozen(tags["ranks"][..., k]) for k in (0, 1)]
                standing = standing._replace(slack_rank=ranks[0], multiplier_rank=ranks[1])
        if multiplier is not None:
            weights = flattened(multiplier)
            term = weights[weights != 0] @ flattened(values[constraint])[weights != 0]
            price = read_only(multiplier, -assembly.model.sense)
            standing = standing._replace(shadow_price=price, complementarity=abs(float(term)))
        result[constraint] = standing
    return result


def _tags(program: ConicProgram, found: ConicSolution, tol: float) -> tuple[Any, Any]:
    """Return the tags of a program's cone rows, and of its equalities."""
    assert found.x is not None
    cones, k = cones_of(program), program.a.size
    u = np.zeros(k + program.b.size) if found.y is None else flattened([found.y, found.z])
    row_size, u_size = _sizes(program, found.x, u)
    row_size[:k], u_size[:k] = cones.balance(row_size[:k]), cones.balance(u_size[:k])
    tags = np.full(u.size, _DROPPED)
    tags["size"], tags["coned"][:k], tags["lead"][k:] = row_size, True, -abs(u / u_size)[k:]
    difference = program.A @ found.x - program.a - (row_size * u / u_size)[:k]
    for cone, rows in cones.batches.items():
        units = np.where(row_size[rows] > 0, row_size[rows], 1.0)
        if not (cone.separable or cone.shares_units):  # only a common factor keeps such a cone
            units = units.min(axis=-1, keepdims=True)
        relative = difference[rows] / units
        tags["lead"][rows] = _margins(cone, relative)
        if (spectrum := cone._spectrum(relative)) is not None:
            signs = spectrum[..., None] * [1, -1]
            tags["ranks"][rows] = (signs > tol).sum(axis=-2, keepdims=True)
    return tags[:k], tags[k:]


def _sizes(program: ConicProgram, x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Return the size of the terms of each row, and of its multiplier, as the check has them."""
    checker, k = checker_for(program), program.b.size
    x_floor, u_floor = checker.floors(x, np.roll(u, k))
    G, h = system_of(program)
    row_size = abs(G) @ (abs(x) + x_floor) + abs(h)
    return np.roll(row_size, -k), abs(u) + np.roll(np.where(u_floor > 0, u_floor, 1.0), -k)


def _margins(cone: Cone, points: Floats) -> Floats:
    """Return, for each entry of some points, the margin that it shares with those tied to it."""
    if cone.separable:
        return cone.margin(points[..., None])
    finite = np.isfinite(points).all(axis=-1, keepdims=True)
    return np.where(finite, cone.margin(np.where(finite, points, 0.0))[..., None], -np.inf)


def _slacks(values: Mapping[Constraint, Sequence[Floats]]) -> dict[Constraint, Floats]:
    """Return the margin for each entry of the parts of those constraints that make cones."""
    kinds: defaultdict[type[Constraint], list[Constraint]] = defaultdict(list)
    for constraint in values:
        if constraint.lifted() is constraint:
            kinds[type(constraint)].append(constraint)
    slacks: dict[Constraint, Floats] = {}
    for kind, members in kinds.items():
        entries = flattened([part for c in members for part in values[c]])
        starts = np.cumsum([0, *(sum(part.size for part in c.parts) for c in members)])
        identity = sp.eye_array(entries.size, format="csr")
        cones, to_cones, _ = kind.pack(members, Rows(identity, np.zeros(entries.size), starts, str))
        if to_cones is not None:
            margins, room = to_cones @ entries, np.full(entries.size, np.inf)
            for cone, rows in ConeProduct(cones).batches.items():
                margins[rows] = _margins(cone, margins[rows])
            carried(to_cones, margins, room)
            slacks.update(zip(members, np.split(room, starts[1:-1]), strict=True))
    return slacks


def _per_cone(entries: Any, constraint: Constraint, shape: Shape, if_empty: Any) -> Any:
    """Reduce what is known of each entry of a constraint's parts to one item for each cone."""
    count, start = int(np.prod(shape)), 0
    for part in constraint.parts:
        if part.size == count:
            return entries[start : start + count].reshape(shape)
        start += part.size
    if not entries.size:
        return np.full(shape, if_empty)
    return entries.reshape(count, -1)[:, 0].reshape(shape)


def read_only(multiplier: Any, factor: float = 1.0) -> Any:
    """Return a multiple of an array, a list of arrays or None, in arrays that cannot be changed."""
    if multiplier is None:
        return None
    pieces: Iterable[Any] = multiplier if isinstance(multiplier, list) else [multiplier]
    scaled = [_frozen(factor * np.asarray(piece) + 0.0) for piece in pieces]
    return scaled if isinstance(multiplier, list) else scaled[0]


def _frozen(array: Any) -> Any:
    frozen = np.array(array)
    frozen.flags.writeable = False
    return frozen[()]
