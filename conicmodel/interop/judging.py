"""Checking an answer in the terms of the model, whoever found it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.compiler.solution import Solution, recover
from conicmodel.errors import SolverError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import sum as total
from conicmodel.expressions.comparisons import Inequality
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import dense
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.objective import Minimize
from conicmodel.expressions.traversal import Evaluator
from conicmodel.problem import Problem
from conicmodel.program.solution import INFEASIBLE, OPTIMAL, UNBOUNDED
from conicmodel.solvers import driver
from conicmodel.solvers.protocol import Settings

_BOXES = 1.0, 2.0, 4.0  # their radii, beside the point; a wider one is tried if a solve falls short
_NUDGE = 1e-3  # the relative move of a point that shows how large a constraint's terms are


@dataclass(frozen=True)
class Answer:
    """What one library says, in our variables and constraints."""

    status: str
    value: float | None = None
    point: dict[Variable, Floats] = field(default_factory=dict)
    multipliers: dict[Constraint, list[Floats]] = field(default_factory=dict)
    message: str = ""

    @property
    def kind(self) -> str:
        """The status, whatever its accuracy."""
        return self.status.removesuffix("_inaccurate")

    @property
    def decides(self) -> bool:
        """Whether it makes a claim about the problem."""
        return self.kind in (OPTIMAL, INFEASIBLE, UNBOUNDED)


@dataclass(frozen=True)
class Verdict:
    """One library's answer, and what the check makes of it.

    Attributes
    ----------
    status : str
        The status that the library reports.
    value : float or None
        The value that it reports.
    passes : bool or None
        Whether the answer is right. None if it is neither confirmed nor refuted.
    reason : str
        Why it does not pass.
    violation : float or None
        The largest violation at its point, relative to the size of the constraint's terms.
    multiplier_error : float or None
        How far, relatively, its multipliers are from proving its value.
    """

    status: str
    value: float | None
    passes: bool | None
    reason: str = ""
    violation: float | None = None
    multiplier_error: float | None = None


def solved(problem: Problem, solver: Any = None, **settings: Any) -> Solution:
    """Return a problem's solution, without putting it on the variables and constraints."""
    backend, compiler = driver.find_backend(solver), problem._compiler
    assembly = compiler.compile_to_solve(backend.accepts_quadratic)
    found = driver.solve(assembly.program, backend, Settings(**settings))
    return recover(assembly, found, problem.objective, compiler.parameters)


def pieces(multiplier: Any) -> list[Floats]:
    """Return a ``dual_value`` as a list of arrays, without those that are missing."""
    given = multiplier if isinstance(multiplier, list) else [multiplier]
    return [np.asarray(piece, dtype=float) for piece in given if piece is not None]


def _size(*values: Any) -> float:
    """Return the largest finite magnitude, and at least 1."""
    return max([1.0, *(float(np.abs(v).max(initial=0.0, where=np.isfinite(v))) for v in values)])


class Judge:
    """The check of answers to one problem."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol, self.sense = problem, tol, problem.objective.sense

    @staticmethod
    def close(a: Any, b: Any, tol: float) -> bool:
        """Return whether two numbers, arrays or lists of arrays are the same, for their size."""
        pairs = zip(a, b, strict=True) if isinstance(a, list) else [(a, b)]
        return all(np.all(np.abs(u - v) <= tol * _size(u, v)) for u, v in pairs)

    def verdict(self, answer: Answer, rival: Answer, checked: bool) -> Verdict:
        """Judge an answer. It is `checked` if a firm status means that its proof was verified."""
        said = answer.status, answer.value
        if not answer.decides:
            return Verdict(*said, False, answer.message or "it reaches no conclusion")
        if answer.kind != OPTIMAL:
            if answer.kind == INFEASIBLE and self._attained(rival) is not None:
                return Verdict(*said, False, "the other answer's point is feasible")
            if answer.kind == (answer if checked else rival).status:
                return Verdict(*said, True)
            if not checked and rival.status in (OPTIMAL, INFEASIBLE, UNBOUNDED):
                return Verdict(*said, False, f"the problem is proved {rival.status}")
            return Verdict(*said, None, "it has no verified proof")
        violation, culprit = self._violation(answer)
        error, mine, other = self._multiplier_error(answer), *map(self._attained, (answer, rival))
        reason = ""
        if violation > self.tol:
            reason = f"its point violates {culprit}"
        elif mine is None or not self.close(mine, answer.value, self.tol):
            reason = f"the objective at its point is {mine}"
        elif other is not None and self.sense * (mine - other) > self.tol * _size(mine, other):
            reason = "the other answer's point is feasible and better"
        elif not checked and rival.status in (INFEASIBLE, UNBOUNDED):
            reason = f"the problem is proved {rival.status}"
        elif error is not None and error > self.tol:
            reason = "its multipliers do not prove its value"
        elif error is None and not (checked and answer.status == OPTIMAL):
            return Verdict(*said, None, "its multipliers could not be checked", violation)
        return Verdict(*said, not reason, reason, violation, error)

    def _attained(self, answer: Answer) -> float | None:
        """Return the objective at an answer's point, if it has one that is feasible."""
        if answer.kind != OPTIMAL or self._violation(answer)[0] > self.tol:
            return None
        value = float(dense(_at(answer.point)(self.problem.objective.expr)).sum())
        return value if math.isfinite(value) else None

    def _violation(self, answer: Answer) -> tuple[float, Constraint | None]:
        """Return the largest relative violation, and the constraint that has it."""
        problem, here = self.problem, _at(answer.point)
        moved = _at({x: v + _NUDGE * v * _noise(v) for x, v in answer.point.items()})
        worst: tuple[float, Constraint | None] = 0.0, None
        for c in (*problem.constraints, *(c for x in answer.point for c in x.own_domain())):
            violation = float(np.max(c.violation_at(*(dense(here(x)) for x in c.parts)), initial=0))
            if violation > worst[0]:
                violation /= _size(*(_swing(x, here, moved) for x in c.args))
                worst = (violation, c) if violation > worst[0] else worst
        return worst

    def _multiplier_error(self, answer: Answer) -> float | None:
        """Return how far multipliers are from their cones, or their Lagrangian from the value.

        Multipliers are optimal if the least value of their Lagrangian is the problem's. It is
        taken over a box around the point, since the smallest residual could otherwise make it
        infinite. Constraints without multipliers stay constraints, and so do slack ones whose
        multipliers are noise.
        """
        model = self.problem._compiler.recognised()
        priced = {c: v for c, v in answer.multipliers.items() if c not in model.replaced}
        kept = [c for c in model.constraints if c not in priced or c in model.premises]
        lagrangian, outside = self.sense * total(model.objective.expr), 0.0
        here, count = _at(answer.point), sum(x.size for x in answer.point)
        moved = _at({x: v + _NUDGE * _size(v) * _noise(v) for x, v in answer.point.items()})
        unit = _size(answer.value, _swing(self.problem.objective.expr, here, moved))
        for c, values in priced.items():
            if not all(np.isfinite(v).all() for v in values):
                return math.inf
            for cone in c.dual_cone(*map(Constant, values)):
                outside = max(outside, np.max(cone.violation(), initial=0.0) / _size(*values))
            for v, part in zip(values, c.parts, strict=True):
                if isinstance(c, Inequality):
                    v, slack = np.maximum(v, 0.0), -dense(here(part))
                    size = _size(slack, _swing(part, here, moved))
                    idle = (slack > _NUDGE * size) & (v * size < self.tol / 100 * unit)
                    if (idle := idle | np.isinf(slack)).any():
                        kept.append(part[idle] <= 0)
                        v, part = v[~idle], part[~idle]
                if part.size:
                    lagrangian = lagrangian + total(c.pairing * v * part)
        for radius in _BOXES:
            box, cost = list(kept), lagrangian
            for x, v in answer.point.items():
                # The box has slacks of constant total cost, which give units to costs that cancel.
                room, step = Variable((2, *x.shape), nonneg=True), (x - v) / (radius * _size(v))
                box += [room[0] == 1 + step, room[1] == 1 - step]
                cost = cost + unit / max(count, 1) * total(room - 1)
            least = self._least(Problem(Minimize(cost), box))
            if least is not None and answer.value is not None:
                return float(max(outside, abs(self.sense * answer.value - least) / unit))
        return None

    def _least(self, problem: Problem) -> float | None:
        """Return a problem's optimal value, if it is found to the tolerance."""
        with suppress(SolverError):
            found = solved(problem, tol=self.tol / 10)
            errors = found.residuals if found.status.startswith(OPTIMAL) else None
            if errors is not None and errors.worst <= self.tol:
                return found.value
        return None


def _noise(like: Floats) -> Floats:
    return np.random.default_rng(0).uniform(-1, 1, np.shape(like))


@np.errstate(invalid="ignore")
def _swing(x: Expression, here: Evaluator, moved: Evaluator) -> Floats:
    """Return the size of an expression's terms, from how it changes between two close points."""
    return (dense(moved(x)) - dense(here(x))) / _NUDGE


def _at(point: dict[Variable, Floats]) -> Evaluator:
    given: dict[Expression, Floats] = dict(point.items())
    return Evaluator(given)
