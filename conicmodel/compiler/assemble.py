"""Turning a conic model into a `ConicProgram`, and the program's solutions back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse, entry_rows
from conicmodel.compiler.coefficients import Coefficients
from conicmodel.compiler.lower import ConicModel, Lowered
from conicmodel.compiler.squares import metric, quadratic_term
from conicmodel.errors import DataError
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.constraint import Constraint, Packing, Rows
from conicmodel.expressions.leaves import Variable
from conicmodel.program import ConicProgram
from conicmodel.program.rotation import Restatement


class _Group(NamedTuple):
    """The constraints of one kind, and where the rows of each begin."""

    members: list[Lowered]
    starts: Ints


@dataclass(frozen=True, eq=False)
class Assembly:
    """A program, and the map from its vectors back to the model.

    Attributes
    ----------
    program : ConicProgram
        The standard form.
    model : ConicModel
        What it was made from.
    columns : dict
        The first column of each of the user's variables.
    """

    program: ConicProgram
    model: ConicModel
    columns: dict[Variable, int]
    _packed: list[tuple[_Group, Packing]]

    @classmethod
    def ready(cls, program: ConicProgram, model: ConicModel, places: Sequence[Ints]) -> Assembly:
        """Return the assembly of a program that was made without compiling its model.

        The variables take the program's columns in order, the equalities the rows of ``B``, and the
        other constraints those of ``A``. For each constraint, `places` says in which of its rows
        each entry of its parts stands; the mirrored entries of a matrix share one.
        """
        taken, rows, signs = [0, program.b.size], [np.empty(0, dtype=np.intp)], []
        for (constraint, _, _), own in zip(model.constraints, places, strict=True):
            in_cones = type(constraint) is not Equality
            rows.append(taken[in_cones] + own)
            signs.append(-1.0 if type(constraint) is Inequality else 1.0)
            taken[in_cones] += int(own.max()) + 1
        row, starts = np.concatenate(rows), np.cumsum([part.size for part in rows])
        weights = np.repeat(signs, np.diff(starts)) / np.sqrt(np.bincount(row))[row]
        shape, middle = (taken[1], row.size), program.b.size
        to = sp.csc_array((weights, row, np.arange(row.size + 1)), shape=shape).tocsr()
        to_cones, to_zero = _view(to, slice(middle, taken[1])), _view(to, slice(0, middle))
        first = accumulate((x.width for x in model.variables), initial=0)
        packed = [(_Group(model.constraints, starts), Packing(program.K, to_cones, to_zero))]
        return cls(program, model, dict(zip(model.variables, first, strict=False)), packed)

    def restated(self, restatement: Restatement) -> Assembly:
        """Return the assembly whose program has each cone in other coordinates."""
        program, T = restatement
        if T is None:
            return self
        packed, row, number = [], 0, 0
        for group, (cones, to_cones, to_zero) in self._packed:
            if to_cones is not None:
                rows = slice(row, row := row + to_cones.shape[0])
                to_cones = (T[rows, rows] @ to_cones).sorted_indices()
                cones = program.K[number : (number := number + len(cones))]
            packed.append((group, Packing(cones, to_cones, to_zero)))
        return Assembly(program, self.model, self.columns, packed)

    def values(self, x: Floats) -> dict[Variable, Floats]:
        """Return a point or a direction on the user's variables."""
        return {v: v.unpack(x[start : start + v.width]) for v, start in self.columns.items()}

    def multipliers(self, y: Floats, z: Floats) -> dict[Constraint, Any]:
        """Return multipliers or a Farkas ray on the user's constraints."""
        found = {}
        for group, weights in self._weights(y, z):
            starts = group.starts.tolist()
            for k, (constraint, origin, factor) in enumerate(group.members):
                if origin is not None and factor is not None:
                    found[origin] = constraint.multiplier(
                        factor * weights[starts[k] : starts[k + 1]]
                    )
        return found

    def sources(self) -> tuple[list[Lowered], Ints, Ints]:
        """Return the lowered constraints, and for each row, which it is from and at what entry."""
        lowered: list[Lowered] = []
        cones, zeros = [np.zeros((2, 0), dtype=np.intp)], list[Ints]()
        for group, packing in self._packed:
            for to, found in ((packing.to_cones, cones), (packing.to_zero, zeros)):
                if to is not None:
                    first = to.indices[to.indptr[:-1]]
                    member = group.starts.searchsorted(first, side="right") - 1
                    found.append(np.stack([len(lowered) + member, first - group.starts[member]]))
            lowered += group.members
        source, offset = np.hstack(cones + zeros)
        return lowered, source, offset

    def _weights(self, y: Floats, z: Floats) -> Iterator[tuple[_Group, Floats]]:
        for group, (_, to_cones, to_zero) in self._packed:
            weights = np.zeros(group.starts[-1])
            if to_cones is not None:
                weights, y = weights + _pulled_back(to_cones, y), y[to_cones.shape[0] :]
            if to_zero is not None:
                weights, z = weights + _pulled_back(to_zero, z), z[to_zero.shape[0] :]
            yield group, weights


class Assembler:
    """Makes the program of a conic model, and makes it again for new values of its parameters."""

    def __init__(self, model: ConicModel) -> None:
        self.model = model
        kinds: dict[type[Constraint], list[Lowered]] = {}
        for lowered in model.constraints:
            kinds.setdefault(type(lowered.constraint), []).append(lowered)
        roots = [model.objective, *(squares.root for squares in model.squares.values())]
        self._objective_rows = sum(root.size for root in roots)
        self._groups = []
        for members in kinds.values():
            starts, row = [0], 0
            for lowered in members:
                for part in lowered.constraint.parts:
                    roots.append(part)
                    row += part.size
                starts.append(row)
            self._groups.append(_Group(members, np.array(starts)))
        self._stand_ins = sum(total.size for total in model.squares)
        self.coefficients = Coefficients(roots, [*model.squares, *model.variables])

    def assemble(self) -> Assembly:
        """Return the program for the parameters' values as `coefficients` last read them."""
        whole, skipped = self.coefficients.matrix(), self._stand_ins
        cost, constant = whole[:1].toarray().ravel(), whole[:, -1:].toarray().ravel()
        matrix = whole[:, skipped:-1]
        del whole
        row = self._objective_rows
        _require_finite(_view(matrix, slice(0, row)), constant[:row], lambda _: "the objective")
        packed = []
        cone_rows: list[tuple[Sparse, Floats]] = []
        zero_rows: list[tuple[Sparse, Floats]] = []
        for group in self._groups:
            span = slice(row, row + group.starts[-1])
            describe = partial(_describe, group)
            rows = Rows(_view(matrix, span), constant[span], group.starts, describe)
            packing = _pack(group, rows)
            for to, found in ((packing.to_cones, cone_rows), (packing.to_zero, zero_rows)):
                if to is not None:
                    found.append((to @ rows.matrix, 0.0 - to @ rows.constant))
            packed.append((group, packing))
            row = span.stop
        c, P = cost[skipped:-1], None
        if self._objective_rows > 1:
            W = metric(self.model.squares, cost[:skipped])
            span = slice(1, self._objective_rows)
            P, *ties = quadratic_term(_view(matrix, span), constant[span], W)
            zero_rows.append((ties[0], ties[1]))
            c = np.append(c, np.zeros(P.shape[0] - c.size))
        (A, a), (B, b) = _stacked(cone_rows, c.size), _stacked(zero_rows, c.size)
        cones = [cone for _, packing in packed for cone in packing.cones]
        columns = {x: self.coefficients.starts[x] - skipped for x in self.model.variables}
        program = ConicProgram(c, A, a, cones, B, b, constant[0], P)
        return Assembly(program, self.model, columns, packed)


def _pulled_back(to: Sparse, weights: Floats) -> Floats:
    """Return the leading weights times a matrix. SciPy would first build its transpose."""
    terms = to.data * np.repeat(weights[: to.shape[0]], np.diff(to.indptr))
    return np.asarray(np.bincount(to.indices, terms, to.shape[1]), dtype=float)


def _view(matrix: Sparse, rows: slice) -> Sparse:
    """Return consecutive rows of a matrix. SciPy's own slicing would copy even most of it."""
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    stored, shape = slice(pointers[0], pointers[-1]), (len(pointers) - 1, matrix.shape[1])
    return sp.csr_array(
        (matrix.data[stored], matrix.indices[stored], pointers - pointers[0]), shape
    )


def _pack(group: _Group, rows: Rows) -> Packing:
    """Pack the constraints of one kind. They may drop infinite constants, but not keep any."""

    def place(row: int) -> str:
        return rows.describe(rows.owner(row))

    _require_finite(rows.matrix, np.where(np.isinf(rows.constant), 0.0, rows.constant), place)
    constraints = [lowered.constraint for lowered in group.members]
    packing = type(constraints[0]).pack(constraints, rows)
    for to in (packing.to_cones, packing.to_zero):
        if to is not None and (infinite := np.isinf(rows.constant)[to.indices]).any():
            raise DataError(
                f"An infinite number in {place(to.indices[infinite.argmax()])} is not a bound that "
                "always holds, so it cannot be dropped."
            )
    return packing


def _require_finite(matrix: Sparse, constant: Floats, place: Callable[[int], str]) -> None:
    if not (np.isfinite(matrix.data).all() and np.isfinite(constant).all()):
        bad = [
            *entry_rows(matrix)[~np.isfinite(matrix.data)][:1],
            (~np.isfinite(constant)).argmax(),
        ]
        raise DataError(
            f"A coefficient of {place(int(bad[0]))} is infinite or NaN. Look for infinite data, a "
            "division by zero, or a function of constants outside its domain."
        )


def _describe(group: _Group, number: int) -> str:
    origin = group.members[number].origin
    return "the objective" if origin is None else f"the constraint ({origin})"


def _stacked(blocks: list[tuple[Sparse, Floats]], width: int) -> tuple[Sparse, Floats]:
    if not blocks:
        return sp.csr_array((0, width)), np.zeros(0)
    for matrix, _ in blocks:
        matrix.resize((matrix.shape[0], width))
    if len(blocks) == 1:
        return blocks[0]
    matrices, constants = zip(*blocks, strict=True)
    return sp.vstack(matrices, format="csr"), np.concatenate(constants)
