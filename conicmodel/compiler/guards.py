"""Telling, at little cost, whether new values of the parameters change the rows of a program.

Values decide three things when constraints are packed: an infinite bound is dropped, so is a
comparison of constants that holds, and a matrix that is not symmetric gets equalities.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, entry_rows, group_maxima
from conicmodel.compiler.assemble import Group
from conicmodel.compiler.template import Template
from conicmodel.expressions.comparisons import Comparison, Equality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Parameter
from conicmodel.expressions.psd_data import asymmetry_allowed, rounding_of
from conicmodel.expressions.semidefinite import PSD, mirrored_rows


class Guards:
    """Sums up the values of a template in a signature. Equal signatures mean equal packings."""

    def __init__(
        self, template: Template, groups: Sequence[Group], parameters: Sequence[Parameter]
    ) -> None:
        comparisons = [group for group in groups if issubclass(group.kind, Comparison)]
        guards: list[_EmptyRows | _Asymmetry] = [_EmptyRows(template, comparisons)]
        guards += [_Asymmetry(template, g, parameters) for g in groups if issubclass(g.kind, PSD)]
        self._guards = [guard for guard in guards if guard.is_needed]

    def signature(self, values: Floats) -> list[Hashable]:
        """Return the signature of `Template.values`."""
        finite, signature = np.isfinite(values), list[Hashable]()
        if b"\0" in (flags := finite.tobytes()):  # several times quicker than `all` on few values
            signature += flags, values[~finite].tobytes()
        for guard in self._guards:
            signature.append(guard.signature(values))
        return signature


class _EmptyRows:
    """Watches the rows of comparisons that have no fixed coefficient."""

    def __init__(self, template: Template, groups: Sequence[Group]) -> None:
        matrix, last = template.matrix, template.matrix.shape[1] - 1
        watched, two_sided = np.zeros((2, matrix.shape[0]), dtype=bool)
        for group in groups:
            watched[group.span], two_sided[group.span] = True, issubclass(group.kind, Equality)
        marked = np.bincount(template.rows, minlength=watched.size)
        lengths, ends = np.diff(matrix.indptr), matrix.indptr[1:] - 1
        rows = np.flatnonzero(watched & (marked > 0))
        has_constant = (matrix.indices[ends[rows]] == last) & ~np.isnan(matrix.data[ends[rows]])
        rows = rows[lengths[rows] - has_constant == marked[rows]]
        self.is_needed = bool(rows.size)
        if self.is_needed:
            number = np.full(watched.size, -1)
            number[rows] = np.arange(rows.size)
            owners = number[template.rows]
            own = np.flatnonzero((owners >= 0) & (template.columns < last))
            self._coefficients, self._owners = own + 1, owners[own]
            self._two_sided = two_sided[rows]
            identity = sp.eye_array(watched.size, format="csr")
            self._constants = template.entries(identity, rows, np.full(rows.size, last))

    def signature(self, values: Floats) -> Hashable:
        sizes = np.abs(values[self._coefficients])
        empty = np.bincount(self._owners, sizes, self._two_sided.size) == 0
        if not np.count_nonzero(empty):
            return None
        constants = self._constants @ values
        if (empty & np.where(self._two_sided, constants != 0, constants > 0)).any():
            return object()  # such a row is scaled by its constant, so it is never the same again
        return empty.tobytes()


class _Asymmetry:
    """Watches the mirrored entries of matrix inequalities, unless they are equal for all values.

    As in `PSD.pack`, a gap counts against the largest entry of its constraint and its column.
    """

    def __init__(self, template: Template, group: Group, parameters: Sequence[Parameter]) -> None:
        self._constraints: list[Constraint] = [member.constraint for member in group.members]
        self._parameters, matrix, starts = parameters, template.matrix, group.first + group.starts

        def blocks(rows: Ints, columns: Ints) -> Ints:
            return starts.searchsorted(rows, "right") * matrix.shape[1] + columns

        upper, lower = mirrored_rows(self._constraints, starts)
        identity = sp.eye_array(matrix.shape[0], format="csr")
        difference = identity[upper[upper != lower]] - identity[lower[upper != lower]]
        gaps, marked = difference @ matrix, blocks(template.rows, template.columns)
        pairs, columns = entry_rows(gaps), gaps.indices.astype(np.intp)
        rows = upper[upper != lower][pairs]
        to_gaps = template.entries(difference, pairs, columns)
        can_differ = to_gaps if template.linear is None else to_gaps @ template.linear
        kept = (np.diff(can_differ.indptr) > 0) & np.isin(blocks(rows, columns), marked)
        self.is_needed = bool(kept.any())
        if not self.is_needed:
            return
        self._gaps, self._owners = to_gaps[kept], starts.searchsorted(rows[kept], "right") - 1
        keys, self._blocks = np.unique(blocks(rows, columns)[kept], return_inverse=True)
        every = blocks(entry_rows(matrix), matrix.indices)
        inside, own = np.isin(every, keys), np.flatnonzero(np.isin(marked, keys))
        fixed = np.fmax(abs(matrix.data[inside]), 0.0)
        self._fixed_sizes = group_maxima(fixed, keys.searchsorted(every[inside]), keys.size)
        self._entries, self._entry_blocks = own + 1, keys.searchsorted(marked[own])
        self._allowed: tuple[list[float], Floats] = [], np.empty(0)

    @np.errstate(all="ignore")
    def signature(self, values: Floats) -> Hashable:
        roundings = [parameter.rounding for parameter in self._parameters]
        if roundings != self._allowed[0]:
            each = np.array([rounding_of(*c.args) for c in self._constraints])
            self._allowed = roundings, asymmetry_allowed(each[self._owners])
        sizes = self._fixed_sizes.copy()
        np.maximum.at(sizes, self._entry_blocks, abs(values[self._entries]))
        differs = abs(self._gaps @ values) > self._allowed[1] * sizes[self._blocks]
        return bytes(differs.tobytes())
