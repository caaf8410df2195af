"""The choice of levels in a bisection that some of its questions leave without an answer."""

from __future__ import annotations

import math

_GROWTH = 16.0  # the factor between levels, on the way to zero or to infinity
_FARTHEST = 1e15  # the level, against the unit, at which the search for a missing end stops
_MOST_UNDECIDED = 40


class Bracket:
    """An interval that holds the least value of a function. Only proofs move its ends.

    Attributes
    ----------
    lower, upper : float
        No feasible point is below the first, and one is known that attains the second.
    gap : float
        The relative width to reach.
    unit : float
        The size by which a width around zero is judged.
    tried : list of float
        The levels that were asked about. Those still inside the interval were not decided.
    """

    def __init__(self, lower: float, gap: float, unit: float) -> None:
        self.lower, self.upper, self.gap, self.unit = lower, math.inf, gap, unit
        self.tried: list[float] = []

    def _is_narrow(self, low: float, high: float, gap: float, around_zero: float) -> bool:
        allowed = around_zero * self.unit if low <= 0 <= high else gap * min(abs(low), abs(high))
        return high - low <= allowed

    def is_closed(self) -> bool:
        """Return whether the ends agree to the `gap`."""
        return self._is_narrow(self.lower, self.upper, self.gap, self.gap)

    def is_bottomless(self) -> bool:
        """Return whether the values have fallen as far as the search goes."""
        return self.lower == -math.inf and self.upper < -_FARTHEST * self.unit

    def next_level(self) -> float | None:
        """Return the level to ask about, or None if nothing more is to be gained.

        Undecided levels are stepped around: first from above, and then from below.
        """
        inside = sorted(t for t in self.tried if self.lower < t < self.upper)
        is_done = self._is_narrow(self.lower, self.upper, self.gap, self.gap**2)
        if is_done or len(inside) > _MOST_UNDECIDED:
            return None
        ends = [self.lower, *inside, self.upper]
        for low, high in (ends[-2:], ends[:2]):
            if not self._is_narrow(low, high, self.gap / 4, self.gap**2):
                level = self._between(low, high)
                if abs(level) <= _GROWTH**2 * _FARTHEST * self.unit or math.isfinite(high - low):
                    return level
        return None

    def _between(self, low: float, high: float) -> float:
        """Return the middle on a logarithmic scale, so that units do not matter."""
        if low < 0 < high:
            return 0.0
        if high <= 0:
            return -self._between(-high, -low)
        if high == math.inf:
            return _GROWTH * low or self.unit
        return math.sqrt(low) * math.sqrt(high) if low else high / _GROWTH
