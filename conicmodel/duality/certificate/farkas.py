"""The contradiction that the multipliers of an infeasible model add its constraints up to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from conicmodel.compiler.assemble import Assembly
from conicmodel.compiler.multipliers import weights_by_constraint
from conicmodel.duality.certificate.standing import read_only
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape
from conicmodel.expressions.analysis import CONSTANT
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.objective import Objective
from conicmodel.expressions.traversal import walk
from conicmodel.program import ConicSolution


class Term(NamedTuple):
    """A constraint that takes part in a contradiction.

    Attributes
    ----------
    constraint : Constraint
        The constraint as it was written.
    form : Constraint
        What is added up: the constraint itself, or a convex one that it was recognised as.
    multiplier : ndarray or list of ndarray
        The multiplier of `form`.
    """

    constraint: Constraint
    form: Constraint
    multiplier: Any


class Contradiction(NamedTuple):
    """A weighted sum of constraints, ``expr <= 0``, whose left side is never less than 1.

    Attributes
    ----------
    expr : Expression
        The sum. If the contradiction is `linear`, its variables cancel and it is 1 everywhere.
        Otherwise it is convex, and at least 1 wherever the model's atoms are defined.
    linear : bool
        Whether it rests on no atom and no set.
    terms : tuple of Term
        The constraints whose multipliers are not zero.
    domains : tuple of Constraint or Objective
        The parts of the model which hold an atom whose domain may take part.
    """

    expr: Expression
    linear: bool
    terms: tuple[Term, ...]
    domains: tuple[Constraint | Objective, ...]


def add_up(
    assembly: Assembly, found: ConicSolution, written: Sequence[Constraint]
) -> Contradiction:
    """Return the contradiction that a Farkas ray of a model's program stands for."""
    assert found.y is not None
    assert found.z is not None
    source = assembly.model.source
    author: dict[Any, Any] = {
        form: c for c, new in source.replaced.items() for form in new.constraints
    }
    total: Expression = Constant(0.0)
    terms: list[Term] = []
    nonlinear: dict[Constraint | None, None] = {}
    for (_, origin, factor), weights in weights_by_constraint(assembly, found.y, found.z):
        if not weights.any():
            continue
        if origin is None or factor is None:
            nonlinear[origin] = None
            continue
        weights = factor * weights
        multiplier = read_only(origin.multiplier(weights))
        terms.append(Term(author.get(origin, origin), origin, multiplier))
        for part in origin.parts:
            share, weights = weights[: part.size], weights[part.size :]
            if (used := np.flatnonzero(share)).size:  # the other entries may be infinite
                total = total + reshape(part, part.size, "C")[used] @ -share[used]
    place = {c: k for k, c in enumerate(written)}
    terms.sort(key=lambda term: place.get(term.constraint, len(written)))
    holders = [source.objective if origin is None else origin for origin in nonlinear]
    domains = dict.fromkeys(author.get(h, h) for h in holders if _has_domain(h.args))
    return Contradiction(total, not nonlinear and total.is_affine(), tuple(terms), tuple(domains))


def _has_domain(roots: Sequence[Expression]) -> bool:
    nodes = walk(roots, lambda node: node.flags & CONSTANT)
    return any(node.own_domain() for node in nodes if not isinstance(node, Variable))
