# Sizes that agree with the legs of the cones, in logarithms. A NaN is a size that is not known.

cdef double FARTHEST = 300  # logarithm of a size, so that the product of two does not overflow


cdef Legs new_legs(list owner, int count, legs, int spare) except *:
    """Copy the `Legs` of the last lines, if any. The other lines, and some spare ones, are free."""
    cdef int room = count + spare, start, i
    cdef Legs own = Legs(ints(owner, room), ints(owner, room), floats(owner, room))
    cdef const Py_ssize_t[:] first, second
    cdef const double[:] share
    for i in range(room):
        own.first[i], own.second[i], own.share[i] = i, i, 1
    if legs is not None:
        first, second, share = legs
        start = count - share.shape[0]
        if start < 0:
            raise ValueError(f"The cones take {share.shape[0]} rows, but there are {count}.")
        for i in range(share.shape[0]):
            own.first[start + i], own.second[start + i] = start + first[i], start + second[i]
            own.share[start + i] = share[i]
    return own


cdef class Side:
    """The sizes of the rows or of the columns of a system, some of which form cones."""

    def __init__(self, int count, legs=None, int spare=0):
        cdef int i
        self.storage = store = []
        self.count, self.legs = count, new_legs(store, count, legs, spare)
        self.evidence, self.size = floats(store, count + spare), floats(store, count + spare)
        self.sums, self.weights = floats(store, count), floats(store, count)
        self.untied = count
        for i in range(count):
            if self.legs.first[i] != i or self.legs.second[i] != i:
                self.untied = min(self.untied, i, self.legs.first[i], self.legs.second[i])

    cdef void reconcile(self) noexcept nogil:
        """Size each leg by its own lines or else by the mixed ones, and those by their legs."""
        cdef Legs legs = self.legs
        cdef int i, a, b, start = self.untied
        cdef double w
        copy(self.size, self.evidence, start)
        fill(self.sums + start, 0, self.count - start)
        fill(self.weights + start, 0, self.count - start)
        for i in range(start, self.count):
            if legs.first[i] == legs.second[i] and not isnan(self.evidence[i]):
                self.sums[legs.first[i]] += self.evidence[i]
                self.weights[legs.first[i]] += 1
        for i in range(start, self.count):
            self.size[i] = self.sums[i] / self.weights[i] if self.weights[i] else NAN
        for i in range(start, self.count):
            a, b, w = legs.first[i], legs.second[i], legs.share[i]
            if isnan(self.size[b]):
                a, b, w = b, a, 1 - w
            if isnan(self.size[a]) and not isnan(self.size[b] + self.evidence[i]) and w > 0:
                self.sums[a] += w * w * ((self.evidence[i] - (1 - w) * self.size[b]) / w)
                self.weights[a] += w * w
        for i in range(start, self.count):
            if self.weights[i]:
                self.size[i] = self.sums[i] / self.weights[i]
        for i in range(start, self.count):
            a, b, w = legs.first[i], legs.second[i], legs.share[i]
            if i != a or i != b:
                w = w * self.size[a] + (1 - w) * self.size[b]
                self.size[i] = self.evidence[i] if isnan(w) else w

    cdef int unknown(self) noexcept nogil:
        """Return how many lines have no size."""
        cdef int i, count = 0
        for i in range(self.count):
            count += isnan(self.size[i]) != 0
        return count

    cdef double log_unit(self, int i) noexcept nogil:
        """Return the logarithm of a line's size, kept from the extremes."""
        return smaller(larger(self.size[i], -FARTHEST), FARTHEST)

    cdef double unit(self, int i) noexcept nogil:
        return exp(self.log_unit(i))

    cdef void units(self, double* out, double otherwise) noexcept nogil:
        """Set the size of each line that has one, and of each other."""
        cdef int i
        for i in range(self.count):
            out[i] = otherwise if isnan(self.size[i]) else self.unit(i)
