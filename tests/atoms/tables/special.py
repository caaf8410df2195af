"""Approximated functions, Einstein sums, and those that are built from constraints."""

import numpy as np

import conicmodel as cm
from conicmodel.atoms.approximations import KNOTS, spline_weights
from tests.support.atom_table import Row, anything, positive


def stirling(x):
    y = x + 4
    series = (y - 0.5) * np.log(y) - y + np.log(2 * np.pi) / 2 + 1 / (12 * y)
    return series - np.log(x * (x + 1) * (x + 2) * (x + 3))


def support_of_ball(y):
    x = cm.Variable(3)
    return cm.suppfunc(x, [cm.norm(x - 1) <= 2])(y)


ROWS = [
    Row(cm.loggamma, stirling, positive(2, 2)),
    Row(
        cm.log_normcdf,
        lambda x: -(np.maximum(KNOTS - x[:, None], 0) ** 2) @ spline_weights(),
        anything(3),
    ),
    Row(
        lambda X: cm.einsum("iji,j->i", X, [1.0, -2.0, 3.0]),
        lambda X: np.einsum("iji,j->i", X, [1.0, -2.0, 3.0]),
        anything(2, 3, 2),
    ),
    Row(
        lambda x: cm.indicator([x <= 3, x >= -3]),
        lambda x: 0.0 if abs(x).max() <= 3 else np.inf,
        anything(3),
    ),
    Row(support_of_ball, lambda y: y.sum() + 2 * np.linalg.norm(y), anything(3), rtol=1e-6),
]
