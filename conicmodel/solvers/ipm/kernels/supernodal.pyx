# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Left-looking supernodal LDL' and its triangular solves.

L is a sequence of *panels*: adjacent columns with one list of rows, stored as a dense block.
Each in turn receives the *updates* of the earlier panels that have rows among its columns, and is
then factored. Indices count in elimination order. The first panels are *twigs*, single columns
with one row below the diagonal, as bounds and slacks give; they have loops of their own.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t
from libc.string cimport memset

cimport cython

from conicmodel.solvers.ipm.kernels.dense cimport (
    Block,
    Pivots,
    column,
    corner,
    factor_block,
    finish_column,
    subtract_outer,
)
from conicmodel.solvers.ipm.kernels.scaling cimport check_signals
from conicmodel.solvers.ipm.kernels.substitution cimport (
    Entry,
    Pair,
    backward,
    backward_column,
    forward,
    forward_column,
)

import numpy as np

cdef enum:
    SMALL_UPDATE = 400  # multiplications under which plain loops beat a call of dgemm
    WORK_BETWEEN_SIGNALS = 200_000_000  # multiplications

cdef double LEAST_ROUNDING = 3e-16, MOST_ROUNDING = 1e-11
cdef double BROKEN = 1e-9  # a pivot whose sign is wrong by this share is no longer a matter of rounding


cdef void* allocated(size_t size) except NULL:
    cdef void* memory = PyMem_Malloc(size + 1)
    if memory == NULL:
        raise MemoryError("no memory for the factors")
    return memory


cdef inline int bisect(const int* rows, int low, int high, int row) noexcept nogil:
    """Return the first place in low:high whose row is at least `row`, or else high."""
    cdef int middle
    while low < high:
        middle = low + (high - low) // 2
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low


@cython.final
cdef class Factor:
    """The factors L and D on a given layout of panels. Call `allocate` before anything else."""

    def __init__(
        self,
        const int[::1] position,
        const int[::1] first,
        const int[::1] height,
        const int64_t[::1] row_starts,
        const int[::1] rows,
        int twigs,
    ):
        """Panel p has the columns first[p]:first[p + 1] and height[p] rows from row_starts[p].

        Entry i of the matrix, and of the vectors given to `solve`, is column position[i].
        """
        cdef int p, j, width
        self.position, self.rows, self.n = position, rows, position.shape[0]
        self.twigs, self.count = twigs, height.shape[0]
        self.panels = <Panel*> allocated(self.count * sizeof(Panel))
        self.owner = np.empty(self.n, np.intc)
        for p in range(self.count):
            width = first[p + 1] - first[p]
            self.panels[p] = Panel(self.stored, row_starts[p], first[p], width, height[p], 0)
            self.stored += <int64_t> width * height[p]
            self.largest = max(self.largest, <int64_t> width * height[p])
            self.widest = max(self.widest, width)
            for j in range(width):
                self.owner[first[p] + j] = p
                self.entries += height[p] - j
                self.flops += <double> (height[p] - j) * (height[p] - j)
        with nogil:
            self.find_updates(NULL)

    def __dealloc__(self):
        PyMem_Free(self.panels)
        PyMem_Free(self.updates)

    @property
    def memory(self):
        """The bytes that `allocate` takes."""
        numbers = self.stored + 4 * self.n + self.largest + self.widest * self.widest
        return numbers * sizeof(double) + self.update_count * sizeof(Update) + self.n * sizeof(int)

    def allocate(self, signs, rows, cols, cliques):
        """Take the memory for L and the workspace, for matrices of a pattern.

        `signs` are those of the pivots, in their order. The cliques are given by their starts,
        their members in ascending order, and the ranks of those in their packed triangles.
        """
        self.signs, self.places = signs, self.locate(rows, cols)
        self.clique_starts, self.members, self.ranks = cliques
        self.rounding, self.traffic = LEAST_ROUNDING, np.empty(self.n)
        self.storage = np.empty(self.stored)
        self.d, self.unknowns = np.empty(self.n), np.empty(2 * self.n)
        self.product = np.empty(self.largest)
        self.scaled = np.empty(self.widest * self.widest)
        self.local = np.empty(self.n, np.intc)
        self.updates = <Update*> allocated(self.update_count * sizeof(Update))
        cdef int64_t[::1] slots = np.zeros(self.count + 1, np.int64)
        cdef int p
        with nogil:
            for p in range(self.count):
                slots[p + 1] = slots[p] + self.panels[p].updates
            self.find_updates(&slots[0])

    cdef void find_updates(self, int64_t* slots) noexcept nogil:
        """Cut each panel's rows by target; count the pieces or, given their slots, store them."""
        cdef Panel* source
        cdef Panel* target
        cdef const int* rows
        cdef int s, t, begin, end
        for s in range(self.twigs, self.count):
            source = &self.panels[s]
            rows = &self.rows[source.rows]
            begin = source.width
            while begin < source.height:
                t = self.owner[rows[begin]]
                target = &self.panels[t]
                end = min(begin + target.width, source.height)
                end = bisect(rows, begin + 1, end, target.first + target.width)
                if slots == NULL:
                    target.updates += 1
                    self.update_count += 1
                else:
                    self.updates[slots[t]] = Update(s, begin, end - begin)
                    slots[t] += 1
                begin = end

    cdef inline Block block(self, Panel* panel) noexcept nogil:
        return Block(&self.storage[panel.values], panel.height, panel.width, panel.height)

    # Assembly

    def locate(self, const int[::1] rows, const int[::1] cols):
        """Return where entries of the matrix, from either triangle, lie in the storage of L."""
        cdef int64_t[::1] places = np.empty(rows.shape[0], np.int64)
        cdef Panel* panel
        cdef int64_t k
        cdef int i, j
        with nogil:
            for k in range(rows.shape[0]):
                i, j = self.position[rows[k]], self.position[cols[k]]
                i, j = max(i, j), min(i, j)
                panel = &self.panels[self.owner[j]]
                places[k] = panel.values + <int64_t> (j - panel.first) * panel.height
                if i < panel.first + panel.width:
                    places[k] += i - panel.first
                else:
                    places[k] += bisect(&self.rows[panel.rows], panel.width, panel.height, i)
        return np.asarray(places)

    cdef void load(self, const double[::1] values, const double* packed) noexcept nogil:
        cdef int64_t k, size, start
        memset(&self.storage[0], 0, self.stored * sizeof(double))
        for k in range(self.places.shape[0]):
            self.storage[self.places[k]] += values[k]
        for k in range(self.clique_starts.shape[0] - 1):
            start, size = self.clique_starts[k], self.clique_starts[k + 1] - self.clique_starts[k]
            self.add_clique(size, &self.members[start], &self.ranks[start], packed)
            packed += size * (size + 1) // 2

    cdef void add_clique(
        self, int size, const int* members, const int* ranks, const double* packed
    ) noexcept nogil:
        cdef int* local = &self.local[0]
        cdef Panel* panel = NULL
        cdef double* target
        cdef const double* source
        cdef int in_order = size - 1, i, j  # from `in_order` on, the ranks count up by one
        while in_order > 0 and ranks[in_order - 1] + 1 == ranks[in_order]:
            in_order -= 1
        for j in range(size):
            if panel != &self.panels[self.owner[members[j]]]:
                panel = &self.panels[self.owner[members[j]]]
                find_rows(&self.rows[panel.rows], panel.height, members + j, size - j, local + j)
            target = column(self.block(panel), members[j] - panel.first)
            if j >= in_order and local[size - 1] - local[j] == size - 1 - j:
                target, source = target + local[j], packed + packed_index(size, ranks[j], ranks[j])
                for i in range(size - j):
                    target[i] += source[i]
            else:
                for i in range(j, size):
                    target[local[i]] += packed[packed_index(size, ranks[i], ranks[j])]

    # Factorisation

    cpdef int factor(self, const double[::1] values, const double[::1] packed) except -1 nogil:
        """Factor the matrix that has some sparse entries and packed cliques, without pivoting.

        A pivot that cancellation has reduced to its own rounding error is raised to a safe multiple
        of that error, with its expected sign. So dependent rows do not break the factorisation.
        If errors still cascade, it starts again, and allows for larger ones until `reset`.
        """
        cdef Pivots pivots
        while True:
            self.load(values, &packed[0])
            memset(&self.traffic[0], 0, self.n * sizeof(double))
            pivots = Pivots(&self.d[0], &self.signs[0], &self.traffic[0], NULL, self.rounding, 0)
            self.eliminate(&pivots)
            if pivots.worst <= BROKEN or self.rounding >= MOST_ROUNDING:
                return 0
            self.rounding *= 10

    cpdef void reset(self) noexcept nogil:
        self.rounding = LEAST_ROUNDING

    cdef int eliminate(self, Pivots* pivots) except -1 nogil:
        cdef Update* update = self.updates
        cdef Panel* panel
        cdef int64_t work = 0
        cdef int p, _
        self.factor_twigs(pivots)
        for p in range(self.twigs, self.count):
            panel = &self.panels[p]
            if panel.updates:
                self.index_rows(panel)
            for _ in range(panel.updates):
                work += self.apply(update, panel)
                update += 1
                if work > WORK_BETWEEN_SIGNALS:
                    work = check_signals()
            self.factor_panel(panel, pivots)
        return 0

    cdef void factor_twigs(self, Pivots* pivots) noexcept nogil:
        cdef double* l = &self.storage[0]
        cdef Panel* panel
        cdef int j, stem
        for j in range(self.twigs):
            pivots.rows, stem = &self.rows[j], self.rows[2 * j + 1]
            finish_column(pivots, j, l + 2 * j, 2)
            panel = &self.panels[self.owner[stem]]
            l[panel.values + <int64_t> (stem - panel.first) * (panel.height + 1)] -= (
                l[2 * j + 1] * l[2 * j + 1] * self.d[j]
            )

    cdef inline void index_rows(self, Panel* panel) noexcept nogil:
        cdef const int* rows = &self.rows[panel.rows]
        cdef int* local = &self.local[0]
        cdef int i
        for i in range(panel.height):
            local[rows[i]] = i

    cdef inline void factor_panel(self, Panel* panel, Pivots* pivots) noexcept nogil:
        pivots.rows = &self.rows[panel.rows] - panel.first
        if panel.width > 1:
            factor_block(self.block(panel), pivots, panel.first, &self.scaled[0])
        else:
            finish_column(pivots, panel.first, &self.storage[panel.values], panel.height)

    cdef inline int64_t apply(self, Update* update, Panel* panel) noexcept nogil:
        """Subtract one update from a panel, and return the number of multiplications."""
        cdef Panel* origin = &self.panels[update.source]
        cdef Block source = corner(self.block(origin), update.offset, 0), target = self.block(panel)
        cdef const int* rows = &self.rows[origin.rows + update.offset]
        cdef const int* local = &self.local[0]
        cdef const double* d = &self.d[origin.first]
        cdef int64_t work = <int64_t> source.rows * source.cols * update.count
        cdef Block product
        cdef int top
        if source.cols == 1:
            subtract_rank_one(target, local, rows, update.count, source, d[0])
        elif work < SMALL_UPDATE:
            subtract_small(target, local, rows, update.count, source, d)
        elif local[rows[source.rows - 1]] - local[rows[0]] == source.rows - 1:
            top = local[rows[0]]  # The rows are adjacent in the target, so work in place.
            product = Block(column(target, top) + top, source.rows, update.count, target.stride)
            subtract_outer(product, 1.0, source, d, &self.scaled[0])
        else:
            product = Block(&self.product[0], source.rows, update.count, source.rows)
            subtract_outer(product, 0.0, source, d, &self.scaled[0])
            scatter(target, local, rows, product)
        return work

    # Solves

    cpdef void solve(self, double[::1] b, double[::1] other) noexcept nogil:
        """Overwrite b, and `other` unless it is empty, with solutions; missing entries are zero."""
        cdef double* x = &self.unknowns[0]
        cdef Pair* pairs = <Pair*> x
        cdef const int* position = &self.position[0]
        cdef Py_ssize_t j, given = b.shape[0]
        if not other.shape[0]:
            for j in range(self.n):
                x[position[j]] = b[j] if j < given else 0
            substitute(self, x)
            for j in range(given):
                b[j] = x[position[j]]
        else:
            for j in range(self.n):
                pairs[position[j]] = Pair(b[j], other[j]) if j < given else Pair(0, 0)
            substitute(self, pairs)
            for j in range(given):
                b[j], other[j] = pairs[position[j]].a, pairs[position[j]].b


cdef void substitute(Factor L, Entry* x) noexcept nogil:
    """Solve L D L' x = b in place."""
    cdef const int* rows = &L.rows[0]
    cdef double* twigs = &L.storage[0]
    cdef Py_ssize_t p
    for p in range(L.twigs):
        forward_column(twigs + 2 * p, rows + 2 * p, 2, x)
    for p in range(L.twigs, L.count):
        forward(L.block(&L.panels[p]), rows + L.panels[p].rows, x, &L.product[0])
    for p in range(L.count - 1, L.twigs - 1, -1):
        backward(L.block(&L.panels[p]), rows + L.panels[p].rows, x, &L.product[0])
    for p in range(L.twigs - 1, -1, -1):
        backward_column(twigs + 2 * p, rows + 2 * p, 2, x)


cdef inline int64_t packed_index(int64_t size, int64_t i, int64_t j) noexcept nogil:
    """Return the place of entry (i, j) of a symmetric matrix in its packed lower triangle."""
    cdef int64_t col = min(i, j)
    return (col * (2 * size - col - 1) >> 1) + max(i, j)


cdef void find_rows(
    const int* rows, int height, const int* wanted, int count, int* places
) noexcept nogil:
    """Find the places of some rows in a list of rows. Both ascend."""
    cdef int place = 0, i
    for i in range(count):
        if rows[place] != wanted[i]:
            place = bisect(rows, place, height, wanted[i])
        places[i] = place
        place += 1


# Row i of an update belongs to row local[rows[i]] of the target, and likewise for its columns.

cdef inline void subtract_rank_one(
    Block target, const int* local, const int* rows, int count, Block source, double pivot
) noexcept nogil:
    cdef double* into
    cdef double scale
    cdef Py_ssize_t i, j
    for j in range(count):
        into, scale = column(target, local[rows[j]]), source.data[j] * pivot
        for i in range(j, source.rows):
            into[local[rows[i]]] -= source.data[i] * scale


cdef inline void subtract_small(
    Block target, const int* local, const int* rows, int count, Block source, const double* d
) noexcept nogil:
    """Subtract an update two source columns at a time."""
    cdef double* into
    cdef double* u
    cdef double* v
    cdef double a, b
    cdef Py_ssize_t i, j, k
    for k in range(1, source.cols, 2):
        u, v = column(source, k - 1), column(source, k)
        for j in range(count):
            into, a, b = column(target, local[rows[j]]), u[j] * d[k - 1], v[j] * d[k]
            for i in range(j, source.rows):
                into[local[rows[i]]] -= u[i] * a + v[i] * b
    if source.cols % 2:
        k = source.cols - 1
        subtract_rank_one(target, local, rows, count, corner(source, 0, k), d[k])


cdef inline void scatter(
    Block target, const int* local, const int* rows, Block product
) noexcept nogil:
    cdef double* into
    cdef double* values
    cdef Py_ssize_t i, j
    for j in range(product.cols):
        into, values = column(target, local[rows[j]]), column(product, j)
        for i in range(j, product.rows):
            into[local[rows[i]]] += values[i]
