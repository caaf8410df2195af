"""Turning the drift of the iterates into a ray that passes the check.

The drift tends to a ray only slowly, and to one on the boundary of the cones, where the check
forgives the least. But the rays are the solutions of the problem without its constants and costs,
which has the same linear system. So the iteration runs on that problem, starting from the drift.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

import numpy as np

from conicmodel.arrays import Floats, largest
from conicmodel.solvers.admm.linear import System
from conicmodel.solvers.admm.problem import Point, ScaledProblem
from conicmodel.solvers.admm.splitting import Splitting

_MARGINS = 1e-3, 0.0  # by which a ray is asked to be inside the cones; there may be no room
_SUSPECT = 0.1  # a drift is suspect if the point is this small beside any solution that it allows


def farkas_error(p: ScaledProblem, u: Floats) -> float:
    """Return how far multipliers are from proving infeasibility, apart from their cones."""
    gain = float(p.h @ u)
    return largest(p.Gt @ u) / gain if gain > 0 else np.inf


def descent_error(p: ScaledProblem, x: Floats, enough: float = np.inf) -> float:
    """Return how far a direction is from an improving ray; only a bound, if that is `enough`."""
    if not (saving := -float(p.c @ x)) > 0:
        return np.inf
    s = p.G @ x
    error = max(largest(p.P @ x), largest(s[: p.equalities]), -np.min(s[p.nonnegative], initial=0))
    if error < enough * saving:
        error = max(error, largest(s - p.project(s)))
    return error / saving


def suspected_ray(p: ScaledProblem, point: Point, drift: Point) -> Point | None:
    """Return the half of a drift that rules out any solution near the point, if one does."""
    if farkas_error(p, drift.u) * (1 + np.linalg.norm(point.x)) < _SUSPECT:
        return Point(0 * drift.x, 0 * drift.s, drift.u / largest(drift.u))
    enough = _SUSPECT / (1 + float(np.linalg.norm(point.u)))
    if descent_error(p, drift.x, enough) < enough:
        x = drift.x / largest(drift.x)
        return Point(x, p.G @ x, 0 * drift.u)
    return None


def sharpened(p: ScaledProblem, system: System, ray: Point, steps: int) -> Iterator[Point]:
    """Yield ever better versions of a Farkas ray ``u``, or of an improving ray ``x``."""
    inward = np.append(np.zeros(p.equalities), p.cones.interior_point())
    outward = inward + p.project(-inward)  # the nearest point of the dual cone
    is_farkas, homogeneous = not ray.x.any(), copy(p)
    for margin in _MARGINS:
        extra = margin * is_farkas * outward
        homogeneous.c, homogeneous.h = -(p.Gt @ extra), margin * (not is_farkas) * inward
        splitting = Splitting(homogeneous, system, ray, 1.0)
        for _ in range(steps):
            splitting.step()
            x, s, u = splitting.point
            yield Point(0 * x, 0 * s, u + extra) if is_farkas else Point(x, s, 0 * u)
