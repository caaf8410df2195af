"""The table that ``verbose=True`` prints."""

from __future__ import annotations

from collections import Counter

from conicmodel.program import ConicProgram, Iteration
from conicmodel.solvers.progress import show_progress

_METHODS = {"ipm": "interior-point", "admm": "first-order"}
_HEADER = (
    "iter     primal value       dual value  primal r    dual r       gap        mu   step    time"
)


class Report:
    """Prints the problem's size, a line for each iteration as it ends, and the reason to stop."""

    def __init__(self, program: ConicProgram, verbose: bool, solver: str) -> None:
        self._verbose, self._solver = verbose, solver
        if verbose:
            rows: Counter[str] = Counter()
            for cone in program.K:
                rows[type(cone).__name__] += cone.size
            parts = [f"{program.c.size:,} variables", f"{program.b.size:,} equalities"]
            parts += [f"{count:,} {name} rows" for name, count in rows.items()]
            method = _METHODS[solver]
            self._print(f"conicmodel {method} solver (values are those of the minimisation)")
            self._print(f"problem: {', '.join(parts)}")

    def begin(self, *lines: str) -> None:
        """Say how the linear algebra is arranged, and open the table."""
        self._print("\n".join([*lines, "", _HEADER]))

    def iteration(self, number: int, iteration: Iteration) -> None:
        """Print a line of the table, or else keep the progress line up to date."""
        show_progress(self._solver, number, iteration)
        if self._verbose:
            primal, dual, *errors, step, seconds = iteration
            middle = "".join(f"{error:10.1e}" for error in errors)
            line = f"{primal:17.8e}{dual:17.8e}{middle}{step:7.3f}{seconds:7.2f}s"
            self._print(f"{number:4d}{line}")

    def finish(self, reason: str, iterations: int) -> None:
        """Close the table."""
        self._print(f"\nstopped after {iterations} iterations: {reason}")

    def _print(self, text: str) -> None:
        if self._verbose:
            print(text, flush=True)
