# A point less its projection, for the Lorentz, rotated and PSD cones. Each works in place.

from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dsyevd, dsyevr

cdef int LARGE = 60  # from this order on, it pays to find only some of the eigenvectors


cdef void outside_lorentz(double* v, int size) noexcept nogil:
    cdef double radius = sqrt(dot(v + 1, v + 1, size - 1))
    cdef double height = larger(v[0] + radius, 0) / 2
    cdef int i
    if radius <= v[0]:
        fill(v, 0, size)
    elif height != 0:
        v[0] -= height
        for i in range(1, size):
            v[i] -= height * (v[i] / radius)


cdef void outside_rotated(double* v, int size) noexcept nogil:
    """Do the same for a rotated cone, without losing a leg that is tiny beside the other."""
    cdef double squares = dot(v + 2, v + 2, size - 2), determinant = 2 * v[0] * v[1] - squares
    cdef double radius, half
    cdef int i
    reflect(v)
    if not v[0] > 0:
        outside_lorentz(v, size)
    elif determinant >= 0:
        fill(v, 0, size)
    else:
        radius = sqrt(v[1] * v[1] + squares)
        v[0] = half = determinant / (v[0] + radius) / 2
        for i in range(1, size):
            v[i] *= -half / radius
    reflect(v)


cdef inline void reflect(double* v) noexcept nogil:
    """Map the rotated cone onto the Lorentz cone, or back."""
    cdef double a = M_SQRT1_2 * v[0], b = M_SQRT1_2 * v[1]
    v[0], v[1] = a + b, a - b


cdef inline Spectrum new_spectrum(list owner, int size) except *:
    """Return the storage for PSD cones with up to so many entries."""
    cdef Py_ssize_t n = order_of(size), length = 2 * n * n + 64 * n + 1
    return Spectrum(
        floats(owner, n * n), floats(owner, n), floats(owner, n * n),
        floats(owner, length), length, ints(owner, 12 * n + 3),
    )


cdef inline int order_of(int size) noexcept nogil:
    return <int> sqrt(2.0 * size)


cdef inline void outside_psd(double* v, int size, Spectrum* at) noexcept nogil:
    """Keep the part of a matrix that has negative eigenvalues, or set NaN if it cannot be found."""
    cdef int n = order_of(size), count = -1, i, j
    cdef double minus = -1, zero = 0, root
    if isfinite(largest(v, size)):
        count = 0 if is_definite(v, n, at) else negative_eigenpairs(v, n, at)
    if count <= 0:
        fill(v, 0 if count == 0 else NAN, size)
        return
    for j in range(count):
        root = sqrt(-at.values[j])
        for i in range(n):
            at.vectors[j * n + i] *= root
    dsyrk("U", "N", &n, &count, &minus, at.vectors, &n, &zero, at.matrix, &n)
    for j in range(n):
        for i in range(j + 1):
            v[i] = at.matrix[j * n + i] * (1 if i == j else M_SQRT2)
        v += j + 1


cdef void unpack(const double* v, int n, double* matrix) noexcept nogil:
    """Set the lower triangle of a matrix."""
    cdef int i, j
    for j in range(n):
        for i in range(j + 1):
            matrix[i * n + j] = v[i] if i == j else v[i] / M_SQRT2
        v += j + 1


cdef bint is_definite(const double* v, int n, Spectrum* at) noexcept nogil:
    cdef int info
    unpack(v, n, at.matrix)
    dpotrf("L", &n, at.matrix, &n, &info)
    return info == 0


cdef int negative_eigenpairs(const double* v, int n, Spectrum* at) noexcept nogil:
    """Find the negative eigenvalues and their vectors. Return how many, or -1 if LAPACK fails."""
    cdef int count = n, info = 1, unused = 1, integers = 10 * n + 3
    cdef double lowest = -INFINITY, zero = 0
    if n >= LARGE:
        unpack(v, n, at.matrix)
        dsyevr(
            "V", "V", "L", &n, at.matrix, &n, &lowest, &zero, &unused, &unused, &zero, &count,
            at.values, at.vectors, &n, at.integers + integers,
            at.work, &at.length, at.integers, &integers, &info,
        )
    if info != 0:
        count = n
        unpack(v, n, at.vectors)
        dsyevd(
            "V", "L", &n, at.vectors, &n, at.values,
            at.work, &at.length, at.integers, &integers, &info,
        )
    while count > 0 and at.values[count - 1] >= 0:
        count -= 1
    return count if info == 0 else -1
