"""Restating polynomials, in exact arithmetic, about another centre and in other units."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints
from conicmodel.polynomials.polynomial import Polynomial

Monomial = tuple[int, ...]
Exact = dict[Monomial, Fraction]  # the nonzero coefficients of a polynomial
Point = tuple[Fraction, ...]

_CANCELLED = Fraction(1, 2**40)  # a sum this small beside its terms is the rounding of the data
_TIE = 1e-3  # the weight of a preference that only decides between equally good units


class Frame(NamedTuple):
    """The coordinates ``w`` for which ``x = centre + units * w``."""

    centre: Point
    units: Point

    @classmethod
    def fitted(cls, polynomials: Sequence[Exact], centre: Point, tilt: float = 1.0) -> Frame:
        """Return the frame at a centre in which each polynomial's terms are nearest its largest.

        The first is the objective, whose constant does not count. Nearness is the mean difference
        of logarithms, with the weight ``tilt**degree``. That makes a linear program, whose answer
        does not depend on how small the negligible terms are.
        """
        from scipy.optimize import linprog  # slow to import

        n, count = len(centre), len(polynomials)
        parts = [cls(centre, (Fraction(1),) * n).restated(p) for p in polynomials]
        parts[0].pop((0,) * n, None)
        rows, logs, cost = [np.zeros((0, n + count))], list[float](), np.zeros(n + count)
        for k, part in enumerate(parts):
            if part:
                exponents = exponents_of(part, n)
                rows.append(np.hstack([exponents, -np.eye(count)[[k] * len(part)]]))
                logs += map(_log2, part.values())
                cost -= np.average(rows[-1], axis=0, weights=tilt ** exponents.sum(axis=1))
        # The unknowns, the logarithms of the units and of each largest term, are split by sign.
        # Where there is a choice, the objective stays under one and the units stay as they are.
        ties = np.append(np.full(n, _TIE**2), np.zeros(count))
        cost = np.append(cost + ties + _TIE * (np.arange(n + count) == n), ties - cost)
        A = sp.csr_array(np.vstack(rows))
        fit = linprog(cost, sp.hstack([A, -A]), -np.array(logs)).x if logs else None
        powers = np.zeros(n) if fit is None else fit[:n] - fit[n + count :][:n]
        return cls(centre, tuple(Fraction(2) ** round(k) for k in powers.tolist()))

    def restated(self, p: Exact) -> Exact:
        """Return a polynomial of ``x`` as one of ``w``."""
        for k, (centre, unit) in enumerate(zip(*self, strict=True)):
            if not centre and unit == 1:
                continue
            binomials = {
                top: [
                    (j, math.comb(top, j) * centre ** (top - j) * unit**j)
                    for j in (range(top + 1) if centre else [top])
                ]
                for top in {monomial[k] for monomial in p}
            }
            sums: Exact = defaultdict(Fraction)
            for monomial, coefficient in p.items():
                for j, factor in binomials[monomial[k]]:
                    sums[(*monomial[:k], j, *monomial[k + 1 :])] += coefficient * factor
            p = {monomial: value for monomial, value in sums.items() if value}
        return dict(p)

    def inverse(self) -> Frame:
        """Return the frame that restates a polynomial of ``w`` as one of ``x``."""
        centre = tuple(-c / u for c, u in zip(*self, strict=True))
        return Frame(centre, tuple(1 / u for u in self.units))

    def point(self, w: Floats) -> Point:
        """Return the ``x`` that some ``w`` stands for."""
        return tuple(c + u * Fraction(v) for c, u, v in zip(*self, w.tolist(), strict=True))

    def expansions(self, monomials: Ints, into: Ints) -> sp.csr_array:
        """Return a row for each monomial of ``x``, with its coefficients of some of ``w``."""
        column = {tuple(row): k for k, row in enumerate(into.tolist())}
        matrix = sp.dok_array((len(monomials), len(into)))
        for k, row in enumerate(monomials.tolist()):
            for monomial, value in self.restated({tuple(row): Fraction(1)}).items():
                if monomial in column:
                    matrix[k, column[monomial]] = rounded(value)
        return sp.csr_array(matrix)


def exact(p: Polynomial, names: Sequence[str]) -> Exact:
    """Return a polynomial with known coefficients, over a longer list of indeterminates."""
    exponents = np.zeros((len(p.exponents), len(names)), dtype=np.intp)
    exponents[:, [names.index(x) for x in p.names]] = p.exponents
    pairs = zip(exponents.tolist(), p.coefficients.value.tolist(), strict=True)
    return {tuple(row): Fraction(value) for row, value in pairs if value}


def exponents_of(p: Exact, count: int) -> Ints:
    """Return a row for each monomial of a polynomial in `count` indeterminates."""
    return np.array(list(p), dtype=np.intp).reshape(len(p), count)


def scale_of(p: Exact) -> Fraction:
    """Return a power of two near the largest coefficient."""
    return Fraction(2) ** round(max(map(_log2, p.values()), default=0.0))


def value_at(p: Exact, x: Point) -> Fraction:
    """Return the value of a polynomial at a point."""
    terms = (c * math.prod(v**k for v, k in zip(x, row, strict=True) if k) for row, c in p.items())
    return sum(terms, Fraction(0))


def rounded(value: Fraction) -> float:
    """Return the nearest double, which may be infinite."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def can_shift(polynomials: Sequence[Exact]) -> bool:
    """Return whether another centre leaves the number of terms of the same order."""
    reached = {monomial for p in polynomials for monomial in p}
    most, fresh = 4 * len(reached) + 200, reached
    while fresh and len(reached) <= most:
        fresh = {lower for monomial in fresh for _, lower in _lowered(monomial)} - reached
        reached = reached | fresh
    return not fresh


def natural_centre(polynomials: Sequence[Exact], count: int) -> Point:
    """Return the centre that removes the highest terms that a shift can, by Tschirnhaus's method.

    It moves with the polynomials when they are shifted. Each term that is removed uses up one
    direction, and the earlier polynomials choose first.
    """
    centre, ones = np.full(count, Fraction(0)), (Fraction(1),) * count
    free = list(np.eye(count, dtype=int).astype(object))
    for p in polynomials:
        for degree in reversed(range(max(map(sum, p), default=0))):
            if not free:
                break
            # No higher term changes along the free directions, so these change linearly.
            here, step = Frame(tuple(centre), ones).restated(p), 0 * centre
            slopes: dict[Monomial, np.ndarray] = defaultdict(lambda: np.full(count, Fraction(0)))
            for monomial in (m for m in here if sum(m) == degree + 1):
                for k, lower in _lowered(monomial):
                    slopes[lower][k] = monomial[k] * here[monomial]
            for monomial, slope in sorted(slopes.items(), key=lambda item: -max(item[0])):
                moving = (abs(slope @ v) > _CANCELLED * (abs(slope) @ abs(v)) for v in free)
                if (pivot := next((k for k, moves in enumerate(moving) if moves), None)) is None:
                    continue
                along = free.pop(pivot)
                along = along / (slope @ along)
                step = step - along * (here.get(monomial, 0) + slope @ step)
                free = [v - along * (slope @ v) for v in free]
            centre = np.array([_shortened(c) for c in centre + step], dtype=object)
    return tuple(centre)


def _shortened(value: Fraction) -> Fraction:
    """Round to the digits of a double, so that denominators stay powers of two."""
    return Fraction(near) if math.isfinite(near := rounded(value)) else Fraction(0)


def _lowered(monomial: Monomial) -> list[tuple[int, Monomial]]:
    """Return each indeterminate of a monomial, with the monomial divided by it."""
    return [(k, (*monomial[:k], e - 1, *monomial[k + 1 :])) for k, e in enumerate(monomial) if e]


def _log2(value: Fraction) -> float:
    return math.log2(abs(value.numerator)) - math.log2(value.denominator)
