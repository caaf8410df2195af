"""The check of a ray, by its entrywise backward error (Oettli and Prager, 1964).

``docs/standard-form.md`` gives the formulas.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from conicmodel.arrays import Floats, Ints, Mask, largest
from conicmodel.program.system import EPSILON, System, group_largest, worst_ratio

_ROUNDING = 16 * EPSILON  # a backward error that the sums of the check itself could cause
_STRICT = 1e-4  # a ray's backward error must be this much smaller than a point's errors
_CLEAR = 1e3  # how many times its backward error a ray's gain, or its margin in a cone, must be
_CUTS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 1e-13, 0.0)  # shares below which entries may be noise


class Rays(System):
    """Measures proofs of infeasibility and of unboundedness against one program."""

    def farkas_ray(self, y: Floats, z: Floats, mend: bool = True) -> tuple[float, Floats, Floats]:
        """Return the error of a proof of infeasibility, and the proof, cleaned and normalised."""
        u = np.concatenate([z, y])

        def cleaned(cut: float) -> Floats:
            ray = np.where(self._faint(u, cut), 0.0, u)
            ray -= self.excess(ray, self.pool(np.abs(ray)), dual=True)
            return self._mended(ray) if mend else ray

        error, best = _cleanest(self._farkas_error, cleaned, lambda cut: self._faint(u, cut))
        if np.isfinite(error):
            u = best / (self.h @ best)
        return error, u[self.split :], u[: self.split]

    def improving_ray(self, d: Floats) -> tuple[float, Floats]:
        """Return the error of a direction of endless descent, and it, cleaned and normalised."""
        weight = np.abs(d) / self.units[0]

        def faint(cut: float) -> Mask:
            return weight < cut * largest(weight)

        error, best = _cleanest(self._descent_error, lambda cut: d * ~faint(cut), faint)
        return error, best / -(self.c @ best) if np.isfinite(error) else d

    def fading_rows(self, y: Floats, z: Floats) -> Mask:
        """Return the cone rows whose multipliers vanish with a faint leg of a would-be ray.

        They fade far more slowly than that leg; in an exponential cone, as slowly as a logarithm
        grows. So a solver may never reach the ray unless they are left out.
        """
        weight = np.abs(np.concatenate([z, y])) * self.units[1]
        faint = (weight < _CUTS[1] * largest(weight)) & self.is_leg & self.curved
        is_whole = group_largest(self.is_leg & ~faint, self.groups)  # else it is simply dropped
        faint &= is_whole | ~self._pooled
        first, second, _ = self.legs
        touched = np.where(
            self._pooled, faint[first] | faint[second], group_largest(faint, self.groups)
        )
        return (touched & ~self.is_leg)[self.split :]

    def _faint(self, u: Floats, cut: float) -> Mask:
        weight = np.abs(u) * self.units[1]
        faint, (first, second, _) = weight < cut * largest(weight), self.legs
        return np.where(self._pooled, faint[first] | faint[second], faint)

    @cached_property
    def _bounds(self) -> tuple[Ints, Ints, Floats]:
        """The linear rows that hold one variable, those variables, and their coefficients."""
        rows = np.flatnonzero((np.diff(self.G.indptr) == 1) & ~self.curved)
        entries = self.G.indptr[rows]
        return rows, self.G.indices[entries], self.G.data[entries]

    def _mended(self, u: Floats) -> Floats:
        """Return a Farkas ray in which the multipliers of bounds absorb small residuals."""
        (rows, cols, slopes), residual, u = self._bounds, self.Gt @ u, u.copy()
        terms = slopes * u[rows]
        room = np.bincount(cols, np.abs(terms), residual.size)
        share = residual / np.where(room > 2 * np.abs(residual), room, np.inf)
        u[rows] *= 1 - share[cols] * np.sign(terms)
        return u

    def _farkas_error(self, u: Floats) -> float:
        """Return the error of multipliers that are in the dual cone."""
        gain, abs_u = self.h @ u, np.abs(u)
        if not gain > 0:
            return np.inf
        sizes = self.pool(abs_u)
        backward = worst_ratio(self.Gt @ u, self.abs_Gt @ sizes)
        shares = float(gain / (self.abs_h @ abs_u)), float(gain / (self.row_unit @ sizes))
        return self._error(backward, *shares, u, sizes, dual=True)

    def _descent_error(self, d: Floats) -> float:
        gain, abs_d = -(self.c @ d), np.abs(d)
        if not gain > 0:
            return np.inf
        motion, sizes = self.G @ d, self.abs_G @ abs_d
        violation, _ = self.relative_excess(motion, sizes)
        backward = max(violation, worst_ratio(self.P @ d, self.abs_P @ abs_d))
        shares = gain / (self.abs_c @ abs_d), gain / (self.column_unit @ abs_d)
        return self._error(backward, *shares, motion, sizes, dual=False)

    def _error(
        self, backward: float, gain: float, natural: float, v: Floats, sizes: Floats, dual: bool
    ) -> float:
        """Weigh a ray's backward error against its gain.

        The `gain` is a share of its own terms, and `natural` a share of the natural ones. On the
        boundary of a curved cone an error ``e`` lets other entries move by ``sqrt(e)``. So there
        the gain must exceed that too, unless the ray has room to spare in those cones.
        """
        if gain < _CLEAR * EPSILON:
            return np.inf
        error = max(backward - _ROUNDING, 0.0) / min(gain, _STRICT)
        margin = _CLEAR * (backward + EPSILON)
        if natural**2 >= margin or not sizes[self.curved].any():
            return float(error)
        inner = (v - margin * sizes * self.is_leg) * self.curved
        outside = self.excess(inner, self.pool(sizes), dual)
        has_room = worst_ratio(outside, self.pool(sizes) + sizes) <= backward + _ROUNDING
        return float(error) if has_room else np.inf


def _cleanest(
    error_of: Callable[[Floats], float],
    cleaned: Callable[[float], Floats],
    faint: Callable[[float], Mask],
) -> tuple[float, Floats]:
    """Return the best of a ray's versions with its faintest entries set to zero, and its error.

    An iterative solver leaves small entries where the exact ray has zeros. They would be the only
    terms of some rows, and so could never be small beside them.
    """
    least, best, tried = np.inf, np.zeros(0), -1
    for cut in _CUTS:
        if least > 0 and tried != (tried := int(faint(cut).sum())):
            ray = cleaned(cut)
            if (error := error_of(ray)) < least / 10:  # a denser ray must be clearly better
                least, best = error, ray
    return least, best
