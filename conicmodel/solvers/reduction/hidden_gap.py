"""Noticing a duality gap whose face the cheap reduction could not see.

Across a gap, points that are ever further out and ever more nearly feasible approach the *dual*
value, and in the end pass any check at a tolerance. With a strictly feasible point on either side,
there is no gap.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, largest
from conicmodel.cones import NonnegativeCone, PSDCone
from conicmodel.cones.psd import svec
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.check import checker_for
from conicmodel.program.faces import ROUNDING
from conicmodel.program.program import cones_of
from conicmodel.solvers.ipm import InteriorPoint
from conicmodel.solvers.protocol import Settings
from conicmodel.solvers.restatements import in_basic_cones

_FAR = 100.0  # natural units, beyond which a point may be on its way to infinity
_FAR_OUTSIDE = 10.0  # the same, for a point that is outside a cone
_MOST_ROWS = 1000  # of a program that is worth a second solve
_CLEARANCE = 100.0  # how many times an error a margin must be
_EXACT = 1e-11
_FAINT = 1e-3  # a ray's gain, as a share of the most that a step of its length could gain


def may_hide_gap(program: ConicProgram, x: Floats) -> bool:
    """Tell whether a point is far out in a small program with no Slater point on either side."""
    blocks, k = _blocks(program), program.b.size
    if not blocks or program.a.size + k > _MOST_ROWS:
        return False
    x_unit, row_unit, _ = checker_for(program).units
    distance = max(largest(x / x_unit), _condition(program) / _FAR_OUTSIDE)
    if distance < _FAR_OUTSIDE:
        return False
    relative = (program.A @ x - program.a) / cones_of(program).balance(row_unit[k:])
    if distance < _FAR and all(cone.margin(relative[r]).min() >= 0 for cone, r in blocks.items()):
        return False
    return not (_has_interior(program, x) or _has_interior(program.dual(), None))


def _blocks(program: ConicProgram) -> dict[PSDCone, Ints]:
    batches = cones_of(program).batches
    return {cone: rows for cone, rows in batches.items() if isinstance(cone, PSDCone)}


def _condition(program: ConicProgram) -> float:
    """Return how much further from holding the equalities can be than their residuals say."""
    (x_unit, row_unit, _), k = checker_for(program).units, program.b.size
    if k < 2:
        return 1.0
    scaled = sp.diags_array(1 / row_unit[:k]) @ program.B @ sp.diags_array(x_unit)
    squares = np.linalg.eigvalsh((scaled @ scaled.T).toarray())
    squares = squares[squares > ROUNDING * largest(squares)]
    return float(np.sqrt(squares[-1] / squares[0])) if squares.size else 1.0


def _has_interior(program: ConicProgram, x: Floats | None) -> bool:
    """Tell whether the matrices can be made clearly definite, at `x` or at any other point."""
    cones, k, condition = cones_of(program), program.b.size, _condition(program)
    blocks, row_unit = _blocks(program), checker_for(program).row_unit
    unit = cones.balance(row_unit[k:])

    def is_inside(point: Floats) -> bool:
        slack = program.A @ point - program.a
        miss = condition * largest((program.B @ point - program.b) / row_unit[:k])
        for cone, rows in cones.batches.items():
            if cone not in blocks:
                miss = max(miss, largest(cone.excess(slack[rows], unit[rows]) / unit[rows]))
        terms = cones.balance(abs(program.A) @ abs(point) + abs(program.a)) + ROUNDING * unit
        room = (slack - inward * (_CLEARANCE * miss * unit + ROUNDING * terms)) / terms
        return all((cone.margin(room[rows]) > 0).all() for cone, rows in blocks.items())

    inward = np.zeros(program.a.size)
    for block, rows in blocks.items():
        inward[rows] = svec(np.eye(block.order))
    deepest = (_deepest_point(program, inward * unit, tol) for tol in (0.5, 1e-7))  # roughly first
    return (x is not None and is_inside(x)) or any(map(is_inside, deepest))


def may_graze(program: ConicProgram, ray: Floats) -> bool:
    """Tell whether a ray gains so little that it may only graze a semidefinite cone.

    Where an optimum is not attained, a direction with an error ``e`` can gain ``sqrt(e)``.
    """
    if not any(isinstance(cone, PSDCone) for cone in cones_of(program).batches):
        return False
    checker = checker_for(program)
    x_unit = checker.units[0]
    share = -(program.c @ ray) / (abs(program.c) @ x_unit * largest(ray / x_unit))
    return bool(share < _FAINT and share**2 < _CLEARANCE * checker.improving_ray(ray)[0])


def is_exact(program: ConicProgram, proof: ConicSolution) -> bool:
    """Tell whether a Farkas ray holds nearly to rounding, as one on a face has to.

    The equations of a face can be all but dependent on the others, and then a ray that is good to
    a tolerance shows only that the feasible points are far away.
    """
    y, z = proof.y, proof.z
    return y is not None and z is not None and checker_for(program).farkas_ray(y, z)[0] <= _EXACT


def _deepest_point(program: ConicProgram, inward: Floats, tol: float) -> Floats:
    """Return the point that maximises ``t <= 1`` with ``Ax - a - t * inward`` in the cones."""
    n, K = program.c.size, [*program.K, NonnegativeCone(1)]
    A = sp.block_array([[program.A, sp.csr_array(-inward[:, None])], [None, -sp.eye_array(1)]])
    B = sp.hstack([program.B, sp.csr_array((program.b.size, 1))])
    c, a = np.append(np.zeros(n), -1.0), np.append(program.a, -1.0)
    deepest = in_basic_cones(ConicProgram(c, A, a, K, B, program.b))[0]
    x = InteriorPoint().solve(deepest, Settings(tol, max_iter=60)).x
    return x[:n] if x is not None and np.isfinite(x).all() else np.zeros(n)
