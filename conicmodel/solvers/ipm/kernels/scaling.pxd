cdef class Kernel:
    # All the cones of one family, at a slack s and a multiplier u. Near that pair the central path
    # is described by ds + H du = q.

    # Move to a new pair. Return how central it is, which is mu on the path and infinite if any
    # pair will do; or zero unless it is strictly inside the cones.
    cdef double update(self, const double* s, const double* u) noexcept

    # Subtract H du from ds.
    cdef int follow(self, const double* du, double* ds) except -1

    # Set the q that aims at mu, and offsets the curvature along (ds, du).
    cdef int corrector(self, double mu, const double* ds, const double* du, double* q) except -1

    # Set the q that moves the products after a step to between `low` and `high`, if that is cheap.
    cdef void recentring(
        self, double low, double high, double step, const double* ds, const double* du, double* q
    ) noexcept

    # Return the longest step, up to `limit`, that stays in the cones.
    cdef double max_step(self, const double* ds, const double* du, double limit) noexcept

    # Write the entries that stand for -H in the KKT matrix, if any do, and return their end.
    cdef double* entries(self, double* out) noexcept


cdef inline double towards(double product, double low, double high) noexcept nogil:
    """Return the change that brings a product into a range; a large one falls by `high` at most."""
    return max(min(max(product, low), high) - product, -high)
