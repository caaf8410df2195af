"""Matrix inequalities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows
from conicmodel.cones import Cone, PSDCone
from conicmodel.cones.psd import triangle
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import porting
from conicmodel.expressions.affine import swapaxes
from conicmodel.expressions.analysis import COMPLEX, DATA, ZERO
from conicmodel.expressions.complex_constraints import DefiniteSides
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.psd_data import asymmetry_allowed, rounding_of
from conicmodel.expressions.shapes import grid, position
from conicmodel.typesetting.text import Text, relation


class PSD(Constraint):
    """``lhs >> rhs``: the affine ``expr = lhs - rhs`` is symmetric and positive semidefinite.

    Asymmetry at the level of rounding is averaged away. Any other becomes equalities, or an error
    if no variable could mend it. Leading axes, if there are any, number separate matrices.

    The Lagrangian holds ``-sum(dual_value * expr)``. The symmetric part of ``dual_value`` is
    positive semidefinite, and the rest comes from those equalities.
    """

    __slots__ = ("expr", "place")

    inward = (1, 0)

    def __init__(self, lhs: Any, rhs: Any = 0) -> None:
        lhs, rhs = as_expression(lhs), as_expression(rhs)
        matrices = [side for side in (lhs, rhs) if not _is_zero_scalar(side)] or [lhs]
        for side in matrices:
            if side.ndim < 2 or side.shape[-2:] != (matrices[0].shape[-1],) * 2:
                hint = " For a multiple of the identity, write t * np.eye(n)." * (side.size == 1)
                raise ShapeError(
                    "The sides of >> or << must be square matrices of one order, or 0, but they "
                    f"have shapes {lhs.shape} and {rhs.shape}.{hint}"
                )
        written = DefiniteSides(lhs, rhs) if (lhs.flags | rhs.flags) & COMPLEX else None
        if written is not None:
            lhs, rhs = written.real_sides()
        super().__init__(lhs, rhs)
        self.complex = written
        self.expr: Expression = lhs if _is_zero_scalar(rhs) else lhs - rhs
        self.place = porting.users_line()

    def with_args(self, *args: Expression) -> Self:
        """Return a new matrix inequality, which a warning traces to the same line."""
        twin = super().with_args(*args)
        twin.place = getattr(self, "place", None)
        return twin

    @property
    def parts(self) -> tuple[Expression, ...]:
        """The difference of the two sides."""
        return (self.expr,)

    @classmethod
    def pack(cls, constraints: Sequence[Self], rows: Rows) -> Packing:
        """Put each triangle in a cone, and equate the mirrored entries that differ."""
        cones: list[Cone] = []
        for constraint in constraints:
            shape = constraint.expr.shape
            cones += [PSDCone(shape[-1])] * math.prod(shape[:-2]) if shape[-1] else []
        upper, lower = mirrored_rows(constraints, rows.starts)
        differs = cls._asymmetric(constraints, rows, upper, lower)
        weights = np.where(upper == lower, 1.0, math.sqrt(2))
        share = np.where(differs, 0.0, weights / 2)
        to_cones = rows.selection(upper, weights - share) + rows.selection(lower, share)
        to_zero = rows.selection(upper[differs]) - rows.selection(lower[differs])
        return Packing(cones, to_cones, to_zero)

    @classmethod
    def _asymmetric(cls, constraints: Sequence[Self], rows: Rows, upper: Ints, lower: Ints) -> Mask:
        """Return which mirrored pairs differ by more than the rounding of their data.

        Each variable's coefficients in a constraint, and its constants, are a matrix of data whose
        asymmetry is measured against its own largest entry.
        """
        data = sp.hstack([rows.matrix, sp.csr_array(rows.constant[:, None])], format="csr")
        gaps = data[upper] - data[lower]
        differs = np.zeros(len(upper), dtype=bool)
        if not gaps.nnz:
            return differs
        pairs, width = entry_rows(gaps), data.shape[1]
        owners = rows.owner(upper[pairs])
        keys, group = np.unique(
            rows.owner(entry_rows(data)) * width + data.indices, return_inverse=True
        )
        sizes, rounding = np.zeros(len(keys)), np.zeros(len(constraints))
        np.maximum.at(sizes, group, abs(data.data))
        for k in np.unique(owners):
            rounding[k] = rounding_of(*constraints[k].args)
        size = sizes[np.searchsorted(keys, owners * width + gaps.indices)]
        real = abs(gaps.data) > asymmetry_allowed(rounding[owners]) * size
        differs[pairs[real & (gaps.indices < width - 1)]] = True
        for k in np.flatnonzero(real & ~differs[pairs])[:1]:
            start, shape = rows.starts[owners[k]], constraints[owners[k]].shape
            first, second = (position(side[pairs[k]] - start, shape) for side in (upper, lower))
            raise DataError(
                f"A matrix that must be symmetric cannot be: its entries {first} and {second} "
                f"always differ by {abs(gaps.data[k]):.3g}, in {rows.describe(owners[k])}."
            )
        if differs.any():
            shared = np.ravel(data[upper[pairs], gaps.indices] * data[lower[pairs], gaps.indices])
            _warn_of_equalities(constraints, gaps, owners, real & differs[pairs], shared != 0)
        return differs

    def dual_cone(self, *multipliers: Expression) -> list[Constraint]:
        """Require a positive semidefinite symmetric part."""
        (Z,) = multipliers
        return [Z + (Z.T if Z.ndim == 2 else swapaxes(Z, -1, -2)) >> 0]

    def loosened(self, amount: Expression) -> Self:
        """Return the constraint with a multiple of the identity added to each larger matrix."""
        return super().loosened(amount[..., None, None] * np.eye(self.shape[-1]))

    def distance(self, *values: Floats) -> Floats:
        """Return the size of the lowest negative eigenvalue, or of the asymmetry if larger."""
        (matrix,) = values
        mirrored = matrix.swapaxes(-1, -2)
        deficit = 0.0 - np.linalg.eigvalsh((matrix + mirrored) / 2).min(axis=-1, initial=0.0)
        return np.maximum(deficit, abs(matrix - mirrored).max((-2, -1), initial=0.0))

    def text(self, *args: Text) -> Text:
        """Join the sides with the operator."""
        left, right = args
        return relation(right, "<<", left) if self.mirrored else relation(left, ">>", right)


def _warn_of_equalities(
    constraints: Sequence[PSD], gaps: Sparse, owners: Ints, kept: Mask, shared: Mask
) -> None:
    """Warn of the inequalities that gain equalities, which cvxpy would not add.

    Equalities that only tie one entry of a variable to another, as those of ``X >> 0`` do, are
    probably meant. Any others show a one-sided matrix, such as ``A.T @ P``. Of the stored `gaps`,
    `kept` are those in equalities, and `shared` those whose variable is in both mirrored entries.
    """
    pairs, count = entry_rows(gaps)[kept], gaps.shape[0]
    terms = gaps.data[kept]
    sums, sizes = np.bincount(pairs, terms, count), np.bincount(pairs, abs(terms), count)
    is_tie = (np.bincount(pairs, minlength=count) == 2) & (abs(sums) <= 1e-12 * sizes)
    for k in np.unique(owners[kept][porting.watching | ~is_tie[pairs] | shared[kept]]):
        if (place := getattr(constraints[k], "place", None)) is not None:
            place.warn(
                "The matrix M of this inequality is not symmetric, so equalities make it so, where "
                "cvxpy constrains only its symmetric part. Write (M + M.T) / 2 >> 0 for cvxpy's "
                "meaning, and add M == M.T to that to keep this one."
            )
            constraints[k].place = None  # once is enough, however often it is compiled


def mirrored_rows(constraints: Sequence[Constraint], starts: Ints) -> tuple[Ints, Ints]:
    """Return the rows of the upper triangles of matrix inequalities, and of their mirror images."""
    uppers, lowers = [], []
    for constraint, start in zip(constraints, starts, strict=False):
        i, j, _ = triangle(constraint.shape[-1])
        uppers.append(grid(constraint.shape)[..., i, j].ravel() + start)
        lowers.append(grid(constraint.shape)[..., j, i].ravel() + start)
    return np.concatenate(uppers), np.concatenate(lowers)


def _is_zero_scalar(side: Expression) -> bool:
    return not side.shape and side.flags & (DATA | ZERO) == DATA | ZERO
