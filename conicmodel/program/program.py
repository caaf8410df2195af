"""The standard form."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse
from conicmodel.cones import Cone
from conicmodel.cones.product import ConeProduct
from conicmodel.errors import DataError, ShapeError
from conicmodel.program import validation
from conicmodel.program.data import Data, Pattern, Structure
from conicmodel.program.forms import SpectralForm
from conicmodel.program.printing import program_text
from conicmodel.program.solution import ConicSolution
from conicmodel.typesetting import Printable
from conicmodel.typesetting.text import Text


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ConicProgram(Printable):
    """The program ``inf x'Px/2 + c'x + offset`` subject to ``Ax - a in K`` and ``Bx = b``.

    The data is checked, copied and read-only.

    Parameters
    ----------
    c : array_like
        The linear cost, one entry for each variable.
    A : array_like or sparse matrix
        The matrix of the cone rows.
    a : array_like
        The constants of the cone rows.
    K : sequence of Cone
        The cones, which take the rows of `A` in order.
    B : array_like or sparse matrix, optional
        The matrix of the equalities.
    b : array_like, optional
        Their right-hand side.
    offset : float, optional
        The constant of the objective.
    P : array_like or sparse matrix, optional
        A symmetric positive semidefinite matrix, with both triangles.

    Examples
    --------
    >>> from conicmodel.cones import LorentzCone
    >>> disc = ConicProgram([3, 4], [[0, 0], [1, 0], [0, 1]], [-1, 0, 0], [LorentzCone(3)])
    >>> round(disc.solve().value, 6)
    -5.0
    """

    c: Floats
    A: Sparse
    a: Floats
    K: tuple[Cone, ...]
    B: Sparse
    b: Floats
    offset: float
    P: Sparse | None

    def __init__(
        self,
        c: Any,
        A: Any,
        a: Any,
        K: Iterable[Cone],
        B: Any = None,
        b: Any = None,
        offset: float = 0.0,
        P: Any = None,
    ) -> None:
        c = validation.vector("c", c)
        a = validation.vector("a", () if a is None else a)
        b = validation.vector("b", () if b is None else b)
        vars(self).update(
            c=c,
            A=validation.matrix("A", A, (a.size, c.size), "a and c"),
            a=a,
            K=_cone_tuple(K),
            B=validation.matrix("B", B, (b.size, c.size), "b and c"),
            b=b,
            offset=float(validation.vector("offset", [offset])[0]),
            P=validation.quadratic_term(P, c.size),
        )
        if self._product.size != a.size:
            raise ShapeError(f"The cones in K take {self._product.size} rows, but A has {a.size}.")

    @cached_property
    def _product(self) -> ConeProduct:
        return ConeProduct(self.K)

    @cached_property
    def _data(self) -> Data:
        B, A, n = self.B, self.A, self.c.size
        starts = np.append(B.indptr[:-1], A.indptr + B.nnz).astype(np.intc)
        G = Pattern(starts, np.append(B.indices, A.indices).astype(np.intc), n)
        P = sp.csr_array((n, n)) if self.P is None else self.P
        structure = Structure(G, Pattern.of(P), self.b.size, self._product, _forms_of(self))
        values, h = np.append(B.data, A.data), np.append(self.b, self.a)
        return Data(structure, values, h, self.c, P.data, self.offset)

    @cached_property
    def _system(self) -> tuple[Sparse, Floats]:
        return self._data.structure.G.matrix(self._data.G), self._data.h

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Sparse | None:
            """Make the matrices of a program that came from `from_data`, when first asked for."""
            if name not in ("A", "B", "P"):
                raise AttributeError(f"'ConicProgram' object has no attribute {name!r}")
            data, k = self._data, self.b.size
            if name == "P":
                matrix = data.structure.P.matrix(data.P) if data.P.any() else None
            else:
                matrix = self._system[0][k:] if name == "A" else self._system[0][:k]
            vars(self)[name] = matrix if matrix is None else validation.frozen(matrix)
            return matrix

    def objective(self, x: Floats) -> float:
        """Return the objective's value at a point."""
        x = np.asarray(x, dtype=float)
        quadratic = 0.0 if self.P is None else x @ (self.P @ x) / 2
        return float(self.c @ x + quadratic + self.offset)

    def dual(self) -> ConicProgram:
        """Return the dual program, as a minimisation.

        The dual is ``sup a'y + b'z + offset`` subject to ``A'y + B'z = c`` and ``y in K*``. The
        program returned minimises its negative over the variables ``(y, z)``, so its value is
        *minus* the dual value, and the dual of the dual has the primal's value. A quadratic term
        adds variables ``w`` at the end, ``-w'Pw/2`` to the supremum and ``Pw`` to ``c``.

        Returns
        -------
        ConicProgram
        """
        cost, columns, P = [-self.a, -self.b], [self.A.T, self.B.T], None
        if self.P is not None:
            multipliers = self.a.size + self.b.size
            cost.append(np.zeros(self.c.size))
            columns.append(-self.P)
            P = sp.block_diag([sp.csr_array((multipliers, multipliers)), self.P])
        c = np.concatenate(cost)
        A = sp.eye_array(self.a.size, c.size)
        K = [cone.dual() for cone in self.K]
        return ConicProgram(
            c, A, np.zeros(self.a.size), K, sp.hstack(columns), self.c, -self.offset, P
        )

    def solve(self, solver: Any = "auto", **settings: Any) -> ConicSolution:
        """Solve the program and check the answer.

        Parameters
        ----------
        solver : str or Backend, optional
            ``"auto"`` or None, which picks one of the built-in ``"ipm"`` and ``"admm"``; one of
            those, ``"clarabel"`` or ``"scs"``, in any letter case; or your own.
        **settings
            ``tol``, ``max_iter``, ``time_limit`` and the others of `Settings`.

        Returns
        -------
        ConicSolution

        Raises
        ------
        SolverError
            If the solver ends, short of any limit, with nothing that passes the check.
        """
        from conicmodel.solvers.driver import settings_of, solve  # they are built on this module

        return solve(self, solver, settings_of(solver, settings))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.c, self.A, self.a, self.K, self.B, self.b, self.offset, self.P)

    def _printed(self) -> Text:
        return program_text(self)

    def __repr__(self) -> str:
        return (
            f"<ConicProgram: {self.c.size} variables, {self.a.size} rows in {len(self.K)} cones, "
            f"{self.b.size} equalities{'' if self.P is None else ', quadratic objective'}>"
        )


def from_data(data: Data) -> ConicProgram:
    """Return the program of some data that is known to be valid, at next to no cost."""
    program, k, cones = (
        object.__new__(ConicProgram),
        data.structure.equalities,
        data.structure.cones,
    )
    vars(program).update(
        c=data.c,
        a=data.h[k:],
        b=data.h[:k],
        K=cones.factors,
        offset=data.offset,
        _data=data,
        _product=cones,
        _forms=data.structure.forms,
    )
    return program


def data_of(program: ConicProgram) -> Data:
    """Return a program in the internal form."""
    return program._data


def cones_of(program: ConicProgram) -> ConeProduct:
    """Return a program's cones as one product, for work in batches."""
    return program._product


def system_of(program: ConicProgram) -> tuple[Sparse, Floats]:
    """Return a program's equalities and cone rows as one system ``G x - h``."""
    return program._system


def with_rows(program: ConicProgram, T: Sparse, K: Iterable[Cone] | None = None) -> ConicProgram:
    """Return a program with its cone rows mapped by a matrix. Nothing is validated again.

    A square matrix must leave the rows of spectral forms as they are, since their notes are kept.
    """
    A = sp.csr_array(T @ program.A)
    A.sum_duplicates()
    A.eliminate_zeros()
    changes: dict[str, Any] = {"A": A, "a": T @ program.a + 0.0}
    changes["_forms"] = _forms_of(program) if T.shape[0] == T.shape[1] else ()
    if K is not None:
        changes["K"] = tuple(K)
    for array in (A.data, A.indices, A.indptr, changes["a"]):
        array.flags.writeable = False
    return replaced(program, **changes)


def without_objective(program: ConicProgram) -> ConicProgram:
    """Return the problem of finding any feasible point."""
    c = np.zeros(program.c.size)
    return replaced(program, c=c, offset=0.0, P=None, _forms=_forms_of(program))


def replaced(program: ConicProgram, **changes: Any) -> ConicProgram:
    """Return a program with some other data, which must be valid as it is."""
    result = object.__new__(ConicProgram)
    vars(result).update({part.name: getattr(program, part.name) for part in fields(program)})
    if "K" not in changes:
        vars(result)["_product"] = cones_of(program)
    vars(result).update(changes)
    return result


def _forms_of(program: ConicProgram) -> tuple[SpectralForm, ...]:
    forms: tuple[SpectralForm, ...] = vars(program).get("_forms", ())
    return forms


def _cone_tuple(K: Iterable[Cone]) -> tuple[Cone, ...]:
    if not isinstance(K, Iterable):
        raise DataError(f"K must be a sequence of cones, such as [LorentzCone(3)], not {K!r}.")
    cones = tuple(K)
    if not all(issubclass(kind, Cone) for kind in set(map(type, cones))):
        k = next(k for k, cone in enumerate(cones) if not isinstance(cone, Cone))
        raise DataError(f"K[{k}] is {cones[k]!r}, which is not a cone.")
    return cones
