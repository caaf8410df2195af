# Arithmetic on whole vectors.

cdef double ONE = 1, ZERO = 0
cdef int UNIT = 1


cdef inline void clear(double[::1] v) noexcept nogil:
    memset(&v[0], 0, v.shape[0] * sizeof(double))


cdef inline void copy(const double[::1] source, double[::1] target) noexcept nogil:
    memcpy(&target[0], &source[0], source.shape[0] * sizeof(double))


cdef inline void add(double factor, const double[::1] source, double[::1] target) noexcept nogil:
    cdef int n = source.shape[0]
    daxpy(&n, &factor, <double*> &source[0], &UNIT, &target[0], &UNIT)


cdef inline double dot(const double[::1] a, const double[::1] b) noexcept nogil:
    cdef int n = a.shape[0]
    return ddot(&n, <double*> &a[0], &UNIT, <double*> &b[0], &UNIT)


cdef double largest(const double[::1] v) noexcept nogil:
    """Return the largest magnitude in a vector: 0 if it is empty, and NaN if it holds one."""
    cdef double first = 0, second = 0, total = 0
    cdef Py_ssize_t i, n = v.shape[0]
    for i in range((n + 1) // 2):  # two maxima, so that each need not wait for the last
        first, second = max(first, fabs(v[i])), max(second, fabs(v[n - 1 - i]))
        total += v[i] + v[n - 1 - i]
    return max(first, second) if total == total else NAN
