"""The dual of a complex model whose parts are all affine, in complex and Hermitian multipliers.

The inner product is ``real(vdot(w, x))``. Weights pass from the constraints down to the variables
through the expressions as they were written. A model with atoms, or with an operation that has no
rule here, is left to the general pass, which writes its dual in real and imaginary parts.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from heapq import heappop, heappush
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from conicmodel.compiler.pipeline import Compiler
from conicmodel.duality.dual.lagrangian import has_infinity
from conicmodel.duality.dual.model import DualModel
from conicmodel.duality.dual.presentation import Names
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import diag
from conicmodel.expressions.analysis import COMPLEX, DATA
from conicmodel.expressions.arithmetic import Add, Divide, Multiply
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.complex_constraints import HermitianSides
from conicmodel.expressions.complex_parts import Conjugate, real
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.matmul import MatMul
from conicmodel.expressions.matrices import partial_transpose
from conicmodel.expressions.objective import Maximize, Minimize
from conicmodel.expressions.products import kron, vdot
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.structure import Composed, Concatenate, LinearMap, Select, Sum, Written
from conicmodel.expressions.traversal import walk

Term: TypeAlias = tuple[float, Expression]  # a sign, and what it multiplies

_ONE = Constant(1.0)  # the weight of the objective, which is never written


class _NoRuleError(Exception):
    """The model needs the general pass."""


def complex_dual(primal: Compiler, earlier: DualModel | None) -> DualModel | None:
    """Return the dual, or None unless the model is complex and this pass can write it."""
    if all(x.whole is None for x in primal.variables):
        return None
    roots = [primal.objective.expr, *(arg for c in primal.owed for arg in c.args)]
    nodes = walk(roots)
    data = [x.numeric() for x in nodes if not x.args and x.is_constant()]
    if not all(x.is_affine() for x in nodes) or any(
        x is not None and has_infinity(x) for x in data
    ):
        return None
    try:
        return _Dualiser(primal, earlier).model()
    except _NoRuleError:
        return None


class _Dualiser:
    """The terms of the Lagrangian, by the variable that they multiply."""

    def __init__(self, primal: Compiler, earlier: DualModel | None) -> None:
        self.primal = primal
        self.earlier = {} if earlier is None else earlier.written
        self.slopes: dict[Expression, list[Term]] = defaultdict(list)
        self.value: list[Term] = []

    def model(self) -> DualModel:
        primal, sense = self.primal, self.primal.objective.sense
        self.add(primal.objective.expr, (sense, _ONE))
        own = {x: c for c in primal.owed if (x := _confined(c)) is not None}
        implied = set(own.values())
        multipliers = self.multipliers([c for c in primal.owed if c not in implied])
        cones: list[Constraint] = []
        for constraint, y in multipliers.items():
            for side, sign in zip(_sides(constraint), (1.0, -1.0), strict=True):
                self.add(side, (sign * constraint.pairing, y))
            if not isinstance(constraint, Equality):
                cones.append(y >> 0 if isinstance(constraint, PSD) else y >= 0)
        conditions = []
        for x in dict.fromkeys([*self.slopes, *own]):
            slope = _total([(sign, _seen_by(x, w)) for sign, w in self.slopes[x]], x.shape)
            if x in own:  # the multiplier of its own cone is the slope
                multipliers[own[x]] = slope
                conditions.append(slope >> 0 if isinstance(own[x], PSD) else slope >= 0)
            else:
                conditions.append(slope == 0)
        value = _total([(sense * sign, term) for sign, term in self.value], ())
        values = {parameter: parameter.numeric() for parameter in primal.parameters}
        objective = Maximize(value) if sense > 0 else Minimize(value)
        return DualModel(
            objective, conditions + cones, {}, primal.objective, values, False, {}, multipliers
        )

    def multipliers(self, constraints: list[Constraint]) -> dict[Constraint, Expression]:
        """Return a variable for each constraint, named after its label, or else y or Y."""
        leaves = (x.whole if x.whole is not None else x for x in self.primal.parameters)
        names, found = Names(x.name() for x in leaves), {}
        shapes = [np.broadcast_shapes(*(side.shape for side in _sides(c))) for c in constraints]
        stems = [c.label or "yY"[len(s) > 1] for c, s in zip(constraints, shapes, strict=True)]
        counts = Counter(stems)
        for constraint, shape, stem in zip(constraints, shapes, stems, strict=True):
            name = names(stem, numbered=counts[stem] > 1)
            new = Variable(shape, name, **_attributes(constraint))
            found[constraint] = self.earlier.get(constraint, new)
        return found

    def add(self, root: Expression, weight: Term) -> None:
        """Add the inner product of a weight with an expression."""
        weights: dict[Expression, list[Term]] = defaultdict(list)
        weights[root].append(_summed_to(root, weight))
        waiting = [(-root.depth, id(root), root)]  # deepest first, when all its weights are in
        while waiting:
            node = heappop(waiting)[2]
            terms = weights.pop(node)
            sign, w = terms[0] if len(terms) == 1 else (1.0, _total(terms, node.shape))
            if node.is_constant():
                if not node.is_zero():
                    product = vdot(w, node) if node.shape else _times(node.conj(), w)
                    self.value.append((sign, real(product)))
            elif not node.args:
                if node.whole is not None:  # type: ignore[attr-defined]
                    raise _NoRuleError
                self.slopes[node].append((sign, w))
            else:
                for x, (own, passed) in _adjoint(node, w):
                    if x not in weights:
                        heappush(waiting, (-x.depth, id(x), x))
                    weights[x].append(_summed_to(x, (sign * own, passed)))


def _sides(constraint: Constraint) -> tuple[Expression, ...]:
    if type(constraint) not in (Equality, Inequality, PSD):
        raise _NoRuleError
    return constraint.args if constraint.complex is None else constraint.complex.sides


def _confined(constraint: Constraint) -> Expression | None:
    """Return the variable of ``X >> 0`` or ``x >= 0``."""
    x, floor = _sides(constraint)[:: -1 if isinstance(constraint, Inequality) else 1]
    if isinstance(constraint, Equality) or not isinstance(x, Variable) or floor.shape:
        return None
    fits = x.is_hermitian() or not isinstance(constraint, PSD)
    return x if fits and floor.flags & DATA == DATA and floor.is_zero() else None


def _attributes(constraint: Constraint) -> dict[str, Any]:
    sides = _sides(constraint)
    is_complex = any(side.is_complex() for side in sides)
    if isinstance(constraint, PSD) and not all(side.is_hermitian() for side in sides):
        raise _NoRuleError
    if isinstance(constraint, PSD) or isinstance(constraint.complex, HermitianSides):
        return {"hermitian" if is_complex else "symmetric": True}
    if constraint.complex is None:
        return {}
    if not (dropped := constraint.complex.dropped).any():
        return {"complex": True}
    if dropped[1].all() and not dropped[0].any():
        return {}
    if dropped[0].all() and not dropped[1].any():
        return {"imag": True}
    raise _NoRuleError


def _seen_by(x: Any, w: Expression) -> Expression:
    """Return the projection of a weight onto the space that a variable lies in."""
    kinds = {kind for kind in ("imag", "diag", "symmetric") if kind in x.attributes}
    if (x.flags & COMPLEX and kinds) or "diag" in kinds or (kinds and x.ndim != 2):
        raise _NoRuleError
    if not x.flags & COMPLEX:
        w = real(w)
    return (w + w.H) / 2 if x.is_hermitian() and not w.is_hermitian() else w


def _total(terms: list[Term], shape: tuple[int, ...]) -> Expression:
    if not terms:
        return Constant(np.zeros(shape))
    signs, parts = zip(*sorted(terms, key=lambda term: -term[0]), strict=True)
    return parts[0] if signs == (1.0,) else Add(parts, signs, shape)


def _summed_to(x: Expression, weight: Term) -> Term:
    """Undo broadcasting. The objective's weight takes the objective's shape."""
    sign, w = weight
    if w.shape == x.shape or (x.is_constant() and x.is_zero()):
        return weight
    if w.size == x.size:
        return sign, w.reshape(x.shape, order="C")
    if x.shape:
        raise _NoRuleError
    return sign, w.sum()


def _times(factor: Expression, w: Expression) -> Expression:
    if factor.flags & DATA == DATA and not factor.shape and factor.value == 1:
        return w
    return factor if w is _ONE else w * factor


def _conjugate_transpose(A: Expression) -> Expression:
    return A if A.is_hermitian() else A.H


def _adjoint(node: Expression, w: Expression) -> list[tuple[Expression, Term]]:
    """Return the weights that a node passes to its operands."""
    if isinstance(node, Add):
        return [(x, (sign, w)) for x, sign in zip(node.args, node.signs, strict=True)]
    if isinstance(node, Concatenate):
        ends = np.cumsum([x.shape[node.axis] for x in node.args]).tolist()
        spans = zip(node.args, [0, *ends], ends, strict=False)
        return [(x, (1.0, w[(*[slice(None)] * node.axis, slice(a, b))])) for x, a, b in spans]
    x, passed = _through_product(node, w) if len(node.args) == 2 else _through_map(node, w)
    return [(x, (1.0, passed))]


def _through_product(node: Expression, w: Expression) -> tuple[Expression, Expression]:
    left, right = node.args
    factor, x = (left, right) if left.is_constant() else (right, left)
    if not factor.is_constant():
        raise _NoRuleError
    if type(node) is Divide:
        return x, w / factor.conj()
    if type(node) is Multiply or (type(node) is MatMul and not node.shape):
        return x, _times(factor.conj(), w)
    if type(node) is not MatMul or x.ndim > 2 or factor.ndim > 2:
        raise _NoRuleError
    if factor.ndim == 1:
        return x, factor.conj()[:, None] * w if x is right else w[:, None] * factor.conj()
    return x, _conjugate_transpose(factor) @ w if x is right else w @ _conjugate_transpose(factor)


def _through_map(node: Expression, w: Expression) -> tuple[Expression, Expression]:
    x = node.operands[0]
    if isinstance(node, Conjugate):
        return x, w.conj()
    if isinstance(node, Sum):
        return _through_sum(node, w)
    if isinstance(node, LinearMap):
        return x, LinearMap(w, node.matrix.T, x.shape, Written(f"{node.written.name}_adjoint"))
    if not isinstance(node, Select):
        raise _NoRuleError
    name, options = node.written.name, node.written.options
    if name == "partial_trace":
        dims, axis = options["dims"], options["axis"] % len(options["dims"])
        if axis in (0, len(dims) - 1):
            identity = np.eye(dims[axis])
            return x, kron(w, identity) if axis else kron(identity, w)
    if isinstance(node, Composed):
        if name == "imag":
            return x, 1j * real(w)
        if name in ("real", "") and not node.flags & COMPLEX:
            return x, real(w)
        return node.args[0], w
    if name == "partial_transpose":
        return x, partial_transpose(w, **options)
    if name == "transpose" and x.ndim == 2 and options["axes"] is None:
        return x, w.T
    if name == "diag" and not options["k"] and x.shape == (w.size, w.size):
        return x, diag(w)
    places = np.ravel(node.entries), np.arange(node.size)
    matrix = sp.coo_array((np.ones(node.size), places), shape=(x.size, node.size))
    indices = np.unravel_index(node.entries, x.shape or (1,))
    return x, LinearMap(w, matrix, x.shape, Written("scatter", *indices))


def _through_sum(node: Sum, w: Expression) -> tuple[Expression, Expression]:
    (x,) = node.args
    if node.shape:
        raise _NoRuleError
    if not isinstance(x, Select) or x.written.name != "trace":
        return x, _times(Constant(np.ones(x.shape)), w)
    (matrix,) = x.args
    if type(matrix) is MatMul and matrix.args[0].ndim == matrix.args[1].ndim == 2:
        for factor, other in (matrix.args, matrix.args[::-1]):
            if factor.is_constant():
                return other, _times(_conjugate_transpose(factor), w)
    return matrix, _times(Constant(np.eye(x.size), "I"), w)
