"""Writing free MPS, with QUADOBJ for a quadratic objective.

The fields are padded, so that short names stand in the columns of the fixed format.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Mask, Sparse
from conicmodel.cones import NonnegativeCone
from conicmodel.errors import UnsupportedError
from conicmodel.expressions.shapes import counting
from conicmodel.formats.mps import INFINITE
from conicmodel.formats.named_model import NamedProblem
from conicmodel.formats.writing.export import Export
from conicmodel.formats.writing.names import indexed, words
from conicmodel.formats.writing.table import table

_ENTRY = "    %-8s  %-8s  %s\n"
_MARKER = "    MARKER    'MARKER'                 '%s'\n"

# Readers take these for a section wherever they open a line, as the name of a column does.
_KEYWORDS = {
    *("NAME", "OBJSENSE", "OBJSENCE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS"),
    *("GENCONS", "PWLOBJ", "PWLNAM", "PWLCON", "DELAYEDROWS", "MODELCUTS", "USERCUTS"),
    *("LAZYCONS", "ENDATA"),
}


class _Rows(NamedTuple):
    """The rows as the model has them: each with a name or else "", and its type E, G or L."""

    names: Any
    kinds: Any
    matrix: Sparse
    sides: Floats


def text(export: Export) -> Iterator[str]:
    """Yield the file."""
    export.require_cones("MPS", [NonnegativeCone])
    if (large := np.abs(export.constant) >= INFINITE).any():
        raise UnsupportedError(
            f"MPS cannot hold {export.describe(int(large.argmax()))}: readers take a number from "
            f"{INFINITE:g} up as infinite. Rescale it, or use inf if that is what it means."
        )
    names, kinds = _describe_rows(export)
    signs = np.where(kinds == "L", -1.0, 1.0)
    matrix = sp.diags_array(signs, shape=(signs.size,) * 2, format="csr") @ export.matrix
    rows = _Rows(names, kinds, matrix, -signs * export.constant)
    lower, upper, is_bound = _find_bounds(rows)
    ranges, is_upper_end = _find_ranges(rows)
    kept = np.flatnonzero(~is_bound & ~is_upper_end)
    title, goal = _titles(export)
    row_names = _completed([*names[kept], goal], "R{}", last="" if goal else "OBJ")
    column_names = _completed(_name_columns(export), "aux{}", _KEYWORDS)
    # A reader may take a set's name for that of a row or a column, if there is one like it.
    rhs, rng, bnd = words([*{*row_names, *column_names}, "RHS", "RNG", "BND"])[-3:]

    yield f"NAME          {words([title or 'conicmodel'])[0]}\n"
    if export.sense < 0:
        yield "OBJSENSE\n    MAX\n"
    yield f"ROWS\n N  {row_names[-1]}\n"
    yield from table(" %s  %s\n", kinds[kept], row_names[:-1])

    yield "COLUMNS\n"
    body = matrix[kept].tocoo()
    # A column exists by its entries, so one with no others gets its cost even if that is zero.
    priced = np.flatnonzero((export.cost != 0) | (np.bincount(body.col, minlength=lower.size) == 0))
    i, j = np.append(np.full(priced.size, -1), body.row), np.append(priced, body.col)
    values = np.append(export.sense * export.cost[priced], body.data)
    order = np.argsort(j, kind="stable")
    is_integer = np.isin(np.arange(lower.size), export.integers)
    for run in np.split(order, 1 + np.flatnonzero(np.diff(is_integer[j[order]]))):
        entries = table(_ENTRY, column_names[j[run]], row_names[i[run]], values[run])
        if is_integer[j[run[0]]]:
            entries = chain([_MARKER % "INTORG"], entries, [_MARKER % "INTEND"])
        yield from entries

    yield "RHS\n"
    sides = np.append(rows.sides[kept], -export.offset)
    given = np.flatnonzero(sides)
    yield from table(f"    {rhs:8}  %-8s  %s\n", row_names[given], sides[given])
    if (ranged := np.flatnonzero(ranges[kept])).size:
        yield "RANGES\n"
        yield from table(f"    {rng:8}  %-8s  %s\n", row_names[ranged], ranges[kept][ranged])
    yield from _bounds(bnd, column_names, lower, upper, is_integer)
    if export.P is not None and export.P.count_nonzero():
        i, j, values = sp.find(sp.triu(export.P, format="csr"))
        yield "QUADOBJ\n"
        yield from table(_ENTRY, column_names[i], column_names[j], export.sense * values)
    yield "ENDATA\n"


def _titles(export: Export) -> tuple[str, str]:
    """Return the names of the problem and of its objective, if it has any."""
    if isinstance(export.problem, NamedProblem):
        return export.problem.instance.name, export.problem.instance.objective_name
    return "", ""


def _describe_rows(export: Export) -> tuple[Any, Any]:
    size = export.constant.size + 1  # the last place takes the entries that were dropped
    names, kinds = np.full(size, "", dtype=object), np.full(size, "G")
    for constraint, rows, written, direct in export.owners():
        if direct and written is not None:
            kinds[rows] = "G" if constraint.mirrored else "L"
            if written.label:
                names[rows] = written.entry_names or indexed(written.label, constraint.shape)
    kinds[export.equalities] = "E"
    return names[:-1], kinds[:-1]


def _name_columns(export: Export) -> Any:
    names = np.full(export.cost.size, "", dtype=object)
    for x, start in export.columns.items():
        columns, weights = np.broadcast_arrays(*x.columns(counting(x.size)))
        entries = np.flatnonzero(weights)
        stored, first = np.unique(columns[entries], return_index=True)
        own = np.array(x.entry_names or indexed(x.name(), x.shape), dtype=object)
        names[start + stored] = own[entries[first]]
    return names


def _completed(names: Any, default: str, reserved: Collection[str] = (), last: str = "") -> Any:
    """Return distinct words for some names, making up the missing ones, which yield in a clash."""
    names = np.array(names, dtype=object)
    missing = names == ""
    names[missing] = [default.format(k) for k in range(missing.sum())]
    names[-1] = last or names[-1]
    order = np.argsort(missing, kind="stable")
    names[order] = words(names[order].tolist(), reserved)
    return names


def _find_bounds(rows: _Rows) -> tuple[Floats, Floats, Mask]:
    """Return the columns' bounds, and the nameless rows they replace: all that do not cross."""
    matrix, (height, width) = rows.matrix, rows.matrix.shape
    single = np.flatnonzero((rows.names == "") & (np.diff(matrix.indptr) == 1))
    single = single[np.abs(matrix.data[matrix.indptr[single]]) == 1]
    columns, signs = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    levels, kinds = signs * rows.sides[single], rows.kinds[single]
    lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
    for tighten, ends, side in ((np.maximum, lower, 1), (np.minimum, upper, -1)):
        chosen = kinds != np.where(side * signs > 0, "L", "G")
        tighten.at(ends, columns[chosen], levels[chosen])
    crossed = lower > upper
    lower[crossed], upper[crossed] = -np.inf, np.inf
    is_bound = np.zeros(height, dtype=bool)
    is_bound[single] = ~crossed[columns]
    return lower, upper, is_bound


def _find_ranges(rows: _Rows) -> tuple[Floats, Mask]:
    """Return the ranges of G rows, and the L rows of the same name and entries that they replace.

    A pair stays apart unless a reader's sum of side and range is the upper side to the last bit.
    """
    named = rows.names != ""
    below, above = (np.flatnonzero(named & (rows.kinds == kind)) for kind in "GL")
    lows, highs = (dict(zip(rows.names[k], k.tolist(), strict=True)) for k in (below, above))
    pairs = [(lows[name], highs[name]) for name in lows.keys() & highs.keys()]
    low, high = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    width = rows.sides[high] - rows.sides[low]
    merged = (width > 0) & (width < INFINITE) & (rows.sides[low] + width == rows.sides[high])
    merged &= np.diff((rows.matrix[low] != rows.matrix[high]).indptr) == 0
    ranges, replaced = np.zeros(named.size), np.zeros(named.size, dtype=bool)
    ranges[low[merged]], replaced[high[merged]] = width[merged], True
    return ranges, replaced


def _bounds(
    name: str, columns: Any, lower: Floats, upper: Floats, is_integer: Mask
) -> Iterator[str]:
    """Yield what differs from ``x >= 0``. Lower bounds go first: a negative UP needs one.

    An integer column always gets its upper bound, since readers differ on the default.
    """
    below, above, fixed = lower > -np.inf, upper < np.inf, lower == upper
    if (lower != 0).any() or above.any() or is_integer.any():
        yield "BOUNDS\n"
    for kind, chosen in (
        ("FR", ~below & ~above),
        ("MI", ~below & above),
        ("PL", is_integer & below & ~above),
    ):
        yield from table(f" {kind} {name:8}  %s\n", columns[chosen])
    for kind, chosen, levels in (
        ("FX", fixed, lower),
        ("LO", below & ~fixed & (lower != 0), lower),
        ("UP", above & ~fixed, upper),
    ):
        yield from table(f" {kind} {name:8}  %-8s  %s\n", columns[chosen], levels[chosen])
