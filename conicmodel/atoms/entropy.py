"""Entropies and divergences."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from conicmodel.atoms.atom import Atom, Form
from conicmodel.atoms.definite import DefiniteAtom
from conicmodel.atoms.spectral import Spectral
from conicmodel.expressions import Expression, porting
from conicmodel.expressions.analysis import CONCAVE, DECREASING, NONMONOTONE, NONNEG, UNKNOWN
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.nonsymmetric import ExpCone
from conicmodel.program.forms import SpectralFunction

_CLOSE = 0.1  # the value of |x - y| / (x + y) below which a divergence is summed as a series
_ARTANH_TAIL = 1 / np.arange(17, 1, -2)  # (artanh(v) - v) / v**3, as a polynomial in v**2


class _OfNonnegatives(Atom):
    __slots__ = ()
    reads_values = False

    def own_domain(self) -> list[Constraint]:
        """Require nonnegative entries."""
        return [arg >= 0 for arg in self.args]

    def snapped(self, value: Value) -> Value:
        """Return a value with zero for the entries that a solver left just below zero."""
        return np.where((value < 0) & (value >= -self.slack(value)), 0.0, value)


class Entr(_OfNonnegatives):
    """``-x * log(x)`` for each entry."""

    __slots__ = ()
    symbol = "entr"

    def convexity(self) -> int:
        """Return `CONCAVE`."""
        return CONCAVE

    def numeric(self, *values: Value) -> Value:
        """Return the entropies, which are minus infinity outside the domain."""
        return special.entr(self.snapped(values[0]))

    def conic_form(self, *args: Expression) -> Form:
        """Keep ``x * exp(t / x)`` below one."""
        t = Variable(self.shape)
        return t, [ExpCone(t, args[0], 1)]


class RelEntr(_OfNonnegatives):
    """``x * log(x / y)`` for each entry."""

    __slots__ = ()
    symbol = "rel_entr"

    def monotonicity(self, index: int) -> int:
        """Return `DECREASING` for `y`."""
        return DECREASING if index else NONMONOTONE

    def point(self, x: Value, y: Value) -> tuple[Value, Value]:
        """Return the values, at the origin where a solver left them beside it and outside."""
        y = self.snapped(y)
        noise = 0.0 if self.args[0].is_constant() else self.slack(x)
        return np.where((y == 0) & (x > 0) & (x <= noise), 0.0, self.snapped(x)), y

    def numeric(self, *values: Value) -> Value:
        """Return the values, which are infinite outside the domain."""
        return special.rel_entr(*self.point(*values))

    def conic_form(self, *args: Expression) -> Form:
        """Keep ``x * exp(-t / x)`` below `y`."""
        t = Variable(self.shape)
        return t, [ExpCone(-t, *args)]


class KLDiv(RelEntr):
    """``x * log(x / y) - x + y`` for each entry."""

    __slots__ = ()
    symbol = "kl_div"

    def result_sign(self) -> int:
        """Return `NONNEG`."""
        return NONNEG

    def monotonicity(self, index: int) -> int:
        """Return `NONMONOTONE`."""
        return NONMONOTONE

    @np.errstate(all="ignore")
    def numeric(self, *values: Value) -> Value:
        """Return the values. Where the terms would cancel, ``log(x / y)`` is ``2 artanh(v)``."""
        x, y = self.point(*values)
        v = (x - y) / (x + y)
        series = (x - y) * v + 2 * v**3 * x * np.polyval(_ARTANH_TAIL, v * v)
        return np.where((abs(v) < _CLOSE) & (x > 0), series, special.rel_entr(x, y) - x + y)

    def conic_form(self, *args: Expression) -> Form:
        """Bound the divergence itself, so that no large terms cancel in an objective."""
        (x, y), t = args, Variable(self.shape)
        return t, [ExpCone(y - x - t, x, y)]


class VonNeumannEntr(DefiniteAtom):
    """The entropy of the eigenvalues."""

    __slots__ = ()
    symbol = "von_neumann_entr"

    def result_sign(self) -> int:
        """Return `UNKNOWN`."""
        return UNKNOWN

    def convexity(self) -> int:
        """Return `CONCAVE`."""
        return CONCAVE

    def numeric(self, *values: Value) -> Value:
        """Return the entropy, which is minus infinity outside the domain."""
        if not self.is_semidefinite(values[0]):
            return -math.inf
        return special.entr(np.maximum(self.eigenvalues(values[0]), 0.0)).sum()

    def conic_form(self, *args: Expression) -> Form:
        """Return the spectral function."""
        eigenvalues = Variable(args[0].shape[0])
        return Spectral(Entr(eigenvalues).sum(), eigenvalues, args[0]), []

    def _spectral_function(self) -> SpectralFunction | None:
        is_symmetric = self.matrix.is_symmetric()  # else the blocks read different triangles
        return SpectralFunction("entropy", self.matrix.shape) if is_symmetric else None


def entr(x: Any) -> Expression:
    """Return ``-x * log(x)`` for each entry, which constrains it to be nonnegative."""
    return Entr(x)


def rel_entr(x: Any, y: Any) -> Expression:
    """Return ``x * log(x / y)`` entry by entry, which constrains both to be nonnegative."""
    return RelEntr(x, y)


def kl_div(x: Any, y: Any) -> Expression:
    """Return ``x * log(x / y) - x + y`` entry by entry, which constrains both to be nonnegative.

    Examples
    --------
    >>> kl_div([0, 3], [2, 3]).value.tolist()
    [2.0, 0.0]
    """
    return KLDiv(x, y)


def von_neumann_entr(X: Any, quad_approx: tuple[int, ...] = ()) -> Expression:
    """Return ``-trace(X @ logm(X))`` for a matrix, which this constrains to be PSD.

    The form is exact, and takes about 2n PSD blocks for a matrix of order n. `quad_approx` is
    accepted for cvxpy's sake, and has no effect.
    """
    if porting.watching and quad_approx:
        porting.differs("This entropy is exact here, and cvxpy approximates it. Drop quad_approx.")
    return VonNeumannEntr(X)
