"""Finding points that can be proved feasible. A mistake here can lose a bound, not falsify one.

A feasible point of the program gives the upper bound, and one of its dual the lower. A ray is a
feasible point of yet another program, so one proof serves all four.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Mask, largest
from conicmodel.duality.bounds.membership import RULES, vanishing_with
from conicmodel.duality.bounds.proof import Prover
from conicmodel.errors import UnsupportedError
from conicmodel.program import ConicProgram
from conicmodel.program.check import checker_for
from conicmodel.program.program import cones_of
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.driver import find_backend, settings_of
from conicmodel.solvers.protocol import Settings, SolverResult

_TOL = 1e-9
_FLAT = (1e-10, 1e-8, 1e-6, 1e-4)  # slacks, beside their rows' sizes, that may stand for zero
_DEPTHS = (1e-8, 1e-6, 1e-4)  # how far inside the cones to solve again, in the same measure
_SHARES = 10.0 ** np.arange(-14, 0.5, 0.5)  # of the way from the optimum to an inner point
_CLOSE = 30  # a loss of so many tolerances is not worth another solve


@np.errstate(all="ignore")  # the proof refuses what is not finite
def verified_bounds(
    program: ConicProgram, solver: Any, keywords: Mapping[str, Any]
) -> tuple[float, float]:
    """Return proved bounds on the value of a program with a linear objective."""
    if names := sorted({type(cone).__name__ for cone in program.K if type(cone) not in RULES}):
        raise UnsupportedError(
            "Verified bounds cover nonnegative, Lorentz and PSD cones, but this problem needs "
            f"{' and '.join(names)}. problem.explain() shows which parts do."
        )
    settings = settings_of(solver, {"tol": _TOL, **keywords})
    solve = _Solver(program, solver, settings)
    c, a, b = program.c, program.a, program.b
    primal = _Side(program, lambda shift: solve(c, a + shift, b).x, lambda: solve(0 * c, a, b).x)

    def dual_inside(shift: Floats) -> Floats:
        return solve(c - program.A.T @ shift, a, b).multipliers + np.append(shift, 0 * b)

    dual = _Side(program.dual(), dual_inside, lambda: solve(c, 0 * a, 0 * b).multipliers)
    claim, x, multipliers = solve(c, a, b)
    if claim == "unbounded":
        upper = _central(program, primal.centre())[0]
        if upper < np.inf and _has_ray(program, x):
            return -np.inf, -np.inf
    elif claim == "infeasible":
        if _is_refuted(dual.program, multipliers):
            return np.inf, np.inf
        upper = np.inf
    else:
        upper = _least_bound(primal, x, settings.tol)
    if upper == np.inf and _is_refuted(dual.program, solve(0 * c, a, b).multipliers):
        return np.inf, np.inf
    if not c.any():
        return program.offset, upper
    if claim == "infeasible":
        return 0.0 - _central(dual.program, dual.centre())[0], upper
    if claim == "unbounded":
        return -np.inf, upper
    return 0.0 - _least_bound(dual, multipliers, settings.tol), upper


class _Answer(NamedTuple):
    claim: str
    x: Floats
    multipliers: Floats


class _Solver:
    """Solves a program with other vectors ``c, a, b``, under one time limit and with no check."""

    def __init__(self, program: ConicProgram, solver: Any, settings: Settings) -> None:
        self.program, self.backend, self.budget = program, find_backend(solver), Budget(settings)

    def __call__(self, c: Floats, a: Floats, b: Floats) -> _Answer:
        program, result = self.program, SolverResult("failed")
        if np.isfinite(c).all() and np.isfinite(a).all():
            varied = ConicProgram(c, program.A, a, program.K, program.B, b)
            result = self.backend.solve(varied, self.budget.remaining())
        x, y, z = map(_usable, (result.x, result.y, result.z), (c.size, a.size, b.size))
        return _Answer(result.claim, x, np.append(y, z))


def _usable(vector: Floats | None, size: int) -> Floats:
    """Return a solver's vector, or zeros in place of one that is missing or not finite."""
    if vector is None or np.shape(vector) != (size,) or not np.isfinite(vector).all():
        return np.zeros(size)
    return np.asarray(vector, dtype=float)


class _Side(NamedTuple):
    """A program, its optimum with a shift into the cones, and a point amid its feasible set."""

    program: ConicProgram
    inside: Callable[[Floats], Floats]
    centre: Callable[[], Floats]


def _least_bound(side: _Side, x: Floats, tol: float) -> float:
    """Return the best upper bound to be had from an approximate optimum."""
    program = side.program
    sizes, row_sizes = _sizes(program, x)
    prover = Prover(program, sizes, np.zeros(program.a.size, dtype=bool))
    if (best := prover.bound(x)) < np.inf:
        return best
    centre = side.centre()
    best, pinned = _central(program, centre)
    if pinned.any():
        prover = Prover(program, sizes, pinned)
    best = min(best, _toward(prover, x, centre))
    value = program.objective(x)
    inward = row_sizes * cones_of(program).interior_point() * ~pinned
    for depth in _DEPTHS:
        if best - value <= _CLOSE * tol * abs(value):
            break
        if (bound := _toward(prover, x, side.inside(depth * inward))) < np.inf:
            return min(best, bound)
    return best


def _toward(prover: Prover, x: Floats, inner: Floats) -> float:
    """Return the bound from the first point that can be proved on the way from `x` to `inner`."""
    best = prover.bound(inner)
    low, high = 0, _SHARES.size - 1 if best < np.inf else 0
    while low < high:
        middle = (low + high) // 2
        bound = prover.bound(x + _SHARES[middle] * (inner - x))
        low, high = (low, middle) if bound < np.inf else (middle + 1, high)
        best = min(best, bound)
    return best


def _central(program: ConicProgram, centre: Floats) -> tuple[float, Mask]:
    """Return the bound from a point amid the feasible set, and the rows pinned to prove it."""
    sizes, row_sizes = _sizes(program, centre)
    for pinned in _faces(program, (program.A @ centre - program.a) / row_sizes):
        if (bound := Prover(program, sizes, pinned).bound(centre)) < np.inf:
            return bound, pinned
    return np.inf, np.zeros(program.a.size, dtype=bool)


def _faces(program: ConicProgram, slack: Floats) -> Iterator[Mask]:
    """Yield ever larger guesses at the rows that are zero at every feasible point."""
    last = np.zeros(slack.size, dtype=bool)
    yield last
    for flat in _FLAT:
        pinned = vanishing_with(cones_of(program), ~(slack > flat))
        if (pinned != last).any():
            yield (last := pinned)


def _is_refuted(dual: ConicProgram, multipliers: Floats) -> bool:
    """Return whether a Farkas ray is proved, as it is or without its parts on a cone's boundary.

    Those leave no room for rounding, and tend to be idle, like the part of a quadratic objective.
    """
    trimmed = multipliers.copy()
    for cone, rows in cones_of(dual).batches.items():
        if not cone.separable:
            parts = multipliers[rows]
            trimmed[rows[cone.margin(parts) <= _FLAT[-1] * np.abs(parts).max(axis=1)]] = 0.0
    return _has_ray(dual, multipliers) or (
        bool((trimmed != multipliers).any()) and _has_ray(dual, trimmed)
    )


def _has_ray(program: ConicProgram, ray: Floats) -> bool:
    """Return whether ``A d in K, B d = 0, c'd = -1`` is proved to have a solution near a ray."""
    gain = -(program.c @ ray)
    if not gain > 0:
        return False
    B, b = sp.vstack([program.B, sp.csr_array(program.c[None])]), np.append(0 * program.b, -1.0)
    rays = ConicProgram(0 * program.c, program.A, 0 * program.a, program.K, B, b)
    return _central(rays, ray / gain)[0] < np.inf


def _sizes(program: ConicProgram, x: Floats) -> tuple[Floats, Floats]:
    """Return the size of each variable and of each cone row, near a point."""
    sizes = np.abs(x) + np.minimum(checker_for(program).units[0], largest(x) or np.inf)
    return sizes, cones_of(program).balance(abs(program.A) @ sizes + np.abs(program.a))
