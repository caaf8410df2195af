"""What every cone provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, Mask, python_number
from conicmodel.cones.faces import ROUNDING, Face, Normals, Snap
from conicmodel.cones.kernels.product import Kind, stack_excess
from conicmodel.errors import DataError


class Legs(NamedTuple):
    """The changes of units that map a cone onto itself.

    Some entries, the *legs*, may each be given any unit. The unit of entry ``i`` must then be
    ``unit[first[i]] ** share[i] * unit[second[i]] ** (1 - share[i])``. A leg names itself twice.
    The legs of a Lorentz cone are its head, and those of a PSD cone its diagonal.
    """

    first: Ints
    second: Ints
    share: Floats


class Cone(ABC):
    """A closed convex cone with an interior.

    Cones are immutable and hashable. Their methods take a point along the last axis of an array,
    so one call serves a whole stack of points.
    """

    __slots__ = ()

    #: Whether the cone constrains each entry apart from the others.
    separable: ClassVar[bool] = False
    #: Whether an error in one entry is judged beside the others too, or only beside itself.
    shares_units: ClassVar[bool] = True
    # What reports call it, if not by its class.
    _name: ClassVar[str | None] = None
    # Whether the entries that are `_legs` are nonnegative. Such a cone must describe its faces.
    _has_nonnegative_legs: ClassVar[bool] = False
    # The name that the kernels know a built-in cone by.
    _kind: ClassVar[Kind] = Kind.OTHER

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of entries of a point."""

    @abstractmethod
    def dual(self) -> Cone:
        """Return the dual cone."""

    @abstractmethod
    def margin(self, v: Floats) -> Floats:
        """Return how deep `v` lies: positive inside, zero on the boundary, negative outside."""

    @abstractmethod
    def project(self, v: Floats) -> Floats:
        """Return the point of the cone that is nearest to `v`."""

    def balance(self, sizes: Floats) -> Floats:
        """Pool the sizes of a point's entries into the units in which a violation is measured.

        Parameters
        ----------
        sizes : ndarray
            A nonnegative magnitude for each entry.

        Returns
        -------
        ndarray
            If the cone `shares_units`, magnitudes ``d``, positive unless all `sizes` are zero, such
            that ``v / d`` is in the cone exactly when ``v`` is. Otherwise the `sizes`.
        """
        if not self.shares_units:
            return sizes
        first, second, share = self._legs()
        legs = np.where(sizes > 0, sizes, sizes.max(axis=-1, keepdims=True))
        return legs[..., first] ** share * legs[..., second] ** (1 - share)

    def excess(self, v: Floats, units: Floats) -> Floats:
        """Return what to take from `v` to bring it into the cone, least in `balance`d units.

        An entry of a curved cone whose unit is zero is taken whole.
        """
        if self.separable:
            return v - self.project(v)
        if self._compiled_kind() != Kind.OTHER:
            return stack_excess(self._kind, self.size, v, units)
        scaled = v / np.where(units > 0, units, np.inf)
        return np.where(units > 0, units * (scaled - self.project(scaled)), v)

    @classmethod
    def merged(cls, cones: Sequence[Self], counts: Sequence[int]) -> Self | None:
        """Return a cone whose methods serve a stack of so many points of each of these, if any."""
        return None

    def preimage(self) -> tuple[Cone, Floats] | None:
        """Return a more basic cone and a matrix that maps this one onto it, if there are such."""
        return None

    def _compiled_kind(self) -> Kind:
        """Return the `_kind` of a built-in cone. A user's subclass may be another cone."""
        return vars(type(self)).get("_kind", Kind.OTHER)

    def _legs(self) -> Legs:
        """Return the changes of units that leave the cone as it is. One factor always does."""
        first = np.arange(self.size) if self.separable else np.zeros(self.size, dtype=np.intp)
        return Legs(first, first, np.ones(self.size))

    def _nonnegative_entries(self) -> Ints:
        """Return the entries that are known to be nonnegative throughout the cone."""
        is_leg = self._legs().first == np.arange(self.size)
        return np.flatnonzero(is_leg & self._has_nonnegative_legs)

    def _interior_point(self) -> Floats:
        """Return a point of size about one, well inside. A mean of generic projections is one."""
        points = np.random.default_rng(0).standard_normal((16, self.size))
        mean: Floats = self.project(np.vstack([points, -points])).mean(axis=0)
        return mean

    def _contains(self, points: Floats) -> bool:
        """Tell whether points are in the cone, but for rounding errors in their own entries."""
        sizes = self.balance(abs(points))
        return bool((abs(self.excess(points, sizes)) <= ROUNDING * sizes).all())

    def _spectrum(self, v: Floats) -> Floats | None:
        """Return the eigenvalues of points, if they are matrices."""
        return None

    def _face(self, y: Floats) -> Face | None:
        """Return the face that is orthogonal to a nonzero `y` of the dual cone, if it is known."""
        return None

    def _normals_near(self, y: Floats, noise: float, snap: Snap) -> Normals | None:
        """Return the face of the dual cone on whose boundary `y` lies, but for `noise`.

        A solver's multiplier fixes its face only to about the square root of the solver's error.
        So the face is described by a few ratios, and is exact for what `snap` rounds them to.
        """
        return None

    def _subcone(self, lost: Mask) -> tuple[Cone, Mask] | None:
        """Return a curved cone that some entries lie in, whatever those `lost` are, and which."""
        return None

    def _unbounded_multipliers(self, y: Floats, sizes: Floats, tol: float) -> Mask:
        """Return the entries that would have to be infinite to bring `y` into the dual cone."""
        return np.zeros(y.shape, dtype=bool)

    def _product_matrix(self, v: Floats) -> Floats:
        """Return the matrix of a product with `v` that is zero for complementary points."""
        return np.diag(v)

    def _scaling_exponents(self) -> Any:
        """Return columns of whole exponents: scaling the entries by such powers keeps the cone."""
        return sp.eye_array(self.size) if self.separable else np.ones((self.size, 1))


def dimension(cone: Cone, value: object, least: int) -> int:
    """Return a cone's argument as an int, after checking that it is one and is large enough."""
    value = python_number(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(
            f"{type(cone).__name__} takes an integer of at least {least}, not {value!r}."
        )
    return int(value)
