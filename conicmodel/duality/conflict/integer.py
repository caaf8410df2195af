"""Deciding the feasibility of parts of a model that has integer variables."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Ints
from conicmodel.cones import NonnegativeCone
from conicmodel.duality.conflict.search import Search
from conicmodel.errors import SolverError
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.program import replaced
from conicmodel.program.solution import OPTIMAL, SOLVER_ERROR, USER_LIMIT
from conicmodel.solvers import driver
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.integer import solve_integer
from conicmodel.solvers.protocol import Backend


def attempt(
    program: ConicProgram, integers: Ints, backend: Backend, budget: Budget
) -> ConicSolution:
    """Do as `driver.attempt`, for a program in which some columns may have to be integers."""
    if not integers.size or budget.is_spent:
        return driver.attempt(program, backend, budget)
    try:
        return solve_integer(program, integers, backend, budget.remaining())
    except SolverError:
        return ConicSolution(SOLVER_ERROR, np.nan)


def with_unit_bounds(program: ConicProgram, columns: Ints) -> ConicProgram:
    """Return a program with further rows, which hold some columns between 0 and 1."""
    if not columns.size:
        return program
    picked = sp.eye_array(program.c.size, format="csr")[columns]
    A = sp.vstack([program.A, picked, -picked], format="csr")
    a = np.append(program.a, np.repeat([0.0, -1.0], columns.size))
    return replaced(program, A=A, a=a, K=[*program.K, NonnegativeCone(2 * columns.size)])


class IntegerSearch(Search):
    """A search without Farkas rays to guide it. Integers stay integers, and booleans booleans."""

    def status(self, rows: Ints) -> str:
        """Solve some rows, and return the status."""
        if not len(rows):
            return OPTIMAL
        if self._budget.is_spent:
            return USER_LIMIT
        self.solves += 1
        self._show_progress()
        integers, booleans = self.pieces.integers(rows)
        program = with_unit_bounds(self.pieces.program(rows), booleans)
        return attempt(program, integers, self._backend, self._budget).status

    def _is_circuit(self) -> bool:
        return False  # independent rows need not have a solution in integers
