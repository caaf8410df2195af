"""A ratio in one solve, after Charnes and Cooper (1962) and Schaible (1974).

To minimise ``p / q`` over a conic set, scale the set by ``1 / q``. The scaled set is conic too, and
on it the ratio is the linear function ``p``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.compiler.solution import Solution, recover
from conicmodel.cones import NonnegativeCone
from conicmodel.errors import SolverError
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.objective import Minimize
from conicmodel.problem import Problem
from conicmodel.program import ConicProgram
from conicmodel.program.check import checker_for
from conicmodel.program.solution import OPTIMAL
from conicmodel.quasiconvex.bounds import Quotient
from conicmodel.quasiconvex.poles import Poles
from conicmodel.solvers import driver
from conicmodel.solvers.protocol import Settings


class Fractional:
    """The least value of a quotient under convex constraints."""

    def __init__(self, quotient: Quotient, constraints: Sequence[Constraint]) -> None:
        top, bottom = quotient
        p, self._q = Variable(), Variable()
        self._level_sign = quotient.level_sign
        tie = {None: bottom.__eq__, "nonneg": bottom.__ge__, "nonpos": bottom.__le__}
        ties = [top <= p, tie[self._level_sign](self._q)]
        self._problem = Problem(Minimize(p), [*constraints, *ties])

    def answer(self, solver: Any, settings: Settings, poles: Poles) -> Solution | None:
        """Return the optimum, whose value is the dual bound; None unless it passes the check.

        The point is checked again once it is scaled back, which fails if no point attains the
        optimum. The multipliers are those of the ratio.
        """
        assembly = self._problem._compiler.compile(False)
        program, column = assembly.program, assembly.columns[self._q]
        try:
            found = driver.Runner(driver.find_backend(solver)).solve(
                _scaled(program, column), settings, warm_start=False
            )
        except SolverError:
            return None
        if found.status != OPTIMAL or found.x is None or found.y is None or found.z is None:
            return None
        scale, bound = found.x[-1], float(found.z[-1])
        if scale <= 0 or (self._level_sign == "nonpos" and bound >= 0):
            return None
        x, y, z = found.x[:-1] / scale, found.y[:-1] * scale, found.z[:-1] * scale
        if not checker_for(program).residuals(x, y, z).primal <= settings.tol:
            return None
        found = replace(found, x=x, y=y, z=z, value=bound, reduction=None)
        if not poles.are_clear(assembly, found):
            return None
        return recover(assembly, found, self._problem.objective, self._problem.parameters())


def _scaled(program: ConicProgram, column: int) -> ConicProgram:
    """Return the program with a last variable that scales its constants, and one column at 1."""
    width = program.c.size + 1

    def rows(matrix: Any, constant: Any, last: int) -> Any:
        homogeneous = sp.hstack([matrix, sp.csr_array(-constant[:, None])])
        return sp.vstack([homogeneous, sp.eye_array(1, width, k=last)], format="csr")

    return ConicProgram(
        np.append(program.c, 0.0),
        rows(program.A, program.a, width - 1),
        np.zeros(program.a.size + 1),
        [*program.K, NonnegativeCone(1)],
        rows(program.B, program.b, column),
        np.append(np.zeros(program.b.size), 1.0),
    )
