"""The diagnosis of a model: both reductions, brought back to its variables and constraints."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from conicmodel.arrays import Floats, largest
from conicmodel.compiler.pipeline import Compiler
from conicmodel.compiler.solution import recover
from conicmodel.duality.diagnosis.findings import Diagnosis, ReducingCertificate, Side
from conicmodel.duality.diagnosis.places import Places
from conicmodel.duality.diagnosis.reduction import Reduction, Step, optimal_value, reduce
from conicmodel.duality.origin import Solve
from conicmodel.expressions.constraint import Constraint
from conicmodel.program import ConicSolution
from conicmodel.program.check import checker_for
from conicmodel.program.solution import INFEASIBLE
from conicmodel.solvers import driver
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.protocol import Settings


def diagnose(compiler: Compiler, solver: Any, settings: Settings) -> Diagnosis:
    """Return the diagnosis of a model."""
    backend = driver.find_backend(solver)
    assembly = compiler.compile(backend.accepts_quadratic)
    program, places = assembly.program, Places(compiler, assembly)
    solve = partial(driver.attempt, backend=backend, budget=Budget(settings), reducing=False)
    m, p = program.a.size, program.b.size

    def multipliers(weights: Floats) -> dict[Constraint, Any]:
        ray = ConicSolution(INFEASIBLE, np.inf, y=weights[:m], z=weights[m : m + p])
        return recover(assembly, ray, compiler.objective, compiler.parameters)._multipliers

    def primal_certificate(step: Step) -> ReducingCertificate:
        rows, weights = step.weights != 0, multipliers(_normalised(step.weights))
        members = places.constraints(rows)
        weights = {c: weights.get(c) for c in members}
        return ReducingCertificate(members, places.names(rows), weights, None, step.final)

    def dual_certificate(step: Step) -> ReducingCertificate:
        rows = np.flatnonzero(step.weights[:m])
        direction = assembly.values(_normalised(0.0 - step.weights[m:]))
        members = places.constraints(rows)
        return ReducingCertificate(members, places.names(rows), None, direction, step.final)

    primal, dual = reduce(program, solve), reduce(program.dual(), solve)
    upper, lower = _values(primal, dual, solve)
    sides = []
    for side, value, point, certificate in (
        (primal, upper, assembly.values, primal_certificate),
        (dual, lower, multipliers, dual_certificate),
    ):
        value = None if value is None else assembly.model.sense * float(value) + 0.0
        inside = None if side.point is None else point(side.point)
        steps = list(map(certificate, side.steps))
        sides.append(
            Side(side.feasible, side.strictly_feasible, side.regular, value, inside, steps)
        )
    gap = _gap(upper, lower, settings.tol, min(checker_for(program).value_unit or 1.0, 1.0))
    gap = 0.0 if primal.regular or dual.regular else gap
    return Diagnosis(sides[0], sides[1], gap, places.dependent_equalities(), *places.outliers())


def _values(primal: Reduction, dual: Reduction, solve: Solve) -> tuple[float | None, float | None]:
    """Return the primal and the dual value, which are one if either side is regular."""
    if primal.regular or not dual.regular:
        upper = optimal_value(primal, solve, dual)
        if primal.regular:
            return upper, upper
    lower = optimal_value(dual, solve, primal)
    lower = None if lower is None else -lower
    return (lower if dual.regular else upper), lower


def _gap(upper: float | None, lower: float | None, tol: float, unit: float) -> float | None:
    if upper is None or lower is None:
        return None
    if math.isclose(upper, lower, rel_tol=10 * tol, abs_tol=10 * tol * unit):
        return 0.0
    return float(upper - lower) if upper > lower else None


def _normalised(v: Floats) -> Floats:
    return v / (largest(v) or 1.0)
