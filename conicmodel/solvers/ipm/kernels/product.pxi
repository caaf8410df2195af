# The scalings of several families of cones as one, on the whole vectors of the embedding.

cdef struct Part:
    void* kernel
    Py_ssize_t size, s, u  # its rows, and where its slacks and its multipliers start in a vector


@cython.final
cdef class Product:
    """Applies the methods of `Kernel` to each (kernel, size, s, u) of a list.

    A right-hand side q is given as the direction with ds = q and du = 0.
    """

    cdef list owned
    cdef Part parts[8]
    cdef int count
    cdef readonly bint is_scaled  # whether every kernel has had a point, without which none can work

    def __init__(self, list parts):
        self.owned, self.count = parts, len(parts)
        for k, (kernel, size, s, u) in enumerate(parts):
            self.parts[k] = Part(<void*> <Kernel?> kernel, size, s, u)

    cpdef double update(self, const double[::1] v) noexcept nogil:
        """Scale at a point, which must then stay as it is. Return the least centrality."""
        cdef double least = INFINITY, centrality
        cdef Part p
        for p in self.parts[: self.count]:
            centrality = (<Kernel> p.kernel).update(&v[p.s], &v[p.u])
            if not centrality > 0:
                return 0
            least = min(least, centrality)
        self.is_scaled = True
        return least

    cdef void align(self, double[::1] v, const double[::1] iterate) noexcept nogil:
        cdef Part p
        for p in self.parts[: self.count]:
            (<Kernel> p.kernel).align(&v[p.s], &v[p.u], &iterate[p.s], &iterate[p.u])

    cpdef int follow(self, double[::1] d) except -1 nogil:
        cdef Part p
        for p in self.parts[: self.count]:
            (<Kernel> p.kernel).follow(&d[p.u], &d[p.s])
        return 0

    cdef void predictor(self, const double[::1] v, double[::1] q) noexcept nogil:
        """Set the q that aims from v straight at a solution."""
        cdef Part p
        cdef Py_ssize_t i
        clear(q)
        for p in self.parts[: self.count]:
            for i in range(p.s, p.s + p.size):
                q[i] = -v[i]

    cdef int displace(self, const double[::1] offset, double[::1] q) except -1 nogil:
        """Adapt a q to a point that is at some offset from where the cones are scaled."""
        cdef Part p
        for p in self.parts[: self.count]:
            (<Kernel> p.kernel).follow(&offset[p.u], &q[p.s])
        return 0

    cpdef int corrector(self, double mu, const double[::1] d, double[::1] q) except -1 nogil:
        cdef Part p
        clear(q)
        for p in self.parts[: self.count]:
            (<Kernel> p.kernel).corrector(mu, &d[p.s], &d[p.u], &q[p.s])
        return 0

    cpdef void recentring(
        self, double low, double high, double step, const double[::1] d, double[::1] q
    ) noexcept nogil:
        cdef Part p
        clear(q)
        for p in self.parts[: self.count]:
            (<Kernel> p.kernel).recentring(low, high, step, &d[p.s], &d[p.u], &q[p.s])

    cpdef double max_step(self, const double[::1] d, double limit) noexcept nogil:
        cdef Part p
        for p in self.parts[: self.count]:
            limit = (<Kernel> p.kernel).max_step(&d[p.s], &d[p.u], limit)
        return limit

    cpdef void entries(self, double[::1] out) noexcept nogil:
        """Write the parts' entries of the KKT matrix end to end, until `out` is full."""
        cdef double* end = &out[0]
        cdef Part p
        for p in self.parts[: self.count]:
            if end < &out[0] + out.shape[0]:
                end = (<Kernel> p.kernel).entries(end)
