"""Replacing the conic forms of spectral atoms by their cones, and lifting the answer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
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

Vectors: TypeAlias = tuple[Floats, Floats, Floats]  # the variables, slacks and multipliers

_IMBALANCE = 5.0  # the least factor by which a cone's scales are worth changing
_MOST_CHANGES = 6
_VANISHED = 1e-8


class WholeAtoms:
    """A program with one cone for each noted form, and the way back from it.

    Parameters
    ----------
    lifted : Data
        The program as compiled.
    cones : sequence of SpectralCone, optional
        The `cones` of an earlier program of its structure, whose scales are to be kept.

    Attributes
    ----------
    data : Data
        The program whose last cones are the atoms; `lifted` itself if it has none.
    """

    def __init__(self, lifted: Data, cones: Sequence[SpectralCone] = ()) -> None:
        self.data, self._lifted, self._changes = lifted, lifted, 0
        self._atoms: list[_Atom] = []
        if forms := lifted.structure.forms:
            self._G = lifted.structure.G.matrix(lifted.G)
            self._atoms = [_Atom(form, self._G) for form in forms]
            self._build(cones or self.cones)

    @property
    def cones(self) -> list[SpectralCone]:
        """The cone of each atom."""
        return [atom.cone for atom in self._atoms]

    def _build(self, spectral: Sequence[SpectralCone]) -> None:
        structure, G, h, c = self._lifted.structure, self._G, self._lifted.h, self._lifted.c
        rows, columns = np.ones(h.size, dtype=bool), np.ones(c.size, dtype=bool)
        for atom, cone in zip(self._atoms, spectral, strict=True):
            rows[atom.rows] = columns[atom.columns] = False
            columns[atom.column], atom.cone = True, cone
        self._rows, self._columns = np.flatnonzero(rows), np.flatnonzero(columns)
        ends = np.cumsum([self._rows.size, *(cone.size for cone in spectral)])
        self._spans = list(zip(self._atoms, map(slice, ends[:-1], ends[1:]), strict=True))

        parts = [(G[self._rows], h[rows]), *(atom.cone_rows(G, h) for atom in self._atoms)]
        self._matrix = matrix = sp.vstack([M for M, _ in parts], format="csr")[:, self._columns]
        P = structure.P.matrix(self._lifted.P)[self._columns][:, self._columns]
        for each in (matrix, P):
            each.eliminate_zeros()
            each.sort_indices()
        h = np.concatenate([constants for _, constants in parts])
        others = _cones_left(structure.cones, rows[structure.equalities :])
        cones = ConeProduct([*others, *spectral])
        structure = Structure(Pattern.of(matrix), Pattern.of(P), h.size - cones.size, cones)
        self.data = Data(structure, matrix.data, h, c[columns], P.data, self._lifted.offset)

    def rebalance(self, s: Floats, u: Floats) -> Floats | None:
        """Change the `data` if its cones' scales do not suit a point, and return the rows' factors.

        A splitting method is quickest where ``t`` moves as fast as the matrix, and ``v`` is as
        large as it. A few changes reach that from any units, and more would hinder a ray.
        The point may lack some equalities of the `data`.
        """
        missing = self.data.h.size - s.size
        s, u = np.pad(s, (missing, 0)), np.pad(u, (missing, 0))
        factors, cones = np.ones(s.size), []
        for atom, span in self._spans:
            cone = atom.cone
            t_factor = _beside(u[span][cone.head :], 2 * u[span][0])
            v_factor = _beside(s[span][2:], s[span][1]) if cone.head == 2 else 1.0
            factors[span][:2] = 1 / t_factor, v_factor
            t_unit, v_weight = cone.t_unit * t_factor, cone.v_weight * v_factor
            cones.append(replace(cone, t_unit=t_unit, v_weight=v_weight))
        if self._changes == _MOST_CHANGES or abs(np.log(factors)).max() < math.log(_IMBALANCE):
            return None
        self._changes += 1
        self._build(cones)
        return factors[missing:]

    def postsolve(self, x: Floats, s: Floats, u: Floats, is_ray: bool) -> Vectors:
        """Return the lifted program's point or ray, with slacks and multipliers for all rows."""
        if not self._atoms:
            return x, s, u
        (height, width), kept = self._G.shape, self._rows.size
        given, slack, multipliers = np.zeros(width), np.zeros(height), np.zeros(height)
        if not all(np.isfinite(v).all() for v in (x, s, u)):
            return given + np.nan, slack + np.nan, multipliers + np.nan
        given[self._columns], slack[self._rows], multipliers[self._rows] = x, s[:kept], u[:kept]
        point, v = given.copy(), 0.0 if is_ray else 1.0
        for atom, span in self._spans:
            point[atom.columns] = atom.variables(given, v, s[span])
            multipliers[atom.rows] = atom.multipliers(u[span])
        values = self._G @ point - v * self._lifted.h
        errors = s - (self._matrix @ x - v * self.data.h)
        for atom, span in self._spans:
            slack[atom.rows] = values[atom.rows]
            slack[atom.rows[atom.argument]] += atom.factor * errors[span][atom.cone.head :]
        return point, slack, multipliers


class _Atom:
    """One form, and the cone in its place.

    The rest of the program sees the form's variables only through ``t``, a linear function of them.
    So one of them can stand for ``t``, with the others held at zero.
    """

    def __init__(self, form: SpectralForm, G: Sparse) -> None:
        own = sp.csc_array(G[form.rows][:, form.columns])
        order = np.argsort(np.diff(own.indptr), kind="stable")  # long columns last make no fill
        self.rows, self.columns, self._own = form.rows, form.columns[order], own[:, order]
        self.function = function = FUNCTIONS[form.function.name](form.function)
        zero = np.zeros(form.function.shape)
        weights = self._own.T @ _joined(function.dual(1.0, zero))  # these multipliers price t alone
        chosen = abs(weights).argmax()
        self.column, self.weight = int(self.columns[chosen]), float(weights[chosen])
        self.argument, self.factor = function.argument()
        self.cone = SpectralCone(function, function.usual_slope(), math.sqrt(function.order))

    def cone_rows(self, G: Sparse, h: Floats) -> tuple[Sparse, Floats]:
        """Return the rows of the cone, in the columns of the lifted program."""
        cone, rows = self.cone, self.rows[self.argument]
        matrix = G[rows] / self.factor
        matrix.data[np.isin(matrix.indices, self.columns)] = 0.0
        entry = [self.weight / cone.t_unit], ([0], [self.column])
        head = sp.csr_array(entry, (cone.head, G.shape[1]))
        constants = np.append([0.0, -cone.v_weight][: cone.head], h[rows] / self.factor)
        return sp.vstack([head, matrix], format="csr"), constants

    def variables(self, x: Floats, v: float, s: Floats) -> Floats:
        """Return the form's variables, for the program's point and the cone's slack."""
        t = self.weight * x[self.column]
        terms = _joined(self.function.primal(t, v, self.cone.matrix(s)))
        return np.asarray(self._normal.solve(self._own.T @ terms))

    def multipliers(self, u: Floats) -> Floats:
        """Return the multipliers of the form's rows, for those of the cone."""
        return _joined(self.function.dual(u[0] / self.cone.t_unit, self.cone.matrix(u)))

    @cached_property
    def _normal(self) -> Any:
        """The factors that find the variables from their terms. The matrix is nearly diagonal."""
        return splu(sp.csc_array(self._own.T @ self._own), "NATURAL", diag_pivot_thresh=0.0)


def _beside(matrix: Floats, head: float) -> float:
    """Return a matrix's length over an entry of the head, or one if either has vanished."""
    length = float(np.linalg.norm(matrix))
    return length / float(head) if _VANISHED * head < length < head / _VANISHED else 1.0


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
