"""What the points of a solve prove about the original program, by the check on its own data."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from conicmodel.arrays import Floats
from conicmodel.program import Residuals
from conicmodel.solvers.protocol import Claim


class Proof(NamedTuple):
    """Vectors in support of a claim, and how good they are.

    Attributes
    ----------
    error, shortfall, linear : float
        The error that decides the status, the stricter one that the solver aims at, and that of
        the linear constraints alone.
    residuals : Residuals, optional
        The parts of `error`, unless it is an estimate.
    """

    claim: Claim
    x: Floats | None = None
    u: Floats | None = None
    error: float = inf
    shortfall: float = inf
    linear: float = 0.0
    residuals: Residuals | None = None


_NONE = Proof("failed")


class Contest:
    """Keeps the best proof of one claim.

    Attributes
    ----------
    best, is_polished, source
        The best proof of all, whether it was polished, and its point if it is of this attempt.
    at_point, point
        The best one among this attempt's iterates, and that iterate.
    """

    def __init__(self, tol: float) -> None:
        self._tol, self.best, self.is_polished = tol, _NONE, False
        self.begin()

    def begin(self) -> None:
        """Start on a new attempt, which has coordinates of its own."""
        self.at_point = _NONE
        self.point: Floats | None = None
        self.source: Floats | None = None

    def examine(self, check: Callable[[Floats], Proof], point: Floats) -> Proof:
        """Check an iterate, and keep it if it is better."""
        proof = check(point)
        if self._is_better(proof, self.at_point):
            self.at_point, self.point = proof, point
        self.keep(proof, point, is_polished=False)
        return proof

    def keep(self, proof: Proof, source: Floats, is_polished: bool) -> None:
        """Keep the better proof. Of two that will do, a polished one is nearer to the solution."""
        tol, best = self._tol, self.best
        will_do = [
            polished and max(one.error, one.shortfall) <= tol
            for one, polished in ((proof, is_polished), (best, self.is_polished))
        ]
        if all(will_do):  # either measure alone may be down to its rounding errors
            wins = proof.error * proof.shortfall <= best.error * best.shortfall
        else:
            wins = will_do[0] if any(will_do) else self._is_better(proof, best)
        if wins:
            self.best, self.source, self.is_polished = proof, source, is_polished

    def _is_better(self, proof: Proof, other: Proof) -> bool:
        """Compare first the statuses that two proofs earn, and then their shortfalls."""
        tol = self._tol
        return (max(proof.error, tol), proof.shortfall) < (max(other.error, tol), other.shortfall)
