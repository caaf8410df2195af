# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""A sparse matrix for the kernels, which is filled again and again from one pattern."""

from libc.math cimport fabs, log

from conicmodel.vectors cimport fill, floats, ints


cdef struct Lines:  # the rows of a matrix, or its columns
    int count
    int* of  # the line of each entry
    int* lengths  # how many entries each line has
    double* sums  # of their magnitudes


cdef struct Matrix:  # its nonzero entries, by rows
    int count
    Lines rows, cols
    double* values
    double* sizes  # their magnitudes
    double* logs  # of those, once `take_logs` has been called
    double* logged  # the magnitudes that the logarithms belong to
    int* pattern_starts
    int* pattern_columns


cdef inline Matrix new_matrix(list owner, int height, int width, int capacity) except *:
    """Return a matrix with room for so many entries, but with none yet."""
    cdef Matrix M
    M.count, M.pattern_starts, M.pattern_columns = 0, NULL, NULL
    M.rows = Lines(height, ints(owner, capacity), ints(owner, height), floats(owner, height))
    M.cols = Lines(width, ints(owner, capacity), ints(owner, width), floats(owner, width))
    M.values, M.sizes = floats(owner, capacity), floats(owner, capacity)
    M.logs, M.logged = floats(owner, capacity), floats(owner, capacity)
    return M


cdef inline Matrix with_pattern(
    list owner, const int[::1] starts, const int[::1] columns, int width
) except *:
    """Return a matrix that `set_values` can fill, given the index arrays of a CSR matrix."""
    cdef Matrix M = new_matrix(owner, starts.shape[0] - 1, width, columns.shape[0])
    owner.extend([starts, columns])
    M.pattern_starts, M.pattern_columns = <int*> &starts[0], <int*> &columns[0]
    return M


cdef inline int capacity(const Matrix* M) noexcept nogil:
    return M.pattern_starts[M.rows.count]


cdef inline int set_values(Matrix* M, const double[::1] values) except -1:
    """Take a value for each place of the pattern. Zeros count as absent."""
    cdef int i, j, k, first, count = 0
    cdef double size, total
    if values.shape[0] != capacity(M):
        raise ValueError(f"{values.shape[0]} values cannot fill {capacity(M)} places of a matrix.")
    for j in range(M.cols.count):
        M.cols.lengths[j], M.cols.sums[j] = 0, 0
    for i in range(M.rows.count):
        first, total = count, 0
        for k in range(M.pattern_starts[i], M.pattern_starts[i + 1]):
            j, size = M.pattern_columns[k], fabs(values[k])
            if size != 0:
                M.rows.of[count], M.cols.of[count] = i, j
                M.values[count], M.sizes[count] = values[k], size
                M.cols.lengths[j] += 1
                M.cols.sums[j] += size
                count, total = count + 1, total + size
        M.rows.lengths[i], M.rows.sums[i] = count - first, total
    M.count = count
    return 0


cdef inline void take_logs(Matrix* M) noexcept nogil:
    """Bring the logarithms up to date. Most entries are as they were, and cost nothing."""
    cdef int k
    for k in range(M.count):
        if M.logged[k] != M.sizes[k]:
            M.logged[k], M.logs[k] = M.sizes[k], log(M.sizes[k])


cdef inline void diagonal(const Matrix* M, double* out) noexcept nogil:
    cdef int k
    fill(out, 0, M.rows.count)
    for k in range(M.count):
        if M.rows.of[k] == M.cols.of[k]:
            out[M.rows.of[k]] = M.values[k]


cdef inline Matrix transposed(Matrix M) noexcept nogil:
    """Return a view of the transpose. Its entries are not by rows, so it cannot multiply."""
    M.rows, M.cols = M.cols, M.rows
    return M


cdef inline void multiply(
    const Matrix* M, const double* entries, const double* x, double* out
) noexcept nogil:
    """Set ``M x``, where the entries are the matrix's `values` or its `sizes`."""
    cdef const int* cols = M.cols.of
    cdef int i, k, stop = 0
    cdef double total
    for i in range(M.rows.count):
        total, k, stop = 0, stop, stop + M.rows.lengths[i]
        while k + 1 < stop:  # in pairs, as each addition to the total must wait for the last
            total += entries[k] * x[cols[k]] + entries[k + 1] * x[cols[k + 1]]
            k += 2
        out[i] = total + entries[k] * x[cols[k]] if k < stop else total


cdef inline void multiply_transposed(
    const Matrix* M, const double* entries, const double* u, double* out
) noexcept nogil:
    """Set ``M'u`` in the same way."""
    cdef int k
    fill(out, 0, M.cols.count)
    for k in range(M.count):
        out[M.cols.of[k]] += entries[k] * u[M.rows.of[k]]


cdef inline void multiply_both(
    const Matrix* M, const double* entries, const double* x, const double* u, double* Mx, double* Mu
) noexcept nogil:
    """Set both products, in one pass over the entries."""
    cdef const int* cols = M.cols.of
    cdef int i, k, start, stop = 0
    cdef double total, factor
    fill(Mu, 0, M.cols.count)
    for i in range(M.rows.count):
        total, factor, start, stop = 0, u[i], stop, stop + M.rows.lengths[i]
        for k in range(start, stop):
            total += entries[k] * x[cols[k]]
            Mu[cols[k]] += entries[k] * factor
        Mx[i] = total
