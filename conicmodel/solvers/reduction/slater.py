"""The search for a Slater point: a feasible point that is strictly inside the cones."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse
from conicmodel.cones import NonnegativeCone
from conicmodel.cones.faces import ROUNDING
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.program import cones_of
from conicmodel.solvers.protocol import SolverResult

Answer = TypeVar("Answer", ConicSolution, SolverResult)


def deepest_point(
    program: ConicProgram, inward: Floats, solve: Callable[[ConicProgram], Answer]
) -> tuple[float, Floats, Answer]:
    """Maximise ``t <= 1`` over the feasible ``x`` with ``Ax - a - t * inward`` in the cones.

    Return ``t``, ``x`` and the solver's answer, which has one more cone row. None is verified.
    """
    A, B, n = program.A, program.B, program.c.size
    # Solving for x - t * shift leaves a matrix variable one, which the solver is faster on.
    single = np.flatnonzero((np.diff(A.indptr) == 1) & (inward != 0) & cones_of(program).pooled)
    shift = np.zeros(n)
    shift[A.indices[A.indptr[single]]] = inward[single] / A.data[A.indptr[single]]
    rest = inward - A @ shift
    rest[abs(rest) <= ROUNDING * abs(inward)] = 0.0
    depth = sp.eye_array(1, n + 1, k=n)
    rows, a = sp.vstack([with_constants(A, rest), -depth]), np.append(program.a, -1.0)
    K, equalities = [*program.K, NonnegativeCone(1)], with_constants(B, -(B @ shift))
    found = solve(ConicProgram(-depth.toarray()[0], rows, a, K, equalities, program.b))
    if found.x is None or not np.isfinite(found.x).all():
        return -np.inf, np.zeros(n), found
    return found.x[-1], found.x[:-1] + found.x[-1] * shift, found


def homogenised(program: ConicProgram) -> ConicProgram:
    """Return the constraints with their constants times a last variable ``tau >= 0``."""
    n, K = program.c.size, [*program.K, NonnegativeCone(1)]
    A = sp.vstack([with_constants(program.A, program.a), sp.eye_array(1, n + 1, k=n)])
    B = with_constants(program.B, program.b)
    return ConicProgram(np.zeros(n + 1), A, np.zeros(A.shape[0]), K, B, np.zeros(B.shape[0]))


def with_constants(M: Sparse, constants: Floats) -> Sparse:
    """Return the matrix of ``M x - constants * tau``."""
    return sp.hstack([M, sp.csr_array(-constants[:, None])], format="csr")
