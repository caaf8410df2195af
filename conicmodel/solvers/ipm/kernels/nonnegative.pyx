# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The scaling of linear inequalities, each operation in one pass."""

import numpy as np

from libc.math cimport INFINITY

from conicmodel.solvers.ipm.kernels.scaling cimport Kernel, towards


cdef class NonnegativeKernel(Kernel):
    """The scaling for which H is the diagonal s / u."""

    cdef Py_ssize_t size
    cdef const double* s
    cdef const double* u
    cdef double[::1] over_s, over_u

    def __init__(self, Py_ssize_t size):
        self.size, self.weights = size, np.ones(size)
        self.over_s, self.over_u = np.empty(size), np.empty(size)

    cdef double update(self, const double* s, const double* u) noexcept nogil:
        cdef Py_ssize_t i
        self.s, self.u = s, u
        for i in range(self.size):
            if not (s[i] > 0 and u[i] > 0):
                return 0
        for i in range(self.size):
            self.over_s[i], self.over_u[i] = 1 / s[i], 1 / u[i]
        return INFINITY

    cdef int follow(self, const double* du, double* ds) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            ds[i] -= self.s[i] * self.over_u[i] * du[i]
        return 0

    cdef int corrector(self, double mu, const double* ds, const double* du, double* q) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            q[i] = (mu * self.weights[i] - ds[i] * du[i]) * self.over_u[i] - self.s[i]
        return 0

    cdef void recentring(
        self, double low, double high, double step, const double* ds, const double* du, double* q
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double product, weight
        for i in range(self.size):
            product = (self.s[i] + step * ds[i]) * (self.u[i] + step * du[i])
            weight = self.weights[i]
            q[i] = towards(product, low * weight, high * weight) * self.over_u[i]

    cdef double max_step(self, const double* ds, const double* du, double limit) noexcept nogil:
        cdef Py_ssize_t i
        cdef double primal = -1 / limit, dual = primal
        for i in range(self.size):
            primal, dual = min(primal, ds[i] * self.over_s[i]), min(dual, du[i] * self.over_u[i])
        return -1 / min(primal, dual)

    cdef double* entries(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            out[i] = -self.s[i] * self.over_u[i]
        return out + self.size
