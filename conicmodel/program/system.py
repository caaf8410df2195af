"""A program as one system ``G x - h`` with multipliers ``u``, and its natural sizes."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, largest
from conicmodel.cones import ExponentialCone
from conicmodel.cones.base import Legs
from conicmodel.program.program import ConicProgram, cones_of, system_of
from conicmodel.program.units import (
    Entries,
    Units,
    joined,
    linear_legs,
    typical_size,
    variable_units,
)

EPSILON = float(np.finfo(float).eps)
NOISE = 1e-7  # no size is smaller than this share of the larger terms beside it
NATURAL = 1e-2  # what has no size of its own is judged by this share of its natural one


class System:
    """The equalities and the cone rows of a program, in that order.

    Attributes
    ----------
    x_unit, u_unit : ndarray
        The natural sizes of the variables and the multipliers.
    row_unit, column_unit : ndarray
        The sizes of the terms of ``G x - h`` and of ``P x + c - G'u`` at those.
    value_unit : float
        The size of a typical term of the objective; zero if there is no objective.
    least_worth : float
        The least that any unit, row or cost suggests a variable to be worth, at natural prices.
    """

    @np.errstate(over="ignore")  # a huge unit is only a poor guess, which the point corrects
    def __init__(self, program: ConicProgram) -> None:
        n, k = program.c.size, program.b.size
        self.split, self.cones = k, cones_of(program)
        self.c, self.offset = program.c, program.offset
        self.G, self.h = system_of(program)
        entries, G = Entries.of(self.G), self.G
        self.abs_G = sp.csr_array((entries.sizes, G.indices, G.indptr), shape=G.shape)
        self.Gt, self.abs_Gt = G.T, self.abs_G.T
        self.P = sp.csr_array((n, n)) if program.P is None else program.P
        self.abs_P = self.P if program.P is None else abs(self.P)
        self.abs_c, self.abs_h = np.abs(self.c), np.abs(self.h)
        self.has_objective = bool(self.c.any()) or program.P is not None

        self.legs = joined(linear_legs(k), self.cones.legs)
        self.groups: Ints = np.append(np.arange(k), k + self.cones.groups)
        self.is_leg: Mask = self.legs.first == np.arange(self.h.size)
        self.curved: Mask = np.bincount(self.groups)[self.groups] > 1
        self._pooled: Mask = np.append(np.zeros(k, dtype=bool), self.cones.pooled)

        units = self._variable_units(entries)
        self.x_unit = units.of_unknowns
        rows = self.abs_G @ self.x_unit + self.abs_h
        self.row_unit = np.where(rows > 0, rows, units.of_rows)

        gradient = self.abs_c + self.abs_P @ self.x_unit
        self.value_unit = typical_size(gradient * self.x_unit)
        prices = Units(entries.T, gradient, self.h.size, col_legs=self.legs)
        if self.curved.any():  # the entries of a cone are worth alike
            worth = np.nan_to_num(prices.of_unknowns) * self.row_unit
            prices.suggest(group_largest(worth, self.groups) / self.row_unit)
        u_unit = prices.of_unknowns
        self.u_unit = np.where(np.isnan(u_unit), (self.value_unit or 1.0) / self.row_unit, u_unit)
        self.column_unit = self.abs_Gt @ self.u_unit + gradient
        curvature = self.P.diagonal()
        pull = self.abs_c / np.where(curvature > 0, curvature, np.inf)
        reach = units.constants[entries.rows] / entries.sizes * self.column_unit[entries.cols]
        own = self.column_unit * self.x_unit, self.column_unit * pull
        self.least_worth = least_positive(*own, reach)

    @property
    def units(self) -> tuple[Floats, Floats, Floats]:
        """The natural sizes of the variables, of the rows and of their multipliers."""
        return self.x_unit, self.row_unit, self.u_unit

    def _variable_units(self, entries: Entries) -> Units:
        """Return the natural units of the variables and the rows.

        The size of ``y * exp(x / y)`` depends on the sign of ``x``, which magnitudes do not show.
        So where nothing else suggests one, it is given the least that it could be.
        """
        x, y, z = self.split + self.cones.rows_of(ExponentialCone, 3).T
        first, second, share = self.legs.first.copy(), self.legs.second.copy(), self.legs.share
        first[x] = second[x] = x
        costs = self.abs_c, self.P.diagonal()
        units = variable_units(entries, self.abs_h, Legs(first, second, share), *costs)
        if x.size:
            found, sizes = units.of_rows, np.zeros(self.h.size)
            sizes[x], sizes[y] = found[y], found[x]
            found = units.suggest_rows(sizes).of_rows
            terms = self.abs_G @ np.nan_to_num(units.of_unknowns) + self.abs_h
            sizes[z] = found[y] * np.exp(-np.minimum(terms[x] / found[y], 200.0))
            units.suggest_rows(sizes)
        return units.complete(*costs)

    def pool(self, sizes: Floats) -> Floats:
        """Give each entry of a Lorentz or a PSD cone the size that follows from those of its legs.

        If the entries' own terms are far larger, their rounding raises all sizes in the cone.
        """
        if not self._pooled.any():
            return sizes
        first, second, _ = self.legs
        roots = np.sqrt(sizes)
        pooled = roots[first] * roots[second]
        lift = group_largest(ratios(sizes, pooled) * (pooled > 0), self.groups)
        return np.where(self._pooled, pooled * (1 + NOISE * lift), sizes)

    def excess(self, v: Floats, sizes: Floats, dual: bool = False) -> Floats:
        """Return what to take from some rows, or multipliers, to bring them into their cones."""
        k = self.split
        return np.append(0 * v[:k] if dual else v[:k], self.cones.excess(v[k:], sizes[k:], dual))

    def relative_excess(self, v: Floats, sizes: Floats, dual: bool = False) -> tuple[float, Floats]:
        """Return the largest share of its size by which an entry must change, and the changes."""
        pooled = self.pool(sizes)
        excess = self.excess(v, pooled, dual)
        return worst_ratio(excess, np.where(pooled > 0, pooled, sizes)), excess

    def cheapest_excess(
        self, v: Floats, excess: Floats, prices: Floats, dual: bool = False
    ) -> Floats:
        """Choose the changes in exponential and power cones again, to cost the least."""
        apart = self.curved & ~self._pooled
        if not excess[apart].any():
            return excess
        units = ratios(group_largest(prices * np.abs(v), self.groups), prices)
        units = np.where(units > 0, np.minimum(units, 1e100), np.abs(v))
        again = self.excess(np.where(apart, v, 0.0), units * apart, dual)
        costs = [np.bincount(self.groups, prices * np.abs(e))[self.groups] for e in (again, excess)]
        return np.where(apart & (costs[0] < costs[1]), again, excess)


def ratios(values: Any, sizes: Any) -> Floats:
    """Return magnitudes over their sizes. Beside a size of zero, only zero is not huge."""
    with np.errstate(over="ignore"):
        return np.minimum(np.abs(values) / np.maximum(sizes, 1e-300), 1e300)


def worst_ratio(values: Any, sizes: Any) -> float:
    """Return the largest of the `ratios`."""
    return largest(ratios(values, sizes))


def least_positive(*arrays: Floats) -> float:
    """Return the least positive number in some arrays, or infinity if there is none."""
    return float(min(v.min(initial=np.inf, where=v > 0) for v in arrays))


def group_largest(values: Any, groups: Ints) -> Any:
    """Replace each value by the largest in its group; `groups` counts up from zero."""
    if not groups.size or groups[-1] == groups.size - 1:
        return values
    return np.maximum.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))[groups]
