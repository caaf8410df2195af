"""One auxiliary problem: an interior point, or else a multiplier that shows there is none.

The constraints are made homogeneous by a last variable ``tau``, which multiplies the constants and
has a last cone row ``tau >= 0``. Exactly one of these then exists:

- an ``x`` with ``Ax`` inside ``K`` and ``Bx = 0``;
- a nonzero ``y`` in ``K*`` and a ``z`` with ``A'y + B'z = 0``. Every feasible slack is orthogonal
  to ``y``, so it lies in a face. If that face has ``tau = 0``, nothing is feasible.

The solver only suggests them. Each is accepted once it holds to the level of rounding.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse, largest
from conicmodel.cones import Cone, NonnegativeCone
from conicmodel.cones.product import ConeProduct
from conicmodel.duality.diagnosis.algebra import ROUNDING, chopped, onto_kernel, product, simplest
from conicmodel.duality.diagnosis.faces import Face, Snap, centre, exposed, multiplication
from conicmodel.duality.origin import Solve
from conicmodel.program import ConicProgram

_LEAST_DEPTH = 1e-8  # of an interior point, where the mean slack is one
_FLOORS = (1e-5, 1e-3, 1e-7, 3e-2)  # under which a part of a multiplier is tried as noise
_ROUNDINGS = (1e-2, 1e-3, 1e-4, 1e-6)  # how far a face's ratios are moved to simple fractions
_LARGEST_TERMS = 1e4  # beside a y of size one; the rounding of larger ones could hide a residual
_MOST_POLISHED = 700  # unknowns of the dense Newton method


class Trial(NamedTuple):
    """The solver's answer to the auxiliary problem: how deep `x` lies, and the multipliers."""

    depth: float
    x: Floats
    y: Floats
    z: Floats
    firm: bool


class Exposure(NamedTuple):
    """Checked multipliers, the face of each cone, and whether those are in simple fractions."""

    y: Floats
    z: Floats
    faces: list[Face]
    exact: bool


class Alternative:
    """The homogeneous constraints of a program."""

    def __init__(self, program: ConicProgram) -> None:
        tau = sp.eye_array(1, program.c.size + 1, k=program.c.size)
        self.A = sp.vstack([with_constants(program.A, program.a), tau], format="csr")
        self.B = with_constants(program.B, program.b)
        self.K = [*program.K, NonnegativeCone(1)]
        self._sizes = [cone.size for cone in self.K]
        self._centre = np.concatenate([centre(cone) for cone in self.K])

    def deepest(self, solve: Solve, curved_only: bool = False) -> Trial | None:
        """Maximise ``t`` with ``Ax - te`` in ``K``, over slacks of bounded size."""
        A, B, e = self.A, self.B, self._centre.copy()
        if curved_only:
            e[:-1] *= np.repeat([is_curved(cone) for cone in self.K], self._sizes)[:-1]
        # Solving for x - t * shift leaves a matrix variable one, which the solver is faster on.
        shift = np.zeros(A.shape[1])
        single = np.flatnonzero((np.diff(A.indptr) == 1) & (e != 0))[:-1]
        shift[A.indices[A.indptr[single]]] = e[single] / A.data[A.indptr[single]]
        weights = np.concatenate([centre(cone.dual()) for cone in self.K])
        size = weights @ A / (weights @ self._centre)
        rows = with_constants(A, chopped(e - A @ shift))
        rows = sp.vstack([rows, sp.csr_array(-np.append(size, size @ shift)[None])])
        cost = np.append(np.zeros(A.shape[1]), -1.0)
        a, b = np.append(np.zeros(e.size), -1.0), np.zeros(B.shape[0])
        K = [*self.K, NonnegativeCone(1)]
        found = solve(ConicProgram(cost, rows, a, K, with_constants(B, -(B @ shift)), b))
        if found.x is None or found.y is None or found.z is None or not found.y[:-1].any():
            return None
        depth, y, peak = found.x[-1], found.y[:-1], largest(found.y[:-1])
        x = found.x[:-1] + depth * shift
        return Trial(depth, x, y / peak, found.z / peak, found.status == "optimal")

    def interior_point(self, trial: Trial) -> Floats | None:
        """Return the trial's point, if it stays as deep once it meets the equalities."""
        if trial.depth < _LEAST_DEPTH:
            return None
        x = onto_kernel(self.B, trial.x)
        noise = ROUNDING * largest(x)
        if (np.abs(self.B @ x) > noise * abs(self.B).sum(axis=1)).any():
            return None
        depth = max(trial.depth / 2, 10 * ROUNDING * largest(abs(self.A) @ np.abs(x)))
        return x[:-1] / x[-1] if _inside(self.K, self.A @ x - depth * self._centre, 0) else None

    @np.errstate(all="ignore")  # a face that cannot be formed has weights that are not finite
    def exposure(self, trial: Trial) -> Exposure | None:
        """Return the first face near the trial's that exact multipliers are found for."""
        seen = set()
        for y, z, snap, exact in self._suggestions(trial):
            parts = np.split(y, np.cumsum(self._sizes)[:-1])
            for floor in _FLOORS:
                faces = [exposed(*pair, floor, snap) for pair in zip(self.K, parts, strict=True)]
                weights = np.concatenate([face.weights for face in faces])
                if not (weights.size and np.isfinite(weights).all()):
                    continue
                span = diagonal([face.span for face in faces])
                key = exact, span.indptr.tobytes(), span.indices.tobytes(), span.data.tobytes()
                if key in seen:
                    continue
                seen.add(key)
                v, count = self._balanced(span, np.append(weights, z)), weights.size
                if v is not None and _inside([face.inner for face in faces], v[:count], floor / 2):
                    plain = all(face.plain for face in faces)
                    return Exposure(span @ v[:count], v[count:], faces, exact or plain)
        return None

    def _suggestions(self, trial: Trial) -> Iterator[tuple[Floats, Floats, Snap, bool]]:
        """Yield multipliers and ways to round their faces, the simplest faces first."""
        for tol in _ROUNDINGS:
            yield trial.y, trial.z, partial(simplest, tol=tol), True
        y, z = trial.y, trial.z
        if trial.x.size + y.size + z.size <= _MOST_POLISHED:
            y, z = self._polished(trial)
            for tol in (*_ROUNDINGS, 1e-10):
                yield y, z, partial(simplest, tol=tol), True
        else:
            v = onto_kernel(sp.hstack([self.A.T, self.B.T], "csr"), np.append(y, z))
            y, z = v[: y.size], v[y.size :]
        yield y, z, chopped, False

    def _balanced(self, span: Sparse, v: Floats) -> Floats | None:
        """Return weights and ``z`` near `v` that cancel in every column, if there are any."""
        M = sp.hstack([product(self.A.T, span), self.B.T], "csr")
        terms = sp.hstack([abs(self.A.T) @ abs(span), abs(self.B.T)], "csr")
        for _ in range(3):
            v = chopped(onto_kernel(M, v), 1e-11)
            sizes = terms @ np.abs(v)
            if (np.abs(M @ v) <= ROUNDING * sizes).all():
                return v if largest(sizes) < _LARGEST_TERMS else None
            M = M @ sp.diags_array(1.0 * (v != 0))
        return None

    def _polished(self, trial: Trial) -> tuple[Floats, Floats]:
        """Apply Gauss-Newton steps to both systems and to their complementarity.

        Where the two ranks add up, this fixes the face to full precision.
        """
        A, B, ends = self.A.toarray(), self.B.toarray(), np.cumsum(self._sizes)[:-1]
        (m, n), p = A.shape, B.shape[0]
        linear = la.block_diag(B, np.hstack([A.T, B.T]))

        def times(v: Floats) -> Floats:
            return la.block_diag(*map(multiplication, self.K, np.split(v, ends)))

        best = v = np.concatenate([trial.x, trial.y, trial.z])
        least = np.inf
        for _ in range(12):
            s, by_y = A @ v[:n], times(v[n : n + m])
            residual = np.append(linear @ v, by_y @ s)
            if not (error := largest(residual)) < least:
                break
            best, least = v, error
            jacobian = np.vstack([linear, np.hstack([by_y @ A, times(s), np.zeros((m, p))])])
            v = v - la.lstsq(jacobian, residual, min(max(error, 1e-9), 1e-4) * 10)[0]
        return best[n : n + m], best[n + m :]


def is_curved(cone: Cone) -> bool:
    """Return whether a cone is not polyhedral. Every cone of two entries or fewer is."""
    return not cone.separable and cone.size > 2


def with_constants(M: Sparse, constants: Floats) -> Sparse:
    """Return the matrix of ``M x - constants * tau``."""
    return sp.hstack([M, sp.csr_array(-constants[:, None])], format="csr")


def diagonal(blocks: list[Sparse]) -> Sparse:
    """Return the block diagonal matrix of dense or sparse blocks, which may be empty."""
    matrix = sp.csr_array(sp.block_diag([sp.csr_array((0, 0)), *blocks]))
    matrix.eliminate_zeros()
    return matrix


def _inside(K: list[Cone], v: Floats, margin: float) -> bool:
    batches = ConeProduct(K).batches
    return all((cone.margin(v[rows]) > margin).all() for cone, rows in batches.items())
