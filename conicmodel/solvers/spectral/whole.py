"""Replacing the conic forms of spectral atoms by their cones, and lifting the answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from conicmodel.arrays import Floats, Mask, Sparse
from conicmodel.cones import Cone, NonnegativeCone
from conicmodel.cones.product import ConeProduct
from conicmodel.program.data import Data, Pattern, Structure
from conicmodel.program.forms import SpectralForm
from conicmodel.solvers.spectral.cone import SpectralCone
from conicmodel.solvers.spectral.functions import FUNCTIONS, Pieces

Postsolve: TypeAlias = Callable[[Floats, Floats, Floats, bool], tuple[Floats, Floats, Floats]]


def whole_atoms(data: Data) -> tuple[Data, Postsolve]:
    """Return a program with one cone for each noted form, and the way back from it.

    The way back takes a point ``x``, the slacks ``s`` and multipliers ``u`` of all rows, and
    whether they are rays. A program without notes is returned as it is.
    """
    if not data.structure.forms:
        return data, lambda x, s, u, is_ray: (x, s, u)
    whole = _Whole(data)
    return whole.data, whole.postsolve


class _Atom:
    """One form, and the cone in its place.

    The rest of the program sees the form's variables only through ``t``, a linear function of them.
    So one of them can stand for ``t``, with the others held at zero.
    """

    def __init__(self, form: SpectralForm, G: Sparse) -> None:
        self.rows, self.columns = form.rows, form.columns
        self.function = function = FUNCTIONS[form.function.name](form.function)
        self._own = G[form.rows][:, form.columns]
        zero = np.zeros(form.function.shape)
        weights = self._own.T @ _joined(function.dual(1.0, zero))  # these multipliers price t alone
        chosen = abs(weights).argmax()
        self.column, self.weight = int(form.columns[chosen]), float(weights[chosen])
        self.argument, self.factor = function.argument()
        size = math.sqrt(function.order)  # that of the identity, and of a gradient there
        self.cone = SpectralCone(function, size, size)

    def cone_rows(self, G: Sparse, h: Floats) -> tuple[Sparse, Floats]:
        """Return the rows of the cone, in the columns of the lifted program."""
        cone, rows = self.cone, self.rows[self.argument]
        matrix = G[rows] / self.factor
        matrix.data[np.isin(matrix.indices, self.columns)] = 0.0
        entry = [self.weight / cone.t_unit], ([0], [self.column])
        head = sp.csr_array(entry, (cone.head, G.shape[1]))
        constants = np.append([0.0, -cone.v_weight][: cone.head], h[rows] / self.factor)
        return sp.vstack([head, matrix], format="csr"), constants

    def variables(self, x: Floats, s: Floats, is_ray: bool) -> Floats:
        """Return the form's variables, for the program's point and the cone's slack."""
        t, v = self.weight * x[self.column], 0.0 if is_ray else 1.0
        terms = _joined(self.function.primal(t, v, self.cone.matrix(s)))
        return np.asarray(self._normal.solve(self._own.T @ terms))

    def multipliers(self, u: Floats) -> Floats:
        """Return the multipliers of the form's rows, for those of the cone."""
        return _joined(self.function.dual(u[0] / self.cone.t_unit, self.cone.matrix(u)))

    @cached_property
    def _normal(self) -> Any:
        """The factors that find the variables from their terms. The matrix is nearly diagonal."""
        return splu(sp.csc_array(self._own.T @ self._own), diag_pivot_thresh=0.0)


class _Whole:
    """The program whose last cones are the atoms."""

    def __init__(self, lifted: Data) -> None:
        structure = lifted.structure
        self._G, self._h = G, h = structure.G.matrix(lifted.G), lifted.h
        self._atoms = [_Atom(form, G) for form in structure.forms]
        rows, columns = np.ones(h.size, dtype=bool), np.ones(lifted.c.size, dtype=bool)
        for atom in self._atoms:
            rows[atom.rows] = columns[atom.columns] = False
            columns[atom.column] = True
        self._rows, self._columns = np.flatnonzero(rows), np.flatnonzero(columns)

        parts = [(G[self._rows], h[rows]), *(atom.cone_rows(G, h) for atom in self._atoms)]
        matrix = sp.vstack([part[0] for part in parts], format="csr")[:, self._columns]
        matrix.eliminate_zeros()
        P = structure.P.matrix(lifted.P)[self._columns][:, self._columns]
        for each in (matrix, P):
            each.sort_indices()
        constants = np.concatenate([part[1] for part in parts])
        others = _cones_left(structure.cones, rows[structure.equalities :])
        cones = ConeProduct([*others, *(atom.cone for atom in self._atoms)])
        shape = Structure(Pattern.of(matrix), Pattern.of(P), constants.size - cones.size, cones)
        self.data = Data(shape, matrix.data, constants, lifted.c[columns], P.data, lifted.offset)

    def postsolve(
        self, x: Floats, s: Floats, u: Floats, is_ray: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return the lifted program's point, slacks and multipliers."""
        (height, width), start = self._G.shape, self._rows.size
        given, slack, multipliers = np.zeros(width), np.zeros(height), np.zeros(height)
        given[self._columns] = x
        point = given.copy()
        slack[self._rows], multipliers[self._rows] = s[:start], u[:start]
        if not (np.isfinite(s).all() and np.isfinite(u).all()):
            return point * np.nan, slack * np.nan, multipliers * np.nan
        for atom in self._atoms:
            span = slice(start, start := start + atom.cone.size)
            point[atom.columns] = atom.variables(given, s[span], is_ray)
            multipliers[atom.rows] = atom.multipliers(u[span])
        errors = s - self._matrix @ x + (0.0 if is_ray else self.data.h)
        values, start = self._G @ point - (0.0 if is_ray else self._h), self._rows.size
        for atom in self._atoms:
            span = slice(start + atom.cone.head, start := start + atom.cone.size)
            slack[atom.rows] = values[atom.rows]
            slack[atom.rows[atom.argument]] += atom.factor * errors[span]
        return point, slack, multipliers

    @cached_property
    def _matrix(self) -> Sparse:
        return self.data.structure.G.matrix(self.data.G)


def _cones_left(cones: ConeProduct, kept: Mask) -> list[Cone]:
    """Return the cones of the rows that are kept. Only an orthant can lose a part of its rows."""
    counts = np.append(0, np.cumsum(kept))[np.cumsum([0, *(cone.size for cone in cones.factors)])]
    return [
        cone if count == cone.size else NonnegativeCone(count)
        for cone, count in zip(cones.factors, np.diff(counts).tolist(), strict=True)
        if count
    ]


def _joined(pieces: Pieces) -> Floats:
    return np.hstack(list(pieces))
