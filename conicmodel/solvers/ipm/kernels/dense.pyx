# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Dense LDL' on one panel: a square block whose lower triangle counts, and the rows below it.

The inverse of D takes the place of the unit diagonal of L. What lies above it is scratch space.
"""

from scipy.linalg.cython_blas cimport dgemm, dgemv

cdef enum:
    SMALL_TRIANGLE = 32  # a triangle of this order is multiplied as if it were a square
    NARROW = 4  # so many columns are handled in one pass of a plain loop
    STRIP = 16  # columns of a triangle that a solve takes at a time


cdef void subtract_outer(
    Block target, double keep, Block source, const double* d, double* work
) noexcept nogil:
    """Set the lower part of target to keep * target - source D source[:target.cols]'.

    `work` holds target.cols * source.cols numbers.
    """
    cdef Block scaled = Block(work, target.cols, source.cols, target.cols)
    cdef double* original
    cdef double* copy
    cdef double pivot
    cdef int i, j
    for j in range(scaled.cols):
        original, copy, pivot = column(source, j), column(scaled, j), d[j]
        for i in range(scaled.rows):
            copy[i] = original[i] * pivot
    subtract_lower(target, keep, source, scaled)


cdef void subtract_lower(Block c, double keep, Block a, Block b) noexcept nogil:
    """Set c to keep * c - a b', skipping most of what is above the diagonal."""
    if c.cols <= SMALL_TRIANGLE:
        subtract_product(c, keep, a, b)
        return
    cdef int split = c.cols if c.rows > c.cols else halve(c.cols)
    subtract_lower(Block(c.data, split, split, c.stride), keep, a, b)
    subtract_product(
        Block(c.data + split, c.rows - split, split, c.stride), keep, corner(a, split, 0), b
    )
    if split < c.cols:
        subtract_lower(corner(c, split, split), keep, corner(a, split, 0), corner(b, split, 0))


cdef inline void subtract_product(Block c, double keep, Block a, Block b) noexcept nogil:
    cdef double minus = -1.0
    dgemm(
        "N", "T", &c.rows, &c.cols, &a.cols,
        &minus, a.data, &a.stride, b.data, &b.stride, &keep, c.data, &c.stride,
    )


cdef inline int halve(int size) noexcept nogil:
    """Return about half of size, as a multiple of the width that vector code likes."""
    return (size // 2 + NARROW - 1) // NARROW * NARROW


cdef void factor_block(Block a, Pivots* pivots, int first, double* work) noexcept nogil:
    """Overwrite a panel with L, its pivots going to `first` onwards.

    Halving the columns recursively leaves nearly all the work to matrix products, whatever the
    signs of the pivots. `work` holds a.cols ** 2 numbers.
    """
    if a.cols <= NARROW or a.rows <= 4 * NARROW:
        factor_narrow(a, pivots, first)
        return
    cdef int half = halve(a.cols)
    cdef Block left = Block(a.data, a.rows, half, a.stride), right = corner(a, half, half)
    factor_block(left, pivots, first, work)
    subtract_outer(right, 1.0, corner(left, half, 0), pivots.values + first, work)
    factor_block(right, pivots, first + half, work)


cdef void factor_narrow(Block a, Pivots* pivots, int first) noexcept nogil:
    """Factor with plain loops, which apply the earlier columns two at a time."""
    cdef double* d = pivots.values + first
    cdef double* current
    cdef double* u
    cdef double* v
    cdef double scale, other
    cdef int i, j, k
    for j in range(a.cols):
        current = column(a, j)
        for k in range(1, j, 2):
            u, v = column(a, k - 1), column(a, k)
            scale, other = u[j] * d[k - 1], v[j] * d[k]
            for i in range(j, a.rows):
                current[i] -= scale * u[i] + other * v[i]
        if j % 2:
            u = column(a, j - 1)
            scale = u[j] * d[j - 1]
            for i in range(j, a.rows):
                current[i] -= scale * u[i]
        finish_column(pivots, first + j, current + j, a.rows - j)


cdef void forward_block(
    Block a, const int* rows, double* x, Py_ssize_t stride, double* work
) noexcept nogil:
    """Do a panel's share of solving L D x = b in place. `work` holds a.rows numbers."""
    cdef double* own = x + rows[0] * stride
    cdef int i
    for i in range(a.cols):
        work[i] = own[i * stride]
    for i in range(a.cols, a.rows):
        work[i] = 0.0
    forward_dense(a, work)
    for i in range(a.cols):
        own[i * stride] = work[i] * column(a, i)[i]
    for i in range(a.cols, a.rows):
        x[rows[i] * stride] += work[i]


cdef void backward_block(
    Block a, const int* rows, double* x, Py_ssize_t stride, double* work
) noexcept nogil:
    """Do a panel's share of solving L' x = b in place. `work` holds a.rows numbers."""
    cdef int i
    for i in range(a.rows):
        work[i] = x[rows[i] * stride]
    backward_dense(a, work)
    for i in range(a.cols):
        x[rows[i] * stride] = work[i]


cdef inline void forward_dense(Block a, double* x) noexcept nogil:
    """Substitute forwards, strip by strip: a small triangle, then the rectangle below it."""
    cdef double* l
    cdef double value
    cdef int begin = 0, end, i, j
    while begin < a.cols:
        end = min(begin + STRIP, a.cols)
        for j in range(begin, end - 1):
            l, value = column(a, j), x[j]
            for i in range(j + 1, end):
                x[i] -= l[i] * value
        subtract_image("N", below_strip(a, begin, end), x + begin, x + end)
        begin = end


cdef inline void backward_dense(Block a, double* x) noexcept nogil:
    cdef double* l
    cdef double value
    cdef int begin, end = a.cols, i, j
    while end > 0:
        begin = max(end - STRIP, 0)
        subtract_image("T", below_strip(a, begin, end), x + end, x + begin)
        for j in range(end - 2, begin - 1, -1):
            l, value = column(a, j), x[j]
            for i in range(end - 1, j, -1):  # the most recent result is needed last
                value -= l[i] * x[i]
            x[j] = value
        end = begin


cdef inline Block below_strip(Block a, int begin, int end) noexcept nogil:
    """Return a[end:, begin:end]."""
    return Block(column(a, begin) + end, a.rows - end, end - begin, a.stride)


cdef inline void subtract_image(char* transpose, Block a, double* x, double* y) noexcept nogil:
    """Subtract a x from y, or a' x if `transpose` is "T"."""
    cdef double one = 1.0, minus = -1.0
    cdef int step = 1
    dgemv(transpose, &a.rows, &a.cols, &minus, a.data, &a.stride, x, &step, &one, y, &step)
