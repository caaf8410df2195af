"""The interior-point loop."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.errors import SolverError
from conicmodel.program import ConicProgram
from conicmodel.program.check import INACCURATE
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.equilibration import (
    Scales,
    rescale,
    scales_from_data,
    scales_from_point,
)
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.monitor import Monitor, Watcher
from conicmodel.solvers.ipm.newton import Directions
from conicmodel.solvers.ipm.polishing import polished
from conicmodel.solvers.ipm.presolve import in_turn, presolve
from conicmodel.solvers.ipm.threads import release_solver_blas, single_threaded_blas
from conicmodel.solvers.ipm.zooming import can_zoom, zoom
from conicmodel.solvers.protocol import Settings, SolverResult

_ATTEMPTS = 4
_CHEAP_FLOPS = (
    1e6  # per iteration; below it, curved cones are polished as thoroughly as linear ones
)
_THREADED_FLOPS = 5e8  # per iteration; below it, a second thread costs more than it gives
_SHORT_STEP = 0.1  # after one shorter than this, the next step goes back towards the central path


class InteriorPoint:
    """Mehrotra's predictor-corrector method on the homogeneous self-dual embedding.

    A `watcher` is called with the ``x`` of each iterate, in the program's own terms.
    """

    name = "ipm"
    accepts_quadratic = True

    def __init__(self, watcher: Watcher = None) -> None:
        self._watcher = watcher

    def solve(self, program: ConicProgram, settings: Settings) -> SolverResult:
        """Solve a program to ``settings.target``."""
        # Overflow and NaN are ways to fail; the step and the monitor catch them by their values.
        with single_threaded_blas(), np.errstate(all="ignore"):
            monitor = Monitor(program, settings, self._watcher)
            form, undo = presolve(program)
            _attempts(form, undo, monitor)
            if form.reshaped and not monitor.has_answer():
                with suppress(SolverError):  # the whole blocks may not fit in memory
                    _attempts(*presolve(program, reshaping=False), monitor)
            return monitor.result()


def _attempts(form: Form, undo: Undo, monitor: Monitor) -> None:
    """Solve a problem in the units that its data suggest; failing that, in the cones as written.

    The first can be far off where a large exponent magnifies a poor guess.
    """
    _restarts(form, undo, monitor, scales_from_data(form))
    if not (monitor.has_answer() or monitor.best.error <= INACCURATE or form.is_polyhedral):
        _restarts(form, undo, monitor, scales_from_data(form, as_written=True))


def _restarts(form: Form, undo: Undo, monitor: Monitor, scales: Scales) -> None:
    """Solve a problem, and again in the units of the last point for as long as that helps."""
    for attempt in range(_ATTEMPTS):
        scaled, unscale = rescale(form, scales)
        if not all(np.isfinite(v @ v) for v in (scaled.G.data, scaled.h, scaled.c, scaled.P.data)):
            return
        before, back = monitor.best, in_turn([undo, unscale])
        point, is_cheap = _iterate(Embedding(scaled, leaning=not attempt), back, monitor)
        if monitor.is_settled(wants_polish=is_cheap and not (attempt or form.is_polyhedral)):
            return
        if monitor.came_close and (best := monitor.best_point) is not None:
            point = best
        if _zoom_in(scaled, back, monitor):
            return
        has_gained = monitor.best.shortfall < before.shortfall / 10
        if attempt and before.error <= INACCURATE and not has_gained:
            return
        scales = scales_from_point(form, unscale(point), scales)


def _zoom_in(form: Form, undo: Undo, monitor: Monitor) -> bool:
    """Go on from an attempt's best point in coordinates that suit it; tell whether that will do."""
    while can_zoom(form) and not monitor.has_answer() and (point := monitor.best_point):
        error = monitor.best.error
        if (zoomed := zoom(form, point)) is None:
            break
        form, undo = zoomed[0], in_turn([undo, zoomed[1]])
        _iterate(Embedding(form), undo, monitor)
        if monitor.has_answer():
            return True
        if not monitor.best.error < error / 10:
            break
    return False


def _iterate(embedding: Embedding, undo: Undo, monitor: Monitor) -> tuple[Point, bool]:
    """Follow the central path until the monitor has seen enough.

    Return the last point, and whether the iterations were cheap.
    """
    newton, form = Directions(embedding), embedding.form
    is_cheap = newton.matrix.flops < _CHEAP_FLOPS
    tries, steps = (3, 3) if form.is_polyhedral else (2, 6) if is_cheap else (1, 1)
    monitor.begin(form, undo, tries if form.origin is None else 0)
    monitor.report.analysis(embedding.form, newton.matrix.ldl.nnz)
    if newton.matrix.flops > _THREADED_FLOPS:
        release_solver_blas()

    step, stuck = 0.0, False
    first = previous = embedding.vector

    def polish(point: Floats) -> Generator[Floats, None, None]:
        earlier = previous if point is embedding.vector else first
        return polished(embedding, newton, point, earlier, 6 if is_cheap else steps)

    while monitor.goes_on(embedding, step, polish):
        previous = embedding.vector
        newton.linearise()
        step = embedding.advance(newton.centring() if stuck else newton.predictor_corrector())
        stuck = not stuck and step < _SHORT_STEP
    return form.split(embedding.vector), is_cheap
