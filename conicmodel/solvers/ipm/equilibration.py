"""Choosing the units in which a problem is solved: first from its data, and then from a point."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import EPSILON, Floats, Sparse, entry_rows, group_maxima, largest
from conicmodel.program.rotation import mixing
from conicmodel.program.units import Entries, Units
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.kernels.equilibration import WIDEST_SLACK, DataScaler
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling
from conicmodel.solvers.ipm.scalings.psd import PSDScaling

_LEAST_SIZE = 1e-4  # of a variable that vanishes at a restart, beside the others in the last units
_FULL_WEIGHT = 1e-3  # share of the greatest worth from which a cone's weight is one
_LEAST_WEIGHT = 1e-14  # its root must stay well above the regularisation
_ROOT_HALF = 0.5**0.5


class Scales(NamedTuple):
    """A change of variables ``x = origin + col * x'``, with factors for the rows and the objective.

    The factors of a cone's rows must map it onto itself. `weights` are those of the central path.
    """

    row: Floats
    col: Floats
    cost: float
    origin: Floats | None = None
    weights: Floats | None = None


def scales_from_data(form: Form, as_written: bool = False) -> Scales:
    """Return scales that bring the rows, the columns, the constants and the costs near one.

    If `as_written`, each cone is scaled as a whole.
    """
    layout = form.legs, form.groups, form.rows(NonnegativeScaling), form.cones[PSDScaling]
    scaler = DataScaler(form.G, form.P, *layout)
    return Scales(*scaler.scales(form.G.data, form.h, form.c, form.P.data, as_written))


def scales_from_point(form: Form, point: Point, before: Scales) -> Scales:
    """Return scales in which a point is the origin, and each cone has the size that it has there.

    A part of the problem that is worth little beside the rest gets a small weight on the central
    path, so that all parts converge at one relative rate. Its slacks and its multipliers are both
    made the root of that weight, which keeps the KKT matrix balanced.
    """
    x, s, u = (v / point.tau for v in point[:3])
    G, abs_G, legs, groups = Entries.of(form.G), abs(form.G), form.legs, form.groups
    curved, is_leg = np.bincount(groups)[groups] > 1, legs.first == np.arange(s.size)

    # The sizes of the variables and of the rows. A leg that was lost in rounding gets that size.
    scaled, constant = np.abs(s * before.row), np.abs(form.h - form.G @ x)
    scaled = np.maximum(scaled, EPSILON * group_maxima(scaled, groups, s.size)[groups])
    units = Units(G, np.maximum(scaled / before.row, constant) * (curved & is_leg), x.size, legs)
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


def rescale(form: Form, scales: Scales) -> tuple[Form, Undo]:
    """Restate a problem in new units. Its rotated cones become Lorentz cones."""
    row, col, cost, origin, weights = scales
    own, free = form.rows(PSDScaling), form.kept[0]
    col = np.append(col[:free], 1 / (row[own] * form.G.data[form.G.indptr[own.start] :]))
    c, h, offset = form.c, form.h, form.offset
    if origin is not None:
        origin = np.append(origin[:free], np.zeros(col.size - free))
        gradient = form.c + form.P @ origin
        c, h, offset = gradient, h - form.G @ origin, offset + origin @ (c + gradient) / 2
    P, G, h = _scaled(form.P, col / cost, col), _scaled(form.G, row, col), row * h

    # Scaling z alone in an exponential cone adds a multiple of y to x.
    rotated, exponential = (form.equalities + rows for rows in form.mixed_rows)
    heads, shear = np.append(rotated, exponential), np.log(row[exponential + 2] / row[exponential])
    blocks = np.empty((2, 2, heads.size))
    blocks[..., : rotated.size] = _ROOT_HALF * np.array([[1, 1], [1, -1]])[..., None]
    blocks[..., rotated.size :] = np.eye(2)[..., None]
    blocks[0, 1, rotated.size :] = shear
    if heads.size:
        T = mixing(h.size, heads, blocks)
        G, h = (T @ G).sorted_indices(), T @ h

    def undo(p: Point) -> Point:
        x, s, u = p.x * col, p.s, p.u
        if heads.size:
            s, u = T @ s, T.T @ u
            s[exponential] -= 2 * shear * p.s[exponential + 1]
        x = x if origin is None else x + p.tau * origin
        return Point(x, s / row, u * (cost * row), p.tau, p.kappa * cost)

    c = col * c / cost
    return replace(form, c=c, P=P, G=G, h=h, offset=offset, unit=cost, weights=weights), undo


def _scaled(M: Sparse, row: Floats, col: Floats) -> Sparse:
    if not M.nnz:
        return M
    data = M.data * row[entry_rows(M)] * col[M.indices]
    return sp.csr_array((data, M.indices, M.indptr), shape=M.shape)
