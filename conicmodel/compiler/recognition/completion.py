"""Completing the square, for many sums of products of affine functions at once.

Each sum gets its own copy of the columns that it uses, so together they make one block diagonal
matrix, no larger than the products make it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows
from conicmodel.compiler.recognition.gram import factorise
from conicmodel.compiler.recognition.linear import scatter, split
from conicmodel.expressions.data import EPSILON
from conicmodel.expressions.shapes import counting

_MOST_NONZEROS = 5e7  # of a matrix that is formed only to be tested
_MOST_GROWTH = 1e3  # by which an ill-conditioned matrix may magnify the rounding in a constant


class SumsOfSquares(NamedTuple):
    """Sum i is row i of `rest`, plus the squares of the rows of `roots` whose owner is i.

    That does not hold of the sums that are `refused`, which are not convex.
    """

    roots: Sparse
    owners: Ints
    rest: Sparse
    refused: Mask


def sums_of_squares(
    left: Sparse, right: Sparse, owners: Ints, count: int, rounding: float, snap: bool = True
) -> SumsOfSquares | None:
    """Regroup `count` sums of products of rows, whose last column is constant; None if all fail.

    Product k, of ``left[k]`` and ``right[k]``, is a term of sum ``owners[k]``. If `snap`, a
    constant that is left over counts as zero where rounding could explain it.
    """

    def by_sum(values: Floats, groups: Ints) -> Floats:
        return np.bincount(groups, values, count).astype(float)

    width = left.shape[1]
    (left, left0), (right, right0) = split(left), split(right)
    keys = [owners[entry_rows(side)] * width + side.indices for side in (left, right)]
    copies, places = np.unique(np.concatenate(keys), return_inverse=True)
    block, column = np.divmod(copies, width)
    left, right = (
        sp.csr_array((side.data, own, side.indptr), shape=(len(owners), len(copies)))
        for side, own in zip((left, right), np.split(places, [len(keys[0])]), strict=True)
    )
    orders = np.bincount(block, minlength=count)
    form, half = _symmetric_product(left, right, orders), (right0 @ left + left0 @ right) / 2
    if form is None:
        return None
    roots, offset, failed = factorise(form, half, rounding)
    if (refused := by_sum(failed.astype(float), block) > 0).all():
        return None
    holders = block[roots.indices[roots.indptr[:-1]]]
    constant, reach = by_sum(left0 * right0, owners), by_sum(abs(left0 * right0), owners)
    # A centre far beyond the constants would leave the value as the difference of large numbers.
    offset = np.where((by_sum((roots @ offset) ** 2, holders) <= 4 * reach)[block], offset, 0.0)
    noise, pull = 8 * EPSILON * np.sqrt(1 + orders), form @ offset
    slope, push = half - pull, abs(form) @ abs(offset)
    slope[abs(slope) < noise[block] * (push + abs(half))] = 0.0
    constant -= by_sum(offset * pull, block)
    deficit = noise * np.clip(by_sum(abs(offset) * push, block), reach, _MOST_GROWTH * reach)
    constant[snap & (-deficit < constant) & (constant < 4 * EPSILON * reach)] = 0.0
    rest = sp.hstack(
        [scatter(2 * slope, block, column, (count, width - 1)), _column(constant)], "csr"
    )
    home = scatter(1.0, counting(len(copies)), column, (len(copies), width - 1))
    roots = sp.hstack([roots @ home, _column(roots @ offset)], "csr")
    return SumsOfSquares(roots, holders, rest, refused)


def _symmetric_product(left: Sparse, right: Sparse, orders: Ints) -> Sparse | None:
    """Return the symmetric part of ``left.T @ right``, without what is left of cancelled terms."""
    work = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
    if min(work, np.sum(orders**2.0)) > _MOST_NONZEROS:
        return None
    form, size = left.T @ right, abs(left).T @ abs(right)
    if not np.isfinite(size.data).all():
        return None
    form = sp.csr_array(form + form.T)
    form = sp.csr_array(form.multiply(abs(form) > 4 * EPSILON * (size + size.T)) / 2)
    form.eliminate_zeros()
    return form


def _column(values: Floats) -> Sparse:
    return sp.csr_array(values[:, None])
