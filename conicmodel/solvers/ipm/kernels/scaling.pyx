# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What every family of cones has in common."""

from libc.math cimport INFINITY


cdef class Kernel:
    """One family. Its methods are described in scaling.pxd; here they are those of no cones."""

    cdef double update(self, const double* s, const double* u) noexcept nogil:
        return INFINITY

    cdef void align(self, double* s, double* u, const double* s0, const double* u0) noexcept nogil:
        pass

    cdef int follow(self, const double* du, double* ds) except -1 nogil:
        return 0

    cdef int corrector(self, double mu, const double* ds, const double* du, double* q) except -1 nogil:
        return 0

    cdef void recentring(
        self, double low, double high, double step, const double* ds, const double* du, double* q
    ) noexcept nogil:
        pass

    cdef double max_step(self, const double* ds, const double* du, double limit) noexcept nogil:
        return limit

    cdef double* entries(self, double* out) noexcept nogil:
        return out

    cdef void sample(
        self, const Py_ssize_t[::1] support, const double[::1] du, double[::1] out
    ) noexcept nogil:
        pass

    def sampled(self, support, du, out):
        """Call `sample` from Python."""
        self.sample(support, du, out)
