"""The optimal value of a problem, as a function of some of its variables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from conicmodel.errors import DataError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import ZERO
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import Text, call
from conicmodel.expressions.traversal import bottom_up
from conicmodel.problem import Problem
from conicmodel.solvers.driver import find_backend, settings_of
from conicmodel.transforms.nested import Graph, bounded_by
from conicmodel.transforms.submodel import StandIn, SubModel, substituted
from conicmodel.typesetting.text import as_text


class PartialProblem(Graph):
    """A problem's optimal value, whose operands are the variables that are not optimised over."""

    __slots__ = ("solve_options",)
    symbol = "partial_optimize"

    def __init__(self, problem: Problem, kept: list[Variable], options: dict[str, Any]) -> None:
        self.solve_options = options
        objective, level = problem.objective, Variable(name="t")
        inputs = {x: StandIn(x) for x in kept}
        graph = [*problem.constraints, bounded_by(level, objective.expr, objective.need)]
        model = SubModel([*inputs.values(), level], substituted(graph, inputs), as_text(objective))
        super().__init__(model, objective.need | objective.expr.flags & ZERO, *kept)

    def numeric(self, *values: Value) -> Value:
        """Solve the problem with the operands fixed."""
        return self.solved(self.conic_set(values), self.given(values), **self.solve_options)

    def stated_domain(self) -> list[Constraint]:
        """Return the problem's constraints and domains, on new twins of its private variables."""
        *inputs, level = self.model.inputs
        swaps: dict[Expression, Expression] = dict(
            zip((*inputs, *self.model.parameters), self.args, strict=True)
        )
        for x in dict.fromkeys(x for c in self.model.constraints for x in c.variables()):
            if x not in swaps and x is not level:
                attributes: dict[str, Any] = dict.fromkeys(x.attributes, True)
                swaps[x] = Variable(x.shape, x.name(), bounds=x.bounds, **attributes)
        hermitian = [
            c for x in swaps if getattr(x, "whole", None) is not None for c in x.own_domain()
        ]
        *constraints, graph = substituted([*hermitian, *self.model.constraints], swaps)
        sides = [side for c in (*constraints, graph) for side in c.args]
        outer = set(bottom_up(self.args))
        inner = (node for node in bottom_up(sides) if node not in outer)
        return constraints + [part for node in inner for part in node.stated_domain()]

    def text(self, *args: Text) -> Text:
        """Return the objective, and what the value depends on."""
        return call(self.symbol, self.model.title, *self.given(args))


def partial_optimize(
    prob: Problem,
    opt_vars: Iterable[Variable] | None = None,
    dont_opt_vars: Iterable[Variable] | None = None,
    solver: Any = None,
    **kwargs: Any,
) -> Expression:
    """Return a problem's optimal value over some variables, as a function of the others.

    It is convex for a minimisation and concave for a maximisation. The variables that are optimised
    over are private to it: they get no value, and are unrelated to their uses elsewhere.

    Parameters
    ----------
    prob : Problem
        A problem that is convex in all its variables together.
    opt_vars, dont_opt_vars : list of Variable, optional
        The variables to optimise over, and the others. Give either, or both if together they hold
        every variable once.
    solver : str or Backend, optional
        The solver that finds the expression's ``value``.
    **kwargs
        Its settings, as for `Problem.solve`.

    Examples
    --------
    >>> import conicmodel as cm
    >>> x, t = cm.Variable(value=-3), cm.Variable()
    >>> magnitude = partial_optimize(cm.Problem(cm.Minimize(t), [-t <= x, x <= t]), [t])
    >>> round(float(magnitude.value), 6)
    3.0
    """
    if not isinstance(prob, Problem):
        raise DataError(f"partial_optimize needs a Problem, not {prob!r}.")
    if opt_vars is None and dont_opt_vars is None:
        raise DataError("partial_optimize needs opt_vars or dont_opt_vars.")
    find_backend(solver)
    settings_of(solver, kwargs)
    inner, outer = _variables("opt_vars", opt_vars), _variables("dont_opt_vars", dont_opt_vars)
    variables = prob.variables()
    if opt_vars is not None and dont_opt_vars is not None:
        for x in variables:
            if (x in inner) == (x in outer):
                raise DataError(f"{x} must be in exactly one of opt_vars and dont_opt_vars.")
    kept = [x for x in variables if (x in outer if opt_vars is None else x not in inner)]
    return PartialProblem(prob, kept, {"solver": solver, **kwargs})


def _variables(name: str, given: Any) -> set[Variable]:
    if given is None:
        return set()
    items: list[Any] = [given] if isinstance(given, Expression) else list(given)
    for item in items:
        if not isinstance(item, Variable):
            raise DataError(f"{name} must hold whole variables, not {item!r}.")
    # A complex variable stands for the real ones that hold its numbers.
    return {store for x in items for store in getattr(x, "stores", (x,))}
