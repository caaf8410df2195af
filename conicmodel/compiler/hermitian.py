"""Positive semidefinite Hermitian variables as real matrix variables with no structure.

The embedding of a Hermitian X of order n is a matrix inequality in n**2 variables, so its Schur
complement has that order. But X is positive semidefinite exactly if it is `averaged` from some real
positive semidefinite W of order 2n. With W in the place of X no equality ties its blocks, and the
Schur complement is onto the constraints that touch X. The multiplier of ``W >> 0`` is that of the
embedding.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from conicmodel.atoms.matrices import SymmetricAtom
from conicmodel.atoms.singular_values import SingularValueNorm
from conicmodel.compiler.recognition import Recognised
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import DATA, PLAIN
from conicmodel.expressions.complex_parts import averaged, packed
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.traversal import walk


class Lift(NamedTuple):
    """A real matrix variable, the stored Hermitian one in terms of it, and ``X >> 0``."""

    matrix: Variable
    value: Expression
    constraint: Constraint


def stores_hermitian(x: Variable) -> bool:
    """Return whether a variable holds the numbers of a Hermitian one."""
    return x.whole is not None and x.whole.stores_hermitian


def lifts(source: Recognised, variables: list[Variable]) -> dict[Variable, Lift]:
    """Return the lifts of the Hermitian variables whose only matrix inequality is ``X >> 0``.

    Any other would be eliminated onto its variables, of which a lift has twice as many.
    """
    domains = [c for x in variables for c in x.own_domain()]
    constraints = list(dict.fromkeys([*source.constraints, *domains]))
    roots = [source.objective.expr, *(arg for c in constraints for arg in c.args)]
    blocks = [c.args for c in constraints if isinstance(c, PSD)]
    blocks += [x.args for x in walk(roots) if isinstance(x, SymmetricAtom | SingularValueNorm)]
    uses = Counter(x for block in blocks for x in walk(block, lambda node: node.flags & PLAIN))
    found = {}
    for constraint in constraints:
        if not isinstance(constraint, PSD) or constraint.complex is None:
            continue
        X, floor = constraint.complex.sides
        is_zero = floor.flags & DATA == DATA and floor.is_zero() and floor.ndim <= 2
        if is_zero and isinstance(X, Variable) and getattr(X, "stores_hermitian", False):
            (store,) = X.stores  # type: ignore[attr-defined]
            if uses[store] == 1 and X.size:
                W = Variable(constraint.shape, symmetric=True)
                found[store] = Lift(W, packed(*averaged(W)), constraint)
    return found
