# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""How far points are outside the built-in cones, and the sizes by which that is judged."""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport (
    INFINITY, M_E, M_SQRT1_2, M_SQRT2, NAN, exp, fabs, isfinite, isnan, log, pow, sqrt
)

from conicmodel.vectors cimport (
    allocate, as_array, copy, dot, fill, floats, ints, larger, largest, load, ratio, smaller
)

include "legs.pxi"
include "nonsymmetric.pxi"
include "symmetric.pxi"


def stack_excess(Kind kind, int size, v, units, alpha=1.0):
    """Return the excess of each point along the last axis of `v`. An `alpha` is a power cone's."""
    v, units = np.broadcast_arrays(np.asarray(v, dtype=float), np.asarray(units, dtype=float))
    if v.shape[v.ndim - 1 :] != (size,):
        raise ValueError(f"A point of this cone has {size} entries, but the shape is {v.shape}.")
    result, storage = np.empty(v.shape), []
    cdef const double[::1] points = v.flatten(), sizes = units.flatten()
    cdef const double[::1] alphas = np.full(v.shape[: v.ndim - 1], alpha, dtype=float).ravel()
    cdef double[::1] out = result.reshape(-1)
    cdef Spectrum spectrum = new_spectrum(storage, size if kind == PSD else 0)
    cdef Py_ssize_t k, at
    with nogil:
        for k in range(alphas.shape[0]):
            at = k * size
            cone_excess(kind, size, alphas[k], &points[at], &sizes[at], &out[at], &spectrum)
    return result


cdef void cone_excess(
    Kind kind, int size, double alpha,
    const double* v, const double* units, double* out, Spectrum* spectrum,
) noexcept nogil:
    """Set what to take from a point to bring it into a curved cone, as `Cone.excess` says."""
    cdef int i
    if kind >= EXPONENTIAL:
        nonsymmetric_excess(kind, alpha, v, units, out)
        return
    for i in range(size):
        out[i] = v[i] / (units[i] if units[i] > 0 else INFINITY)
    if kind == LORENTZ:
        outside_lorentz(out, size)
    elif kind == ROTATED:
        outside_rotated(out, size)
    else:
        outside_psd(out, size, spectrum)
    for i in range(size):
        out[i] = units[i] * out[i] if units[i] > 0 else v[i]


cdef Kind dual_kind(Kind kind) noexcept nogil:
    if kind == EXPONENTIAL or kind == DUAL_EXPONENTIAL:
        return DUAL_EXPONENTIAL if kind == EXPONENTIAL else EXPONENTIAL
    if kind == POWER or kind == DUAL_POWER:
        return DUAL_POWER if kind == POWER else POWER
    return kind


cdef class ConeRows:
    """Some equalities, followed by the rows of a `ConeProduct`. It serves one thread at a time."""

    def __init__(self, int equalities, product):
        cdef int i, k, widest = 0, count = equalities + product.size
        cdef const Py_ssize_t[:] groups = product.groups, starts
        cdef Factor factor
        self.storage = store = []
        self.count, self.equalities, self.cones = count, equalities, []
        self.legs = new_legs(store, count, product.legs, 0)
        self.units, self.again = floats(store, count), floats(store, count)

        self.is_last, self.is_curved = ints(store, count), ints(store, count)
        for i in range(count):
            k = i - equalities
            self.is_last[i] = k < 0 or i == count - 1 or groups[k] != groups[k + 1]
            self.is_curved[i] = not (self.is_last[i] and (i == 0 or self.is_last[i - 1]))
            self.has_curved |= self.is_curved[i]

        self.factors = <Factor*> allocate(store, len(product.factors), sizeof(Factor))
        for cone, rows in product.batches.items():
            factor = Factor(cone._compiled_kind(), 0, cone.size, cone.shares_units)
            if factor.kind == NONNEGATIVE:
                continue
            widest = max(widest, factor.size if factor.kind == PSD else 0)
            starts = rows[:, 0]
            for i in range(starts.shape[0]):
                factor.start = equalities + starts[i]
                self.factors[len(self.cones)] = factor
                self.cones.append(cone)
        self.factor_count, self.spectrum = len(self.cones), new_spectrum(store, widest)

    cdef void pool(self, const double* sizes, double* out) noexcept nogil:
        """Give each entry of a Lorentz or a PSD cone the size that follows from those of its legs.

        If the entries' own terms are far larger, their rounding raises all sizes in the cone.
        """
        cdef double* roots = self.again
        cdef double lift
        cdef int k, i, start, stop
        copy(out, sizes, self.count)
        for k in range(self.factor_count):
            if not self.factors[k].is_pooled:
                continue
            start, lift = self.factors[k].start, 0
            stop = start + self.factors[k].size
            for i in range(start, stop):
                if self.legs.first[i] == i:
                    roots[i] = sqrt(sizes[i])
            for i in range(start, stop):
                out[i] = roots[self.legs.first[i]] * roots[self.legs.second[i]]
                lift = larger(lift, ratio(sizes[i], out[i]) * (out[i] > 0))
            for i in range(start, stop):
                out[i] *= 1 + noise() * lift

    cdef void follow_legs(self, double* values) noexcept nogil:
        """Give each entry of a Lorentz or a PSD cone the lesser of the values of its legs."""
        cdef int k, i
        for k in range(self.factor_count):
            if self.factors[k].is_pooled:
                for i in range(self.factors[k].start, self.factors[k].start + self.factors[k].size):
                    values[i] = min(values[self.legs.first[i]], values[self.legs.second[i]])

    cdef void level(self, double* values) noexcept nogil:
        """Replace each magnitude in a curved cone by the largest in that cone."""
        cdef int k, start, size
        for k in range(self.factor_count):
            start, size = self.factors[k].start, self.factors[k].size
            if self.is_curved[start]:
                fill(values + start, largest(values + start, size), size)

    cdef int excess(
        self, const double* v, const double* units, bint dual, double* out
    ) except -1 nogil:
        """Set what to take from the rows, or their multipliers, to bring them into their cones."""
        cdef int i, k
        for i in range(self.equalities):
            out[i] = 0 * v[i] if dual else v[i]
        for i in range(self.equalities, self.count):
            out[i] = v[i] - (v[i] if v[i] > 0 else 0)
        for k in range(self.factor_count):
            self.factor_excess(k, v, units, dual, out)
        return 0

    cdef double relative_excess(
        self, const double* v, const double* sizes, bint dual, double* out
    ) except? -1 nogil:
        """Set that excess, and return the largest share of its size by which an entry changes."""
        cdef double worst = 0
        cdef int i
        self.pool(sizes, self.units)
        self.excess(v, self.units, dual, out)
        for i in range(self.count):
            worst = larger(worst, ratio(out[i], self.units[i] if self.units[i] > 0 else sizes[i]))
        return worst

    cdef int cheapen(
        self, const double* v, const double* prices, bint dual, double* excess
    ) except -1 nogil:
        """Choose the excess in exponential and power cones again, to cost the least."""
        cdef double worth, saving
        cdef int k, i, start, size
        for k in range(self.factor_count):
            start, size, worth, saving = self.factors[k].start, self.factors[k].size, 0, 0
            if self.factors[k].is_pooled or not self.is_curved[start]:
                continue
            if largest(excess + start, size) == 0:
                continue
            for i in range(start, start + size):
                worth = larger(worth, fabs(prices[i] * v[i]))
            for i in range(start, start + size):
                self.units[i] = min(ratio(worth, fabs(prices[i])), 1e100) or fabs(v[i])
            self.factor_excess(k, v, self.units, dual, self.again)
            for i in range(start, start + size):
                saving += fabs(prices[i] * excess[i]) - fabs(prices[i] * self.again[i])
            if saving > 0:
                copy(excess + start, self.again + start, size)
        return 0

    cdef int factor_excess(
        self, int k, const double* v, const double* units, bint dual, double* out
    ) except -1 nogil:
        """Set the excess in the rows of one cone."""
        cdef int at = self.factors[k].start, size = self.factors[k].size
        cdef Kind kind = dual_kind(self.factors[k].kind) if dual else self.factors[k].kind
        cdef double alpha = self.legs.share[at]
        if kind != OTHER:
            cone_excess(kind, size, alpha, v + at, units + at, out + at, &self.spectrum)
            return 0
        with gil:
            cone = self.cones[k].dual() if dual else self.cones[k]
            found = cone.excess(as_array(v + at, size)[None], as_array(units + at, size)[None])
            load(out + at, np.asarray(found, dtype=float).ravel(), size, "A cone's excess")
        return 0
