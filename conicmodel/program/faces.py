"""Restricting a program to the face of its cones that a reducing certificate exposes.

If ``y`` is in the dual cone, ``A'y + B'z = 0`` and ``a'y + b'z = 0``, then ``y'(Ax - a) = 0`` at
every feasible point. The slack then lies in a face: a smaller cone, within some linear equations.
The variables stay as they are, so points and rays need no way back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from conicmodel.arrays import Floats, Ints, Mask, Sparse, entry_rows
from conicmodel.cones import Cone, ExponentialCone, LorentzCone, NonnegativeCone, PowerCone, PSDCone
from conicmodel.cones.psd import smat, triangle, triangle_position
from conicmodel.cones.rotated import RotatedCone
from conicmodel.program.program import ConicProgram, cones_of, system_of
from conicmodel.program.solution import ReductionStep

ROUNDING = 8 * float(np.finfo(float).eps)  # the share of its terms below which a sum is zero
_CLEAR = 1e-6  # a smaller pivot or margin counts as none, which can only make the face larger


class Face(NamedTuple):
    """The points of a cone whose entries `kept`, times `signs`, are in `cone`, and ``E s = 0``.

    `equations` are the values, rows and columns of the entries of ``E``.
    """

    cone: Cone
    kept: Ints
    equations: tuple[Floats, Ints, Ints]
    signs: Any = 1.0


class Restriction(NamedTuple):
    """A program on a face, and the matrix that takes its multipliers ``(z, y)`` back."""

    program: ConicProgram
    lift: Sparse


def restrict(program: ConicProgram, y: Floats) -> Restriction:
    """Return the program with its slack held to the face that is orthogonal to `y`."""
    (G, h), k, K = system_of(program), program.b.size, list(program.K)
    starts = np.cumsum([0] + [cone.size for cone in K])
    signs, count = np.ones(program.a.size), 0
    parts = [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))]
    for place in np.unique(np.searchsorted(starts, np.flatnonzero(y), "right") - 1):
        start, end = starts[place : place + 2]
        find = _FACES.get(type(K[place]))
        if find is not None and (face := find(K[place], y[start:end])) is not None:
            K[place], signs[start:end] = face.cone, 0.0
            signs[start + face.kept] = face.signs
            values, rows, cols = face.equations
            parts.append((values, count + rows, k + start + cols))
            count += rows.max(initial=-1) + 1
    values, rows, cols = map(np.concatenate, zip(*parts, strict=True))
    E = sp.csr_array((values, (rows, cols)), shape=(count, h.size))
    whole = sp.hstack([G, h[:, None]], format="csr")
    added = product(E, whole)
    new = np.flatnonzero(~_implied(added, program))
    added, kept = added[new], np.flatnonzero(signs)
    T = sp.csr_array((signs[kept], k + kept, np.arange(kept.size + 1)), (kept.size, h.size))
    B, b = sp.vstack([program.B, added[:, :-1]]), np.append(program.b, added[:, -1:].toarray())
    cones = [cone for cone in K if cone.size]
    reduced = ConicProgram(program.c, T @ G, T @ h, cones, B, b, program.offset, program.P)
    return Restriction(reduced, sp.vstack([sp.eye_array(k, h.size), E[new], T], format="csr").T)


def replay(program: ConicProgram, steps: Iterable[ReductionStep]) -> list[Restriction] | None:
    """Return the restriction that each step leads to, or None if one fails its check."""
    chain = []
    for step in steps:
        if not is_reducing(program, step):
            return None
        chain.append(restrict(program, step.y))
        program = chain[-1].program
    return chain


def is_reducing(program: ConicProgram, step: ReductionStep) -> bool:
    """Tell whether a step is a reducing certificate of a program, to within rounding."""
    if np.shape(step.y) != program.a.shape or np.shape(step.z) != program.b.shape:
        return False
    (G, h), u, cones = system_of(program), np.append(step.z, step.y), cones_of(program)
    if not (np.isfinite(u).all() and step.y.any()):
        return False
    sums, terms = np.append(G.T @ u, h @ u), np.append(abs(G).T @ abs(u), abs(h) @ abs(u))
    if (abs(sums) > 4 * ROUNDING * terms).any():
        return False
    for cone, rows in cones.batches.items():
        points = step.y[rows]
        if (points := points[points.any(axis=-1)]).size and not in_dual(cone, points):
            return False
    return True


def in_dual(cone: Cone, points: Floats) -> bool:
    """Tell whether points are in a cone's dual, but for rounding errors in their own entries."""
    if isinstance(cone, PSDCone):  # beside a zero diagonal, no entry is small
        return all(map(_is_semidefinite, smat(points)))
    sizes = cone.balance(abs(points))
    return bool((abs(cone.dual().excess(points, sizes)) <= ROUNDING * sizes).all())


def product(left: Sparse, right: Sparse) -> Sparse:
    """Return a product of sparse matrices, without what rounding leaves of terms that cancel."""
    result = sp.csr_array(left @ right)
    return sp.csr_array(result.multiply(abs(result) > ROUNDING * (abs(left) @ abs(right))))


def fixed_values(program: ConicProgram) -> tuple[Mask, Floats]:
    """Return which variables an equality of their own fixes, and their values; zero elsewhere."""
    B, rows = program.B, np.flatnonzero(np.diff(program.B.indptr) == 1)
    fixed, x = np.zeros(program.c.size, dtype=bool), np.zeros(program.c.size)
    columns = B.indices[B.indptr[rows]]
    fixed[columns], x[columns] = True, program.b[rows] / B.data[B.indptr[rows]]
    return fixed, x


def _implied(equations: Sparse, program: ConicProgram) -> Mask:
    """Return which of some equations, with their constants last, the fixed variables satisfy."""
    fixed, x = fixed_values(program)
    x, free = np.append(x, -1.0), np.append(~fixed, False)
    unknowns = np.bincount(entry_rows(equations), free[equations.indices], equations.shape[0])
    holds: Mask = abs(equations @ x) <= ROUNDING * (abs(equations) @ abs(x))
    return holds & (unknowns == 0)


def _unit_diagonal(Y: Floats) -> tuple[Ints, Floats, Floats]:
    """Return where a diagonal is positive, its roots there, and that block divided by them."""
    support = np.flatnonzero(np.diag(Y) > 0)
    roots = np.sqrt(np.diag(Y)[support])
    return support, roots, Y[np.ix_(support, support)] / roots / roots[:, None]


def _is_semidefinite(Y: Floats) -> bool:
    support, _, unit = _unit_diagonal(Y)
    if np.count_nonzero(unit) != np.count_nonzero(Y):
        return False
    if np.count_nonzero(unit) == support.size:
        return True
    values = np.linalg.eigvalsh(unit)
    return bool(values[0] >= -ROUNDING * values[-1])


def _coordinate_face(kept: Mask, zero: Mask, signs: Any = 1.0) -> Face:
    places = np.flatnonzero(zero)
    equations = np.ones(places.size), np.arange(places.size), places
    return Face(NonnegativeCone(int(kept.sum())), np.flatnonzero(kept), equations, signs)


def _nonnegative_face(cone: Cone, y: Floats) -> Face:
    return _coordinate_face(y <= 0, y > 0)


def _lorentz_face(cone: Cone, y: Floats) -> Face:
    """Return the apex if `y` is inside the cone, and otherwise the ray opposite to it."""
    if cone.margin(y / y[0]) > _CLEAR:
        return _coordinate_face(np.zeros(y.size, dtype=bool), np.ones(y.size, dtype=bool))
    tail = np.arange(y.size - 1)
    values = np.append(np.ones(tail.size), y[1:] / y[0])
    equations = values, np.tile(tail, 2), np.append(tail + 1, 0 * tail)
    return Face(NonnegativeCone(1), np.zeros(1, np.intp), equations)


def _rotated_face(cone: Cone, y: Floats) -> Face:
    """Return the apex if `y` is inside the cone, and otherwise the ray opposite to it."""
    kept = np.zeros(y.size, dtype=bool)
    if y[2:] @ y[2:] < (1 - _CLEAR) * 2 * y[0] * y[1]:
        return _coordinate_face(kept, ~kept)
    leg = int(y[0] > 0)  # the ray is (y[1], y[0], -y[2:]), and this entry of it is positive
    ray, others = np.append(y[1::-1], -y[2:]), np.delete(np.arange(y.size), leg)
    values = np.append(np.ones(others.size), -ray[others] / ray[leg])
    equations = values, np.tile(np.arange(others.size), 2), np.append(others, 0 * others + leg)
    return Face(NonnegativeCone(1), np.array([leg]), equations)


def _semidefinite_face(cone: PSDCone, y: Floats) -> Face:
    """Return the face ``S W = 0``, where the columns of ``W`` span the range of ``Y``.

    Some rows of ``W`` are the identity. Given the equations, ``S`` is semidefinite if its principal
    submatrix without those rows is, so the cone's data keeps its sparsity.
    """
    support, roots, unit = _unit_diagonal(smat(y))
    factor, order, rank, _ = lapack.dpstrf(unit, tol=_CLEAR)
    support, roots = support[order - 1], roots[order - 1]
    rest = solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    W = np.hstack([np.eye(rank), np.where(abs(rest) > ROUNDING * support.size, rest, 0.0)])
    column, place = np.nonzero(W)
    weights = W[column, place] * roots[place] / roots[column]

    position = np.full(cone.order, -1)
    position[support[:rank]] = np.arange(rank)
    i, entry = np.nonzero(position[:, None] <= column)  # symmetry gives the other equations
    j = support[place[entry]]
    values = weights[entry] * np.where(i == j, np.sqrt(2), 1.0)
    numbers = np.unique(column[entry] * cone.order + i, return_inverse=True)[1]
    rows, cols, _ = triangle(cone.order)
    kept, left = np.flatnonzero((position[rows] < 0) & (position[cols] < 0)), cone.order - rank
    smaller = PSDCone(left) if left > 1 else NonnegativeCone(int(left))
    return Face(smaller, kept, (values, numbers, triangle_position(i, j)))


def _exponential_face(cone: Cone, y: Floats) -> Face | None:
    """Return the quadrant where the second entry is zero, or its edge where the third is too."""
    zero = np.array([False, True, y[2] > 0])
    return None if y[0] else _coordinate_face(~zero, zero, np.array([-1.0, 0.0, 1.0])[~zero])


def _power_face(cone: Cone, y: Floats) -> Face | None:
    """Return the face where a base is zero, and so the last entry."""
    zero = np.append(y[:2] > 0, True)
    return None if y[2] else _coordinate_face(~zero, zero)


_FACES: dict[type[Cone], Callable[[Any, Floats], Face | None]] = {
    NonnegativeCone: _nonnegative_face,
    LorentzCone: _lorentz_face,
    RotatedCone: _rotated_face,
    PSDCone: _semidefinite_face,
    ExponentialCone: _exponential_face,
    PowerCone: _power_face,
}


def involvement(
    program: ConicProgram, steps: Iterable[ReductionStep], *rays: Floats
) -> list[Floats]:
    """Return how much each step, and each ray ``(z, y)`` after them, draws on the original rows."""
    lift, weights = sp.eye_array(program.b.size + program.a.size, format="csr"), []
    for step in steps:
        weights.append(lift @ abs(np.append(step.z, step.y)))
        program, back = restrict(program, step.y)
        lift = lift @ abs(back)
    return weights + [lift @ abs(ray) for ray in rays]
