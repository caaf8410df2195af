"""The atoms that take complex arguments, each as a real function of the parts."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from conicmodel.atoms import definite, eigenvalues, singular_values
from conicmodel.atoms.atom import COMPLEX_FORMS
from conicmodel.atoms.deviations import Centered
from conicmodel.atoms.entropy import VonNeumannEntr
from conicmodel.atoms.matrices import read_count
from conicmodel.atoms.norms import Norm2, PNorm
from conicmodel.atoms.piecewise import Abs, Norm1, NormInf
from conicmodel.atoms.quadratic import QuadForm, SumSquares
from conicmodel.atoms.ratios import QuadOverLin
from conicmodel.atoms.running_sum import CumSum
from conicmodel.atoms.towers import fraction_text
from conicmodel.errors import ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import concatenate, reshape, stack
from conicmodel.expressions.analysis import COMPLEX
from conicmodel.expressions.complex_parts import both_parts, embedded, require_real, split
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.expression import require_square
from conicmodel.expressions.shapes import Axis, axes_of, reduced
from conicmodel.expressions.structure import composed


def _modulus(kind: Any, z: Expression) -> Expression:
    parts = [part for part in split(z) if part is not None]
    form = Abs(parts[0]) if len(parts) == 1 else Norm2(stack(both_parts(z)), 0 if z.shape else None)
    return composed(form, "abs", z)


def _of_moduli(kind: Any, z: Expression, *options: Any, **named: Any) -> Expression:
    norm = kind(Abs(z), *options, **named)
    order = fraction_text(norm.p) if kind is PNorm else None
    return composed(norm, kind.symbol, z, p=order, **norm.options())


def _of_both_parts(
    kind: Any, z: Expression, axis: Axis = None, keepdims: bool = False, *, over: Any = None
) -> Expression:
    """Reduce the two parts together, as a function of the sum of their squares may."""
    axes = None if axis is None else (*axes_of(axis, z.ndim), z.ndim)
    shape, others = reduced(z.shape, axis, keepdims), () if over is None else (over,)
    form = kind(stack(both_parts(z), -1), *others, axes, keepdims)
    form = form if form.shape == shape else reshape(form, shape, "C")
    order = "fro" if kind is Norm2 and axis is None and z.is_matrix() else None
    return composed(form, kind.symbol, z, *others, p=order, axis=axis, keepdims=keepdims)


def _ratio(kind: Any, z: Any, y: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    y = require_real(as_expression(y), "The denominator of quad_over_lin")
    over = y[..., None] if keepdims and y.shape else y
    return _of_both_parts(kind, as_expression(z), axis, keepdims, over=over)


def _linear(kind: Any, z: Expression, axis: Axis) -> Expression:
    first, second = (kind(part, axis) for part in both_parts(z))
    return composed(first + 1j * second, kind.symbol, z, **first.options())


def _embedded(kind: Any, X: Expression) -> Expression:
    if not issubclass(kind, singular_values.SingularValueNorm):
        require_square(X, kind.symbol, stacked=True)
    elif X.ndim != 2:
        raise ShapeError(f"{kind.symbol} needs a matrix; {X} has shape {X.shape}.")
    return embedded(X)


def _of_spectrum(kind: Any, X: Expression) -> Expression:
    """Return a function that is the same when each value of the spectrum comes twice."""
    return composed(kind(_embedded(kind, X)), kind.symbol, X)


def _sum_over_spectrum(kind: Any, X: Expression) -> Expression:
    return composed(kind(_embedded(kind, X)) / 2, kind.symbol, X)


def _sum_of_some(kind: Any, X: Expression, k: Any) -> Expression:
    k = read_count(k, kind.symbol)
    return composed(kind(_embedded(kind, X), 2 * k) / 2, kind.symbol, X, k=k)


def _schatten(kind: Any, X: Expression, p: Fraction) -> Expression:
    norm = kind(_embedded(kind, X), p)
    return composed(norm / 2 ** float(1 / p), kind.symbol, X, **norm.options())


def _form(kind: Any, x: Any, P: Any) -> Expression:
    """Return a quadratic form in a matrix or its inverse, on the parts one above the other."""
    x, P = as_expression(x), as_expression(P)
    if x.ndim not in (1, 2) or x.shape[0] != require_square(P, kind.symbol):
        raise ShapeError(f"{kind.symbol} needs {x}, of shape {x.shape}, to fit shape {P.shape}.")
    if kind is QuadForm and not P.flags & COMPLEX:  # a sparse matrix stays as it is
        first, second = (kind(part, P) for part in both_parts(x))
        return composed(first + second, kind.symbol, x, P)
    return composed(kind(concatenate(both_parts(x)), embedded(P)), kind.symbol, x, P)


COMPLEX_FORMS.update(
    {
        Abs: _modulus,
        Norm1: _of_moduli,
        NormInf: _of_moduli,
        PNorm: _of_moduli,
        Norm2: _of_both_parts,
        SumSquares: _of_both_parts,
        QuadOverLin: _ratio,
        CumSum: _linear,
        Centered: _linear,
        QuadForm: _form,
        definite.MatrixFrac: _form,
        definite.WhitenedSquares: _form,
        definite.RootDet: _of_spectrum,
        definite.LogDet: _sum_over_spectrum,
        definite.TraceInverse: _sum_over_spectrum,
        VonNeumannEntr: _sum_over_spectrum,
        eigenvalues.LambdaMax: _of_spectrum,
        eigenvalues.LambdaMin: _of_spectrum,
        eigenvalues.LambdaSumLargest: _sum_of_some,
        eigenvalues.LambdaSumSmallest: _sum_of_some,
        singular_values.SigmaMax: _of_spectrum,
        singular_values.NuclearNorm: _sum_over_spectrum,
        singular_values.KyFanNorm: _sum_of_some,
        singular_values.SchattenNorm: _schatten,
    }
)
