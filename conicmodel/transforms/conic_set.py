"""A set as conic data, and what can be done with one whatever its cones are."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse
from conicmodel.cones import Cone, NonnegativeCone
from conicmodel.cones.product import ConeProduct
from conicmodel.errors import SolverError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack, reshape
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.structure import LinearMap, Written
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.program import cones_of
from conicmodel.program.solution import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from conicmodel.solvers.reduction.slater import deepest_point, homogenised
from conicmodel.typesetting import layout
from conicmodel.typesetting.text import Text, relation


class InCones(Constraint):
    """The entries of an affine vector lie in a product of cones."""

    __slots__ = ("cones",)

    def __init__(self, rows: Expression, cones: Sequence[Cone]) -> None:
        super().__init__(rows)
        self.cones = tuple(cones)

    def with_args(self, *args: Expression) -> Self:
        """Return the same cones on another vector."""
        return type(self)(args[0], self.cones)

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Pass the rows on as they are."""
        cones = [cone for constraint in constraints for cone in constraint.cones]
        return Packing(cones, rows.selection(np.arange(len(rows.constant))))

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Return the product of the dual cones."""
        return [InCones(multipliers[0], [cone.dual() for cone in self.cones])]

    def distance(self, *values: Floats) -> Floats:
        """Return how far each entry is from the nearest point of the cones."""
        return np.abs(values[0] - ConeProduct(self.cones).project(values[0]))

    def text(self, *args: Text) -> Text:
        """Name the cones."""
        return relation(args[0], "in", layout.cone_product(self.cones))


@dataclass(frozen=True, eq=False)
class ConicSet:
    """The first `size` entries of the feasible points of a program. The others are hidden."""

    program: ConicProgram
    size: int

    def holds(self, parts: Sequence[Expression], scale: Any = 1.0) -> list[Constraint]:
        """Return constraints, in new hidden variables, that put a point in `scale` times the set.

        The point is the entries of `parts`, end to end. The scale multiplies the constants alone,
        so it may be a nonnegative affine expression; at zero it leaves the directions of recession.
        """
        p = self.program
        flat = [reshape(part, part.size, "C") for part in parts]
        columns = hstack([*flat, Variable(p.c.size - self.size), scale])

        def rows(matrix: Sparse, constant: Floats) -> Expression:
            whole = sp.hstack([matrix, _column(-constant)], format="csr")
            return LinearMap(columns, whole, constant.shape, Written("affine"))

        inside: list[Constraint] = [InCones(rows(p.A, p.a), p.K)] if p.a.size else []
        return [*inside, rows(p.B, p.b) == 0] if p.b.size else inside

    def solve(
        self, fixed: Floats, cost: Floats, slack: float = 0.0, scale: float = 1.0, **options: Any
    ) -> ConicSolution:
        """Minimise over `scale` times the set, with the first entries fixed and the next priced.

        A solver leaves a point of the boundary on either side of it. So if the fixed entries do
        not admit a firm answer, each is let move by `slack`. The solution begins after them.
        """
        p, known = self.program, len(fixed)
        c = np.zeros(p.c.size - known)
        c[: len(cost)] = cost
        a, b = scale * p.a - p.A[:, :known] @ fixed, scale * p.b - p.B[:, :known] @ fixed
        program = ConicProgram(c, p.A[:, known:], a, p.K, p.B[:, known:], b)
        if slack and known:
            found = _attempt(program, **options)
            if found.status in (OPTIMAL, UNBOUNDED):
                return found
            order = np.roll(np.arange(p.c.size), -known)
            moves = sp.eye_array(known, p.c.size, k=c.size)
            A, a = sp.vstack([p.A[:, order], moves, -moves]), np.append(a, [-slack] * 2 * known)
            c, cones = np.append(c, np.zeros(known)), [*p.K, NonnegativeCone(2 * known)]
            program = ConicProgram(c, A, a, cones, p.B[:, order], b)
        found = program.solve(**options)
        if found.status == USER_LIMIT:
            raise SolverError("The solve that evaluates an expression reached its limit.", found)
        if found.status not in (OPTIMAL, INFEASIBLE, UNBOUNDED):
            warnings.warn(
                f"An expression was evaluated by a solve that ended {found.status}.", stacklevel=2
            )
        return found

    @cached_property
    def dual(self) -> ConicSet:
        """The pairs ``(y, t)`` for which some multipliers prove ``y @ x <= t`` on the set."""
        d = self.program.dual()
        picks = sp.eye_array(d.b.size, self.size)
        B = sp.block_array([[picks, None, d.B], [None, _column([-1.0]), sp.csr_array(d.c[None])]])
        A = sp.hstack([sp.csr_array((d.a.size, self.size + 1)), d.A])
        program = ConicProgram(np.zeros(B.shape[1]), A, d.a, d.K, B, np.zeros(B.shape[0]))
        return ConicSet(program, self.size + 1)

    @cached_property
    def status(self) -> str:
        """The status of a search for a point: optimal if there is one, infeasible if none."""
        return _attempt(self.program).status

    @cached_property
    def has_exact_dual(self) -> bool:
        """Whether the set has a point, and `dual` is proved to give its support function.

        Slater's condition on either side proves that. On the dual side it says that the set and its
        hidden variables are bounded.
        """
        if _strictly_feasible(self.program, curved_only=True):
            return True
        return self.status == OPTIMAL and _strictly_feasible(self.program.dual())

    @cached_property
    def is_bounded(self) -> bool:
        """Whether the set is proved to be bounded.

        An unbounded convex set holds a ray, along which a generic linear function either rises or
        falls. So it is enough that multipliers bound one such function from both sides.
        """
        generic, d = np.zeros(self.program.c.size), self.program.dual()
        generic[: self.size] = np.random.default_rng(0).standard_normal(self.size)
        return all(
            _attempt(ConicProgram(0 * d.c, d.A, d.a, d.K, d.B, side)).status == OPTIMAL
            for side in (generic, -generic)
        )


def _column(entries: Any) -> Sparse:
    return sp.csr_array(np.reshape(entries, (-1, 1)))


def _attempt(program: ConicProgram, **options: Any) -> ConicSolution:
    """Solve a program. A failure proves nothing, and is returned as its status."""
    try:
        return program.solve(**options)
    except SolverError as error:
        failed: ConicSolution = error.solution
        return failed


def _strictly_feasible(program: ConicProgram, curved_only: bool = False) -> bool:
    """Return whether a feasible point is found inside all the cones, or all that are not separable.

    Any multiple of such a point solves the homogeneous constraints, so their greatest depth is one
    or else zero. That asks for no threshold, and so does not depend on the set's size.
    """
    cone = homogenised(program)
    batches, inward = cones_of(cone).batches, cones_of(cone).interior_point()
    for K, rows in batches.items():
        if curved_only and K.separable:
            inward[rows] = 0.0
    inward[-1] = 1.0
    _, x, found = deepest_point(cone, inward, _attempt)
    slack = cone.A @ x - inward / 2
    strict = [(K, rows) for K, rows in batches.items() if not (curved_only and K.separable)]
    is_inside = slack[-1] > 0 and all((K.margin(slack[rows]) > 0).all() for K, rows in strict)
    return bool(found.status == OPTIMAL and is_inside)
