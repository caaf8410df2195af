"""Solving a model that has integer variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from conicmodel.arrays import Floats, Ints
from conicmodel.compiler.assemble import Assembly
from conicmodel.program import ConicSolution
from conicmodel.solvers.integer import solve_integer
from conicmodel.solvers.protocol import Backend, Settings


def solve_with_integers(assembly: Assembly, backend: Backend, settings: Settings) -> ConicSolution:
    """Solve a model's program. Its statistics give the bound in the sense of the model."""
    columns, start = _integer_columns(assembly)
    given = start if np.isfinite(start).all() else None
    found = solve_integer(assembly.spare_program(), columns, backend, settings, given)
    assert found.stats is not None
    assert found.stats.bound is not None
    bound = assembly.model.sense * found.stats.bound + 0.0
    return replace(found, stats=replace(found.stats, bound=bound))


def _integer_columns(assembly: Assembly) -> tuple[Ints, Floats]:
    """Return the columns that are integers, and their present values or NaN."""
    columns, values = [], []
    for x, first in assembly.columns.items():
        if (entries := x.whole_entries()).size:
            own, weights = x.columns(entries)
            is_stored, value = np.broadcast_to(weights, own.shape) != 0, x.numeric()
            columns.append(first + own[is_stored])
            values.append(np.full(own.size, np.nan) if value is None else value.ravel()[entries])
            values[-1] = values[-1][is_stored]
    unique, first_places = np.unique(np.concatenate(columns), return_index=True)
    return unique, np.concatenate(values)[first_places]
