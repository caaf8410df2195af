"""Watching the iterates: what they prove about the original program, and when to stop."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.program import ConicProgram, Iteration
from conicmodel.program.check import INACCURATE, checker_for
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.kernels.equations import Measures
from conicmodel.solvers.ipm.report import Report
from conicmodel.solvers.protocol import Settings, SolverResult

_MAX_ITER = 400  # where no limit was set; reaching it is a failure, not the user's limit
_RAY_EXCESS = 1e-3  # a large optimum looks like a ray at first, so a ray must be this much better
_LEAST_MU = 1e-14  # it starts at 1
_PATIENCE = 12, 5, 2  # iterations without progress, given no answer, a poor one, and a good one
_NEAR = 2.0  # a point is checked if its error is expected to be within this factor of the aim
_CONVERGED, _ITERATION_LIMIT, _TIME_LIMIT = "converged", "iteration limit", "time limit"
_LIMITS = _ITERATION_LIMIT, _TIME_LIMIT

Proof = tuple[float, SolverResult]
Watcher = Callable[[Floats], object] | None


class _Claim:
    """The best proof of one claim. The check is dear, so a cheap estimate says when to ask it.

    A point is left unchecked while its estimate is hopeless, or is falling fast but not yet near
    the aim. Each check shows how far the estimates are from the truth.
    """

    def __init__(self, check: Callable[[Floats], Proof], aim: float, hopeless: float) -> None:
        self._check, self.aim, self._hopeless = check, aim, max(hopeless, _NEAR * aim)
        self.error, self.result = np.inf, SolverResult("failed")
        self.begin()

    def begin(self) -> None:
        """Forget the estimates, as a new attempt starts."""
        self._record, self._least, self._bias = np.inf, np.inf, 1.0
        self._unchecked: Floats | None = None
        self.point: Floats | None = None  # the best one of the attempt

    def offer(self, estimate: float, point: Floats) -> bool:
        """Consider a point, and tell whether it is progress."""
        record, least = self._record, self._least
        self._record = min(record, estimate)
        hurrying = estimate < 0.5 * record and estimate * self._bias > _NEAR * self.aim
        if hurrying or not estimate < self._hopeless:
            self._unchecked = point if estimate <= record else self._unchecked
            return estimate < 0.8 * record
        self._bias = min(self._keep_best(point) / max(estimate, 1e-300), 1e3)
        return self._least < 0.8 * least

    def settle(self) -> None:
        """Check the most promising of the points that were passed over."""
        if self._unchecked is not None:
            self._keep_best(self._unchecked)

    def _keep_best(self, point: Floats) -> float:
        error, result = self._check(point)
        if error < self._least:
            self._least, self.point = error, point
        if error <= self.error:
            self.error, self.result = error, result
        return error


class Monitor:
    """Keeps the best proof seen so far, measured by the check on the original data."""

    def __init__(self, program: ConicProgram, settings: Settings, watcher: Watcher = None) -> None:
        self._started, self._watcher = time.perf_counter(), watcher
        self._settings, self._checker = settings, checker_for(program)
        self._split = program.b.size
        self.report = Report(program, settings.verbose)
        self._history: list[Iteration] = []
        self._optimum = _Claim(self._as_solution, settings.target, 1e-4)
        self._farkas = _Claim(self._as_farkas_ray, _RAY_EXCESS * settings.target, 1e-6)
        self._descent = _Claim(self._as_improving_ray, _RAY_EXCESS * settings.target, 1e-6)
        self._claims = self._optimum, self._farkas, self._descent
        self._iterations, self._reason = 0, ""

    def begin(self, form: Form, undo: Undo) -> None:
        """Start on an attempt, given the way back from its points to the program's."""
        self._form, self._undo = form, undo
        self._least_mu, self._idle, self._rests = np.inf, 0, -1
        self._iterations -= 1  # the starting point is none
        for claim in self._claims:
            claim.begin()

    def goes_on(self, embedding: Embedding, step: float) -> bool:
        """Measure the point that a step has led to, and tell whether to take another."""
        self._iterations, self._rests = self._iterations + 1, 0 if step else self._rests + 1
        self._observe(embedding, step)
        self._reason = self._reason_to_stop()
        if self._reason:
            self.report.finish(self._reason, self._iterations)
            for claim in self._claims if self._reason != _CONVERGED else ():
                claim.settle()
        return not self._reason

    @property
    def error(self) -> float:
        """The error of the best proof so far."""
        return self._best().error

    @property
    def best_point(self) -> Point | None:
        """The point of this attempt that was checked and found nearest to an optimum."""
        return None if self._optimum.point is None else self._form.split(self._optimum.point)

    def is_settled(self) -> bool:
        """Tell whether there is an answer, or no time left to look for one."""
        return self._reason in _LIMITS or self._best().error <= self._settings.tol

    def result(self) -> SolverResult:
        """Return the best proof seen, for the check to grade."""
        best, result = self._best(), self._optimum.result
        if best.error <= best.aim:
            result = best.result
        elif self._reason in _LIMITS:
            result = replace(result, claim="limit")
        elif best is not self._optimum and best.error <= INACCURATE:
            result = best.result
        elif self._farkas.result.y is not None and not self._checker.value_unit:
            # With no objective the multipliers are idle, and may as well show the would-be ray.
            result = replace(self._farkas.result, claim="failed", x=result.x)
        else:
            result = replace(result, claim="failed")
        history = tuple(self._history)
        return replace(result, num_iters=self._iterations, history=history, message=self._reason)

    def _best(self) -> _Claim:
        return min(self._claims, key=lambda claim: (claim.error > claim.aim, claim.error))

    def _observe(self, embedding: Embedding, step: float) -> None:
        point, mu = embedding.vector, embedding.mu
        values, errors = _as_optimum(self._form, embedding.at)
        self._history.append(Iteration(*values, *errors, mu, step, self._elapsed()))
        self.report.iteration(self._iterations, self._history[-1])
        if self._watcher is not None:
            original = self._undo(self._form.split(point))
            self._watcher(original.x / original.tau)
        # The errors of a zoomed problem say nothing of the original's, so every point is checked.
        progress = self._optimum.offer(max(errors) if self._form.origin is None else 0.0, point)
        farkas, descent = _as_rays(embedding.at)
        other = self._farkas.offer(farkas, point) | self._descent.offer(descent, point)
        # Far from an answer the errors can rise for a while, and a falling mu is progress enough.
        if max(mu, _LEAST_MU) < 0.8 * self._least_mu:
            self._least_mu, other = max(mu, _LEAST_MU), True
        progress |= other and self._optimum.error > 100 * self._settings.tol
        self._idle = 0 if progress else self._idle + 1

    def _reason_to_stop(self) -> str:
        settings, best = self._settings, self._best()
        if best.error <= best.aim:
            return _CONVERGED
        if settings.max_iter is not None and self._iterations >= settings.max_iter:
            return _ITERATION_LIMIT
        if settings.time_limit is not None and self._elapsed() >= settings.time_limit:
            return _TIME_LIMIT
        if self._idle >= _PATIENCE[(best.error <= INACCURATE) + (best.error <= settings.tol)]:
            return "no more progress"
        if self._rests >= 2:
            return "no step stays inside the cones"
        if settings.max_iter is None and self._iterations >= _MAX_ITER:
            return "progress is too slow"
        return ""

    def _as_solution(self, point: Floats) -> Proof:
        k, original = self._split, self._undo(self._form.split(point))
        x, s, u = (v / original.tau for v in original[:3])
        slack = s[k:] if self._form.origin is None else None
        residuals = self._checker.residuals(x, u[k:], u[:k], slack)
        return residuals.worst, SolverResult("optimal", x, u[k:], u[:k])

    def _as_farkas_ray(self, point: Floats) -> Proof:
        x, s, u, _, _ = self._form.split(point)
        k, u = self._split, self._undo(Point(0 * x, s, u)).u
        error, y, z = self._checker.farkas_ray(u[k:], u[:k])
        return error, SolverResult("infeasible", None, y, z)

    def _as_improving_ray(self, point: Floats) -> Proof:
        error, x = self._checker.improving_ray(self._undo(Point(*self._form.split(point)[:3])).x)
        return error, SolverResult("unbounded", x)

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started


def _as_optimum(form: Form, at: Measures) -> tuple[tuple[float, float], tuple[float, float, float]]:
    """Return the two objectives, and the relative errors of a point in the solver's scaling."""
    primal, dual = (at.cost + at.curvature / 2) / at.tau, (at.gain - at.curvature / 2) / at.tau
    errors = (
        at.primal_error / (at.tau + at.x_size),
        at.dual_error / (at.tau + at.u_size),
        abs(primal - dual) / max(abs(primal), abs(dual), 1.0),
    )
    return (form.unit * primal + form.offset, form.unit * dual + form.offset), errors


def _as_rays(at: Measures) -> tuple[float, float]:
    """Return how far a point is from a Farkas ray and from an improving ray, when scaled."""
    farkas = at.farkas_error / at.gain if at.gain > 0 else np.inf
    return farkas, at.descent_error / -at.cost if at.cost < 0 else np.inf
