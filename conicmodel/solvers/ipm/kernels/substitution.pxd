# A panel's share of the triangular solves, for one right-hand side or for two side by side. Most
# columns are so short that their indices and loops cost more than the arithmetic, so a second
# right-hand side comes nearly free.

from conicmodel.solvers.ipm.kernels.dense cimport Block, backward_block, column, forward_block

cdef enum:
    SMALL_PANEL = 100  # entries under which a solve goes column by column

cdef struct Pair:
    double a, b

ctypedef fused Entry:
    double
    Pair


cdef inline Entry less(Entry x, double factor, Entry y) noexcept nogil:
    if Entry is Pair:
        return Pair(x.a - factor * y.a, x.b - factor * y.b)
    else:
        return x - factor * y


cdef inline void forward_column(
    const double* l, const int* rows, Py_ssize_t height, Entry* x
) noexcept nogil:
    cdef Entry value = x[rows[0]]
    cdef Py_ssize_t i
    if Entry is Pair:
        x[rows[0]] = Pair(value.a * l[0], value.b * l[0])
    else:
        x[rows[0]] = value * l[0]
    for i in range(1, height):
        x[rows[i]] = less(x[rows[i]], l[i], value)


cdef inline void backward_column(
    const double* l, const int* rows, Py_ssize_t height, Entry* x
) noexcept nogil:
    cdef Entry value = x[rows[0]]
    cdef Py_ssize_t i
    for i in range(height - 1, 0, -1):  # the most recent result is needed last
        value = less(value, l[i], x[rows[i]])
    x[rows[0]] = value


cdef inline void forward(Block l, const int* rows, Entry* x, double* work) noexcept nogil:
    cdef int j, sides = sizeof(Entry) // sizeof(double)
    if l.cols == 1:
        forward_column(l.data, rows, l.rows, x)
    elif <Py_ssize_t> l.rows * l.cols < SMALL_PANEL * sides:
        for j in range(l.cols):
            forward_column(column(l, j) + j, rows + j, l.rows - j, x)
    else:
        for j in range(sides):
            forward_block(l, rows, <double*> x + j, sides, work)


cdef inline void backward(Block l, const int* rows, Entry* x, double* work) noexcept nogil:
    cdef int j, sides = sizeof(Entry) // sizeof(double)
    if l.cols == 1:
        backward_column(l.data, rows, l.rows, x)
    elif <Py_ssize_t> l.rows * l.cols < SMALL_PANEL * sides:
        for j in range(l.cols - 1, -1, -1):
            backward_column(column(l, j) + j, rows + j, l.rows - j, x)
    else:
        for j in range(sides):
            backward_block(l, rows, <double*> x + j, sides, work)
