"""Constraints ``<Y, X> = 0`` or ``<= 0`` on matrix variables, where ``Y`` is semidefinite."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats, entry_rows
from conicmodel.cones import PSDCone
from conicmodel.cones.faces import ROUNDING
from conicmodel.cones.psd import triangle
from conicmodel.program import ConicProgram
from conicmodel.program.program import cones_of, system_of

_MOST_MISSES = 8  # matrices that pass the cheap tests and prove indefinite, before giving up


def semidefinite_rows(program: ConicProgram) -> Floats | None:
    """Return the reducing certificate ``(z, y)`` that such rows add up to, if there are any."""
    batches, k = cones_of(program).batches, program.b.size
    if not any(isinstance(cone, PSDCone) for cone in batches):
        return None
    G, h = system_of(program)
    linear, diagonal, block = np.arange(h.size) < k, np.zeros(h.size), np.full(h.size, -1)
    cone_at = {}
    for cone, rows in batches.items():
        if cone.separable:
            linear[k + rows], diagonal[k + rows] = True, 1.0
        elif isinstance(cone, PSDCone):
            diagonal[k + rows], block[k + rows] = triangle(cone.order)[2] == 1, k + rows[:, :1]
            cone_at.update(dict.fromkeys((k + rows[:, 0]).tolist(), cone))
    lengths = np.diff(G.indptr)
    if not (asked := np.flatnonzero(linear & (lengths > 1))).size:
        return None

    # A variable's home is a cone row that holds it alone: in a matrix, or else a bound at zero.
    home = np.full(program.c.size, -1)
    for eligible in (linear & (diagonal > 0) & (h == 0), block >= 0):
        alone = np.flatnonzero(eligible & (lengths == 1))
        home[G.indices[G.indptr[alone]]] = alone
    M = G[asked]
    row, homes = entry_rows(M), home[M.indices]
    Y = M.data / G.data[G.indptr[np.maximum(homes, 0)]]

    def total(values: Floats) -> Floats:
        return np.bincount(row, values, asked.size).astype(float)

    on_diagonal, constants = Y * diagonal[homes], Y * h[homes]
    trace = total(on_diagonal)
    likely = abs(total(constants) - h[asked]) <= ROUNDING * total(abs(constants))
    likely &= (total(homes < 0) == 0) & (total(block[homes] >= 0) > 0) & ((asked < k) | (trace < 0))
    if not likely.any():
        return None
    likely &= total(on_diagonal * trace[row] < 0) == 0
    likely &= np.sqrt(total(Y * Y)) <= (1 + 1e-9) * abs(trace)

    u, misses = np.zeros(h.size), 0
    for r in np.flatnonzero(likely):
        entries = slice(*M.indptr[r : r + 2])
        y = np.zeros(h.size)
        y[homes[entries]] = Y[entries] / trace[r]
        starts = [start for start in np.unique(block[homes[entries]]) if start >= 0]
        if all(cone_at[s]._contains(y[None, s : s + cone_at[s].size]) for s in starts):
            u += y
            u[asked[r]] -= 1 / trace[r]
        elif (misses := misses + 1) > _MOST_MISSES:
            break
    return u if u.any() else None
