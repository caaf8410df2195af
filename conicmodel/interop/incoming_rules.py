"""What each of cvxpy's atoms and constraints means here, by the name of its class.

A rule takes cvxpy's object and its translated arguments.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from conicmodel.atoms import (
    definite,
    deviations,
    discrete,
    eigenvalues,
    entropy,
    exponential,
    extremes,
    means,
    norms,
    piecewise,
    powers,
    quadratic,
    ranked,
    ratios,
    running_sum,
    singular_values,
)
from conicmodel.errors import UnsupportedError
from conicmodel.expressions import Expression, affine, complex_parts, products
from conicmodel.expressions.analysis import DATA
from conicmodel.expressions.arithmetic import Add
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import dense
from conicmodel.expressions.nonsymmetric import ExpCone, PowCone3D
from conicmodel.expressions.power_mean import PowConeND
from conicmodel.expressions.second_order import SOC
from conicmodel.expressions.shapes import axes_of, broadcast
from conicmodel.geometric import atoms as geometric
from conicmodel.quasiconvex import atoms as quasiconvex

Rule: TypeAlias = Callable[..., Expression]


def _plain(function: Rule, *options: str) -> Rule:
    """Return the rule that calls a function with the arguments, and then some attributes."""
    return lambda node, *args: function(*args, *[getattr(node, name) for name in options])


def _along(function: Rule, *options: str) -> Rule:
    return _plain(function, *options, "axis", "keepdims")


def _symmetric_part(X: Expression) -> Expression:
    return X if X.is_hermitian() else (X + affine.swapaxes(X, -1, -2).conj()) / 2


def _add(node: Any, *terms: Expression) -> Expression:
    return Add(terms, (1.0,) * len(terms), reduce(broadcast, [term.shape for term in terms]))


def _power(node: Any, x: Expression, exponent: Expression | None = None) -> Expression:
    """Keep the exponent as it was written, and cvxpy's domain."""
    if exponent is not None:
        return powers.power(x, exponent)
    p = float(node.p.value)
    if p <= 1 or x.is_constant():
        return powers.power(x, p)
    evens = int(p) & -int(p) if p.is_integer() else 1
    if evens == p or (evens > 1 and type(node).__name__ == "Power"):
        return powers.power(x, p)
    if not x.is_affine() and not x.is_nonneg():
        x = extremes.pos(x)  # cvxpy puts the domain on an upper bound of x
    if not p.is_integer():
        return powers.power(x, p)
    return powers.power(powers.Power(x, Fraction(int(p) // evens)), evens)


def _geo_mean(node: Any, x: Expression) -> Expression:
    """Reorder the weights, which cvxpy lists by columns and without the zeros."""
    weights = np.zeros(len(node._keep), dtype=object)
    weights[node._keep] = list(node.p)
    weights = weights.reshape([x.shape[k] for k in axes_of(node.axis, x.ndim)], order="F")
    return means.geo_mean(x, weights.ravel().tolist(), node.axis, node.keepdims)


def _quad_over_lin(node: Any, x: Expression, y: Expression) -> Expression:
    if y.flags & DATA == DATA and (dense(y.value) == 1).all():
        return quadratic.sum_squares(x, node.axis, node.keepdims)
    return ratios.quad_over_lin(x, y, node.axis, node.keepdims)


def _upper_tri(node: Any, X: Expression) -> Expression:
    return X[(..., *np.triu_indices(X.shape[-1], 1))]


def _convolve(node: Any, *factors: Expression) -> Expression:
    x, y = (factor if factor.ndim == 1 else affine.vec(factor) for factor in factors)
    return products.convolve(x, y)


def _data(constant: Any) -> Any:
    if constant.parameters():
        raise UnsupportedError(f"The exponents {constant} of a power cone cannot be parameters.")
    return dense(constant.value)


_UNCHANGED = [
    f"{promise}_wrap"
    for promise in ("hermitian", "nonneg", "nonpos", "nsd", "psd", "skew_symmetric", "symmetric")
]

ATOMS: dict[str, Rule] = {
    **dict.fromkeys(_UNCHANGED, lambda node, x: x),
    "real": _plain(complex_parts.real),
    "imag": _plain(complex_parts.imag),
    "conj": _plain(complex_parts.conj),
    "AddExpression": _add,
    "NegExpression": lambda node, x: -x,
    "multiply": lambda node, x, y: x * y,
    "DivExpression": lambda node, x, y: x / y,
    "MulExpression": lambda node, x, y: x @ y if x.shape and y.shape else x * y,
    "Promote": _plain(affine.broadcast_to, "shape"),
    "broadcast_to": _plain(affine.broadcast_to, "shape"),
    "index": lambda node, x: x[node.get_data()[1]],
    "special_index": lambda node, x: x[node.key],
    "reshape": _plain(affine.reshape, "shape", "order"),
    "transpose": _plain(affine.transpose, "axes"),
    "Concatenate": lambda node, *parts: affine.concatenate(parts, node.axis),
    "Hstack": lambda node, *parts: affine.hstack(parts),
    "Vstack": lambda node, *parts: affine.vstack(parts),
    "Sum": _along(affine.sum),
    "Trace": _plain(affine.trace),
    "cumsum": _plain(running_sum.cumsum, "axis"),
    "diag_vec": _plain(affine.diag, "k"),
    "diag_mat": _plain(affine.diag, "k"),
    "upper_tri": _upper_tri,
    "kron": _plain(products.kron),
    "conv": _convolve,
    "convolve": _convolve,
    "abs": _plain(piecewise.abs),
    "maximum": _plain(extremes.maximum),
    "minimum": _plain(extremes.minimum),
    "max": _along(extremes.max),
    "min": _along(extremes.min),
    "cummax": _plain(extremes.cummax, "axis"),
    "sum_largest": _along(ranked.sum_largest, "k"),
    "dotsort": _plain(ranked.dotsort),
    "norm1": _along(piecewise.norm1),
    "norm_inf": _along(piecewise.norm_inf),
    **dict.fromkeys(("Pnorm", "PnormApprox"), _along(norms.pnorm, "original_p")),
    **dict.fromkeys(("Power", "PowerApprox"), _power),
    **dict.fromkeys(("GeoMean", "GeoMeanApprox"), _geo_mean),
    "huber": _plain(deviations.huber),
    "QuadForm": _plain(quadratic.quad_form),
    "quad_over_lin": _quad_over_lin,
    "exp": _plain(exponential.exp),
    "log": _plain(exponential.log),
    "log1p": _plain(exponential.log1p),
    "logistic": _plain(exponential.logistic),
    "log_sum_exp": _along(exponential.log_sum_exp),
    "xexp": _plain(exponential.xexp),
    "entr": _plain(entropy.entr),
    "rel_entr": _plain(entropy.rel_entr),
    "kl_div": _plain(entropy.kl_div),
    "lambda_max": _plain(eigenvalues.lambda_max),
    "lambda_sum_largest": _plain(eigenvalues.lambda_sum_largest, "k"),
    "von_neumann_entr": _plain(entropy.von_neumann_entr),
    "sigma_max": _plain(singular_values.sigma_max),
    "normNuc": _plain(singular_values.normNuc),
    "log_det": lambda node, X: definite.log_det(_symmetric_part(X)),
    "tr_inv": lambda node, X: definite.tr_inv(_symmetric_part(X)),
    "MatrixFrac": _plain(definite.matrix_frac),
    **{
        name: _plain(getattr(quasiconvex, name))
        for name in (
            "ceil",
            "floor",
            "sign",
            "length",
            "dist_ratio",
            "gen_lambda_max",
            "condition_number",
        )
    },
    **{name: _plain(getattr(discrete, name)) for name in ("Not", "And", "Or", "Xor")},
    "Prod": _along(geometric.prod),
    "cumprod": _plain(geometric.cumprod, "axis"),
    "one_minus_pos": _plain(geometric.one_minus_pos),
    "eye_minus_inv": _plain(geometric.eye_minus_inv),
    "pf_eigenvalue": _plain(geometric.pf_eigenvalue),
}

CONSTRAINTS: dict[str, Callable[..., Constraint]] = {
    "Equality": lambda c, lhs, rhs: Equality(lhs, rhs),
    "Inequality": lambda c, lhs, rhs: Inequality(lhs, rhs),
    "Zero": lambda c, x: x == 0,
    "NonNeg": lambda c, x: x >= 0,
    "NonPos": lambda c, x: x <= 0,
    "PSD": lambda c, X: _symmetric_part(X) >> 0,
    "SOC": lambda c, t, X: SOC(t, X, c.axis),
    "FiniteSet": lambda c, x, members: discrete.FiniteSet(x, members),
    "ExpCone": lambda c, *args: ExpCone(*args),
    **dict.fromkeys(
        ("PowCone3D", "PowCone3DApprox"),
        lambda c, x, y, z: PowCone3D(x, y, z, _data(c.alpha).reshape(x.shape)),
    ),
    "PowConeND": lambda c, W, z: PowConeND(W, z, _data(c.alpha), c.axis),
}
