"""A feasible set in the plane, with the objective's level curves and the solver's path."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.errors import DataError, DCPError, ShapeError, SolverError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.data import dense, read_data
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.objective import Minimize
from conicmodel.expressions.traversal import Evaluator
from conicmodel.plotting.canvas import axes, verbatim
from conicmodel.plotting.outline import COMPASS, farthest, outline
from conicmodel.problem import Problem
from conicmodel.program import ConicProgram
from conicmodel.program.solution import OPTIMAL
from conicmodel.solvers.ipm import InteriorPoint
from conicmodel.solvers.protocol import Settings
from conicmodel.solvers.restatements import in_basic_cones

_MARGIN = 0.15  # around what must be seen, as a share of its extent
_GRID = 41  # points along a side, at which the objective is evaluated


def feasible_set(
    problem: Problem,
    coordinates: Any = None,
    *,
    limits: Any = None,
    path: bool = True,
    ax: Any = None,
) -> Any:
    """Draw a feasible set in two variables, its optimum, and the built-in solver's path there.

    It needs no earlier solve, and leaves the status and all values as they are.

    Parameters
    ----------
    problem : Problem
        The problem. If its variables have two entries in all, level curves are drawn too.
    coordinates : Expression or pair of Expression, optional
        Two affine functions of the variables, onto which a larger problem is projected.
    limits : array_like, optional
        ``((left, right), (bottom, top))``. By default the window holds the set, if it is bounded.
    path : bool, optional
        Whether to draw the iterates. They need not be feasible before the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(problem, Problem):
        raise DataError(f"feasible_set needs a Problem, not {problem!r}.")
    problem._compiler.require_continuous("feasible_set")
    pair = _pair(problem, coordinates)
    assembly = problem._compiler.compile(True)

    def place(x: Floats) -> Floats:
        return dense(Evaluator(dict(assembly.values(x).items()))(hstack(pair)))

    shadow, optimum = _shadow(problem, pair), []
    with suppress(SolverError):
        if (found := assembly.program.solve()).status == OPTIMAL and found.x is not None:
            optimum = [place(found.x)]
    iterates = _path(assembly.program, place) if path else np.zeros((0, 2))
    low, high = _window(shadow, optimum, iterates) if limits is None else _limits(limits)
    corners = outline(shadow, low - 0.05 * (high - low), high + 0.05 * (high - low))

    ax = axes(ax)
    ax.fill(*corners.T, facecolor=("C0", 0.25), edgecolor="C0", linewidth=1.5, label="feasible set")
    if len(corners) and (np.ptp(corners, axis=0) < 0.01 * (high - low)).all():
        ax.plot(*corners[0], "o", color="C0")
    if coordinates is None:
        _level_curves(ax, problem, low, high)
    if len(iterates):
        ax.plot(*iterates.T, "o-", color="C1", markersize=4, label="iterates")
    for point in optimum:
        ax.plot(*point, "*", color="C3", markersize=13, label="optimum")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    verbatim(ax.set_xlabel(""), pair[0])
    verbatim(ax.set_ylabel(""), pair[1])
    ax.legend()
    return ax


def _pair(problem: Problem, coordinates: Any) -> list[Expression]:
    """Return the two scalar expressions along the axes."""
    given = problem._compiler.variables if coordinates is None else coordinates
    parts = list(map(as_expression, given if isinstance(given, list | tuple) else [given]))
    if (size := sum(part.size for part in parts)) != 2:
        raise ShapeError(
            f"A picture has two coordinates, not {size}. Choose them, as in "
            "feasible_set(problem, (x[0], x[1])), to draw the set's projection."
        )
    known = set(problem.variables())
    for part in parts:
        if not part.is_affine():
            raise DCPError(f"A coordinate must be affine, but {part} is not.")
        if not known.issuperset(part.variables()):
            raise DataError(f"The coordinate {part} holds a variable that the problem does not.")
    return [part[k] if k else part for part in parts for k in np.ndindex(part.shape)]


def _shadow(problem: Problem, pair: list[Expression]) -> ConicProgram:
    """Return the constraints as a program whose first two variables are the coordinates."""
    point = Variable(2)
    tied = Problem(Minimize(0), [*problem.constraints, point == hstack(pair)])
    assembly = tied._compiler.compile(False)
    program = assembly.program
    order = np.roll(np.arange(program.c.size), -assembly.columns[point])
    A, B = program.A[:, order], program.B[:, order]
    return ConicProgram(program.c, A, program.a, program.K, B, program.b)


def _path(program: ConicProgram, place: Callable[[Floats], Floats]) -> Floats:
    iterates: list[Floats] = []
    InteriorPoint(iterates.append).solve(in_basic_cones(program)[0], Settings())
    return np.reshape([place(x) for x in iterates if np.isfinite(x).all()], (-1, 2))


def _window(shadow: ConicProgram, optimum: list[Floats], iterates: Floats) -> tuple[Floats, Floats]:
    """Return corners around the set's extreme points, with room where it is unbounded."""
    extremes = [farthest(shadow, direction) for direction in COMPASS]
    points = [p for p in (*extremes, *optimum, farthest(shadow, np.zeros(2))) if p is not None]
    if not points:
        raise DataError("No feasible point was found to draw. Try problem.conflict().")
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    size = np.maximum(abs(low), abs(high))
    flat = high - low <= 1e-6 * size + 1e-8
    span = np.where(flat, np.where(size > 1e-8, size, 1.0), high - low)
    endless = np.array([point is None for point in extremes])
    low, high = low - span * endless[2:], high + span * endless[:2]
    near = iterates[((iterates > low - span) & (iterates < high + span)).all(axis=1)]
    seen = np.vstack([low, high, near])
    return seen.min(axis=0) - _MARGIN * span, seen.max(axis=0) + _MARGIN * span


def _limits(limits: Any) -> tuple[Floats, Floats]:
    box = dense(read_data(limits, "The limits")[0])
    if box.shape != (2, 2) or not np.isfinite(box).all() or (box[:, 0] >= box[:, 1]).any():
        raise DataError(f"The limits must be ((left, right), (bottom, top)), not {limits!r}.")
    return box[:, 0], box[:, 1]


def _level_curves(ax: Any, problem: Problem, low: Floats, high: Floats) -> None:
    variables = problem._compiler.variables
    cuts = np.cumsum([x.size for x in variables])[:-1]

    def height(point: Floats) -> float:
        parts = zip(variables, np.split(point, cuts), strict=True)
        values: dict[Expression, Floats] = {x: part.reshape(x.shape) for x, part in parts}
        return float(Evaluator(values)(problem.objective.expr).sum())

    grid = np.meshgrid(*np.linspace(low, high, _GRID).T)
    with np.errstate(all="ignore"):
        heights = np.apply_along_axis(height, 0, np.array(grid))
    if len(np.unique(finite := heights[np.isfinite(heights)])) > 1:
        levels = np.unique(np.quantile(finite, np.linspace(0.1, 0.95, 10) ** 2))
        style = {"colors": "0.6", "linewidths": 0.6, "linestyles": "solid"}
        ax.contour(*grid, np.ma.masked_invalid(heights), levels, **style)
