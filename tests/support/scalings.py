"""Parts of the built-in solver, each on its own."""

import numpy as np

from conicmodel.program.program import data_of
from conicmodel.solvers.ipm.equilibration import Scales
from conicmodel.solvers.ipm.kernels.loop import Product
from conicmodel.solvers.ipm.method import Method
from conicmodel.solvers.ipm.presolve import Presolver


def presolve(program):
    data = data_of(program)
    return Presolver(data.structure).presolve(data)


def in_own_units(form):
    """Return the method at its start, with the problem as it is."""
    method = Method(form)
    assert method.load(Scales(np.ones(form.h.size), np.ones(form.c.size), 1.0))
    method.start()
    return method


class Alone:
    """One family's scaling, with its slacks and multipliers as separate vectors."""

    def __init__(self, scaling):
        self.scaling, self.identity = scaling, scaling.identity()
        self._size = self.identity.size
        self._product = Product([(scaling.kernel, self._size, 0, self._size)])

    def update(self, s, u):
        self._point = np.append(s, u)
        return self._product.update(self._point)

    def apply(self, du):
        self._product.follow(direction := np.append(0 * du, du))
        return -direction[: self._size]

    def matrix(self):
        return np.array([self.apply(e) for e in np.eye(self._size)])

    def corrector(self, mu, ds, du):
        self._product.corrector(mu, np.append(ds, du), q := np.empty(2 * self._size))
        return q[: self._size]

    def recentring(self, low, high, step, ds, du):
        self._product.recentring(low, high, step, np.append(ds, du), q := np.empty(2 * self._size))
        return q[: self._size]

    def max_step(self, ds, du, limit):
        return self._product.max_step(np.append(ds, du), limit)

    def matrix_in_the_kkt_system(self):
        """Return the H that the pattern and the entries stand for."""
        (rows, cols, signs), n = self.scaling.pattern(), self._size
        self._product.entries(entries := np.empty(rows.size))
        M = np.diag(np.append(np.zeros(n), signs))
        M[rows, cols] = M[cols, rows] = entries
        return M[:n, n:] * signs @ M[n:, :n] - M[:n, :n]
