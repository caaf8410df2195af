"""The convex problems at the levels of a bisection. Those of one structure are compiled once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.compiler.solution import Solution
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.objective import Objective
from conicmodel.problem import Problem
from conicmodel.program.solution import OPTIMAL, UNBOUNDED
from conicmodel.quasiconvex.bounds import Bound
from conicmodel.quasiconvex.poles import Poles
from conicmodel.solvers.protocol import Settings

Leaves: TypeAlias = "list[tuple[Bound, Floats]] | None"  # None is the empty set

_MOST_KEPT = 8  # structures


class Subproblems:
    """An objective and convex constraints, to which level sets are added."""

    def __init__(
        self,
        objective: Objective,
        constraints: Sequence[Constraint],
        variables: list[Variable],
        poles: Poles,
    ) -> None:
        self._poles = poles
        self._objective, self._constraints, self._variables = objective, constraints, variables
        self._kept: dict[Any, tuple[Problem, list[Parameter]]] = {}

    def problem(self, leaves: Leaves) -> Problem:
        """Return the problem with some bounds, its parameters set to their levels."""
        key = None if leaves is None else tuple(np.isfinite(t).tobytes() for _, t in leaves)
        if key not in self._kept:
            if len(self._kept) == _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            added, parameters = ([Constant(1) <= 0], []) if leaves is None else stated(leaves)
            self._kept[key] = self._with(added), parameters
        problem, parameters = self._kept[key]
        for parameter, (_, t) in zip(parameters, leaves or (), strict=True):
            parameter.value = t[np.isfinite(t)]
        return problem

    def solve(
        self, problem: Problem, solver: Any, settings: Settings, warm_start: bool
    ) -> tuple[Solution, Any]:
        """Return an answer and its evidence. A point at a pole is never firm."""
        found, solved = problem._answer(problem._runner(solver), settings, warm_start)
        has_point = found.status in (OPTIMAL, UNBOUNDED)
        if has_point and not self._poles.are_clear(solved.assembly, solved.found):
            found = replace(found, status=f"{found.status}_inaccurate")
        return found, solved

    def _with(self, added: Sequence[Constraint]) -> Problem:
        """Return a problem that has all the variables, even those that nothing constrains."""
        problem = Problem(self._objective, [*self._constraints, *added])
        present = set(problem.variables())
        absent = [0 * x.sum() for x in self._variables if x not in present]
        if not absent:
            return problem
        return Problem(
            type(self._objective)(sum(absent, self._objective.expr)), problem.constraints
        )


def stated(leaves: list[tuple[Bound, Floats]]) -> tuple[list[Constraint], list[Parameter]]:
    """Return the constraints of some bounds, and the parameter that holds the levels of each."""
    constraints, parameters = [], []
    for bound, t in leaves:
        entries = np.flatnonzero(np.isfinite(t))
        parameters.append(Parameter(entries.size, "level", t[entries], **bound.level_sign))
        if entries.size:
            constraints += bound.constraints(parameters[-1], entries)
        constraints += bound.domain(entries.size == t.size)
    return constraints, parameters
