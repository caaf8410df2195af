# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Nesterov-Todd scaling for a run of Lorentz cones of any sizes.

With J = diag(1, -1, ..., -1), each cone's scaling is a number eta and a point w with w'Jw = 1.
H = eta^2 (2ww' - J) maps the multiplier u to the slack s, W is its square root, and lam = W u.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from conicmodel.solvers.ipm.kernels.scaling cimport Kernel, depth_after_aligning, towards


cdef inline double tail_dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(1, n):
        total += a[i] * b[i]
    return total


cdef inline double hyperbolic_norm(const double* v, Py_ssize_t n) noexcept nogil:
    """Return sqrt(v'Jv), or zero unless v is inside the cone."""
    cdef double radius = sqrt(tail_dot(v, v, n))
    return sqrt((v[0] - radius) * (v[0] + radius)) if v[0] > radius else 0


cdef inline void boost(
    const double* w, double sign, double factor, const double* v, double* out, Py_ssize_t n
) noexcept nogil:
    """Apply, times `factor`, the hyperbolic rotation taking e to w (sign 1) or back (sign -1)."""
    cdef double along = sign * tail_dot(w, v, n)
    cdef double shift = sign * (v[0] + along / (1 + w[0]))
    cdef Py_ssize_t i
    out[0] = factor * (w[0] * v[0] + along)
    for i in range(1, n):
        out[i] = factor * (v[i] + shift * w[i])


cdef inline void multiply(double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Overwrite a with the Jordan product a o b."""
    cdef double head = a[0] * b[0] + tail_dot(a, b, n)
    cdef Py_ssize_t i
    for i in range(1, n):
        a[i] = a[0] * b[i] + b[0] * a[i]
    a[0] = head


cdef inline double inverse_step(
    const double* v, double norm, const double* d, Py_ssize_t n
) noexcept nogil:
    """Return 1/t for the t at which v + t d leaves the cone; at most zero if it never does."""
    # Rotate v onto the axis. The answer is then minus the least eigenvalue of the rotated d.
    cdef double head = (v[0] * d[0] - tail_dot(v, d, n)) / norm
    cdef double shift = (head + d[0]) / (v[0] + norm), squares = 0
    cdef Py_ssize_t i
    for i in range(1, n):
        squares += (d[i] - shift * v[i]) * (d[i] - shift * v[i])
    return (sqrt(squares) - head) / norm


cdef class LorentzKernel(Kernel):
    """The scalings of consecutive cones; cone k has the entries starts[k]:starts[k + 1]."""

    cdef const Py_ssize_t[::1] starts
    cdef Py_ssize_t count, largest_dense
    cdef const double* s
    cdef const double* u
    cdef double[::1] w, lam, eta, s_norm, u_norm, work

    def __init__(self, const Py_ssize_t[::1] starts, Py_ssize_t largest_dense):
        self.starts, self.count, self.largest_dense = starts, starts.shape[0] - 1, largest_dense
        self.w, self.lam, self.work = np.empty((3, starts[self.count]))
        self.eta, self.s_norm, self.u_norm = np.empty((3, self.count))
        self.weights = np.ones(self.count)

    cdef double update(self, const double* s, const double* u) noexcept nogil:
        cdef Py_ssize_t k, i, at, n
        cdef double a, b, gamma, on_s, on_u, scale
        self.s, self.u = s, u
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            a = self.s_norm[k] = hyperbolic_norm(&s[at], n)
            b = self.u_norm[k] = hyperbolic_norm(&u[at], n)
            if not (a > 0 and b > 0):
                return 0
            gamma = sqrt((1 + (s[at] * u[at] + tail_dot(&s[at], &u[at], n)) / (a * b)) / 2)
            self.eta[k], scale = sqrt(a / b), sqrt(a * b)
            self.lam[at] = gamma * scale
            a, b = 1 / a, 1 / b
            scale /= s[at] * a + u[at] * b + 2 * gamma
            on_s, on_u = (gamma + u[at] * b) * a * scale, (gamma + s[at] * a) * b * scale
            a, b = a / (2 * gamma), b / (2 * gamma)
            for i in range(at + 1, at + n):
                self.w[i], self.lam[i] = s[i] * a - u[i] * b, s[i] * on_s + u[i] * on_u
            self.w[at] = sqrt(1 + tail_dot(&self.w[at], &self.w[at], n))
        return INFINITY

    cdef void align(self, double* s, double* u, const double* s0, const double* u0) noexcept nogil:
        """Raise u into the cone, and turn s to its mirror image."""
        cdef Py_ssize_t k, i, at, n
        cdef double ratio
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            u[at] = max(u[at], sqrt(tail_dot(&u[at], &u[at], n)) * (1 + depth_after_aligning()), 1e-40)
            s[at] = max(s[at], 1e-40)
            ratio = s[at] / u[at]
            for i in range(at + 1, at + n):
                s[i] = -ratio * u[i]

    cdef int follow(self, const double* du, double* ds) except -1 nogil:
        cdef Py_ssize_t k, i, at, n
        cdef double twice, square
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            square = self.eta[k] * self.eta[k]
            twice = 2 * (self.w[at] * du[at] + tail_dot(&self.w[at], &du[at], n))
            ds[at] -= square * (twice * self.w[at] - du[at])
            for i in range(at + 1, at + n):
                ds[i] -= square * (twice * self.w[i] + du[i])
        return 0

    cdef int corrector(self, double mu, const double* ds, const double* du, double* q) except -1 nogil:
        """Set q = W r - s, where r solves lam o r = mu e - (inv(W) ds) o (W du)."""
        cdef Py_ssize_t k, i, at, n
        cdef double *r = &self.work[0]
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            boost(&self.w[at], -1, -1, &ds[at], r, n)  # eta cancels in the product
            boost(&self.w[at], 1, 1, &du[at], &q[at], n)
            multiply(r, &q[at], n)
            r[0] += mu * self.weights[k]
            self.unscale(k, r, &q[at])
            for i in range(at, at + n):
                q[i] -= self.s[i]
        return 0

    cdef void recentring(
        self, double low, double high, double step, const double* ds, const double* du, double* q
    ) noexcept nogil:
        """A cone's products are the two eigenvalues of the Jordan product of its scaled pair."""
        cdef Py_ssize_t k, i, at, n
        cdef double radius, upper, lower, weight
        cdef double *r = &self.work[0]
        cdef double *other
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            other = &q[at]
            boost(&self.w[at], -1, step / self.eta[k], &ds[at], r, n)
            boost(&self.w[at], 1, step * self.eta[k], &du[at], other, n)
            for i in range(n):
                r[i], other[i] = r[i] + self.lam[at + i], other[i] + self.lam[at + i]
            multiply(r, other, n)
            radius = sqrt(tail_dot(r, r, n))
            weight = self.weights[k]
            upper = towards(r[0] + radius, low * weight, high * weight)
            lower = towards(r[0] - radius, low * weight, high * weight)
            r[0] = (upper + lower) / 2
            for i in range(1, n):
                r[i] *= (upper - lower) / (2 * radius) if radius > 0 else 0
            self.unscale(k, r, other)

    cdef inline void unscale(self, Py_ssize_t k, double* r, double* out) noexcept nogil:
        """Set out to W v, where lam o v = r. That is overwritten."""
        cdef Py_ssize_t i, at = self.starts[k], n = self.starts[k + 1] - at
        cdef double *lam = &self.lam[at]
        r[0] = (lam[0] * r[0] - tail_dot(lam, r, n)) / (self.s_norm[k] * self.u_norm[k])
        for i in range(1, n):
            r[i] = (r[i] - r[0] * lam[i]) / lam[0]
        boost(&self.w[at], 1, self.eta[k], r, out, n)

    cdef double max_step(self, const double* ds, const double* du, double limit) noexcept nogil:
        cdef Py_ssize_t k, at, n
        cdef double inverse = 1 / limit
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            inverse = max(
                inverse,
                inverse_step(&self.s[at], self.s_norm[k], &ds[at], n),
                inverse_step(&self.u[at], self.u_norm[k], &du[at], n),
            )
        return 1 / inverse

    cdef double* entries(self, double* out) noexcept nogil:
        cdef Py_ssize_t k, at, n
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            if n <= self.largest_dense:
                out = dense_entries(&self.w[at], self.eta[k], n, out)
        for k in range(self.count):
            at, n = self.starts[k], self.starts[k + 1] - self.starts[k]
            if n > self.largest_dense:
                out = low_rank_entries(&self.w[at], self.eta[k], n, out)
        return out


cdef inline double* dense_entries(const double* w, double eta, Py_ssize_t n, double* out) noexcept nogil:
    """Write the lower triangle of -H by rows."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i + 1):
            out[j] = -2 * eta * eta * w[i] * w[j]
        out[i] -= eta * eta if i else -eta * eta
        out += i + 1
    return out


cdef double* low_rank_entries(const double* w, double eta, Py_ssize_t n, double* out) noexcept nogil:
    """Write, for each row, its diagonal and its entries in the two extra rows."""
    # As w0^2 - r^2 = 1, the eigenvalues differ from 1 by 2r(w0 + r) and -2r / (w0 + r).
    cdef double r = sqrt(tail_dot(w, w, n)), along
    cdef double up = eta * sqrt(r * (w[0] + r)), down = eta * sqrt(r / (w[0] + r))
    cdef Py_ssize_t i
    out[0], out[1], out[2] = -eta * eta, up, down
    for i in range(1, n):
        along = w[i] / r if r > 0 else 0
        out[3 * i], out[3 * i + 1], out[3 * i + 2] = -eta * eta, up * along, -down * along
    return out + 3 * n
