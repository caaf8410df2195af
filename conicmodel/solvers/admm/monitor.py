"""Judging the iterates of one solve: when to ask the check, the best proof, and when to stop."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from conicmodel.arrays import Floats, largest
from conicmodel.program import ConicProgram, Iteration
from conicmodel.program.check import INACCURATE, checker_for
from conicmodel.program.program import data_of
from conicmodel.solvers.admm.problem import Point, ScaledProblem
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.proofs import Proof
from conicmodel.solvers.protocol import CheckedResult, Claim
from conicmodel.solvers.report import Report

#: Takes ``x, s, u`` of the presolved data to the program, given whether they are a ray.
Postsolve = Callable[[Floats, Floats, Floats, bool], tuple[Floats, Floats, Floats]]

_CONVERGED, _ITERATION_LIMIT, _TIME_LIMIT = "converged", "iteration limit", "time limit"
_PATIENCE = 2000  # iterations without progress; more if as many came before
_PROGRESS = 0.5  # the factor by which an error must fall to count
_TINY = 1e-300


class Claimant:
    """Keeps the best proof of one claim, and knows when the check is worth asking.

    The check is asked each time a cheap estimate of the error has fallen far enough that, at the
    last ratio between the two, it would pass.
    """

    def __init__(self, claim: Claim, first: float) -> None:
        self.best, self._due, self._asked = Proof(claim), first, 0
        self._mark, self.progressed = inf, 0

    def is_due(self, estimate: float, iteration: int) -> bool:
        """Note an estimate, and tell whether to check its vectors."""
        if estimate < _PROGRESS * self._mark:
            self._mark, self.progressed = estimate, iteration
        is_stale = estimate <= INACCURATE and iteration >= 1.5 * self._asked
        return estimate <= self._due or is_stale

    def keep(self, proof: Proof, estimate: float, iteration: int, tol: float) -> None:
        """Take the check's word on the vectors of an estimate."""
        missing = max(proof.error, proof.shortfall, _TINY) / tol
        self._due, self._asked = estimate / np.clip(missing, 1.2, 30), iteration
        best = self.best
        if (max(proof.error, tol), proof.shortfall) <= (max(best.error, tol), best.shortfall):
            self.best = proof


class Monitor:
    """Looks at iterates, and says in `reason` why the solve is over.

    Attributes
    ----------
    errors : Iteration
        The last line of the history.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        postsolve: Postsolve,
        program: ConicProgram,
        budget: Budget,
        report: Report,
    ) -> None:
        self._problem, self._postsolve, self._checker = problem, postsolve, checker_for(program)
        self._split = data_of(program).structure.equalities
        self.budget, self._report, self._tol = budget, report, budget.settings.tol
        self._optimum = Claimant("optimal", 10 * self._tol)
        self._farkas = Claimant("infeasible", INACCURATE)
        self._descent = Claimant("unbounded", INACCURATE)
        self._claimants = self._farkas, self._descent, self._optimum  # a ray is the stronger proof
        self._history: list[Iteration] = []
        self._firm_since, self.reason = inf, ""

    def count(self, iterations: int = 1) -> bool:
        """Count iterations, and tell whether a limit of the settings has been reached."""
        self.budget.num_iters += iterations
        settings = self.budget.settings
        if settings.max_iter is not None and self.budget.num_iters >= settings.max_iter:
            self.reason = _ITERATION_LIMIT
        elif settings.time_limit is not None and self.budget.seconds >= settings.time_limit:
            self.reason = _TIME_LIMIT
        return bool(self.reason)

    def look(self, point: Point, drift: Point | None = None) -> None:
        """Record a point, check it or the `drift` if that may pass, and decide whether to stop."""
        iteration, self._point = self.budget.num_iters, point
        self.errors = self._measure(point)
        self._history.append(self.errors)
        self._report.iteration(iteration, self.errors)
        self.estimate = estimate = float(np.max(self.errors[2:5]))
        if self._optimum.is_due(estimate, iteration):
            self._optimum.keep(self._as_solution(point), estimate, iteration, self._tol)
        if drift is not None:
            self._look_at_rays(drift)
        self.reason = self._reason_to_stop()

    def result(self) -> CheckedResult:
        """Return the best proof seen, for the check to grade."""
        optimum, iterations = self._optimum, self.budget.num_iters
        if self._best.error > self._tol:
            optimum.keep(self._as_solution(self._point), 0.0, iterations, self._tol)
        if (proof := self._best).error > self._tol:
            if self.reason in (_ITERATION_LIMIT, _TIME_LIMIT):
                proof = optimum.best._replace(claim="limit")
            elif proof is optimum.best or proof.error > INACCURATE:
                proof = optimum.best._replace(claim="failed")
        self._report.finish(self.reason, iterations)
        y, z = (None, None) if proof.u is None else (proof.u[self._split :], proof.u[: self._split])
        record = iterations, tuple(self._history), self.reason
        return CheckedResult(proof.claim, proof.x, y, z, *record, proof.residuals)

    @property
    def _best(self) -> Proof:
        proofs = (claimant.best for claimant in self._claimants)
        return min(proofs, key=lambda proof: max(proof.error, self._tol))

    def _reason_to_stop(self) -> str:
        best, iteration, settings = self._best, self.budget.num_iters, self.budget.settings
        if best.error <= self._tol:
            self._firm_since = min(self._firm_since, iteration)
            if best.shortfall <= self._tol or iteration >= 2 * self._firm_since + 100:
                return _CONVERGED
        if self.count(0):
            return self.reason
        if not np.isfinite(self.estimate):
            return "the iterates overflowed"
        progressed = max(claimant.progressed for claimant in self._claimants)
        is_stalled = iteration - progressed > max(_PATIENCE, progressed)
        return "no more progress" if is_stalled and settings.max_iter is None else ""

    def _measure(self, point: Point) -> Iteration:
        """Return the values and the relative residuals, in the problem's own scaling."""
        p, (x, s, u) = self._problem, point
        Gx, Px, Gu = p.G @ x, p.P @ x, p.Gt @ u
        half, cost, gain = x @ Px / 2, p.c @ x, p.h @ u
        primal = largest((Gx - p.h - s) / (1 + abs(Gx) + abs(p.h)))
        dual = largest((Px + p.c - Gu) / (1 + abs(Px) + abs(p.c)))
        gap = abs(cost + 2 * half - gain) / (1 + abs(cost) + 2 * half + abs(gain))
        values = (float(p.cost * value + p.offset) for value in (cost + half, gain - half))
        primal_value, dual_value = values
        seconds = self.budget.seconds
        return Iteration(primal_value, dual_value, primal, dual, float(gap), 0.0, 1.0, seconds)

    def _as_solution(self, point: Point) -> Proof:
        """Check a point; without eigenvalues, unless it is about to pass."""
        x, _, u = self._postsolve(*self._problem.unscaled(point), False)
        residuals, shortfall, linear = self._checker.errors(x, u)
        exact = residuals if self._checker.has_objective else None
        return Proof("optimal", x, u, residuals.worst, shortfall, linear, exact)

    def _look_at_rays(self, drift: Point) -> None:
        p, (x, s, u), iteration = self._problem, drift, self.budget.num_iters
        if (gain := float(p.h @ u)) > 0:
            estimate = largest(p.Gt @ u) / gain
            if self._farkas.is_due(estimate, iteration):
                ray = Point(0 * x, 0 * s, u + p.project(-u))
                self._farkas.keep(self._as_farkas_ray(ray), estimate, iteration, self._tol)
        # The projection is dear, so the rows that need none go first.
        if (saving := -float(p.c @ x)) > 0:
            s, estimate = p.G @ x, largest(p.P @ x) / saving
            estimate = max(estimate, largest(s[: p.equalities]) / saving)
            if estimate < 1e-2 and -np.min(s[p.nonnegative], initial=0) < 1e-2 * saving:
                estimate = max(estimate, largest(s - p.project(s)) / saving)
                if self._descent.is_due(estimate, iteration):
                    proof = self._as_improving_ray(Point(x, s, 0 * u))
                    self._descent.keep(proof, estimate, iteration, self._tol)

    def _as_farkas_ray(self, ray: Point) -> Proof:
        u = self._postsolve(*self._problem.unscaled(ray), True)[2]
        error, y, z = self._checker.farkas_ray(u[self._split :], u[: self._split])
        return Proof("infeasible", None, np.append(z, y), error, 10 * error)

    def _as_improving_ray(self, ray: Point) -> Proof:
        x = self._postsolve(*self._problem.unscaled(ray), True)[0]
        error, x = self._checker.improving_ray(x)
        return Proof("unbounded", x, None, error, 10 * error)
