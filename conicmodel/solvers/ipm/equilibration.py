"""The units in which a problem is solved, and how a restart chooses them from a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conicmodel.arrays import EPSILON, Floats, group_maxima, largest
from conicmodel.program.units import Entries, Units
from conicmodel.solvers.ipm.form import Form, Point
from conicmodel.solvers.ipm.kernels.equilibration import WIDEST_SLACK

_LEAST_SIZE = 1e-4  # of a variable that vanishes at a restart, beside the others in the last units
_CANCELLED = 1e-4  # the value's share of a row's terms at their price, below which those cancel
_FULL_WEIGHT = 1e-3  # share of the greatest worth from which a cone's weight is one
_LEAST_WEIGHT = 1e-14  # its root must stay well above the regularisation


class Scales(NamedTuple):
    """A change of variables ``x = origin + col * x'``, with factors for the rows and the objective.

    The factors of a cone's rows must map it onto itself. `weights` are those of the central path.
    """

    row: Floats
    col: Floats
    cost: float
    origin: Floats | None = None
    weights: Floats | None = None


def scales_from_point(form: Form, point: Point, before: Scales) -> Scales:
    """Return scales in which a point is the origin, and each cone has the size that it has there.

    A part of the problem that is worth little beside the rest gets a small weight on the central
    path, so that all parts converge at one relative rate. Its slacks and its multipliers are both
    made the root of that weight, which keeps the KKT matrix balanced.
    """
    x, s, u = (v / point.tau for v in point[:3])
    abs_G = abs(form.without_zeros().G)
    G, legs, groups = Entries.of(abs_G), form.legs, form.groups
    curved, is_leg = np.bincount(groups)[groups] > 1, legs.first == np.arange(s.size)

    # The sizes of the variables and of the rows. A leg that was lost in rounding gets that size.
    scaled, constant = np.abs(s * before.row), np.abs(form.h - form.G @ x)
    scaled = np.maximum(scaled, EPSILON * group_maxima(scaled, groups, s.size)[groups])
    sizes = np.maximum(scaled / before.row, constant) * (curved & is_leg)
    # Far from the origin, a row's terms cancel. It cannot move by more than the value pays for.
    value = np.abs(form.c) @ np.abs(x) + x @ (form.P @ x) + np.abs(s @ u)
    cancels = ~curved & (value < _CANCELLED * np.abs(u) * (abs_G @ np.abs(x)))
    sizes[cancels] = np.maximum(value / np.abs(u[cancels]), constant[cancels])
    units = Units(G, sizes, x.size, legs)
    moved = np.abs(x if before.origin is None else x - before.origin)
    floor = before.col * min(_LEAST_SIZE * largest(moved / before.col), 1.0)
    X = np.fmin(units.of_unknowns, np.abs(x) + np.maximum(floor, 1e-300))
    S = np.where(curved, units.of_rows, np.maximum(abs_G @ X, constant / WIDEST_SLACK))
    S = np.where(S > 0, S, 1 / before.row)

    # What each is worth. An inactive row has the least multiplier that a column would notice.
    terms = abs_G.T @ np.abs(u) + np.abs(form.c + form.P @ x) + abs(form.P) @ X
    least = -group_maxima(-terms[G.cols] / G.sizes, G.rows, s.size)
    worth = S * np.maximum(np.abs(u), np.where(np.isfinite(least) & ~curved, least, 0.0))
    worth = group_maxima(worth * is_leg, groups, s.size)[groups]
    worths = np.append(worth, X * np.maximum(terms, abs_G.T @ (worth / S)))
    cost = largest(worths) or before.cost
    weights = np.clip(worths / (_FULL_WEIGHT * cost), _LEAST_WEIGHT, 1.0)
    of_rows, of_cols = np.split(np.sqrt(weights), [s.size])
    return Scales(of_rows / S, X / of_cols, cost, x, weights[: s.size])
