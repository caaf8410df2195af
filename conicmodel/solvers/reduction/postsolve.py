"""Taking the answer of a reduced program back to the original."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from conicmodel.arrays import EPSILON, Floats, Ints, Mask, entry_rows, group_maxima, largest
from conicmodel.cones.faces import ROUNDING
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.check import INACCURATE, checker_for
from conicmodel.program.faces import replay, system_map
from conicmodel.program.program import cones_of, system_of
from conicmodel.program.rotation import Restatement
from conicmodel.program.solution import (
    INFEASIBLE,
    INFEASIBLE_INACCURATE,
    OPTIMAL,
    Reduction,
    ReductionStep,
)
from conicmodel.solvers.protocol import Settings

# Multiples of a certificate, beside the multipliers' own size. Where no multipliers exist, a
# multiple t still comes within 1 / t of the dual cone; so a longer step would prove nothing.
_STRIDES = (0.0, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0)
_FAVOUR = 1e4  # by which a least-squares fit prefers the original's equalities to added ones
_LSQR_STEPS = 200  # an unfinished fit only loses multipliers, as they are checked afterwards
# The equations of a face can be all but dependent on the others. A Farkas ray that is good only to
# a tolerance then shows just that the feasible points are far away, so it must be this good.
# That goes for its rounding too, as large multipliers of such equations cancel and hide its error.
_RAY_ERROR = 1e-11


def postsolve(
    program: ConicProgram,
    steps: list[ReductionStep],
    chain: list[Restatement],
    found: ConicSolution,
    tol: float,
) -> ConicSolution:
    """Return a reduced program's answer as the original's, with multipliers if they check."""
    bare = replace(found, y=None, z=None, reduction=Reduction(tuple(steps), found.y, found.z))
    if found.y is None or found.z is None:
        return bare
    if found.status == INFEASIBLE:
        error, _, z = (on_face := checker_for(chain[-1].program)).farkas_ray(found.y, found.z)
        error = max(error, EPSILON * float(abs(z) @ on_face.units[1][: z.size]))
        bare = bare if error <= _RAY_ERROR else replace(bare, status=INFEASIBLE_INACCURATE)
    if bare.status not in (OPTIMAL, INFEASIBLE):
        tol = max(tol, INACCURATE)
    checker = checker_for(program)
    # A longer step brings the multipliers further into the cone, but magnifies their other errors.
    for z, margin in product(_choices(chain[-1].program, found.z, program.b.size), (tol, ROUNDING)):
        u, missing = _lifted(program, steps, chain, np.append(z, found.y), margin)
        if missing.any():
            continue
        y, z = u[program.b.size :], u[: program.b.size]
        if found.x is None:
            error, y, z = checker.farkas_ray(y, z)
        else:
            error = checker.residuals(found.x, y, z).worst
        if error <= tol:
            return replace(bare, y=y, z=z)
    return bare


def partial_multipliers(program: ConicProgram, reduction: Reduction) -> tuple[Floats, Floats]:
    """Return the multipliers ``y, z`` that a reduced optimum gives, with NaN where it gives none.

    The steps hold whatever the constants of the rows that they do not draw on. So the multipliers
    of those rows are the rates at which the value changes, even if other rows have none.
    """
    (steps, y, z), k = reduction, program.b.size
    best = np.full(k + program.a.size, np.nan)
    if y is not None and z is not None and (chain := replay(program, steps)):
        for choice in _choices(chain[-1].program, z, k):
            u, missing = _lifted(program, steps, chain, np.append(choice, y), Settings.tol)
            if missing.sum() < np.isnan(best).sum():
                best = np.where(missing, np.nan, u)
    return best[k:], best[:k]


def _lifted(
    program: ConicProgram,
    steps: Sequence[ReductionStep],
    chain: list[Restatement],
    u: Floats,
    tol: float,
) -> tuple[Floats, Mask]:
    """Return multipliers ``(z, y)`` on the original's rows, and the rows for which that fails."""
    before, missing = [program, *(link.program for link in chain[:-1])], np.zeros(u.size, bool)
    for earlier, step, link in reversed(list(zip(before, steps, chain, strict=True))):
        back = system_map(link).T
        missing = abs(back) @ missing.astype(float) > 0
        u, missing = _into_dual_cone(earlier, back @ u, missing, step, tol)
    return u, missing


def _choices(reduced: ConicProgram, z: Floats, own: int) -> Iterator[Floats]:
    """Yield the equalities' multipliers, and then equivalent ones that favour the first `own`.

    Those are the original's. If they imply an added equality, they can carry its multiplier.
    """
    yield z
    if 0 < own < z.size:
        lengths = np.sqrt(reduced.B.power(2).sum(axis=1))
        weights = np.where(np.arange(z.size) < own, _FAVOUR, 1.0) / np.where(lengths, lengths, 1.0)
        columns = reduced.B.T @ sp.diags_array(weights)
        yield weights * lsqr(columns, reduced.B.T @ z, 0, 1e-15, 1e-15, 0, _LSQR_STEPS)[0]


def _into_dual_cone(
    program: ConicProgram, u: Floats, missing: Mask, step: ReductionStep, tol: float
) -> tuple[Floats, Mask]:
    """Step along a certificate, which changes neither the dual equations nor the dual value.

    Each of its independent parts takes a step of its own. The rows of a part are `missing` if
    some were before, or if no step is long enough.
    """
    cones, k, direction = cones_of(program), program.b.size, np.append(step.z, step.y)
    moved = np.bincount(cones.groups, step.y != 0)[cones.groups] > 0
    parts = _parts(program, np.append(step.z != 0, moved))

    def most(values: Floats, among: Mask) -> Floats:
        """Return, for each row, the largest of its part's values in some cone rows."""
        return group_maxima(values[among], parts[k:][among], parts.max() + 1)[parts]

    natural = checker_for(program).units[2][k:]  # for multipliers that are only noise
    size = np.maximum(most(abs(u[k:]), moved), np.minimum(-most(-natural, moved), largest(u)))
    unit = size / -most(-abs(step.y), step.y != 0)
    pending, lengths = unit > 0, np.zeros(u.size)
    for stride in _STRIDES:
        lengths[pending] = stride * unit[pending]
        y = moved * (u + lengths * direction)[k:]
        outside = cones.excess(y, size[k:], dual=True)
        pending &= most(np.where(abs(outside) <= tol * size[k:], 0.0, 1.0), moved) > 0
        if not pending.any():
            break
    u = u + lengths * direction
    pending[k:] |= moved & _only_approached(program, u[k:], size[k:])
    return u, np.isin(parts, parts[pending | missing])


def _only_approached(program: ConicProgram, y: Floats, sizes: Floats) -> Mask:
    """Return the rows whose multiplier would have to be infinite.

    A short step comes within rounding of the dual cone all the same, which will do only for a row
    that is constant.
    """
    found = np.zeros(y.size, dtype=bool)
    for cone, rows in cones_of(program).batches.items():
        found[rows] = cone._unbounded_multipliers(y[rows], sizes[rows], Settings.tol)
    return found & (np.diff(program.A.indptr) > 0)


def _parts(program: ConicProgram, used: Mask) -> Ints:
    """Label the rows alike that a cone joins, or that are `used` and share a variable."""
    G, k = system_of(program)[0], program.b.size
    groups, rows = np.append(np.arange(k), k + cones_of(program).groups), entry_rows(G)
    links = used[rows]
    ends = groups[rows[links]], used.size + G.indices[links]
    graph = sp.coo_array((np.ones(links.sum()), ends), shape=(sum(G.shape),) * 2)
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels[groups]
