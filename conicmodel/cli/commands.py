"""What each command does. Each checks its options before it reads what may be a large file."""

from __future__ import annotations

import sys
import warnings
from argparse import Namespace
from contextlib import redirect_stdout, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

from conicmodel.cli import reports
from conicmodel.duality.conflict import Conflict
from conicmodel.errors import DataError, SolverError, UnsupportedError
from conicmodel.formats import read
from conicmodel.formats.writing import find_format
from conicmodel.formats.writing.target import check_writable, save
from conicmodel.problem import Problem
from conicmodel.program.solution import INFEASIBLE, SOLVER_ERROR, USER_LIMIT
from conicmodel.solvers.driver import find_backend
from conicmodel.solvers.protocol import Settings


class Exit(IntEnum):
    """The exit codes."""

    DONE = 0
    FAILED = 1
    MISTAKE = 2
    LIMIT = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def solve(arguments: Namespace) -> Exit:
    """Solve the problem in a file."""
    settings = Settings(
        arguments.tol,
        arguments.max_iter,
        arguments.time_limit,
        arguments.verbose,
        mip_gap=arguments.mip_gap,
    )
    options = {"solver": find_backend(arguments.solver), **vars(settings)}
    if (output := arguments.output) is not None:
        check_writable(output)
        _spare_the_problem(arguments, "solution")
        if output == "-":
            raise DataError("--output needs the name of a file; --json prints to standard output.")
        with suppress(UnsupportedError):
            find_format(output)
            raise DataError(f"{output}: the solution is JSON, and this is a name for a problem.")
    problem = read(arguments.file)
    try:
        with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            problem.solve(**options)
            conflict = _conflict(problem, options) if arguments.conflict else None
    except SolverError as error:
        if arguments.json:
            print(reports.as_json({"status": SOLVER_ERROR, "value": None, "error": str(error)}))
        raise
    solution = problem.solution
    assert solution is not None
    summary = reports.summary(solution) | ({} if conflict is None else reports.members(conflict))
    try:  # neither a closed pipe nor a full disk loses both the file and the summary
        if output is not None:
            save(output, [reports.as_json(summary | reports.values(problem, solution)), "\n"])
    finally:
        print(reports.as_json(summary) if arguments.json else reports.answer(solution, conflict))
    return Exit.LIMIT if solution.status == USER_LIMIT else Exit.DONE


def _conflict(problem: Problem, options: dict[str, Any]) -> Conflict | None:
    if not str(problem.status).startswith(INFEASIBLE):
        return None
    try:
        if conflict := problem.conflict(**options):
            return conflict
        reason = "The search found a point at which the constraints hold."
    except SolverError as error:
        reason = str(error)
    warnings.warn(f"no conflict was found. {reason}", stacklevel=1)
    return None


def info(arguments: Namespace) -> Exit:
    """Print the kind and the sizes of the problem in a file."""
    sizes = reports.sizes(read(arguments.file))
    print(reports.as_json(sizes) if arguments.json else reports.overview(sizes))
    return Exit.DONE


def convert(arguments: Namespace) -> Exit:
    """Write the problem in a file in another format."""
    _read_to_write(arguments).write(arguments.output)
    return Exit.DONE


def dual(arguments: Namespace) -> Exit:
    """Write the dual of the problem in a file."""
    _spare_the_problem(arguments, "dual")
    _read_to_write(arguments).dual().write(arguments.output)
    return Exit.DONE


def _read_to_write(arguments: Namespace) -> Problem:
    find_format(arguments.output)
    check_writable(arguments.output)
    return read(arguments.file)


def _spare_the_problem(arguments: Namespace, what: str) -> None:
    if (output := Path(arguments.output)).is_file() and output.samefile(arguments.file):
        raise DataError(f"{arguments.output}: the {what} would replace the problem.")
