# The Newton equations of the embedding, and their solution by the factors.

@cython.final
cdef class Linearisation:
    """The equations of a direction that removes a share of the residuals, for centring targets q.

    The unknowns that are *kept* are those of the `KKTMatrix`, and then tau; the equations that are
    kept match them. A solution is one with tau held fixed, plus a multiple of the system's response
    to a change of tau, and the third equation decides the multiple. The other unknowns follow. So a
    direction meets the eliminated equations exactly, and the kept ones nearly.
    """

    cdef Embedding embedding
    cdef KKTMatrix matrix
    cdef Py_ssize_t last  # the place of tau among the kept unknowns
    cdef double[::1] goal, gradient, response, b  # on those; the gradient is the third equation's
    cdef double slope  # of the third equation along the response
    cdef double[::1] sides, residual  # of the linear equations: all of them, and the kept ones
    cdef double[:, ::1] corrections, images

    def __init__(self, Embedding embedding, KKTMatrix matrix):
        self.embedding, self.matrix, self.last = embedding, matrix, matrix.n + matrix.m
        self.goal, self.gradient, self.response, self.b = np.zeros((4, self.last + 1))
        self.sides, self.residual = np.empty(embedding.tau), np.empty(self.last)
        self.corrections = np.empty((REFINEMENTS, embedding.point.shape[0]))
        self.images = np.empty((REFINEMENTS, self.last))

    cdef int factor(self) except -1 nogil:
        cdef Measures* at = &self.embedding.at
        return self.matrix.factor(max(at.x_size, at.tau) / max(at.u_size, at.tau))

    cdef void hold_tau(self) noexcept nogil:
        """Move to the embedding's point, for directions that hold tau fixed."""
        cdef Measures* at = &self.embedding.at
        cdef Py_ssize_t i, n = self.matrix.n
        self.keep(self.embedding.residual, self.goal)
        self.keep(self.embedding.problem.constants, self.response)  # for now, the column of tau
        for i in range(self.last):
            self.goal[i] = -self.goal[i]
            if i < n:
                self.gradient[i] = self.response[i] + 2 / at.tau * self.embedding.Px[i]
            else:
                self.gradient[i] = -self.response[i]
        self.goal[self.last] = -(at.kappa + at.cost - at.dual_cost + at.curvature)
        self.response[self.last] = self.gradient[self.last] = -(at.curvature + at.kappa) / at.tau
        for i in range(self.matrix.families):
            (<EliminatedBlocks> self.matrix.blocks[i]).linearise(
                self.embedding.residual, self.goal, self.response, self.gradient
            )
        self.slope = INFINITY

    cdef int free_tau(self, double[::1] q) except -1 nogil:
        """Find the response to tau. The same pass over the factors does `solve(1, q)`."""
        cdef Py_ssize_t i
        for i in range(self.last + 1):
            self.response[i] = -self.response[i]
        self.set_right_side(1, q)
        self.matrix.factors.solve(self.b[: self.last], self.response[: self.last])
        # The slope is a small difference of large terms, which rounding must not take to zero.
        self.slope = fabs(self.excess(self.response))
        self.slope = -max(self.slope, self.embedding.at.kappa / self.embedding.at.tau)
        self.response[self.last] = 1
        return self.finish(1, q)

    cdef int solve(self, double share, double[::1] q) except -1 nogil:
        """Turn centring targets, in place, into their direction."""
        self.set_right_side(share, q)
        self.matrix.factors.solve(self.b[: self.last], self.b[:0])
        return self.finish(share, q)

    cdef double error(self, const double[::1] direction, double share) noexcept nogil:
        """Set `residual` to what a direction leaves of the kept equations, and return its size."""
        cdef Py_ssize_t i
        self.keep(self.embedding.residual, self.b)
        self.left_sides(direction, self.residual)
        for i in range(self.last):
            self.residual[i] = -share * self.b[i] - self.residual[i]
        return largest(self.residual)

    cdef void adapt_regularisation(self, const double[::1] d, double negligible) noexcept nogil:
        self.keep(d, self.b)
        self.matrix.adapt(self.b, self.residual, negligible)

    cdef int correction(self, double[::1] out) except -1 nogil:
        """Set the change of a direction that the factors give for its `residual`."""
        copy(self.residual, self.b)
        self.b[self.last] = 0
        self.matrix.factors.solve(self.b[: self.last], self.b[:0])
        clear(out)
        return self.finish(0, out)

    cdef int refine(self, double[::1] direction, double accuracy, int steps) except -1 nogil:
        """Improve a direction until its `residual` is within `accuracy`, or stops falling.

        This is the generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), with
        the factors as its preconditioner. Unlike plain refinement, it quickly removes an error that
        is confined to a few directions, such as that of regularising a few small pivots.
        """
        cdef double squares[REFINEMENTS]
        cdef double overlap, along, removed
        cdef int k = 0, earlier, idle = 0
        while k < steps and idle < IDLE_REFINEMENTS and largest(self.residual) > accuracy:
            self.correction(self.corrections[k])
            self.left_sides(self.corrections[k], self.images[k])
            for earlier in range(k):
                overlap = dot(self.images[k], self.images[earlier]) / squares[earlier]
                add(-overlap, self.corrections[earlier], self.corrections[k])
                add(-overlap, self.images[earlier], self.images[k])
            along, squares[k] = dot(self.images[k], self.residual), dot(self.images[k], self.images[k])
            removed = along * along / (squares[k] * dot(self.residual, self.residual))
            if not removed > 0:
                break
            add(along / squares[k], self.corrections[k], direction)
            add(-along / squares[k], self.images[k], self.residual)
            k, idle = k + 1, 0 if removed > USEFUL_REFINEMENT else idle + 1
        return 0

    cdef void keep(self, const double[::1] whole, double[::1] kept) noexcept nogil:
        """Copy the kept ones of the entries that belong to x and u."""
        memcpy(&kept[0], &whole[0], self.matrix.n * sizeof(double))
        memcpy(&kept[self.matrix.n], &whole[self.embedding.n], self.matrix.m * sizeof(double))

    cdef void left_sides(self, const double[::1] direction, double[::1] out) noexcept nogil:
        self.embedding.times_P(&direction[0], &self.sides[0])
        self.embedding.left_sides(&direction[0], &self.sides[0], &self.sides[0])
        self.keep(self.sides, out)

    cdef void set_right_side(self, double share, const double[::1] q) noexcept nogil:
        cdef Py_ssize_t i, kappa = self.embedding.tau + 1
        for i in range(self.last + 1):
            self.b[i] = share * self.goal[i]
        for i in range(self.matrix.m):
            self.b[self.matrix.n + i] -= q[kappa + 1 + i]
        self.b[self.last] -= q[kappa]
        for i in range(self.matrix.families):
            (<EliminatedBlocks> self.matrix.blocks[i]).reduce(q, self.b)

    cdef double excess(self, double[::1] b) noexcept nogil:
        """Return by how much a solution for fixed tau exceeds its last entry, and zero that."""
        cdef double wanted = b[self.last]
        b[self.last] = 0
        return dot(self.gradient, b) - wanted

    cdef int finish(self, double share, double[::1] d) except -1 nogil:
        """Meet the third equation, and fill in the unknowns that were eliminated."""
        cdef Py_ssize_t i, n = self.matrix.n, own = self.embedding.n - n
        add(-self.excess(self.b) / self.slope, self.response, self.b)
        memcpy(&d[0], &self.b[0], n * sizeof(double))
        memcpy(&d[self.embedding.n], &self.b[n], self.matrix.m * sizeof(double))
        d[self.embedding.tau] = self.b[self.last]
        for i in range(self.matrix.families):
            (<EliminatedBlocks> self.matrix.blocks[i]).expand(self.b, share, d)
        self.embedding.cones.follow(d)
        memcpy(&d[n], &d[d.shape[0] - own], own * sizeof(double))  # matrix variables are slacks
        return 0
