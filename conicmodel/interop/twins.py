"""What both directions of translation share: the traversal, and the record of twins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import issparse

from conicmodel.arrays import Floats
from conicmodel.errors import DataError
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable

Step: TypeAlias = tuple[Sequence[Any], Callable[..., Any]]


class Twins:
    """The pairs of variables, parameters and constraints that one translation made.

    Attributes
    ----------
    ours, theirs : dict
        The conicmodel twin of each cvxpy object, and the other way round.
    comparable : set of Constraint
        The constraints whose multiplier has the same entries as their twin's.
    places : dict
        The cvxpy variable that holds each of our variables, and the index of its entries there.
    """

    def __init__(self) -> None:
        self.ours: dict[Any, Any] = {}
        self.theirs: dict[Any, Any] = {}
        self.comparable: set[Constraint] = set()
        self.places: dict[Variable, tuple[Any, Any]] = {}

    def pair(self, ours: Any, theirs: Any) -> None:
        """Record that two objects stand for each other."""
        self.ours[theirs], self.theirs[ours] = ours, theirs

    def value(self, x: Variable) -> Floats | None:
        """Return the value that one of our variables has in cvxpy, if it has one."""
        if x not in self.places:
            return None
        leaf, key = self.places[x]
        if leaf.sparse_idx is not None:
            return None if leaf.value_sparse is None else leaf.value_sparse.data
        value = leaf.value
        if value is None:
            return None
        entries: Floats = np.asarray(value.toarray() if issparse(value) else value)[key]
        if x.whole is not None and leaf.is_complex():
            entries = x.whole.shares(entries)[x]
        return entries

    def other(self, item: Any) -> Any:
        """Return the twin of an object of either library."""
        for side in (self.ours, self.theirs):
            if type(item).__hash__ is not None and item in side:
                return side[item]
        raise DataError(f"{item} is not a variable, parameter or constraint of either problem.")


def translate(root: Any, step: Callable[[Any], Step], done: dict[Any, Any]) -> Any:
    """Return the image of a graph, without recursion and visiting each node once.

    `step` gives a node's operands, and the function that makes its image from theirs.
    """
    stack: list[tuple[Any, Step | None]] = [(root, None)]
    while stack:
        node, planned = stack.pop()
        if planned is not None:
            operands, build = planned
            done[node] = build(*[done[operand] for operand in operands])
        elif node not in done:
            planned = step(node)
            stack.append((node, planned))
            stack += [(operand, None) for operand in reversed(planned[0])]
    return done[root]
