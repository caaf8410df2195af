"""What the writers need to know of a problem."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows
from conicmodel.compiler.integers import integer_columns
from conicmodel.compiler.multipliers import tags_by_constraint
from conicmodel.cones import Cone, PSDCone
from conicmodel.cones.psd import triangle
from conicmodel.errors import UnsupportedError
from conicmodel.expressions.constraint import Constraint
from conicmodel.formats import limits
from conicmodel.problem import Problem


class Owner(NamedTuple):
    """A constraint on affine expressions, and the row of each of its entries, or else -1.

    `written` is the user's constraint that it serves, or None for the objective. Unless it is
    `direct`, it only defines an auxiliary variable.
    """

    constraint: Constraint
    rows: Ints
    written: Constraint | None
    direct: bool


class Export:
    """A problem as: minimise ``cost @ x + x @ P @ x / 2`` with ``matrix @ x + constant`` in cones.

    Attributes
    ----------
    sense : float
        The user's objective is `sense` times the one that is minimised, plus `offset`.
    cost, P, offset
        The objective. There is at least one column, since readers expect one.
    matrix, constant
        The rows of the cones, and then those that must be zero. A symmetric matrix is its upper
        triangle by columns, with no weights.
    cones : dict
        For each distinct cone, an array whose rows are the row indices of its occurrences.
    equalities : ndarray
        The indices of the rows that must be zero.
    columns : dict
        The first column of each of the user's variables.
    integers : ndarray
        The columns that must be integers.
    """

    def __init__(self, problem: Problem, quadratic: bool) -> None:
        self.problem = problem
        self._assembly = assembly = problem._compiler.compile(quadratic, relaxed=True)
        program, self.sense, self.columns = assembly.program, assembly.model.sense, assembly.columns
        self.integers = integer_columns(assembly.columns)
        self.cost = program.c if program.c.size else np.zeros(1)
        self.P, self.offset = program.P, self.sense * program.offset + 0.0
        self.matrix: Sparse = sp.vstack([program.A, program.B], format="csr")
        self.matrix.resize((self.matrix.shape[0], self.cost.size))
        self.matrix.eliminate_zeros()
        self.matrix.sum_duplicates()
        self.constant = -np.concatenate([program.a, program.b])
        self.cones = program._product.batches
        self.equalities = np.arange(program.a.size, self.constant.size)

        weighted = np.zeros(self.constant.size, dtype=bool)
        for cone, rows in self.cones.items():
            if isinstance(cone, PSDCone):
                weighted[rows] = triangle(cone.order)[2] != 1
        _unweigh(self.constant, weighted)
        _unweigh(self.matrix.data, weighted[entry_rows(self.matrix)])
        self._require_readable()

    def owners(self) -> Iterator[Owner]:
        """Yield the constraints that the rows come from."""
        cone_rows = np.arange(self.constant.size - self.equalities.size)
        for lowered, rows in tags_by_constraint(self._assembly, cone_rows, self.equalities, -1):
            constraint, origin, factor = lowered
            yield Owner(constraint, rows, self._written.get(origin, origin), factor is not None)

    def describe(self, row: int) -> str:
        """Return the part of the user's model that a row serves."""
        written = next((owner.written for owner in self.owners() if row in owner.rows), None)
        return "the objective" if written is None else f"the constraint ({written})"

    def require_cones(self, name: str, held: Collection[type[Cone]]) -> None:
        """Refuse a problem with any other cone than those that the format `name` holds."""
        for cone, rows in self.cones.items():
            if type(cone) not in held:
                raise UnsupportedError(
                    f"{name} cannot hold {self.describe(rows[0, 0])}, which needs "
                    f"{_in_words(cone)}. CBF (.cbf) can."
                )

    @cached_property
    def _written(self) -> dict[Constraint | None, Constraint]:
        replaced = self._assembly.model.source.replaced
        return {part: written for written, new in replaced.items() for part in new.constraints}

    def _require_readable(self) -> None:
        most = limits.MAX_MAGNITUDE
        objective = np.concatenate(
            [self.cost, [self.offset], [] if self.P is None else self.P.data]
        )
        large = np.abs(self.constant) > most
        large[entry_rows(self.matrix)[np.abs(self.matrix.data) > most]] = True
        if large.any() or np.abs(objective).max() > most:
            place = self.describe(int(large.argmax())) if large.any() else "the objective"
            raise UnsupportedError(
                f"A number in {place} is beyond {most:g}, the limit for files. "
                "For a bound that is absent, use inf."
            )


def _unweigh(values: Floats, weighted: Mask) -> None:
    """Divide some values by sqrt(2), so that reading them gives the same program to the last bit.

    Two neighbouring floats can have the same product. One that is a short decimal was the user's.
    """
    products, which = np.unique(values[weighted], return_inverse=True)
    quotients = products / math.sqrt(2)
    short = np.array([f"{quotient:.15g}" for quotient in quotients.tolist()], dtype=float)
    values[weighted] = np.where(short * math.sqrt(2) == products, short, quotients)[which]


def _in_words(cone: Cone) -> str:
    if cone._name is None:
        return str(cone)
    return f"{'an' if cone._name[0] in 'aeiou' else 'a'} {cone._name} cone"
