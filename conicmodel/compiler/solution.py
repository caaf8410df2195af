"""A solve's answer in the user's terms."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse, entry_rows
from conicmodel.compiler.assemble import Assembly, weights_of
from conicmodel.compiler.domains import with_shares_of_domains
from conicmodel.compiler.lower import Lowered
from conicmodel.errors import DataError, SolverError
from conicmodel.expressions import Expression
from conicmodel.expressions.comparisons import Comparison
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.objective import Objective
from conicmodel.expressions.traversal import Evaluator
from conicmodel.program import ConicSolution, Residuals, SolverStats
from conicmodel.program.solution import OPTIMAL, SOLVER_ERROR, USER_LIMIT
from conicmodel.solvers.reduction import partial_multipliers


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
    """

    status: str
    value: float
    residuals: Residuals | None = field(repr=False)
    stats: SolverStats | None = field(repr=False)
    _values: dict[Expression, Value] = field(repr=False)
    _multipliers: dict[Constraint, Any] = field(repr=False)
    _ray: dict[Variable, Floats] = field(repr=False)
    error: Exception | None = field(default=None, repr=False)

    def __getitem__(self, expression: Expression) -> Value:
        if not isinstance(expression, Expression):
            raise DataError(f"A solution is indexed by an expression, not by {expression!r}.")
        self._require_known(*expression.variables())
        value = Evaluator(self._values)(expression)
        return None if value is None else np.array(dense(value))[()]

    def dual(self, constraint: Constraint) -> Any:
        """Return a constraint's multiplier: if infeasible, the Farkas one; if unbounded, None."""
        self._require_known()
        if constraint not in self._multipliers:
            raise DataError(f"{constraint} is not a constraint of the problem that was solved.")
        return deepcopy(self._multipliers[constraint])

    def ray(self, variable: Variable) -> Floats | None:
        """Return a variable's part of the improving direction, or None unless unbounded."""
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
    values.update(dict.fromkeys(assembly.model.variables))
    if found.x is not None:
        for x, value in assembly.values(found.x).items():
            values[x] = x.clipped(value) if found.status == OPTIMAL else value
    multipliers = dict.fromkeys(
        c.origin for c in assembly.model.constraints if c.origin is not None
    )
    y, z, has_point = found.y, found.z, found.x is not None and found.ray is None
    if y is not None and z is not None:
        multipliers = assembly.multipliers(y, z)
    elif has_point and found.reduction is not None:
        y, z = partial_multipliers(assembly.program, found.reduction)
        multipliers = _that_exist(assembly, y, z)
    if has_point and y is not None and z is not None:
        weights = _exact_weights(assembly, y, z)
        multipliers = with_shares_of_domains(assembly.model, multipliers, weights)
    multipliers = assembly.model.source.multipliers(multipliers, Evaluator(values))
    ray = {} if found.ray is None else assembly.values(found.ray)
    optimum = assembly.model.sense * float(found.value) + 0.0
    if found.x is not None and found.status in (USER_LIMIT, SOLVER_ERROR):
        # Short of an optimum, auxiliary variables need not equal the atoms that they stand for.
        optimum = float(Evaluator(values)(objective.expr).sum())
    return Solution(found.status, optimum, found.residuals, found.stats, values, multipliers, ray)


def _that_exist(assembly: Assembly, y: Floats, z: Floats) -> dict[Constraint, Any]:
    """Return the multipliers, with None for a constraint that has NaN in any of its rows.

    A written cone that has none takes with it the constraints on its own entries: their terms in
    the Lagrangian would have nothing to balance them.
    """
    lowered, source, _ = assembly.sources()
    rows = abs(sp.vstack([assembly.program.A, assembly.program.B], format="csr"))[: source.size]
    missing = np.isnan(np.append(y, z))[: source.size]
    is_cone = np.array([f is not None and not isinstance(c, Comparison) for c, _, f in lowered])
    missing |= rows @ (1.0 * (missing & is_cone[source]) @ rows) > 0
    without = [lowered[k] for k in np.unique(source[missing])]
    return assembly.multipliers(y, z) | {
        origin: None for _, origin, factor in without if origin is not None and factor is not None
    }


def _exact_weights(assembly: Assembly, y: Floats, z: Floats) -> Iterator[tuple[Lowered, Floats]]:
    """Yield `weights_by_constraint`, with zero for the value of an atom that has no weight.

    Its variable costs nothing and stands in one row, whose multiplier can only be noise.
    """
    program = assembly.program
    matrices = [M for M in (program.A, program.B, program.P) if M is not None]
    uses = sum(np.bincount(M.indices, minlength=program.c.size) for M in matrices)
    idle = (uses == 1) & (program.c == 0)
    yield from weights_by_constraint(assembly, np.where(abs(program.A) @ idle > 0, 0.0, y), z)


def publish(solution: Solution) -> None:
    """Copy a solution to its variables and constraints. A point that is not an answer stays out."""
    for leaf, value in solution._values.items():
        if isinstance(leaf, Variable):
            leaf.store(None if solution._ray else value)
    for constraint, multiplier in solution._multipliers.items():
        constraint.dual_value = multiplier if np.isscalar(multiplier) else deepcopy(multiplier)


def weights_by_constraint(
    assembly: Assembly, y: Floats, z: Floats
) -> Iterator[tuple[Lowered, Floats]]:
    """Yield every lowered constraint, auxiliary ones too, with the weights of its rows."""
    for group, weights in weights_of(assembly._packed, y, z):
        yield from zip(group.members, np.split(weights, group.starts[1:-1]), strict=True)


def tags_by_constraint(
    assembly: Assembly, on_cones: Any, on_zero: Any, dropped: Any
) -> Iterator[tuple[Lowered, Any]]:
    """Yield every lowered constraint, with the tags of the program's rows that its rows enter."""
    for group, (_, to_cones, to_zero) in assembly._packed:
        tags = np.full(group.starts[-1], dropped)
        if to_zero is not None:
            carried(to_zero, on_zero, tags)
            on_zero = on_zero[to_zero.shape[0] :]
        if to_cones is not None:
            carried(to_cones, on_cones, tags)
            on_cones = on_cones[to_cones.shape[0] :]
        yield from zip(group.members, np.split(tags, group.starts[1:-1]), strict=True)


def carried(to: Sparse, tags: Any, into: Any) -> None:
    """Copy the tag of each row of a `Packing`'s map to the entries that the row is made from."""
    into[to.indices] = tags[entry_rows(to)]
