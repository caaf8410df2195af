"""Restating rotated cones as Lorentz cones, and finding them among Lorentz cones again."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse
from conicmodel.cones import Cone, LorentzCone
from conicmodel.cones.rotated import RotatedCone
from conicmodel.program.program import ConicProgram, cones_of, with_rows


class Restatement(NamedTuple):
    """A program with the same variables, and the map of its cone rows; None if it is unchanged.

    The transpose of the map takes multipliers back.
    """

    program: ConicProgram
    row_map: Sparse | None = None


def in_lorentz_cones(program: ConicProgram) -> Restatement:
    """Write each rotated cone as a Lorentz cone on ``(u / s + s v / 2, u / s - s v / 2, x)``.

    That is exact for every ``s > 0``, and well conditioned if the two terms are alike. Where ``v``
    is a constant, ``s v`` is therefore made the typical size of the constants in ``x``.
    """
    batches = cones_of(program).batches
    rotated = {cone: rows for cone, rows in batches.items() if isinstance(cone, RotatedCone)}
    if not rotated:
        return Restatement(program)
    heads = np.concatenate([rows[:, 0] for rows in rotated.values()])
    with np.errstate(all="ignore"):
        squares = [
            (program.a[rows[:, 2:]] ** 2).sum(axis=1) / max(cone.size - 2, 1)
            for cone, rows in rotated.items()
        ]
        s = np.sqrt(np.concatenate(squares)) / -program.a[heads + 1]
    is_constant = np.diff(program.A.indptr)[heads + 1] == 0
    s = np.where(is_constant & (s > 0) & np.isfinite(s), s, 1.0)
    T = mixing(program.a.size, heads, np.array([[1 / s, s / 2], [1 / s, -s / 2]]))
    plain: dict[Cone, Cone] = {cone: LorentzCone(cone.size) for cone in rotated}
    return Restatement(with_rows(program, T, (plain.get(cone, cone) for cone in program.K)), T)


def in_rotated_cones(program: ConicProgram) -> Restatement:
    """Take apart the first two rows of the Lorentz cones that are a sum and a difference.

    They are known by being sparser once taken apart.
    """
    heads = cones_of(program).rows_of(LorentzCone, 3)[:, 0]
    if not heads.size:
        return Restatement(program)
    A, a = program.A, program.a
    lengths = np.diff(A.indptr)
    heads = heads[(lengths[heads] > 0) & (lengths[heads + 1] > 0)]
    if not heads.size:
        return Restatement(program)
    pairs = [(A[heads], a[heads]), (A[heads + 1], a[heads + 1])]
    (first, f), (second, g) = pairs
    before, after = (
        sum(np.diff(M.indptr) + (constant != 0) for M, constant in rows)
        for rows in (pairs, [(first + second, f + g), (first - second, f - g)])
    )
    heads = heads[after < before]
    if not heads.size:
        return Restatement(program)
    T = mixing(a.size, heads, np.array([[0.5, 0.5], [1.0, -1.0]])[..., None])
    starts = np.cumsum([0] + [cone.size for cone in program.K])
    K, rotated = list(program.K), cache(RotatedCone)
    for place in (np.searchsorted(starts, heads, "right") - 1).tolist():
        K[place] = rotated(K[place].size)
    return Restatement(with_rows(program, T, K), T)


def mixing(size: int, heads: Ints, blocks: Floats) -> Sparse:
    """Return the identity, with the 2 by 2 matrix ``blocks[..., k]`` from row ``heads[k]`` on."""
    diagonal, above, below = np.ones(size), np.zeros(size - 1), np.zeros(size - 1)
    (diagonal[heads], above[heads]), (below[heads], diagonal[heads + 1]) = blocks
    return sp.diags_array([diagonal, above, below], offsets=[0, 1, -1], format="csr")
