"""The numbers that a model takes from its parameters, as one vector ``theta``.

Entry 0 is the number 1. The rest are the entries of the largest subexpressions that hold parameters
and no variables, so ``exp(p)`` and ``p * q`` are inputs like any other.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse
from conicmodel.atoms.atom import Atom
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import FIXED
from conicmodel.expressions.arithmetic import Divide
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.data import Value, dense, is_sparse
from conicmodel.expressions.leaves import Parameter
from conicmodel.expressions.structure import Select
from conicmodel.expressions.traversal import Evaluator, bottom_up, node_value

_ONE = np.ones(1)


class Inputs:
    """Gives each entry of some constant expressions a place in ``theta``, while a model is traced.

    Attributes
    ----------
    size : int
        The length of ``theta`` so far.
    """

    def __init__(self) -> None:
        self.size = 1
        self._value = Evaluator()
        self._numbers: dict[Expression, Value] = {}
        self._reciprocals: dict[Expression, Expression] = {}
        self._sources: dict[Expression, Sparse | None] = {}  # with the pattern of a sparse value
        self._zeros: list[Ints] = []
        self._random = np.random.default_rng(0)

    def numbers(self, node: Expression) -> Value:
        """Return an array like a node's value that holds the places; 0 where it is always zero."""
        picks = []
        while node not in self._numbers:
            if isinstance(node, Select) and not is_sparse(self._value(node.args[0])):
                picks.append(node)  # so that A.T is known to be made of the entries of A
                node = node.args[0]
            else:
                self._numbers[node] = self._placed(node)
        numbers = self._numbers[node]
        for pick in reversed(picks):
            numbers = self._numbers[pick] = node_value(pick, [numbers])
        return numbers

    def reciprocal(self, node: Expression) -> Expression:
        """Return ``1 / node``, the same expression each time."""
        if node not in self._reciprocals:
            self._reciprocals[node] = Divide(Constant(1.0), node)
        return self._reciprocals[node]

    def reader(self) -> Reader:
        """Return what computes ``theta``, once every expression has its places."""
        return Reader(self._sources, np.concatenate([np.empty(0, np.intp), *self._zeros]))

    def _placed(self, node: Expression) -> Value:
        value, start = self._value(node), self.size
        self.size += value.nnz if is_sparse(value) else value.size
        places = np.arange(start, self.size, dtype=float)
        if is_sparse(value):
            value = _canonical(value)
            numbers = sp.csr_array((places[: value.nnz], value.indices, value.indptr), value.shape)
            self._sources[node], self.size = numbers, start + value.nnz
            return numbers
        self._sources[node] = None
        if node.ndim >= 2 and (node.args or _is_diagonal(node)) and not value.all():
            zeros = np.flatnonzero((value == 0) & (dense(self._generic_value(node)) == 0))
            places[zeros] = 0.0
            self._zeros.append(start + zeros)
        return places.reshape(node.shape)

    def _generic_value(self, root: Expression) -> Value:
        """Evaluate at random parameters, which leaves only zeros such as those of ``p * eye``."""
        given: dict[Expression, Value] = {}
        for node in bottom_up((root,), _is_fixed):
            if isinstance(node, Parameter | Atom):
                if is_sparse(value := self._value(node)):
                    given[node] = value.copy()
                    given[node].data = self._random.uniform(1, 2, value.nnz)
                else:
                    mask = np.eye(node.shape[0]) if _is_diagonal(node) else 1.0
                    given[node] = np.asarray(mask * self._random.uniform(1, 2, node.shape))
        return Evaluator(given)(root)


class Reader:
    """Computes ``theta`` from the present values of the parameters."""

    def __init__(self, sources: dict[Expression, Sparse | None], zeros: Ints) -> None:
        self._sources, self._zeros = list(sources.items()), zeros
        nodes, value = bottom_up(sources, _is_fixed), Evaluator()
        self._leaves = [node for node in nodes if not node.args]
        self._steps = [node for node in nodes if node.args]
        self._fixed = {arg: value(arg) for node in nodes for arg in node.args if _is_fixed(arg)}

    def theta(self) -> Floats | None:
        """Return the vector, or None if a value has entries that were given no place."""
        known = {leaf: leaf.numeric() for leaf in self._leaves}
        if self._steps:
            known |= self._fixed
            with np.errstate(all="ignore"):
                for node in self._steps:
                    known[node] = node_value(node, [known[arg] for arg in node.args])
        parts = [_ONE]
        for node, pattern in self._sources:
            value = known[node]
            if is_sparse(value) != (pattern is not None):
                return None
            if pattern is not None:
                value = _canonical(value)
                same_rows = np.array_equal(value.indptr, pattern.indptr)
                if not (same_rows and np.array_equal(value.indices, pattern.indices)):
                    return None
                value = value.data
            parts.append(value)
        theta: Floats = np.concatenate(parts, axis=None)
        return None if self._zeros.size and theta[self._zeros].any() else theta


def _is_fixed(node: Expression) -> int:
    return node.flags & FIXED


def _is_diagonal(node: Expression) -> bool:
    return isinstance(node, Parameter) and "diag" in node.attributes


def _canonical(matrix: Sparse) -> Sparse:
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix
