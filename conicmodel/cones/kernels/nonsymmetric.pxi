# The excess of a point over an exponential or a power cone, or over the dual of one.
#
# The entries of such a point may be of any relative size. So a box around it is widened, in each
# entry's own unit, until it meets the cone.

cdef double LEAST_SHARE = 1e-17  # of the box that reaches the origin
cdef double WIDEST_SHARE = 1.01
cdef double PRECISION = 1.002  # the factor by which the box may end up too wide


cdef void nonsymmetric_excess(
    Kind kind, double alpha, const double* v, const double* units, double* out
) noexcept nogil:
    """Set the change into the cone whose largest entry, in the `units`, is least."""
    cdef double[3] radii, near
    cdef double reach = 0, share
    cdef int i
    if contains(kind, alpha, v):
        fill(out, 0, 3)
        return
    for i in range(3):
        reach = larger(reach, fabs(v[i]) / (units[i] if units[i] > 0 else INFINITY))
    for i in range(3):
        radii[i] = larger(units[i] * reach, fabs(v[i]))
    share = least_share(kind, alpha, v, radii)
    deepest(kind, v, radii, share, near)
    for i in range(3):
        out[i] = v[i] - near[i]


cdef double least_share(
    Kind kind, double alpha, const double* v, const double* radii
) noexcept nogil:
    """Return the share of a box that meets the cone. Near the cone, the first guess is right."""
    cdef double low = newton_step(kind, alpha, v, radii), high, middle, stride = 2
    low = min(low, 1.0) if low > LEAST_SHARE else LEAST_SHARE
    high = low * PRECISION
    while high < WIDEST_SHARE and not meets(kind, alpha, v, radii, high):
        low, high, stride = high, min(high * stride, WIDEST_SHARE), stride * stride
    while high > low * PRECISION + LEAST_SHARE:
        middle = sqrt(low * high)
        if meets(kind, alpha, v, radii, middle):
            high = middle
        else:
            low = middle
    return high


cdef double newton_step(
    Kind kind, double alpha, const double* v, const double* radii
) noexcept nogil:
    """Return a lower bound on that share, from a tangent of the cone's concave inequality."""
    cdef double x = v[0], y = v[1], z = v[2], slope, mean
    if kind == EXPONENTIAL and y > 0 and z > 0:
        slope = log(z) - log(y)
        return (x - y * slope) / (radii[0] + fabs(slope - 1) * radii[1] + y / z * radii[2])
    if kind == DUAL_EXPONENTIAL and x < 0 and z > 0:
        slope = log(z) - log(-x)
        return (x * slope + x - y) / (fabs(slope) * radii[0] + radii[1] - x / z * radii[2])
    if (kind == POWER or kind == DUAL_POWER) and x > 0 and y > 0:
        mean = power_mean(kind, alpha, x, y)
        slope = mean * (alpha * radii[0] / x + (1 - alpha) * radii[1] / y)
        return (fabs(z) - mean) / (slope + radii[2])
    return 0


cdef bint meets(
    Kind kind, double alpha, const double* v, const double* radii, double share
) noexcept nogil:
    cdef double[3] near
    deepest(kind, v, radii, share, near)
    return contains(kind, alpha, near)


cdef void deepest(
    Kind kind, const double* v, const double* radii, double share, double* out
) noexcept nogil:
    """Set a point of the box that is in the cone, if any is."""
    cdef double[3] low, high
    cdef int i
    for i in range(3):
        low[i], high[i] = v[i] - share * radii[i], v[i] + share * radii[i]
        out[i] = high[i]
    if kind == EXPONENTIAL:
        out[0], out[1] = low[0], smaller(larger(high[2] / M_E, low[1]), high[1])
    elif kind == DUAL_EXPONENTIAL:
        out[0] = smaller(larger(-high[2], low[0]), high[0])
    else:
        out[2] = smaller(larger(0, low[2]), high[2])


cdef bint contains(Kind kind, double alpha, const double* v) noexcept nogil:
    if kind == EXPONENTIAL:
        return in_exponential(v[0], v[1], v[2])
    if kind == DUAL_EXPONENTIAL:
        return in_exponential(v[0] - v[1], -v[0], v[2])
    return v[0] >= 0 and v[1] >= 0 and power_mean(kind, alpha, v[0], v[1]) - fabs(v[2]) >= 0


cdef bint in_exponential(double x, double y, double z) noexcept nogil:
    """Tell by the room in ``x`` or that in ``z``, whichever is less, as the cone's margin does."""
    if not (y > 0 and z > 0):
        return y == 0 and x <= 0 and z >= 0
    cdef double sideways = y * (log(z) - log(y)) - x
    cdef double up = z - larger(y * exp(x / y), DBL_MIN)  # an underflow is not zero
    return (sideways if fabs(sideways) < fabs(up) else up) >= 0


cdef double power_mean(Kind kind, double alpha, double x, double y) noexcept nogil:
    if kind == DUAL_POWER:
        x, y = x / alpha, y / (1 - alpha)
    return pow(x, alpha) * pow(y, 1 - alpha)
