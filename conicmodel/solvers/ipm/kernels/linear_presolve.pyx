# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Presolve of the linear rows of a conic program (Andersen and Andersen, 1995), and its postsolve.

The program is that of a `Form`: minimise x'Px/2 + c'x with G x - h in a cone. A bound is a row like
any other, so three operations make all the reductions:

    drop     a row that the others imply. Its multiplier is zero.
    pivot    on an equality: solve it for one variable, and substitute that everywhere.
    tighten  some inequalities that add up with a row to 0 >= 0. They become equalities.

A row or a column never changes once it is gone, so postsolve needs no copies: it takes the
operations back in reverse, and reads the entries where they lie. It is linear in the point and its
tau, and so serves rays as well.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

cdef enum Kind:  # of a row
    EQUALITY, INEQUALITY, CONIC, GONE

cdef enum Role:  # of a variable
    LINEAR, CURVED, KEPT, ELIMINATED  # one in P can only be fixed; one in a PSD block is kept

cdef enum Operation:
    DROP, PIVOT, TIGHTEN

cdef enum:
    LOWER, UPPER
    ROUNDS = 12  # of the reductions, at most
    PROPAGATIONS = 8  # rounds of bound propagation, at most
    WORK = 40  # entries that substitution may visit, for each one of the matrix

cdef double ROUNDING = 8 * DBL_EPSILON  # a sum below this share of its terms is zero
cdef double CLEARLY = 1e-7  # and a violation above this share of them is a contradiction
cdef double PIVOT_SHARE = 1e-3  # the least pivot, beside the largest entry of its row
cdef double WORTHWHILE = 1e-3  # share of its size by which a propagated bound must improve

cdef struct Entry:
    int row, column, next_in_row, next_in_column
    double value

cdef struct Row:
    int first, length
    Kind kind
    double h, size  # the latter is the sum of the magnitudes that h is made of

cdef struct Column:
    int first, length
    Role role
    int bound_entries[2]  # of the rows that are its bounds, or -1
    double bounds[2]
    double c

cdef struct Step:
    Operation operation
    int row, entry  # the entry is a pivot; for a tightening, the number of steps in it
    double weight

cdef struct Activity:  # of a row within the bounds, times a sign
    double most, size  # the greatest sum of its finite terms, and that of their magnitudes
    int unbounded  # how many terms have no greatest value

include "presolve_matrix.pxi"
include "presolve_reductions.pxi"
include "presolve_propagation.pxi"


def presolved(form, inequalities, kept):
    """Return a form's `Matrix` after all the reductions. The variables in `kept` stay."""
    cdef Matrix M = Matrix(form, inequalities, kept)
    cdef Duplicates duplicates = Duplicates(M)
    cdef int before, count
    with nogil:
        for count in range(ROUNDS):
            before = M.step_count
            reduce_rows(M)
            if count == 1:  # the first round has found the bounds
                duplicates.remove()
            reduce_columns(M)
            if M.is_infeasible or (count and M.step_count - before <= M.m // 200):
                break
    if not M.is_infeasible:
        Propagation(M).run()
    return M
