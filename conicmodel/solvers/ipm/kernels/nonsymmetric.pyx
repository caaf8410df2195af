# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Primal-dual scaling for a run of exponential and power cones.

Both cones bound a height z by a concave, homogeneous function p of two legs x and y:

    power         p = x^alpha y^(1 - alpha)    F = -log(p - z) - log(p + z) - (1 - alpha) log x - alpha log y
    exponential   p = x log(y / x)             F = -log(p - z) - log x - log y

In the relative changes b = dx / x and c = dy / y, the second derivative of p is -k (b - c)^2, where
k is a multiple of x^alpha y^(1 - alpha) if alpha = 1 stands for the exponential cone. So the Hessian
of the barrier F has an explicit factor R. All the work is done in the *frame* R d, where that
Hessian is the identity and nothing is ill-conditioned.

The scaling is Tuncel's, as used by Dahl and Andersen: H takes u to s, and -F'(s) to the *shadow*
of u, the point at which -F' is u.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, exp, expm1, fabs, log, log1p, sqrt

from conicmodel.solvers.ipm.kernels.scaling cimport Kernel, depth_after_aligning

cdef double CENTRAL = 1e-8  # a pair whose squared distance from the path is less counts as on it
cdef int BISECTIONS = 10

ctypedef struct Vector:
    double x, y, z

ctypedef struct Frame:
    double alpha, x, y
    double p, p_b, k           # p, its derivative by b, and its curvature
    double upper, lower        # 1 / (p - z) and 1 / (p + z); the second may be absent, and 0
    double weight_x, weight_y  # of the legs' logarithms
    double tilt, r_z, r_c, r_e, shear  # R d = (r_z (dz - tilt dp), r_c (c + shear e), r_e e)

ctypedef struct Motion:  # the relative changes of the legs, with e = b - c, and of the two gaps
    double b, c, e, upper, lower

ctypedef struct State:
    Frame frame
    Vector s, u, shadow
    Vector inner[3]  # the columns of a factor of H in the frame
    Vector outer[3]  # and outside it


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline Vector times(double t, Vector a) noexcept nogil:
    return Vector(t * a.x, t * a.y, t * a.z)


cdef inline Vector plus(Vector a, double t, Vector b) noexcept nogil:
    return Vector(a.x + t * b.x, a.y + t * b.y, a.z + t * b.z)


cdef inline Vector normal(Vector a, Vector b) noexcept nogil:
    cdef Vector c = Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)
    return times(1 / sqrt(dot(c, c)), c)


cdef inline Vector axis(int i) noexcept nogil:
    return Vector(i == 0, i == 1, i == 2)


cdef inline Vector load(const double* v, double alpha) noexcept nogil:
    """Read a cone's entries as (legs, height); the exponential cone has its height first."""
    return Vector(v[1], v[2], v[0]) if alpha == 1 else Vector(v[0], v[1], v[2])


cdef inline void store(Vector a, double* v, double alpha) noexcept nogil:
    if alpha == 1:
        v[1], v[2], v[0] = a.x, a.y, a.z
    else:
        v[0], v[1], v[2] = a.x, a.y, a.z


# The cones

cdef inline double ceiling(double x, double y, double alpha) noexcept nogil:
    return x * log(y / x) if alpha == 1 else y * exp(alpha * log(x / y))


cdef inline bint in_cone(Vector s, double alpha) noexcept nogil:
    return s.x > 0 and s.y > 0 and ceiling(s.x, s.y, alpha) > (s.z if alpha == 1 else fabs(s.z))


cdef inline double dual_depth(Vector u, double alpha) noexcept nogil:
    """Return a number that is positive exactly inside the dual cone."""
    if alpha == 1:
        return 1 - u.x / u.z + log(-u.y / u.z) if u.y > 0 and u.z < 0 else 0
    if not (u.x > 0 and u.y > 0):
        return 0
    return log(ceiling(u.x / alpha, u.y / (1 - alpha), alpha) / fabs(u.z))


cdef inline bint in_both(Vector s, Vector u, double alpha) noexcept nogil:
    return in_cone(s, alpha) and dual_depth(u, alpha) > 0


cdef Vector exponential_shadow(Vector u, double depth) noexcept nogil:
    """Solve w + log(1 + w) = depth by Newton's method from the left; x is then -1 / (u.z w)."""
    cdef double w = max(depth / 2, depth - log1p(depth)), step = INFINITY, x, y
    while step > 1e-9 * w:
        step = (depth - w - log1p(w)) * (1 + w) / (2 + w)
        w += step
    x, y = -1 / (u.z * w), (1 + 1 / w) / u.y
    return Vector(x, y, ceiling(x, y, 1) + 1 / u.z)


cdef Vector power_shadow(Vector u, double depth, double alpha) noexcept nogil:
    """Solve for w = -1 / (u.z z) in the same way, starting from the root for alpha = 1/2."""
    cdef double beta = 1 - alpha, a = alpha / (1 + alpha), b = beta / (1 + beta)
    cdef double growth, w, step = INFINITY, x, y
    depth = min(depth, 40)  # any deeper, z is zero to rounding
    growth = expm1(2 * depth)
    w = max(depth / 2, (growth - 2 + sqrt((growth + 1) * (growth + 4))) / 9 - 1e-15)
    while step > 1e-9 * w:
        step = depth - alpha * log1p(w / a) - beta * log1p(w / b) + log1p(2 * w) / 2
        step /= alpha / (a + w) + beta / (b + w) - 1 / (1 + 2 * w)
        w += step
    x, y = (1 + alpha + alpha / w) / u.x, (1 + beta + beta / w) / u.y
    return Vector(x, y, copysign(ceiling(x, y, alpha) / sqrt(1 + 2 * w), -u.z))


cdef inline Vector shadow_of(Vector u, double depth, double alpha) noexcept nogil:
    return exponential_shadow(u, depth) if alpha == 1 else power_shadow(u, depth, alpha)


# The barrier

cdef Frame frame_at(Vector s, double alpha) noexcept nogil:
    cdef Frame f
    cdef double both, cross, coupling
    f.alpha, f.x, f.y, f.p = alpha, s.x, s.y, ceiling(s.x, s.y, alpha)
    f.upper = 1 / (f.p - s.z)
    if alpha == 1:
        f.p_b, f.k, f.lower, f.weight_x, f.weight_y = f.p - s.x, s.x, 0, 1, 1
    else:
        f.p_b, f.k, f.lower = alpha * f.p, alpha * (1 - alpha) * f.p, 1 / (f.p + s.z)
        f.weight_x, f.weight_y = 1 - alpha, alpha
    both = f.upper * f.upper + f.lower * f.lower
    f.r_z, f.tilt = sqrt(both), (f.upper - f.lower) * (f.upper + f.lower) / both
    cross = 4 * (f.upper * f.lower) * (f.upper * f.lower) / both  # the weight left on dp^2
    f.r_c = sqrt(cross * f.p * f.p + f.weight_x + f.weight_y)
    coupling = cross * f.p * f.p_b + f.weight_x
    f.shear = coupling / (f.r_c * f.r_c)
    f.r_e = sqrt(
        cross * f.p_b * f.p_b + f.weight_x - f.shear * coupling + f.k * (f.upper + f.lower)
    )
    return f


cdef inline Vector into_frame(Frame* f, Vector d) noexcept nogil:
    """Return R d."""
    cdef double c = d.y / f.y, e = d.x / f.x - c
    return Vector(f.r_z * (d.z - f.tilt * (f.p_b * e + f.p * c)), f.r_c * (c + f.shear * e), f.r_e * e)


cdef inline Vector out_of_frame(Frame* f, Vector a) noexcept nogil:
    """Return inv(R) a."""
    cdef double e = a.z / f.r_e, c = a.y / f.r_c - f.shear * e
    return Vector(f.x * (e + c), f.y * c, a.x / f.r_z + f.tilt * (f.p_b * e + f.p * c))


cdef inline Vector dual_into_frame(Frame* f, Vector u) noexcept nogil:
    """Return inv(R') u."""
    cdef double on_e = u.x * f.x + u.z * f.tilt * f.p_b
    cdef double on_c = u.x * f.x + u.y * f.y + u.z * f.tilt * f.p
    return Vector(u.z / f.r_z, on_c / f.r_c, (on_e - f.shear * on_c) / f.r_e)


cdef inline Motion motion(Frame* f, Vector a) noexcept nogil:
    """Return the relative changes along inv(R) a."""
    cdef double e = a.z / f.r_e, c = a.y / f.r_c - f.shear * e
    cdef double upper = f.upper / f.r_z, lower = f.lower / f.r_z
    cdef double shared = 2 * upper * f.lower * (f.p_b * e + f.p * c)
    return Motion(e + c, c, e, shared * lower - upper * a.x, shared * upper + lower * a.x)


cdef inline double third_derivative(Frame* f, Motion g, Motion h, Motion i) noexcept nogil:
    cdef double of_p = (  # minus that of p, over k
        (f.alpha * i.b + (1 - f.alpha) * i.c) * g.e * h.e
        - (g.b * i.b - g.c * i.c) * h.e - (h.b * i.b - h.c * i.c) * g.e
    )
    return (
        f.k * f.upper * (of_p - g.e * h.e * i.upper - g.e * i.e * h.upper - h.e * i.e * g.upper)
        + f.k * f.lower * (of_p - g.e * h.e * i.lower - g.e * i.e * h.lower - h.e * i.e * g.lower)
        - 2 * (g.upper * h.upper * i.upper + g.lower * h.lower * i.lower)
        - 2 * (f.weight_x * g.b * h.b * i.b + f.weight_y * g.c * h.c * i.c)
    )


# The scaling

cdef double scale(State* cone, double alpha) noexcept nogil:
    """Scale one cone at its pair, and return its centrality; zero if the pair is not inside."""
    cdef double depth = dual_depth(cone.u, alpha), mu, curvature
    cdef Vector s, u, shadow, ds, du
    cdef Frame* f = &cone.frame
    cdef int i
    if not (depth > 0 and in_cone(cone.s, alpha)):
        return 0
    cone.frame = frame_at(cone.s, alpha)
    cone.shadow = shadow_of(cone.u, depth, alpha)
    # In the frame, and in units of mu, these three coincide on the central path.
    s = Vector((f.lower - f.upper) / f.r_z, f.r_c, 0)
    u = dual_into_frame(f, cone.u)
    mu = dot(s, u) / 3
    u, shadow = times(1 / mu, u), times(mu, into_frame(f, cone.shadow))
    ds, du = plus(s, -1, shadow), plus(u, -1, s)
    ds = plus(ds, -dot(ds, u) / 3, s)  # it is orthogonal to u, but for rounding
    curvature = dot(ds, du)
    if curvature > CENTRAL:
        cone.inner[0], cone.inner[1] = times(1 / sqrt(3), s), times(1 / sqrt(curvature), ds)
        cone.inner[2] = normal(s, du)
    else:
        cone.inner[0], cone.inner[1], cone.inner[2] = axis(0), axis(1), axis(2)
    for i in range(3):
        cone.outer[i] = times(1 / sqrt(mu), out_of_frame(f, cone.inner[i]))
        cone.inner[i] = times(1 / sqrt(mu), cone.inner[i])
    return 3 * mu / (3 + max(curvature, 0))


cdef class NonsymmetricKernel(Kernel):
    """The scalings of consecutive cones, of three entries each."""

    cdef const double[::1] alpha
    cdef char[::1] storage
    cdef State* cones

    def __init__(self, const double[::1] alpha):
        self.alpha, self.storage = alpha, np.zeros(alpha.shape[0] * sizeof(State), np.byte)
        self.cones = <State*> &self.storage[0]
        self.weights = np.ones(alpha.shape[0])

    cdef double update(self, const double* s, const double* u) noexcept nogil:
        """A cone's centrality is 3 / (-F'(s) . shadow)."""
        cdef Py_ssize_t k
        cdef double alpha, centrality, least = INFINITY
        for k in range(self.alpha.shape[0]):
            alpha = self.alpha[k]
            self.cones[k].s, self.cones[k].u = load(&s[3 * k], alpha), load(&u[3 * k], alpha)
            centrality = scale(&self.cones[k], alpha)
            if not centrality > 0:
                return 0
            least = min(least, centrality / self.weights[k])
        return least

    cdef void align(self, double* s, double* u, const double* s0, const double* u0) noexcept nogil:
        """Push u into the dual cone, and turn s to its shadow."""
        cdef Py_ssize_t k
        cdef double alpha, push, depth
        cdef Vector slack, multiplier, inward, shadow
        for k in range(self.alpha.shape[0]):
            alpha = self.alpha[k]
            slack, multiplier = load(&s[3 * k], alpha), load(&u[3 * k], alpha)
            inward = Vector(1, 1, -1 if alpha == 1 else 0)
            push = depth_after_aligning() * sqrt(dot(multiplier, multiplier)) + 1e-40
            while push < INFINITY and not dual_depth(plus(multiplier, push, inward), alpha) > 0:
                push *= 2
            multiplier = plus(multiplier, 2 * push, inward)
            shadow = shadow_of(multiplier, dual_depth(multiplier, alpha), alpha)
            push = sqrt((dot(slack, slack) + 1e-80) / dot(shadow, shadow))
            store(times(push, shadow), &s[3 * k], alpha)
            store(multiplier, &u[3 * k], alpha)

    cdef int follow(self, const double* du, double* ds) except -1 nogil:
        cdef Py_ssize_t k
        cdef Vector given, image
        cdef Vector* W
        for k in range(self.alpha.shape[0]):
            given, W = load(&du[3 * k], self.alpha[k]), self.cones[k].outer
            image = plus(times(dot(W[0], given), W[0]), dot(W[1], given), W[1])
            image = plus(image, dot(W[2], given), W[2])
            store(plus(load(&ds[3 * k], self.alpha[k]), -1, image), &ds[3 * k], self.alpha[k])
        return 0

    cdef double* entries(self, double* out) noexcept nogil:
        """Write each lower triangle by rows."""
        cdef Py_ssize_t k
        cdef int i, j
        cdef double W[3][3]
        for k in range(self.alpha.shape[0]):
            for i in range(3):
                store(self.cones[k].outer[i], W[i], self.alpha[k])
            for i in range(3):
                for j in range(i + 1):
                    out[j] = -(W[0][i] * W[0][j] + W[1][i] * W[1][j] + W[2][i] * W[2][j])
                out += i + 1
        return out

    cdef int corrector(self, double mu, const double* ds, const double* du, double* out) except -1 nogil:
        """Set q = mu shadow - s + H F'''[ds, inv(F'') du] / 2."""
        cdef Py_ssize_t k
        cdef int i
        cdef State* cone
        cdef Frame* f
        cdef Motion primal, dual
        cdef Vector q
        for k in range(self.alpha.shape[0]):
            cone, f = &self.cones[k], &self.cones[k].frame
            primal = motion(f, into_frame(f, load(&ds[3 * k], f.alpha)))
            dual = motion(f, dual_into_frame(f, load(&du[3 * k], f.alpha)))
            q = plus(times(mu * self.weights[k], cone.shadow), -1, cone.s)
            for i in range(3):
                q = plus(
                    q, third_derivative(f, primal, dual, motion(f, cone.inner[i])) / 2, cone.outer[i]
                )
            store(q, &out[3 * k], f.alpha)
        return 0

    cdef double max_step(self, const double* ds, const double* du, double limit) noexcept nogil:
        """Bisect, to a thousandth."""
        cdef Py_ssize_t k
        cdef int i
        cdef double alpha, width
        cdef Vector s, u, along_s, along_u
        for k in range(self.alpha.shape[0]):
            alpha, s, u = self.alpha[k], self.cones[k].s, self.cones[k].u
            along_s, along_u = load(&ds[3 * k], alpha), load(&du[3 * k], alpha)
            width = 0
            while not in_both(plus(s, limit, along_s), plus(u, limit, along_u), alpha):
                limit = width = limit / 2
                if limit < 1e-12:
                    return 0.0
            for i in range(BISECTIONS if width else 0):
                width /= 2
                if in_both(plus(s, limit + width, along_s), plus(u, limit + width, along_u), alpha):
                    limit += width
        return limit
