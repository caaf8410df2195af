"""Dropping a PSD block that is stated twice, as in ``X >> 0`` on a variable declared PSD.

Two blocks on the same variables could only be LMIs, with a Schur complement over all the entries.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from conicmodel.solvers.ipm.form import Form, Point, Postsolve
from conicmodel.solvers.ipm.scalings.psd import LMIScaling

SMALL_BLOCK = 50  # rows; a smaller block costs little however it is treated


def drop_repeated_blocks(form: Form) -> tuple[Form, Postsolve]:
    """Keep the first of each set of identical blocks. It takes the whole multiplier."""
    sizes, G = form.cones[LMIScaling], form.G
    if sizes.size < 2:
        return form, lambda point: point
    starts = form.rows(LMIScaling).start + np.cumsum(sizes) - sizes
    first = np.arange(form.h.size)  # for each row, the first row that says the same
    seen: dict[tuple[bytes, ...], int] = {}
    for start, size in zip(starts[sizes > SMALL_BLOCK], sizes[sizes > SMALL_BLOCK], strict=True):
        bounds = G.indptr[start : start + size + 1]
        entries, rows = slice(bounds[0], bounds[-1]), slice(start, start + size)
        content = np.diff(bounds), G.indices[entries], G.data[entries], form.h[rows] + 0.0
        first[rows] += seen.setdefault(tuple(part.tobytes() for part in content), start) - start
    kept = first == np.arange(first.size)
    if kept.all():
        return form, lambda point: point
    source = (np.cumsum(kept) - 1)[first]

    def postsolve(point: Point) -> Point:
        return point._replace(s=point.s[source], u=point.u[source] * kept)

    cones = form.cones.copy()
    cones[LMIScaling] = sizes[kept[starts]]
    return replace(form, G=G[kept], h=form.h[kept], cones=cones), postsolve
