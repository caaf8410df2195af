"""Judging the iterates of one solve: when to ask the check, the best proof, and when to stop."""

from __future__ import annotations

from math import inf

import numpy as np

from conicmodel.arrays import Floats, largest
from conicmodel.cones import PSDCone
from conicmodel.program import ConicProgram, Iteration
from conicmodel.program.check import INACCURATE, checker_for
from conicmodel.program.program import cones_of, data_of
from conicmodel.solvers.admm.presolve import Postsolve
from conicmodel.solvers.admm.problem import Point, ScaledProblem
from conicmodel.solvers.admm.rays import descent_error, farkas_error
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.proofs import Proof
from conicmodel.solvers.protocol import CheckedResult, Claim
from conicmodel.solvers.report import Report

_CONVERGED, _ITERATION_LIMIT, _TIME_LIMIT = "converged", "iteration limit", "time limit"
_PATIENCE = 2000  # iterations without progress; more if as many came before
_PROGRESS = 0.5  # the factor by which an error must fall to count
_NEAR = 10.0  # the factor by which a slack may overstate the errors
_NOISE = 1e-10  # share of its natural size below which an entry or a residual may be only noise
_SPARE_WORK = 1e6  # iterations times rows and columns, that may go into bettering a firm answer


class Claimant:
    """Keeps the best proof of one claim, and knows when the check is worth asking.

    The check is asked each time a cheap estimate of the error has fallen far enough that, at the
    last ratio between the two, it would pass.
    """

    def __init__(self, claim: Claim, first: float = INACCURATE) -> None:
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
        missing = (proof.error if proof.error > tol else 10 * proof.shortfall) / tol
        self._due, self._asked = estimate / np.clip(missing, 1.2, 30), iteration
        best = self.best
        if (max(proof.error, tol), proof.shortfall) <= (max(best.error, tol), best.shortfall):
            self.best = proof


class Monitor:
    """Looks at iterates, and says in `reason` why the solve is over.

    Attributes
    ----------
    estimate, least : float
        The largest relative residual of the last point, and the least of those so far.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        postsolve: Postsolve,
        program: ConicProgram,
        budget: Budget,
        report: Report,
    ) -> None:
        self.problem, self._postsolve, self._checker = problem, postsolve, checker_for(program)
        self._split = data_of(program).structure.equalities
        self._has_matrices = any(isinstance(cone, PSDCone) for cone in cones_of(program).batches)
        self.budget, self._report, self._tol = budget, report, budget.settings.tol
        self._optimum = Claimant("optimal", 10 * self._tol)
        self._farkas, self._descent = Claimant("infeasible"), Claimant("unbounded")
        self._claimants = self._farkas, self._descent, self._optimum  # a ray is the stronger proof
        self._history: list[Iteration] = []
        self._firm_since, self.reason = inf, ""
        self.estimate = self.least = inf
        self._is_blurred = False  # whether the errors of a firm point could hide a constant

    def count(self, iterations: int = 1) -> bool:
        """Count iterations, and tell whether a limit of the settings has been reached."""
        self.budget.num_iters += iterations
        settings = self.budget.settings
        if settings.max_iter is not None and self.budget.num_iters >= settings.max_iter:
            self.reason = _ITERATION_LIMIT
        elif settings.time_limit is not None and self.budget.seconds >= settings.time_limit:
            self.reason = _TIME_LIMIT
        return bool(self.reason)

    def look(self, point: Point) -> None:
        """Record a point, check it if that may pass, and decide whether to stop."""
        iteration, self._point = self.budget.num_iters, point
        self._history.append(line := self._measure(point))
        self._report.iteration(iteration, line)
        self.estimate = estimate = float(
            np.max([line.primal_residual, line.dual_residual, line.gap])
        )
        self.least = min(self.least, estimate)
        if self._optimum.is_due(estimate, iteration):
            self._optimum.keep(proof := self._as_solution(point), estimate, iteration, self._tol)
            if proof is self._optimum.best and proof.error <= self._tol:
                assert proof.x is not None
                assert proof.u is not None
                self._is_blurred = self._checker.is_blurred(proof.x, proof.u)
        self.reason = self._reason_to_stop()

    def look_at_ray(self, ray: Point) -> bool:
        """Check a Farkas ray ``u`` or an improving ray ``x``, and tell whether to stop."""
        iteration = self.budget.num_iters
        if ray.x.any():
            claimant, check = self._descent, self._as_improving_ray
            estimate = descent_error(self.problem, ray.x)
        else:
            claimant, check = self._farkas, self._as_farkas_ray
            estimate = farkas_error(self.problem, ray.u)
        if estimate <= INACCURATE:
            claimant.keep(check(ray), estimate, iteration, self._tol)
        self.reason = self._reason_to_stop()
        return bool(self.reason)

    def result(self) -> CheckedResult:
        """Return the best proof seen, for the check to grade."""
        optimum, iterations = self._optimum, self.budget.num_iters
        if self._best.error > self._tol:
            optimum.keep(self._as_solution(self._point, True), 0.0, iterations, self._tol)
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
            spare = self._firm_since + 100
            if not self._is_blurred:
                is_sharp = best.shortfall <= settings.target
                spare = 0 if is_sharp else min(spare, _SPARE_WORK / sum(self.problem.G.shape, 1))
            if iteration + 10 > self._firm_since + spare:
                return _CONVERGED
        if self.count(0):
            return self.reason
        if not np.isfinite(self.estimate):
            return "the iterates overflowed"
        progressed = self._optimum.progressed
        is_stalled = iteration - progressed > max(_PATIENCE, progressed)
        return "no more progress" if is_stalled else ""

    def _measure(self, point: Point) -> Iteration:
        """Return the values and the relative residuals, in the problem's own scaling."""
        p, (x, s, u) = self.problem, point
        Gx, Px, Gu = p.G @ x, p.P @ x, p.Gt @ u
        half, cost, dual_cost = x @ Px / 2, p.c @ x, p.h @ u
        primal = largest((Gx - p.h - s) / (1 + abs(Gx) + abs(p.h)))
        dual = largest((Px + p.c - Gu) / (1 + abs(Px) + abs(p.c)))
        gap = abs(cost + 2 * half - dual_cost) / (1 + abs(cost) + 2 * half + abs(dual_cost))
        primal_value, dual_value = (
            float(p.cost * v + p.offset) for v in (cost + half, dual_cost - half)
        )
        seconds = self.budget.seconds
        return Iteration(primal_value, dual_value, primal, dual, float(gap), 0.0, 1.0, seconds)

    def _as_solution(self, point: Point, is_last: bool = False) -> Proof:
        """Check a point. Its slack spares the eigenvalues, unless it is about to pass."""
        x, s, u = self._postsolve(*self.problem.unscaled(point), False)
        if self._has_matrices and not is_last:
            residuals, shortfall, linear = self._checker.errors(x, u, s[self._split :])
            if residuals.worst > _NEAR * self._tol:
                return Proof("optimal", x, u, residuals.worst, shortfall, linear)
        proof = self._proof(x, u)
        if proof.error <= self._tol or self.estimate > _NOISE:
            return proof
        # Where the value and the multipliers vanish, only exact zeros can show it.
        x_unit, _, u_unit = self._checker.units
        cleaned = (v * (np.abs(v) > _NOISE * unit) for v, unit in ((x, x_unit), (u, u_unit)))
        return min(proof, self._proof(*cleaned), key=lambda one: one.error)

    def _proof(self, x: Floats, u: Floats) -> Proof:
        residuals, shortfall, linear = self._checker.errors(x, u)
        exact = residuals if self._checker.has_objective else None
        return Proof("optimal", x, u, residuals.worst, shortfall, linear, exact)

    def _as_farkas_ray(self, ray: Point) -> Proof:
        u = self._postsolve(*self.problem.unscaled(ray), True)[2]
        error, y, z = self._checker.farkas_ray(u[self._split :], u[: self._split])
        return Proof("infeasible", None, np.append(z, y), error, error)

    def _as_improving_ray(self, ray: Point) -> Proof:
        x = self._postsolve(*self.problem.unscaled(ray), True)[0]
        error, x = self._checker.improving_ray(x)
        return Proof("unbounded", x, None, error, error)
