import numpy as np
import scipy.linalg

import conicmodel as cm
from tests.support.atom_table import Entries, Row, anything, definite, positive, symmetric

a, b = np.zeros(2), np.array([5.0, 4.0])

QUASICONVEX_ROWS = [
    Row(cm.ceil, np.ceil, anything(3)),
    Row(cm.floor, np.floor, anything(3)),
    Row(cm.sign, np.sign, anything(3)),
    Row(lambda x: cm.length(x * [1, 1, 0]), lambda x: 2, positive(3)),
    Row(
        lambda x: cm.dist_ratio(x, a, b),
        lambda x: np.linalg.norm(x - a) / np.linalg.norm(x - b),
        anything(2),
    ),
    Row(cm.gen_lambda_max, lambda A, B: scipy.linalg.eigvalsh(A, B)[-1], symmetric(3), definite(3)),
    Row(cm.condition_number, np.linalg.cond, definite(3)),
    # Compositions, for the rules of the other nodes.
    *[
        Row(
            lambda x, y, f=f: f(cm, x, cm.pos(y)), lambda x, y, f=f: f(np, x, y), *[positive(2)] * 2
        )
        for f in [
            lambda m, x, y: m.exp(-m.ceil(x) / 2) + 1,
            lambda m, x, y: 3 - m.log(m.ceil(x)),
            lambda m, x, y: m.log1p(m.floor(x))[::-1],
            lambda m, x, y: m.maximum(m.ceil(x) ** -0.5, y),
            lambda m, x, y: m.hstack([m.floor(x) ** 3, m.abs(m.ceil(x) - 5)]),
            lambda m, x, y: m.min(m.sqrt(x) * m.sqrt(x + 1), axis=0),
            lambda m, x, y: -m.sqrt(x) / m.exp(y),
            lambda m, x, y: m.square(y) / m.sqrt(x),
        ]
    ],
    Row(lambda x: cm.logistic(cm.ceil(x)), lambda x: np.logaddexp(0, np.ceil(x)), anything(2)),
    Row(lambda x: 2 / cm.ceil(cm.sqrt(x)), lambda x: 2 / np.ceil(x**0.5), Entries((2,), 1.5, 9)),
]
