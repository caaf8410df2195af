"""Watching the iterates: what they prove about the original program, and when to stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.program import ConicProgram, Iteration
from conicmodel.program.check import INACCURATE, checker_for
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.kernels.equations import Measures
from conicmodel.solvers.ipm.report import Report
from conicmodel.solvers.protocol import Settings, SolverResult

_MAX_ITER = 400, 100  # of the first attempt and of each later one, where no limit was set
_LEAST_MU = 1e-14  # it starts at 1
_PATIENCE = 12, 5, 2  # iterations without progress, given no answer, a poor one, and a good one
_NEAR = 2.0  # a point is checked if its error is expected to be within this factor of the aim
_EXACT = 1e-4  # share of the tolerance at which a point needs no more polishing
_FEASIBLE = 1e-14  # a smaller violation is too near rounding to hint at a contradiction
_MISSCALED = 1e-13  # a point that passes only at a smaller mu was sought in the wrong units
_CONVERGED, _ITERATION_LIMIT, _TIME_LIMIT = "converged", "iteration limit", "time limit"
_LIMITS = _ITERATION_LIMIT, _TIME_LIMIT

Watcher = Callable[[Floats], object] | None
Polish = Callable[[Floats], Generator[Floats, None, None]]


class Proof(NamedTuple):
    """A result, the error that decides its status, and the stricter one that the solver aims at."""

    result: SolverResult
    error: float = np.inf
    shortfall: float = np.inf
    linear: float = 0.0


class _Claim:
    """The best proof of one claim. The check is dear, so a cheap estimate says when to ask it.

    A point is left unchecked while its estimate is hopeless, or is falling fast but not yet near
    the aim. Each check shows how far the estimates are from the truth.
    """

    def __init__(self, check: Callable[[Floats], Proof], tol: float, hopeless: float) -> None:
        self._check, self._tol, self._hopeless = check, tol, max(hopeless, _NEAR * tol)
        self.best = Proof(SolverResult("failed"))
        self.is_polished = False
        self.begin()

    def begin(self) -> None:
        """Forget the estimates, as a new attempt starts."""
        self._record, self._bias = np.inf, 1.0
        self._unchecked: Floats | None = None
        self.point: Floats | None = None  # the best one of the attempt
        self.at_point = Proof(SolverResult("failed"))

    def offer(self, estimate: float, point: Floats) -> bool:
        """Consider a point, and tell whether it is progress."""
        record, least = self._record, self.at_point.shortfall
        self._record = min(record, estimate)
        hurrying = estimate < 0.5 * record and estimate * self._bias > _NEAR * self._tol
        if hurrying or not estimate < self._hopeless:
            self._unchecked = point if estimate <= record else self._unchecked
            return estimate < 0.8 * record
        self._bias = min(self._examine(point) / max(estimate, 1e-300), 1e3)
        return self.at_point.shortfall < 0.8 * least

    def settle(self) -> None:
        """Check the most promising of the points that were passed over."""
        if self._unchecked is not None:
            self._examine(self._unchecked)

    def rank(self, proof: Proof) -> tuple[float, float]:
        """Return what orders proofs: first the status that they earn, and then the shortfall."""
        return max(proof.error, self._tol), proof.shortfall

    def _examine(self, point: Floats) -> float:
        proof = self._check(point)
        if self.rank(proof) < self.rank(self.at_point):
            self.at_point, self.point = proof, point
        self.keep(proof, is_polished=False)
        return proof.shortfall

    def keep(self, proof: Proof, is_polished: bool) -> None:
        """Keep the better proof. Of two that will do, a polished one is nearer to the solution."""
        if is_polished != self.is_polished:
            polished = proof if is_polished else self.best
            if max(polished.error, polished.shortfall) <= self._tol:
                self.best, self.is_polished = polished, True
                return
        if self.rank(proof) < self.rank(self.best):
            self.best, self.is_polished = proof, is_polished


class Monitor:
    """Keeps the best proof seen so far, measured by the check on the original data."""

    def __init__(self, program: ConicProgram, settings: Settings, watcher: Watcher = None) -> None:
        self._started, self._watcher = time.perf_counter(), watcher
        self._settings, self._checker = settings, checker_for(program)
        self._split = program.b.size
        self.report = Report(program, settings.verbose)
        self._history: list[Iteration] = []
        self._optimum = _Claim(self._as_solution, settings.tol, 1e-4)
        self._farkas = _Claim(self._as_farkas_ray, settings.tol, 1e-6)
        self._descent = _Claim(self._as_improving_ray, settings.tol, 1e-6)
        self._claims = self._farkas, self._descent, self._optimum  # a ray is the stronger proof
        self._iterations, self._reason, self._violation = 0, "", np.inf

    def begin(self, form: Form, undo: Undo, polishes: int = 0) -> None:
        """Start on an attempt, given the way back from its points, and how many to polish."""
        self._form, self._undo, self._polishes = form, undo, polishes * self._checker.has_objective
        self._least_mu, self._idle, self._rests = np.inf, 0, -1
        self._ripe_mu = 0.0
        self._is_careful, self._tried = polishes > 1, np.zeros(0)
        self._last_iteration = self._iterations + _MAX_ITER[bool(self._history)]
        self._iterations -= 1  # the starting point is none
        for claim in self._claims:
            claim.begin()

    def goes_on(self, embedding: Embedding, step: float, polish: Polish) -> bool:
        """Measure the point that a step has led to, and tell whether to take another."""
        self._iterations, self._rests = self._iterations + 1, 0 if step else self._rests + 1
        self._observe(embedding, step)
        at, tol = self._optimum.at_point, self._settings.tol
        if (at.error if self._form.is_polyhedral and not self._tried.size else at.shortfall) <= tol:
            self._ripe_mu = self._ripe_mu or embedding.mu
            self._polish(polish)
        self._reason = self._reason_to_stop()
        if self._reason and self._reason != _CONVERGED:
            for claim in self._claims:
                claim.settle()
            optimum = self._optimum
            if optimum.point is not None and self.came_close:
                if optimum.best.error > tol:  # the true violations may be less than the residuals
                    x, _, u = self._original(optimum.point)
                    optimum.keep(self._proof(x, u), is_polished=False)
                if self._reason not in _LIMITS:
                    self._polish(polish)
        if self._reason:
            self.report.finish(self._reason, self._iterations)
        return not self._reason

    @property
    def best(self) -> Proof:
        """The best proof so far."""
        tol = self._settings.tol
        return min((claim.best for claim in self._claims), key=lambda p: max(p.error, tol))

    @property
    def best_point(self) -> Point | None:
        """The point of this attempt that was checked and found nearest to an optimum."""
        return None if self._optimum.point is None else self._form.split(self._optimum.point)

    @property
    def came_close(self) -> bool:
        """Whether that point is good enough for an inaccurate answer."""
        return self._optimum.at_point.error <= INACCURATE

    def has_answer(self) -> bool:
        """Tell whether there is a firm answer, or no time left to look for one."""
        return self._reason in _LIMITS or self.best.error <= self._settings.tol

    def is_settled(self, wants_polish: bool) -> bool:
        """Tell whether another attempt could not improve on the answer."""
        best, tol = self.best, self._settings.tol
        if self._reason in _LIMITS:
            return True
        optimum, is_firm = self._optimum, best.error <= tol
        is_priced = best is optimum.best and self._checker.has_objective
        if wants_polish and is_priced and self._ripe_mu < _MISSCALED:
            return is_firm and optimum.is_polished and best.shortfall <= tol / 100
        return is_firm and best.shortfall <= (tol if self._is_careful else 100 * tol)

    def result(self) -> SolverResult:
        """Return the best proof seen, for the check to grade."""
        best, result = self.best, self._optimum.best.result
        if best.error <= self._settings.tol:
            result = best.result
        elif self._reason in _LIMITS:
            result = replace(result, claim="limit")
        elif best is not self._optimum.best and best.error <= INACCURATE:
            result = best.result
        elif self._farkas.best.result.y is not None and not self._checker.has_objective:
            # With no objective the multipliers are idle, and may as well show the would-be ray.
            result = replace(self._farkas.best.result, claim="failed", x=result.x)
        else:
            result = replace(result, claim="failed")
        history = tuple(self._history)
        return replace(result, num_iters=self._iterations, history=history, message=self._reason)

    def _observe(self, embedding: Embedding, step: float) -> None:
        point, mu, tol = embedding.vector, embedding.mu, self._settings.tol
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
        is_far = self._optimum.at_point.shortfall > 100 * tol
        progress |= other and (is_far or self._may_hide_contradiction())
        self._idle = 0 if progress else self._idle + 1

    def _may_hide_contradiction(self) -> bool:
        """Tell whether the best point's violation is more than rounding.

        Far from the origin, a contradiction may be well within the tolerance. Then the violation
        stops falling, and a few more iterations lead to a ray.
        """
        return self._is_careful and self._violation > _FEASIBLE

    def _polish(self, polish: Polish) -> None:
        """Polish the attempt's best point, for as long as that pays, and keep what is better."""
        optimum, tol, before, idle = self._optimum, self._settings.tol, np.inf, 0
        if not self._polishes or optimum.point is None or optimum.point is self._tried:
            return
        self._polishes, self._tried = self._polishes - 1, optimum.point
        with closing(polish(optimum.point)) as points:
            for point in points:
                x, _, u = self._original(point)
                optimum.keep(proof := self._with_zeros(self._proof(x, u), x, u), is_polished=True)
                idle = 0 if proof.shortfall < before / 5 else idle + 1
                if proof.shortfall <= _EXACT * tol or idle > 1:
                    break
                before = min(before, proof.shortfall)

    def _with_zeros(self, proof: Proof, x: Floats, u: Floats) -> Proof:
        """Set the entries that are only noise to zero, unless that costs accuracy."""
        tol = self._settings.tol
        if proof.error > tol or (point := self._checker.without_noise(x, u)) is None:
            return proof
        cleaned = self._proof(*point)
        is_as_good = cleaned.shortfall <= max(10 * proof.shortfall, _EXACT * tol)
        is_as_good &= cleaned.linear <= max(proof.linear, _FEASIBLE)
        return cleaned if is_as_good and cleaned.error <= tol else proof

    def _has_converged(self) -> bool:
        best, settings = self.best, self._settings
        if best.error > settings.tol:
            return False
        if best is not self._optimum.best:
            return best.shortfall <= settings.target
        if self._may_hide_contradiction():
            return False
        if self._optimum.is_polished:
            return best.shortfall <= (_EXACT if self._polishes else 1.0) * settings.tol
        return best.shortfall <= settings.target and not self._polishes

    def _reason_to_stop(self) -> str:
        settings = self._settings
        if self._has_converged():
            return _CONVERGED
        if settings.max_iter is not None and self._iterations >= settings.max_iter:
            return _ITERATION_LIMIT
        if settings.time_limit is not None and self._elapsed() >= settings.time_limit:
            return _TIME_LIMIT
        error = min(claim.at_point.error for claim in self._claims)
        if (
            self._idle
            >= _PATIENCE[
                (error <= INACCURATE)
                + (error <= settings.tol and not self._may_hide_contradiction())
            ]
        ):
            return "no more progress"
        if self._rests >= 2:
            return "no step stays inside the cones"
        if settings.max_iter is None and self._iterations >= self._last_iteration:
            return "progress is too slow"
        return ""

    def _original(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        x, s, u, tau, _ = self._undo(self._form.split(point))
        return x / tau, s / tau, u / tau

    def _as_solution(self, point: Floats) -> Proof:
        x, s, u = self._original(point)
        spares_eigenvalues = self._form.blocks and self._form.origin is None
        return self._proof(x, u, s[self._split :] if spares_eigenvalues else None)

    def _proof(self, x: Floats, u: Floats, slack: Floats | None = None) -> Proof:
        y, z = u[self._split :], u[: self._split]
        residuals, shortfall, linear = self._checker.errors(x, u, slack)
        self._violation = min(self._violation, linear)
        return Proof(SolverResult("optimal", x, y, z), residuals.worst, shortfall, linear)

    def _as_farkas_ray(self, point: Floats) -> Proof:
        x, s, u, _, _ = self._form.split(point)
        k, u = self._split, self._undo(Point(0 * x, s, u)).u
        error, y, z = self._checker.farkas_ray(u[k:], u[:k])
        return Proof(SolverResult("infeasible", None, y, z), error, error)

    def _as_improving_ray(self, point: Floats) -> Proof:
        error, x = self._checker.improving_ray(self._undo(Point(*self._form.split(point)[:3])).x)
        return Proof(SolverResult("unbounded", x), error, error)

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
