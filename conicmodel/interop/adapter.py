"""Our solver as one of cvxpy's. Importing this module loads cvxpy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import settings as keys
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, SvecPSD, Zero
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind
from scipy.sparse.csgraph import connected_components

from conicmodel.arrays import Floats, Ints, Sparse, largest
from conicmodel.compiler.recognition.gram import is_semidefinite
from conicmodel.cones import (
    Cone,
    ExponentialCone,
    LorentzCone,
    NonnegativeCone,
    PowerCone,
    PSDCone,
)
from conicmodel.duality.conflict.integer import with_unit_bounds
from conicmodel.errors import DataError, SolverError
from conicmodel.expressions.data import EPSILON
from conicmodel.expressions.psd_data import is_psd, psd_factor, psd_part
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.program import replaced
from conicmodel.program.solution import OPTIMAL, USER_LIMIT
from conicmodel.solvers import driver
from conicmodel.solvers.integer import solve_integer
from conicmodel.solvers.protocol import Settings

_SIX_DIGITS = 5e-7  # the rounding unit of data that was saved to six digits
_QUADRATIC = "use_quad_obj"  # an option of cvxpy's compiler, which it passes on with the solver's


class SharedSolverError(SolverError, cp.SolverError):  # type: ignore[misc]
    """A failed solve, which a program can catch as either library's ``SolverError``."""


class CvxpySolver(ConicSolver):  # type: ignore[misc]
    """The built-in solver behind cvxpy's interface. It keeps no state between solves."""

    SUPPORTED_CONSTRAINTS = (Zero, NonNeg, SOC, SvecPSD, ExpCone, PowCone3D)
    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    PSD_TRIANGLE_KIND = TriangleKind.UPPER
    PSD_SQRT2_SCALING = True
    EXP_CONE_ORDER = (0, 1, 2)

    def name(self) -> str:
        """Return the name that cvxpy reports."""
        return "CONICMODEL"

    def import_solver(self) -> None:
        """Do nothing, since the solver is loaded already."""

    def cite(self, data: Any) -> str:
        """Return a BibTeX entry."""
        return "@misc{conicmodel, title = {conicmodel}}"

    def supports_quad_obj(self) -> bool:
        """Ask for a quadratic objective as it is, and not as cones."""
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return cvxpy's data, with the objective's constant, and what maps an answer back."""
        data, inverse = super().apply(problem)
        data[keys.OFFSET] = inverse[keys.OFFSET]
        for key, places in (
            (keys.BOOL_IDX, problem.x.boolean_idx),
            (keys.INT_IDX, problem.x.integer_idx),
        ):
            data[key] = np.array([place[0] for place in places], dtype=np.intp)
        return data, inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> ConicSolution:
        """Solve and check cvxpy's conic program. `y` has a multiplier for each of its cone rows."""
        options = {key: option for key, option in (solver_opts or {}).items() if key != _QUADRATIC}
        settings = Settings.from_keywords({"verbose": bool(verbose)} | options)
        program, kept = _program(data)
        try:
            if data[keys.BOOL_IDX].size or data[keys.INT_IDX].size:
                found = _solve_integer(program, data[keys.INT_IDX], data[keys.BOOL_IDX], settings)
            else:
                found = driver.solve(program, None, settings)
        except SolverError as error:
            raise SharedSolverError(str(error), error.solution) from None
        if found.status == USER_LIMIT and found.x is None:  # cvxpy would expect a point
            raise SharedSolverError(
                "The solver reached its limit before it had a point to return.", found
            )
        if found.y is None:
            return found
        y = np.zeros(kept.size)
        y[kept] = found.y
        return replace(found, y=y)

    def invert(self, solution: ConicSolution, inverse_data: Any) -> Any:
        """Return an answer in cvxpy's terms. Its statuses and its signs are ours."""
        facts: dict[str, Any] = {keys.EXTRA_STATS: solution}
        options = getattr(inverse_data, "solver_options", None) or {}
        if _QUADRATIC in options:
            facts[_QUADRATIC] = options[_QUADRATIC]
        if (stats := solution.stats) is not None:
            facts |= {keys.SOLVE_TIME: stats.solve_time, keys.NUM_ITERS: stats.num_iters}
        duals: dict[int, Any] = {}
        for vector, kind in ((solution.z, self.EQ_CONSTR), (solution.y, self.NEQ_CONSTR)):
            if vector is not None:
                duals |= utilities.get_dual_values(
                    vector.copy(), utilities.extract_dual_value, inverse_data[kind]
                )
        if solution.status not in keys.SOLUTION_PRESENT:
            return failure_solution(solution.status, facts, duals)
        point = {inverse_data[self.VAR_ID]: np.array(solution.x)}
        return Solution(solution.status, solution.value, point, duals, facts)

    def ray(self, problem: Any) -> dict[Any, Floats]:
        """Return each variable's part of the direction along which a problem was found unbounded.

        cvxpy has no place for one. The parameters must still have their values of that solve.
        """
        found = getattr(problem.solver_stats, "extra_stats", None)
        if not isinstance(found, ConicSolution) or found.ray is None or found.x is None:
            raise DataError("The problem's last solve was not an unbounded one by this solver.")
        options = {key: flag for key, flag in problem.solution.attr.items() if key == _QUADRATIC}
        _, chain, inverse = problem.get_problem_data(self, solver_opts=options)
        # cvxpy maps back only points, which it holds to their bounds: so take two feasible ones.
        step = max(largest(found.x) / largest(found.ray), 1.0)
        start, end = (
            chain.invert(ConicSolution(OPTIMAL, 0.0, x), inverse).primal_vars
            for x in (found.x, found.x + step * found.ray)
        )
        return {x: (end[x.id] - start[x.id]) / step for x in problem.variables()}


def _solve_integer(
    program: ConicProgram, integers: Ints, booleans: Ints, settings: Settings
) -> ConicSolution:
    """Solve with some columns integers, and return the vectors in the program's own sizes."""
    stated = with_unit_bounds(_with_linear_objective(program), booleans)
    columns, backend = np.union1d(integers, booleans), driver.find_backend(None)
    found = solve_integer(stated, columns, backend, settings, keeps_best=True)
    sizes = {"x": program.c.size, "ray": program.c.size, "y": program.a.size}
    cut = {name: v[:n] for name, n in sizes.items() if (v := getattr(found, name)) is not None}
    return replace(found, **cut)


def _with_linear_objective(program: ConicProgram) -> ConicProgram:
    """Return the program with a last column `t` and a last cone that says ``x'Px / 2 <= t``."""
    if program.P is None or not program.P.nnz:
        return replaced(program, P=None)
    root, n = sp.csr_array(psd_factor(program.P, EPSILON)), program.c.size
    A = sp.block_array([[program.A, None], [None, sp.csr_array(np.ones((2, 1)))], [root, None]])
    a = np.concatenate([program.a, [-0.5, 0.5], np.zeros(root.shape[0])])
    B = sp.csr_array(program.B, copy=True)
    B.resize(program.b.size, n + 1)
    K = [*program.K, LorentzCone(2 + root.shape[0])]
    return ConicProgram(np.append(program.c, 1.0), A, a, K, B, program.b, program.offset)


def _program(data: dict[str, Any]) -> tuple[ConicProgram, Any]:
    """Return the program of cvxpy's ``b - Ax in K``, and which cone rows are no infinite bound."""
    dims, A, a = data[ConicSolver.DIMS], -sp.csr_array(data[keys.A]), -np.ravel(data[keys.B])
    B, b, A, a = A[: dims.zero], a[: dims.zero], A[dims.zero :], a[dims.zero :]
    kept = (a != -np.inf) | (np.arange(a.size) >= dims.nonneg)
    bounds = int(kept[: dims.nonneg].sum())
    cones: list[Cone] = [NonnegativeCone(bounds)] if bounds else []
    cones += [*map(LorentzCone, dims.soc), *map(PSDCone, dims.psd)]
    cones += [*[ExponentialCone()] * dims.exp, *map(PowerCone, dims.p3d)]
    if (P := data.get(keys.P)) is not None:
        P = sp.csr_array((P + P.T) / 2)
        if not is_semidefinite(P, EPSILON):
            P = _without_rounding(P)
    offset = np.asarray(data[keys.OFFSET]).item()
    return ConicProgram(data[keys.C], A[kept], a[kept], cones, B, b, offset, P), kept


def _without_rounding(P: Sparse) -> Sparse:
    """Return a quadratic term without the negative eigenvalues that saving its data explains.

    cvxpy has multiplied each matrix by a weight, which hides its digits. So each diagonal block is
    allowed the error of six digits.
    """
    labels = connected_components(P, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    blocks = []
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        block = P[members][:, members]
        if (block.diagonal() < 0).any() or not is_psd(block, _SIX_DIGITS):
            raise SharedSolverError(
                "The objective is not convex: its matrix has a negative eigenvalue beyond rounding."
            )
        blocks.append(psd_part(block, _SIX_DIGITS))
    back = np.argsort(order)
    return sp.csr_array(sp.block_diag(blocks, format="csr"))[back][:, back]


def register() -> None:
    """Enter the solver in cvxpy's tables of solvers, last in its order of preference."""
    name = SOLVER.name()
    defines.SOLVER_MAP_CONIC[name] = SOLVER
    for names in (
        defines.CONIC_SOLVERS,
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
    ):
        if name not in names:
            names.append(name)
    setattr(cp, name, name)  # some libraries look a solver's name up in the package


SOLVER = CvxpySolver()  # cvxpy reuses a compilation only for the same solver object
