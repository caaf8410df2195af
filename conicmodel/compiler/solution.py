"""A solve's answer in the user's terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.compiler.assemble import Assembly
from conicmodel.compiler.multipliers import Multipliers, copied, recover_multipliers
from conicmodel.errors import DataError, SolverError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import COMPLEX
from conicmodel.expressions.complex_leaves import ComplexVariable
from conicmodel.expressions.complex_parts import both_parts
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.objective import Objective
from conicmodel.expressions.traversal import Evaluator
from conicmodel.program import ConicSolution, Residuals, SolverStats
from conicmodel.program.solution import OPTIMAL, SOLVER_ERROR, USER_LIMIT


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer of one solve, which later solves leave alone.

    ``solution[x]`` is the value of a variable, or of any expression of the problem's variables and
    parameters. It is None if the problem is infeasible, and a feasible point if it is unbounded.

    Attributes
    ----------
    status : str
        The status.
    value : float
        The objective's value; infinite if the problem is infeasible or unbounded.
    residuals : Residuals or None
        The relative errors that the check found, where the answer is a point.
    stats : SolverStats or None
        The solver, its iterations and its time.
    error : Exception or None
        Why this case of `solve_many` failed. Its status is then ``"solver_error"``, its value is
        NaN, and asking it for a variable or a multiplier raises a `SolverError`.
    bracket : tuple of float or None
        For a quasiconvex objective, the proved lower and upper bounds on the optimal value.
    """

    status: str
    value: float
    residuals: Residuals | None = field(repr=False)
    stats: SolverStats | None = field(repr=False)
    _values: dict[Expression, Value] = field(repr=False)
    _deferred: Multipliers = field(repr=False)
    _ray: dict[Variable, Floats] = field(repr=False)
    error: Exception | None = field(default=None, repr=False)
    bracket: tuple[float, float] | None = field(default=None, repr=False)

    @cached_property
    def _multipliers(self) -> dict[Constraint, Any]:
        return self._deferred.resolved()

    @property
    def opt_val(self) -> float:
        """The `value`, under cvxpy's name."""
        return self.value

    @property
    def primal_vars(self) -> dict[int, Value]:
        """A copy of each variable's value, by its ``id``."""
        return {x.id: self[x] for x in self._values if isinstance(x, Variable)}

    @property
    def dual_vars(self) -> dict[int, Any]:
        """A copy of each constraint's multiplier, by its ``id``."""
        return {c.id: self.dual(c) for c in self._multipliers}

    def __getitem__(self, expression: Expression) -> Value:
        if not isinstance(expression, Expression):
            raise DataError(f"A solution is indexed by an expression, not by {expression!r}.")
        if expression.flags & COMPLEX:
            first, second = (self[part] for part in both_parts(expression))
            return None if first is None or second is None else first + 1j * second
        self._require_known(*expression.variables())
        value = Evaluator(self._values)(expression)
        return None if value is None else np.array(dense(value))[()]

    def dual(self, constraint: Constraint) -> Any:
        """Return a constraint's multiplier: if infeasible, the Farkas one; if unbounded, None."""
        self._require_known()
        if constraint not in self._multipliers:
            raise DataError(f"{constraint} is not a constraint of the problem that was solved.")
        return constraint.as_written(copied(self._multipliers[constraint]))

    def ray(self, variable: Variable) -> Floats | None:
        """Return a variable's part of the improving direction, or None unless unbounded."""
        if isinstance(variable, ComplexVariable):
            self._require_known(*variable.stores)
            return variable.joined(Evaluator(dict(self._ray.items())))[()] if self._ray else None
        self._require_known(variable)
        return self._ray[variable].copy()[()] if self._ray else None

    def _require_known(self, *variables: Variable) -> None:
        if self.error is not None:
            raise SolverError(f"This case has no solution: {self.error}") from self.error
        for variable in variables:
            if variable not in self._values:
                raise DataError(f"{variable} is not a variable of the problem that was solved.")


def recover(
    assembly: Assembly, found: ConicSolution, objective: Objective, parameters: list[Parameter]
) -> Solution:
    """Return a program's solution in the terms of the model that it was made from."""
    values: dict[Expression, Value] = {p: p.numeric() for p in parameters}
    if found.x is None:
        values.update(dict.fromkeys(assembly.model.variables))
    else:
        point, is_optimal = found.x, found.status == OPTIMAL
        for x, start in assembly.columns.items():
            value = x.unpack(point[start : start + x.width])
            values[x] = x.cleaned(value) if is_optimal else value
    if assembly.model.lifts:
        assembly.model.unlift(values)
    multipliers = recover_multipliers(assembly, found, values)
    ray = {} if found.ray is None else assembly.values(found.ray)
    optimum = assembly.model.sense * float(found.value) + 0.0
    if found.x is not None and found.status in (USER_LIMIT, SOLVER_ERROR):
        # Short of an optimum, auxiliary variables need not equal the atoms that they stand for.
        optimum = float(Evaluator(values)(objective.expr).sum())
    return Solution(found.status, optimum, found.residuals, found.stats, values, multipliers, ray)


def publish(solution: Solution, constraints: Iterable[Constraint], lazily: bool) -> None:
    """Copy a solution to its variables and constraints. A point that is not an answer stays out.

    If `lazily`, the constraints refer to the compiled model until a multiplier is asked for.
    """
    for leaf, value in solution._values.items():
        if isinstance(leaf, Variable):
            leaf.store(None if solution._ray else value)
    multipliers = solution._deferred
    for constraint in constraints:
        constraint.dual_value = multipliers if lazily else multipliers.copy_for(constraint)
