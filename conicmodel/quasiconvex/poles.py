"""Whether a point is clear of the places where a quotient has no value.

Multiplied through, ``p / q <= t`` holds at ``p = q = 0`` for every `t`. A solver returns such a
point with noise in place of the zeros, and the ratio of that noise proves nothing.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from conicmodel.atoms.eigenvalues import lambda_min
from conicmodel.compiler.assemble import Assembly
from conicmodel.expressions import Expression
from conicmodel.expressions.arithmetic import Divide
from conicmodel.expressions.data import dense
from conicmodel.expressions.traversal import Evaluator, walk
from conicmodel.program import ConicSolution
from conicmodel.program.check import checker_for
from conicmodel.quasiconvex.atoms import ConditionNumber, GenLambdaMax

_NOISE = 1e-6  # the share of a variable's natural size that is taken to be uncertain
_TRIALS = 4


class Poles:
    """The denominators of some expressions."""

    def __init__(self, roots: Iterable[Expression]) -> None:
        nodes = walk(roots, Expression.is_constant)
        found = [x.args[1] for x in nodes if isinstance(x, Divide)]
        found += [
            lambda_min(x.args[-1]) for x in nodes if isinstance(x, GenLambdaMax | ConditionNumber)
        ]
        self._denominators = [x for x in found if not x.is_constant()]

    def are_clear(self, assembly: Assembly, found: ConicSolution) -> bool:
        """Return whether each denominator is well above what noise in the point changes it by."""
        if not self._denominators or found.x is None:
            return True
        program, x = assembly.program, found.x
        floors, _ = checker_for(program).floors(x, np.zeros(program.a.size + program.b.size))
        here, rng = Evaluator(dict(assembly.values(x).items())), np.random.default_rng(0)
        for _ in range(_TRIALS):
            moved = x + _NOISE * (abs(x) + floors) * rng.uniform(-1, 1, x.size)
            near = Evaluator({v: v.clipped(value) for v, value in assembly.values(moved).items()})
            for q in self._denominators:
                value = dense(here(q))
                if not np.all(abs(value) > 0) or np.any(2 * abs(near(q) - value) > abs(value)):
                    return False
        return True
