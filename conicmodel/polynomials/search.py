"""Looking for the lowest point of a polynomial, by local searches.

That point is the best centre for a certificate, and no bound may lie above its value.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from conicmodel.arrays import Floats, Ints, group_maxima
from conicmodel.polynomials.frames import (
    Exact,
    Frame,
    Point,
    can_shift,
    exponents_of,
    scale_of,
    value_at,
)

_ROUNDING = 8 * float(np.finfo(float).eps)  # of a value, beside its terms
_RADII = 3  # from the least distance at which two degrees balance to the greatest
_BEYOND = 1e3  # times the greatest, where only the leading terms count
_SEARCH = {"maxiter": 40, "ftol": 1e-15}
_NEWTON_STEPS = 4
_GRID = 2.0**20  # a point is also tried rounded to this many steps a unit, where it may be exact
_AT_REST = Fraction(1, 2**44)  # a gain, beside the terms, that rounding may explain
_RESTARTS = 4  # of a search, each about the point at which the last one ended


class Rounded(NamedTuple):
    """A polynomial in doubles, as a function of a vector."""

    exponents: Ints
    coefficients: Floats

    @classmethod
    def of(cls, p: Exact, count: int, scale: Fraction) -> Rounded:
        """Return a polynomial in `count` indeterminates, divided by a scale."""
        return cls(exponents_of(p, count), np.array([float(c / scale) for c in p.values()]))

    def each(self, x: Floats) -> Floats:
        """Return the value of each term."""
        return np.asarray(self.coefficients * (x**self.exponents).prod(axis=1))

    def value(self, x: Floats) -> float:
        """Return the value."""
        return float(self.each(x).sum())

    def error(self, x: Floats) -> float:
        """Return how far rounding may have moved the value."""
        return _ROUNDING * float(abs(self.each(x)).sum())

    def gradient(self, x: Floats) -> Floats:
        """Return the gradient."""
        x = np.where(x == 0, 1e-30, x)
        return np.asarray(self.each(x) @ self.exponents / x)

    def scaled(self, radius: float) -> Rounded:
        """Return it in units of `radius`, with a largest coefficient of one."""
        terms = self.each(np.full(self.exponents.shape[1], radius))
        return Rounded(self.exponents, terms / (abs(terms).max(initial=0.0) or 1.0))

    def lowest_along(self, x: Floats) -> Floats:
        """Return the lowest of `x`, ``-x`` and the stationary points on their line."""
        slope = np.polyder(np.bincount(self.exponents.sum(axis=1), self.each(x), 1)[::-1])
        steps = np.roots(slope).real if np.isfinite(slope / slope[:1]).all() else np.zeros(0)
        return min((step * x for step in (1.0, -1.0, *steps)), key=self.value)

    def balances(self) -> Floats:
        """Return the logarithms of the distances at which its extreme degrees take over."""
        degrees, groups = np.unique(self.exponents.sum(axis=1), return_inverse=True)
        if degrees.size < 2:
            return np.zeros(0)
        logs = group_maxima(np.log(abs(self.coefficients)), groups, degrees.size)
        near = (logs[0] - logs[1:]) / (degrees[1:] - degrees[0])
        far = (logs[:-1] - logs[-1]) / (degrees[-1] - degrees[:-1])
        return np.array([near.min(), far.max()])


Conditions = Sequence[tuple[Rounded, bool]]  # each with whether it is an equation


class Search:
    """The lowest point so far that meets the conditions, to the level of rounding.

    Parameters
    ----------
    polynomials : sequence of dict
        The objective, and then the conditions.
    equations : sequence of bool
        Whether each condition is an equation.

    Attributes
    ----------
    point : tuple of Fraction, or None
        The point.
    value : Fraction or None
        The objective's exact value there.
    """

    def __init__(self, polynomials: Sequence[Exact], equations: Sequence[bool]) -> None:
        self.polynomials, self.equations = polynomials, equations
        self.can_shift = can_shift(polynomials)
        self.point: Point | None = None
        self.value: Fraction | None = None

    @np.errstate(all="ignore")  # a search may run away, and what is not finite is left out
    def explore(self, frame: Frame) -> None:
        """Search from each distance that the coefficients in a frame suggest."""
        f, given = self._in(frame)
        for w in _local_minima(f, given):
            self._offer(frame, w, given)

    @np.errstate(all="ignore")
    def descend(self, frame: Frame, start: Floats) -> None:
        """Search from one point of a frame."""
        f, given = self._in(frame)
        for w in (_restored(start, given), _local_minimum(f, given, start)):
            self._offer(frame, w, given)

    def refine(self) -> bool:
        """Search again about the lowest point, where the terms no longer cancel.

        Return whether it has come to rest. It does not in a valley that falls for ever.
        """
        for _ in range(_RESTARTS if self.can_shift else 0):
            if self.point is None or (before := self.value) is None:
                break
            frame = Frame.fitted(self.polynomials, self.point)
            self.descend(frame, np.zeros(len(self.point)))
            varying = {m: c for m, c in frame.restated(self.polynomials[0]).items() if any(m)}
            if before - value_at(self.polynomials[0], self.point) <= _AT_REST * scale_of(varying):
                return True
        return False

    def _in(self, frame: Frame) -> tuple[Rounded, Conditions]:
        parts, count = list(map(frame.restated, self.polynomials)), len(frame.centre)
        parts[0].pop((0,) * count, None)
        f, *others = (Rounded.of(p, count, scale_of(p)) for p in parts)
        return f, list(zip(others, self.equations, strict=True))

    def _offer(self, frame: Frame, w: Floats, given: Conditions) -> None:
        for v in (np.round(w * _GRID) / _GRID, w):
            if np.isfinite(v).all() and all(
                abs(g.value(v)) <= g.error(v) < np.inf if equal else g.value(v) >= 0
                for g, equal in given
            ):
                value = value_at(self.polynomials[0], point := frame.point(v))
                if self.value is None or value < self.value:
                    self.point, self.value = point, value


def _local_minima(f: Rounded, given: Conditions) -> Iterator[Floats]:
    logs = np.concatenate([[0.0], f.balances(), *(g.balances() for g, _ in given)])
    logs = logs[np.isfinite(logs)]
    radii = np.unique(np.exp(np.linspace(logs.min(), logs.max(), _RADII)))
    rng, size = np.random.default_rng(0), f.exponents.shape[1]
    yield np.zeros(size)
    for radius in (*radii, _BEYOND * radii[-1]):
        cost, near = f.scaled(radius), [(g.scaled(radius), equal) for g, equal in given]
        start = rng.uniform(0.5, 1.0, size) * rng.choice([-1.0, 1.0], size)
        for u in (start, -start if given else cost.lowest_along(start)):
            yield _restored(radius * _local_minimum(cost, near, u), given)


def _local_minimum(f: Rounded, given: Conditions, start: Floats) -> Floats:
    from scipy.optimize import minimize  # slow to import

    if not start.size:
        return start
    constraints = [
        {"type": "eq" if equal else "ineq", "fun": g.value, "jac": g.gradient} for g, equal in given
    ]
    search = {"jac": f.gradient, "constraints": constraints, "options": _SEARCH}
    return _restored(minimize(f.value, start, method="SLSQP", **search).x, given)


def _restored(x: Floats, given: Conditions) -> Floats:
    """Move a point onto the equations and just inside the inequalities, by Newton's method."""
    for _ in range(_NEWTON_STEPS):
        rows = np.array(
            [
                np.append(g.gradient(x), (0.0 if equal else 4 * g.error(x)) - g.value(x))
                for g, equal in given
                if equal or g.value(x) < 8 * g.error(x)
            ]
        )
        if not (rows.size and np.isfinite(rows).all()):
            break
        x = x + np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        x[abs(x) < _ROUNDING * abs(x).max(initial=0.0)] = 0.0
    return x
