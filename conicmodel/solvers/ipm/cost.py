"""What the interior-point method would cost, from its presolved problem and its ordering."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats, entry_rows, membership
from conicmodel.solvers.ipm.form import Form
from conicmodel.solvers.ipm.kkt import BLOCK_COPIES, KKTLayout
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling, orders_of
from conicmodel.solvers.protocol import Cost

_ITERATIONS = 20
# Seconds, on one core. Only their ratio to those of the first-order solver matters.
_FLOP, _SUM, _ENTRY, _COORDINATE = 3e-11, 5e-10, 1e-8, 2.5e-7
_BLOCK_FLOPS = 20  # of an iteration, in cubes of a PSD block's order


def least_cost(form: Form) -> Cost:
    """Return a lower estimate that needs no ordering: that of the largest Schur complement."""
    if not form.blocks:
        return _cost(form, 0.0, 0.0, 0.0)
    unknowns, entries = _schur_sizes(form)
    order = unknowns.max()
    memory = 8 * (order**2 + BLOCK_COPIES * (form.h.size - form.kept[1]))
    return _cost(form, order**3 / 3, order**2 / 2, memory, float(unknowns @ entries))


def cost_of(form: Form, layout: KKTLayout) -> Cost:
    """Return the estimate for a problem whose factor has been laid out."""
    sums = float(np.dot(*_schur_sizes(form))) if form.blocks else 0.0
    return _cost(form, layout.ldl.flops, layout.ldl.nnz, layout.memory, sums)


def _cost(form: Form, flops: float, factor: float, memory: float, sums: float = 0.0) -> Cost:
    for family in (LMIScaling, PSDScaling) if form.blocks else ():
        flops += _BLOCK_FLOPS * (orders_of(form.cones[family]) ** 3.0).sum()
    entries = factor + form.G.nnz + form.P.nnz
    seconds = _FLOP * flops + _SUM * sums + _ENTRY * entries + _COORDINATE * form.size
    return Cost(float(_ITERATIONS * seconds), float(memory))


def _schur_sizes(form: Form) -> tuple[Floats, Floats]:
    """Return, for each PSD block, the order of its Schur complement and the entries of its data."""
    n, m = form.kept
    unknowns, entries = [], []
    for family in (LMIScaling, PSDScaling):
        if (sizes := form.cones[family]).size:
            C = form.G[form.rows(family)] if family is LMIScaling else form.G[:m, n:].T.tocsr()
            block = np.repeat(np.arange(sizes.size), sizes)
            unknowns.append(np.diff((membership(block, sizes.size) @ abs(C)).indptr))
            entries.append(np.bincount(block[entry_rows(C)], minlength=sizes.size))
    return np.concatenate(unknowns, dtype=float), np.concatenate(entries, dtype=float)
