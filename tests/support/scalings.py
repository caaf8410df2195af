"""One family's scaling on its own, with its slacks and multipliers as separate vectors."""

import numpy as np

from conicmodel.solvers.ipm.kernels.scaling import Part, Product


class Alone:
    def __init__(self, scaling):
        self.scaling, self.identity = scaling, scaling.identity()
        self._size = self.identity.size
        self._product = Product([Part(scaling.kernel, self._size, 0, self._size)])

    def update(self, s, u):
        return self._product.update(np.append(s, u))

    def apply(self, du):
        self._product.follow(direction := np.append(0 * du, du))
        return -direction[: self._size]

    def matrix(self):
        return np.array([self.apply(e) for e in np.eye(self._size)])

    def corrector(self, mu, ds, du):
        return self._product.corrector(mu, np.append(ds, du))[: self._size]

    def recentring(self, low, high, step, ds, du):
        return self._product.recentring(low, high, step, np.append(ds, du))[: self._size]

    def max_step(self, ds, du, limit):
        return self._product.max_step(np.append(ds, du), limit)

    def matrix_in_the_kkt_system(self):
        """Return the H that the pattern and the entries stand for."""
        (rows, cols, signs), n = self.scaling.pattern(), self._size
        self._product.entries(entries := np.empty(rows.size))
        M = np.diag(np.append(np.zeros(n), signs))
        M[rows, cols] = M[cols, rows] = entries
        return M[:n, n:] * signs @ M[n:, :n] - M[:n, :n]
