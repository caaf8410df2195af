# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Passing sizes on from the constants of a sparse system ``M v ~ constants``, in logarithms.

A NaN stands for a size that is not known. Every step compares only ratios that are free of units,
so the result follows any rescaling of the rows and the columns exactly.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, log

cdef int ROUNDS = 12  # rows away from a constant; further on, the sizes would drift
cdef double NEGLIGIBLE = log(1e-5)  # a term below this share of its row says nothing about a unit
cdef int MOST_STEPS = 100  # of the least-squares fit; what they leave is smooth along long chains
cdef int REWEIGHTINGS = 5
cdef double SMALL = log(0.05)  # a term of this share of its row has half the weight in that fit
cdef double SETTLED = 1e-4  # its squared gradient, in logarithms


cdef class Side:
    """The rows or the columns of a system, with the legs of the cones that they form.

    Attributes
    ----------
    evidence : memoryview
        The size that each line has been found to have by itself.
    size : memoryview
        The size that it has once the lines of each cone agree.
    """

    cdef const Py_ssize_t[::1] first, second
    cdef const double[::1] share
    cdef readonly double[::1] evidence, size
    cdef double[::1] sums, weights, top
    cdef Py_ssize_t count
    cdef bint coupled

    def __init__(self, evidence, legs=None):
        self.evidence = self.size = np.array(evidence, dtype=float)
        self.count, self.coupled = len(evidence), legs is not None
        self.sums, self.weights, self.top = np.empty((3, self.count))
        if self.coupled:
            self.first, self.second, self.share = legs
            self.size = np.empty(self.count)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            self.sums[i], self.weights[i], self.top[i] = 0, 0, -INFINITY

    cdef inline void add(self, Py_ssize_t i, double value, double weight) noexcept nogil:
        self.sums[i] += weight * value
        self.weights[i] += weight

    cdef void reconcile(self) noexcept nogil:
        """Size each leg by its own lines or else by the mixed ones, and those by their legs."""
        cdef Py_ssize_t i, a, b
        cdef double w
        if not self.coupled:
            return
        self.clear()
        for i in range(self.count):
            if self.first[i] == self.second[i] and not isnan(self.evidence[i]):
                self.add(self.first[i], self.evidence[i], 1)
        for i in range(self.count):
            self.size[i] = self.sums[i] / self.weights[i] if self.weights[i] else NAN
        for i in range(self.count):
            a, b, w = self.first[i], self.second[i], self.share[i]
            if isnan(self.size[b]):
                a, b, w = b, a, 1 - w
            if isnan(self.size[a]) and not isnan(self.size[b] + self.evidence[i]) and w > 0:
                self.add(a, (self.evidence[i] - (1 - w) * self.size[b]) / w, w * w)
        for i in range(self.count):
            if self.weights[i]:
                self.size[i] = self.sums[i] / self.weights[i]
        for i in range(self.count):
            a, b, w = self.first[i], self.second[i], self.share[i]
            if i != a or i != b:
                w = w * self.size[a] + (1 - w) * self.size[b]
                self.size[i] = self.evidence[i] if isnan(w) else w

    cdef Py_ssize_t unknown(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.count):
            count += isnan(self.size[i]) != 0
        return count


def propagate(
    const double[::1] logs,
    const Py_ssize_t[::1] i,
    const Py_ssize_t[::1] j,
    Side rows not None,
    Side cols not None,
):
    """Size the columns by their rows and the rows by their columns, until nothing new is reached."""
    cdef Py_ssize_t unknown = -1, before
    cdef int _
    with nogil:
        rows.reconcile()
        for _ in range(ROUNDS):
            size_columns(logs, i, j, rows, cols)
            size_rows(logs, i, j, rows, cols)
            before, unknown = unknown, cols.unknown()
            if unknown == 0 or unknown == before:
                break


cdef void size_columns(
    const double[::1] logs, const Py_ssize_t[::1] i, const Py_ssize_t[::1] j, Side rows, Side cols
) noexcept nogil:
    """Give each column the mean of the sizes at which it would fill one of its rows.

    A tiny coefficient would suggest a huge size. So entries are left out that are negligible in
    their row when every column has the least of its sizes. A bound takes no part in that test,
    since it may be tiny for a reason of its own.
    """
    cdef Py_ssize_t k
    cdef double share
    rows.clear()
    cols.clear()
    for k in range(logs.shape[0]):
        rows.weights[i[k]] += 1
    for k in range(logs.shape[0]):
        share = logs[k] - rows.size[i[k]]
        if share > cols.top[j[k]] and rows.weights[i[k]] > 1:
            cols.top[j[k]] = share
    for k in range(logs.shape[0]):
        share = logs[k] - rows.size[i[k]] - cols.top[j[k]]
        if share > rows.top[i[k]]:
            rows.top[i[k]] = share
    for k in range(logs.shape[0]):
        share = logs[k] - rows.size[i[k]]
        if share - cols.top[j[k]] >= rows.top[i[k]] + NEGLIGIBLE:
            cols.add(j[k], -share, 1)
    for k in range(cols.count):
        if cols.weights[k]:
            cols.evidence[k] = cols.sums[k] / cols.weights[k]
    cols.reconcile()


cdef void size_rows(
    const double[::1] logs, const Py_ssize_t[::1] i, const Py_ssize_t[::1] j, Side rows, Side cols
) noexcept nogil:
    """Give each row that has no size yet that of its largest known term."""
    cdef Py_ssize_t k
    cdef double term
    rows.clear()
    for k in range(logs.shape[0]):
        term = logs[k] + cols.size[j[k]]
        if term > rows.top[i[k]]:
            rows.top[i[k]] = term
    for k in range(rows.count):
        if isnan(rows.size[k]) and rows.top[k] > -INFINITY:
            rows.evidence[k] = rows.top[k]
    rows.reconcile()


cdef class LeastSquares:
    """The fit of Curtis and Reid (1972): each term is as near as can be to the size of its row.

    The unknowns are the sizes that are still missing, of the columns and then of the rows' legs.
    """

    cdef const double[::1] logs
    cdef const Py_ssize_t[::1] i, j
    cdef Side rows, cols
    cdef double[::1] in_row, of_row, weights

    def __init__(self, logs, i, j, Side rows not None, Side cols not None):
        self.logs, self.i, self.j, self.rows, self.cols = logs, i, j, rows, cols
        self.in_row, self.of_row = np.empty((2, rows.count))
        self.weights = np.ones(len(logs))

    def complete(self, start):
        """Set the missing sizes. Each round takes weight from the terms that it finds tiny.

        Where the system leaves them free, they stay as near as can be to the `start`.
        """
        cdef Py_ssize_t n = self.cols.count, k
        known = np.append(self.cols.size, self.rows.size)
        cdef double[::1] free = np.isnan(known).astype(float), z = np.where(free, start, known)
        cdef double[:, ::1] work = np.empty((4, len(known)))
        cdef double depth, weight, change
        cdef int _
        with nogil:
            for _ in range(REWEIGHTINGS):
                self.minimise(z, free, work[0], work[1], work[2], work[3])
                self.size_rows(z)
                change = 0
                for k in range(self.logs.shape[0]):
                    depth = (self.logs[k] + z[self.j[k]] - self.of_row[self.i[k]]) / SMALL
                    weight = 1 / (1 + depth * depth * depth * depth) if depth > 0 else 1
                    change, self.weights[k] = max(change, abs(weight - self.weights[k])), weight
                if change < 0.2:
                    break
        self.cols.size[:] = z[:n]
        self.rows.size[:] = self.of_row

    cdef void minimise(
        self, double[::1] z, const double[::1] free,
        double[::1] scale, double[::1] r, double[::1] step, double[::1] image,
    ) noexcept nogil:
        """Solve the normal equations in the `free` unknowns, by Jacobi's conjugate gradients."""
        cdef Py_ssize_t n = self.cols.count, count = z.shape[0], k, row
        cdef double square = 1, before, length
        cdef int _
        scale[:], step[:] = 0.1, 0
        for k in range(self.logs.shape[0]):
            row = self.i[k]
            scale[self.j[k]] += self.weights[k]
            scale[n + self.rows.first[row]] += self.weights[k] * self.rows.share[row]
            scale[n + self.rows.second[row]] += self.weights[k] * (1 - self.rows.share[row])
        for k in range(count):
            scale[k] = free[k] / scale[k]
        self.gradient(z, 1, r)
        for _ in range(MOST_STEPS):
            before, square = square, 0
            for k in range(count):
                square += scale[k] * r[k] * r[k]
            if square < SETTLED:
                break
            for k in range(count):
                step[k] = square / before * step[k] - scale[k] * r[k]
            self.gradient(step, 0, image)
            length = 0
            for k in range(count):
                length += step[k] * image[k]
            for k in range(count):
                z[k] += square / length * step[k]
                r[k] += square / length * image[k]

    cdef void size_rows(self, const double[::1] z) noexcept nogil:
        cdef const double* legs = &z[self.cols.count]
        cdef Py_ssize_t k
        cdef double w
        for k in range(self.rows.count):
            w = self.rows.share[k]
            self.of_row[k] = w * legs[self.rows.first[k]] + (1 - w) * legs[self.rows.second[k]]

    cdef void gradient(self, const double[::1] z, double data, double[::1] out) noexcept nogil:
        """Set the gradient of half the squared misfits; without the `data`, its linear part."""
        cdef double* legs = &out[self.cols.count]
        cdef Py_ssize_t k
        cdef double misfit
        self.size_rows(z)
        out[:] = 0
        for k in range(self.rows.count):
            misfit = self.of_row[k] - data * self.rows.evidence[k]
            self.in_row[k] = 0 if isnan(misfit) else misfit
        for k in range(self.logs.shape[0]):
            misfit = self.weights[k] * (data * self.logs[k] + z[self.j[k]] - self.of_row[self.i[k]])
            out[self.j[k]] += misfit
            self.in_row[self.i[k]] -= misfit
        for k in range(self.rows.count):
            legs[self.rows.first[k]] += self.rows.share[k] * self.in_row[k]
            legs[self.rows.second[k]] += (1 - self.rows.share[k]) * self.in_row[k]
