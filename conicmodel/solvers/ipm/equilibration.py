"""Choosing the units in which a problem is solved: first from its data, and then from a point."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse, entry_rows, group_maxima, largest
from conicmodel.cones.base import Legs
from conicmodel.program.kernels.magnitudes import Magnitudes
from conicmodel.program.rotation import mixing
from conicmodel.program.system import EPSILON
from conicmodel.program.units import Entries, Units, typical_size, variable_units
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling
from conicmodel.solvers.ipm.scalings.psd import PSDScaling

_MEAN_PASSES = 2
_RUIZ_PASSES = 3
_WIDEST_SLACK = 1e4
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
    G, legs = Entries.of(form.G), form.legs
    if as_written:
        heads = np.flatnonzero(np.diff(form.groups, prepend=-1))[form.groups]
        legs = Legs(heads, heads, legs.share)
    c, curvature = Units(G.T, np.abs(form.c), form.h.size).constants, form.P.diagonal()
    units = variable_units(G, np.abs(form.h), legs, c, curvature).complete(c, curvature)
    (row, col), h = _balance_matrix(form, G, units), units.constants
    pull = c / np.where(curvature > 0, curvature, np.inf)  # how far the objective alone moves x
    size = typical_size(row * h) or typical_size(pull / col) or 1.0
    row, col = row / size, col * size
    loose = form.rows(NonnegativeScaling)  # a huge bound must not drown the other rows' residuals
    row[loose] /= np.maximum(-row[loose] * form.h[loose] / _WIDEST_SLACK, 1.0)

    # The constraints say nothing about the scale of a variable that is only in the objective.
    alone = (np.bincount(form.G.indices, minlength=c.size) == 0) & (curvature > 0)
    cost = typical_size(np.where(alone, c * pull, col * np.maximum(c, col * curvature))) or 1.0
    col[alone] = np.sqrt(cost / curvature[alone])
    return Scales(row, col, cost)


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
    S = np.where(curved, units.of_rows, np.maximum(abs_G @ X, constant / _WIDEST_SLACK))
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


def _balance_matrix(form: Form, G: Entries, units: Units) -> tuple[Floats, Floats]:
    """Return factors for the rows and the columns of ``G``.

    They start from the natural units, so that problems that differ only in their units come out
    alike. From there each cone, and each matrix variable, is scaled as a whole.
    """
    (m, n), own, free = form.G.shape, form.rows(PSDScaling), form.kept[0]
    row, col = 1 / units.of_rows, units.of_unknowns
    end = form.G.indptr[own.start]
    col[free:] = 1 / (row[own] * G.sizes[end:])
    row_groups, blocks = form.groups, form.cones[PSDScaling]
    col_groups = np.append(np.arange(free), free + np.repeat(np.arange(blocks.size), blocks))

    sizes, rows, cols = (v[:end] for v in G)
    logs = np.log(sizes * row[rows] * col[cols])
    rows, cols = row_groups[rows], col_groups[cols]
    log_row, log_col = _even_out(Magnitudes(logs, rows, cols, (m, n)))
    row, col = row * np.exp(log_row)[row_groups], col * np.exp(log_col)[col_groups]
    # A row without entries is a constant, which may as well be of the size of the others.
    empty = np.bincount(rows, minlength=m)[row_groups] == 0
    row[empty] *= typical_size((row * units.constants)[~empty]) or 1.0
    row[own] = 1 / (col[free:] * G.sizes[end:])
    return row, col


def _even_out(logs: Magnitudes) -> tuple[Floats, Floats]:
    """Return the logarithms of row and column factors for a matrix.

    Geometric means narrow the range of the entries, and Ruiz's passes then bring the largest of
    each row and column towards one.
    """
    log_col = np.zeros(logs.shape[1])
    for _ in range(_MEAN_PASSES):
        log_row = -logs.means(0, log_col, 0.0)
        log_col = -logs.means(1, log_row, 0.0)
    for _ in range(_RUIZ_PASSES):
        log_row, log_col = (
            (log_row - logs.maxima(0, log_col)) / 2,
            (log_col - logs.maxima(1, log_row)) / 2,
        )
    return log_row, log_col


def _scaled(M: Sparse, row: Floats, col: Floats) -> Sparse:
    if not M.nnz:
        return M
    data = M.data * row[entry_rows(M)] * col[M.indices]
    return sp.csr_array((data, M.indices, M.indptr), shape=M.shape)
