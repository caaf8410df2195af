"""The rows and columns of a program by the user's names, and what is amiss in its data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, entry_rows
from conicmodel.compiler.assemble import Assembly
from conicmodel.compiler.pipeline import Compiler
from conicmodel.duality.abridging import some
from conicmodel.duality.diagnosis.algebra import PRODUCT_ROUNDING, dependences
from conicmodel.expressions.comparisons import Comparison
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import position

_BADLY = 5.0  # powers of ten between a badly scaled row or variable and a typical one
_LONGEST = 60  # characters of a constraint's name


class Dependence(NamedTuple):
    """Equalities of which one follows from the others, or contradicts them if not `consistent`."""

    constraints: list[Constraint]
    names: list[str]
    consistent: bool


class Outlier(NamedTuple):
    """An entry of a constraint or a variable, whose coefficients are `factor` times the usual."""

    owner: Constraint | Variable
    name: str
    factor: float


class Places:
    """Where the rows of a program, cones first, and its columns come from."""

    def __init__(self, compiler: Compiler, assembly: Assembly) -> None:
        self._assembly, self._program = assembly, assembly.program
        domains = (c for x in compiler.variables for c in x.own_domain())
        self._constraints = list(dict.fromkeys([*compiler.constraints, *domains]))
        self._written = len(set(compiler.constraints))
        self._position = {c: k for k, c in reversed(list(enumerate(compiler.constraints)))}
        number = {c: k for k, c in enumerate(self._constraints)}
        for written, replacement in compiler.recognised().replaced.items():
            if written in number:
                number = dict.fromkeys(replacement.constraints, number[written]) | number
        lowered, source, self._entry = assembly.sources()
        owners = [-1 if each.origin is None else number.get(each.origin, -1) for each in lowered]
        stated = [
            k >= 0 and each.factor is not None and each.origin is self._constraints[k]
            for k, each in zip(owners, lowered, strict=True)
        ]
        # The rows that tie a quadratic term to its variables come last, and are the objective's.
        ties = self._program.a.size + self._program.b.size - source.size
        self._owner = np.append(np.array(owners, dtype=np.intp)[source], np.full(ties, -1))
        self._stated = np.append(np.array(stated, dtype=bool)[source], np.zeros(ties, dtype=bool))

    def constraints(self, rows: Mask | Ints) -> list[Constraint]:
        """Return the constraints that some rows belong to."""
        return [self._constraints[k] for k in np.unique(self._owner[rows]) if k >= 0]

    def names(self, rows: Mask | Ints) -> list[str]:
        """Name the constraints of some rows, with the entries if those are named or not all."""
        rows, names = np.arange(self._owner.size)[rows], list[str]()
        rows = rows[np.argsort(self._owner[rows], kind="stable")]
        owners, starts = np.unique(self._owner[rows], return_index=True)
        for k, own in zip(owners, np.split(rows, starts[1:]), strict=False):
            if k < 0:
                names.append("the objective")
                continue
            constraint, entries = self._constraints[k], self._entry[own[self._stated[own]]]
            prefix = f"#{self._position[constraint]} " if constraint in self._position else ""
            name = constraint.label or f"{prefix}{constraint}"
            name = name if len(name) <= _LONGEST else f"{name[: _LONGEST - 3]}..."
            if constraint.entry_names and entries.size:
                places = [constraint.entry_names[entry] for entry in entries]
            elif isinstance(constraint, Comparison) and 0 < entries.size < constraint.size:
                places = [position(int(i), constraint.shape) for i in entries]
            else:
                places = []
            names.append(f"{name} (at {some(places, len(places), 4)})" if places else name)
        return names

    def dependent_equalities(self) -> list[Dependence] | None:
        """Return one set of equalities for each that is too many; None if they are too large."""
        p = self._program
        if (dependent := dependences(p.B)) is None:
            return None
        basis = dependent[0]
        consistent = np.abs(basis @ p.b) <= PRODUCT_ROUNDING * (abs(basis) @ np.abs(p.b))
        found = []
        for rows, agree in zip(np.split(basis.indices, basis.indptr[1:-1]), consistent):  # noqa: B905
            rows = p.a.size + np.sort(rows)
            if self._stated[rows].all() and all(
                isinstance(c, Comparison) for c in self.constraints(rows)
            ):
                found.append(Dependence(self.constraints(rows), self.names(rows), bool(agree)))
        return found

    def outliers(self) -> tuple[list[Outlier], list[Outlier]]:
        """Return the badly scaled rows and variables, the worst first.

        The coefficients' logarithms are split by medians into a part for each row and one for each
        column, so that a large column does not make its rows look large.
        """
        p = self._program
        G = sp.vstack([p.A, p.B], format="csr")
        rows, columns, logs = entry_rows(G), G.indices, np.log10(np.abs(G.data))
        logs = logs - _medians(logs, np.zeros(logs.size, dtype=np.intp), 1)
        by_column = np.zeros(G.shape[1])
        shared = np.diff(G.indptr)[rows] > 1  # a bound says nothing of its variable's scale
        for _ in range(3):
            by_row = _medians(logs - by_column[columns], rows, G.shape[0])
            by_column = _medians((logs - by_row[rows])[shared], columns[shared], G.shape[1])
        by_row[np.diff(G.indptr) == 1] = _medians(logs, rows, G.shape[0])[np.diff(G.indptr) == 1]
        found_rows: dict[str, Outlier] = {}
        for row in _worst(by_row * (self._owner >= 0) * (self._owner < self._written)):
            name, owner = self.names(np.array([row]))[0], self._constraints[self._owner[row]]
            if owner.entry_names and self._stated[row]:
                name = owner.entry_names[self._entry[row]]
            found_rows.setdefault(name, Outlier(owner, name, 10.0 ** float(by_row[row])))
        found = []
        for x, start in self._assembly.columns.items():
            if (own := _worst(by_column[start : start + x.width])).size:
                packed = np.ravel(x.unpack(np.arange(1.0, x.width + 1)))
                numbers, first = np.unique(packed, return_index=True)
                for k, entry in zip(own, first[numbers > 0][own].tolist(), strict=True):
                    name = x.name() + (position(entry, x.shape) if x.size > 1 else "")
                    name = x.entry_names[entry] if x.entry_names else name
                    found.append(Outlier(x, name, 10.0 ** float(by_column[start + k])))
        return list(found_rows.values()), sorted(found, key=lambda o: -abs(np.log(o.factor)))


def _worst(logs: Floats) -> Ints:
    order = np.argsort(-np.abs(logs), kind="stable")
    return order[np.abs(logs[order]) >= _BADLY]


def _medians(values: Floats, groups: Ints, count: int) -> Floats:
    """Return each group's median; of several, that nearest zero, which is also that of none."""
    ordered, sizes = values[np.lexsort((values, groups))], np.bincount(groups, minlength=count)
    used, medians = sizes > 0, np.zeros(count)
    starts, sizes = (np.cumsum(sizes) - sizes)[used], sizes[used]
    medians[used] = np.clip(0.0, ordered[starts + (sizes - 1) // 2], ordered[starts + sizes // 2])
    return medians
