# Eliminating a family of PSD blocks from the Newton equations.

@cython.final
cdef class EliminatedBlocks:
    """The LMIs of a problem, or its matrix variables, in terms of the unknowns that are kept.

    One matrix of each block, Z, is linear in some of those unknowns w: an LMI's slack in the
    variables, and a matrix variable's multiplier in the other multipliers. Its partner X follows
    from it. For a direction that removes a `share` of the residuals r,

        dZ = sign * C dw + k dtau - share * r,        dX = q - H dZ.

    Z is as sparse as the data, and the kept equations see X only on that *support*. So dX is not
    formed in full until a direction is finished. `BlockLayout` describes the arguments.
    """

    cdef ScaledProblem problem
    cdef Kernel kernel
    cdef SchurKernel schur
    cdef const Py_ssize_t[::1] support, starts, unknowns, sources
    cdef Py_ssize_t sign, z, x, r
    cdef double[::1] k, residual, image, packed

    def __init__(self, problem, layout, packed):
        self.problem, self.kernel, self.schur = problem, layout.kernel, layout.schur.kernel
        self.support, self.starts, self.unknowns, self.sources = layout.rows_of_C
        self.sign, (self.z, self.x, self.r), self.packed = layout.sign, layout.places, packed
        self.k, self.residual, self.image = np.empty((3, self.support.shape[0]))

    cdef void load(self) noexcept nogil:
        cdef Py_ssize_t i
        self.schur.load(self.problem.G)
        for i in range(self.support.shape[0]):
            self.k[i] = -self.sign * self.problem.constants[self.r + self.support[i]]

    cdef void linearise(
        self, const double[::1] residual, double[::1] goal, double[::1] column, double[::1] row
    ) noexcept nogil:
        """Add the blocks' share of the goal, and of the column and the row of tau."""
        cdef Py_ssize_t i
        for i in range(self.support.shape[0]):
            self.residual[i] = self.sign * residual[self.r + self.support[i]]
        self.kernel.sample(self.support, self.residual, self.image)
        self.add_image(1, goal)
        self.kernel.sample(self.support, self.k, self.image)
        self.add_image(1, column)
        self.add_image(-self.sign, row)

    cdef void reduce(self, const double[::1] q, double[::1] right_side) noexcept nogil:
        """Add the blocks' share of the right-hand side for some centring targets."""
        cdef Py_ssize_t i
        for i in range(self.support.shape[0]):
            self.image[i] = q[self.x + self.support[i]]
        self.add_image(1, right_side)

    cdef void expand(self, const double[::1] kept, double share, double[::1] d) noexcept nogil:
        """Set dZ in a direction, given its kept unknowns. The last of those is dtau."""
        cdef Py_ssize_t i, e
        cdef double total, dtau = kept[kept.shape[0] - 1]
        for i in range(self.support.shape[0]):
            total = 0
            for e in range(self.starts[i], self.starts[i + 1]):
                total += self.problem.G[self.sources[e]] * kept[self.unknowns[e]]
            d[self.z + self.support[i]] = (
                self.sign * total + dtau * self.k[i] - share * self.residual[i]
            )

    cdef void add_image(self, double factor, double[::1] out) noexcept nogil:
        """For the X in `image`, add factor * C'X to the kept entries, and -k'X to that of tau."""
        cdef Py_ssize_t i, e
        cdef double entry
        for i in range(self.support.shape[0]):
            entry = factor * self.image[i]
            for e in range(self.starts[i], self.starts[i + 1]):
                out[self.unknowns[e]] += self.problem.G[self.sources[e]] * entry
        out[out.shape[0] - 1] -= dot(self.k, self.image)
