"""What every cone provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import ClassVar, NamedTuple, Self

import numpy as np

from conicmodel.arrays import Floats, Ints, python_number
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
        scaled = v / np.where(units > 0, units, np.inf)
        return np.where(units > 0, units * self._outside(scaled), v)

    @classmethod
    def merged(cls, cones: Sequence[Self], counts: Sequence[int]) -> Self | None:
        """Return a cone whose methods serve a stack of so many points of each of these, if any."""
        return None

    def preimage(self) -> tuple[Cone, Floats] | None:
        """Return a more basic cone and a matrix that maps this one onto it, if there are such."""
        return None

    def _outside(self, v: Floats) -> Floats:
        """Return `v` less its projection."""
        return v - self.project(v)

    def _legs(self) -> Legs:
        """Return the changes of units that leave the cone as it is. One factor always does."""
        first = np.arange(self.size) if self.separable else np.zeros(self.size, dtype=np.intp)
        return Legs(first, first, np.ones(self.size))


def dimension(cone: Cone, value: object, least: int) -> int:
    """Return a cone's argument as an int, after checking that it is one and is large enough."""
    value = python_number(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(
            f"{type(cone).__name__} takes an integer of at least {least}, not {value!r}."
        )
    return int(value)
