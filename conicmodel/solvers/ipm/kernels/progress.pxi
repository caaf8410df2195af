# Watching the iterates cheaply, in the solver's own units, to tell when they deserve a look.

@cython.final
cdef class Estimate:
    """Says when to check a point as a proof of one claim. The check costs about an iteration.

    A point is passed over while its estimated error is `hopeless`, or is falling fast but not yet
    near the aim. The most promising of those is kept in `unchecked`. Each check shows how far the
    estimates are from the truth, which is their `bias`.
    """

    cdef double hopeless, aim, record
    cdef public double bias
    cdef readonly double value
    cdef readonly bint is_due, has_unchecked
    cdef readonly double[::1] unchecked

    def __init__(self, size, hopeless):
        self.unchecked, self.hopeless = np.empty(size), hopeless

    cdef void begin(self, double tol) noexcept:
        self.aim, self.record, self.bias, self.has_unchecked = NEAR * tol, INFINITY, 1, False

    cdef bint offer(self, double value, const double[::1] point) noexcept nogil:
        """Consider a point, and tell whether it is progress without being due for a check."""
        cdef double record = self.record
        cdef bint is_hurrying = value < 0.5 * record and value * self.bias > self.aim
        self.value, self.record = value, value if value < record else record
        self.is_due = value < max(self.hopeless, self.aim) and not is_hurrying
        if not self.is_due and value <= record and value < INFINITY:
            copy(point, self.unchecked)
            self.has_unchecked = True
        return not self.is_due and value < PROGRESS * record


@cython.final
cdef class Progress:
    """Counts and records the iterations of one attempt. The monitor sets the public attributes."""

    cdef Embedding embedding
    cdef readonly Estimate optimum, farkas, descent
    cdef public Py_ssize_t iterations, last_iteration
    cdef public Py_ssize_t idle, patience  # iterations without progress: so far, and to ask for a look
    cdef public bint heeds_others  # whether progress towards a ray, or of mu alone, counts
    cdef public bint checks_all  # whether the estimates say nothing of the original problem
    cdef public double seconds_left
    cdef readonly Py_ssize_t rests  # iterations in a row without a step
    cdef bint is_stuck
    cdef double least_mu, looked
    cdef double[:, ::1] history
    cdef Py_ssize_t recorded

    def __init__(self, Embedding embedding):
        self.embedding, self.history, size = embedding, np.empty((HISTORY, 8)), len(embedding.point)
        self.optimum = Estimate(size, 1e-4)
        self.farkas, self.descent = Estimate(size, 1e-6), Estimate(size, 1e-6)

    def begin(self, double tol):
        """Observe the starting point, which is not an iteration."""
        self.optimum.begin(tol)
        self.farkas.begin(tol)
        self.descent.begin(tol)
        self.iterations, self.idle, self.rests, self.recorded = -1, 0, -1, 0
        self.least_mu, self.heeds_others, self.is_stuck = INFINITY, True, True
        self.embedding.measure()
        self.observe(0)

    def new_rows(self, double unit, double offset, double started):
        """Return the fields of an `Iteration` for each point since the last call."""
        cdef double* r
        rows = []
        for k in range(self.recorded):
            r = &self.history[k, 0]
            primal, dual = unit * r[0] + offset, unit * r[1] + offset
            rows.append((primal, dual, r[2], r[3], r[4], r[5], r[6], r[7] - started))
        self.recorded, self.looked = 0, perf_counter()
        return rows

    cdef bint observe(self, double step) noexcept nogil:
        """Take note of the point that a step has led to, and tell whether it needs a look."""
        cdef Measures* at = &self.embedding.at
        cdef double* row = &self.history[self.recorded, 0]
        row[0] = (at.cost + at.curvature / 2) / at.tau
        row[1] = (at.dual_cost - at.curvature / 2) / at.tau
        row[2], row[3] = at.primal_error / (at.tau + at.x_size), at.dual_error / (at.tau + at.u_size)
        row[4] = fabs(row[0] - row[1]) / max(fabs(row[0]), fabs(row[1]), 1.0)
        row[5], row[6], row[7] = at.mu, step, perf_counter()
        self.iterations, self.recorded = self.iterations + 1, self.recorded + 1
        self.rests = 0 if step else self.rests + 1
        self.is_stuck = not self.is_stuck and step < SHORT_STEP

        cdef double error = 0 if self.checks_all else max(row[2], row[3], row[4])
        cdef double farkas = at.farkas_error / at.dual_cost if at.dual_cost > 0 else INFINITY
        cdef double descent = at.descent_error / -at.cost if at.cost < 0 else INFINITY
        cdef bint nearer = self.optimum.offer(error, self.embedding.point)
        cdef bint other = self.farkas.offer(farkas, self.embedding.point)
        other |= self.descent.offer(descent, self.embedding.point)
        # Far from an answer the errors can rise for a while, and a falling mu is progress enough.
        if max(at.mu, LEAST_MU) < PROGRESS * self.least_mu:
            self.least_mu, other = max(at.mu, LEAST_MU), True
        self.idle = 0 if nearer or (other and self.heeds_others) else self.idle + 1
        return (
            self.optimum.is_due or self.farkas.is_due or self.descent.is_due
            or self.idle >= self.patience or self.rests >= 2
            or self.iterations >= self.last_iteration or self.recorded == HISTORY
            or row[7] - self.looked >= min(self.seconds_left, LOOK_EVERY)
        )
