"""The sparsity and the cone blocks of a standard form."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmodel.errors import DataError
from conicmodel.plotting.canvas import axes, verbatim
from conicmodel.problem import Problem
from conicmodel.program import ConicProgram

_CELLS = 300  # along a side; in a larger matrix a cell stands for several entries
_NAMED, _RULED = 0.04, 0.01  # the shares of a side from which a block has a name, and a line


def sparsity(model: Problem | ConicProgram, *, ax: Any = None) -> Any:
    """Draw the nonzeros of ``A`` above those of ``B``, with a colour for each kind of cone.

    Parameters
    ----------
    model : Problem or ConicProgram
        A problem is drawn as its ``standard_form()``, with its variables named above their columns.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(model, Problem):
        assembly = model._compiler.compile(False, relaxed=True)
        program, columns = assembly.program, assembly.columns
    elif isinstance(model, ConicProgram):
        program, columns = model, {}
    else:
        raise DataError(f"sparsity needs a Problem or a ConicProgram, not {model!r}.")
    ax = axes(ax)
    matrix = sp.vstack([program.A, program.B], format="coo")
    height, width = (max(length, 1) for length in matrix.shape)
    rows, cols = (index.astype(np.int64) for index in matrix.nonzero())
    image = np.zeros((min(height, _CELLS), min(width, _CELLS), 4))
    image[rows * image.shape[0] // height, cols * image.shape[1] // width] = 0.1, 0.1, 0.15, 1.0
    extent = -0.5, width - 0.5, height - 0.5, -0.5
    ax.imshow(image, extent=extent, aspect="auto", interpolation="nearest", zorder=2)
    _shade_blocks(ax, program, height)
    for x, start in columns.items():
        if x.width >= _NAMED * width:
            ax.axvline(start + x.width - 0.5, color="0.55", linewidth=0.6, zorder=3)
            middle, above = start + (x.width - 1) / 2, ax.get_xaxis_transform()
            slant = {"rotation": 45} if len(x.name()) > 50 * x.width / width else {"ha": "center"}
            verbatim(ax.text(middle, 1.01, "", transform=above, va="bottom", **slant), x.name())
    m, n = matrix.shape
    ax.set(xlim=extent[:2], ylim=extent[2:], ylabel="row")
    ax.set_xlabel(f"column ({m:,} by {n:,}, with {len(rows):,} nonzeros)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return ax


def _shade_blocks(ax: Any, program: ConicProgram, height: int) -> None:
    """Colour the rows by their kind of cone, and rule a line under each tall cone."""
    blocks = [(type(cone).__name__, cone.size) for cone in program.K]
    blocks = [block for block in (*blocks, ("equalities", program.b.size)) if block[1]]
    colours = {kind: f"C{k}" for k, kind in enumerate(dict(blocks))} | {"equalities": "0.5"}
    edge, spans = -0.5, {}
    for kind, run in groupby(blocks, key=lambda block: block[0]):
        sizes = np.array([size for _, size in run])
        ends = edge + np.cumsum(sizes)
        spans[kind] = ax.axhspan(edge, ends[-1], color=colours[kind], alpha=0.25, linewidth=0)
        for end in ends[sizes >= _RULED * height]:
            ax.axhline(end, color="0.55", linewidth=0.6, zorder=3)
        edge = ends[-1]
    if spans:
        ax.legend(spans.values(), spans, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
