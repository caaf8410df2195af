"""Starting from the solution of earlier data, in the units in which that was found.

Newton's method from that solution and its active set needs a factorisation or two, if it converges.
If not, the iteration starts from a point near that solution. Either one counts only if it ends on
an optimum that passes the strictest test that a cold start stops on. Otherwise it is forgotten, so
a warm start changes the time and never the verdict.
"""

from __future__ import annotations

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.form import Postsolve
from conicmodel.solvers.ipm.method import Method
from conicmodel.solvers.ipm.monitor import Monitor

# A start must be about as far inside the cones as the residual that it has to remove. So the share
# of the cold start in a warm one is the last solution's relative residual, within these bounds.
_LEAST_SHARE, _MOST_SHARE = 1e-4, 0.7
_ITERATIONS = 30  # after so many, a warm start has saved nothing
_LONGEST_REST = 16  # solves for which a way is left untried, after it has failed again and again


class _Backoff:
    """Leaves out a way that fails: for no solve at first, and then for twice as many each time."""

    def __init__(self) -> None:
        self._failures = self._rest = 0

    def is_due(self) -> bool:
        self._rest -= 1
        return self._rest < 0

    def note(self, has_worked: bool) -> bool:
        self._rest = 0 if has_worked else min(2**self._failures - 1, _LONGEST_REST)
        self._failures = 0 if has_worked else min(self._failures + 1, _LONGEST_REST)
        return has_worked


class WarmStart:
    """The last solution that a method found, and how well starting from one has gone."""

    def __init__(self) -> None:
        self._solution: Floats | None = None
        self._is_polished = False
        self._newton, self._path = _Backoff(), _Backoff()

    def remember(self, method: Method, monitor: Monitor) -> None:
        """Keep the optimum of a solve, if it is in the units that the method has now."""
        if monitor.has_optimum(method):
            self._solution, self._is_polished = monitor.optimum.source, monitor.optimum.is_polished

    def solves(self, method: Method, postsolve: Postsolve, monitor: Monitor, wanted: bool) -> bool:
        """Try the method's problem from the last solution, and tell whether that has solved it."""
        solution, self._solution = self._solution, None
        if solution is None or not wanted or not method.load():
            return False
        if self._is_polished and self._newton.is_due():
            if self._newton.note(monitor.resume(method, postsolve, solution)):
                return True
            monitor.forget()
        if self._path.is_due() and _start_near(method, solution):
            monitor.follow(method, postsolve, _ITERATIONS)
            if self._path.note(monitor.has_optimum(method)) or monitor.is_out_of_time():
                return True
            monitor.forget()
        return False


def _start_near(method: Method, solution: Floats) -> bool:
    """Go to a mixture of a solution and the cold start; False if that would be mostly cold."""
    share = max(method.embedding.misfit(solution), _LEAST_SHARE)
    while share < _MOST_SHARE:
        method.start(is_first=False)
        if method.embedding.approach(solution, share):
            return True
        share *= 10  # some cone is too far from the central path
    return False
