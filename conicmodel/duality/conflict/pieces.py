"""A model compiled once and cut into pieces, any selection of which is a program.

A piece is one entry or one cone of a constraint. It brings along the auxiliary rows that it reaches
through auxiliary columns. For a selection to mean what its constraints mean alone, nothing of the
others may linger in it. So variables are replaced by twins without signs or bounds, and a
constraint whose atoms have domains shares no atom with another.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows, group_maxima
from conicmodel.atoms.atom import Atom
from conicmodel.compiler.assemble import Assembly
from conicmodel.compiler.integers import integer_columns
from conicmodel.compiler.pipeline import Compiler
from conicmodel.compiler.recognition import recognise
from conicmodel.cones import NonnegativeCone
from conicmodel.errors import DCPError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import CONSTANT, PLAIN, ZERO
from conicmodel.expressions.comparisons import Comparison
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.objective import Minimize
from conicmodel.expressions.shapes import Shape, grid
from conicmodel.expressions.structure import Select, Written
from conicmodel.expressions.traversal import rewrite, walk
from conicmodel.program import ConicProgram
from conicmodel.program.program import cones_of

WHOLE = -1  # the entry of a piece that serves its constraint as a whole


def entry_shape(constraint: Constraint) -> Shape:
    """Return the shape of a constraint's `violation`: one place for each entry or cone."""
    with np.errstate(all="ignore"):
        return np.shape(constraint.distance(*(np.ones(part.shape) for part in constraint.parts)))


def objective_domain(compiler: Compiler) -> dict[Constraint, str]:
    """Return the constraints under which the objective is finite, and where each comes from."""
    cost = compiler.recognised().objective
    atoms = _atoms([cost.expr])
    found = {
        part: f"the domain of {atom} in the objective"
        for atom in atoms
        for part in atom.own_domain()
        if part.is_dcp()  # the others bound a convex argument by the sign that it has anyway
    }
    if any(atom.hides_domain for atom in atoms):
        level = Variable(name="some_level")
        found[cost.expr <= level if cost.sense > 0 else cost.expr >= level] = "a finite objective"
    return found


def _is_plain(node: Expression) -> int:
    return node.flags & (PLAIN | CONSTANT)


def _atoms(roots: Iterable[Expression]) -> list[Atom]:
    return [node for node in walk(roots, _is_plain) if isinstance(node, Atom)]


def _has_domain(constraints: Iterable[Constraint]) -> bool:
    atoms = _atoms(arg for constraint in constraints for arg in constraint.args)
    return any(atom.hides_domain or atom.own_domain() for atom in atoms)


def _unshared(node: Expression) -> Expression:
    return node.with_args(*node.args) if isinstance(node, Atom) else node


class _Form(NamedTuple):
    """The DCP constraints that stand for one. The first has its entries."""

    parts: Sequence[Constraint]
    has_domain: bool
    has_premises: bool


class _Twins:
    """Restates constraints on variables that have no signs or bounds."""

    def __init__(self, compiler: Compiler) -> None:
        self._replaced = compiler.recognised().replaced
        self._free: dict[Expression, Expression] = {}
        self._signed: dict[Expression, Expression] = {}  # the twins, taken to have the signs
        self.variables: list[Variable] = []
        for x in compiler.variables:
            twin = x
            if x.own_domain():
                square = bool(x.attributes & {"symmetric", "PSD", "NSD"})
                zeros = {"diag": "diag" in x.attributes, "sparsity": x.sparse_idx}
                twin = Variable(x.shape, x.name(), symmetric=square, **zeros)
                self._free[x] = twin
                self._signed[x] = Select(twin, grid(x.shape), Written(""))
                self._signed[x].flags |= x.flags & ZERO
            self.variables.append(twin)
        self._shared = dict(self._free)

    def form(self, constraint: Constraint) -> _Form:
        """Return a constraint's form: one that assumes no signs, if it has any such."""
        if all(map(_is_plain, constraint.args)):
            return _Form([constraint], False, False)
        replacement = self._replaced.get(constraint)
        written = [constraint] if replacement is None else replacement.constraints
        alone = _has_domain([constraint, *written])
        inner = [a for a in _atoms(constraint.args) if a.hides_domain and not a.is_affine()]
        if not any(x.flags & ZERO for atom in inner for x in atom.variables()):
            twin = self._copy(constraint, dict(self._free) if alone else self._shared)
            try:
                parts = recognise(Minimize(0), [twin], []).constraints
            except DCPError:
                pass
            else:
                return _Form(parts, alone, False)
        done = dict(self._signed)
        return _Form([self._copy(part, done) for part in written], alone, True)

    @staticmethod
    def _copy(constraint: Constraint, done: dict[Expression, Expression]) -> Constraint:
        args = [rewrite(arg, _unshared, done, _is_plain) for arg in constraint.args]
        return constraint.with_args(*args).set_label(constraint.label)


class Pieces:
    """The pieces of some constraints of a model. Rows are numbered cones first.

    Attributes
    ----------
    owner, entry : ndarray
        For each piece, the number of its constraint, and its flat index there or `WHOLE`.
    has_domain : ndarray
        For each constraint, whether its atoms restrict their arguments.
    height : int
        The number of rows.
    """

    def __init__(self, compiler: Compiler, constraints: Sequence[Constraint]) -> None:
        self._compiler, self._constraints = compiler, constraints
        twins = _Twins(compiler)
        self._forms = forms = [twins.form(constraint) for constraint in constraints]
        self.has_domain = np.array([form.has_domain for form in forms], dtype=bool)
        parts = [part for form in forms for part in form.parts]
        assembly = Compiler(Minimize(0), parts, twins.variables, compiler.parameters).compile(
            False, relaxed=True
        )
        self._program = program = assembly.program
        pairs = zip(compiler.variables, twins.variables, strict=True)
        starts = {x: assembly.columns[twin] for x, twin in pairs}
        self._whole = integer_columns(starts), integer_columns(starts, "boolean")
        self._G = sp.vstack([program.A, program.B], format="csr")
        self._h = np.concatenate([program.a, program.b])
        self.height = len(self._h)
        groups = cones_of(program).groups
        self._group = np.append(groups, groups.max(initial=-1) + 1 + np.arange(program.b.size))
        self._cone = np.repeat(np.arange(len(program.K)), [cone.size for cone in program.K])
        self._curved = np.bincount(self._group)[self._group] > 1
        self._cut(*self._origins(assembly), sum(x.width for x in twins.variables))
        lengths = np.sqrt(self._G.power(2).sum(axis=1))
        self._length = np.where(lengths > 0, lengths, abs(self._h))

    def _origins(self, assembly: Assembly) -> tuple[Ints, Ints, Mask]:
        """Return each row's constraint and entry, and whether the row is auxiliary."""
        number = {part: k for k, form in enumerate(self._forms) for part in form.parts}
        lowered, source, offset = assembly.sources()
        table = [
            (
                number[origin],
                factor is None or origin is not self._forms[number[origin]].parts[0],
                isinstance(constraint, Comparison),
                constraint.cones_per_entry,
            )
            for constraint, origin, factor in lowered
            if origin is not None
        ]
        owner, auxiliary, entrywise, each = np.array(table, dtype=np.intp).reshape(-1, 4)[source].T
        in_cone = np.arange(len(source)) < self._program.a.size
        first = -group_maxima(-1.0 * self._group[in_cone], source[in_cone], len(lowered))
        ordinal = np.where(in_cone, self._group - first[source], WHOLE).astype(np.intp) // each
        return owner, np.where(entrywise, offset, ordinal), auxiliary > 0

    def _cut(self, owner: Ints, entry: Ints, auxiliary: Mask, width: int) -> None:
        """Find the pieces, and the clusters of auxiliary rows that each of them needs."""
        count, groups = len(owner), self._group
        hidden = self._G[:, width:].tocoo()
        rows, columns = hidden.row, count + hidden.col
        inner, nodes = auxiliary[rows], count + hidden.shape[1]
        links = _incidence(groups[rows[inner]], columns[inner], (nodes, nodes))
        _, label = connected_components(links, directed=False)
        cluster = label[groups]
        # A cluster that no entry reaches still restricts, as in sqrt(x)[0] >= 1.
        restricts = auxiliary & self.has_domain[owner]
        stray = restricts & ~np.isin(cluster, label[columns[~inner]])
        own = np.flatnonzero(~auxiliary | stray)
        keys = np.stack([owner[own], np.where(stray, WHOLE, entry)[own]])
        (self.owner, self.entry), index = np.unique(keys, axis=1, return_inverse=True)
        piece, size = np.zeros(count, dtype=np.intp), len(self.owner)
        piece[own] = index.ravel()
        self._own = _incidence(piece[own], own, (size, count))
        self._needs = _incidence(piece[rows[~inner]], label[columns[~inner]], (size, nodes))
        self._clusters = _incidence(cluster[auxiliary], np.flatnonzero(auxiliary), (nodes, count))

    def rows(self, chosen: Mask, domain_only: Mask | None = None) -> Ints:
        """Return the rows of some pieces. Of those that are `domain_only`, just the auxiliary."""
        stated = chosen if domain_only is None else chosen & ~domain_only
        auxiliary = (1.0 * chosen) @ self._needs @ self._clusters
        return np.flatnonzero((1.0 * stated) @ self._own + auxiliary)

    def program(self, rows: Ints) -> ConicProgram:
        """Return the feasibility program of some rows, without the columns that they leave out."""
        G, h, whole = self._G[rows], self._h[rows], self._program
        G = G[:, np.unique(G.indices)]
        k = int(rows.searchsorted(whole.a.size))
        numbers, sizes = np.unique(self._cone[rows[:k]], return_counts=True)
        cones = [
            NonnegativeCone(size) if whole.K[number].separable else whole.K[number]
            for number, size in zip(numbers.tolist(), sizes.tolist(), strict=True)
        ]
        return ConicProgram(np.zeros(G.shape[1]), G[:k], h[:k], cones, G[k:], h[k:])

    def integers(self, rows: Ints) -> tuple[Ints, ...]:
        """Return the columns of the `program` of some rows that are integers, and the booleans."""
        used = np.unique(self._G[rows].indices)
        return tuple(np.flatnonzero(np.isin(used, columns)) for columns in self._whole)

    def linear(self, rows: Ints) -> Sparse | None:
        """Return the rows scaled to unit length, if none is in a curved cone or is constant."""
        G = self._G[rows]
        if self._curved[rows].any() or not np.diff(G.indptr).all():
            return None
        G.data /= self._length[rows][entry_rows(G)]
        return G[:, np.unique(G.indices)]

    def weights(self, ray: Floats) -> Floats:
        """Return how much each piece counts in a Farkas ray: zero if the ray can do without it."""
        weight = abs(ray) * np.maximum(self._length, np.finfo(float).eps)
        through_domain = self.has_domain[self.owner] * (self._needs @ (self._clusters @ weight))
        total: Floats = self._own @ weight + through_domain
        return total

    def premises(self, numbers: Iterable[int]) -> set[Constraint]:
        """Return the constraints whose signs the forms of some constraints rest on."""
        leaning = [self._constraints[k] for k in numbers if self._forms[k].has_premises]
        if not leaning:
            return set()
        model = self._compiler
        known = [*leaning, *model.recognised().premises]
        found = set(recognise(Minimize(0), known, model.variables).premises)
        for x in {x for constraint in [*leaning, *found] for x in constraint.variables()}:
            found.update(bound for bound in x.own_domain() if _gives_sign(bound, x))
        return found


def _gives_sign(bound: Constraint, x: Variable) -> bool:
    """Return whether one of a variable's bounds is what makes it nonnegative or nonpositive."""
    lower, upper = bound.args
    signed = lower.is_nonneg() if upper is x else upper.is_nonpos()
    return signed and isinstance(bound, Comparison)


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
