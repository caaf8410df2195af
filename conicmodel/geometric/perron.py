"""The two functions of positive matrices, as convex atoms of the entries' logarithms."""

from __future__ import annotations

import numpy as np

from conicmodel.atoms.atom import Atom, Form
from conicmodel.atoms.exponential import Exp
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import diag, hstack, reshape
from conicmodel.expressions.analysis import INCREASING
from conicmodel.expressions.data import Value
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import Shape
from conicmodel.geometric.atoms import spectral_radius


class _OfLogarithms(Atom):
    __slots__ = ()
    reads_values = False

    def monotonicity(self, index: int) -> int:
        """Return `INCREASING`."""
        return INCREASING


class LogPFEigenvalue(_OfLogarithms):
    """``log(pf_eigenvalue(exp(U)))``."""

    __slots__ = ()
    symbol = "log_pf_eigenvalue_exp"

    def result_shape(self, *args: Expression) -> Shape:
        """Return the shape of a scalar."""
        return ()

    def numeric(self, *values: Value) -> Value:
        """Return the value, in units of the largest entry so that nothing overflows."""
        top = values[0].max()
        return top + np.log(spectral_radius(np.exp(values[0] - top)))

    def conic_form(self, *args: Expression) -> Form:
        """Ask for ``X @ v <= t * v`` with a positive `v` whose first entry is one."""
        (U,), t = args, Variable()
        v = hstack([np.zeros(1), Variable(U.shape[0] - 1)])
        return t, [Exp(U + v[None, :] - v[:, None] - t).sum(axis=1) <= 1]


class LogEyeMinusInv(_OfLogarithms):
    """``log(eye_minus_inv(exp(U)))``."""

    __slots__ = ()
    symbol = "log_eye_minus_inv_exp"
    hides_domain = True

    def numeric(self, *values: Value) -> Value:
        """Return the value, which is infinite where the series diverges."""
        X = np.exp(values[0])
        if not spectral_radius(X) < 1:
            return np.full(self.shape, np.inf)
        return np.log(np.linalg.inv(np.eye(len(X)) - X))

    def conic_form(self, *args: Expression) -> Form:
        """Ask for ``Y @ X + I <= Y``, where `Y` is the exponential of the result."""
        (U,), W = args, Variable(self.shape)
        products = Exp(W[:, :, None] + U[None, :, :] - W[:, None, :]).sum(axis=1)
        return W, [products + diag(Exp(-reshape(diag(W), -1, "C"))) <= 1]
