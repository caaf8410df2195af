# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Projecting a spectrum onto the epigraph of a symmetric function.

Each function is a sum ``F(x, v)`` over the entries of ``x``, convex in ``x`` and one more number
``v`` together. That number is either an entry of the cone, which makes ``F`` a perspective, or is
minimised over. Given it and the multiplier of ``F <= t``, each entry is a scalar problem. The two
are found as nested roots of increasing functions, so the search needs no good start.
"""

from libc.math cimport cbrt, exp, fabs, fmax, fmin, log, sqrt

import numpy as np

cdef double LOG_RANGE = 80.0  # for a point of size one, a root beyond exp(+-this) is 0 or infinite
cdef double ROUNDING = 4e-16
cdef double LAST_STEP = 1e-8  # Newton's method is within rounding after a step this small
cdef int MOST_STEPS = 200

ctypedef double (*Increasing)(Projector, double) noexcept nogil


cdef class Projector:
    """One projection onto ``F(x, w / v_weight) <= t_unit * t``, of a point of size about one."""

    cdef double[::1] given, x
    cdef double option, t_unit, v_weight, t, w, multiplier, v, log_v, value, slope

    def __init__(self, double option, double t_unit, double v_weight):
        self.option, self.t_unit, self.v_weight = option, t_unit, v_weight

    def project(self, double t, double w, given):
        """Return the nearest ``t, w, x``. Without a weight on ``v``, the ``w`` means nothing."""
        x = np.empty(len(given))
        self.given, self.x, self.t, self.w = np.ascontiguousarray(given), x, t, w
        self.log_v = log(w / self.v_weight) if w > 0 and self.v_weight > 0 else 0.0
        with nogil:
            root(room, self, -log(self.t_unit * sqrt(self.x.shape[0])), 1.0)
        return t + self.t_unit * self.multiplier, self.v_weight * self.v, x

    cdef void start(self) noexcept nogil:
        """Set the `value` of F and its `slope` in ``v`` to what no entry contributes."""
        self.value = self.slope = 0.0

    cdef double entry(self, double given) noexcept nogil:
        """Return an entry of the proximal point, and add its terms to the `value` and `slope`."""
        return given


cdef double room(Projector p, double log_multiplier) noexcept nogil:
    p.multiplier = exp(log_multiplier)
    p.log_v = root(slope_in_v, p, p.log_v, 0.05)
    return p.t_unit * (p.t + p.t_unit * p.multiplier) - p.value


cdef double slope_in_v(Projector p, double log_v) noexcept nogil:
    cdef Py_ssize_t i
    p.v = exp(log_v)
    p.start()
    for i in range(p.x.shape[0]):
        p.x[i] = p.entry(p.given[i])
    return p.v_weight * (p.v_weight * p.v - p.w) + p.multiplier * p.slope


cdef double root(Increasing f, Projector p, double a, double step) noexcept nogil:
    """Return the root, or the end of the range that is nearest to it. It is f's last argument.

    Growing steps bracket it, and then Chandrupatla's method (1997) closes in.
    """
    cdef double fa = f(p, a), b = a, fb = fa, c, fc, new, f_new, xi, phi, least, share
    if fa > 0:
        step = -step
    while fa != 0 and (fa > 0) == (fb > 0):
        if a * step >= LOG_RANGE * fabs(step):
            return a
        b, fb, a = a, fa, fmin(fmax(a + step, -LOG_RANGE), LOG_RANGE)
        fa, step = f(p, a), 3 * step
    share = fa / (fa - fb) if fa != 0 else 0.0
    for _ in range(MOST_STEPS):
        if fa == 0 or fabs(b - a) <= 2 * ROUNDING * (1 + fabs(a)):
            break
        least = ROUNDING * (1 + fabs(a)) / fabs(b - a)
        new = a + fmin(fmax(share, least), 1 - least) * (b - a)
        f_new = f(p, new)
        if (f_new > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = new, f_new
        xi, phi, share = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
            share = fa / (fb - fa) * fc / (fb - fc)
            share += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a


cdef class SumOfLargest(Projector):
    """``k v + sum(max(x - v, 0))`` for positive ``v``: the k largest of nonnegative entries."""

    cdef void start(self) noexcept nogil:
        self.value, self.slope = self.option * self.v, self.option

    cdef double entry(self, double given) noexcept nogil:
        cdef double above = given - self.v
        if above <= 0:
            return given
        if above <= self.multiplier:
            self.slope -= above / self.multiplier
            return self.v
        self.value += above - self.multiplier
        self.slope -= 1
        return given - self.multiplier


cdef class PowerNorm(Projector):
    """``v / q + v sum((x / v)**p) / p``, whose least value is the p-norm of nonnegative entries."""

    cdef void start(self) noexcept nogil:
        self.slope = 1 - 1 / self.option
        self.value = self.slope * self.v

    cdef double entry(self, double given) noexcept nogil:
        if given <= 0:
            return 0.0
        cdef double p = self.option, x = 0.0, pull = 0.0, step = 0.0
        cdef double z = fmin(log(given / self.v), log(given / self.multiplier) / (p - 1))
        for _ in range(MOST_STEPS):  # on z = log(x / v), from above
            x, pull = self.v * exp(z), self.multiplier * exp((p - 1) * z)
            step = (x + pull - given) / (x + (p - 1) * pull)
            if step * p < LAST_STEP:
                break
            z -= step
        x, pull = x * (1 - step), pull * (1 - (p - 1) * step)
        self.value += x * pull / (self.multiplier * p)
        self.slope -= x * pull / (self.multiplier * self.v) * (1 - 1 / p)
        return x


cdef class Logarithms(Projector):
    """``-v sum(log(x / v))``."""

    cdef double entry(self, double given) noexcept nogil:
        cdef double product = self.multiplier * self.v
        cdef double larger = (fabs(given) + sqrt(given * given + 4 * product)) / 2
        cdef double x = larger if given > 0 else product / larger
        cdef double z = log(x / self.v)
        self.value -= self.v * z
        self.slope += 1 - z
        return x


cdef class Reciprocals(Projector):
    """``v**2 sum(1 / x)``."""

    cdef double entry(self, double given) noexcept nogil:
        cdef double product = self.multiplier * self.v * self.v, x, step
        x = cbrt(product)
        if given != 0:
            x = fmax(given, 0) + fmin(x, sqrt(product / -given) if given < 0 else product / given**2)
        for _ in range(MOST_STEPS):  # on x**2 (x - given) = product, from above
            step = (x * x * (x - given) - product) / (x * (3 * x - 2 * given))
            x -= step
            if step < LAST_STEP * x:
                break
        self.value += self.v * self.v / x
        self.slope += 2 * self.v / x
        return x


cdef class Entropies(Projector):
    """``sum(x log(x / v))``."""

    cdef double entry(self, double given) noexcept nogil:
        cdef double m = self.multiplier, x, step
        cdef double z = fmin(given / m - 1, log((fmax(given, 0) + 2 * LOG_RANGE * m) / self.v))
        for _ in range(MOST_STEPS):  # on z = log(x / v), from above
            x = self.v * exp(z)
            step = (x + m * (z + 1) - given) / (x + m)
            z -= step
            if fabs(step) < LAST_STEP or x == 0:
                break
        x = self.v * exp(z)
        self.value += x * z
        self.slope -= x / self.v
        return x
