"""The interior-point loop."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from conicmodel.errors import SolverError
from conicmodel.program import ConicProgram
from conicmodel.program.check import INACCURATE
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.equilibration import refit
from conicmodel.solvers.ipm.form import Form, Point, Undo
from conicmodel.solvers.ipm.monitor import Monitor, Watcher
from conicmodel.solvers.ipm.newton import Directions
from conicmodel.solvers.ipm.presolve import in_turn, presolve
from conicmodel.solvers.ipm.rebalancing import rebalance
from conicmodel.solvers.ipm.threads import release_solver_blas, single_threaded_blas
from conicmodel.solvers.ipm.zooming import can_zoom, zoom
from conicmodel.solvers.protocol import Settings, SolverResult

_ATTEMPTS = 3
_FAR_OFF = 1e-2  # an error that new units alone will not mend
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
            if not form.reshaped:
                _attempts(program, form, undo, monitor)
            elif not _settles(form, undo, monitor):
                with suppress(SolverError):  # the whole blocks may not fit in memory
                    _attempts(program, *presolve(program, reshaping=False), monitor)
            return monitor.result()


def _settles(form: Form, undo: Undo, monitor: Monitor) -> bool:
    """Make one attempt, and tell whether it leaves nothing to look for."""
    monitor.begin(form, undo)
    _iterate(Embedding(form), monitor)
    return monitor.is_settled()


def _attempts(program: ConicProgram, form: Form, undo: Undo, monitor: Monitor) -> None:
    """Solve a program; failing that, learn its true scales from the last point and try again."""
    restatements: list[Undo] = []
    for attempt in range(_ATTEMPTS):
        monitor.begin(form, back := in_turn([*restatements, undo]))
        point = _iterate(embedding := Embedding(form, leaning=not attempt), monitor)
        if monitor.is_settled() or _zoom_in(form, back, monitor) or attempt == _ATTEMPTS - 1:
            break
        slack, error = undo(point).s[program.b.size :], monitor.error
        refitted = refit(form, point) if error > INACCURATE else None
        near_miss = refitted and embedding.leans and error < _FAR_OFF
        if not near_miss and (rebalanced := rebalance(program, slack, error)):
            program, restatements = rebalanced[0], [*restatements, rebalanced[1]]
            form, undo = presolve(program, reshaping=False)
        elif refitted:
            form, undo = refitted[0], in_turn([undo, refitted[1]])
        else:
            break


def _zoom_in(form: Form, undo: Undo, monitor: Monitor) -> bool:
    """Go on from an attempt's best point in coordinates that suit it; tell whether that will do."""
    point, error = monitor.best_point, monitor.error
    if point is None or not can_zoom(form) or (zoomed := zoom(form, point)) is None:
        return False
    settled = _settles(zoomed[0], in_turn([undo, zoomed[1]]), monitor)
    return settled or monitor.error <= min(error / 10, INACCURATE)


def _iterate(embedding: Embedding, monitor: Monitor) -> Point:
    """Follow the central path until the monitor has seen enough, and return the last point."""
    newton = Directions(embedding)
    monitor.report.analysis(embedding.form, newton.matrix.ldl.nnz)
    if newton.matrix.flops > _THREADED_FLOPS:
        release_solver_blas()

    step, stuck = 0.0, False
    while monitor.goes_on(embedding, step):
        newton.linearise()
        step = embedding.advance(newton.centring() if stuck else newton.predictor_corrector())
        stuck = not stuck and step < _SHORT_STEP
    return embedding.form.split(embedding.vector)
