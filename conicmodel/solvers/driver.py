"""Running a back end and deciding, by our own check, what its answer proves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, cast

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.errors import DataError, SolverError, UnsupportedError
from conicmodel.program import ConicProgram, ConicSolution, Iteration, SolverStats
from conicmodel.program import solution as status
from conicmodel.program.check import INACCURATE, checker_for
from conicmodel.program.data import Data, Structure
from conicmodel.program.program import data_of, without_objective
from conicmodel.program.rotation import in_lorentz_cones, in_rotated_cones
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.clarabel import Clarabel
from conicmodel.solvers.ipm import InteriorPoint
from conicmodel.solvers.protocol import (
    Backend,
    CheckedResult,
    Settings,
    SolverResult,
    Workspace,
    workspace_of,
)
from conicmodel.solvers.reduction import is_exact, may_graze, may_hide_gap, reduce, restore
from conicmodel.solvers.restatements import in_basic_cones, without_rows
from conicmodel.solvers.scs import SCS

_BACKENDS: dict[str, Callable[[], Backend]] = {
    "ipm": InteriorPoint,
    "clarabel": Clarabel,
    "scs": SCS,
}
_TIGHTENINGS = (1.0, 1e-1, 1e-3)  # factors on the tolerance, for a solver whose claim fails
_BRIEF = 50  # iterations


def find_backend(solver: Any) -> Backend:
    """Return the back end that a name or an object stands for; None is the built-in one."""
    if solver is None:
        return InteriorPoint()
    if isinstance(solver, str) and solver.lower() in _BACKENDS:
        return _BACKENDS[solver.lower()]()
    if isinstance(solver, Backend) and not isinstance(solver, type):
        return solver
    raise DataError(
        f"Unknown solver {solver!r}. Use one of {', '.join(map(repr, _BACKENDS))}, "
        "or an object with the members name, accepts_quadratic and solve."
    )


class Session:
    """Solves one program after another with a back end, whose workspace lives between them."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self._workspace = backend, workspace_of(backend)
        self._direct: Structure | None = None  # that of the last program, if it was solved as it is

    def solve(
        self, program: ConicProgram, settings: Settings, warm_start: bool = True
    ) -> ConicSolution:
        """Solve a program, and return the status that the check finds."""
        budget, data, first = Budget(settings), data_of(program), None
        if data.structure is self._direct:
            first = self._workspace.solve(program, settings, warm_start)
            if isinstance(first, CheckedResult) and _is_final(first, settings.tol):
                x, history = cast(Floats, first.x), cast(Any, first.history)
                value = _objective(data, x) if first.value is None else first.value
                stats = SolverStats(self.backend.name, first.num_iters, budget.seconds, history)
                return ConicSolution(
                    status.OPTIMAL, value, x, first.y, first.z, None, first.residuals, stats
                )
        run = _Run(self.backend, budget, self._workspace, warm_start)
        if first is not None:
            run.count(first)
            run.known = program, first
        self._direct = None
        solution = _solve(run, program, reducing=True)
        if run.main is program and isinstance(run.last, CheckedResult):
            self._direct = data.structure
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.backend,)  # a copy sets up its own workspace


def _is_final(result: CheckedResult, tol: float) -> bool:
    """Tell whether a result is a polished optimum, which leaves no room for a duality gap."""
    passes = result.residuals is not None and result.residuals.worst <= tol
    return passes and result.is_polished and result.claim == "optimal"


def _objective(data: Data, x: Floats) -> float:
    value, pattern = data.c.dot(x), data.structure.P
    if data.P.size:
        value += (data.P * x.take(pattern.rows)).dot(x.take(pattern.columns)) / 2
    return float(value + data.offset)


def solve(
    program: ConicProgram, solver: Any, settings: Settings, reducing: bool = True
) -> ConicSolution:
    """Solve a program with a back end, and return the status that the check finds.

    If `reducing`, the back end is given the program that facial reduction leaves.
    """
    backend = find_backend(solver)
    if reducing:
        return Session(backend).solve(program, settings, warm_start=False)
    return _solve(_Run(backend, Budget(settings), workspace_of(backend), False), program, False)


def _solve(run: _Run, program: ConicProgram, reducing: bool) -> ConicSolution:
    backend, settings = run.backend, run.settings
    if not backend.accepts_quadratic and program.P is not None:
        raise UnsupportedError(f"The solver {backend.name} does not take a quadratic term P.")
    program, row_map = in_rotated_cones(program)
    steps, chain = reduce(program) if reducing else ([], [])
    solution = run.verdict(reduced := chain[-1].program if chain else program)
    optimum = solution.x if solution.status == status.OPTIMAL else None
    if reducing and optimum is not None and may_hide_gap(reduced, optimum):
        solution = replace(solution, status=status.OPTIMAL_INACCURATE)
    ray = solution.ray if solution.status == status.UNBOUNDED else None
    if reducing and ray is not None and may_graze(reduced, ray):
        solution = replace(solution, status=status.UNBOUNDED_INACCURATE)
    if chain and solution.status == status.INFEASIBLE and not is_exact(reduced, solution):
        solution = replace(solution, status=status.INFEASIBLE_INACCURATE)
    if chain:
        solution = restore(program, steps, chain, solution, settings.tol)
        if solution.status == status.INFEASIBLE and solution.y is None:
            solution = run.plain_ray(program) or solution
    if row_map is not None and solution.y is not None:
        solution = replace(solution, y=row_map.T @ solution.y)
    solution = replace(solution, stats=run.stats())
    if solution.status == status.SOLVER_ERROR:
        raise SolverError(run.failure(solution), solution)
    return solution


class _Run:
    """The calls to a back end that one answer takes, under one budget of iterations and time."""

    def __init__(
        self, backend: Backend, budget: Budget, workspace: Workspace, warm_start: bool
    ) -> None:
        self.backend, self.budget, self.settings = backend, budget, budget.settings
        self.workspace, self.warm_start = workspace, warm_start
        self.histories: list[Sequence[Iteration]] = []
        self.last = SolverResult("failed")
        self.main: ConicProgram | None = None
        self.known: tuple[ConicProgram, SolverResult] | None = None

    def count(self, result: SolverResult) -> SolverResult:
        self.budget.spend(result.num_iters)
        self.histories.append(result.history)
        return result

    def verdict(self, program: ConicProgram) -> ConicSolution:
        """Return the back end's answer, with whatever further solves its proof needs."""
        solution = self.answer(program)
        if solution.ray is not None:
            return self.with_feasible_point(program, solution)
        if solution.status in (status.SOLVER_ERROR, status.INFEASIBLE_INACCURATE):
            return self.proof_of_infeasibility(program) or solution
        return solution

    def answer(self, program: ConicProgram, most_iters: int | None = None) -> ConicSolution:
        """Call the back end, and again at a tighter tolerance while its claim fails the check."""
        attempts, (basic, first_map) = [], in_basic_cones(program)
        basic, second_map = (
            (basic, None) if isinstance(self.backend, InteriorPoint) else in_lorentz_cones(basic)
        )
        if self.main is None:
            self.main, workspace = basic, self.workspace
        else:
            workspace = workspace_of(self.backend)
        spent = self.budget.num_iters
        for factor in _TIGHTENINGS:
            if factor == 1 and self.known is not None and self.known[0] is basic:
                self.last = self.known[1]
            else:
                cap = most_iters and max(most_iters + spent - self.budget.num_iters, 0)
                settings = self.budget.remaining(self.settings.tol * factor, cap)
                warm_start = self.warm_start and factor == 1
                self.last = self.count(workspace.solve(basic, settings, warm_start))
            for row_map in (second_map, first_map):
                if row_map is not None:
                    y = _vector("y", self.last.y, program.a.size)
                    self.last = replace(self.last, y=row_map.T @ y)
            attempts.append(_judge(program, self.last, self.settings.tol, basic is program))
            if attempts[-1][0] <= self.settings.tol or self.last.claim in ("limit", "failed"):
                break
        error, best = min(attempts, key=lambda attempt: attempt[0])
        if self.last.claim == "limit" and error > self.settings.tol:
            return replace(best, status=status.USER_LIMIT) if best.residuals else attempts[-1][1]
        return best

    def with_feasible_point(self, program: ConicProgram, improving: ConicSolution) -> ConicSolution:
        """Complete an improving ray, which proves unboundedness only if some point is feasible."""
        found = self.answer(constraints := without_objective(program))
        if found.status == status.SOLVER_ERROR:
            found = self.proof_of_infeasibility(constraints) or found
        if found.x is None:
            return found
        if found.status == status.OPTIMAL:
            return replace(improving, x=found.x)
        if found.status == status.OPTIMAL_INACCURATE:
            return replace(improving, x=found.x, status=status.UNBOUNDED_INACCURATE)
        return replace(found, value=program.objective(found.x))

    def proof_of_infeasibility(self, program: ConicProgram) -> ConicSolution | None:
        """Look for a Farkas ray in the constraints alone, and then on the edges it tends to."""
        first, trial = self.last, without_objective(program)
        found = self.answer(trial) if checker_for(program).has_objective else None
        if found is None or found.status not in (status.OPTIMAL, status.INFEASIBLE):
            y, z = _vector("y", self.last.y, trial.a.size), _vector("z", self.last.z, trial.b.size)
            if (rows := checker_for(trial).fading_rows(y, z)).any():
                relaxed, row_map = without_rows(trial, rows)
                found = self.answer(relaxed)
                assert row_map is not None
                found = replace(found, y=row_map.T @ _vector("y", found.y, relaxed.a.size))
        self.last = first
        if found is not None and found.status == status.INFEASIBLE:
            claim = SolverResult("infeasible", None, found.y, found.z)
            found = _judge(program, claim, self.settings.tol)[1]
            return found if found.status == status.INFEASIBLE else None
        return None

    def plain_ray(self, program: ConicProgram) -> ConicSolution | None:
        """Look, briefly, for a Farkas ray that needs no reduction. There may well be none."""
        found = self.answer(without_objective(program), _BRIEF)
        return found if found.status == status.INFEASIBLE else None

    def stats(self) -> SolverStats:
        history: Any = chain.from_iterable(self.histories)
        return SolverStats(self.backend.name, self.budget.num_iters, self.budget.seconds, history)

    def failure(self, best: ConicSolution) -> str:
        """Say what went wrong, and why it probably did."""
        text = f"The solver {self.backend.name} stopped after {self.budget.num_iters} iterations"
        text += f" ({self.last.message})." if self.last.message else "."
        if self.last.claim != "failed":
            text += f" It claimed '{self.last.claim}', but its proof does not pass the check."
        if best.residuals is not None:
            primal, dual, gap = best.residuals
            text += (
                f" Its best point, in this error's .solution, has primal residual {primal:.1e}, "
                f"dual residual {dual:.1e} and gap {gap:.1e}."
            )
        return text + (
            " Either the solver lost accuracy, which another solver would show, or there is no "
            "answer to find: problem.diagnose() looks for a model with no strictly feasible point "
            "and for an optimum that is not attained. An objective that improves without limit but "
            "ever more slowly, such as log(x), also ends here: check for a missing constraint."
        )


def _judge(
    program: ConicProgram, result: SolverResult, tol: float, as_given: bool = False
) -> tuple[float, ConicSolution]:
    """Return the error of a result, and the solution with the status that this error earns."""

    def graded(error: float, firm: str) -> str:
        if error <= tol:
            return firm
        if result.claim == "limit":
            return status.USER_LIMIT
        return f"{firm}_inaccurate" if error <= INACCURATE else status.SOLVER_ERROR

    x = _vector("x", result.x, program.c.size)
    y = _vector("y", result.y, program.a.size)
    z = _vector("z", result.z, program.b.size)
    if result.claim == "infeasible":
        error, y, z = checker_for(program).farkas_ray(y, z)
        if error <= max(tol, INACCURATE):
            return error, ConicSolution(graded(error, status.INFEASIBLE), np.inf, y=y, z=z)
    elif result.claim == "unbounded":
        error, x = checker_for(program).improving_ray(x)
        if error <= max(tol, INACCURATE):
            return error, ConicSolution(graded(error, status.UNBOUNDED), -np.inf, ray=x)
    else:
        if as_given and isinstance(result, CheckedResult) and result.residuals is not None:
            residuals = result.residuals
        else:
            residuals, x, y, z = checker_for(program).optimal_point(x, y, z)
        verdict = graded(residuals.worst, status.OPTIMAL)
        solution = ConicSolution(
            verdict, _objective(data_of(program), x), x, y, z, residuals=residuals
        )
        return residuals.worst, solution
    return np.inf, ConicSolution(status.SOLVER_ERROR, np.nan)


def _vector(name: str, given: Floats | None, size: int) -> Floats:
    """Return a back end's vector, or zeros if it gave none that is finite."""
    vector = np.zeros(size) if given is None else np.asarray(given, dtype=float)
    if vector.shape != (size,):
        raise SolverError(f"The solver's {name} has shape {vector.shape}, not ({size},).")
    return vector if np.isfinite(vector).all() else np.zeros(size)
