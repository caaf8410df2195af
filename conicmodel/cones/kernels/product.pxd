cimport cython


cpdef enum Kind:
    OTHER  # a cone that only its Python methods know
    NONNEGATIVE
    LORENTZ
    ROTATED
    PSD
    EXPONENTIAL
    DUAL_EXPONENTIAL
    POWER
    DUAL_POWER


cdef struct Legs:  # as in cones/base.py
    int* first
    int* second
    double* share


cdef struct Factor:  # a cone of a product
    Kind kind
    int start, size
    bint is_pooled  # whether its entries share their units


cdef struct Spectrum:  # the storage of an eigenvalue problem
    double* matrix
    double* values
    double* vectors
    double* work
    int length
    int* integers


@cython.final
cdef class Side:
    cdef list storage
    cdef int count
    cdef int untied  # so many lines come before the first that is tied to another
    cdef Legs legs
    cdef double* evidence  # the size that each line has been found to have by itself
    cdef double* size  # the size that it has once the lines of each cone agree
    cdef double* sums
    cdef double* weights

    cdef void reconcile(self) noexcept nogil
    cdef int unknown(self) noexcept nogil
    cdef double log_unit(self, int i) noexcept nogil
    cdef double unit(self, int i) noexcept nogil
    cdef void units(self, double* out, double otherwise) noexcept nogil


@cython.final
cdef class ConeRows:
    cdef list storage, cones
    cdef int count, equalities, factor_count
    cdef Factor* factors  # all but the nonnegative orthants
    cdef Legs legs
    cdef int* is_curved  # whether a cone couples the row with others
    cdef int* is_last  # whether the next row is not coupled with it
    cdef bint has_curved
    cdef Spectrum spectrum
    cdef double* units
    cdef double* again

    cdef void pool(self, const double* sizes, double* out) noexcept nogil
    cdef void follow_legs(self, double* values) noexcept nogil
    cdef void level(self, double* values) noexcept nogil
    cdef int excess(
        self, const double* v, const double* units, bint dual, double* out
    ) except -1 nogil
    cdef double relative_excess(
        self, const double* v, const double* sizes, bint dual, double* out
    ) except? -1 nogil
    cdef int cheapen(
        self, const double* v, const double* prices, bint dual, double* excess
    ) except -1 nogil
    cdef int factor_excess(
        self, int k, const double* v, const double* units, bint dual, double* out
    ) except -1 nogil


cdef inline double noise() noexcept nogil:
    """No size is smaller than this share of the larger terms beside it."""
    return 1e-7
