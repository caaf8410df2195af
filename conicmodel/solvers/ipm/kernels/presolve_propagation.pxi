# Bound propagation, in search of a contradiction. The bounds that it finds are not kept, since a
# redundant row only slows an interior-point method.

cdef struct Deduction:
    int entry, side  # the bound of that entry's variable, from its row


@cython.final
cdef class Propagation:
    """Tightens the bounds of a matrix, and remembers how, so as to rebuild a Farkas ray."""

    cdef Matrix M
    cdef Deduction* deductions
    cdef int count, capacity
    cdef double[:, ::1] needed  # the weight of each bound in the proof so far

    def __init__(self, Matrix M):
        self.M, self.capacity, self.needed = M, 4 * M.n + M.m, np.zeros((M.n, 2))
        self.deductions = <Deduction*> M.allocate(self.capacity * sizeof(Deduction))

    def run(self):
        cdef int i, before, _
        with nogil:
            for _ in range(PROPAGATIONS):
                before = self.count
                for i in range(self.M.m):
                    if self.M.rows[i].kind <= INEQUALITY and not is_bound(self.M, i):
                        self.deduce(i, 1)
                        if self.M.rows[i].kind == EQUALITY:
                            self.deduce(i, -1)
                if self.M.is_infeasible or self.count == before:
                    break

    cdef void deduce(self, int i, double sign) noexcept nogil:
        """Bound each variable of a row by what the others can contribute at most."""
        cdef Activity most = activity(self.M, i, sign)
        cdef int k = self.M.along(self.M.rows[i].first), side
        cdef double a, own, bound, scale
        cdef Column* column
        if self.M.is_infeasible or most.unbounded > 1:
            return
        if not most.unbounded and most.most < -CLEARLY * most.size:
            self.prove(i, sign)
            return
        while k >= 0 and self.count < self.capacity:
            a, column = sign * self.M.entries[k].value, &self.M.columns[self.M.entries[k].column]
            side = LOWER if a > 0 else UPPER
            own = a * column.bounds[1 - side]
            if (own == INFINITY) == most.unbounded:
                bound = ((0 if most.unbounded else own) - most.most) / a
                scale = WORTHWHILE * fabs(bound) + CLEARLY * most.size / fabs(a)
                if (bound - column.bounds[side]) * (1 - 2 * side) > scale:
                    column.bounds[side], self.deductions[self.count] = bound, Deduction(k, side)
                    self.count += 1
            k = self.M.along(self.M.entries[k].next_in_row)

    cdef void prove(self, int i, double sign) noexcept nogil:
        """Trace the bounds that contradict a row back to the rows that they came from."""
        cdef Entry entry
        cdef int j, side, at
        cdef double weight
        self.M.is_infeasible = True
        self.use(i, sign, -1)
        for at in range(self.count - 1, -1, -1):
            entry, side = self.M.entries[self.deductions[at].entry], self.deductions[at].side
            weight, self.needed[entry.column, side] = self.needed[entry.column, side], 0
            if weight:
                self.use(entry.row, weight * (1 - 2 * side) / entry.value, entry.column)
        for j in range(self.M.n):
            for side in range(2):
                if self.needed[j, side]:
                    entry = self.M.entries[self.M.columns[j].bound_entries[side]]
                    self.M.ray[entry.row] += self.needed[j, side] / fabs(entry.value)

    cdef void use(self, int i, double weight, int but) noexcept nogil:
        """Add a row to the proof. Each of its variables, but one, then needs a bound."""
        cdef int k = self.M.along(self.M.rows[i].first)
        cdef double a
        self.M.ray[i] += weight
        while k >= 0:
            a = weight * self.M.entries[k].value
            if self.M.entries[k].column != but:
                self.needed[self.M.entries[k].column, UPPER if a > 0 else LOWER] += fabs(a)
            k = self.M.along(self.M.entries[k].next_in_row)
