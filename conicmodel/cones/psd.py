"""The cone of positive semidefinite matrices, and how a matrix is stored as a vector."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, lapack, qr, solve, solve_triangular

from conicmodel.arrays import Floats, Ints, Mask, Sparse, ranges
from conicmodel.cones.base import Cone, Legs, dimension
from conicmodel.cones.faces import LEAST_MARGIN, ROUNDING, Face, Normals, Snap
from conicmodel.cones.kernels.product import Kind, stack_excess
from conicmodel.cones.nonnegative import NonnegativeCone


@lru_cache(maxsize=32)
def triangle(order: int) -> tuple[Ints, Ints, Floats]:
    """Return the row, column and weight of each stored entry: the upper triangle by columns."""
    lengths = np.arange(1, order + 1)
    rows, cols = ranges(0 * lengths, lengths), np.repeat(lengths - 1, lengths)
    weights = np.where(rows == cols, 1.0, math.sqrt(2))
    for array in (rows, cols, weights):
        array.flags.writeable = False
    return rows, cols, weights


def triangle_size(orders: Ints) -> Ints:
    """Return the number of stored entries of symmetric matrices."""
    return orders * (orders + 1) // 2


def triangle_position(rows: Ints, cols: Ints) -> Ints:
    """Return where entries of a symmetric matrix, from either triangle, are stored."""
    return triangle_size(np.maximum(rows, cols)) + np.minimum(rows, cols)


@lru_cache(maxsize=32)
def _positions(order: int) -> Ints:
    """Return where each entry of a matrix is stored."""
    index = np.arange(order)
    return triangle_position(index[:, None], index)


def svec(matrix: Floats) -> Floats:
    """Pack symmetric matrices (the last two axes) into vectors, keeping inner products."""
    matrix = np.asarray(matrix, dtype=float)
    rows, cols, weights = triangle(matrix.shape[-1])
    return matrix[..., rows, cols] * weights


def smat(v: Floats) -> Floats:
    """Unpack vectors (the last axis) into symmetric matrices: the inverse of `svec`."""
    v = np.asarray(v, dtype=float)
    order = math.isqrt(2 * v.shape[-1])
    return np.take(v / triangle(order)[2], _positions(order), axis=-1)


def congruence(V: Sparse, support: Ints | None = None) -> Sparse:
    """Return the matrix of ``S -> V'SV`` on vectors: all its columns, or those of a support."""
    V = sp.csr_array(V)
    (n, k), lengths = V.shape, np.diff(V.indptr).astype(np.intp)
    support = np.arange(PSDCone(n).size) if support is None else support
    i, j, weights = (v[support] for v in triangle(n))
    pairs = lengths[i] * lengths[j]
    entry = np.repeat(np.arange(support.size), pairs)
    first, second = np.divmod(ranges(0 * pairs, pairs), lengths[j][entry])
    first, second = V.indptr[i][entry] + first, V.indptr[j][entry] + second
    p, q = V.indices[first].astype(np.intp), V.indices[second].astype(np.intp)
    values = V.data[first] * V.data[second] * weights[entry] / np.where(p != q, np.sqrt(2), 1)
    places, shape = (triangle_position(p, q), support[entry]), (PSDCone(k).size, PSDCone(n).size)
    matrix = sp.csr_array((values, places), shape=shape)
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True, slots=True)
class PSDCone(Cone):
    """The symmetric matrices with no negative eigenvalue.

    A point is the upper triangle by columns (11, 12, 22, 13, ...), off-diagonals times sqrt(2).

    Parameters
    ----------
    order : int
        The number of rows of the matrix.
    """

    order: int
    _name: ClassVar[str] = "semidefinite"
    _has_nonnegative_legs: ClassVar[bool] = True
    _kind: ClassVar[Kind] = Kind.PSD

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", dimension(self, self.order, least=1))

    @property
    def size(self) -> int:
        """The number of entries in a triangle."""
        return self.order * (self.order + 1) // 2

    def dual(self) -> Cone:
        """Return this cone, which is its own dual."""
        return self

    def margin(self, v: Floats) -> Floats:
        """Return the smallest eigenvalue."""
        margin: Floats = np.linalg.eigvalsh(smat(v)).min(axis=-1)
        return margin

    def project(self, v: Floats) -> Floats:
        """Return the matrix with its negative eigenvalues set to zero."""
        return v - stack_excess(Kind.PSD, self.size, v, 1.0)

    def _legs(self) -> Legs:
        """Return those of ``D X D``, for a diagonal matrix ``D``."""
        rows, cols, _ = triangle(self.order)
        diagonal = np.flatnonzero(rows == cols)
        return Legs(diagonal[rows], diagonal[cols], np.full(rows.size, 0.5))

    def _interior_point(self) -> Floats:
        return svec(np.eye(self.order))

    def _contains(self, points: Floats) -> bool:
        return all(map(_is_semidefinite, smat(points)))

    def _spectrum(self, v: Floats) -> Floats:
        return np.asarray(np.linalg.eigvalsh(smat(v)), dtype=float)

    def _face(self, y: Floats) -> Face:
        """Return the face ``S W = 0``, where the columns of ``W`` span the range of ``Y``.

        Some rows of ``W`` are the identity. Given the equations, ``S`` is semidefinite if its
        principal submatrix without those rows is, so the cone's data keeps its sparsity.
        """
        support, roots, unit = _unit_diagonal(smat(y))
        factor, order, rank, _ = lapack.dpstrf(unit, tol=LEAST_MARGIN)
        support, roots = support[order - 1], roots[order - 1]
        rest = solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
        W = np.hstack([np.eye(rank), np.where(abs(rest) > ROUNDING * support.size, rest, 0.0)])
        column, place = np.nonzero(W)
        weights = W[column, place] * roots[place] / roots[column]

        position = np.full(self.order, -1)
        position[support[:rank]] = np.arange(rank)
        i, entry = np.nonzero(position[:, None] <= column)  # symmetry gives the other equations
        j = support[place[entry]]
        values = weights[entry] * np.where(i == j, np.sqrt(2), 1.0)
        numbers = np.unique(column[entry] * self.order + i, return_inverse=True)[1]
        rows, cols, _ = triangle(self.order)
        kept, left = np.flatnonzero((position[rows] < 0) & (position[cols] < 0)), self.order - rank
        smaller = PSDCone(left) if left > 1 else NonnegativeCone(int(left))
        return Face(smaller, kept, (values, numbers, triangle_position(i, j)))

    def _normals_near(self, y: Floats, noise: float, snap: Snap) -> Normals | None:
        """Return the matrices ``V W V'``, for an echelon basis ``V`` of the range of ``Y``."""
        Y = smat(y)
        values, vectors = eigh(Y)
        basis = vectors[:, values > noise]
        if not (rank := basis.shape[1]):
            return None
        pivots = np.sort(qr(basis.T, mode="r", pivoting=True)[1][:rank])
        V = snap(solve(basis[pivots].T, basis.T).T)
        if np.isnan(V).any():
            return None
        return Normals(PSDCone(rank), congruence(V).T, svec(Y[np.ix_(pivots, pivots)]))

    def _subcone(self, lost: Mask) -> tuple[Cone, Mask] | None:
        """Return the principal submatrix of the rows that keep an entry off the diagonal."""
        i, j, _ = triangle(self.order)
        links, whole = ~lost & (i != j), np.zeros(self.order, dtype=bool)
        whole[i[links]] = whole[j[links]] = True
        return (PSDCone(int(whole.sum())), whole[i] & whole[j]) if whole.any() else None

    def _product_matrix(self, v: Floats) -> Floats:
        """Return that of the Jordan product ``(V S + S V) / 2``."""
        products = smat(np.eye(v.size)) @ smat(v)
        return svec(products + products.swapaxes(1, 2)) / 2

    def _scaling_exponents(self) -> Sparse:
        rows, cols, _ = triangle(self.order)
        identity = sp.eye_array(self.order, format="csr")
        return identity[rows] + identity[cols]


def _unit_diagonal(Y: Floats) -> tuple[Ints, Floats, Floats]:
    """Return where a diagonal is positive, its roots there, and that block divided by them."""
    support = np.flatnonzero(np.diag(Y) > 0)
    roots = np.sqrt(np.diag(Y)[support])
    return support, roots, Y[np.ix_(support, support)] / roots / roots[:, None]


def _is_semidefinite(Y: Floats) -> bool:
    support, _, unit = _unit_diagonal(Y)
    if np.count_nonzero(unit) != np.count_nonzero(Y):  # beside a zero diagonal, no entry is small
        return False
    if np.count_nonzero(unit) == support.size:
        return True
    values = np.linalg.eigvalsh(unit)
    return bool(values[0] >= -ROUNDING * values[-1])
