"""The pass from complex expressions to real ones.

Only leaves and linear operations are ever complex. Whatever takes one to something real (`real`,
an atom, a constraint) splits it as it is built, so the compiler and all that follows it see real
graphs alone. The complex operands are kept for printing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from conicmodel.errors import ComplexError
from conicmodel.expressions.affine import broadcast_to, concatenate, swapaxes
from conicmodel.expressions.analysis import COMPLEX
from conicmodel.expressions.arithmetic import Add, Divide, Product
from conicmodel.expressions.constant import Constant, as_expression
from conicmodel.expressions.data import Value
from conicmodel.expressions.expression import Expression, require_square
from conicmodel.expressions.matmul import MatMul
from conicmodel.expressions.node import Node
from conicmodel.expressions.structure import (
    Composed,
    Concatenate,
    LinearMap,
    Rearranged,
    Select,
    Sum,
    Written,
    composed,
)
from conicmodel.expressions.traversal import bottom_up
from conicmodel.typesetting.text import Text, call


class Parts(NamedTuple):
    """The real and imaginary parts of an expression. None stands for a part that is always zero."""

    real: Expression | None
    imag: Expression | None


class Conjugate(Expression):
    """The complex conjugate of each entry."""

    __slots__ = ()
    takes_sparse = True

    def __init__(self, x: Expression) -> None:
        Node.__init__(self, (x,), x.shape)

    def numeric(self, *values: Value) -> Value:
        """Conjugate the entries."""
        return values[0].conjugate()

    def text(self, *args: Text) -> Text:
        """Return the call."""
        return call("conj", *args)


_LINEAR = (Add, Product, Select, Rearranged, Concatenate, Sum, LinearMap, Conjugate)


def require_linear(node: Node) -> None:
    """Refuse a node on complex arguments unless `split` has a rule for it."""
    if not isinstance(node, _LINEAR):
        culprit = next(arg for arg in node.args if arg.flags & COMPLEX)
        raise refusal(f"The arguments of {getattr(node, 'symbol', type(node).__name__)}", culprit)


def refusal(what: str, x: Expression) -> ComplexError:
    """Return the error for a complex expression where only a real one has a meaning."""
    return ComplexError(f"{what} cannot be complex, but {x} is. Take its real, imag or abs.")


def split(x: Expression) -> Parts:
    """Return the parts of any expression."""
    done: dict[Expression, Parts] = {}
    for node in bottom_up((x,), lambda node: not node.flags & COMPLEX):
        done[node] = _split(node, [done.get(arg) or Parts(arg, None) for arg in node.args])
    return done.get(x) or Parts(x, None)


def both_parts(x: Expression) -> tuple[Expression, Expression]:
    """Return the parts, with zeros written out."""
    first, second = split(x)
    return _or_zeros(first, x), _or_zeros(second, x)


def _or_zeros(part: Expression | None, whole: Expression) -> Expression:
    return Constant(np.zeros(whole.shape)) if part is None else part


def _split(node: Expression, args: list[Parts]) -> Parts:
    if isinstance(node, Constant):
        return Parts(*(_data_part(node, name) for name in Parts._fields))
    if not args:
        parts: Parts = node.parts  # type: ignore[attr-defined]
        return parts
    if isinstance(node, Conjugate):
        return Parts(args[0].real, _total(node, (args[0].imag, -1.0)))
    if isinstance(node, Product):
        return _product(node, *args)
    first, second = (_mapped(node, parts) for parts in zip(*args, strict=True))
    return Parts(first, None if _is_real_by_symmetry(node) else second)


def _is_real_by_symmetry(node: Expression) -> bool:
    """Return whether a node is the diagonal of a Hermitian matrix, or the trace of two."""
    is_trace = isinstance(node, Sum)
    diagonal = node.args[0] if is_trace else node
    if type(diagonal) is not Select or diagonal.written.options.get("k"):
        return False
    if diagonal.written.name not in (("trace",) if is_trace else ("trace", "diag")):
        return False
    (X,) = diagonal.args
    factors = X.args if is_trace and isinstance(X, MatMul) else (X,)
    return all(factor.is_hermitian() for factor in factors)


def _data_part(data: Constant, name: str) -> Expression | None:
    value = getattr(data.numeric(), name)
    part = Constant(value, None if data._name is None else f"{name}({data._name})")
    part.rounding = data.rounding
    return None if part.is_zero() else part


def _mapped(node: Expression, parts: tuple[Expression | None, ...]) -> Expression | None:
    """Apply an operation that has real coefficients to one part of each of its arguments."""
    if all(part is None for part in parts):
        return None
    if isinstance(node, Add):
        return _total(node, *zip(parts, node.signs, strict=True))
    return node.with_args(*map(_or_zeros, parts, node.args))


def _total(whole: Expression, *terms: tuple[Expression | None, float]) -> Expression | None:
    """Add up the signed terms that are there, in the shape of the whole."""
    kept = [
        (term if term.shape == whole.shape else broadcast_to(term, whole.shape), sign)
        for term, sign in terms
        if term is not None
    ]
    if not kept:
        return None
    if len(kept) == 1 and kept[0][1] > 0:
        return kept[0][0]
    return Add(tuple(term for term, _ in kept), tuple(sign for _, sign in kept), whole.shape)


def _product(node: Product, left: Parts, right: Parts) -> Parts:
    def times(a: Expression | None, b: Expression | None) -> Expression | None:
        return None if a is None or b is None else node.with_args(a, b)

    if isinstance(node, Divide) and right.imag is not None:
        c, d = _or_zeros(right.real, right.imag), right.imag
        size = c * c + d * d
        inverse = Parts(None if right.real is None else c / size, -d / size)
        return _product(node.args[0] * node.args[1], left, inverse)  # type: ignore[arg-type]
    (a, b), (p, q) = left, right
    return Parts(
        _total(node, (times(a, p), 1.0), (times(b, q), -1.0)),
        _total(node, (times(a, q), 1.0), (times(b, p), 1.0)),
    )


def known_real(x: Expression) -> Expression:
    """Return an expression as a real graph if it has no imaginary part, as in ``1j * (1j * x)``."""
    if not x.flags & COMPLEX:
        return x
    parts = split(x)
    return x if parts.imag is not None else Composed(_or_zeros(parts.real, x), Written(""), (x,))


def require_real(x: Expression, what: str) -> Expression:
    """Return an expression as a real graph, or say that `what` cannot be complex."""
    if (x := known_real(x)).flags & COMPLEX:
        raise refusal(what, x)
    return x


def embedded(X: Expression) -> Expression:
    """Return ``[[A, -B], [B, A]]`` for a matrix ``A + 1j * B``, or for each in a stack.

    It has each singular value of X twice. It is symmetric exactly if X is Hermitian, and then has
    each eigenvalue twice.
    """
    A, B = both_parts(X)
    return concatenate([concatenate([A, -B], -1), concatenate([B, A], -1)], -2)


def averaged(W: Any) -> tuple[Any, Any]:
    """Return the parts of the matrix whose `embedded` form is nearest to a real one.

    They are those of a positive semidefinite matrix if W is one.
    """
    first, second = slice(W.shape[-1] // 2), slice(W.shape[-1] // 2, None)
    return (
        (W[..., first, first] + W[..., second, second]) / 2,
        (W[..., second, first] - W[..., first, second]) / 2,
    )


def packed(A: Any, B: Any) -> Any:
    """Return the real matrix that stores a Hermitian one: A down to the diagonal, and B below."""
    below = np.tri(A.shape[-1], k=-1)
    return A * (1 - below) + B * below


def unpacked(S: Any) -> tuple[Any, Any]:
    """Return the parts of the Hermitian matrix that is `packed` in an array or an expression."""
    i, j = np.indices(S.shape)
    low, high = np.minimum(i, j), np.maximum(i, j)
    return S[low, high], S[high, low] * np.sign(i - j)


def real(expr: Any) -> Expression:
    """Return the real part of each entry."""
    x = as_expression(expr)
    return composed(_or_zeros(split(x).real, x), "real", x) if x.flags & COMPLEX else x


def imag(expr: Any) -> Expression:
    """Return the imaginary part of each entry."""
    x = as_expression(expr)
    return composed(_or_zeros(split(x).imag, x), "imag", x)


def conj(expr: Any) -> Expression:
    """Return the complex conjugate of each entry."""
    x = as_expression(expr)
    return Conjugate(x) if x.flags & COMPLEX else x


def adjoint(x: Expression) -> Expression:
    """Return the conjugate transpose of a matrix, or of each in a stack."""
    if x.ndim == 2 and x.flags & COMPLEX:
        return composed(Conjugate(x.T), "H", x)
    return conj(swapaxes(x, -1, -2) if x.ndim > 2 else x.T)


def hermitian_wrap(arg: Any) -> Expression:
    """Return a square matrix as it is.

    In cvxpy this vouches that the matrix is Hermitian. Here whatever needs that makes sure of it.
    """
    arg = as_expression(arg)
    require_square(arg, "hermitian_wrap")
    return arg
