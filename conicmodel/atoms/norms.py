"""The p-norms, and the function that chooses among all the norms."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from conicmodel.arrays import python_number
from conicmodel.atoms.atom import ConcaveGrowth, EvenGrowth, Form, Reduction, group_size, spread
from conicmodel.atoms.piecewise import Norm1, NormInf
from conicmodel.atoms.singular_values import NuclearNorm, SigmaMax
from conicmodel.atoms.towers import below_mean, fraction_text, read_fraction, side_by_side
from conicmodel.errors import DataError, ShapeError, UnsupportedError
from conicmodel.expressions import Expression, porting
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import Text, call
from conicmodel.expressions.second_order import SOC
from conicmodel.expressions.shapes import Axis
from conicmodel.expressions.structure import composed


class Norm2(Reduction, EvenGrowth):
    """The square root of the sum of squares."""

    __slots__ = ()
    symbol = "norm"

    def numeric(self, *values: Value) -> Value:
        """Return the norm, without overflow."""
        return np.hypot.reduce(values[0], initial=0.0, **super().options())

    def conic_form(self, *args: Expression) -> Form:
        """Return the height of a Lorentz cone."""
        t = Variable(self.shape)
        return t, [SOC(t, args[0], self.axis)]

    def options(self) -> dict[str, Any]:
        """Name the Frobenius norm, where a matrix's plain norm would be the spectral one."""
        whole_matrix = self.axis is None and self.args[0].is_matrix()
        return {"p": "fro" if whole_matrix else None, **super().options()}


class _PowerSum(Reduction):
    """``sum(abs(x)**p) ** (1 / p)``."""

    __slots__ = ("p",)

    def __init__(self, x: Any, p: Fraction, axis: Axis = None, keepdims: bool = False) -> None:
        self.p = p
        super().__init__(x, axis, keepdims)
        if p < 0:
            self.require_entries(self.args[0])

    def numeric(self, *values: Value) -> Value:
        """Return the root of the sum, in units of the leading entry so that nothing overflows."""
        x, p = self.grouped(np.abs(values[0])), float(self.p)
        lead = x.max(axis=-1, initial=0.0) if p > 0 else x.min(axis=-1)
        with np.errstate(all="ignore"):
            ratio = ((x / lead[..., None]) ** p).sum(axis=-1) ** (1 / p)
            return np.where((lead == 0) | np.isinf(lead), lead, lead * ratio)

    def conic_form(self, *args: Expression) -> Form:
        """Split the result `t` into a share for each entry, to bound ``|x|**p * t**(1 - p)``."""
        (x,), t, p = args, Variable(self.shape), self.p
        shares, whole = Variable(x.shape), spread(self.aligned(t), x.shape)
        if p > 1:
            tower = below_mean(x, side_by_side(shares, whole), [Fraction(1), p - 1], absolute=True)
        elif p > 0:
            tower = below_mean(shares, side_by_side(x, whole), [p, 1 - p])
        else:
            tower = below_mean(whole, side_by_side(shares, x), [Fraction(1), -p])
        return t, [*tower, shares.sum(self.axis, keepdims=self.keepdims) == t]

    def text(self, *args: Text) -> Text:
        """Return the call."""
        return call("pnorm", *args, fraction_text(self.p), **self.options())


class PNorm(_PowerSum, EvenGrowth):
    """The p-norm, for ``p > 1``."""

    __slots__ = ()
    symbol = "pnorm"


class ConcavePNorm(_PowerSum, ConcaveGrowth):
    """The formula of the p-norm for ``p < 1``, on nonnegative entries."""

    __slots__ = ()
    symbol = "pnorm with p < 1"

    def numeric(self, *values: Value) -> Value:
        """Return the value, or NaN outside the domain."""
        return super().numeric(self.nonnegative(values[0]))


_SPECIAL: dict[object, type[Reduction]] = {1: Norm1, 2: Norm2, "fro": Norm2, math.inf: NormInf}


def _read_order(p: Any) -> Any:
    """Return the order of a norm as a fraction, infinity, "fro" or "nuc"."""
    if isinstance(p, str):
        if p.lower() not in ("inf", "fro", "nuc"):
            raise UnsupportedError(f"A norm takes a number, 'inf', 'fro' or 'nuc', not p = {p!r}.")
        return math.inf if p.lower() == "inf" else p.lower()
    p = python_number(p)
    if isinstance(p, float) and p == math.inf:
        return math.inf
    order = p if type(p) is int else read_fraction(p, "p in a norm")
    if not order:
        raise DataError("p in a norm must not be 0: a count of nonzeros is not convex.")
    return order


def pnorm(
    x: Any,
    p: Any = 2,
    axis: Axis = None,
    keepdims: bool = False,
    max_denom: int | None = None,
    approx: bool = True,
) -> Expression:
    """Return ``sum(abs(x)**p) ** (1 / p)`` over all the entries, or over those along an axis.

    Parameters
    ----------
    x : Expression or array_like
        The entries. A matrix counts as one long vector.
    p : float, Fraction or "inf", optional
        Any number but 0, which is never rounded. Below 1 the function is concave, and constrains
        the entries to be nonnegative.
    axis : int or tuple of int, optional
        The axes to sum along; all by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    max_denom, approx : optional
        Accepted for cvxpy's sake, and without effect.
    """
    p = _read_order(p)
    if p == "nuc":
        raise UnsupportedError("pnorm works entry by entry. For the nuclear norm, use normNuc.")
    if p in _SPECIAL:
        return _SPECIAL[p](x, axis, keepdims)
    if porting.watching:
        porting.check_fractions(Fraction(p))
    return (PNorm if p > 1 else ConcavePNorm)(x, Fraction(p), axis, keepdims)


def norm(x: Any, p: Any = 2, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return a norm of a vector or a matrix, or the norms of the vectors along an axis.

    Parameters
    ----------
    x : Expression or array_like
        The argument.
    p : float, Fraction, "inf", "fro" or "nuc", optional
        Which norm; for vectors, see `pnorm`. For a matrix with no `axis`, 2 is the largest singular
        value, 1 and inf are the largest absolute column sum and row sum, and "nuc" is the sum of
        the singular values.
    axis : int, optional
        The axis along which the vectors lie.
    keepdims : bool, optional
        Whether the reduced axes stay, with length one.

    Examples
    --------
    >>> float(norm([[3, 0], [4, 0]], "fro").value)
    5.0
    """
    x, p = as_expression(x), _read_order(p)
    if isinstance(axis, tuple) and len(axis) > 1 and p != "fro":
        raise UnsupportedError(f"Only the norm 'fro' can be taken over several axes, {axis}.")
    if p == "nuc" and (x.ndim != 2 or axis is not None):
        raise ShapeError(f"The nuclear norm takes a matrix and no axis; {x} has shape {x.shape}.")
    if x.ndim != 2 or axis is not None or p == "fro":
        return pnorm(x, p, axis, keepdims)
    if p in (1, np.inf):
        result: Expression = NormInf(Norm1(x, 0 if p == 1 else 1))
    elif min(x.shape) <= 1:
        result = pnorm(x, 2 if p == "nuc" else p)
    elif p not in (2, "nuc"):
        raise UnsupportedError(
            f"A matrix has no operator norm for p = {fraction_text(p)} here. Give an axis, or use "
            "pnorm for the entries or schatten_norm for the singular values."
        )
    else:
        result = SigmaMax(x) if p == 2 else NuclearNorm(x)
    return result[None, None] if keepdims else result


def norm2(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return ``norm(x, 2)``: the Euclidean norm of a vector, or the spectral norm of a matrix."""
    return norm(x, 2, axis, keepdims)


def mixed_norm(X: Any, p: Any = 2, q: Any = 1) -> Expression:
    """Return the q-norm of the p-norms of the rows of a matrix.

    Parameters
    ----------
    X : Expression or array_like
        The matrix.
    p : float or str, optional
        The norm of each row.
    q : float or str, optional
        The norm of the vector of those norms.
    """
    X = as_expression(X)
    if X.ndim != 2:
        raise ShapeError(f"mixed_norm needs a matrix, but {X} has shape {X.shape}.")
    return composed(pnorm(pnorm(X, p, axis=1), q), "mixed_norm", X, p=p, q=q)


def harmonic_mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """Return ``n / sum(1 / x)`` for n entries, which constrains them to be nonnegative.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    x = as_expression(x)
    mean = group_size(x, axis) * pnorm(x, -1, axis, keepdims)
    return composed(mean, "harmonic_mean", x, axis=axis, keepdims=keepdims)
