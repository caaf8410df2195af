"""The affine constraints of a model, and which expressions they make nonnegative."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows, group_maxima
from conicmodel.compiler.recognition.linear import Linear, split
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import diag
from conicmodel.expressions.analysis import FIXED
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import EPSILON, Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.semidefinite import PSD
from conicmodel.expressions.shapes import counting
from conicmodel.expressions.structure import Select


class Entries(NamedTuple):
    """The coefficients of an expression's entries, ordered by `owners`, and the constants."""

    owners: Ints
    columns: Ints
    weights: Floats
    constants: Floats
    terms: dict[Expression, range]

    @classmethod
    def of(cls, x: Expression) -> Entries:
        """Return those of an expression, at the present values of the parameters."""
        source = x.args[0] if isinstance(x, Select) else x
        if isinstance(source, Variable):  # common in loops, where a `Linear` each costs too much
            columns, weights = source.columns(np.ravel(getattr(x, "entries", counting(x.size))))
            terms: dict[Expression, range] = {source: range(source.width)}
            if np.all(weights):
                return cls(counting(x.size), columns, np.ones(x.size), np.zeros(x.size), terms)
        linear = Linear([x])
        rows, constants = split(linear.matrix)
        return cls(entry_rows(rows), rows.indices, rows.data, constants, linear.columns)


class Proof(NamedTuple):
    """Which entries of an expression the constraints make nonnegative, and how.

    Attributes
    ----------
    proved : ndarray of bool
        Those entries.
    weights : coo_array
        For each of them, the multiples of the rows of `Limits` that it is the sum of, but for a
        part that is nonnegative in any case.
    needed : list of int
        The rows among those that say more than the signs of the terms do.
    """

    proved: Mask
    weights: Sparse
    needed: list[int]


class Limits:
    """The affine constraints of a model, as rows that are nonnegative. No rule rewrites those."""

    def __init__(self, constraints: Sequence[Constraint], variables: Sequence[Variable]) -> None:
        self.unread: list[Constraint] = []  # those with a parameter that has no value
        self.sources: list[Constraint] = []
        self._first: list[bool] = []  # whether each slack is the first of its source
        slacks: list[Expression] = []
        for constraint in [*constraints, *(c for x in variables for c in x.own_domain())]:
            if found := _slacks(constraint):
                if found[0].flags & FIXED or all(
                    p.numeric() is not None for p in constraint.parameters()
                ):
                    slacks += found
                    self.sources += [constraint] * len(found)
                    self._first += [True, False][: len(found)]
                else:
                    self.unread.append(constraint)
        self.ends = np.cumsum([slack.size for slack in slacks])
        linear = Linear(slacks or [Variable()])
        self.columns = linear.columns
        self.rows, self.constants = split(linear.matrix[: sum(slack.size for slack in slacks)])
        # For each column and its negative, the least value, and the row that says so. The last
        # place is for columns that no constraint holds.
        self.least = np.full((2, linear.matrix.shape[1]), -np.inf)
        self.because = np.full(self.least.shape, -1)
        single = np.flatnonzero(np.diff(self.rows.indptr) == 1)
        weights, column = (a[self.rows.indptr[single]] for a in (self.rows.data, self.rows.indices))
        side, bounds = (weights < 0).astype(np.intp), -self.constants[single] / abs(weights)
        np.fmax.at(self.least, (side, column), bounds)
        best = bounds == self.least[side, column]
        self.because[side[best], column[best]] = single[best]
        self._tied = single[best], self.because[side[best], column[best]]

    def prove_nonneg(self, rows: Entries, sign: int) -> list[Constraint] | None:
        """Return the constraints by which ``sign * rows`` is nonnegative, if that can be shown."""
        proof = self.prove(rows, sign, every=True)
        if not proof.proved.all():
            return None
        return [self.sources[k] for k in np.unique(self.ends.searchsorted(proof.needed, "right"))]

    def multipliers(self, amounts: Floats) -> Iterator[tuple[Constraint, Floats]]:
        """Yield what an amount on each of the rows adds to the multipliers of the constraints.

        Rows that state the same bound, as mirrored entries of a symmetric matrix do, share alike.
        """
        (tied, chosen), amounts = self._tied, amounts.copy()
        each = (amounts * self._lengths)[chosen] / np.bincount(chosen)[chosen]
        amounts[tied] = each / self._lengths[tied]
        for k in np.unique(self.ends.searchsorted(np.flatnonzero(amounts), "right")):
            constraint, own = self.sources[k], amounts[self.ends[k - 1] if k else 0 : self.ends[k]]
            if type(constraint) is PSD:
                yield constraint, np.diag(own)
            else:  # the first of an equality's two slacks has the opposite sign
                opposite = type(constraint) is Equality and self._first[k]
                yield constraint, (-own if opposite else own).reshape(constraint.shape)

    def prove(self, rows: Entries, sign: int = 1, every: bool = False) -> Proof:
        """Return which entries of ``sign * rows`` are nonnegative, and the weights that show it.

        An entry is so by the bounds on its terms, or if it is parallel to a constraint. If `every`
        entry is needed, the search ends at the first failure.
        """
        owner, weights, constants = rows.owners, sign * rows.weights, sign * rows.constants
        side = (weights < 0).astype(np.intp)
        table = np.array(
            [
                (span.start, self.columns.get(t, (-1,))[0], t.is_nonneg(), t.is_nonpos())
                for t, span in rows.terms.items()
                if span
            ],
            dtype=np.intp,
        ).reshape(-1, 4)
        start, here, nonneg, nonpos = table[table[:, 0].searchsorted(rows.columns, "right") - 1].T
        column = np.where(here < 0, -1, here + rows.columns - start)
        given = self.least[side, column]
        floor = np.where(np.where(side, nonpos, nonneg), 0.0, -np.inf)
        least = abs(weights) * np.maximum(given, floor)
        sums, sizes = (np.bincount(owner, v, len(constants)) for v in (least, abs(least)))
        proved = _is_nonneg(sums + constants, sizes)
        bounded = proved[owner] & (given >= floor) & np.isfinite(given)
        entries, used = owner[bounded].tolist(), self.because[side, column][bounded].tolist()
        needed = self.because[side, column][bounded & (given > floor)].tolist()
        lengths = abs(weights[bounded]).tolist()
        for k in np.flatnonzero(~proved):
            own = slice(*owner.searchsorted([k, k + 1]))
            key, length = _direction(column[own], weights[own])
            bound, row = self._directions.get(key, (-np.inf, -1))
            proved[k] = _is_nonneg(length * bound + constants[k], abs(constants[k]))
            if proved[k]:
                entries.append(k)
                used.append(row)
                needed.append(row)
                lengths.append(length)
            elif every:
                break
        shares = np.array(lengths) / self._lengths[used]
        shape = len(constants), len(self.constants)
        return Proof(proved, sp.coo_array((shares, (entries, used)), shape=shape), needed)

    @cached_property
    def _lengths(self) -> Floats:
        """The largest coefficient of each row."""
        return group_maxima(abs(self.rows.data), entry_rows(self.rows), len(self.constants))

    @cached_property
    def _directions(self) -> dict[bytes, tuple[float, int]]:
        """The least value along the direction of each row with several terms, and that row."""
        found: dict[bytes, tuple[float, int]] = {}
        for k in np.flatnonzero(np.diff(self.rows.indptr) > 1).tolist():
            own = slice(self.rows.indptr[k], self.rows.indptr[k + 1])
            key, length = _direction(self.rows.indices[own], self.rows.data[own])
            found[key] = max(found.get(key, (-np.inf, k)), (-self.constants[k] / length, k))
        return found


def _slacks(constraint: Constraint) -> list[Expression]:
    """Return the affine expressions that a constraint makes nonnegative."""
    if not all(arg.is_affine() for arg in constraint.args):
        return []
    if type(constraint) is Inequality:
        return [-constraint.expr]
    if type(constraint) is Equality:
        return [constraint.expr, -constraint.expr]
    if type(constraint) is PSD and len(constraint.shape) == 2:
        return [diag(constraint.args[0] - constraint.args[1])]
    return []


def _is_nonneg(values: Value, sizes: Value) -> Value:
    return np.isfinite(values) & (values >= -2 * EPSILON * sizes)


def _direction(columns: Ints, weights: Floats) -> tuple[bytes, float]:
    order, length = np.argsort(columns), float(abs(weights).max(initial=0.0))
    return columns[order].astype(np.intp).tobytes() + (weights[order] / length).tobytes(), length
