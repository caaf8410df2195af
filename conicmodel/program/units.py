"""Sizes that spread from constants through a sparse system. ``kernels/units.pyx`` tells how."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from conicmodel.arrays import Floats, Ints, Sparse, entry_rows
from conicmodel.cones.base import Legs
from conicmodel.program.kernels.units import spread_sizes


class Entries(NamedTuple):
    """The magnitudes of a sparse matrix's entries, and where they are."""

    sizes: Floats
    rows: Ints
    cols: Ints

    @classmethod
    def of(cls, M: Sparse) -> Entries:
        """Return those of a CSR matrix."""
        return cls(np.abs(M.data), entry_rows(M), M.indices.astype(np.intp))


def linear_legs(count: int) -> Legs:
    """Return the legs of rows that may each have any unit."""
    return Legs(np.arange(count), np.arange(count), np.ones(count))


def joined(*parts: Legs) -> Legs:
    """Return the legs of several runs of rows, end to end."""
    starts = np.cumsum([0] + [part.share.size for part in parts])
    moved = [(a + start, b + start, w) for (a, b, w), start in zip(parts, starts, strict=False)]
    return Legs(*map(np.concatenate, zip(*moved, strict=True)))


class Units:
    """The sizes `of_rows` and `of_unknowns` in ``M v ~ constants``; NaN where none reaches."""

    def __init__(self, M: Entries, constants: Floats, count: int, row_legs: Legs) -> None:
        starts = np.searchsorted(M.rows, np.arange(constants.size + 1)).astype(np.intc)
        sizes = spread_sizes(starts, M.cols.astype(np.intc), M.sizes, constants, count, row_legs)
        self.of_rows, self.of_unknowns = sizes
