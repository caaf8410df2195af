"""The way to our solver from a cvxpy program, which loads cvxpy only when it is called."""

from __future__ import annotations

from typing import Any

from conicmodel.errors import import_extra


def cvxpy_solver() -> Any:
    """Return the built-in solver as an object for the ``solver`` argument of cvxpy's ``solve``.

    cvxpy compiles the problem, and the status is what our check finds for the program that it
    makes. ``tol``, ``max_iter``, ``time_limit`` and ``verbose`` are given to ``solve``.

    Returns
    -------
    cvxpy.reductions.solvers.solver.Solver
        The solver. After an unbounded solve, its ``ray(problem)`` is the improving direction.

    Raises
    ------
    MissingExtraError
        If cvxpy is not installed.
    """
    import_extra("cvxpy", "cvxpy")
    from conicmodel.interop.adapter import SOLVER

    return SOLVER


def register_cvxpy_solver() -> str:
    """Make `cvxpy_solver` known to cvxpy by name, for libraries that take only a solver's name.

    cvxpy then accepts ``solver="CONICMODEL"`` and lists it in ``installed_solvers()``, in this
    process. Its default solver stays as it was. A second call changes nothing.

    Returns
    -------
    str
        The name, ``"CONICMODEL"``.

    Raises
    ------
    MissingExtraError
        If cvxpy is not installed.
    """
    solver = cvxpy_solver()
    from conicmodel.interop.adapter import register

    register()
    return solver.name()
