"""Solving a problem by both libraries, and judging the two answers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from conicmodel.errors import DataError, SolverError, import_extra
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.second_order import SOC
from conicmodel.expressions.shapes import fibres
from conicmodel.interop.export import to_cvxpy
from conicmodel.interop.incoming import from_cvxpy
from conicmodel.interop.judging import Answer, Judge, Verdict, pieces, solved
from conicmodel.interop.twins import Twins
from conicmodel.problem import Problem
from conicmodel.program.solution import OPTIMAL, SOLVER_ERROR
from conicmodel.solvers.protocol import Settings


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """The report of `cross_check`. It prints as a table, and its truth value is `agrees`.

    Attributes
    ----------
    conicmodel, cvxpy : Verdict
        Each answer's ``status``, ``value``, ``violation`` and ``multiplier_error``, whether it
        ``passes`` the check, and if not, the ``reason``.
    differences : tuple of str
        Those of "status", "value", "feasibility" and "multipliers" that the answers differ in.
    notes : tuple of str
        What differs without being a disagreement, and what could not be compared.
    """

    conicmodel: Verdict
    cvxpy: Verdict
    differences: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def agrees(self) -> bool:
        """Whether both libraries found the same answer, up to optima that are not unique."""
        return not self.differences

    def __bool__(self) -> bool:
        return self.agrees

    def __repr__(self) -> str:
        sides = {"conicmodel": self.conicmodel, "cvxpy": self.cvxpy}
        differences = ", ".join(self.differences)
        lines = [f"conicmodel and cvxpy {f'differ in {differences}' if differences else 'agree'}."]
        lines.append(f"{'':18}{'conicmodel':23}cvxpy")
        columns = {"status": "", "value": ".9g", "violation": ".1e", "multiplier_error": ".1e"}
        for name, style in columns.items():
            found = [getattr(side, name) for side in sides.values()]
            ours, theirs = ("-" if cell is None else format(cell, style) for cell in found)
            if found != [None, None]:
                lines.append(f"{name.replace('_', ' '):18}{ours:23}{theirs}")
        for name, side in sides.items() if differences else ():
            outcome = {True: "passes the check", False: "fails", None: "is not confirmed"}
            reason = f": {side.reason.rstrip('.')}" if side.reason else ""
            lines.append(f"{name}'s answer {outcome[side.passes]}{reason}.")
        return "\n".join([*lines, *self.notes])


def cross_check(
    problem: Any,
    solver: Any = "ipm",
    cvxpy_solver: Any = "CLARABEL",
    *,
    tol: float = 1e-5,
    cvxpy_options: Mapping[str, Any] | None = None,
) -> CrossCheck:
    """Solve a problem through each library's own compiler and solver, and compare the answers.

    The problem's status, values and multipliers are left as they are.

    Parameters
    ----------
    problem : Problem or cvxpy.Problem
        The problem, which is translated for the other library.
    solver : str or Backend, optional
        The solver that conicmodel uses.
    cvxpy_solver : str, optional
        The solver that cvxpy uses. With None, cvxpy chooses.
    tol : float, optional
        The relative error up to which values, violations and multipliers pass.
    cvxpy_options : dict, optional
        Further keywords for cvxpy's ``solve``.

    Returns
    -------
    CrossCheck
        A printable report, with ``agrees``.
    """
    cp, tol = import_extra("cvxpy", "cvxpy"), Settings(tol=tol).tol
    if not isinstance(problem, Problem | cp.Problem):
        raise DataError(f"cross_check takes a conicmodel or cvxpy Problem, not {problem!r}.")
    if isinstance(cvxpy_solver, str) and cvxpy_solver.upper() not in cp.installed_solvers():
        known = ", ".join(cp.installed_solvers())
        raise DataError(f"cvxpy has no solver {cvxpy_solver!r}. It has {known}.")
    if isinstance(problem, Problem):
        model, other = problem, to_cvxpy(problem)
        twins = other._twins
    else:
        model, other = from_cvxpy(problem), problem
        twins = model._twins
    model._compiler.require_continuous("cross_check, which judges answers by their multipliers,")
    # A copy keeps the status apart. cvxpy would report a share of a repeated constraint's price.
    other = cp.Problem(other.objective, list(dict.fromkeys(other.constraints)))
    compared = [c for c in dict.fromkeys(model.constraints) if c in twins.comparable]
    ours = _our_answer(model, compared, solver)
    with _values_kept(twins), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cvxpy's advice is about a call that the user did not make
        try:
            other.solve(solver=cvxpy_solver, **(cvxpy_options or {}))
        except Exception as error:  # noqa: BLE001  however cvxpy fails, that is its answer
            message = f"{type(error).__name__}: {error}".partition("\n")[0]
            theirs = Answer(SOLVER_ERROR, message=message)
        else:
            theirs = _their_answer(other, model, compared, twins)
    return _compare(Judge(model, tol), ours, theirs)


def _our_answer(model: Problem, compared: list[Constraint], solver: Any) -> Answer:
    try:
        solution = solved(model, solver)
    except SolverError as error:
        return Answer(SOLVER_ERROR, message=str(error))
    if not solution.status.startswith(OPTIMAL):
        return Answer(solution.status, solution.value)
    point = {x: np.asarray(solution[x]) for x in model.variables()}
    multipliers = {c: pieces(solution._multipliers[c]) for c in compared}
    return Answer(solution.status, solution.value, point, multipliers)


def _their_answer(other: Any, model: Problem, compared: list[Constraint], twins: Twins) -> Answer:
    if not other.status.startswith(OPTIMAL):
        return Answer(other.status, other.value)
    point = {  # cvxpy gives no value to a variable that nothing depends on
        x: np.asarray(x.clipped(np.zeros(x.shape)) if (v := twins.value(x)) is None else v)
        for x in model.variables()
    }
    found = {c: pieces(twins.theirs[c].dual_value) for c in compared}
    multipliers = {
        c: _in_our_shapes(c, twins.theirs[c], values)
        for c, values in found.items()
        if values and len(values) == len(c.parts)
    }
    return Answer(other.status, float(other.solution.opt_val), point, multipliers)


def _in_our_shapes(constraint: Constraint, twin: Any, values: list[Any]) -> list[Any]:
    if isinstance(constraint, SOC):
        X, by_cone = constraint.args[1], values[1] if twin.axis else values[1].T
        values = [values[0], by_cone.ravel()[np.argsort(fibres(X.shape, constraint.axis), None)]]
    return [v.reshape(part.shape) for v, part in zip(values, constraint.parts, strict=True)]


@contextmanager
def _values_kept(twins: Twins) -> Iterator[None]:
    """Put back the values of cvxpy's variables and multipliers afterwards."""
    leaves = [leaf for item in twins.ours for leaf in getattr(item, "dual_variables", [item])]
    values = [leaf._value for leaf in leaves]
    try:
        yield
    finally:
        for leaf, value in zip(leaves, values, strict=True):
            leaf._value = value


def _compare(judge: Judge, ours: Answer, theirs: Answer) -> CrossCheck:
    mine = judge.verdict(ours, theirs, checked=True)
    other = judge.verdict(theirs, ours, checked=False)
    differences, notes = [], []
    if ours.kind != theirs.kind or not ours.decides:
        differences.append("status")
    elif ours.kind == OPTIMAL:
        if not judge.close(ours.value, theirs.value, judge.tol):
            differences.append("value")
        if any((side.violation or 0.0) > judge.tol for side in (mine, other)):
            differences.append("feasibility")
        if any((side.multiplier_error or 0.0) > judge.tol for side in (mine, other)):
            differences.append("multipliers")
        loose = math.sqrt(judge.tol)  # what a point can move by, when the value moves by tol
        for what, part in (("points", "point"), ("multipliers", "multipliers")):
            a, b = getattr(ours, part), getattr(theirs, part)
            if not differences and not all(judge.close(a[k], b[k], loose) for k in a if k in b):
                notes.append(f"The {what} differ, and both are optimal within the tolerance.")
        if skipped := len(set(judge.problem.constraints) - set(theirs.multipliers)):
            notes.append(f"Constraints whose multipliers have no counterpart in cvxpy: {skipped}.")
        if None in (mine.multiplier_error, other.multiplier_error):
            notes.append("The multipliers could not be checked.")
    return CrossCheck(mine, other, tuple(differences), tuple(notes))
