"""The base of the atoms that only geometric or quasiconvex programs can hold."""

from __future__ import annotations

from typing import ClassVar

from conicmodel.atoms.atom import Atom, Form
from conicmodel.errors import UnsupportedError
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import UNKNOWN


class Nonconvex(Atom):
    """An atom with no conic form. In a convex model its arguments must be constant.

    Attributes
    ----------
    keyword : str
        The keyword of `Problem.solve` whose rules know the atom.
    """

    __slots__ = ()

    keyword: ClassVar[str]

    def convexity(self) -> int:
        """Return `UNKNOWN`."""
        return UNKNOWN

    def unknown_because(self) -> str:
        """Name the kind of solve that takes the atom."""
        return f"{self.symbol} of a variable is only for solve({self.keyword}=True)"

    def conic_form(self, *args: Expression) -> Form:
        """Refuse."""
        raise UnsupportedError(f"{self} has no conic form: {self.unknown_because()}.")
