"""The errors for a model that is not recognisably convex: where, why, and what to write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from conicmodel.atoms.atom import Atom
from conicmodel.atoms.powers import Power
from conicmodel.errors import DCPError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import AFFINE, DECREASING, INCREASING, curvature_name, required
from conicmodel.expressions.arithmetic import Divide, Multiply, Product
from conicmodel.expressions.comparisons import Equality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.objective import Objective
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.traversal import as_written

Written: TypeAlias = Callable[[Expression], Expression]  # from a rewritten node to the user's

# Each says how else a model that is not convex can be solved, or nothing. Higher layers add them.
ADVISERS: list[Callable[[Objective, Sequence[Constraint]], str]] = []

_BILINEAR_MATRICES = (
    "A matrix inequality cannot hold a product of unknowns. Make the product a variable of its "
    "own, as in Y = K @ P; or write a Schur complement with bmat; or make one factor a Parameter "
    "and search over it."
)


def objective_error(objective: Objective, cost: Expression, written: Written) -> DCPError:
    """Return the error for an objective, given the best that rewriting made of its expression."""
    rule = f"{type(objective).__name__} needs an expression that is {_name(objective.need)}"
    return _error(f"The objective ({objective})", rule, cost, objective.need, written)


def constraint_error(
    number: int, constraint: Constraint, args: Sequence[Expression], written: Written
) -> DCPError:
    """Return the error for a constraint, given the best that rewriting made of its operands."""
    pairs = zip(args, constraint.needs, strict=False)
    arg, need = next((arg, need) for arg, need in pairs if arg.flags & need != need)
    rule, hint = f"It needs {written(arg)} to be {_name(need)}", ""
    if isinstance(constraint, Equality) and arg.is_dcp():
        relation = "<=" if arg.is_convex() else ">="
        other = constraint.args[arg is args[0]]
        hint = f"If the optimum makes it tight anyway, write {written(arg)} {relation} {other}."
    place = f"Constraint {number} ({constraint})"
    if_bilinear = _BILINEAR_MATRICES if isinstance(constraint, PSD) else ""
    return _error(place, rule, arg, need, written, hint, if_bilinear)


def _error(
    place: str,
    rule: str,
    root: Expression,
    need: int,
    written: Written,
    hint: str = "",
    if_bilinear: str = "",
) -> DCPError:
    path: list[Expression] = []
    reason = _descend(path, root, need, written)
    visible = set(as_written(written(root)))  # without the insides of composed functions
    shown = next(node for node in map(written, reversed(path)) if node in visible)
    lines = [
        f"{place} is not DCP. {rule}. The fault is in",
        f"    {shown}",
        f"{reason}.",
    ]
    culprit = path[-1]
    if isinstance(culprit, Product) and not any(arg.is_constant() for arg in culprit.args):
        hint = hint or if_bilinear
    hint = hint or _hint(culprit, written)
    return DCPError("\n".join([*lines, hint] if hint else lines))


def _descend(path: list[Expression], node: Expression, need: int, written: Written) -> str:
    """Extend a path to the smallest part that keeps a node from a curvature, and say why."""
    while True:
        path.append(node)
        own = node.convexity()
        if not own:
            return f"which has no known curvature: {node.unknown_because()}"
        if own & need != need:
            return f"which applies a {_name(own)} function where it must be {_name(need)}"
        if node.is_dcp() and not written(node).is_dcp() and _is_made_by_rule(node, written):
            return f"which is {_name(node.flags)} where it must be {_name(need)}"
        for index, arg in enumerate(node.args):
            slope = node.monotonicity(index)
            wanted = required(need, slope)
            if arg.flags & wanted != wanted:
                break
        if arg.is_dcp() and (isinstance(node, Atom) or not slope):
            found = f"{written(arg)} must be {_name(wanted)}, but it is {_name(arg.flags)}"
            return f"where {_cause(node, slope)}, so {found}"
        node, need = arg, wanted


def _is_made_by_rule(node: Expression, written: Written) -> bool:
    """Return whether a node's arguments are other than the rewritten ones that the user gave."""
    given = written(node).args
    return len(given) != len(node.args) or any(
        written(new) is not old for new, old in zip(node.args, given, strict=True)
    )


def _cause(node: Expression, slope: int) -> str:
    if not isinstance(node, Atom):
        return "the coefficients are not known to have one sign"
    trend = {INCREASING: "increasing", DECREASING: "decreasing"}.get(slope, "not monotone")
    return f"{node.symbol} is {_name(node.convexity())} and {trend} there"


def _hint(culprit: Expression, written: Written) -> str:
    """Return what the user may have meant, or what would make the fault recognisable."""
    args = [written(arg) for arg in culprit.args]
    if isinstance(culprit, Product) and culprit.convexity():
        if any(arg.is_constant() and arg.parameters() for arg in args):
            return "If a parameter has one sign, declare it with nonneg=True or nonpos=True."
    elif isinstance(culprit, Divide):
        top, bottom = args
        if top.is_constant():
            return f"If {bottom} is positive, constrain it so, or write inv_pos({bottom})."
        if culprit.args[0].is_affine():
            return f"If {bottom} is positive, multiply a constraint on this ratio through by it."
        return (
            "Squares over a concave divisor are recognised if its sign is known: constrain "
            f"{bottom} to be nonnegative, or write quad_over_lin."
        )
    elif isinstance(culprit, Multiply):
        return (
            "Products are recognised if together they make a convex or concave quadratic, and as "
            "sqrt(x * y), x * y >= c or x * y >= z**2 if the signs of x and y are known."
        )
    elif isinstance(culprit, Product):
        rounded = " For a matrix that only rounding has left indefinite, write quad_form."
        return "The quadratic terms together must be convex or concave." + rounded * (
            culprit.size == 1
        )
    elif isinstance(culprit, Power) and culprit.args[0].is_convex() and not args[0].is_affine():
        if culprit.exponent > 1:
            return f"If only its positive part counts, take the power of pos({args[0]})."
        if 2 * culprit.exponent == 1:
            return "A root is convex if it is of squares and nonnegative constants alone: a norm."
    return ""


def _name(flags: int) -> str:
    return curvature_name(flags & AFFINE).lower()
