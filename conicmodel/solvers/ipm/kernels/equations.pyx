# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The linear equations of the embedding, on vectors that hold (x, u, tau, kappa, s)."""

import numpy as np

from libc.math cimport NAN, fabs
from libc.string cimport memset


def largest(const double[::1] v):
    """Return the largest magnitude in a vector: 0 if it is empty, and NaN if it holds one."""
    cdef double first = 0, second = 0, total = 0
    cdef Py_ssize_t i, n = v.shape[0]
    for i in range(n // 2):  # two maxima, so that each need not wait for the last
        first, second = max(first, fabs(v[i])), max(second, fabs(v[n - 1 - i]))
        total += v[i] + v[n - 1 - i]
    if n:
        first, total = max(first, fabs(v[n // 2])), total + v[n // 2]
    return max(first, second) if total == total else NAN


cdef class Measures:
    """What the equations say about a point. Sizes and errors are largest magnitudes.

    Attributes
    ----------
    residual, Px : ndarray
        The left sides of the linear equations, and P x.
    cost, gain, curvature, products : float
        c'x, h'u, x'Px / tau, and s'u + tau kappa.
    tau, kappa, x_size, u_size : float
        Of the point.
    dual_error, primal_error : float
        Of the two parts of the residual.
    farkas_error, descent_error : float
        Of the equations of the rays: G'u, and s - G x together with P x.
    """

    cdef readonly object residual, Px
    cdef readonly double cost, gain, curvature, products, tau, kappa, x_size, u_size
    cdef readonly double dual_error, primal_error, farkas_error, descent_error


cdef class Equations:
    """The map to P x + c tau - G'u, and then s + h tau - G x."""

    cdef Py_ssize_t n, m
    cdef const double[::1] c, h, P_data, G_data
    cdef const int[::1] P_starts, P_columns, G_starts, G_columns

    def __init__(self, c, h, P, G):
        self.n, self.m = len(c), len(h)
        self.c, self.h, self.P_data, self.G_data = c, h, P.data, G.data
        self.P_starts, self.P_columns, self.G_starts, self.G_columns = (
            np.ascontiguousarray(v, np.intc) for v in (P.indptr, P.indices, G.indptr, G.indices)
        )

    def left_sides(self, const double[::1] v):
        """Return the left sides."""
        result = np.empty(self.n + self.m)
        cdef double[::1] sides = result
        with nogil:
            self.times_P(&v[0], &sides[0])
            self.add_the_rest(&v[0], &sides[0], &sides[0])
        return result

    def measure(self, const double[::1] v):
        """Return the `Measures` of a point."""
        cdef Py_ssize_t n = self.n, m = self.m, i
        cdef Measures at = Measures.__new__(Measures)
        at.residual, at.Px = np.empty(n + m), np.empty(n)
        cdef double[::1] r = at.residual, Px = at.Px
        cdef const double *x = &v[0]
        cdef const double *u = x + n
        cdef const double *s = u + m + 2
        cdef double tau = u[m], size = 0, error = 0, farkas = 0, descent = 0, first = 0, second = 0
        self.times_P(x, &Px[0])
        self.add_the_rest(x, &Px[0], &r[0])
        for i in range(n):
            first, second = first + self.c[i] * x[i], second + Px[i] * x[i]
            size, error = max(fabs(x[i]), size), max(fabs(r[i]), error)
            farkas = max(fabs(Px[i] + tau * self.c[i] - r[i]), farkas)
            descent = max(fabs(Px[i]), descent)
        at.cost, at.curvature, at.x_size, at.dual_error = first, second / tau, size, error
        size, error, first, second = 0, 0, 0, tau * u[m + 1]
        for i in range(m):
            first, second = first + self.h[i] * u[i], second + s[i] * u[i]
            size, error = max(fabs(u[i]), size), max(fabs(r[n + i]), error)
            descent = max(fabs(r[n + i] - tau * self.h[i]), descent)
        at.gain, at.products, at.u_size, at.primal_error = first, second, size, error
        at.tau, at.kappa, at.farkas_error, at.descent_error = tau, u[m + 1], farkas, descent
        return at

    cdef void times_P(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double total
        if not self.P_data.shape[0]:
            memset(out, 0, self.n * sizeof(double))
            return
        for i in range(self.n):
            total = 0
            for k in range(self.P_starts[i], self.P_starts[i + 1]):
                total += self.P_data[k] * x[self.P_columns[k]]
            out[i] = total

    cdef void add_the_rest(self, const double* x, const double* Px, double* out) noexcept nogil:
        """Set the left sides, from one pass over G."""
        cdef Py_ssize_t n = self.n, m = self.m, i, j, k = 0, end
        cdef const double *u = x + n
        cdef const double *s = u + m + 2
        cdef const double *data = &self.G_data[0]
        cdef const int *columns = &self.G_columns[0]
        cdef double tau = u[m], total, multiplier
        for i in range(n):
            out[i] = Px[i] + self.c[i] * tau
        for i in range(m):
            total, multiplier, end = s[i] + self.h[i] * tau, u[i], self.G_starts[i + 1]
            while k < end:
                j = columns[k]
                total -= data[k] * x[j]
                out[j] -= data[k] * multiplier
                k += 1
            out[n + i] = total
