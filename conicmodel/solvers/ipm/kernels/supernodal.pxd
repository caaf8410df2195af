cimport cython
from libc.stdint cimport int64_t

from conicmodel.solvers.ipm.kernels.dense cimport Block, Pivots


cdef struct Panel:
    int64_t values  # where its block starts in the storage of L
    int64_t rows  # where its list of rows starts
    int first  # column
    int width
    int height
    int updates  # how many it receives


cdef struct Update:
    int source  # panel
    int offset  # the first of the source's rows that is a column of the target
    int count  # how many of them are


@cython.final
cdef class Factor:
    cdef Panel* panels
    cdef const int[::1] position, rows
    cdef int[::1] owner  # the panel of each column
    cdef Update* updates  # sorted by target
    cdef int[::1] local  # the place of each row in the panel being updated
    cdef double[::1] storage, d, traffic, product, scaled, unknowns
    cdef int n, twigs, count
    cdef int64_t stored, update_count, largest, widest
    cdef readonly int64_t entries  # of the lower triangle of L
    cdef readonly double flops
    cdef const int64_t[::1] places, clique_starts
    cdef const int[::1] members, ranks
    cdef const double[::1] signs
    cdef double rounding  # the error of a pivot, as a share of its updates

    cpdef void reset(self) noexcept nogil
    cpdef int factor(self, const double[::1] values, const double[::1] packed) except -1 nogil
    cpdef void solve(self, double[::1] b, double[::1] other) noexcept nogil

    cdef void find_updates(self, int64_t* slots) noexcept nogil
    cdef Block block(self, Panel* panel) noexcept nogil
    cdef void load(self, const double[::1] values, const double* packed) noexcept nogil
    cdef void add_clique(
        self, int size, const int* members, const int* ranks, const double* packed
    ) noexcept nogil
    cdef int eliminate(self, Pivots* pivots) except -1 nogil
    cdef void factor_twigs(self, Pivots* pivots) noexcept nogil
    cdef void index_rows(self, Panel* panel) noexcept nogil
    cdef void factor_panel(self, Panel* panel, Pivots* pivots) noexcept nogil
    cdef int64_t apply(self, Update* update, Panel* panel) noexcept nogil
