cimport cython

from conicmodel.cones.kernels.product cimport Side
from conicmodel.sparse cimport Matrix
from conicmodel.vectors cimport Vector


@cython.final
cdef class Units:
    cdef list storage
    cdef Matrix M  # the logarithm of an entry that is a rounding error is NaN
    cdef Side rows, cols
    cdef LeastSquares fit
    cdef double* constants  # their magnitudes, without those that are rounding errors
    cdef int equalities  # how many rows, the first ones, are known to need terms as large as their constants
    cdef int* is_soft  # whether a row only bounds a variable that is free to make room
    cdef Vector row_top, col_top, suspects, start, logs, second_top

    cdef void read(self, Matrix M, const double* constants) noexcept nogil
    cdef void spread(self) noexcept nogil
    cdef void suggest(self, Side side, const double* sizes) noexcept nogil
    cdef void complete(self, Vector cost, Vector curvature, Vector start) noexcept nogil
    cdef void restrain(self) noexcept nogil


@cython.final
cdef class LeastSquares:
    cdef Matrix terms
    cdef Side rows, cols
    cdef Vector z, free, in_row, of_row, weights, scale, r, step, image
