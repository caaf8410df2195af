"""Quantum relative entropy, whose conic form is an approximation.

The form is that of Fawzi, Saunderson and Parrilo, "Semidefinite approximations of the matrix
logarithm" (2019): ``log(x)`` is ``2**k * log(x ** 2**-k)``, and Gauss-Legendre quadrature with m
nodes gives the logarithm of that root.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from conicmodel.atoms.atom import Form
from conicmodel.atoms.definite import DefiniteAtom, MatrixFrac
from conicmodel.atoms.entropy import VonNeumannEntr
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import bmat, hstack, trace
from conicmodel.expressions.analysis import COMPLEX, DATA, UNKNOWN
from conicmodel.expressions.complex_parts import averaged, embedded, real
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import EPSILON, Value, dense
from conicmodel.expressions.expression import require_square
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.matrices import partial_trace
from conicmodel.expressions.products import kron
from conicmodel.expressions.psd_data import is_psd, is_symmetric, rounding_of
from conicmodel.expressions.shapes import Shape, as_shape, one_axis
from conicmodel.expressions.structure import composed


class QuantumRelEntr(DefiniteAtom):
    """``trace(X @ (logm(X) - logm(Y)))``; if `doubled`, of the matrices that the two embed."""

    __slots__ = ("doubled", "nodes", "roots")
    symbol = "quantum_rel_entr"
    reads_values = False

    def __init__(self, X: Any, Y: Any, nodes: int, roots: int, doubled: bool = False) -> None:
        self.nodes, self.roots, self.doubled = nodes, roots, doubled
        super().__init__(X, Y)

    def result_sign(self) -> int:
        """Return `UNKNOWN`, since the traces may differ."""
        return UNKNOWN

    def result_shape(self, *args: Expression) -> Shape:
        """Take two square matrices to a scalar."""
        return super().result_shape(args[0])

    def own_domain(self) -> list[Constraint]:
        """Require positive semidefinite matrices."""
        return [arg >> 0 for arg in self.args]

    def numeric(self, *values: Value) -> Value:
        """Return the exact value, which is infinite unless the range of Y holds that of X."""
        if not all(np.isfinite(value).all() for value in values):
            return math.nan
        (x, U), (y, V) = (np.linalg.eigh((value + value.T) / 2) for value in values)
        noise = max(self.slack(x), len(x) * EPSILON * max(x[-1], y[-1]) * 16)
        if min(x[0], y[0]) < -max(noise, self.slack(y)):
            return math.inf
        x = np.maximum(x, 0.0)
        weights = x @ np.square(U.T @ V)  # the diagonal of X in the eigenvectors of Y
        null = y <= len(y) * EPSILON * y[-1]
        if (weights[null] > noise).any():
            return math.inf
        total = -special.entr(x).sum() - weights[~null] @ np.log(y[~null])
        return total / 2 if self.doubled else total

    def conic_form(self, *args: Expression) -> Form:
        """Take roots by matrix geometric means, and bound each node's term by a fraction."""
        X, Y = map(_complex_matrix, args) if self.doubled else args
        identity = np.eye(X.shape[0])
        A, Z, e = kron(X, identity), kron(identity, Y.conj()), identity.ravel()
        constraints = [] if self.roots else [X >> 0, Y >> 0]
        for _ in range(self.roots):
            mean = Variable(A.shape, **{"hermitian" if self.doubled else "symmetric": True})  # type: ignore[arg-type]
            constraints.append(bmat([[Z, mean], [mean, A]]) >> 0)
            Z = mean
        step = Z - A
        points, weights = np.polynomial.legendre.leggauss(self.nodes)
        points, weights = (points + 1) / 2, weights / 2
        fractions = hstack([MatrixFrac(step @ e, A + t * step) for t in points])
        return 2**self.roots * ((weights * points) @ fractions - real(e @ step @ e)), constraints


def _complex_matrix(embedding: Expression) -> Expression:
    A, B = averaged(embedding)
    matrix: Expression = A + 1j * B
    return matrix


def _logarithm(Y: Expression) -> Value | None:
    """Return the logarithm of a matrix, if it is positive definite data."""
    if Y.flags & DATA != DATA:
        return None
    matrix, rounding = dense(embedded(Y).value), rounding_of(Y)
    if not is_symmetric(matrix, rounding) or not is_psd(matrix, rounding):
        raise DataError(f"quantum_rel_entr needs {Y} to be Hermitian and positive semidefinite.")
    sizes, vectors = np.linalg.eigh(dense(Y.value))
    if sizes[0] <= len(sizes) * rounding * sizes[-1]:
        return None
    return vectors * np.log(sizes) @ vectors.conj().T


def quantum_rel_entr(X: Any, Y: Any, quad_approx: Sequence[int] = (3, 3)) -> Expression:
    """Return ``trace(X @ (logm(X) - logm(Y)))``, which is convex in both matrices together.

    The ``value`` is exact, and so is the conic form if `Y` is positive definite data. Otherwise a
    solve minimises an approximation, to which its status and its value refer.

    Parameters
    ----------
    X, Y : Expression or array_like
        Square matrices of order n, which this constrains to be Hermitian and PSD.
    quad_approx : (int, int), optional
        The numbers m of quadrature nodes and k of square roots. The form takes m blocks of order
        ``n**2 + 1`` and k of order ``2 * n**2``.
    """
    X, Y = as_expression(X), as_expression(Y)
    if require_square(X, "quantum_rel_entr") != require_square(Y, "quantum_rel_entr") or not X.size:
        raise ShapeError(
            f"quantum_rel_entr needs matrices of one positive order, not {X.shape} and {Y.shape}."
        )
    counts = tuple(quad_approx) if np.iterable(quad_approx) else ()
    whole = len(counts) == 2 and all(isinstance(count, Integral) for count in counts)
    if not whole or counts[0] < 1 or counts[1] < 0:
        raise DataError(f"quad_approx is two whole numbers m >= 1 and k >= 0, not {quad_approx!r}.")
    form: Expression
    if (logarithm := _logarithm(Y)) is not None:
        form = -VonNeumannEntr(X) - real(trace(X @ logarithm))
    elif (X.flags | Y.flags) & COMPLEX:
        form = QuantumRelEntr(embedded(X), embedded(Y), counts[0], counts[1], doubled=True)
    else:
        return QuantumRelEntr(X, Y, counts[0], counts[1])
    return composed(form, "quantum_rel_entr", X, Y)


def quantum_cond_entr(
    rho: Any, dims: Sequence[int], sys: int = 0, quad_approx: Sequence[int] = (3, 3)
) -> Expression:
    """Return the entropy of a state of two systems, less that of what is left without one.

    It is concave. A solve approximates it as it does `quantum_rel_entr`.

    Parameters
    ----------
    rho : Expression or array_like
        A square matrix, which this constrains to be Hermitian and PSD.
    dims : (int, int)
        The dimensions of the systems.
    sys : int, optional
        The system whose entropy is taken, conditional on the other.
    quad_approx : (int, int), optional
        As for `quantum_rel_entr`.
    """
    rho, sizes = as_expression(rho), as_shape(dims)
    if len(sizes) != 2:
        raise ShapeError(f"quantum_cond_entr needs the dimensions of two systems, not {sizes}.")
    sys = one_axis(sys, 2)
    rest, identity = partial_trace(rho, sizes, sys), np.eye(sizes[sys])
    product = kron(rest, identity) if sys else kron(identity, rest)
    form = -quantum_rel_entr(rho, product, quad_approx)
    return composed(form, "quantum_cond_entr", rho, dims=sizes, sys=sys)
