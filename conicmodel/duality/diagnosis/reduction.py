"""Full facial reduction of a program, and the optimal values that it makes computable."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from conicmodel.arrays import Floats, Sparse, entry_rows
from conicmodel.duality.diagnosis.algebra import PRODUCT_ROUNDING, dependences, has_clear_rank
from conicmodel.duality.diagnosis.alternative import Alternative, Exposure, diagonal, is_curved
from conicmodel.duality.origin import Solve, proved_interior, settled_value
from conicmodel.program import ConicProgram
from conicmodel.program.faces import product, restrict, system_map
from conicmodel.program.program import cones_of, system_of, without_objective
from conicmodel.program.rotation import Restatement
from conicmodel.program.solution import INFEASIBLE, OPTIMAL
from conicmodel.solvers.reduction.slater import with_constants
from conicmodel.solvers.restatements import in_basic_cones

_CLEAR_DEPTH = 1e-4  # a depth, or a Farkas ray's value, that no error of a face explains


class Step(NamedTuple):
    """A reducing certificate on the rows of the first program, cones before equalities.

    It is `plain` if it pins whole constraints to their apex, and
    `final` if it shows that nothing is feasible.
    """

    weights: Floats
    plain: bool
    final: bool


@dataclass
class Reduction:
    """A program on its way to the smallest face that holds its feasible slacks.

    Attributes
    ----------
    program : ConicProgram
        The program so far. It has the feasible points and the value of the first, in other `units`.
    origin : csr_array
        Its rows, equalities first, as combinations of the rows of a `Step`.
    units : ndarray
        What turns its variables into those of the first.
    feasible : bool or None
        True if the reduction is complete, False if it ended in a contradiction, else None.
    point : ndarray or None
        A point of the first program inside the last face.
    """

    program: ConicProgram
    origin: Sparse
    units: Floats
    steps: list[Step] = field(default_factory=list)
    feasible: bool | None = None
    point: Floats | None = None

    @property
    def strictly_feasible(self) -> bool | None:
        """Whether the first program has a point inside all of its cones."""
        if self.steps or self.feasible is False:
            return False
        return None if self.point is None else True

    @property
    def regular(self) -> bool | None:
        """Whether it is feasible and needs only plain steps, which keep strong duality.

        The multipliers of such a step lie inside the cones that it removes. Enough of them, added
        to a dual point of the smaller program, make one of the larger at no cost.
        """
        return self.feasible if all(step.plain for step in self.steps) else False

    def rescale(self, rows: Floats, columns: Floats) -> None:
        """Multiply the rows and the columns by factors that keep the cones."""
        p, R, C = self.program, sp.diags_array(rows), sp.diags_array(columns)
        (G, h), k = system_of(p), p.b.size
        G, h = sp.csr_array(R @ G @ C), rows * h
        P = None if p.P is None else C @ p.P @ C
        self.program = ConicProgram(p.c * columns, G[k:], h[k:], p.K, G[:k], h[:k], p.offset, P)
        self.origin, self.units = sp.csr_array(R @ self.origin), self.units * columns

    def record(self, y: Floats, z: Floats, plain: bool, final: bool) -> None:
        """Note a certificate of the present program."""
        weights = product(sp.csr_array(np.append(z, y)[None]), self.origin, PRODUCT_ROUNDING)
        self.steps.append(Step(weights.toarray()[0], plain, final))

    def restate(self, restatement: Restatement) -> None:
        """Go on to a restatement of the present program."""
        self.program, self.origin = restatement.program, system_map(restatement) @ self.origin

    def drop_redundant(self) -> None:
        """Remove the equalities that follow from others, as their multipliers have no bound."""
        p = self.program
        if (dependent := dependences(with_constants(p.B, p.b))) is not None:
            kept = np.setdiff1d(np.arange(p.b.size), dependent[1])
            self.program = ConicProgram(p.c, p.A, p.a, p.K, p.B[kept], p.b[kept], p.offset, p.P)
            self.origin = self.origin[np.append(kept, p.b.size + np.arange(p.a.size))]


def reduce(program: ConicProgram, solve: Solve) -> Reduction:
    """Restrict a program to smaller and smaller faces, for as long as each can be checked."""
    height = program.a.size + program.b.size
    origin = sp.eye_array(height, format="csr")[np.roll(np.arange(height), program.b.size)]
    state = Reduction(program, origin, np.ones(program.c.size))
    state.restate(in_basic_cones(program))
    exact = True  # whether the faces so far are free of error
    while True:
        state.rescale(*_balancing(state.program))
        if _is_fragile(state.program):
            return state
        depth, point, found = _decide(state, solve)
        if point is not None and (exact or depth > _CLEAR_DEPTH):
            state.feasible, state.point = True, state.units * point
        if point is not None or not exact:
            return state
        if found is None:
            _settle(state, solve)
            return state
        final, exact = found.y[-1] > 0, found.exact
        is_refuted = bool(final and (exact or found.y[-1] > _CLEAR_DEPTH))
        state.record(found.y[:-1], found.z, found.plain, final=is_refuted)
        if final:
            state.feasible = False if is_refuted else None
            return state
        state.restate(restrict(state.program, found.central[:-1], PRODUCT_ROUNDING))
        if not found.plain:  # the error of a face shows as equalities that are nearly dependent
            clear = has_clear_rank(with_constants(state.program.B, state.program.b))
            if not (exact if clear is None else clear):
                return state
            state.drop_redundant()


def optimal_value(side: Reduction, solve: Solve, other: Reduction | None = None) -> float | None:
    """Return the infimum of a reduced program. `other` is the reduction of the first one's dual.

    A reduced program has no gap to its own dual, but need not attain its value, and then a solver
    stops short of it. Once that dual is reduced as well, both of the last pair attain theirs.
    """
    if not side.feasible:
        return None if side.feasible is None else np.inf
    if other is None or not side.regular:
        other = reduce(side.program.dual(), solve)
    if other.feasible is None and not any(map(is_curved, side.program.K)):
        return settled_value(side.program, solve)
    if not other.feasible:
        return None if other.feasible is None else -np.inf
    if other.regular and (value := settled_value(side.program, solve)) is not None:
        return value
    # A second try must not succeed merely because the dual hides the same loss of digits.
    value = settled_value(other.program, solve, unit=0.0 if other.regular else 1.0)
    return None if value is None else -value


def _decide(state: Reduction, solve: Solve) -> tuple[float, Floats | None, Exposure | None]:
    """Return a depth and an interior point, or an exposed face, or neither.

    What is thin in one set of units need not be in another. The first are those of the data, and
    the next those of the point that came nearest.
    """
    for attempt in range(3):
        system, first = Alternative(state.program), not (attempt or state.steps)
        trial = system.deepest(solve)
        if trial is not None and (point := system.interior_point(trial)) is not None:
            return trial.depth, point, None
        if first and (point := proved_interior(state.program, solve)) is not None:
            return np.inf, point, None
        if trial is None:
            break
        if trial.depth < _CLEAR_DEPTH and (found := system.exposure(trial)) is not None:
            return 0.0, None, found
        if not trial.x[-1] > 0:
            break
        sizes = np.clip(np.abs(trial.x[:-1]) / trial.x[-1], 1.0, 1e6)
        state.rescale(*_balancing(state.program, sizes, system.A[:-1] @ trial.x / trial.x[-1]))
    return 0.0, None, None


def _settle(state: Reduction, solve: Solve) -> None:
    """Decide feasibility where linear inequalities, which need no interior, may be in the way."""
    if any(map(is_curved, state.program.K)):
        if trial := Alternative(state.program).deepest(solve, curved_only=True):
            state.feasible = True if trial.firm and trial.depth > _CLEAR_DEPTH else None
        return
    found = solve(without_objective(state.program))
    state.feasible = {OPTIMAL: True, INFEASIBLE: False}.get(found.status)
    if state.feasible is False and found.y is not None and found.z is not None:
        state.record(found.y, found.z, plain=True, final=True)


def _is_fragile(program: ConicProgram) -> bool:
    """Return whether nearly dependent equalities could pass rounding off as room in a cone."""
    equalities = with_constants(program.B, program.b)
    return any(map(is_curved, program.K)) and has_clear_rank(equalities) is False


def _balancing(
    program: ConicProgram, sizes: Floats | None = None, slack: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return powers of two for the rows and the columns.

    They bring the coefficients and constants nearest to one, by least squares in the logarithms.
    Given the `sizes` of a point's entries and its `slack`, they bring those to one instead.
    """
    (G, h), k = system_of(program), program.b.size
    E = diagonal([sp.eye_array(k), *(cone._scaling_exponents() for cone in program.K)])
    if sizes is None or slack is None:
        G = with_constants(G, h)
        columns = sp.eye_array(G.shape[1], program.c.size, format="csr")
        logs = _fit(sp.hstack([E[entry_rows(G)], columns[G.indices]], "csr"), np.abs(G.data))
        return np.exp2(E @ logs[: E.shape[1]]), np.exp2(logs[E.shape[1] :])
    levels = abs(G) @ sizes + np.abs(h)
    levels[k:] = cones_of(program).balance(np.maximum(np.abs(slack), 1e-6 * levels[k:]))
    logs = _fit(E[levels > 0], levels[levels > 0])
    return np.exp2(E @ logs), np.exp2(np.round(np.log2(sizes)))


def _fit(exponents: Sparse, magnitudes: Floats) -> Floats:
    """Return the whole numbers ``k`` that bring ``magnitudes * 2**(exponents @ k)`` near one."""
    if not exponents.nnz:
        return np.zeros(exponents.shape[1])
    scale = 1 / np.sqrt(np.maximum(exponents.power(2).sum(axis=0), 1.0))
    fitted = lsqr(exponents @ sp.diags_array(scale), -np.log2(magnitudes), iter_lim=200)[0]
    return np.asarray(np.round(scale * fitted))
