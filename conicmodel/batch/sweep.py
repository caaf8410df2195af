"""The front of a sweep."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from typing import Any

from conicmodel.batch.model import Answer, Case, Model, failure
from conicmodel.batch.pools import Pool, Processes, Remote, Threads
from conicmodel.batch.progress import Progress
from conicmodel.batch.schedule import Schedule
from conicmodel.compiler.solution import Solution
from conicmodel.errors import ConicModelError, DataError, SolverError
from conicmodel.problem import Problem, solve_settings
from conicmodel.problem.reformulation import take_choice
from conicmodel.solvers.driver import find_backend
from conicmodel.solvers.progress import on_terminal


def solve_many(
    problem: Problem,
    values: Iterable[Mapping[Any, Any]],
    executor: Any = None,
    *,
    solver: Any = "auto",
    progress: bool | None = None,
    **settings: Any,
) -> list[Solution]:
    """Solve a problem for many values of its parameters, and leave it as it was.

    Parameters
    ----------
    problem : Problem
        The problem. Each worker receives and compiles it once.
    values : iterable of dict
        The cases, each from parameters, or their names, to values. A parameter that a case leaves
        out has the value that it had at the call.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to solve. By default it is here, one case after another.
    solver : str or Backend, optional
        As for `Problem.solve`.
    progress : bool, optional
        Whether to draw a bar on standard error. By default, only on a terminal and if not verbose.
    **settings
        As for `Problem.solve`. The limits are for each case.

    Returns
    -------
    list of Solution
        One for each case, in order. That of a case that failed has the status ``"solver_error"``,
        the value NaN, and the exception as its ``error``.

    Raises
    ------
    DCPError
        If the problem is not recognisably convex, whatever its parameters' values.
    KeyboardInterrupt
        On Ctrl-C. Its ``solutions`` is the list so far, in which unfinished cases have failed.

    Examples
    --------
    >>> import conicmodel as cm
    >>> x, floor = cm.Variable(), cm.Parameter()
    >>> problem = cm.Problem(cm.Minimize(2 * x), [x >= floor])
    >>> [round(s.value, 6) for s in cm.solve_many(problem, [{floor: 1}, {floor: 4}])]
    [2.0, 8.0]
    """
    if not isinstance(problem, Problem):
        kind = f"{type(problem).__module__}.{type(problem).__name__}"
        raise DataError(f"solve_many needs a conicmodel Problem, not a {kind}.")
    if isinstance(values, Mapping | str) or not isinstance(values, Iterable):
        raise DataError("The values must be a list of dicts, as in [{gamma: g} for g in grid].")
    if hasattr(values, "columns"):  # iterating over a data frame gives its headings
        raise DataError("The values must be a list of dicts, as from a frame's to_dict('records').")
    kind, own = take_choice(settings)
    options = solve_settings({**settings, "progress": False}, solver)  # it has its own bar
    model = Model(problem, find_backend(solver), options, kind, own)
    model.require_convex()
    shown = on_terminal() and not options.verbose if progress is None else progress
    solutions: list[Solution] = []
    try:
        _solve(model, _read(model, values, solutions), solutions, executor, shown)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["solutions"] = solutions
        interrupt.add_note("The cases solved so far are in this exception's .solutions.")
        raise
    return solutions


def _read(model: Model, values: Iterable[Any], solutions: list[Solution]) -> dict[int, Case]:
    """Return the sound cases by their place, and give every case a failure to begin with."""
    cases = {}
    unsolved = failure(SolverError("The sweep was interrupted before this case was solved."))
    for place, given in enumerate(values):
        try:
            cases[place] = model.case(given)
            solutions.append(unsolved)
        except (ConicModelError, TypeError, ValueError, OverflowError) as error:
            solutions.append(failure(error))
    return cases


def _solve(
    model: Model, cases: dict[int, Case], solutions: list[Solution], executor: Any, shown: bool
) -> None:
    """Put the solution of each case in its place as it arrives."""

    def record(place: int, answer: Answer) -> None:
        solutions[place] = model.solution(cases[place], answer)
        bar.advance(failed=isinstance(answer, Exception))

    with closing(Progress(len(solutions), shown)) as bar:
        for _ in range(len(solutions) - len(cases)):
            bar.advance(failed=True)
        if executor is None:
            private = model.private()
            for place, case in cases.items():
                record(place, private.answer(case))
        else:
            with _pool(executor, model) as pool:
                Schedule(pool, cases, record).run()


def _pool(executor: Any, model: Model) -> Pool:
    if isinstance(executor, ThreadPoolExecutor):
        return Threads(executor, model)
    if isinstance(executor, ProcessPoolExecutor):
        return Processes(executor, model)
    if isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
        from conicmodel.batch.cluster import Cluster

        return Cluster(executor, model)
    if isinstance(executor, Executor):
        return Remote(executor, model)
    raise DataError(
        f"The executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
    )
