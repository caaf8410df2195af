"""Scaling the rows, the columns, the constants and the objective to sizes near one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse, entry_rows, group_maxima, largest
from conicmodel.program.kernels.magnitudes import Magnitudes
from conicmodel.program.units import Entries, natural_units, typical_size, without_noise
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling
from conicmodel.solvers.ipm.scalings.psd import PSDScaling

_MEAN_PASSES = 2
_RUIZ_PASSES = 3
_OUTGROWN = 1e3
_WIDEST_SLACK = 1e4


def equilibrate(form: Form) -> tuple[Form, Undo]:
    """Rescale a problem, by one factor for each cone; the matrix variables' rows become ``I``."""
    G = Entries.of(form.G)
    c, h = without_noise(G.T, np.abs(form.c)), without_noise(G, np.abs(form.h))
    row, col = _balance_matrix(form, G, h, curvature := form.P.diagonal())
    pull = c / np.where(curvature > 0, curvature, np.inf)  # how far the objective alone moves x
    size = typical_size(row * h) or typical_size(pull / col) or 1.0
    row, col = row / size, col * size
    loose = form.rows(NonnegativeScaling)  # a huge bound must not drown the other rows' residuals
    row[loose] /= np.maximum(-row[loose] * form.h[loose] / _WIDEST_SLACK, 1.0)

    # The constraints say nothing about the scale of a variable that is only in the objective.
    alone = (np.bincount(form.G.indices, minlength=c.size) == 0) & (curvature > 0)
    cost = typical_size(np.where(alone, c * pull, col * np.maximum(c, col * curvature))) or 1.0
    col[alone] = np.sqrt(cost / curvature[alone])

    return _rescaled(form, row, col, cost)


def refit(form: Form, point: Point) -> tuple[Form, Undo] | None:
    """Rescale a problem to the size of a point that has far outgrown it; None if it has not."""
    x, u, own = np.abs(point.x) / point.tau, np.abs(point.u) / point.tau, form.rows(PSDScaling)
    if not _OUTGROWN < max(largest(x), largest(u)) < 1e30:
        return None
    groups, free = row_groups_of(form), form.kept[0]
    col = np.maximum(x, 1.0)
    col[free:] = group_maxima(col[free:], groups[own], u.size)[groups[own]]
    sizes = group_maxima(abs(form.G) @ col + np.abs(form.h), groups, u.size)[groups]
    row = 1 / np.where(sizes > 0, sizes, 1.0)
    row[own] = 1 / col[free:]
    cost = max(float(np.sqrt(np.mean((u / row) ** 2))), 1.0) if u.size else 1.0
    return _rescaled(form, row, col, cost)


def _rescaled(form: Form, row: Floats, col: Floats, cost: float) -> tuple[Form, Undo]:
    P, G = _scaled(form.P, col / cost, col), _scaled(form.G, row, col)
    c, h, dual = col * form.c / cost, row * form.h, cost * row
    scaled = replace(form, c=c, P=P, G=G, h=h, unit=form.unit * cost)
    return scaled, lambda p: Point(p.x * col, p.s / row, p.u * dual, p.tau, p.kappa * cost)


def _balance_matrix(form: Form, G: Entries, h: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """Return factors for the rows and the columns of ``G``, given the sizes of the constants.

    They start from the variables' natural units, so that problems that differ only in their units
    come out alike. A matrix variable is scaled as a whole, in the units of its slack.
    """
    (m, n), own = form.G.shape, form.rows(PSDScaling)
    free = form.kept[0]
    row_groups, blocks = row_groups_of(form), form.cones[PSDScaling]
    col_groups = np.append(np.arange(free), free + np.repeat(np.arange(blocks.size), blocks))
    end = form.G.indptr[own.start]
    to_slack = np.append(np.ones(free), 1 / form.G.data[end:])
    if blocks.size:
        G = Entries(G.sizes[:end] * np.abs(to_slack)[G.cols[:end]], G.rows[:end], G.cols[:end])

    unit = natural_units(G, h[: own.start], row_groups[: own.start], col_groups, curvature)
    rows, cols = row_groups[G.rows], col_groups[G.cols]
    log_row, log_col = _even_out(Magnitudes(np.log(G.sizes * unit[G.cols]), rows, cols, (m, n)))
    row, col = np.exp(log_row)[row_groups], unit * np.exp(log_col)[col_groups]
    # A row without entries is a constant, which may as well be of the size of the others.
    empty = np.bincount(rows, minlength=m)[row_groups] == 0
    size = typical_size((row * h)[~empty]) or 1.0
    constant = group_maxima(h, row_groups, m)[row_groups]
    empty &= constant > 0
    row[empty] = size / constant[empty]
    row[own] = 1 / col[free:]
    return row, col * to_slack


def row_groups_of(form: Form) -> Ints:
    """Return a number for each row, shared by the rows that one cone couples."""
    sizes = [np.ones(form.equalities, dtype=np.intp)]
    for family, cones in form.cones.items():
        sizes.append(np.ones(cones.sum(), np.intp) if family is NonnegativeScaling else cones)
    joined = np.concatenate(sizes)
    return np.repeat(np.arange(joined.size), joined)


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
