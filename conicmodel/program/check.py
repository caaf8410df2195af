"""The one check that decides every status.

It sees only a program's original data and the vectors offered as proof. Each residual is divided by
the size of its own row or column, so the verdict does not depend on the units of the variables, the
constraints or the objective. ``docs/standard-form.md`` gives the formulas.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, Sparse, largest
from conicmodel.program.faces import replay
from conicmodel.program.program import ConicProgram, cones_of, system_of
from conicmodel.program.solution import INFEASIBLE, OPTIMAL, UNBOUNDED, ConicSolution, Residuals
from conicmodel.program.units import (
    Entries,
    forced_sizes,
    least_unit,
    natural_units,
    typical_size,
    unrotation,
    without_noise,
)

INACCURATE = 1e-4  # the largest error that is still worth an "_inaccurate" status
_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 100 * _EPSILON  # what a projection onto a cone can be off by
_ZERO_VALUE = 1e-2  # a value below this share of the objective's unit is judged as if it were that
_CANCELLATION = 1e-6  # the same, as a share of the terms that the value is the sum of
_FAR_TERMS = 1e3  # times their natural size, beyond which terms that cancel excuse nothing more
_RAY_MARGIN = 1e-11  # the least share of its terms that a ray's gain must be, to exceed rounding
_BENDING = 1e-4  # the error given to a proof that the bending of a cone could just undo
_FAR_OUT = 1e-2  # without prices, a row counts as at most 100 times its natural size
_EXACT_RAY = 1e-13  # no version of a ray can be clearly better than this
_RAY_CUTS = (1e-5, 1e-7, 1e-9, 1e-11, 1e-13, 0.0)  # shares below which a ray's entries may be noise


class Checker:
    """Measures points and rays against one program.

    The equalities and the cone rows are treated as one system ``G x - h``, with multipliers ``u``.
    """

    def __init__(self, program: ConicProgram) -> None:
        n, self._split = program.c.size, program.b.size
        self._cones, self._c, self._offset = cones_of(program), program.c, program.offset
        self._G, self._h = system_of(program)
        G, starts = Entries.of(self._G), self._G.indptr
        self._abs_G = sp.csr_array((G.sizes, self._G.indices, starts), shape=self._G.shape)
        self._Gt, self._abs_Gt = self._G.T, self._abs_G.T
        self._P = sp.csr_array((n, n)) if program.P is None else program.P
        self._abs_P = self._P if program.P is None else abs(self._P)
        self._groups, self._unit_groups = (
            np.concatenate([np.arange(self._split), self._split + groups])
            for groups in (self._cones.groups, self._cones.unit_groups)
        )

        abs_c, abs_h = without_noise(G.T, np.abs(self._c)), without_noise(G, np.abs(self._h))
        columns = np.arange(n)
        if abs_h.any():
            self._x_unit = natural_units(
                G, abs_h, self._groups, columns, None if program.P is None else program.P.diagonal()
            )
        else:  # the constraints form a cone, and only the objective can set a scale
            self._x_unit = natural_units(Entries.of(self._P), abs_c, columns, columns)
        gradient = abs_c + self._abs_P @ self._x_unit
        self._u_unit = natural_units(G.T, gradient, columns, self._groups)
        self._least_x = least_unit(self._x_unit, G.reach(abs_h))
        self._least_u = least_unit(self._u_unit, G.T.reach(gradient))
        self._priced, self._gradient = gradient > 0, gradient[gradient > 0]
        self._row_unit = self._abs_G @ self._x_unit + abs_h
        self._curved = np.bincount(self._groups)[self._groups] > 1
        #: The size of a typical term of the objective; zero if there is no objective.
        self.value_unit = typical_size(gradient * self._x_unit)

    @property
    def units(self) -> tuple[Floats, Floats, Floats]:
        """The natural sizes of the variables, of the rows ``G x - h`` and of their multipliers."""
        return self._x_unit, self._row_unit, self._u_unit

    def values(self, x: Floats, y: Floats, z: Floats) -> tuple[float, float]:
        """Return the primal and the dual objective."""
        half = x @ (self._P @ x) / 2
        dual = self._h @ np.concatenate([z, y]) - half
        return float(self._c @ x + half + self._offset), float(dual + self._offset)

    def residuals(
        self, x: Floats, y: Floats, z: Floats, slack: Floats | None = None, priced: bool = True
    ) -> Residuals:
        """Return the errors of a primal-dual point.

        A solver that keeps `y` in the dual cone and holds a `slack` in the cone, close to
        ``Ax - a``, can pass it to get an estimate that costs no projections. Unless
        `priced`, the point is judged as if there were no objective.
        """
        k, u = self._split, np.concatenate([z, y])
        abs_x, abs_u = np.abs(x), np.abs(u)
        # Units are kept within the size of the point, so a huge inactive bound excuses nothing.
        x_floor = np.minimum(self._x_unit, max(largest(abs_x), self._least_x))
        u_size = abs_u + np.minimum(self._u_unit, max(largest(abs_u), self._least_u))
        row_terms = self._abs_G @ abs_x + np.abs(self._h)
        row_size = self._balanced(row_terms + self._abs_G @ x_floor)
        column_size = self._abs_Gt @ u_size + np.abs(self._c) + self._abs_P @ (abs_x + x_floor)

        activity, Px = self._G @ x - self._h, self._P @ x
        stationarity = Px + self._c - self._Gt @ u
        dual = _ratio(stationarity, column_size)
        if slack is None:
            violation, y_size = self._violation(activity, row_size), self._balanced(u_size)[k:]
            outside = self._cones.excess(y, y_size, dual=True)
            dual = max(dual, _ratio(outside, y_size))
            mispriced = outside @ (activity[k:] * (np.abs(outside) > _ROUNDING * y_size))
        else:
            mispriced = 0.0
            violation = np.concatenate([activity[:k], activity[k:] - slack])

        primal = _ratio(violation, row_size)
        if not (priced and self.value_unit):
            # With no objective every feasible point is optimal, and no multiplier puts a price on
            # a violation. So being far out must not excuse one; and far out along a curved cone,
            # a tiny one can make all the difference.
            units = _group_maxima(self._row_unit, self._groups)
            far = _ratio(activity[self._curved], units[self._curved])
            weight = max(_BENDING * far, _FAR_OUT)
            return Residuals(max(primal, weight * _ratio(violation, units)), 0.0, 0.0)

        value = self._c @ x + x @ Px / 2
        gap = x @ Px + self._c @ x - self._h @ u
        rounding = _EPSILON * (abs_u @ row_terms)
        worth = u * violation, x * stationarity  # each as a sum, and term by term, as terms cancel
        doubt = largest(
            np.array([gap, mispriced, rounding, *map(np.sum, worth), *map(largest, worth)])
        )
        # A value near zero is judged by the objective's unit. That is only an estimate, so it may
        # excuse an error beyond 1 only at rounding level, in a value that cannot be told from zero.
        unit = typical_size(self._gradient * x_floor[self._priced])
        size = min(abs(value), abs(value + self._offset))
        terms = np.abs(self._c) @ np.minimum(abs_x, _FAR_TERMS * self._x_unit)
        # Terms that the dual value does not have too may come from a poor choice of point alone.
        dual_terms = np.abs(self._h) @ abs_u + x @ Px + abs(self._offset)
        terms = min(terms, max(_FAR_TERMS * dual_terms, 10 * size / _CANCELLATION))
        if size <= 10 * doubt:
            terms += unit
        size += min(_ZERO_VALUE * unit, 1.0) + _CANCELLATION * terms
        return Residuals(primal, dual, float(doubt / size))

    def optimal_point(
        self, x: Floats, y: Floats, z: Floats
    ) -> tuple[Residuals, Floats, Floats, Floats]:
        """Return a point's errors and the point, whose multipliers are zero if its objective is."""
        if not self.value_unit:
            y, z = np.zeros_like(y), np.zeros_like(z)
        return self.residuals(x, y, z), x, y, z

    def farkas_ray(self, y: Floats, z: Floats, mend: bool = True) -> tuple[float, Floats, Floats]:
        """Return the error of a proof of infeasibility, and the proof, cleaned and normalised."""
        u = np.concatenate([z, y])
        weight = np.abs(u) * self._row_unit
        error, cleaned = _cleanest(
            self._farkas_error, u, weight, self._unit_groups, self._mended if mend else np.asarray
        )
        if error <= INACCURATE:
            u = cleaned / (self._h @ cleaned)
        return error, u[self._split :], u[: self._split]

    def faces(self, y: Floats, z: Floats) -> tuple[Mask, Floats]:
        """Return the rows of the cones in which a would-be ray tends to an edge, and the edges.

        Such a cone's other entries fade far more slowly than the one that is negligible already;
        in an exponential cone, as slowly as a logarithm grows.
        """
        k, weight = self._split, np.abs(np.concatenate([z, y])) * self._row_unit
        faint = (weight < _RAY_CUTS[0] * largest(weight))[k:] & self._curved[k:]
        faint &= np.bincount(self._unit_groups)[self._unit_groups[k:]] == 1
        y = np.where(faint, 0.0, y)
        rows = _group_maxima(faint * 1.0, self._cones.groups) > 0
        return rows, y - self._cones.excess(y, np.abs(y), dual=True)

    def improving_ray(self, d: Floats) -> tuple[float, Floats]:
        """Return the error of a direction of endless descent, and it, cleaned and normalised."""
        weight = np.abs(d) * (self._abs_Gt @ self._u_unit + np.abs(self._c))
        error, d = _cleanest(self._descent_error, d, weight, np.arange(d.size))
        return error, d / -(self._c @ d) if np.isfinite(error) else d

    @cached_property
    def _in_legs(self) -> tuple[Sparse, Sparse, Floats]:
        """The `unrotation`, and the magnitudes of the data after it."""
        joined = np.diff(self._unit_groups) == 0
        heads = np.flatnonzero(np.diff(joined.astype(int), prepend=0) > 0)
        if not heads.size:
            return sp.eye_array(self._h.size), self._abs_G, np.abs(self._h)
        T = unrotation(self._G, self._h, heads)
        return T, abs(T @ self._G), np.abs(T @ self._h)

    @cached_property
    def _bounds(self) -> tuple[Ints, Ints, Floats]:
        """The linear rows that hold one variable, those variables, and their coefficients."""
        rows = np.flatnonzero((np.diff(self._G.indptr) == 1) & ~self._curved)
        entries = self._G.indptr[rows]
        return rows, self._G.indices[entries], self._G.data[entries]

    def _mended(self, u: Floats) -> Floats:
        """Return a Farkas ray in which the multipliers of bounds absorb small residuals."""
        (rows, cols, slopes), residual, u = self._bounds, self._Gt @ u, u.copy()
        terms = slopes * u[rows]
        room = np.bincount(cols, np.abs(terms), residual.size)
        share = residual / np.where(room > 2 * np.abs(residual), room, np.inf)
        u[rows] *= 1 - share[cols] * np.sign(terms)
        return u

    def _farkas_error(self, u: Floats) -> float:
        gain = self._h @ u
        if not gain > _RAY_MARGIN * (np.abs(self._h) @ np.abs(u)):
            return np.inf
        residual, u_size = self._Gt @ u, _group_maxima(np.abs(u), self._unit_groups)
        k, outside = self._split, np.zeros_like(u)
        outside[k:] = self._cones.excess(u[k:], u_size[k:], dual=True)
        backward = max(_ratio(residual, self._abs_Gt @ u_size), _ratio(outside, u_size))
        if backward > INACCURATE:
            return backward
        leak = np.abs(self._Gt @ (u - outside)) @ self._x_unit + abs(self._h @ outside)
        if not self._curved.any():
            return float(max(backward, leak / gain))
        if gain < _ROUNDING * (self._abs_Gt @ np.abs(u)) @ self._x_unit:
            return np.inf  # so long a ray that rounding could hide a leak of its whole gain
        T, legs, constants = self._in_legs
        worth = u_size * (legs @ forced_sizes(legs, constants, np.abs(T @ u)) + constants)
        return self._ray_error(backward, leak / gain, worth / gain)

    def _descent_error(self, d: Floats) -> float:
        gain, abs_d = -(self._c @ d), np.abs(d)
        if not gain > _RAY_MARGIN * (np.abs(self._c) @ abs_d):
            return np.inf
        row_size = _group_maxima(self._abs_G @ abs_d, self._unit_groups)
        violation, curvature = self._violation(self._G @ d, row_size), self._P @ d
        backward = max(_ratio(violation, row_size), _ratio(curvature, self._abs_P @ abs_d))
        if backward > INACCURATE:
            return backward
        leak = np.abs(violation) @ self._u_unit + np.abs(curvature) @ self._x_unit
        if not self._curved.any():
            return float(max(backward, leak / gain))
        if gain < _ROUNDING * (self._abs_G @ abs_d) @ self._u_unit:
            return np.inf
        worth = row_size * forced_sizes(self._in_legs[1].T, np.abs(self._c), abs_d)
        return self._ray_error(backward, leak / gain, worth / gain)

    def _ray_error(self, backward: float, leak: float, worth: Floats) -> float:
        """Combine the three tests of a ray.

        It must be exact for data that is within `backward` of ours, entry by entry. Its residual at
        a point of natural size, `leak`, must be as small beside its gain. And on a curved cone an
        error ``e`` lets other entries move by ``sqrt(e)``, which must not account for the gain;
        `worth` is what each row's size is worth beside it.
        """
        bending = (backward + _EPSILON) * worth[self._curved].sum() ** 2
        return float(max(backward, leak, _BENDING * bending))

    def _balanced(self, sizes: Floats) -> Floats:
        return np.concatenate([sizes[: self._split], self._cones.balance(sizes[self._split :])])

    def _violation(self, activity: Floats, sizes: Floats) -> Floats:
        """Return the change, least in the units `sizes`, that brings the rows into their cones."""
        k = self._split
        return np.concatenate([activity[:k], self._cones.excess(activity[k:], sizes[k:])])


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
        point = checker.residuals(
            x, np.zeros(program.a.size), np.zeros(program.b.size), priced=False
        )
        return point.primal <= tol and checker.improving_ray(ray)[0] <= tol
    return False


def _ratio(residual: Floats, sizes: Floats) -> float:
    """Return the largest relative residual. A row of size zero has no terms, and no residual."""
    return largest(residual / np.where(sizes > 0, sizes, 1.0))


def _group_maxima(values: Floats, groups: Ints) -> Floats:
    """Replace each value by the largest in its group; `groups` counts up from zero."""
    if not groups.size or groups[-1] == groups.size - 1:
        return values
    return np.maximum.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))[groups]


def _cleanest(
    error_of: Callable[[Floats], float],
    ray: Floats,
    weight: Floats,
    groups: Ints,
    mend: Callable[[Floats], Floats] = np.asarray,
) -> tuple[float, Floats]:
    """Return the best of a ray's versions with its lightest groups set to zero, and its error.

    An iterative solver leaves small entries where the exact ray has zeros. They would be the only
    terms of some rows, and so could never be small beside them.
    """
    weight = _group_maxima(weight, groups)
    best, tried = (np.inf, ray), -1
    for cut in _RAY_CUTS:
        kept = weight >= cut * largest(weight)
        if best[0] > _EXACT_RAY and kept.sum() > tried:
            tried, cleaned = kept.sum(), mend(np.where(kept, ray, 0.0))
            if (error := error_of(cleaned)) < best[0] / 10:  # a denser ray must be clearly better
                best = error, cleaned
    return best
