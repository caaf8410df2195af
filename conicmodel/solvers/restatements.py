"""The programs that a back end is given in place of the user's."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Mask
from conicmodel.cones import Cone, NonnegativeCone
from conicmodel.program.program import ConicProgram, cones_of, with_rows
from conicmodel.program.rotation import Restatement


def in_basic_cones(program: ConicProgram) -> Restatement:
    """Restate the cones that are images of others."""
    batches = cones_of(program).batches
    preimages = {cone: found for cone in batches if (found := cone.preimage()) is not None}
    if not preimages:
        return Restatement(program)
    T = sp.eye_array(program.a.size, format="csr")
    for cone, (_, matrix) in preimages.items():
        rows = batches[cone]
        pick = sp.eye_array(program.a.size, format="csr")[rows.ravel()]
        T += pick.T @ sp.kron(sp.eye_array(len(rows)), matrix - np.eye(cone.size)) @ pick
    K = [preimages[cone][0] if cone in preimages else cone for cone in program.K]
    return Restatement(with_rows(program, T, K), T)


def without_rows(program: ConicProgram, dropped: Mask) -> Restatement:
    """Relax each cone that loses some rows to what it says about the others.

    A matrix keeps its principal submatrix that is still whole. Of another cone only the legs are
    left, which are nonnegative.
    """
    if not dropped.any():
        return Restatement(program)
    is_leg = cones_of(program).legs.first == np.arange(dropped.size)
    kept, K, start = np.ones(dropped.size, dtype=bool), list[Cone](), 0
    for cone in program.K:
        rows = slice(start, start := start + cone.size)
        if not dropped[rows].any():
            K.append(cone)
        elif (smaller := cone._subcone(dropped[rows])) is not None:
            K.append(smaller[0])
            kept[rows] = smaller[1]
        else:
            kept[rows] = is_leg[rows]
            K.append(NonnegativeCone(int(is_leg[rows].sum())))
    T = sp.eye_array(kept.size, format="csr")[kept]
    return Restatement(with_rows(program, T, K), T)
