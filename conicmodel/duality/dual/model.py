"""The dual problem of a model, and the way from its constraints to their multipliers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from conicmodel.atoms.matrices import SymmetricAtom
from conicmodel.atoms.quadratic import Square, SumSquares
from conicmodel.compiler.pipeline import Compiler
from conicmodel.compiler.recognition import Recognised
from conicmodel.duality.dual.algebra import inner
from conicmodel.duality.dual.conjugates import CONJUGATES, Conjugate, weighted_squares
from conicmodel.duality.dual.elimination import Substitution, eliminate
from conicmodel.duality.dual.lagrangian import Lagrangian, Slope, has_infinity
from conicmodel.duality.dual.presentation import Names, equated, needed, tidied, unsigned
from conicmodel.duality.dual.symmetry import Symmetry
from conicmodel.duality.dual.terms import Terms, is_anonymous
from conicmodel.errors import DataError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import CONVEX
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.objective import Maximize, Minimize, Objective
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.shapes import Shape
from conicmodel.expressions.traversal import Evaluator, walk

Pool = dict[tuple[int, Shape, bool], Variable]


@dataclass(frozen=True, eq=False)
class DualModel:
    """The dual of a model.

    Attributes
    ----------
    objective : Minimize or Maximize
        The objective, which has the opposite sense and the same optimal value.
    constraints : list of Constraint
        The constraints.
    multipliers : dict
        For each constraint of the model, the expressions that are its multipliers.
    source : Minimize or Maximize
        The model's objective.
    values : dict
        The parameters' values when it was made.
    reads_values : bool
        Whether its form depends on those values.
    pool : dict
        The dual variables, by their serial number, shape and symmetry.
    written : dict
        The multipliers that are in the terms of complex constraints already.
    """

    objective: Objective
    constraints: list[Constraint]
    multipliers: dict[Constraint, list[Expression]]
    source: Objective
    values: dict[Parameter, Value]
    reads_values: bool
    pool: Pool
    written: dict[Constraint, Expression] = field(default_factory=dict)

    def multiplier(self, constraint: Constraint) -> Any:
        """Return a constraint's multiplier, or a list of them if it has several parts."""
        if isinstance(constraint, Constraint) and constraint in self.written:
            return self.written[constraint]
        if not isinstance(constraint, Constraint) or constraint not in self.multipliers:
            raise DataError(f"{constraint} is not a constraint of the primal problem.")
        found = self.multipliers[constraint]
        return constraint.as_written(found[0] if len(found) == 1 else list(found))

    def is_stale(self, primal: Compiler) -> bool:
        """Return whether a new value changes the form. An infinite one does, as a dropped bound."""
        if primal.objective is not self.source:  # itself a dual, which was made anew
            return True
        return any(
            self.reads_values or has_infinity(new)
            for parameter, old in self.values.items()
            if (new := parameter.numeric()) is not old and new is not None
        )


def dualise(primal: Compiler, earlier: DualModel | None = None) -> DualModel:
    """Return the dual of a model, in the variables of an `earlier` one where they still fit."""
    source, pool = primal.recognised(), Pool()

    def new(shape: Shape, symmetric: bool) -> Variable:
        key = len(pool), shape, symmetric
        if earlier is not None and key in earlier.pool:
            pool[key] = earlier.pool[key]
        else:
            pool[key] = Variable(shape, symmetric=True) if symmetric else Variable(shape)
        return pool[key]

    sense, cost = source.objective.sense, source.objective.expr
    domains = [constraint for x in primal.variables for constraint in x.own_domain()]
    own = list(dict.fromkeys([*source.constraints, *domains]))
    lagrangian = Lagrangian(cost if sense > 0 else -cost, own, primal.variables, new)
    if lagrangian.drops_bounds and all(p.value is not None for p in primal.parameters):
        primal.compile(quadratic=True)  # refuses the infinities that are not bounds
    equations, substitute = eliminate(lagrangian, own)

    value = _value(lagrangian, substitute)
    constraints = [equated(e.terms, e.shape, e.symmetric) for e in equations if e.terms]
    for slope in lagrangian.slopes:
        charge, conditions = _conjugate(slope, substitute, lagrangian.symmetry)
        value.absorb(charge, -1.0)
        constraints += conditions
    multipliers = {
        constraint: list(map(substitute.expression, found))
        for constraint, found in lagrangian.multipliers.items()
    }
    for constraint, found in multipliers.items():
        if isinstance(constraint, PSD) and lagrangian.symmetry.holds(found[0]):
            constraints.append(tidied(found[0] >> 0))
        else:
            constraints += map(tidied, constraint.dual_cone(*found))
    constraints = needed(constraints)
    constraints.sort(key=lambda constraint: not any(arg.args for arg in constraint.args))
    objective = Maximize(value.written()) if sense > 0 else Minimize(value.scaled(-1).written())

    roots = [objective.expr, *(arg for constraint in constraints for arg in constraint.args)]
    leaves = [node for node in walk(roots) if not node.args]
    _name(leaves, {c: lagrangian.multipliers[c] for c in own})
    return DualModel(
        objective,
        constraints,
        _as_written({c: multipliers[c] for c in own}, source, set(leaves)),
        primal.objective,
        {parameter: parameter.numeric() for parameter in primal.parameters},
        lagrangian.lowering.reads_values or not source.reusable,
        pool,
    )


def _value(lagrangian: Lagrangian, substitute: Substitution) -> Terms:
    """Return the sum of the constants times their weights."""
    value = Terms()
    for data, weight in lagrangian.constants:
        weight = substitute(weight)
        for part in (
            weight.where(Expression.is_constant),
            weight.where(lambda x: not x.is_constant()),
        ):
            w, common = part.factored()
            for x, factor in Terms.of(data).items() if part else ():
                value.absorb(inner(x, w, data.shape), common * factor)
    return value


def _conjugate(slope: Slope, substitute: Substitution, symmetry: Symmetry) -> Conjugate:
    atom, w, v = slope.atom, substitute(slope.weight).written(), slope.variable
    point = substitute.expression(v)
    if isinstance(atom, SymmetricAtom):
        point = symmetry.part(Terms.opened(point), v.shape).written(v.shape)
    if not slope.is_point:
        return CONJUGATES[type(atom)](atom, w, point)
    if isinstance(atom, Square | SumSquares):
        return Conjugate(weighted_squares(atom, w, point))
    form = inner(w, atom.with_args(unsigned(point), atom.args[1]), ())
    return Conjugate(form.scaled(1.0 if atom.convexity() & CONVEX else -1.0))


def _name(leaves: list[Expression], own: dict[Constraint, list[Expression]]) -> None:
    """Name multipliers after their labels, or else y and Y, and the other variables v and V."""
    left = dict.fromkeys(
        sorted((x for x in leaves if isinstance(x, Variable)), key=lambda x: x.serial)
    )
    names = Names(x.name() for x in leaves if x not in left and not is_anonymous(x))
    stems: dict[Variable, str] = {}
    for constraint, found in own.items():
        for k, multiplier in enumerate(found):
            for y in filter(left.__contains__, multiplier.variables()):
                if not constraint.label:
                    stems[y] = "y"
                else:
                    y._name = names(constraint.label + f"_{k}" * (len(found) > 1))
                    del left[y]
    letters = {y: stems.get(y, "v").upper() if y.ndim > 1 else stems.get(y, "v") for y in left}
    counts = Counter(letters.values())
    for y, letter in letters.items():
        y._name = names(letter, numbered=counts[letter] > 1)


def _as_written(
    multipliers: dict[Constraint, list[Expression]], source: Recognised, used: set[Expression]
) -> dict[Constraint, list[Expression]]:
    """Move multipliers to the constraints as written. One that the dual does not hold is zero."""
    nodes = walk(y for found in multipliers.values() for y in found)
    zero = Substitution({y: Terms() for y in nodes if isinstance(y, Variable) and y not in used})
    result = {c: list(map(zero.expression, found)) for c, found in multipliers.items()}
    for written, replacement in source.replaced.items():
        found, *_ = [result.pop(part) for part in replacement.constraints]
        if replacement.convert is not None and len(found) == 1:
            found = [replacement.convert(found[0], Evaluator())]
        result[written] = found
    return result
