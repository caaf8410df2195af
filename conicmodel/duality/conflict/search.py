"""Shrinking an infeasible selection of pieces until every member is needed."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from conicmodel.arrays import Floats, Ints, Mask, Sparse, largest
from conicmodel.cones import LorentzCone
from conicmodel.duality.conflict.pieces import Pieces
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.faces import involvement
from conicmodel.program.program import cones_of
from conicmodel.program.solution import (
    INFEASIBLE,
    INFEASIBLE_INACCURATE,
    OPTIMAL,
    OPTIMAL_INACCURATE,
    USER_LIMIT,
)
from conicmodel.solvers import driver
from conicmodel.solvers.budget import Budget
from conicmodel.solvers.protocol import Settings

_PATIENCE = 2.0  # seconds before progress is shown
_GALLOP = 4  # the factor by which a stride grows
_FEW = 8  # members, up to which each is tested by a solve even if algebra could answer for all
_NEGLIGIBLE = 1e-4  # the share of a contradiction by which a point may miss and still be feasible
_WELL_POSED = 1e-6  # the least singular value, and share of a dependence, that is clearly not zero


class Search:
    """A selection of pieces that is proved infeasible, and the means to shrink it.

    Attributes
    ----------
    chosen : ndarray
        Which pieces are in it. It changes only on a checked Farkas ray.
    solves : int
        The number of programs solved.
    """

    def __init__(self, pieces: Pieces, solver: Any, settings: Settings) -> None:
        self.pieces, self._backend = pieces, driver.find_backend(solver)
        self._budget, self._verbose = Budget(replace(settings, verbose=False)), settings.verbose
        self.chosen: Mask = np.ones(len(pieces.owner), dtype=bool)
        self.solves = 0
        self._weights: Floats = np.ones(len(self.chosen))
        self._ray = np.zeros(pieces.height)
        self._shown = ""

    def start(self) -> str:
        """Solve all the pieces, and return the status. A rough ray still shows where to look."""
        status, size = self.status(self.pieces.rows(self.chosen)), _GALLOP
        if status == INFEASIBLE_INACCURATE:
            rank = np.argsort(np.argsort(-self._weights, kind="stable"))
            while size < len(rank):
                if self.status(self.pieces.rows(rank < size)) == INFEASIBLE:
                    self.chosen = rank < size
                    return INFEASIBLE
                size *= _GALLOP
        return status

    def status(self, rows: Ints) -> str:
        """Solve some rows, and return the status. An infeasible one leaves its ray's weights.

        A point counts as feasible only if it misses by little beside the contradiction at hand.
        The check cannot know that size, and lets a point far from the origin miss by more. So if
        the point misses, or there is no contradiction yet, the nearest point decides.
        """
        if not len(rows):
            return OPTIMAL
        solved = program = self.pieces.program(rows)
        found = self._solved(program)
        first = self.solves == 1
        if found.status == OPTIMAL and (first or not self._is_witness(program, rows, found)):
            nearest = self._solved(anchored := nearest_origin(program))
            if nearest.status == OPTIMAL or nearest.status.startswith(INFEASIBLE):
                solved, found = anchored, nearest
            if found.status == OPTIMAL and not self._is_witness(program, rows, found):
                return OPTIMAL_INACCURATE
        if found.status == INFEASIBLE or (first and found.status == INFEASIBLE_INACCURATE):
            y, z = _proof_weights(solved, found)
            self._ray[:], self._ray[rows] = 0.0, np.concatenate([y[: program.a.size], z])
            self._weights = self.pieces.weights(self._ray)
        return found.status

    def _solved(self, program: ConicProgram) -> ConicSolution:
        if self._budget.is_spent:
            return ConicSolution(USER_LIMIT, np.nan)
        self.solves += 1
        self._show_progress()
        return driver.attempt(program, self._backend, self._budget)

    def _is_witness(self, program: ConicProgram, rows: Ints, found: ConicSolution) -> bool:
        assert found.x is not None
        x = found.x[: program.c.size]
        slack = program.A @ x - program.a
        miss = np.append(slack - cones_of(program).project(slack), program.B @ x - program.b)
        return bool(abs(self._ray[rows]) @ abs(miss) <= _NEGLIGIBLE)  # the ray's own gain is 1

    def shrink(self, member: Ints, candidates: Ints) -> tuple[list[int], list[int]]:
        """Drop all the candidates that can go. Return those proved needed, and those in doubt.

        `member` gives the member that each piece belongs to. Candidates are ranked by their weight
        in the latest ray, and those without any are dropped. The last of the shortest infeasible
        prefix is needed, and all after it can go. It is sought first from the front, since rays
        favour a small conflict, and then from the back, which costs a large one a solve a member.
        """
        needed: list[int] = []
        doubtful: list[int] = []
        ranked, safe = self._ranked(member, candidates, 0)  # ranked[:safe] gave no contradiction
        verdict, from_front, stride, shrunk = None, True, _GALLOP, True
        while len(ranked):
            if shrunk and len(ranked) > _FEW and self._is_circuit():
                return needed + ranked.tolist(), doubtful
            if self._budget.is_spent:
                return needed, doubtful + ranked.tolist()
            if verdict is not None and safe == len(ranked) - 1:
                (needed if verdict == OPTIMAL else doubtful).append(int(ranked[-1]))
                ranked, safe, verdict, from_front, stride = ranked[:-1], 0, None, False, 1
                continue
            middle = (safe + len(ranked)) // 2
            size = min(stride, middle) if from_front else max(len(ranked) - stride, middle)
            size = middle if size <= safe else size
            trial = self.chosen & ~np.isin(member, ranked[size:])
            status = self.status(self.pieces.rows(trial))
            stride = min(stride * _GALLOP, len(member))
            if shrunk := status == INFEASIBLE:
                self.chosen = trial
                ranked, safe = self._ranked(member, ranked[:size], safe)
                if safe == len(ranked):  # the ray needs none but those that seemed safe
                    safe, verdict = 0, None
                if from_front and len(ranked) <= _FEW:
                    from_front, stride = False, 1
            else:
                safe, verdict = size, status
        return needed, doubtful

    def _ranked(self, member: Ints, candidates: Ints, safe: int) -> tuple[Ints, int]:
        """Drop the candidates that the ray does not use, and sort those after the `safe` ones."""
        weights = np.bincount(member, self._weights * self.chosen, candidates.max(initial=0) + 1)
        weights = weights[candidates]
        self.chosen = self.chosen & ~np.isin(member, candidates[weights == 0])
        order = np.append(np.arange(safe), safe + np.argsort(-weights[safe:], kind="stable"))
        return candidates[order[weights[order] > 0]], int(np.count_nonzero(weights[:safe]))

    def _is_circuit(self) -> bool:
        G = self.pieces.linear(self.pieces.rows(self.chosen))
        return G is not None and 1 < G.shape[0] <= G.shape[1] + 1 and _is_circuit(G)

    def _show_progress(self) -> None:
        text = f"conflict: solve {self.solves}, {self.chosen.sum()} entries left"
        if self._verbose:
            print(text)
        elif self._budget.seconds > _PATIENCE and sys.stderr and sys.stderr.isatty():
            print(f"\r{text:{len(self._shown)}}", end="", file=sys.stderr, flush=True)
            self._shown = text

    def close(self) -> None:
        """Wipe the line of progress."""
        if self._shown:
            print(f"\r{' ' * len(self._shown)}\r", end="", file=sys.stderr, flush=True)


def _proof_weights(program: ConicProgram, found: ConicSolution) -> tuple[Floats, Floats]:
    """Return the Farkas ray, or else how much the reduction and its ray draw on each row."""
    if found.y is not None and found.z is not None:
        return found.y, found.z
    assert found.reduction is not None
    steps, y, z = found.reduction
    assert y is not None
    assert z is not None
    u = np.sum(involvement(program, steps, np.append(z, y)), axis=0)
    return u[program.b.size :], u[: program.b.size]


def nearest_origin(program: ConicProgram) -> ConicProgram:
    """Return a feasibility program with the length of its point as the objective."""
    n = program.c.size
    A = sp.block_array([[program.A, None], [None, sp.eye_array(1)], [sp.eye_array(n), None]])
    B = sp.hstack([program.B, sp.csr_array((program.b.size, 1))])
    a, K = np.append(program.a, np.zeros(n + 1)), [*program.K, LorentzCone(n + 1)]
    return ConicProgram(np.append(np.zeros(n), 1.0), A, a, K, B, program.b)


def _is_circuit(G: Sparse) -> bool:
    """Return whether dependent unit rows clearly become independent when any one is left out.

    Independent rows can take any values, so then every proper subset of the constraints can hold.
    That is so if all but the first are independent, and each of them is needed to make the first.
    """
    rest, (count, width) = G[1:], G.shape
    try:
        solve = splu(sp.block_array([[sp.eye_array(width), rest.T], [rest, None]]).tocsc()).solve
    except RuntimeError:  # exactly singular
        return False
    probe = np.random.default_rng(0).standard_normal(count - 1)
    with np.errstate(all="ignore"):
        for _ in range(3):  # inverse iteration, towards one over the least squared singular value
            probe = solve(np.append(np.zeros(width), probe / np.linalg.norm(probe)))[width:]
        shares = abs(solve(np.append(G[:1].toarray(), np.zeros(count - 1)))[width:])
        independent = np.linalg.norm(probe) < _WELL_POSED**-2
    return bool(independent and shares.min() > _WELL_POSED * max(largest(shares), 1.0))
