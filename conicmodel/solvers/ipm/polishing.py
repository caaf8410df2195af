"""Polishing: turning a point whose value is right into one whose entries are right too.

An iterate whose gap is ``mu`` is ``mu`` away from a vertex, and ``sqrt(mu)`` away from an optimum
on a curved boundary. Newton's method on the optimality conditions removes that error in a step or
two, once it is known which inequalities are active and along which faces the cones meet. On
inequalities this is the primal-dual active set method (Hintermueller, Ito and Kunisch, 2002), and
on the other cones a smoothing Newton method (Chen and Tseng, 2003).

Each step is the predictor of the interior-point method, but with the cones scaled at a *model* of
the point that lies on a central path and very near its end. So it uses the same factorisation.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np
from scipy.linalg import eigh

from conicmodel.arrays import Floats, Mask
from conicmodel.cones.psd import smat, svec
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.form import Point
from conicmodel.solvers.ipm.newton import Directions
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling

_PROXIMAL = 1e-10  # the model's s / u on an active row; it keeps dependent rows from a zero pivot
_NOISE = 1e-14  # a slack or a multiplier that is less negative does not change the active set
_LEAST_PRODUCT = 1e-12  # of a PSD block's two matrices, at which its Schur complement still factors


def polished(
    embedding: Embedding, newton: Directions, point: Floats, earlier: Floats, steps: int
) -> Generator[Floats, None, None]:
    """Yield the points that Newton steps from an iterate lead to, if they have the right signs.

    An inequality is taken to be active if its slack has fallen faster than its multiplier since an
    `earlier` iterate (Tapia's indicator). The embedding is left where it was.
    """
    form, rows, home = embedding.form, embedding.form.rows(NonnegativeScaling), embedding.vector
    now, then = form.split(point), form.split(earlier)
    active = now.s[rows] * then.u[rows] < now.u[rows] * then.s[rows]
    noise = _NOISE * now.tau * (1.0 if form.weights is None else np.sqrt(form.weights[rows]))
    mistakes = np.inf
    try:
        for _ in range(steps):
            if not embedding.stand_at(point, _model(embedding, point, active, now)):
                return
            point = point + newton.to_solution()
            s, u = (v[rows] for v in form.split(point)[1:3])
            wrong = np.where(active, u, s) < -noise
            if not wrong.any():
                s[:], u[:] = np.maximum(s, 0) * ~active, np.maximum(u, 0) * active
                yield point
            elif wrong.sum() > mistakes:
                return
            mistakes, active = wrong.sum() or np.inf, active ^ wrong
    finally:
        embedding.move_to(home)


def _model(embedding: Embedding, point: Floats, active: Mask, iterate: Point) -> Floats:
    """Return a central point, with tiny products, that has the large parts of the given one."""
    form, model = embedding.form, point.copy()
    (_, s, u, _, _), rows = form.split(model), form.rows(NonnegativeScaling)
    model[form.c.size + form.h.size + 1] = 1.0  # kappa, which takes no part
    size = np.maximum(np.abs(np.where(active, u[rows], s[rows])), 1e-30)
    s[rows] = np.where(active, _PROXIMAL * size, size)
    u[rows] = np.where(active, size, _PROXIMAL * size)
    embedding.cones.align(model)
    for rows in form.blocks:
        a, b = np.linalg.norm(iterate.s[rows]), np.linalg.norm(iterate.u[rows])
        S, U = _central_pair(s[rows] / a, u[rows] / b)
        s[rows], u[rows] = a * S, b * U
    return model


def _central_pair(s: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Return the two matrices with the same difference whose product is a multiple of ``I``."""
    values, Q = eigh(smat(s - u), driver="evd", check_finite=False)
    product = max(abs(s @ u) / values.size, _LEAST_PRODUCT)
    large = (np.abs(values) + np.sqrt(values**2 + 4 * product)) / 2
    of_s = np.where(values > 0, large, product / large)
    return svec(Q * of_s @ Q.T), svec(Q * (product / of_s) @ Q.T)
