"""The semidefinite program of a lower bound in one frame, and what its answer proves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.objective import Maximize
from conicmodel.polynomials.frames import Exact, Frame, rounded, scale_of
from conicmodel.polynomials.identity import Decomposition, Summand
from conicmodel.polynomials.monomials import products, require_tractable, up_to
from conicmodel.polynomials.polynomial import Polynomial
from conicmodel.polynomials.search import Rounded
from conicmodel.polynomials.squares import sos
from conicmodel.problem import Problem
from conicmodel.program.solution import OPTIMAL, UNBOUNDED

_LIFT = 1.0  # a solve's accuracy is relative to its value, which asks too much of zero
_NEAR = 1e-5  # in a frame, a difference that the solver's error may explain


class Relaxation:
    """The largest ``t`` for which ``p - t - sum(s * g)`` is a sum of squares, stated in a frame.

    Attributes
    ----------
    problem : Problem
        The program. If `scaled`, its polynomials are divided by `scales`, and ``p`` is without its
        constant, `offset`.
    remainder : SumOfSquares
        Its constraint.
    multipliers : list of Polynomial
        The ``s`` of each condition.
    bound : Fraction or None
        The bound that is proved, in the user's units.
    is_empty : bool
        Whether it is proved that no point meets the conditions.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        polynomials: Sequence[Exact],
        equations: Sequence[bool],
        degree: int,
        frame: Frame,
        scaled: bool = True,
    ) -> None:
        n, parts = len(names), list(map(frame.restated, polynomials))
        self.names, self.frame = names, frame
        self.offset, self.scales = Fraction(0), [Fraction(1)] * len(parts)
        if scaled:
            self.offset = parts[0].pop((0,) * n, Fraction(0))
            self.scales = [scale_of(part) for part in parts]
        pairs = zip(parts, self.scales, strict=True)
        self._p, *conditions = (Rounded.of(part, n, scale) for part, scale in pairs)
        self._t = Variable(name="bound")
        rest = Polynomial(names, *self._p) + _LIFT * scaled - self._t
        self.multipliers: list[Polynomial] = []
        self._summands, self._unknowns = [], []
        for g, free in zip(conditions, equations, strict=True):
            room = degree - int(g.exponents.sum(axis=1).max(initial=0))
            basis = up_to(n, room) if free else require_tractable(up_to(n, room // 2))
            unknown = Variable(len(basis)) if free else Variable((len(basis),) * 2, PSD=True)
            exponents = basis if free else products(basis, basis)
            self.multipliers.append(Polynomial(names, exponents, unknown.flatten(order="C")))
            rest -= self.multipliers[-1] * Polynomial(names, *g)
            self._summands.append(Summand(g, basis, free))
            self._unknowns.append(unknown)
        self.remainder = sos(rest)
        self.problem = Problem(Maximize(self._t), [self.remainder])
        one = Rounded(up_to(n, 0), np.ones(1))
        self._summands.insert(0, Summand(one, self.remainder._basis, False))
        self._unknowns.insert(0, self.remainder.gram)
        self.bound: Fraction | None = None
        self.is_empty = False
        self._factors: list[Floats] = []

    def solve(self, solver: Any, settings: dict[str, Any]) -> None:
        """Solve the program, and refine its answer into a proof if that is possible."""
        self.problem.solve(solver, **settings)
        status, solution = str(self.problem.status), self.problem.solution
        assert solution is not None
        if status.startswith(OPTIMAL):
            values = self._read(solution.__getitem__)
            wanted = float(solution[self._t]) - _LIFT
            found = Decomposition(self._p, self._summands).proof(values, self._spread(), wanted)
            if found is not None:
                self.bound = self.offset + self.scales[0] * Fraction(found.bound)
                self._factors = found.factors
        elif status.startswith(UNBOUNDED):  # the ray shows a positive bound on the zero polynomial
            values = self._read(solution.ray)
            size = max(abs(value).max(initial=0.0) for value in values)
            zero = Rounded(self._p.exponents[:0], np.zeros(0))
            found = Decomposition(zero, self._summands).proof(
                [value / size for value in values], np.ones(len(self.names)), _NEAR
            )
            self.is_empty = found is not None and found.bound > 0

    def mean(self) -> Floats:
        """Return the mean of the moments, in the frame."""
        return self._moments(1, 0.0)

    def is_tight_at_mean(self) -> bool:
        """Return whether the mean roughly meets the conditions and reaches the solver's value."""
        w = self.mean()
        misses = [abs(g.value(w)) if free else -g.value(w) for g, _, free in self._summands[1:]]
        return max([self._p.value(w) + _LIFT - float(self._t.value), *misses]) <= _NEAR

    def has_gap_to(self, value: Fraction | None) -> bool:
        """Return whether the bound is the solver's, and is clearly short of a value, if any."""
        assert self.bound is not None
        loss = float(self._t.value) - _LIFT - rounded((self.bound - self.offset) / self.scales[0])
        short = value is None or rounded((value - self.bound) / self.scales[0]) > 100 * _NEAR
        return self.problem.status == OPTIMAL and loss <= _NEAR and short

    @np.errstate(over="ignore")
    def copy_to(self, plain: Relaxation, with_proof: bool) -> None:
        """Give the moments, and perhaps the proof, to the relaxation in the user's own frame."""
        if (known := self.remainder.dual_value) is not None:
            expansions = self.frame.expansions(
                plain.remainder._exponents, self.remainder._exponents
            )
            plain.remainder.dual_value = expansions @ known
        if not with_proof or self.bound is None:
            return
        plain._t.store(np.array(rounded(self.bound)))
        back, scales = self.frame.inverse(), [Fraction(1), *self.scales[1:]]
        for k, (summand, L) in enumerate(zip(self._summands, self._factors, strict=True)):
            own = back.expansions(summand.basis, plain._summands[k].basis).T @ L
            factor = rounded(self.scales[0] / scales[k])
            plain._unknowns[k].store(factor * (own if summand.free else own @ own.T))

    def _read(self, part: Callable[[Variable], Any]) -> list[Floats]:
        """Return each unknown's part of an answer. That of a condition ``0 == 0`` is zero."""
        used = set(self.problem.variables())
        return [np.array(part(x)) if x in used else np.zeros(x.shape) for x in self._unknowns]

    def _spread(self) -> Floats:
        """Return how far from the centre the moments place the minimisers."""
        return np.sqrt(abs(self._moments(2, 1.0)))

    def _moments(self, power: int, default: float) -> Floats:
        known = self.remainder.moments or {}
        rows = power * np.eye(len(self.names), dtype=int)
        return np.array([known.get(tuple(row), default) for row in rows.tolist()])
