"""One auxiliary problem: an interior point, or else a multiplier that shows there is none.

The constraints are made homogeneous by a last variable ``tau``, which multiplies the constants and
has a last cone row ``tau >= 0``. Exactly one of these then exists:

- an ``x`` with ``Ax`` inside ``K`` and ``Bx = 0``;
- a nonzero ``y`` in ``K*`` and a ``z`` with ``A'y + B'z = 0``. Every feasible slack is orthogonal
  to ``y``, so it lies in a face. If that face has ``tau = 0``, nothing is feasible.

The solver only suggests them. Each is accepted once it holds to the level of rounding.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse, largest
from conicmodel.cones import Cone, NonnegativeCone
from conicmodel.cones.faces import Normals, Snap
from conicmodel.cones.product import ConeProduct
from conicmodel.duality.diagnosis.algebra import (
    PRODUCT_ROUNDING,
    ROUNDING,
    chopped,
    onto_kernel,
    simplest,
)
from conicmodel.duality.origin import Solve
from conicmodel.program import ConicProgram
from conicmodel.program.faces import product
from conicmodel.program.program import cones_of
from conicmodel.solvers.reduction.slater import deepest_point, homogenised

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
    """A checked reducing certificate.

    `central` exposes the same face as `y`, and is well conditioned. The face is `exact` if it is in
    simple fractions, and `plain` if it leaves each curved cone whole or takes it to its apex.
    """

    y: Floats
    z: Floats
    central: Floats
    exact: bool
    plain: bool


class Alternative:
    """The homogeneous constraints of a program."""

    def __init__(self, program: ConicProgram) -> None:
        cone = homogenised(program)
        self.A, self.B, self.K = cone.A, cone.B, cone.K
        self._sizes = [factor.size for factor in self.K]
        self._centre = cones_of(cone).interior_point()

    def deepest(self, solve: Solve, curved_only: bool = False) -> Trial | None:
        """Return the deepest point, among those whose mean slack is at most one."""
        A, B, inward = self.A, self.B, self._centre.copy()
        if curved_only:
            inward[:-1] *= np.repeat([is_curved(cone) for cone in self.K], self._sizes)[:-1]
        weights = ConeProduct([cone.dual() for cone in self.K]).interior_point()
        mean = sp.csr_array((weights @ A / (weights @ self._centre))[None])
        a, K = np.append(np.zeros(inward.size), -1.0), [*self.K, NonnegativeCone(1)]
        rows, b = sp.vstack([A, -mean]), np.zeros(B.shape[0])
        bounded = ConicProgram(np.zeros(A.shape[1]), rows, a, K, B, b)
        depth, x, found = deepest_point(bounded, np.append(inward, 0.0), solve)
        if found.x is None or found.y is None or found.z is None:
            return None
        y = found.y[: inward.size]
        peak = largest(y) or 1.0
        return Trial(depth, x, y / peak, found.z / peak, found.status == "optimal")

    def interior_point(self, trial: Trial) -> Floats | None:
        """Return the trial's point, if it stays as deep once it meets the equalities."""
        if trial.depth < _LEAST_DEPTH:
            return None
        x = onto_kernel(self.B, trial.x)
        noise = ROUNDING * largest(x)
        if (np.abs(self.B @ x) > noise * abs(self.B).sum(axis=1)).any():
            return None
        depth = max(trial.depth / 2, PRODUCT_ROUNDING * largest(abs(self.A) @ np.abs(x)))
        return x[:-1] / x[-1] if _inside(self.K, self.A @ x - depth * self._centre, 0) else None

    @np.errstate(all="ignore")  # a face that cannot be formed has weights that are not finite
    def exposure(self, trial: Trial) -> Exposure | None:
        """Return the first face near the trial's that exact multipliers are found for."""
        seen = set()
        for y, z, snap, exact in self._suggestions(trial):
            parts = np.split(y, np.cumsum(self._sizes)[:-1])
            for floor in _FLOORS:
                found = [_normals(*pair, floor, snap) for pair in zip(self.K, parts, strict=True)]
                faces = [face for face in found if face is not None]
                if len(faces) < len(found):
                    continue
                weights = np.concatenate([face.weights for face in faces])
                if not (weights.size and np.isfinite(weights).all()):
                    continue
                span = diagonal([face.span for face in faces])
                key = exact, span.indptr.tobytes(), span.indices.tobytes(), span.data.tobytes()
                if key in seen:
                    continue
                seen.add(key)
                v, count = self._balanced(span, np.append(weights, z)), weights.size
                inner = [face.cone for face in faces]
                if v is not None and _inside(inner, v[:count], floor / 2):
                    pairs = zip(self.K, inner, strict=True)
                    plain = all(part.size in (0, K.size) or not is_curved(K) for K, part in pairs)
                    central = span @ ConeProduct(inner).interior_point()
                    return Exposure(span @ v[:count], v[count:], central, exact or plain, plain)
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
        M = sp.hstack([product(self.A.T, span, PRODUCT_ROUNDING), self.B.T], "csr")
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
            pairs = zip(self.K, np.split(v, ends), strict=True)
            return la.block_diag(*(cone._product_matrix(part) for cone, part in pairs))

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


def _normals(cone: Cone, y: Floats, noise: float, snap: Snap) -> Normals | None:
    """Return the face of the dual cone that holds `y`, once its parts under `noise` are zero."""
    if np.abs(y).max(initial=0.0) <= noise:
        return Normals(NonnegativeCone(0), np.zeros((cone.size, 0)), y[:0])
    if cone.separable:
        tight = np.flatnonzero(y > noise)
        span = sp.eye_array(cone.size, format="csc")[:, tight]
        return Normals(NonnegativeCone(tight.size), span, y[tight])
    if cone.dual().margin(y) > noise:
        return Normals(cone.dual(), sp.eye_array(cone.size), y)
    return cone._normals_near(y, noise, snap)


def diagonal(blocks: list[Sparse]) -> Sparse:
    """Return the block diagonal matrix of dense or sparse blocks, which may be empty."""
    matrix = sp.csr_array(sp.block_diag([sp.csr_array((0, 0)), *blocks]))
    matrix.eliminate_zeros()
    return matrix


def _inside(K: Sequence[Cone], v: Floats, margin: float) -> bool:
    batches = ConeProduct(K).batches
    return all((cone.margin(v[rows]) > margin).all() for cone, rows in batches.items())
