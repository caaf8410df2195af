"""Special functions that no cone represents exactly. Value and model use the same approximation."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from conicmodel.arrays import Floats
from conicmodel.atoms.entropy import entr
from conicmodel.atoms.exponential import log
from conicmodel.atoms.extremes import pos
from conicmodel.atoms.powers import inv_pos
from conicmodel.atoms.quadratic import square
from conicmodel.expressions import Expression
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.structure import composed

_SHIFT = 4  # Stirling's series is used at x + 4, where its next term is below 1 / (360 * 4**3)
KNOTS = np.array([-6, -4, -3, -2, -1.4, -0.8, -0.2, 0.4, 0.9, 1.4, 1.9, 2.4, 3, 3.8])


@cache
def spline_weights() -> Floats:
    """Fit ``-log_ndtr(x)`` on [-8, 8] by a sum of ``weight * pos(knot - x)**2``."""
    x = np.linspace(-8, 8, 321)
    basis = np.maximum(KNOTS - x[:, None], 0) ** 2
    return np.asarray(np.linalg.lstsq(basis, -log_ndtr(x), rcond=None)[0])


def log_normcdf(x: Any) -> Expression:
    """Return the logarithm of the normal distribution function, to within 0.001 for ``x >= -8``.

    It is a concave quadratic spline. Below -8 the relative error is under 2%. Above 3.8 it is zero,
    so a model gains nothing by going further.
    """
    x = as_expression(x)
    spline = -(square(pos(KNOTS - x[..., None])) @ spline_weights())
    return composed(spline, "log_normcdf", x)


def loggamma(x: Any) -> Expression:
    """Return the logarithm of the gamma function of positive entries, to within 0.00005.

    It takes Stirling's series at ``x + 4``, and comes back by ``gamma(x + 1) = x * gamma(x)``. The
    result is never below the true value.
    """
    x = as_expression(x)
    y = x + _SHIFT
    stirling = -entr(y) - y - log(y) / 2 + math.log(2 * math.pi) / 2 + inv_pos(y) / 12
    return composed(stirling - log(x[..., None] + np.arange(_SHIFT)).sum(-1), "loggamma", x)
