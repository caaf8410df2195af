import numpy as np

import conicmodel as cm
from tests.support.atom_table import Entries, Row, positive

A = np.array([[1.0, 0.0, 2.0], [0.0, 0.5, 3.0]])
P = np.array([[1.0, 4.0], [4.0, 2.0]])
small = Entries((3, 3), 0.05, 0.3)

GEOMETRIC_ROWS = [
    Row(lambda x: cm.prod(x, axis=1), lambda x: x.prod(axis=1), positive(2, 3)),
    Row(lambda x: cm.cumprod(x, axis=1), lambda x: x.cumprod(axis=1), positive(2, 3)),
    Row(cm.one_minus_pos, lambda x: 1 - x, small),
    Row(cm.diff_pos, lambda x, y: x - y, Entries((3,), 1, 2), small),
    Row(cm.eye_minus_inv, lambda X: np.linalg.inv(np.eye(3) - X), small),
    Row(cm.resolvent, lambda X, s: np.linalg.inv(s * np.eye(3) - X), small, Entries((), 1, 2)),
    Row(cm.pf_eigenvalue, lambda X: abs(np.linalg.eigvals(X)).max(), positive(3, 3)),
    Row(lambda x: cm.gmatmul(A - 1, x), lambda x: np.prod(x ** (A - 1), axis=1), positive(3)),
    # Convex and affine atoms, which have rules in logarithms too.
    Row(lambda x: A @ x, lambda x: A @ x, positive(3, 2)),
    *[
        Row(lambda x, y: x @ y, lambda x, y: x @ y, positive(*left), positive(*right))
        for left, right in [((3,), (3,)), ((3,), (3, 2)), ((2, 3), (3,)), ((2, 2, 3), (3, 4))]
    ],
    Row(lambda x, y: x + 2 / y + 1, lambda x, y: x + 2 / y + 1, positive(2, 3), positive(3)),
    Row(lambda x: cm.cumsum(x, axis=0), lambda x: x.cumsum(axis=0), positive(3, 2)),
    Row(cm.trace, np.trace, positive(3, 3)),
    Row(lambda x: cm.quad_form(x, P), lambda x: x @ P @ x, positive(2)),
    Row(cm.quad_over_lin, lambda x, y: x @ x / y, positive(3), positive()),
    Row(lambda x: cm.geo_mean(x, [1, 3]), lambda x: x[0] ** 0.25 * x[1] ** 0.75, positive(2)),
    Row(cm.harmonic_mean, lambda x: 3 / np.sum(1 / x), positive(3)),
    Row(cm.inv_prod, lambda x: 1 / x.prod(), positive(3)),
    *[
        Row(lambda x, p=p: cm.pnorm(x, p), lambda x, p=p: np.linalg.norm(x, p), positive(3))
        for p in (1, 2, 3, 0.5, np.inf)
    ],
    Row(cm.minimum, np.minimum, positive(3), positive(3)),
    Row(cm.exp, np.exp, positive(2)),
    Row(cm.log, np.log, Entries((2,), 1.5, 3)),
    Row(cm.xexp, lambda x: x * np.exp(x), positive(2)),
    Row(cm.entr, lambda x: -x * np.log(x), small),
]
