# A problem's numbers in the units in which it is solved, and the way back from those units.

cdef int[:, ::1] dense_runs(const int[::1] starts, const int[::1] columns):
    """Return for each row where its longest run of adjacent columns starts, and its length.

    Dense data makes such runs, and BLAS multiplies them several times faster than a sparse loop.
    A short one counts as an empty one at the end of the row.
    """
    cdef int[:, ::1] runs = np.zeros((starts.shape[0], 2), np.intc)
    cdef int i, k, begin
    for i in range(starts.shape[0] - 1):
        runs[i, 0], begin = starts[i + 1], starts[i]
        for k in range(starts[i] + 1, starts[i + 1] + 1):
            if k == starts[i + 1] or columns[k] != columns[k - 1] + 1:
                if k - begin >= max(SHORTEST_RUN, runs[i, 1]):
                    runs[i, 0], runs[i, 1] = begin, k - begin
                begin = k
    return runs


@cython.final
cdef class ScaledProblem:
    """A `Form` under some `Scales`. Its rotated cones have become Lorentz cones.

    That mixes two rows of each such cone, and so does the scaling of an exponential cone. So G has
    a `pattern` of its own, in which entry k of the form's G is at `places[k]`.
    """

    cdef Py_ssize_t n, m, free  # the last counts the variables that are not matrix variables
    cdef const int[::1] G_starts, G_columns, P_starts, P_columns, given_starts, places
    cdef const Py_ssize_t[::1] rotated, exponential  # the first row of each such cone
    cdef int[:, ::1] G_runs, P_runs
    cdef double[::1] row, col, origin
    cdef readonly double[::1] G, P, constants  # the last is c, and then h
    cdef readonly double cost, offset  # the form's objective is cost * (this one) + offset

    def __init__(self, form, pattern, places):
        (self.m, self.n), self.free = form.G.shape, form.kept[0]
        self.G_starts, self.G_columns, self.P_starts, self.P_columns, self.given_starts = [
            np.asarray(v, np.intc)
            for v in (pattern.indptr, pattern.indices, form.P.indptr, form.P.indices, form.G.indptr)
        ]
        self.G_runs = dense_runs(self.G_starts, self.G_columns)
        self.P_runs = dense_runs(self.P_starts, self.P_columns)
        self.places = np.asarray(places, np.intc)
        self.rotated, self.exponential = [form.equalities + rows for rows in form.mixed_rows]
        self.G, self.P = np.empty(pattern.nnz), np.empty(form.P.nnz)
        self.constants, self.row = np.empty(self.n + self.m), np.empty(self.m)
        self.col, self.origin = np.zeros((2, self.n))

    def set_scales(self, const double[::1] row, const double[::1] col, cost, const double[::1] origin):
        """Take the scales for the next `load`. Matrix variables keep their origin."""
        copy(row, self.row)
        copy(col, self.col)
        self.cost = cost
        clear(self.origin)
        if origin is not None:
            copy(origin[: self.free], self.origin)

    def load(
        self, const double[::1] G, const double[::1] h, const double[::1] c, const double[::1] P
    ):
        """Scale a form's numbers, and tell whether their squares are all finite."""
        cdef Py_ssize_t j, k, own = self.n - self.free
        cdef double squares
        with nogil:
            for j in range(own):  # a matrix variable is equal to its slack
                self.col[self.free + j] = 1 / (self.row[self.m - own + j] * G[G.shape[0] - own + j])
            self.load_objective(c, P)
            self.load_rows(G, h)
            for k in range(self.rotated.shape[0]):
                self.combine(self.rotated[k], M_SQRT1_2, self.rotated[k] + 1, M_SQRT1_2)
                self.combine(self.rotated[k] + 1, -M_SQRT2, self.rotated[k], 1)
            for k in range(self.exponential.shape[0]):
                self.combine(self.exponential[k], 1, self.exponential[k] + 1, self.shear(k))
            squares = dot(self.G, self.G) + dot(self.P, self.P) + dot(self.constants, self.constants)
        return isfinite(squares) != 0

    cdef void load_objective(self, const double[::1] c, const double[::1] P) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double gradient, factor
        self.offset = 0
        for i in range(self.n):
            gradient, factor = c[i], self.col[i] / self.cost
            for k in range(self.P_starts[i], self.P_starts[i + 1]):
                gradient += P[k] * self.origin[self.P_columns[k]]
                self.P[k] = P[k] * factor * self.col[self.P_columns[k]]
            self.constants[i] = factor * gradient
            self.offset += self.origin[i] * (c[i] + gradient) / 2

    cdef void load_rows(self, const double[::1] G, const double[::1] h) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef double activity
        clear(self.G)
        for i in range(self.m):
            activity = 0
            for k in range(self.given_starts[i], self.given_starts[i + 1]):
                j = self.G_columns[self.places[k]]
                activity += G[k] * self.origin[j]
                self.G[self.places[k]] = G[k] * self.row[i] * self.col[j]
            self.constants[self.n + i] = self.row[i] * (h[i] - activity)

    cdef void combine(self, Py_ssize_t i, double a, Py_ssize_t j, double b) noexcept nogil:
        """Replace row i by a * (row i) + b * (row j). Its pattern includes that of row j."""
        cdef Py_ssize_t k, other = self.G_starts[j]
        cdef double* h = &self.constants[self.n]
        for k in range(self.G_starts[i], self.G_starts[i + 1]):
            self.G[k] *= a
            if other < self.G_starts[j + 1] and self.G_columns[other] == self.G_columns[k]:
                self.G[k] += b * self.G[other]
                other += 1
        h[i] = a * h[i] + b * h[j]

    cdef inline double shear(self, Py_ssize_t k) noexcept nogil:
        """Return the multiple of y that scaling z alone adds to x, in exponential cone k."""
        return log(self.row[self.exponential[k] + 2] / self.row[self.exponential[k]])

    def unscaled(self, const double[::1] v, double divisor):
        """Return a point or a ray of the embedding, divided by a number, in the units of the form."""
        result = np.empty(v.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t i, k
        for i in range(v.shape[0]):
            out[i] = v[i] / divisor
        cdef double* u = &out[self.n]
        cdef double* s = u + self.m + 2
        for k in range(self.rotated.shape[0]):
            i = self.rotated[k]
            s[i], s[i + 1] = M_SQRT1_2 * (s[i] + s[i + 1]), M_SQRT1_2 * (s[i] - s[i + 1])
            u[i], u[i + 1] = M_SQRT1_2 * (u[i] + u[i + 1]), M_SQRT1_2 * (u[i] - u[i + 1])
        for k in range(self.exponential.shape[0]):
            i = self.exponential[k]
            s[i] -= self.shear(k) * s[i + 1]
            u[i + 1] += self.shear(k) * u[i]
        for i in range(self.n):
            out[i] = out[i] * self.col[i] + u[self.m] * self.origin[i]
        for i in range(self.m):
            s[i], u[i] = s[i] / self.row[i], u[i] * (self.cost * self.row[i])
        u[self.m + 1] *= self.cost
        return result
