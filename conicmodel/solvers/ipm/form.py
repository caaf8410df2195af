"""The solver's own view of a problem, and of a point of its embedding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Sparse, inverse_permutation
from conicmodel.cones import Cone, ExponentialCone, LorentzCone, NonnegativeCone, PowerCone, PSDCone
from conicmodel.cones.base import Legs
from conicmodel.cones.product import ConeProduct
from conicmodel.cones.rotated import RotatedCone
from conicmodel.errors import UnsupportedError
from conicmodel.program.program import ConicProgram, cones_of, system_of
from conicmodel.program.units import joined, linear_legs
from conicmodel.solvers.ipm.scalings.base import Scaling
from conicmodel.solvers.ipm.scalings.lorentz import LorentzScaling
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling
from conicmodel.solvers.ipm.scalings.nonsymmetric import NonsymmetricScaling
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling, orders_of

#: The family that each cone starts in, in the order of their rows.
FAMILIES: dict[type[Cone], type[Scaling]] = {
    NonnegativeCone: NonnegativeScaling,
    LorentzCone: LorentzScaling,
    RotatedCone: LorentzScaling,
    ExponentialCone: NonsymmetricScaling,
    PowerCone: NonsymmetricScaling,
    PSDCone: LMIScaling,
}
_MIXED = RotatedCone, ExponentialCone


class Point(NamedTuple):
    """A point of the homogeneous embedding, or a direction. Divided by `tau`, it is a solution."""

    x: Floats
    s: Floats
    u: Floats
    tau: float = 0.0
    kappa: float = 0.0


#: Takes a point of a transformed problem back to the problem before. It is linear, and so serves
#: rays (``tau = 0``) as well.
Undo = Callable[[Point], Point]


@dataclass(frozen=True)
class Form:
    """Minimise ``x'Px/2 + c'x`` subject to ``Gx - h = s``, with multipliers ``u``.

    The first rows are equalities, where ``s`` is zero. The families of `cones` follow in order,
    each with the sizes of its cones. The last two are the LMIs and the matrix variables. The rows
    of the matrix variables have no constants, and are a diagonal matrix in the last columns, which
    occur neither in `P` nor in an LMI.
    """

    c: Floats
    P: Sparse
    G: Sparse
    h: Floats
    equalities: int
    cones: dict[type[Scaling], Ints]
    exponents: Floats  # of the nonsymmetric cones
    small_legs: Legs  # of the cones before the PSD blocks, counted from the first cone
    mixed_rows: tuple[Ints, Ints]  # the first of each rotated and each exponential cone, likewise
    offset: float  # the program's objective is this one times `unit`, plus `offset`
    unit: float = 1.0
    reshaped: bool = False  # whether PSD blocks were made smaller, at some risk to the accuracy
    centre: tuple[slice, Floats, Floats] | None = None  # rows with a central s and u of their own
    origin: tuple[Floats, Floats] | None = None  # the s and u to go on from, with x = 0 and mu = 1
    weights: Floats | None = None  # of each row's cone on the central path, if not all one

    @cached_property
    def legs(self) -> Legs:
        """The changes of units that map the cones onto themselves."""
        parts = [linear_legs(self.equalities), self.small_legs]
        if self.blocks:
            orders = orders_of(np.append(self.cones[LMIScaling], self.cones[PSDScaling])).tolist()
            cones = {order: PSDCone(order) for order in set(orders)}
            parts.append(ConeProduct([cones[order] for order in orders]).legs)
        return joined(*parts)

    @cached_property
    def groups(self) -> Ints:
        """A number for each row, shared by the rows that one cone couples."""
        sizes = [np.ones(self.equalities, dtype=np.intp)]
        for family, cones in self.cones.items():
            sizes.append(np.ones(cones.sum(), np.intp) if family is NonnegativeScaling else cones)
        lengths = np.concatenate(sizes)
        return np.repeat(np.arange(lengths.size), lengths)

    @cached_property
    def size(self) -> int:
        """The length of a point that is stored as one vector, ``(x, u, tau, kappa, s)``."""
        return self.c.size + 2 * self.h.size + 2

    @cached_property
    def kept(self) -> tuple[int, int]:
        """How many variables and rows come before those of the PSD blocks."""
        return self.c.size - int(self.cones[PSDScaling].sum()), self.rows(LMIScaling).start

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each PSD block: the LMIs, and then the matrix variables."""
        sizes = np.append(self.cones[LMIScaling], self.cones[PSDScaling])
        bounds = accumulate(sizes.tolist(), initial=self.kept[1])
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    @property
    def is_polyhedral(self) -> bool:
        """Whether all the rows are equalities and inequalities."""
        return self.rows(NonnegativeScaling).stop == self.h.size

    def split(self, v: Floats) -> Point:
        """Return the parts of a point that is stored as one vector, as views of it."""
        n = self.c.size
        k = n + self.h.size
        return Point(v[:n], v[k + 2 :], v[n:k], v[k], v[k + 1])

    @cached_property
    def Gt(self) -> Sparse:
        """The transpose of `G`."""
        return self.G.T

    def scaling(self, family: type[Scaling]) -> Scaling:
        """Return a new scaling of a family's cones."""
        make: Callable[..., Scaling] = family
        return make(self.exponents if family is NonsymmetricScaling else self.cones[family])

    def rows(self, family: type[Scaling]) -> slice:
        """Return the rows of a family."""
        start = self.equalities
        for other, sizes in self.cones.items():
            if other is family:
                break
            start += int(sizes.sum())
        return slice(start, start + int(self.cones[family].sum()))


def arrange(program: ConicProgram) -> tuple[Form, Undo]:
    """Sort a program's rows by family. Undoing it gives ``s`` and ``u`` in the order (B, A)."""
    k, n = program.b.size, program.c.size
    batches = cones_of(program).batches
    for cone in batches:
        if type(cone) not in FAMILIES:
            raise UnsupportedError(f"The built-in solver does not take {type(cone).__name__}.")
    pieces, cones = [np.arange(k)], {}
    for family in dict.fromkeys(FAMILIES.values()):
        members = [rows for cone, rows in batches.items() if FAMILIES[type(cone)] is family]
        pieces += [k + rows.ravel() for rows in members]
        counts, sizes = np.array([rows.shape for rows in members], dtype=np.intp).reshape(-1, 2).T
        cones[family] = np.repeat(sizes, counts)
    cones[PSDScaling] = np.empty(0, dtype=np.intp)
    exponents = [np.empty(0)] + [
        np.full(len(rows), getattr(cone, "alpha", 1.0))
        for cone, rows in batches.items()
        if FAMILIES[type(cone)] is NonsymmetricScaling
    ]
    order = np.concatenate(pieces)
    G, h = system_of(program)
    if (order[1:] < order[:-1]).any():
        G, h = G[order], h[order]
    P = sp.csr_array((n, n)) if program.P is None else program.P
    back = inverse_permutation(order)
    product, place = cones_of(program), back[k:] - k
    small = order[k : order.size - cones[LMIScaling].sum()] - k
    first, second, share = product.legs
    legs = Legs(place[first[small]], place[second[small]], share[small])
    rotated, exponential = (place[product.rows_of(kind, 1)[:, 0]] for kind in _MIXED)
    layout = cones, np.concatenate(exponents), legs, (rotated, exponential)
    form = Form(program.c, P, G, h, k, *layout, program.offset)
    return form, lambda p: p._replace(s=p.s[back], u=p.u[back])
