"""Geometric means and products."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.atoms.atom import ConcaveGrowth, Form, Reduction, group_size, spread
from conicmodel.atoms.towers import below_mean, exact_fraction
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression, porting
from conicmodel.expressions.affine import hstack, reshape
from conicmodel.expressions.analysis import DECREASING, NONNEG
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value, read_data
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import Axis


class GeoMean(Reduction, ConcaveGrowth):
    """The weighted geometric mean of nonnegative entries."""

    __slots__ = ("weights",)
    symbol = "geo_mean"

    def __init__(self, x: Any, p: Any = None, axis: Axis = None, keepdims: bool = False) -> None:
        super().__init__(x, axis, keepdims)
        self.require_entries(self.args[0])
        count = group_size(self.args[0], axis)
        self.weights = (Fraction(1),) * count if p is None else _read_weights(p, count)

    def numeric(self, *values: Value) -> Value:
        """Return the mean, or NaN outside the domain."""
        x, total = self.grouped(self.nonnegative(values[0])), sum(self.weights)
        means = np.prod(x ** np.array([float(w / total) for w in self.weights]), axis=-1)
        return np.where(np.isnan(x).any(axis=-1), np.nan, means)

    def conic_form(self, *args: Expression) -> Form:
        """Return what is kept below the mean."""
        t = Variable(self.shape)
        return t, below_mean(t, self.groups(args[0]), self.weights)

    def options(self) -> dict[str, Any]:
        """Return the weights, unless they are equal."""
        weights = [float(weight) for weight in self.weights]
        return {"p": weights if len(set(weights)) > 1 else None, **super().options()}


class InvProd(Reduction):
    """The reciprocal of the product of positive entries."""

    __slots__ = ()
    symbol = "inv_prod"

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    def monotonicity(self, index: int) -> int:
        """Return `DECREASING`."""
        return DECREASING

    def own_domain(self) -> list[Constraint]:
        """Require nonnegative entries."""
        return [self.args[0] >= 0]

    def numeric(self, *values: Value) -> Value:
        """Return the reciprocal, with no overflow on the way, or NaN outside the domain."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.log(self.grouped(self.nonnegative(values[0]))).sum(axis=-1))

    def conic_form(self, *args: Expression) -> Form:
        """Keep the mean of the entries and the result above one."""
        t, n = Variable(self.shape), group_size(args[0], self.axis)
        rows = reshape(self.groups(args[0]), (self.size, n), "C")
        factors = hstack([rows, reshape(t, (self.size, 1), "C")])
        return t, below_mean(spread(1, (self.size,)), factors, [Fraction(1)] * (n + 1))


def _read_weights(p: Any, count: int) -> tuple[Fraction, ...]:
    p = p.toarray() if sp.issparse(p) else p
    values = read_data(p, "p")[0]
    if values.size != count:
        raise ShapeError(f"geo_mean has {count} entries to weigh, but {values.size} weights.")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise DataError("The weights of geo_mean must be finite, nonnegative and not all zero.")
    return tuple(map(exact_fraction, np.asarray(p, dtype=object).flat))


def geo_mean(
    x: Any,
    p: Any = None,
    axis: Axis = None,
    keepdims: bool = False,
    *,
    max_denom: int | None = None,
    approx: bool = True,
) -> Expression:
    """Return the weighted geometric mean, which constrains the entries to be nonnegative.

    Parameters
    ----------
    x : Expression or array_like
        The entries.
    p : array_like, optional
        Their weights, in any scale; equal by default. They are not rounded. An entry of weight
        zero is left out, and so may have any sign.
    axis : int or tuple of int, optional
        The axes to take means along; all by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    max_denom, approx : optional
        Accepted for cvxpy's sake, and without effect.
    """
    mean = GeoMean(x, p, axis, keepdims)
    if porting.watching:
        porting.check_fractions(*(weight / sum(mean.weights) for weight in mean.weights))
        if axis is None and len(set(mean.weights)) > 1 and not mean.args[0].is_vector():
            porting.differs(
                "The weights go with the entries by rows here, and by columns in cvxpy. "
                "Write vec(x, order) to say which."
            )
    kept = [k for k, weight in enumerate(mean.weights) if weight]
    if len(kept) == len(mean.weights):
        return mean
    weights = [mean.weights[k] for k in kept]
    x = mean.args[0]
    entries = x[kept] if x.ndim == 1 and not mean.shape else mean.groups(x)[..., kept]
    return GeoMean(entries, weights, -1 if mean.shape else None)


def inv_prod(
    value: Any, approx: bool = True, *, axis: Axis = None, keepdims: bool = False
) -> Expression:
    """Return one over the product of the entries, which constrains them to be positive.

    Parameters
    ----------
    value : Expression or array_like
        The entries.
    approx : bool, optional
        Accepted for cvxpy's sake, and without effect.
    axis : int or tuple of int, optional
        The axes to reduce; all of them by default.
    keepdims : bool, optional
        Whether those axes stay, with length one.
    """
    return InvProd(value, axis, keepdims)
