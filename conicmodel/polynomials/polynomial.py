"""The polynomial as users see it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, Ints, python_number
from conicmodel.errors import DataError, DCPError, ShapeError, UnsupportedError
from conicmodel.expressions import Expression
from conicmodel.expressions.constant import Constant, as_expression
from conicmodel.expressions.data import dense, read_data
from conicmodel.expressions.expression import HasLeaves
from conicmodel.expressions.leaves import Variable
from conicmodel.polynomials.monomials import distinct, up_to
from conicmodel.polynomials.relations import Identity, Region
from conicmodel.polynomials.terms import Terms, in_order, times, total
from conicmodel.typesetting import Printable
from conicmodel.typesetting.text import Text


def _operator(rule: Callable[[Polynomial, Polynomial], Any]) -> Callable[[Polynomial, Any], Any]:
    """Extend a rule for two polynomials to numbers, expressions, and arrays of any of them."""

    def method(self: Polynomial, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            results = (rule(self, as_polynomial(item)) for item in other.flat)
            return np.fromiter(results, dtype=object).reshape(other.shape)
        return rule(self, as_polynomial(other))

    return method


class Polynomial(HasLeaves, Printable):
    """A polynomial whose coefficients are numbers or affine expressions.

    Polynomials are immutable, and are mostly made from `indeterminates` by arithmetic. ``p == q``
    is the constraint that all their coefficients agree; ``p >= q`` is a region for `lower_bound`.

    Parameters
    ----------
    of : polynomial, str, or a sequence of them
        The indeterminates, or their names.
    exponents : array_like of int
        A row for each monomial, and a column for each of those indeterminates.
    coefficients : array_like or Expression
        A vector with an entry for each monomial.

    Examples
    --------
    >>> x, y = indeterminates("x y")
    >>> print((x - 2 * y) ** 2)
    x**2 - 4 * x * y + 4 * y**2
    """

    __array_ufunc__ = None  # NumPy and expressions leave their operators to us
    __hash__ = object.__hash__

    def __init__(self, of: Any, exponents: Any, coefficients: Any) -> None:
        names, powers, vector = _names(of), np.asarray(exponents), _affine(coefficients)
        if vector.ndim != 1 or powers.shape != (vector.size, len(names)):
            raise ShapeError(
                f"Coefficients of shape {vector.shape} and exponents of shape {powers.shape} must "
                f"be a vector and a matrix with a row for each entry and {len(names)} columns."
            )
        if powers.size and (powers.dtype.kind not in "iu" or powers.min() < 0):
            raise DataError("The exponents of a polynomial must be whole numbers, zero or more.")
        self._terms = total(Terms.of(names, powers.astype(np.intp), _plain(vector))).collected()

    @classmethod
    def _of(cls, terms: Terms) -> Polynomial:
        made = object.__new__(cls)
        made._terms = terms.collected()
        return made

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the indeterminates that it was made from, in alphabetical order."""
        return self._terms.names

    @property
    def exponents(self) -> Ints:
        """A row for each monomial, by rising degree, and a column for each of the `names`."""
        return distinct(self._terms.exponents)[0]

    @property
    def monomials(self) -> list[Polynomial]:
        """The monomials that the `exponents` stand for."""
        return monomials_of(self.names, self.exponents)

    @cached_property
    def coefficients(self) -> Expression:
        """The vector expression that has an entry for each of the `monomials`."""
        rows, places = distinct(self._terms.exponents)
        return as_expression(self._terms.combined(gathering(places, len(rows))))

    @property
    def degree(self) -> int:
        """The highest total degree of a monomial; 0 for the zero polynomial."""
        return int(self._terms.exponents.sum(axis=1).max(initial=0))

    @property
    def value(self) -> Polynomial | None:
        """The polynomial at the current values of its coefficients, or None if one has none."""
        numbers = self.coefficients.value
        return None if numbers is None else Polynomial(self.names, self.exponents, numbers)

    def coefficient(self, monomial: Any) -> Expression:
        """Return the coefficient of a monomial, such as ``x * y**2`` or ``1``."""
        wanted = as_polynomial(monomial)._terms
        if not wanted.is_monomial():
            raise DataError(f"{monomial} is not a monomial, such as x * y**2 or 1.")
        exponents = total(self._terms, wanted).exponents
        return as_expression(self._terms.combined(1.0 * (exponents[:-1] == exponents[-1]).all(1)))

    def diff(self, *by: Any) -> Polynomial:
        """Return the derivative by each of some indeterminates in turn: ``p.diff(x, x, y)``."""
        if not by and len(by := self.names) != 1:
            raise DataError(f"Say by which of ({', '.join(self.names)}) to differentiate {self}.")
        terms = self._terms
        for name in map(_name, by):
            step = np.array([each == name for each in terms.names], dtype=np.intp)
            weights = terms.weights * (terms.exponents @ step)
            terms = replace(terms, exponents=terms.exponents - step, weights=weights)
        return self._of(terms)

    def gradient(self, of: Any = None) -> Any:
        """Return the array of the derivatives by some indeterminates; by default, its `names`."""
        return np.fromiter(map(self.diff, self.names if of is None else _names(of)), dtype=object)

    def __call__(self, /, *point: Any, **named: Any) -> Any:
        """Evaluate at numbers or arrays, given in the order of `names` or else by name.

        The arrays broadcast. The result is an expression if the coefficients are.
        """
        if len(point) == 1 < len(self.names) and not named and np.ndim(point[0]) == 1:
            point = tuple(point[0])
        if not point and named.keys() >= set(self.names):
            point, named = tuple(named[name] for name in self.names), {}
        if named or len(point) != len(self.names):
            raise DataError(
                f"{self} takes a value for each of ({', '.join(self.names)}), all in that order or "
                "all by name. To fix only some, use substitute."
            )
        if any(isinstance(value, Polynomial | Expression) for value in point):
            raise DataError(f"{self} is evaluated at numbers. For anything else, use substitute.")
        arrays = [dense(read_data(value, "The point")[0]) for value in point]
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError as error:
            raise ShapeError(f"The coordinates of the points do not broadcast: {error}") from None
        table = np.ones((*shape, len(self._terms.weights)))
        for array, powers in zip(arrays, self._terms.exponents.T, strict=True):
            table *= array[..., None] ** powers
        if len(shape) < 2 or not self._terms.sources:
            return self._terms.combined(table)
        return self._terms.combined(table.reshape(-1, table.shape[-1])).reshape(shape, order="C")

    def substitute(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Polynomial:
        """Replace indeterminates, all at once, by numbers, expressions or polynomials.

        They are given by name, ``p.substitute(x=y + 1)``, or in a dict, ``{x: y + 1}``.
        """
        given = {_name(x): as_polynomial(new) for x, new in {**(values or {}), **named}.items()}
        terms = self._terms
        if strangers := sorted(given.keys() - set(terms.names)):
            raise DataError(f"{strangers[0]} is not an indeterminate of {self}.")
        gone = np.array([name in given for name in terms.names], dtype=bool)
        names = tuple(name for name in terms.names if name not in given)
        rest = replace(terms, names=names, exponents=terms.exponents[:, ~gone])
        new = [given[name] for name in terms.names if name in given]
        patterns, places = distinct(terms.exponents[:, gone])
        powers = [{k: q**k for k in set(ks)} for q, ks in zip(new, patterns.T, strict=True)]
        parts = [rest.picked(places[:0])]
        for number, pattern in enumerate(patterns):
            part = rest.picked(np.flatnonzero(places == number))
            for table, k in zip(powers, pattern, strict=True):
                part = times(part, table[k]._terms).collected()
            parts.append(part)
        return self._of(total(*parts))

    __add__ = __radd__ = _operator(lambda p, q: p._of(total(p._terms, q._terms)))
    __sub__ = _operator(lambda p, q: p + -q)
    __rsub__ = _operator(lambda p, q: q + -p)
    __mul__ = __rmul__ = _operator(lambda p, q: p._of(times(p._terms, q._terms)))
    __eq__ = _operator(Identity)
    __ge__ = _operator(lambda p, q: Region(p - q))
    __le__ = _operator(lambda p, q: Region(q - p))

    def __lt__(self, other: Any) -> NoReturn:
        raise UnsupportedError("Strict inequalities are not supported: write <= or >=.")

    __gt__ = __lt__

    def __pos__(self) -> Polynomial:
        return self

    def __neg__(self) -> Polynomial:
        return self._of(replace(self._terms, weights=-self._terms.weights))

    def __truediv__(self, divisor: Any) -> Polynomial:
        if isinstance(divisor, Polynomial):
            raise UnsupportedError(f"A quotient by {divisor} is no polynomial: multiply through.")
        number = _plain(as_expression(divisor))
        if isinstance(number, Expression) or number.shape:
            return self * (1 / number)
        if not number:
            raise DataError(f"{self} is divided by zero.")
        return self._of(replace(self._terms, weights=self._terms.weights / number))

    def __pow__(self, exponent: int) -> Polynomial:
        result = self._of(Terms.of(self.names, up_to(len(self.names), 0), np.ones(1)))
        for bit in f"{whole(exponent, 'The power of a polynomial'):b}":
            result = result * result * self if bit == "1" else result * result
        return result

    def _roots(self) -> tuple[Expression, ...]:
        return self._terms.sources

    def _printed(self) -> Text:
        return self._terms.text()

    def __repr__(self) -> str:
        return f"<polynomial: {self}>"


def indeterminates(names: str, count: int | None = None) -> Any:
    """Return indeterminates. Two of the same name are the same indeterminate.

    Parameters
    ----------
    names : str
        Names, parted by spaces or commas.
    count : int, optional
        Makes each name an array of this many, numbered from zero: ``x0``, ``x1`` and so on.

    Returns
    -------
    Polynomial, ndarray of Polynomial, or a tuple of them if there are several names
    """
    if not isinstance(names, str) or not (words := _names(names)):
        raise DataError(f'Name indeterminates in one string, such as "x y", not {names!r}.')
    made: list[Any] = []
    for word in words:
        own = [word] if count is None else [f"{word}{k}" for k in range(whole(count, "The count"))]
        array = np.fromiter((Polynomial([name], [[1]], [1.0]) for name in own), dtype=object)
        made.append(array[0] if count is None else array)
    return tuple(made) if len(made) > 1 else made[0]


def unknown(of: Any, degree: int, name: str | None = None, *, lowest: int = 0) -> Polynomial:
    """Return a polynomial whose coefficients are a new vector variable.

    Parameters
    ----------
    of : polynomial, str, or a sequence of them
        The indeterminates, or their names.
    degree : int
        The highest total degree.
    name : str, optional
        The name of the variable.
    lowest : int, optional
        The lowest total degree. With ``lowest=degree`` the polynomial is homogeneous.
    """
    names = in_order(_names(of))
    if whole(lowest, "The lowest degree") > whole(degree, "The degree"):
        raise DataError(f"The lowest degree, {lowest}, is above the degree, {degree}.")
    exponents = up_to(len(names), int(degree))
    exponents = exponents[exponents.sum(axis=1) >= lowest]
    return Polynomial(names, exponents, Variable(len(exponents), name))


def as_polynomial(operand: Any) -> Polynomial:
    """Return a polynomial, a number or a scalar affine expression as a polynomial."""
    if isinstance(operand, Polynomial):
        return operand
    scalar = _affine(operand)
    if scalar.size != 1:
        raise ShapeError(f"A coefficient is a scalar, but {scalar} has shape {scalar.shape}.")
    if not isinstance(entry := _plain(scalar), Expression):
        entry = entry.ravel()
    elif entry.ndim > 1:
        entry = entry.flatten(order="C")
    return Polynomial._of(Terms.of((), up_to(0, 0), entry))


def monomials_of(names: tuple[str, ...], exponents: Ints) -> list[Polynomial]:
    """Return the monomials that rows of exponents stand for, given names in their order."""
    return [Polynomial._of(Terms.of(names, row[None], np.ones(1))) for row in exponents]


def gathering(places: Ints, count: int) -> Any:
    """Return the matrix that adds each entry of a vector into one of `count` places."""
    size = len(places)
    return sp.csr_array((np.ones(size), (places, np.arange(size))), shape=(count, size))


def whole(number: Any, what: str) -> int:
    """Return a count or a degree as an int, or say that it is none."""
    number = python_number(number)
    if not isinstance(number, Integral) or operator.index(number) < 0:
        raise DataError(f"{what} must be a whole number, zero or more, not {number!r}.")
    return int(number)


def _affine(operand: Any) -> Expression:
    expression = as_expression(operand)
    if not expression.is_affine():
        raise DCPError(f"The coefficients of a polynomial must be affine, but {expression} is not.")
    return expression


def _plain(expression: Expression) -> Floats | Expression:
    return np.asarray(dense(expression.value)) if type(expression) is Constant else expression


def _name(x: Any) -> str:
    if isinstance(x, str):
        return x
    if isinstance(x, Polynomial) and x.degree == 1 and x._terms.is_monomial():
        return x.names[x._terms.exponents.argmax()]
    raise DataError(f"{x!r} is not an indeterminate, or the name of one.")


def _names(of: Any) -> tuple[str, ...]:
    if isinstance(of, str):
        of = of.replace(",", " ").split()
    several = isinstance(of, Iterable) and not isinstance(of, Expression)
    names = tuple(map(_name, of if several else [of]))
    if len(set(names)) < len(names):
        raise DataError(f"An indeterminate is repeated in ({', '.join(names)}).")
    return names
