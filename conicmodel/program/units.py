"""The natural size of each variable and multiplier, read from a program's data.

A residual is judged against the terms of its own row. At a solution all of those terms can vanish,
as in an active bound ``x >= 0``, and then the row needs a size from elsewhere. The constants of the
program supply it: ``3 * x + ... = 12`` suggests that ``x`` is measured in units of about 4, and
a row without a constant hands the size of its largest term on to its other variables. A cone hands
sizes on too: in ``x**2 <= t * 1``, the unit of ``t`` is the square of that of ``x``. A unit is a
geometric mean over rows, so it follows a rescaling of the rows, the columns or the objective.
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows
from conicmodel.cones.base import Legs
from conicmodel.program.kernels.units import LeastSquares, Side, propagate

_FARTHEST = 300.0  # logarithm of a size, so that the product of two does not overflow
_OBJECTIVE = Legs(np.array([0, 1, 0]), np.array([0, 1, 1]), np.full(3, 0.5))
_OBJECTIVE_SIZES = np.array([np.nan, 0.0, np.nan])
_NOISE = 1e-13  # of a constant beside its coefficients, below which it may be a rounding error
_CONFIRMED = 1e-10  # and beside the size that its row has without it, below which it is one


class Entries(NamedTuple):
    """The magnitudes of a sparse matrix's entries, and where they are."""

    sizes: Floats
    rows: Ints
    cols: Ints

    @classmethod
    def of(cls, M: Sparse) -> Entries:
        """Return those of a CSR matrix."""
        return cls(np.abs(M.data), entry_rows(M), M.indices.astype(np.intp))

    @property
    def T(self) -> Entries:
        """Those of the transpose."""
        return Entries(self.sizes, self.cols, self.rows)

    def reach(self, constants: Floats) -> Floats:
        """Return each row's constant over the sum of its entries; 0 for a row that has none."""
        slopes = np.bincount(self.rows, self.sizes, constants.size)
        return constants / np.where(slopes > 0, slopes, np.inf)


def _suspects(M: Entries, constants: Floats) -> Mask:
    """Return the constants that are tiny beside their rows, and beside some other constant."""
    reach = M.reach(constants)
    reach = np.where(reach > 0, reach, constants)
    return (reach < _NOISE * min(reach.max(initial=0.0), 1.0)) & (constants > 0)


def linear_legs(count: int) -> Legs:
    """Return the legs of rows that may each have any unit."""
    return Legs(np.arange(count), np.arange(count), np.ones(count))


def joined(*parts: Legs) -> Legs:
    """Return the legs of several runs of rows, end to end."""
    starts = np.cumsum([0] + [part.share.size for part in parts])
    moved = [(a + start, b + start, w) for (a, b, w), start in zip(parts, starts, strict=False)]
    return Legs(*map(np.concatenate, zip(*moved, strict=True)))


class Units:
    """The sizes that the rows and the unknowns of a system ``M v ~ constants`` would have.

    Parameters
    ----------
    M : Entries
        The coefficients.
    constants : ndarray
        The magnitude of each row's constant.
    count : int
        The number of unknowns.
    row_legs, col_legs : Legs, optional
        How cones tie the units of the rows together, or those of the unknowns.

    Attributes
    ----------
    constants : ndarray
        The constants, without those that are rounding errors. Those are tiny as they stand, and
        also beside the size that the other constants give their rows.
    """

    def __init__(
        self,
        M: Entries,
        constants: Floats,
        count: int,
        row_legs: Legs | None = None,
        col_legs: Legs | None = None,
    ) -> None:
        self._entries, self._legs = (np.log(M.sizes), M.rows, M.cols), row_legs

        def spread(constants: Floats) -> None:
            self.constants = constants
            self._rows = Side(_logs(constants), row_legs)
            self._cols = Side(np.full(count, np.nan), col_legs)
            propagate(*self._entries, self._rows, self._cols)

        if (suspects := _suspects(M, constants)).any():
            spread(constants)
            self.complete(idle := np.zeros(count), idle)
            start = np.concatenate([self._cols.size, self._rows.size, np.zeros(3)])
            spread(constants * ~suspects)
            self.complete(idle, idle, start)
            constants = constants * ~(suspects & (constants < _CONFIRMED * self.of_rows))
        spread(constants)

    @property
    def of_rows(self) -> Floats:
        """The size of each row, or NaN."""
        return np.exp(np.clip(self._rows.size, -_FARTHEST, _FARTHEST))

    @property
    def of_unknowns(self) -> Floats:
        """The size of each unknown, or NaN."""
        return np.exp(np.clip(self._cols.size, -_FARTHEST, _FARTHEST))

    def suggest(self, sizes: Floats) -> Self:
        """Take the nonzero sizes for the unknowns that have none, and pass them on."""
        return self._suggest(self._cols, sizes)

    def suggest_rows(self, sizes: Floats) -> Self:
        """Do the same for the rows."""
        return self._suggest(self._rows, sizes)

    def _suggest(self, side: Side, sizes: Floats) -> Self:
        if (new := np.isnan(side.size) & (sizes > 0)).any():
            np.asarray(side.evidence)[new] = np.log(sizes[new])
            propagate(*self._entries, self._rows, self._cols)
        return self

    def complete(self, cost: Floats, curvature: Floats, start: Floats | float = 0.0) -> Self:
        """Fit the sizes that no constant reaches, so that the terms of an objective are alike too.

        That objective is ``cost @ v + curvature @ v**2``, in magnitudes. It enters as three more
        rows, like a rotated cone: its value, the number one, and the roots of its squares.
        """
        m = len(self._rows.size)
        legs = joined(self._legs or linear_legs(m), _OBJECTIVE)
        rows = Side(np.append(self._rows.evidence, _OBJECTIVE_SIZES), legs)
        sizes = np.asarray(rows.size)
        sizes[:] = np.append(self._rows.size, _OBJECTIVE_SIZES)
        if not (np.isnan(sizes[:m]).any() or np.isnan(self._cols.size).any()):
            return self
        linear, squared = np.flatnonzero(cost), np.flatnonzero(curvature)
        logs, i, j = self._entries
        LeastSquares(
            np.concatenate([logs, np.log(cost[linear]), np.log(curvature[squared]) / 2]),
            np.concatenate([i, np.repeat([m, m + 2], [linear.size, squared.size])]),
            np.concatenate([j, linear, squared]),
            rows,
            self._cols,
        ).complete(start)
        np.asarray(self._rows.size)[:] = sizes[:m]
        return self


def variable_units(G: Entries, h: Floats, legs: Legs, c: Floats, curvature: Floats) -> Units:
    """Return the units of a program's variables, given the magnitudes of its data.

    Where the constraints suggest none, a variable has the size at which its own cost is least.
    """
    return Units(G, h, c.size, legs).suggest(c / np.where(curvature > 0, curvature, np.inf))


def _logs(sizes: Floats) -> Floats:
    return np.log(np.where(sizes > 0, sizes, np.nan))


def typical_size(values: Floats) -> float:
    """Return the geometric mean of the nonzero magnitudes, or 0 if there are none."""
    magnitudes = np.abs(values[values != 0])
    return float(np.exp(np.log(magnitudes).sum() / magnitudes.size)) if magnitudes.size else 0.0
