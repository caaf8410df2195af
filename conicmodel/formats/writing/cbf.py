"""Writing the Conic Benchmark Format.

As in reading, the coordinate sections are the parts of one matrix. Each of its rows and columns
belongs to an `_Axis`, which knows the indices that the file gives it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Ints, Mask, Sparse
from conicmodel.cones import ExponentialCone, LorentzCone, NonnegativeCone, PowerCone, PSDCone
from conicmodel.cones.psd import triangle
from conicmodel.formats.writing.export import Export
from conicmodel.formats.writing.table import table

_NONE = np.empty(0, dtype=np.intp)
_NAMES = {NonnegativeCone: "L+", LorentzCone: "Q", ExponentialCone: "EXP", PowerCone: "POW"}


class _Axis(NamedTuple):
    """Some rows or columns, each with the number of its scalar or matrix and its place within."""

    chosen: Ints
    number: tuple[Ints, ...] = ()
    within: tuple[Ints, ...] = ()
    orders: Sequence[int] = ()


def _scalars(chosen: Ints) -> _Axis:
    return _Axis(chosen, (np.arange(chosen.size),))


def _matrices(batches: dict[PSDCone, Ints]) -> _Axis:
    """Return the axis of stacks of triangles. The file takes the lower ones."""
    orders: list[int] = []
    parts = [np.empty((4, 0), dtype=np.intp)]
    for cone, chosen in batches.items():
        i, j, _ = triangle(cone.order)
        numbers = len(orders) + np.arange(len(chosen))[:, None]
        parts.append(np.reshape(np.broadcast_arrays(chosen, numbers, j, i), (4, -1)))
        orders += [cone.order] * len(chosen)
    chosen, number, row, column = np.hstack(parts)
    return _Axis(chosen, (number,), (row, column), orders)


def text(export: Export) -> Iterator[str]:
    """Yield the file, in the oldest version that has its cones."""
    psd_variables, psd_rows = _split_matrices(export)
    scalars = _scalars(np.setdiff1d(np.arange(export.cost.size), psd_variables.chosen))
    rows, cones, exponents = _scalar_rows(export)
    version = 3 if exponents else 2 if any(cone.startswith("EXP") for cone in cones) else 1
    objective = sp.csr_array(export.sense * export.cost[None])
    constant, alone = sp.csr_array(export.constant[:, None]), _Axis(np.zeros(1, dtype=np.intp))
    sections = [
        ("OBJFCOORD", objective, alone, psd_variables),
        ("OBJACOORD", objective, alone, scalars),
        *[("OBJBCOORD", sp.csr_array([[export.offset]]), alone, alone)] * bool(export.offset),
        ("FCOORD", export.matrix, rows, psd_variables),
        ("ACOORD", export.matrix, rows, scalars),
        ("BCOORD", constant, rows, alone),
        ("HCOORD", export.matrix, psd_rows, scalars),
        ("DCOORD", constant, psd_rows, alone),
    ]
    coordinates = [each for each in sections if each[2].chosen.size and each[3].chosen.size]
    yield f"# conicmodel: {len(coordinates)} coordinate sections\n"
    yield f"VER\n{version}\n"
    if exponents:
        yield f"\nPOWCONES\n{len(exponents)} {2 * len(exponents)}\n"
        yield from table("2\n%s\n%s\n", np.array(exponents), 1 - np.array(exponents))
    yield f"\nOBJSENSE\n{'MIN' if export.sense > 0 else 'MAX'}\n"
    yield from _section("PSDVAR", psd_variables.orders)
    count = scalars.chosen.size  # PICOS needs the section even if it is empty
    yield f"\nVAR\n{count} 1\nF {count}\n" if count else "\nVAR\n0 0\n"
    yield from _section("INT", np.searchsorted(scalars.chosen, export.integers).tolist())
    yield from _section("PSDCON", psd_rows.orders)
    if cones:
        yield f"\nCON\n{rows.chosen.size} {len(cones)}\n" + "\n".join(cones) + "\n"

    for name, matrix, i, j in coordinates:
        yield from _coordinates(name, matrix, i, j)


def _split_matrices(export: Export) -> tuple[_Axis, _Axis]:
    """Return the columns of the PSD variables, and the rows of the other matrix inequalities.

    A variable that is declared PSD must be in no other matrix than its own, since the format has
    no way to put a PSDVAR into a PSDCON.
    """
    batches = {cone: rows for cone, rows in export.cones.items() if isinstance(cone, PSDCone)}
    every = np.concatenate([_NONE, *(rows.ravel() for rows in batches.values())])
    matrix = export.matrix
    declared = np.zeros(export.cost.size, dtype=bool)
    for x, start in export.columns.items():
        declared[start : start + x.width] = "PSD" in x.attributes
    declared[export.integers] = False  # INT can name only scalars
    alone = declared & (np.bincount(matrix[every].indices, minlength=declared.size) == 1)
    bare: Mask = (np.diff(matrix.indptr) == 1) & (export.constant == 0)
    first = matrix.indptr[:-1][bare]
    bare[bare] = (matrix.data[first] == 1) & alone[matrix.indices[first]]
    variables, constraints = {}, {}
    for cone, rows in batches.items():
        is_variable = bare[rows].all(axis=1)
        variables[cone] = matrix.indices[matrix.indptr[rows[is_variable]]]
        constraints[cone] = rows[~is_variable]
    return _matrices(variables), _matrices(constraints)


def _scalar_rows(export: Export) -> tuple[_Axis, list[str], list[float]]:
    """Return the rows of CON, its lines, and the exponents of the power cones that they name."""
    chosen, exponents = [export.equalities], list[float]()
    lines = [f"L= {export.equalities.size}"] if export.equalities.size else []
    for cone, rows in export.cones.items():
        if isinstance(cone, PSDCone):
            continue
        name = _NAMES[type(cone)]
        if isinstance(cone, PowerCone):
            name = f"@{len(exponents)}:{name}"
            exponents.append(cone.alpha)
        chosen.append((rows[:, ::-1] if name == "EXP" else rows).ravel())
        lines += [f"{name} {cone.size}"] * len(rows)
    return _scalars(np.concatenate(chosen)), lines, exponents


def _coordinates(name: str, matrix: Sparse, rows: _Axis, columns: _Axis) -> Iterator[str]:
    """Yield a section, even if it has no entries."""
    i, j, values = sp.find(matrix[rows.chosen][:, columns.chosen])
    if columns.within:  # an inner product meets an off-diagonal entry twice
        values = np.where(np.equal(*columns.within)[j], values, values / 2)
    numbers = [index[i] for index in rows.number] + [index[j] for index in columns.number]
    within = [index[i] for index in rows.within] + [index[j] for index in columns.within]
    if numbers:
        yield from _counted(name, *numbers, *within, values)
    else:
        yield f"\n{name}\n{values.item()!r}\n"


def _section(name: str, numbers: Sequence[int]) -> Iterator[str]:
    if numbers:
        yield from _counted(name, numbers)


def _counted(name: str, *columns: Any) -> Iterator[str]:
    yield f"\n{name}\n{len(columns[0])}\n"
    yield from table(" ".join(["%s"] * len(columns)) + "\n", *columns)
