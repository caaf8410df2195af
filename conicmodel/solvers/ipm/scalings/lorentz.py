"""The Nesterov-Todd scaling of Lorentz cones."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats, Ints, ranges
from conicmodel.solvers.ipm.kernels.lorentz import LorentzKernel
from conicmodel.solvers.ipm.scalings.base import Pattern, SparseScaling

_LARGEST_DENSE = 5  # up to this size a triangle has no more entries than the low-rank form


class LorentzScaling(SparseScaling):
    """Lorentz cones, for which ``H = eta^2 (2ww' - J)`` with ``J = diag(1, -1, ..., -1)``.

    A small cone puts ``H`` in the KKT matrix as it is. For a large one, let ``w = (w0, r * d)``
    with ``norm(d) = 1``. Then ``H / eta^2`` is the identity except along ``(1, d)`` and
    ``(1, -d)``, where its eigenvalues are ``(w0 + r)^2`` and the reciprocal. So it enters as a
    diagonal and two rank-one terms, each of which takes one extra row.
    """

    can_recentre = True

    def __init__(self, sizes: Ints) -> None:
        self.degree, self._sizes, self._size = sizes.size, sizes, int(sizes.sum())
        self._heads = np.cumsum(sizes) - sizes
        self.kernel = LorentzKernel(np.append(self._heads, self._size), _LARGEST_DENSE)

    def identity(self) -> Floats:
        e = np.zeros(self._size)
        e[self._heads] = 1.0
        return e

    def pattern(self) -> Pattern:
        sizes, heads, large = self._sizes, self._heads, self._sizes > _LARGEST_DENSE
        small = ranges(heads[~large], sizes[~large])
        firsts = np.repeat(heads[~large], sizes[~large])
        own, count = ranges(heads[large], sizes[large]), np.count_nonzero(large)
        extra = self._size + 2 * np.repeat(np.arange(count), sizes[large])
        return Pattern(
            np.append(np.repeat(small, small - firsts + 1), np.repeat(own, 3)),
            np.append(ranges(firsts, small - firsts + 1), np.array([own, extra, extra + 1]).T),
            np.tile([1.0, -1.0], count),
        )
