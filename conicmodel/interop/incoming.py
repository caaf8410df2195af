"""Translating a cvxpy problem."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.errors import DataError, UnsupportedError, import_extra
from conicmodel.expressions import Expression, integrality
from conicmodel.expressions.affine import reshape, stack
from conicmodel.expressions.complex_leaves import ComplexVariable
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import dense
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.objective import Maximize, Minimize, Objective
from conicmodel.expressions.shapes import Shape, grid
from conicmodel.expressions.structure import LinearMap, Written
from conicmodel.interop.incoming_rules import ATOMS, CONSTRAINTS
from conicmodel.interop.twins import Step, Twins, translate
from conicmodel.problem import Problem
from conicmodel.sets.nodes import Support
from conicmodel.transforms.partial_optimize import partial_optimize
from conicmodel.transforms.perspective import perspective
from conicmodel.transforms.submodel import SubModel

_SQUARE = ("symmetric", "diag", "PSD", "NSD")
_KEPT = ("nonneg", "nonpos", "pos", "neg", *_SQUARE)
_COMPLEX = ("complex", "imag", "hermitian")


class FromCvxpy(Problem):
    """The problem that `from_cvxpy` returns."""

    def __init__(self, objective: Objective, constraints: list[Constraint], twins: Twins) -> None:
        super().__init__(objective, constraints)
        self._twins = twins

    def twin(self, item: Any) -> Any:
        """Return what a variable, parameter or constraint of either problem is in the other."""
        return self._twins.other(item)


def from_cvxpy(problem: Any) -> FromCvxpy:
    """Return the problem that a cvxpy problem stands for, with new variables and parameters.

    Parameters
    ----------
    problem : cvxpy.Problem
        The problem, which is left as it is.

    Returns
    -------
    Problem
        It has the constraints in the same order, and the same names, labels and present values.
        Its method ``twin(item)`` finds the counterpart of a variable, parameter or constraint.

    Raises
    ------
    UnsupportedError
        If a part has no exact equivalent. The message names it.
    """
    if not isinstance(problem, import_extra("cvxpy", "cvxpy").Problem):
        raise DataError(f"from_cvxpy takes a cvxpy.Problem, not {type(problem).__name__}.")
    return _Translator().problem(problem)


def _kind(item: Any) -> str:
    """Return the name of one of cvxpy's classes. A user's subclass may mean anything."""
    kind = type(item)
    own = kind.__module__.startswith("cvxpy.")
    return kind.__name__ if own else f"{kind.__module__}.{kind.__name__}"


def _refusal(item: Any) -> UnsupportedError:
    return UnsupportedError(f"cvxpy's {_kind(item)} has no exact equivalent in conicmodel: {item}")


class _Translator:
    def __init__(self) -> None:
        self.cp = import_extra("cvxpy", "cvxpy")
        self.twins = Twins()
        self.done: dict[Any, Expression] = {}
        self.leaves: dict[int, Expression] = {}  # cvxpy identifies a leaf by its number

    def problem(self, source: Any) -> FromCvxpy:
        sense = Maximize if isinstance(source.objective, self.cp.Maximize) else Minimize
        objective = sense(self.expression(source.objective.expr))
        return FromCvxpy(objective, list(map(self.constraint, source.constraints)), self.twins)

    def constraint(self, source: Any) -> Constraint:
        if source not in self.twins.ours:
            if _kind(source) not in CONSTRAINTS:
                raise _refusal(source)
            twin = CONSTRAINTS[_kind(source)](source, *map(self.expression, source.args))
            self.twins.pair(twin.set_label(source.label), source)
            if twin.complex is None and len(twin.parts) == len(source.dual_variables):
                self.twins.comparable.add(twin)
        return self.twins.ours[source]

    def expression(self, root: Any) -> Expression:
        return translate(root, self._step, self.done)

    def _step(self, node: Any) -> Step:
        kind = _kind(node)
        if kind in ATOMS:
            operands = [*node.args, node.M] if kind == "huber" else node.args
            if kind in ("Power", "PowerApprox") and node.p.parameters():
                operands = [*node.args, node.p]
            return operands, lambda *args: _shaped(ATOMS[kind](node, *args), node.shape)
        if isinstance(node, self.cp.Variable | self.cp.Parameter) and kind != "CallbackParam":
            return (), partial(self._leaf, node)
        return (), lambda: _shaped(self._other(node, kind), node.shape)

    def _other(self, node: Any, kind: str) -> Expression:
        """Translate data, and the functions that hold a model of their own."""
        match kind:
            case "Constant":
                return Constant(node.value, node._name)
            case "perspective":
                return perspective(self.expression(node.f), self.expression(node.args[0]))
            case "PartialProblem":
                kept = [x for v in node.dont_opt_vars for x in self.expression(v).variables()]
                return partial_optimize(self.problem(node.args[0]), dont_opt_vars=kept)
            case "indicator":
                inside = Problem(Minimize(0), map(self.constraint, node.args))
                return partial_optimize(inside, opt_vars=[])
            case "SuppFuncAtom":
                (x,) = self.expression(node._parent.x).variables()
                model = SubModel([x], list(map(self.constraint, node._parent.constraints)), str(x))
                return Support(model, _shaped(self.expression(node.args[0]), x.shape))
        if node.variables() or node.parameters():
            raise _refusal(node)
        return Constant(node.value)

    def _leaf(self, leaf: Any) -> Expression:
        if leaf.id not in self.leaves:
            varies = isinstance(leaf, self.cp.Variable)
            attributes: dict[str, Any] = {name: True for name in _KEPT if leaf.attributes[name]}
            attributes |= {name: True for name in _COMPLEX if leaf.attributes[name]}
            self.leaves[leaf.id] = (self._variable if varies else _parameter)(leaf, attributes)
        self.twins.pair(self.leaves[leaf.id], leaf)
        return self.leaves[leaf.id]

    def _variable(self, leaf: Any, attributes: dict[str, Any]) -> Expression:
        """Return a variable, or an expression of the variables that hold its free entries."""
        if leaf.is_complex():
            if leaf.sparse_idx is not None:
                raise UnsupportedError(f"{leaf.name()} is complex and sparse: not supported.")
            whole = ComplexVariable(leaf.shape, leaf.name(), **attributes, **_integers(leaf))
            for store in whole.stores:
                self.twins.places[store] = leaf, ()
                store.store(self.twins.value(store))
            return whole
        bounds = [self._bound(side) for side in leaf.bounds or ()]

        def part(key: Any, shape: Shape, name: str) -> Variable:
            sides = [b[key] if b is not None and b.shape and len(key) else b for b in bounds]
            x = Variable(shape, name, bounds=sides or None, **attributes, **_integers(leaf, key))
            self.twins.places[x] = leaf, key
            x.store(self.twins.value(x))
            return x

        if (pattern := leaf.sparse_idx) is not None:
            x = part(tuple(pattern), (len(pattern[0]),), leaf.name())
            places = np.ravel_multi_index(pattern, leaf.shape), np.arange(x.size)
            spread = sp.coo_array((np.ones(x.size), places), shape=(leaf.size, x.size))
            return LinearMap(x, spread, leaf.shape, Written("sparse"))
        if leaf.ndim > 2 and not attributes.keys().isdisjoint(_SQUARE):
            keys = np.ndindex(leaf.shape[:-2])
            layers = [part(key, leaf.shape[-2:], f"{leaf.name()}{list(key)}") for key in keys]
            return reshape(stack(layers), leaf.shape, "C")
        return part((), leaf.shape, leaf.name())

    def _bound(self, side: Any) -> Expression | None:
        if isinstance(side, self.cp.Expression):
            return self.expression(side)
        bound = None if side is None else Constant(side)
        return None if bound is None or np.isinf(dense(bound.value)).all() else bound


def _parameter(leaf: Any, attributes: dict[str, Any]) -> Expression:
    value = leaf.value if leaf.sparse_idx is None else leaf.value_sparse
    kept = {name: on for name, on in attributes.items() if leaf.ndim == 2 or name not in _SQUARE}
    return Parameter(leaf.shape, leaf.name(), value, **kept, **_integers(leaf))


def _integers(leaf: Any, key: Any = ()) -> dict[str, Any]:
    """Return the keywords for the integer and boolean entries of a leaf, or of ``leaf[key]``."""
    keywords: dict[str, Any] = {}
    for kind in integrality.KINDS:
        entries = integrality.read_entries(leaf.attributes[kind], leaf.shape, leaf.name())
        marked = np.isin(grid(leaf.shape), entries)[key]
        if marked.any():
            keywords[kind] = True if marked.all() else np.nonzero(marked)
    return keywords


def _shaped(x: Expression, shape: Shape) -> Expression:
    return x if x.shape == shape else reshape(x, shape, "F")
