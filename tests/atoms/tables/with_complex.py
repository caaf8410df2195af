"""Atoms of complex arguments, each built from two real ones, and the quantum entropies."""

import numpy as np
from scipy.linalg import logm

import conicmodel as cm
from tests.support.atom_table import Row, anything, definite


def divergence(X, Y):
    return np.trace(X @ (logm(X) - logm(Y))).real


def conditional_entropy(X):
    return -divergence(X, np.kron(np.eye(2), X[:1, :1] + X[1:, 1:]))


ROWS = [
    Row(lambda x, y: cm.abs(x + 1j * y), np.hypot, anything(3), anything(3)),
    Row(lambda x, y: cm.real((x + 1j * y) * (1 + 2j)), lambda x, y: x - 2 * y, *[anything(3)] * 2),
    Row(lambda x, y: cm.imag(cm.conj(x + 2j * y)), lambda x, y: -2 * y, *[anything(3)] * 2),
    Row(
        lambda X, Y: cm.normNuc(X + 1j * Y),
        lambda X, Y: np.linalg.norm(X + 1j * Y, "nuc"),
        anything(2, 3),
        anything(2, 3),
    ),
    Row(
        lambda X, Y: cm.quantum_rel_entr(X, Y, (5, 3)),
        divergence,
        definite(2),
        definite(2),
        rtol=1e-10,
    ),
    Row(lambda X: cm.quantum_cond_entr(X, (2, 1), 0, (5, 3)), conditional_entropy, definite(2)),
    Row(lambda x, y: cm.norm1(x + 1j * y), lambda x, y: np.hypot(x, y).sum(), *[anything(3)] * 2),
]
