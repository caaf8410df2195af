"""One bisection: the questions that it asks, and which answers it takes as proofs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from conicmodel.compiler.solution import Solution
from conicmodel.errors import SolverError
from conicmodel.problem import Problem
from conicmodel.program import SolverStats
from conicmodel.program.solution import INFEASIBLE, OPTIMAL, USER_LIMIT
from conicmodel.quasiconvex.bisection import Bracket
from conicmodel.quasiconvex.subproblems import Leaves, Subproblems
from conicmodel.solvers.protocol import Settings

GAP = 10  # the width of a closed bracket, in tolerances: each end has an error of its own
_MOST_LEVELS = 300


class Search:
    """The search for the least level at which a family of convex problems is feasible.

    Parameters
    ----------
    subproblems : Subproblems
        The convex part of the model.
    leaves : callable
        Gives the bounds at a level.
    value : callable
        Gives the function's value at a point, or NaN if the point is of no use.
    solver, settings, warm_start
        As for a solve. The time limit is for the whole search.

    Attributes
    ----------
    best : Solution or None
        The point that proves the upper end.
    is_stopped : bool
        Whether a limit was reached.
    """

    def __init__(
        self,
        subproblems: Subproblems,
        leaves: Callable[[float], Leaves],
        value: Callable[[Solution], float],
        solver: Any,
        settings: Settings,
        warm_start: bool,
    ) -> None:
        self._subproblems, self._leaves, self._value = subproblems, leaves, value
        self._solver, self._settings, self._warm_start = solver, settings, warm_start
        self._answers: dict[bytes, Solution | None] = {}  # a step function repeats its questions
        self._started, self._iterations, self._name = time.perf_counter(), 0, ""
        self.best: Solution | None = None
        self.is_stopped = False

    def stats(self) -> SolverStats:
        """Return the work of all the solves."""
        return SolverStats(self._name, self._iterations, time.perf_counter() - self._started)

    def solve(self, problem: Problem) -> Solution:
        """Solve one of the problems, in what is left of the time."""
        settings = replace(self._settings, verbose=False, progress=False)
        if settings.time_limit is not None:
            left = max(0.0, settings.time_limit - self.stats().solve_time)
            settings = replace(settings, time_limit=left)
        found, _ = self._subproblems.solve(problem, self._solver, settings, self._warm_start)
        self.count(found)
        self.is_stopped |= settings.time_limit == 0
        return found

    def count(self, found: Solution) -> None:
        """Add the work of a solve, and note whether it reached a limit."""
        if found.stats is not None:
            self._iterations += found.stats.num_iters
            self._name = found.stats.solver_name
        self.is_stopped |= found.status == USER_LIMIT

    def run(self, first: Solution, lower: float, hints: Iterable[float], stepped: bool) -> Bracket:
        """Return the bracket, given the answer without a level and a bound known beforehand.

        The value of a `stepped` function forgives small errors in the point, so it counts only
        down to the level that the point was checked at.
        """
        value = self._value(first)
        unit = min(abs(value), 1.0) if math.isfinite(value) and value and not stepped else 1.0
        bracket = Bracket(lower, GAP * self._settings.tol, unit)
        claims = self._record(bracket, math.inf, first, stepped)  # values that need confirming
        waiting = list(hints)
        while not self.is_stopped and len(bracket.tried) < _MOST_LEVELS:
            is_claim = bool(claims)
            level = claims.pop() if claims else waiting.pop() if waiting else bracket.next_level()
            if level is None:
                break
            if bracket.lower <= level < bracket.upper and level not in bracket.tried:
                bracket.tried.append(level)
                further = self._ask(bracket, level, stepped)
                claims = [] if is_claim else further  # or the search would creep a step at a time
        bracket.lower = min(bracket.lower, bracket.upper)
        return bracket

    def _ask(self, bracket: Bracket, level: float, stepped: bool) -> list[float]:
        """Put one question, and return the levels that its answer suggests."""
        try:
            leaves = self._leaves(level)
        except FloatingPointError:
            return []
        if leaves is None:
            bracket.lower = level
            return []
        key = b"".join(t.tobytes() for _, t in leaves)
        if key not in self._answers:
            try:
                self._answers[key] = self.solve(self._subproblems.problem(leaves))
            except SolverError:
                self._answers[key] = None
            if self._settings.verbose:
                status = getattr(self._answers[key], "status", "failed")
                print(f"level {level:< 16.9g} {status}")
        found = self._answers[key] if stepped else self._answers.pop(key)
        return [] if found is None else self._record(bracket, level, found, stepped)

    def _record(
        self, bracket: Bracket, level: float, found: Solution, stepped: bool
    ) -> list[float]:
        """Move an end of the bracket, if an answer is firm."""
        if found.status == INFEASIBLE:
            bracket.lower = level
        elif found.status == OPTIMAL and math.isfinite(value := self._value(found)):
            proved = max(value, level) if stepped else value
            if proved < bracket.upper:
                bracket.upper, self.best = proved, found
            return [value] if stepped else []
        return []
