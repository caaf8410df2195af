"""The multipliers of a program's rows, brought back to the constraints as they were written."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse, entry_rows
from conicmodel.compiler.assemble import Assembly, Packed, multipliers_of, weights_of
from conicmodel.compiler.domains import with_shares_of_domains
from conicmodel.compiler.lower import ConicModel, Lowered
from conicmodel.compiler.mirrors import evenly_split
from conicmodel.expressions import Expression
from conicmodel.expressions.comparisons import Comparison
from conicmodel.expressions.constraint import Constraint, DeferredMultipliers
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Parameter, assuming
from conicmodel.expressions.traversal import Evaluator
from conicmodel.program import ConicSolution
from conicmodel.program.data import Structure
from conicmodel.program.program import data_of
from conicmodel.solvers.reduction import partial_multipliers


class Multipliers(DeferredMultipliers):
    """The multiplier of each constraint, worked out when the first is asked for."""

    __slots__ = ("_source",)

    def __init__(self, source: Callable[[], dict[Any, Any]] | dict[Any, Any]) -> None:
        self._source = source

    def resolved(self) -> dict[Constraint, Any]:
        """Return them all, and let go of what they were worked out from."""
        if not isinstance(source := self._source, dict):
            source = self._source = source()
        return source

    def copy_for(self, constraint: Constraint) -> Any:
        """Return a multiplier that the caller may change."""
        return constraint.as_written(copied(self.resolved()[constraint]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.resolved(),)


def copied(multiplier: Any) -> Any:
    """Return a copy of a number, an array, a list of arrays, or None."""
    if isinstance(multiplier, np.ndarray):
        return multiplier.copy()
    if isinstance(multiplier, list):
        return [copied(part) for part in multiplier]
    return multiplier if multiplier is None or np.isscalar(multiplier) else deepcopy(multiplier)


def recover_multipliers(
    assembly: Assembly, found: ConicSolution, values: dict[Expression, Value]
) -> Multipliers:
    """Return the multipliers of a solution, given the values of the variables and parameters.

    They hold on to vectors only, so a kept `Solution` does not keep its program's matrices.
    """
    y, z, has_point = found.y, found.z, found.x is not None and found.ray is None
    model, known, zeros = assembly.model, None, None
    if (y is None or z is None) and has_point and found.reduction is not None:
        y, z = partial_multipliers(assembly.program, found.reduction)
        known = _that_exist(assembly, y, z)
    if has_point and (model.confined or model.source.replaced):
        data = data_of(assembly.program)
        zeros = _Zeros(
            data.structure, (data.G == 0).nonzero()[0], (data.P == 0).nonzero()[0], data.c
        )
    return Multipliers(partial(_as_written, model, assembly._packed, y, z, known, zeros, values))


class _Zeros(NamedTuple):
    """Which stored entries of a program's G and P are zero, and its costs."""

    structure: Structure
    G: Ints
    P: Ints
    c: Floats

    def idle_rows(self) -> Ints:
        """Return the cone rows that hold the value of an atom that has no weight.

        Its variable costs nothing and stands in one row, whose multiplier can only be noise.
        """
        G, P = self.structure.G, self.structure.P
        rows, columns = np.delete(G.rows, self.G), np.delete(G.columns, self.G)
        uses = np.bincount(np.append(columns, np.delete(P.columns, self.P)), minlength=G.width)
        rows = rows[((uses == 1) & (self.c == 0))[columns]] - self.structure.equalities
        return rows[rows >= 0]


def _as_written(
    model: ConicModel,
    packed: Packed,
    y: Floats | None,
    z: Floats | None,
    known: dict[Constraint, Any] | None,
    zeros: _Zeros | None,
    values: dict[Expression, Value],
) -> dict[Constraint, Any]:
    if y is None or z is None:
        found = dict.fromkeys(c.origin for c in model.constraints if c.origin is not None)
    else:
        found = multipliers_of(packed, y, z) if known is None else known
        if zeros is not None:
            exact = y.copy()
            exact[zeros.idle_rows()] = 0.0
            with assuming({p: value for p, value in values.items() if isinstance(p, Parameter)}):
                found = with_shares_of_domains(model, found, _by_constraint(packed, exact, z))
    if model.source.replaced:
        found = model.source.multipliers(found, Evaluator(values))
    return evenly_split(found, values)


def _that_exist(assembly: Assembly, y: Floats, z: Floats) -> dict[Constraint, Any]:
    """Return the multipliers, with None for a constraint that has NaN in any of its rows.

    A written cone that has none takes with it the constraints on its own entries: their terms in
    the Lagrangian would have nothing to balance them.
    """
    lowered, source, _ = assembly.sources()
    rows = abs(sp.vstack([assembly.program.A, assembly.program.B], format="csr"))[: source.size]
    missing = np.isnan(np.append(y, z))[: source.size]
    is_cone = np.array([f is not None and not isinstance(c, Comparison) for c, _, f in lowered])
    missing |= rows @ (1.0 * (missing & is_cone[source]) @ rows) > 0
    without = [lowered[k] for k in np.unique(source[missing])]
    return assembly.multipliers(y, z) | {
        origin: None for _, origin, factor in without if origin is not None and factor is not None
    }


def weights_by_constraint(
    assembly: Assembly, y: Floats, z: Floats
) -> Iterator[tuple[Lowered, Floats]]:
    """Yield every lowered constraint, auxiliary ones too, with the weights of its rows."""
    return _by_constraint(assembly._packed, y, z)


def _by_constraint(packed: Packed, y: Floats, z: Floats) -> Iterator[tuple[Lowered, Floats]]:
    for group, weights in weights_of(packed, y, z):
        yield from zip(group.members, np.split(weights, group.starts[1:-1]), strict=True)


def tags_by_constraint(
    assembly: Assembly, on_cones: Any, on_zero: Any, dropped: Any
) -> Iterator[tuple[Lowered, Any]]:
    """Yield every lowered constraint, with the tags of the program's rows that its rows enter."""
    for group, (_, to_cones, to_zero) in assembly._packed:
        tags = np.full(group.starts[-1], dropped)
        if to_zero is not None:
            carried(to_zero, on_zero, tags)
            on_zero = on_zero[to_zero.shape[0] :]
        if to_cones is not None:
            carried(to_cones, on_cones, tags)
            on_cones = on_cones[to_cones.shape[0] :]
        yield from zip(group.members, np.split(tags, group.starts[1:-1]), strict=True)


def carried(to: Sparse, tags: Any, into: Any) -> None:
    """Copy the tag of each row of a `Packing`'s map to the entries that the row is made from."""
    into[to.indices] = tags[entry_rows(to)]
