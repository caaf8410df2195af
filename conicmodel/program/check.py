"""The one check that decides every status.

It sees only a program's original data and the vectors offered as proof. Each residual is divided by
the size of its own row or column, so the verdict does not depend on the units of the variables, the
constraints or the objective. ``docs/standard-form.md`` gives the formulas.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from conicmodel.arrays import Floats, largest
from conicmodel.program.faces import replay
from conicmodel.program.program import ConicProgram, without_objective
from conicmodel.program.rays import Rays
from conicmodel.program.solution import INFEASIBLE, OPTIMAL, UNBOUNDED, ConicSolution, Residuals
from conicmodel.program.system import EPSILON, NATURAL, NOISE, least_positive, ratios, worst_ratio
from conicmodel.program.units import typical_size

INACCURATE = 1e-4  # the largest error that is still worth an "_inaccurate" status

# These three enter only the shortfall, and so never a status.
_SMALLEST_TERM = 1e-13  # share of the objective below which a term is beyond a solver's reach
_SMALLEST_VALUE = 1e-23  # share of its unit; its tolerance is then the square of a rounding error
_LEFT_TO_POLISH = 1e-3  # a cone this much short of the tolerance is near enough to polish


class Errors(NamedTuple):
    """The errors of a point.

    Attributes
    ----------
    residuals : Residuals
        Those that decide its status.
    shortfall : float
        A stricter error, for a solver to aim at. It judges the gap against the value however small
        that is, and each cone's complementarity against the smallest term of the objective.
    linear : float
        The primal error of the equalities and the inequalities alone.
    """

    residuals: Residuals
    shortfall: float
    linear: float


class Checker(Rays):
    """Measures points and rays against one program."""

    def values(self, x: Floats, y: Floats, z: Floats) -> tuple[float, float]:
        """Return the primal and the dual objective."""
        half = x @ (self.P @ x) / 2
        dual = self.h @ np.concatenate([z, y]) - half
        return float(self.c @ x + half + self.offset), float(dual + self.offset)

    def floors(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Return the sizes that the variables and the multipliers keep even where they vanish.

        Those are the natural units, as far as the point bears them out: none may be worth more than
        the whole point, or less than the noise of the objective's terms.
        """
        abs_x, abs_u = np.abs(x), np.abs(u)
        terms = self.abs_c @ abs_x + x @ (self.P @ x) if self.has_objective else np.inf
        worth = terms + abs_u @ (self.abs_G @ abs_x + self.abs_h)

        def floor(sizes: Floats, units: Floats, prices: Floats, least: float) -> Floats:
            worths, total = units * prices, min(prices @ sizes, worth) + least
            low, high = NOISE * ratios(min(total, terms), worths), ratios(total, worths)
            return units * np.where(worths > 0, np.clip(1.0, low, high), 1.0)

        x_floor = floor(abs_x, self.x_unit, self.column_unit, self.least_worth)
        gradient = self.abs_c + self.abs_P @ x_floor
        least = least_positive(self.row_unit * self.u_unit, gradient * self.x_unit)
        return x_floor, floor(abs_u, self.u_unit, self.row_unit, least)

    def residuals(self, x: Floats, y: Floats, z: Floats) -> Residuals:
        """Return the errors that decide a point's status."""
        return self.errors(x, y, z).residuals

    @np.errstate(all="ignore")  # an overflow makes an error infinite or NaN, and either one fails
    def errors(self, x: Floats, y: Floats, z: Floats, slack: Floats | None = None) -> Errors:
        """Return the errors of a primal-dual point.

        A solver that keeps `y` in the dual cone and holds a `slack` in the cone, close to
        ``Ax - a``, can pass it to get an estimate that costs no projections.
        """
        k, u = self.split, np.concatenate([z, y])
        (x_floor, u_floor), abs_x, abs_u = self.floors(x, u), np.abs(x), np.abs(u)
        row_terms, row_floor = self.abs_G @ abs_x + self.abs_h, self.abs_G @ x_floor
        activity, row_size = self.G @ x - self.h, row_terms + row_floor
        missed = np.append(activity[:k], np.minimum(activity[k:], 0.0))
        linear = worst_ratio(missed * ~self.curved, row_size)
        if not self.has_objective:
            primal = self._unpriced_error(activity, row_terms, row_floor)
            return Errors(Residuals(primal, 0.0, 0.0), primal, linear)

        # As a variable outgrows its unit, the floor of its column falls and so keeps its worth.
        u_size, Px = abs_u + u_floor, self.P @ x
        stationarity = Px + self.c - self.Gt @ u
        column_terms = self.abs_Gt @ self.pool(abs_u) + self.abs_c + self.abs_P @ abs_x
        column_floor = self.abs_Gt @ self.pool(u_floor) + self.abs_P @ x_floor
        column_floor *= np.minimum(ratios(self.x_unit, abs_x), 1.0)
        dual = worst_ratio(stationarity, column_terms + column_floor)
        if slack is None:
            primal, violation = self.relative_excess(activity, row_size)
            outside_error, outside = self.relative_excess(u, u_size, dual=True)
            violation = self.cheapest_excess(activity, violation, abs_u)
            outside = self.cheapest_excess(u, outside, np.abs(activity), dual=True)
            dual, mispriced = max(dual, outside_error), outside @ activity
        else:
            violation, mispriced = np.append(activity[:k], activity[k:] - slack), 0.0
            primal = worst_ratio(violation, self.pool(row_size))

        products, worths = u * activity, (u * violation, x * stationarity)
        gap = products.sum() + worths[1].sum()
        doubt = largest(np.array([gap, mispriced, *map(np.sum, worths), *map(largest, worths)]))
        rounding = EPSILON / 2 * float(np.linalg.norm(abs_u * row_terms))
        terms = self.abs_c @ abs_x + x @ Px
        size = float(min(terms, abs(self.c @ x + x @ Px / 2 + self.offset)))
        unit = typical_size((self.abs_c + self.abs_P @ x_floor) * x_floor)
        relative = worst_ratio(doubt + rounding, size)
        as_zero = worst_ratio(size + doubt + rounding, NATURAL * unit)
        by_cone = np.bincount(self.groups, products)[k:]
        own = worst_ratio(by_cone, np.bincount(self.groups, row_size * u_size * self.is_leg)[k:])
        residuals = Residuals(primal, dual, max(min(relative, as_zero), min(own**2, INACCURATE)))
        if residuals.worst == np.inf:
            return Errors(residuals, np.inf, np.inf)

        sizes = abs_x + np.minimum(x_floor, self.x_unit)
        each = (self.abs_c + self.P.diagonal() * sizes) * sizes
        smallest = each.min(initial=np.inf, where=each > _SMALLEST_TERM * terms)
        strict_gap = worst_ratio(max(doubt - 16 * rounding, 0.0), size + _SMALLEST_VALUE * unit)
        local = _LEFT_TO_POLISH * worst_ratio(by_cone, smallest)
        return Errors(residuals, max(primal, dual, strict_gap, local), linear)

    def optimal_point(
        self, x: Floats, y: Floats, z: Floats
    ) -> tuple[Residuals, Floats, Floats, Floats]:
        """Return a point's errors and the point, whose multipliers are zero if its objective is."""
        if not self.has_objective:
            y, z = np.zeros_like(y), np.zeros_like(z)
        return self.residuals(x, y, z), x, y, z

    def _unpriced_error(self, activity: Floats, terms: Floats, floor: Floats) -> float:
        """Return the error of a point that only has to be feasible.

        No multiplier puts a price on its violations. So being far out must not excuse one, nor hide
        it in rounding; and far out along a curved cone, a tiny one can make all the difference.
        """
        far = worst_ratio(activity[self.curved], self.pool(self.row_unit)[self.curved])
        sizes = np.minimum(terms + floor, (floor + self.abs_h) / (NATURAL * max(1, NATURAL * far)))
        worst = np.append(-np.abs(activity[: self.split]), activity[self.split :])
        return self.relative_excess(worst - 4 * EPSILON * terms * self.is_leg, sizes)[0]


_CHECKERS: WeakKeyDictionary[ConicProgram, Checker] = WeakKeyDictionary()


def checker_for(program: ConicProgram) -> Checker:
    """Return a program's checker, which is built once and lives as long as the program."""
    if (checker := _CHECKERS.get(program)) is None:
        checker = _CHECKERS[program] = Checker(program)
    return checker


def check_solution(program: ConicProgram, solution: ConicSolution, tol: float = 1e-7) -> bool:
    """Tell whether a solution's vectors prove its status and value; False if that is not firm."""
    if (reduction := solution.reduction) is not None:
        if not (chain := replay(program, reduction.steps)):
            return False
        reduced = replace(solution, y=reduction.y, z=reduction.z, reduction=None)
        if not check_solution(chain[-1].program, reduced, tol):
            return False
        if solution.y is None and solution.z is None:
            return True
    checker = checker_for(program)
    x, y, z, ray = solution.x, solution.y, solution.z, solution.ray
    for v, like in zip((x, y, z, ray), (program.c, program.a, program.b, program.c), strict=True):
        if v is not None and not (v.shape == like.shape and np.isfinite(v).all()):
            return False
    if solution.status == OPTIMAL and x is not None and y is not None and z is not None:
        stated = np.isclose(solution.value, program.objective(x), tol, tol * checker.value_unit)
        return bool(stated) and checker.residuals(x, y, z).worst <= tol
    if solution.status == INFEASIBLE and y is not None and z is not None:
        return checker.farkas_ray(y, z, mend=False)[0] <= tol
    if solution.status == UNBOUNDED and x is not None and ray is not None:
        constraints = checker_for(without_objective(program))
        point = constraints.residuals(x, np.zeros(program.a.size), np.zeros(program.b.size))
        return point.primal <= tol and checker.improving_ray(ray)[0] <= tol
    return False
