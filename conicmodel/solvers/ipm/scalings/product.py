"""All the families of a problem as one scaling."""

from __future__ import annotations

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.solvers.ipm.form import Form
from conicmodel.solvers.ipm.kernels.nonnegative import NonnegativeKernel
from conicmodel.solvers.ipm.kernels.scaling import Part, Product
from conicmodel.solvers.ipm.scalings.psd import LMIScaling

_KAPPA_SHARE = 0.1  # of the cones' degree


class ProductScaling(Product):
    """The cones of an embedding, on vectors in the layout of `Form.split`.

    The last is the half-line of ``kappa``, whose multiplier is ``tau``. On the equalities, ``s``,
    ``H`` and ``q`` are 0.

    Attributes
    ----------
    families : list of (slice, Scaling)
        The rows and the scaling of each family that occurs.
    weight : float
        On the central path, ``tau * kappa = weight * mu``. The gain of a ray is ``kappa``. As one
        barrier term among thousands, it would end so small that rounding could account for it.
    """

    def __init__(self, form: Form) -> None:
        self._size = form.h.size
        self.families = [
            (form.rows(family), form.scaling(family))
            for family, sizes in form.cones.items()
            if sizes.size
        ]
        scalings = [scaling for _, scaling in self.families]
        degree: float = sum(scaling.degree for scaling in scalings)
        if form.weights is not None:
            degree = float(self.identity() ** 2 @ form.weights)
            for rows, scaling in self.families:
                heads = np.flatnonzero(np.diff(form.groups[rows], prepend=-1))
                scaling.kernel.weights = form.weights[rows][heads]
        self.weight = max(_KAPPA_SHARE * degree, 1.0)
        self.degree = degree + self.weight
        self.step_shares = min((scaling.step_shares for scaling in scalings), default=(0.9, 0.9995))
        self.can_recentre = all(scaling.can_recentre for scaling in scalings)
        parts, tau = [], form.c.size + self._size
        for rows, scaling in self.families:
            s, u = tau + 2 + rows.start, form.c.size + rows.start
            places = (u, s) if isinstance(scaling, LMIScaling) else (s, u)
            parts.append(Part(scaling.kernel, rows.stop - rows.start, *places))
        kappa = NonnegativeKernel(1)
        kappa.weights = np.array([self.weight])
        super().__init__([*parts, Part(kappa, 1, tau + 1, tau)])

    def identity(self) -> Floats:
        e = np.zeros(self._size)
        for rows, scaling in self.families:
            e[rows] = scaling.identity()
        return e
