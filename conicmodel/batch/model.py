"""A model as workers hold it, and the cases and answers that pass between them and the caller.

Variables and constraints are known by identity, which a copy loses. So both sides number them
alike, and only numbers and arrays travel.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np

from conicmodel.compiler.multipliers import Multipliers
from conicmodel.compiler.recognition.facts import MissingValueError
from conicmodel.compiler.solution import Solution
from conicmodel.errors import DataError, SolverError
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Parameter, assuming
from conicmodel.problem import DualProblem, Problem
from conicmodel.problem.reformulation import REFORMULATIONS
from conicmodel.program.solution import SOLVER_ERROR
from conicmodel.solvers.protocol import Backend, Settings

Case: TypeAlias = dict[int, tuple[Value, float]]  # by parameter: a checked value and its rounding
Answer: TypeAlias = Solution | Exception  # with numbers in place of variables and constraints


class Model:
    """A problem, how to solve it, and the values of the parameters that a case leaves out."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        settings: Settings,
        kind: str | None = None,
        own: Mapping[str, Any] | None = None,
    ) -> None:
        self.kind, self.own = kind, own or {}  # a reformulation, such as "gp", and its keywords
        self.parameters = problem.parameters()
        if isinstance(problem, DualProblem):  # its form may follow the primal's parameters
            self.parameters = list(dict.fromkeys(self.parameters + problem.primal.parameters()))
        else:  # with no earlier answer to carry along
            problem = Problem(problem.objective, problem.constraints)
        self.problem, self.backend, self.settings = problem, backend, settings
        self.defaults: Case = {k: (p.numeric(), p.rounding) for k, p in enumerate(self.parameters)}
        variables = problem.variables()
        domains = [c for x in variables for c in x.own_domain()]
        self.keys: list[Any] = [*self.parameters, *problem.constraints, *variables, *domains]
        self._numbers = {key: number for number, key in enumerate(self.keys)}
        self._answer_numbers = dict(list(self._numbers.items())[len(self.parameters) :])

    def require_convex(self) -> None:
        """Raise the `DCPError` of a model that no values of its parameters can mend."""
        if self.kind is not None:
            REFORMULATIONS[self.kind](self.problem.objective, self.problem.constraints)
        elif not isinstance(self.problem, DualProblem):
            with assuming(dict.fromkeys(self.parameters)), suppress(MissingValueError):
                self.problem._compiler.recognised()

    def private(self) -> Model:
        """Return a copy that shares only the back end, to be changed by solves."""
        return deepcopy(self, {id(self.backend): self.backend})

    def case(self, given: Any) -> Case:
        """Check and copy the values of one case, as assigning them would."""
        if not isinstance(given, Mapping):
            raise DataError(f"A case is a dict from parameters to values, not {given!r}.")
        case = {}
        for key, value in self._in_real_parts(given):
            parameter = self._parameter(key)
            if self._numbers[parameter] in case:
                raise DataError(f"The case gives {parameter} twice, as itself and by its name.")
            case[self._numbers[parameter]] = parameter._checked(value)
        return case

    def _in_real_parts(self, given: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
        """Yield the items of a case, with the values of complex parameters split."""
        wholes = {p.whole: p.whole for p in self.parameters if p.whole is not None}
        wholes |= {whole.name(): whole for whole in wholes}
        for key, value in given.items():
            if key in wholes:
                parts = wholes[key].stored(value).items()
                yield from (item for item in parts if item[0] in self._numbers)
            else:
                yield key, value

    def _parameter(self, key: Any) -> Parameter:
        if isinstance(key, Parameter) and key in self._numbers:
            return key
        named = [p for p in self.parameters if isinstance(key, str) and p.name() == key]
        if len(named) > 1:
            raise DataError(f"{len(named)} parameters are named {key!r}; use the parameter itself.")
        if not named:
            raise DataError(f"{key!r} is not a parameter of the problem.")
        return named[0]

    def answer(self, case: Case) -> Answer:
        """Solve a case. This changes the model, so it is for a private copy."""
        for number, (value, rounding) in (self.defaults | case).items():
            self.parameters[number]._value, self.parameters[number].rounding = value, rounding
        try:
            if self.kind is not None:
                route = self.problem._reformulation(self.kind)
                return self._numbered(route.answer(self.backend, self.settings, False, **self.own))
            runner = self.problem._runner(self.backend)
            solution, solved = self.problem._answer(runner, self.settings, warm_start=False)
            if not solved.assembly.model.reusable:  # or each answer would keep a model of its own
                solution._deferred.resolved()
            return self._numbered(solution)
        except Exception as error:  # noqa: BLE001 (reported in the place of its case)
            if isinstance(error, SolverError) and isinstance(error.solution, Solution):
                error.solution = self._numbered(error.solution)
            return error

    def solution(self, case: Case, answer: Answer) -> Solution:
        """Return a copy's answer in terms of this model's own variables and constraints."""
        if isinstance(answer, Exception):
            if isinstance(answer, SolverError) and isinstance(answer.solution, Solution):
                answer.solution = self.solution(case, answer.solution)
            return failure(answer)
        solution = _rekeyed(answer, self.keys.__getitem__)
        for number, (value, _) in (self.defaults | case).items():
            solution._values[self.parameters[number]] = value
        return solution

    def _numbered(self, solution: Solution) -> Solution:
        """Put numbers for the keys, and leave out the parameters, whose values the caller has."""
        return _rekeyed(solution, self._answer_numbers.get)


def failure(error: Exception) -> Solution:
    """Return what stands in the place of a case that has no answer."""
    return Solution(SOLVER_ERROR, np.nan, None, None, {}, Multipliers({}), {}, error)


def _rekeyed(solution: Solution, rename: Any) -> Solution:
    """Return a solution under other keys, without those that are renamed to None."""

    def moved(part: Mapping[Any, Any]) -> dict[Any, Any]:
        return {new: value for key, value in part.items() if (new := rename(key)) is not None}

    # The multipliers wait until they are asked for, so that they do not hold up other threads.
    deferred = solution._deferred
    return Solution(
        solution.status,
        solution.value,
        solution.residuals,
        solution.stats,
        moved(solution._values),
        Multipliers(lambda: moved(deferred.resolved())),
        moved(solution._ray),
        bracket=solution.bracket,
    )
