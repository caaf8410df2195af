# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The scalings of several families of cones as one, on the whole vectors of the embedding."""

import numpy as np

from libc.math cimport INFINITY


cdef class Kernel:
    """One family. Its methods are described in scaling.pxd; here they are those of no cones."""

    cdef double update(self, const double* s, const double* u) noexcept:
        return INFINITY

    cdef void align(self, double* s, double* u) noexcept:
        pass

    cdef int follow(self, const double* du, double* ds) except -1:
        return 0

    cdef int corrector(self, double mu, const double* ds, const double* du, double* q) except -1:
        return 0

    cdef void recentring(
        self, double low, double high, double step, const double* ds, const double* du, double* q
    ) noexcept:
        pass

    cdef double max_step(self, const double* ds, const double* du, double limit) noexcept:
        return limit

    cdef double* entries(self, double* out) noexcept:
        return out


cdef class Part:
    """A family of `size` rows, and where its s and its u start in a vector."""

    cdef Kernel kernel
    cdef Py_ssize_t size, s, u

    def __init__(self, Kernel kernel, size, s, u):
        self.kernel, self.size, self.s, self.u = kernel, size, s, u


cdef class Product:
    """A list of parts. A right-hand side q is given as the direction with ds = q and du = 0."""

    cdef list parts
    cdef const double[::1] point  # the parts point into it

    def __init__(self, list parts):
        self.parts = parts

    def update(self, const double[::1] v):
        """Move to a point; return the least centrality of any cone, or zero if it is outside."""
        cdef Part part
        cdef double least = INFINITY, centrality
        self.point = v
        for part in self.parts:
            centrality = part.kernel.update(&v[part.s], &v[part.u])
            if not centrality > 0:
                return 0.0
            least = min(least, centrality)
        return least

    def align(self, double[::1] v):
        """Align each cone's slack with its multiplier, in place."""
        cdef Part part
        for part in self.parts:
            part.kernel.align(&v[part.s], &v[part.u])

    def follow(self, double[::1] d):
        """Subtract H du from ds, in place."""
        cdef Part part
        for part in self.parts:
            part.kernel.follow(&d[part.u], &d[part.s])

    def predictor(self):
        """Return the q that aims straight at a solution."""
        cdef Part part
        cdef Py_ssize_t i
        result = np.zeros(self.point.shape[0])
        cdef double[::1] q = result
        for part in self.parts:
            for i in range(part.s, part.s + part.size):
                q[i] = -self.point[i]
        return result

    def predictor_from(self, const double[::1] v):
        """Return the q that leads from v to where the `predictor` leads from the point."""
        cdef Part part
        cdef Py_ssize_t i
        result = np.zeros(v.shape[0])
        cdef double[::1] q = result, offset = np.subtract(v, self.point)
        for part in self.parts:
            for i in range(part.s, part.s + part.size):
                q[i] = -v[i]
            part.kernel.follow(&offset[part.u], &q[part.s])
        return result

    def corrector(self, double mu, const double[::1] d):
        """Return the q that aims at `mu`, and offsets the curvature along d."""
        cdef Part part
        result = np.zeros(d.shape[0])
        cdef double[::1] q = result
        for part in self.parts:
            part.kernel.corrector(mu, &d[part.s], &d[part.u], &q[part.s])
        return result

    def recentring(self, double low, double high, double step, const double[::1] d):
        """Return the q that moves the products after a step along d into [low, high]."""
        cdef Part part
        result = np.zeros(d.shape[0])
        cdef double[::1] q = result
        for part in self.parts:
            part.kernel.recentring(low, high, step, &d[part.s], &d[part.u], &q[part.s])
        return result

    def max_step(self, const double[::1] d, double limit):
        """Return the longest step, up to `limit`, that stays in the cones."""
        cdef Part part
        for part in self.parts:
            limit = part.kernel.max_step(&d[part.s], &d[part.u], limit)
        return limit

    def entries(self, double[::1] out):
        """Write the parts' entries of the KKT matrix end to end, until `out` is full."""
        cdef Part part
        cdef double* end = &out[0]
        for part in self.parts:
            if end < &out[0] + out.shape[0]:
                end = part.kernel.entries(end)
