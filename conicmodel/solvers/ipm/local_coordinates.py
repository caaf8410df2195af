"""Restating a small semidefinite program in the geometry of a point, to go on from there.

Where an optimum is not attained, the blocks and their Schur complement become singular to working
precision long before the data's own precision is used up. In coordinates where the point is the
identity and the columns are orthonormal, they are perfectly conditioned again. Those coordinates
are dense, and so are only for small programs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, group_maxima
from conicmodel.cones.psd import smat, svec
from conicmodel.solvers.ipm.form import Form, Point, Postsolve
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling, orders_of

_MOST_ROWS, _MOST_COLUMNS = 1000, 500
_FAINTEST = 1e-14  # singular value, as a share of the largest, that is more than rounding


def has_local_coordinates(form: Form) -> bool:
    """Tell whether a problem has PSD blocks, and is small enough."""
    m, n = form.G.shape
    return form.kept[1] < m <= _MOST_ROWS and 0 < n <= min(m, _MOST_COLUMNS)


def in_local_coordinates(form: Form, point: Point) -> tuple[Form, Postsolve] | None:
    """Return the problem as seen from a point; None if that is not clearly inside the cones."""
    sizes, m = np.append(form.cones[LMIScaling], form.cones[PSDScaling]), form.h.size
    x, s, u = (v / point.tau for v in point[:3])
    mu = float(s @ u) / (form.kept[1] - form.equalities + orders_of(sizes).sum())
    try:
        rows = _RowMap(form, s, u, mu)
        columns = np.hstack([rows.forth(form.G.T.toarray()), _root(form.P.toarray() / mu)])
        lengths = np.linalg.norm(columns, axis=1)
        lengths[lengths == 0] = 1.0
        V, values, _ = np.linalg.svd(columns / lengths[:, None], full_matrices=False)
    except np.linalg.LinAlgError:
        return None
    scales = np.maximum(values, _FAINTEST * values[0])
    # The decomposition's own columns match the change of variables only to rounding times its
    # condition number, so the new ones are formed from that change itself.
    T = V / scales / lengths[:, None]
    G, root = np.split(columns.T @ T, [m])
    Px = form.P @ x
    local = replace(
        form,
        c=rows.u @ G + (form.c + Px - form.Gt @ u) @ T / mu,
        P=sp.csr_array(root.T @ root),
        G=sp.csr_array(G),
        h=rows.forth(s + form.h - form.G @ x) - rows.s,
        cones={**form.cones, LMIScaling: sizes, PSDScaling: sizes[:0]},
        offset=form.offset + form.unit * float(x @ (form.c + Px / 2)),
        unit=form.unit * mu,
        centre=(slice(None), rows.s, rows.u),
        is_local=True,
    )

    if not np.isfinite(local.c.sum() + local.h.sum() + G.sum()):
        return None

    def postsolve(p: Point) -> Point:
        whole = T @ p.x + p.tau * x
        slack = form.G @ whole - p.tau * form.h
        return Point(whole, slack, mu * rows.back(p.u), p.tau, p.kappa * mu)

    return local, postsolve


class _RowMap:
    """A map of the cones onto themselves that takes a slack and ``u / mu`` to `s` and `u`.

    Those are equal and diagonal in each PSD block, and of one size in each other cone.
    """

    def __init__(self, form: Form, s: Floats, u: Floats, mu: float) -> None:
        k, first, groups = form.equalities, form.kept[1], form.groups
        s_size, u_size = (group_maxima(abs(v), groups, s.size)[groups[k:first]] for v in (s, u))
        equal = np.full(k, abs(u).max() / mu)
        self._row = np.concatenate([equal, np.sqrt(u_size / s_size / mu), np.ones(s.size - first)])
        self.s, self.u, self._frames = s * self._row, u / self._row / mu, []
        for rows in form.blocks:
            L, R = np.linalg.cholesky(smat(np.array([s[rows], u[rows] / mu])))
            left, values, _ = np.linalg.svd(R.T @ L)  # Nesterov and Todd's scaling
            self._frames.append((rows, R @ left / np.sqrt(values)))
            self.s[rows] = self.u[rows] = svec(np.diag(values))

    def forth(self, slacks: Floats) -> Floats:
        """Map slacks, along the last axis."""
        result = slacks * self._row
        for rows, W in self._frames:
            result[..., rows] = svec(W.T @ smat(slacks[..., rows]) @ W)
        return result

    def back(self, u: Floats) -> Floats:
        """Apply the adjoint."""
        result = u * self._row
        for rows, W in self._frames:
            result[rows] = svec(W @ smat(u[rows]) @ W.T)
        return result


def _root(M: Floats) -> Floats:
    """Return a factor ``F`` of a semidefinite matrix ``FF'``, without its columns of zeros."""
    values, vectors = np.linalg.eigh(M)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])
