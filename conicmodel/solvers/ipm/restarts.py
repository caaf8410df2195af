"""Starting again, in units or coordinates that suit the point at which an attempt has ended."""

from __future__ import annotations

import numpy as np

from conicmodel.program.check import INACCURATE
from conicmodel.solvers.ipm.equilibration import Scales, scales_from_point
from conicmodel.solvers.ipm.form import Point, Postsolve
from conicmodel.solvers.ipm.local_coordinates import has_local_coordinates, in_local_coordinates
from conicmodel.solvers.ipm.method import Method
from conicmodel.solvers.ipm.monitor import Monitor
from conicmodel.solvers.ipm.presolve import in_turn

_ATTEMPTS = 4  # or half as many, where the problem without presolve is still to be tried
_FIRST_ITERATIONS, _LATER_ITERATIONS = 400, 100  # of one attempt, where no limit was set


def solve_with_restarts(
    method: Method, postsolve: Postsolve, monitor: Monitor, scales: Scales
) -> None:
    """Solve a problem, and again in the units of the last point for as long as that helps."""
    for attempt in range(_ATTEMPTS // 2 if method.form.reshaped else _ATTEMPTS):
        before, is_first = monitor.best, attempt == 0
        if not (method.load(scales) and method.start(is_first)):
            return
        is_fresh = before.claim == "failed"
        monitor.follow(method, postsolve, _FIRST_ITERATIONS if is_fresh else _LATER_ITERATIONS)
        if monitor.is_settled(is_first and method.is_cheap and not method.form.is_polyhedral):
            return
        best = monitor.optimum.point
        point = best if best is not None and monitor.came_close else method.point.copy()
        if _solve_locally(method, postsolve, monitor):
            return
        has_helped = monitor.best.shortfall < before.shortfall / 10
        if not is_first and before.error <= INACCURATE and not has_helped:
            return
        scales = scales_from_point(method.form, method.unscaled(point), scales)


def _solve_locally(method: Method, postsolve: Postsolve, monitor: Monitor) -> bool:
    """Go on from an attempt's best point in its local coordinates; tell whether that will do."""
    while has_local_coordinates(method.form) and not monitor.has_answer():
        error, point = monitor.best.error, monitor.optimum.point
        if point is None:
            break
        if (found := in_local_coordinates(method.scaled_form(), method.form.split(point))) is None:
            break
        form, back = found
        method, postsolve = Method(form), in_turn(postsolve, _unscaling(method), back)
        method.load(Scales(np.ones(form.h.size), np.ones(form.c.size), 1.0))
        if not method.start():
            break
        monitor.follow(method, postsolve, _LATER_ITERATIONS)
        if monitor.has_answer():
            return True
        if not monitor.best.error < error / 10:
            break
    return False


def _unscaling(method: Method) -> Postsolve:
    def postsolve(p: Point) -> Point:
        return method.unscaled(np.concatenate([p.x, p.u, [p.tau, p.kappa], p.s]))

    return postsolve
