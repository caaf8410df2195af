"""Fourier-Motzkin elimination, of those variables whose removal adds no rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from conicmodel.arrays import Floats, Ints, Mask
from conicmodel.cones.faces import ROUNDING

Terms = dict[int, float]

_CONSTANT = -1  # the column of the constants
_EFFORT = 200  # entries that may be handled in vain, at first and after each find
_LONG = 8  # a row counts as no more entries than this, so that one long sum can be followed
_LARGEST = 2000  # the most rows that a search from one inequality may gather


def vanishing_sum(
    rows: Ints, cols: Ints, values: Floats, constant: Floats, free: Mask, wanted: Mask
) -> Floats | None:
    """Return weights by which rows ``g'x >= constant`` add up to ``0 >= 0``, or None.

    The rows are given by their entries. Those that are `free` are equalities, and may have a
    negative weight. Some `wanted` row has a positive one.
    """
    system = _System(rows, cols, values, constant, free)
    total, effort = np.zeros(constant.size), _EFFORT
    lengths, seeds = np.bincount(rows, minlength=constant.size), np.flatnonzero(wanted)
    for seed in seeds[np.argsort(lengths[seeds], kind="stable")].tolist():
        pending, effort = [seed], effort - _LONG // 2
        while pending and effort > 0:
            row = pending.pop()
            if (terms := system.terms(row)) is None:
                continue
            if not terms:
                weights = system.take(row)
                if any(wanted[r] and weight > 0 for r, weight in weights.items()):
                    total[list(weights)] += np.array([*weights.values()]) / max(weights.values())
                    effort = max(effort, _EFFORT) + _LONG
                continue
            changed, work = system.eliminate_from(row)
            pending += changed
            effort -= work
        if effort <= 0:
            break
    return total if total.any() else None


class _System:
    """Rows as dictionaries, which are made only when the search reaches them."""

    def __init__(self, rows: Ints, cols: Ints, values: Floats, constant: Floats, free: Mask):
        self._entries, self._constant, self._free = (rows, cols, values), constant, free
        self._by_row, self._by_column = _Index(rows), _Index(cols)
        self._terms: dict[int, Terms | None] = {}
        self._weights: dict[int, Terms] = {}
        self._filled: defaultdict[int, set[int]] = defaultdict(set)

    def terms(self, row: int) -> Terms | None:
        """Return a row's coefficients and constant, or None if it is used up."""
        if row not in self._terms:
            _, cols, values = self._entries
            entries, terms = self._by_row[row], dict[int, float]()
            _add(terms, 1.0, [(_CONSTANT, float(self._constant[row]))])
            _add(terms, 1.0, zip(cols[entries].tolist(), values[entries].tolist(), strict=True))
            self._terms[row], self._weights[row] = terms, {row: 1.0}
        return self._terms[row]

    def take(self, row: int) -> Terms:
        """Remove a row, and return the weights of the original rows that it is the sum of."""
        self._terms[row] = None
        return self._weights[row]

    def eliminate_from(self, row: int) -> tuple[list[int], int]:
        """Eliminate one variable of a row, if any can be; return the rows changed, and the work."""
        work = 0
        for column in self._terms[row] or ():
            if column == _CONSTANT:
                continue
            holders = {*self._entries[0][self._by_column[column]].tolist(), *self._filled[column]}
            if len(holders) > _LARGEST:
                return [], _LONG
            found = {r: t for r in sorted(holders) if (t := self.terms(r)) and column in t}
            sides = [[r for r, t in found.items() if (t[column] > 0) == up] for up in (True, False)]
            pivots = [r for r in found if self._free[r]]
            if not pivots and not all(sides):  # nothing cancels it, so its rows are of no use
                for r in found:
                    self.take(r)
                return [], work + min(len(found), _LONG)
            if pivots := pivots or [side[0] for side in sides if len(side) == 1]:
                pivot = min(pivots, key=lambda r: len(found[r]))
                terms, weights = found.pop(pivot), self.take(pivot)
                for r, target in found.items():
                    factor = -target[column] / terms[column]
                    _add(target, factor, terms.items())
                    _add(self._weights[r], factor, weights.items())
                    for j in terms:
                        self._filled[j].add(r)
                # Peeling a bound off a long sum is free: the sum only gets shorter.
                cost = (len(terms) - 1) * min(len(found), _LONG)
                return list(found), work + min(cost, _LONG * _LONG) + len(found) // 4
            if (work := work + len(holders)) > _LONG * _LONG:
                break
        return [], work


class _Index:
    """The places at which each key occurs in an array."""

    def __init__(self, keys: Ints) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._starts = np.append(0, np.bincount(keys).cumsum())

    def __getitem__(self, key: int) -> Ints:
        if key + 1 >= self._starts.size:
            return self._order[:0]
        return self._order[self._starts[key] : self._starts[key + 1]]


def _add(target: Terms, factor: float, terms: Iterable[tuple[int, float]]) -> None:
    for key, value in terms:
        old = target.pop(key, 0.0)
        if abs(new := old + factor * value) > ROUNDING / 4 * abs(old):
            target[key] = new
