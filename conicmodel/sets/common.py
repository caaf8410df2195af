"""The sets that others are built from."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from conicmodel.arrays import python_number
from conicmodel.atoms.extremes import max, maximum
from conicmodel.atoms.norms import norm
from conicmodel.atoms.towers import read_fraction
from conicmodel.errors import DataError, ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import sum
from conicmodel.expressions.analysis import FIXED
from conicmodel.expressions.data import dense
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.shapes import as_shape, broadcast, position
from conicmodel.sets.base import Condition, ConvexSet, as_data
from conicmodel.transforms.submodel import defined_by
from conicmodel.typesetting.text import as_text, call, named


def _is_finite_data(*parts: Expression) -> bool:
    return all(part.flags & FIXED and np.isfinite(dense(part.value)).all() for part in parts)


def _with_center(center: Expression, y: Expression, spread: Expression) -> Expression:
    return spread if center.is_zero() else sum(center * y) + spread


class Ball(ConvexSet):
    """The points with ``norm(x - center, p) <= radius``.

    Parameters
    ----------
    center : array_like or Parameter
        The centre, which gives the shape.
    radius : float or Parameter, optional
        The radius.
    p : optional
        Which norm, as for `conicmodel.norm`. For matrices, 2 is the spectral norm.

    Examples
    --------
    >>> print(Ball([0, 0], 3, p=1).support(Variable(2, name="y")))
    3 * norm_inf(y)
    """

    def __init__(self, center: Any, radius: Any = 1.0, p: Any = 2) -> None:
        self.center, self.radius = as_data(center, "The centre"), as_data(radius, "The radius")
        self.p = np.inf if isinstance(p, str) and p.lower() == "inf" else python_number(p)
        if self.radius.shape:
            raise ShapeError(f"A radius is a scalar, but {self.radius} has {self.radius.shape}.")
        if self.radius.flags & FIXED and self.radius.value < 0:
            raise DataError(f"A radius cannot be negative, as {self.radius} is.")
        if not norm(Variable(self.center.shape), p).is_convex():
            raise DataError(f"A ball needs a norm, with p >= 1, not p = {p!r}.")
        self._bounded = _is_finite_data(self.radius)
        text = call("Ball", self.center, self.radius, p=None if p == 2 else p)
        super().__init__(self.center.shape, text)

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        return [norm(x - self.center, self.p) <= self.radius]

    def _support(self, y: Expression) -> Expression:
        q = self._dual_norm()
        sound = self._bounded or (self.radius.is_nonneg() and not self.radius.flags & FIXED)
        if q is None or not sound:
            return super()._support(y)
        return _with_center(self.center, y, self.radius * norm(y, q))

    def _dual_norm(self) -> Any:
        """Return the dual norm's `p`, unless `norm` has no name for it."""
        p = self.p.lower() if isinstance(self.p, str) else self.p
        if len(self.shape) == 2 or isinstance(p, str):
            return {2: "nuc", "nuc": 2, "fro": "fro"}.get(p)
        if p in (1, np.inf):
            return np.inf if p == 1 else 1
        exact = read_fraction(p, "p")
        return exact / (exact - 1)


class Box(ConvexSet):
    """The points with ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : array_like or Parameter
        The bounds, which may be infinite. They broadcast together to give the shape.
    shape : int or tuple of int, optional
        A larger shape to broadcast them to.
    """

    def __init__(self, lower: Any, upper: Any, shape: Any = ()) -> None:
        self.lower, self.upper = as_data(lower, "A bound"), as_data(upper, "A bound")
        shape = broadcast(broadcast(self.lower.shape, self.upper.shape), as_shape(shape))
        if self.lower.flags & self.upper.flags & FIXED:
            crossed = dense(self.lower.value) > dense(self.upper.value)
            if crossed.any():
                place = position(int(crossed.argmax()), crossed.shape)
                raise DataError(f"The lower bound{place} of a box is above its upper bound.")
        self._bounded = _is_finite_data(self.lower, self.upper)
        super().__init__(shape, call("Box", self.lower, self.upper))

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        return [self.lower <= x, x <= self.upper]

    def _support(self, y: Expression) -> Expression:
        if not self._bounded:
            return super()._support(y)
        return sum(maximum(self.lower * y, self.upper * y))


class Point(ConvexSet):
    """One point, which is what an array means among sets."""

    _bounded = True

    def __init__(self, at: Expression, shape: Any) -> None:
        self.at = at
        super().__init__(shape, as_text(at))

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        return [x == self.at]

    def _support(self, y: Expression) -> Expression:
        return sum(self.at * y)


class Simplex(ConvexSet):
    """The nonnegative points whose entries add up to one.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of a point.
    """

    _bounded = True

    def __init__(self, shape: Any) -> None:
        super().__init__(as_shape(shape), call("Simplex", shape))
        if not math.prod(self.shape):
            raise ShapeError(f"A simplex needs at least one entry, not the shape {self.shape}.")

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        return [x >= 0, sum(x) == 1]

    def _support(self, y: Expression) -> Expression:
        return max(y)


class Ellipsoid(ConvexSet):
    """The vectors ``center + A @ u`` with ``norm(u) <= 1``.

    Parameters
    ----------
    center : array_like or Parameter
        The centre.
    A : array_like, sparse matrix or Parameter
        A row for each entry of the centre, and any number of columns. For the set
        ``(x - center) @ inv(S) @ (x - center) <= 1``, it is a Cholesky factor of ``S``.
    """

    _bounded = True

    def __init__(self, center: Any, A: Any) -> None:
        self.center, self.A = as_data(center, "The centre"), as_data(A, "The matrix")
        if self.A.ndim != 2 or self.center.shape != self.A.shape[:1]:
            raise ShapeError(
                "An ellipsoid needs a vector and a matrix with a row for each of its entries, not "
                f"the shapes {self.center.shape} and {self.A.shape}."
            )
        super().__init__(self.center.shape, call("Ellipsoid", self.center, self.A))

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        u = Variable(self.A.shape[1])
        return [x == self.center + self.A @ u, norm(u) <= 1]

    def _support(self, y: Expression) -> Expression:
        return _with_center(self.center, y, norm(y @ self.A))


class Polyhedron(ConvexSet):
    """The vectors with ``A @ x <= b`` and ``C @ x == d``.

    Parameters
    ----------
    A, b : array_like, sparse matrix or Parameter, optional
        The inequalities.
    C, d : array_like, sparse matrix or Parameter, optional
        The equalities.
    """

    def __init__(self, A: Any = None, b: Any = None, C: Any = None, d: Any = None) -> None:
        self._inequalities, self._equalities = _system("A and b", A, b), _system("C and d", C, d)
        systems = [*self._inequalities, *self._equalities]
        if len({matrix.shape[1] for matrix, _ in systems}) != 1:
            raise ShapeError("A polyhedron needs A or C, with equally many columns if it has both.")
        text = call("Polyhedron", *(part for system in systems for part in system))
        super().__init__(systems[0][0].shape[1:], text)

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        bounds = [A @ x <= b for A, b in self._inequalities]
        return bounds + [C @ x == d for C, d in self._equalities]


def _system(names: str, matrix: Any, side: Any) -> list[tuple[Expression, Expression]]:
    if matrix is None and side is None:
        return []
    if matrix is None or side is None:
        raise DataError(f"A polyhedron takes {names} together.")
    matrix, side = as_data(matrix, "The matrix"), as_data(side, "The right-hand side")
    if matrix.ndim != 2 or side.shape not in ((), matrix.shape[:1]):
        raise ShapeError(
            f"{names} must be a matrix and a vector with an entry for each of its rows, but they "
            f"have shapes {matrix.shape} and {side.shape}."
        )
    return [(matrix, side)]


class _Defined(ConvexSet):
    """A set that keeps the constraints that a function gave, and not the function."""

    def __init__(self, function: Callable[[Expression], Any], shape: Any, name: str) -> None:
        point = Variable(shape, "point")
        super().__init__(point.shape, named(name))
        self._model = defined_by(lambda: ([point], function(point)), name)

    def _conditions(self, x: Expression) -> Sequence[Condition]:
        return [self.contains(x)]


def from_constraints(
    function: Callable[[Expression], Any], shape: Any, name: str | None = None
) -> ConvexSet:
    """Return the set of points for which some constraints can be met.

    Parameters
    ----------
    function : callable
        Takes a point and returns a constraint or a list of them. Variables that it creates are
        hidden: each use of the set has its own. It may use parameters, but no other variables.
    shape : int or tuple of int
        The shape of a point.
    name : str, optional
        What to print; by default, the function's name.

    Examples
    --------
    >>> elliptope = from_constraints(lambda X: [X >> 0, X[0, 0] == 1, X[1, 1] == 1], (2, 2))
    >>> round(float(elliptope.support([[0, 1], [1, 0]]).value), 6)
    2.0
    """
    if not callable(function):
        raise DataError(f"from_constraints needs a function of a point, not {function!r}.")
    return _Defined(function, shape, str(name or getattr(function, "__name__", "set")))
