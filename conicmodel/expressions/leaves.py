"""Variables and parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

import numpy as np

from conicmodel.arrays import Floats, Ints, largest, python_number
from conicmodel.errors import DataError, ShapeError, UnsupportedError
from conicmodel.expressions import integrality, packing, porting
from conicmodel.expressions.analysis import AFFINE, CONSTANT, DATA, FIXED, NONNEG, NONPOS, PLAIN
from conicmodel.expressions.attributes import NO_ATTRIBUTES, Attributes, mended
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.data import EPSILON, Value, dense, is_sparse, read_data
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.identity import SavedId, next_id
from conicmodel.expressions.pandas_matmul import share_matmul_with_pandas
from conicmodel.expressions.psd_data import is_psd, is_symmetric
from conicmodel.expressions.shapes import as_shape, broadcast, position
from conicmodel.expressions.sparsity import Patterned, read_pattern, require_pattern
from conicmodel.expressions.traversal import Evaluator
from conicmodel.typesetting import layout
from conicmodel.typesetting.text import Text, named

_SIGNS = {"nonneg": NONNEG, "pos": NONNEG, "nonpos": NONPOS, "neg": NONPOS}
_SHOWN_BY_SIGN = {
    0: set(),
    NONNEG: {"nonneg"},
    NONPOS: {"nonpos"},
    NONNEG | NONPOS: {"nonneg", "nonpos"},
}
_SQUARE = frozenset({"symmetric", "PSD", "NSD", "diag"})
COMPLEX_KINDS = ("complex", "imag", "hermitian")
_UNSUPPORTED = frozenset({"complex", "imag", "hermitian"})
_ATTRIBUTE_TESTS: dict[str, Callable[[Value, float], Any]] = {
    "nonneg": lambda value, rounding: not (value < 0).sum(),
    "pos": lambda value, rounding: (value > 0).sum() == math.prod(value.shape),
    "nonpos": lambda value, rounding: not (value > 0).sum(),
    "neg": lambda value, rounding: (value < 0).sum() == math.prod(value.shape),
    "diag": lambda value, rounding: (value != 0).sum() == np.count_nonzero(value.diagonal()),
    "symmetric": is_symmetric,
    "PSD": lambda value, rounding: is_symmetric(value, rounding) and is_psd(value, rounding),
    "NSD": lambda value, rounding: is_symmetric(value, rounding) and is_psd(-value, rounding),
}
_SOLVED = 1e-6  # a variable's value may miss its attributes by this much, as a solver's would

_assumed: ContextVar[Mapping[Parameter, Value] | None] = ContextVar("assumed", default=None)
_reading: ContextVar[Readings | None] = ContextVar("reading", default=None)


class Leaf(Expression, Patterned):
    """A named array that has attributes and can be given a value.

    Attributes
    ----------
    serial : int
        Its place in the order of creation, which makes the default name. A copy keeps it.
    attributes : frozenset of str
        The names of the attributes that are set. ``attributes["nonneg"]`` asks about one.
    whole : Leaf or None
        The complex leaf whose numbers this one holds.
    """

    __slots__ = ("_name", "_value", "attributes", "serial", "whole")
    _prefix = ""

    def __new__(cls, *args: Any, **given: Any) -> Any:
        """Make a complex leaf if the attributes ask for one."""
        if given and any(map(given.get, COMPLEX_KINDS)):
            from conicmodel.expressions import complex_leaves as kinds  # built on this module

            is_variable = issubclass(cls, Variable)
            return object.__new__(kinds.ComplexVariable if is_variable else kinds.ComplexParameter)
        return object.__new__(cls)

    def __init__(self, shape: Any, name: str | None, flags: int, given: dict[str, Any]) -> None:
        if name is not None and not isinstance(name, str):
            raise DataError(
                f"A name is a string, not {name!r}. A matrix's shape is one tuple, such as (2, 3)."
            )
        self.args, self.depth, self._name = (), 0, name
        self.serial = self._id = next_id()
        self.shape = () if type(shape) is tuple and not shape else as_shape(shape)
        self.size = math.prod(self.shape)
        self._value: Value = None
        self.whole: Any = None
        sparsity = given.pop("sparsity", None)
        whole = {kind: given.pop(kind) for kind in integrality.KINDS if kind in given}
        self.attributes = Attributes(self._accepted(given)) if given else NO_ATTRIBUTES
        if sparsity is not None and sparsity is not False:
            self._take_pattern(sparsity)
        if whole:
            flags |= self._take_whole(whole)
        for attribute in self.attributes:
            flags |= _SIGNS.get(attribute, 0)
        self.flags = flags
        share_matmul_with_pandas()

    def _accepted(self, given: dict[str, Any]) -> frozenset[str]:
        for key, chosen in given.items():
            is_flag = chosen is None or isinstance(python_number(chosen), int)
            if key in _UNSUPPORTED:
                if not is_flag or chosen:
                    raise UnsupportedError(
                        f"{self._title()} has the attribute {key}, which is not supported."
                    )
            elif key not in _ATTRIBUTE_TESTS:
                known = ", ".join(_ATTRIBUTE_TESTS)
                raise DataError(
                    f"Unknown attribute {key!r}; the attributes are {known}, "
                    "integer, boolean, and bounds=[lower, upper]."
                )
            elif not is_flag:
                raise DataError(
                    f"The attribute {key} of {self} is True or False for all entries, not "
                    f"{chosen!r}. For only some of them, use a constraint."
                )
        attributes = frozenset(key for key, chosen in given.items() if chosen)
        stacks = isinstance(self, Variable) and attributes <= {*_SIGNS, "symmetric", "PSD", "NSD"}
        matrix = self.shape[-2:] if stacks else self.shape
        if attributes & _SQUARE and (len(matrix) != 2 or matrix[0] != matrix[1]):
            raise ShapeError(
                f"{self._title()} is {min(attributes & _SQUARE)}, so it must be a square matrix, "
                f"not of shape {self.shape}."
            )
        return attributes

    def is_diag(self) -> bool:
        """Return whether it is declared diagonal."""
        return "diag" in self.attributes

    def _take_pattern(self, sparsity: Any) -> None:
        if others := self.attributes - {"nonneg", "nonpos"}:
            raise DataError(f"{self._title()} cannot be {min(others)} and have a sparsity too.")
        self.attributes = Attributes({*self.attributes, "sparsity"})
        self.attributes.pattern = read_pattern(sparsity, self.shape, self._title())

    def _take_whole(self, given: dict[str, Any]) -> int:
        """Note which entries are integers, and return the sign that this gives."""
        found = {
            kind: integrality.read_entries(chosen, self.shape, f"The attribute {kind} of {self}")
            for kind, chosen in given.items()
        }
        if found := {kind: entries for kind, entries in found.items() if entries.size}:
            pattern, self.attributes = (
                self.attributes.pattern,
                Attributes({*self.attributes, *found}),
            )
            self.attributes.pattern, self.attributes.whole = pattern, found
        return NONNEG if "boolean" in found and found["boolean"].size == self.size else 0

    def whole_entries(self) -> Ints:
        """Return the numbers, by rows, of the entries that are declared integer or boolean."""
        return np.unique(np.concatenate([np.arange(0), *(self.attributes.whole or {}).values()]))

    def _keywords(self) -> dict[str, Any]:
        """Return the keywords that give another leaf the same attributes."""
        keywords = {
            name: self.sparse_idx if name == "sparsity" else True for name in self.attributes
        }
        for kind, entries in (self.attributes.whole or {}).items():
            if entries.size < self.size:
                keywords[kind] = np.unravel_index(entries, self.shape)
        return keywords

    def _title(self) -> str:
        return f"{type(self).__name__} {self}"

    @property
    def value(self) -> Value:
        """The current value, or None. What is assigned is checked and copied.

        An array may be changed in place. A parameter checks that change when it is next used.
        """
        value = self._shown()
        return value if value is None or value.shape else value[()]

    @value.setter
    def value(self, given: Any) -> None:
        if given is None:
            self._value = None
        else:
            self._assign(given)

    def _shown(self) -> Value:
        return self.numeric()

    def _read(self, given: Any) -> tuple[Value, int, float]:
        value, sign, rounding = read_data(given, self._value_title)
        if porting.watching:
            porting.check_list(given, value)
        if value.shape != self.shape:
            raise ShapeError(
                f"{self._title()} has shape {self.shape}, but its value has shape {value.shape}."
            )
        return value, sign, rounding

    def _read_bounds(self, bounds: Any) -> tuple[Expression | None, Expression | None]:
        if isinstance(bounds, np.ndarray) and bounds.ndim:
            bounds = list(bounds)
        if not isinstance(bounds, list | tuple) or len(bounds) != 2:
            raise DataError(f"The bounds of {self} must be a pair (lower, upper).")
        lower, upper = (None if side is None else as_expression(side) for side in bounds)
        for side in (lower, upper):
            if side is not None and not side.is_constant():
                raise DataError(f"The bound {side} of {self} holds a variable: use a constraint.")
            if side is not None and broadcast(self.shape, side.shape) != self.shape:
                raise ShapeError(f"{self} has shape {self.shape}, but a bound has {side.shape}.")
        self.attributes = self.attributes.with_bounds((lower, upper))
        if lower is not None and upper is not None and lower.flags & upper.flags & DATA == DATA:
            crossed = dense(lower.value) > dense(upper.value)
            if crossed.any():
                place = position(int(crossed.argmax()), crossed.shape)
                raise DataError(f"The lower bound of {self}{place} is above its upper bound.")
        return lower, upper

    def _value_title(self) -> str:
        return f"The value of {self}"

    def _assign(self, given: Any) -> None:
        raise NotImplementedError

    def _check(self, value: Value, rounding: float, attributes: frozenset[str]) -> None:
        for attribute in sorted(attributes):
            if attribute == "sparsity":
                require_pattern(value, self.attributes.pattern, self.name())
                continue
            if attribute in integrality.KINDS:
                entries = self.attributes.whole[attribute]
                integrality.require_whole(value, attribute, entries, self._title())
                continue
            stacked = self.ndim > 2 and attribute in _SQUARE
            layers = [value[k] for k in np.ndindex(self.shape[:-2])] if stacked else [value]
            if not all(_ATTRIBUTE_TESTS[attribute](layer, rounding) for layer in layers):
                raise DataError(f"{self._title()} is {attribute}, but its value is not.")

    def numeric(self, *values: Value) -> Value:
        """Return the current value."""
        return self._value

    def text(self, *args: Text) -> Text:
        """Return the name."""
        return named(f"{self._prefix}{self.serial}" if self._name is None else self._name)

    def __reduce__(self) -> tuple[Any, ...]:
        self.numeric()  # which takes in any change in place
        reduced = super().__reduce__()
        fields = reduced[2][1]
        fields["_id"] = SavedId(self.id)
        fields.pop("_lent", None)
        return reduced

    def __setstate__(self, state: tuple[object, dict[str, Any]]) -> None:
        super().__setstate__(state)
        if "id" in state[1]:  # a pickle of the first release
            self.serial, self.attributes = self.id, Attributes(self.attributes)

    def __repr__(self) -> str:
        attributes = "".join(f", {attribute}=True" for attribute in sorted(self.attributes))
        return f"{type(self).__name__}({self.shape}, name={self.name()!r}{attributes})"


class Parameter(Leaf):
    """Data whose value can change between solves.

    Parameters
    ----------
    shape : int or tuple of int, optional
        The shape; a scalar by default.
    name : str, optional
        What to print.
    value : array_like, optional
        The first value. A sparse one stays sparse.
    bounds : pair, optional
        Fixed lower and upper bounds, or None for either, that every value is checked against.
    **attributes : bool
        ``nonneg``, ``nonpos``, ``pos``, ``neg``, ``symmetric``, ``PSD``, ``NSD`` or ``diag``.
        ``complex``, ``imag`` or ``hermitian`` makes it complex.
        ``integer`` and ``boolean`` are as for a `Variable`.
        Convexity is judged by these alone, and every value is checked against them.
    """

    __slots__ = ("_lent", "bounds", "rounding")
    _prefix = "param"

    def __init__(
        self,
        shape: Any = (),
        name: str | None = None,
        value: Any = None,
        *,
        bounds: Any = None,
        **attributes: Any,
    ) -> None:
        super().__init__(shape, name, AFFINE | CONSTANT | PLAIN, attributes)
        self.rounding = EPSILON
        self._lent: tuple[Value, Value] | None = None  # a value, and the user's copy of it
        self.bounds = None if bounds is None else self._read_bounds(bounds)
        for side, sign in zip(self.bounds or (), (NONNEG, NONPOS), strict=False):
            if side is not None and side.flags & DATA != DATA:
                raise DataError(f"The bound {side} of the parameter {self} must be fixed numbers.")
            self.flags |= 0 if side is None else side.flags & sign
        self.value = value

    def _assign(self, given: Any) -> None:
        if given is self._shown_copy():
            self._lent = None  # so that a refused ``value += step`` leaves the old value
        self._value, self.rounding = self._checked(given)

    def _shown(self) -> Value:
        """Return a copy for the user to change. What was compiled or solved keeps the original."""
        if not self.shape or _assumed.get() is not None or _reading.get() is not None:
            return self.numeric()
        if self._value is not None and self._shown_copy() is None:
            self._lent = self._value, self._value.copy()
        return self._shown_copy()

    def _shown_copy(self) -> Value:
        lent = self._lent
        return lent[1] if lent is not None and lent[0] is self._value else None

    def _take_changes(self) -> None:
        """Make the user's copy the value, if it has been changed in place."""
        copy = self._shown_copy()
        if copy is None:
            self._lent = None
        elif copy.shape != self.shape or (copy != self._value).sum():
            value = self._checked(copy)[0]
            if not is_sparse(copy):
                copy[...] = value  # which may have been mended
            self._value, self._lent = value, (value, copy)

    def __setstate__(self, state: tuple[object, dict[str, Any]]) -> None:
        self._lent = self.bounds = None
        super().__setstate__(state)

    def _checked(self, given: Any) -> tuple[Value, float]:
        """Return the value and the rounding that the parameter would take from some data."""
        if given is None:
            return None, self.rounding
        value, sign, rounding = self._read(given)
        if self.attributes:
            try:
                self._check(value, rounding, self.attributes - _SHOWN_BY_SIGN[sign])
            except DataError:
                value = mended(value, self.attributes)
                self._check(value, rounding, self.attributes)
        for side, breaks in zip(self.bounds or (), (np.less, np.greater), strict=False):
            if side is not None and (broken := breaks(dense(value), dense(side.value))).any():
                place = position(int(broken.argmax()), self.shape)
                raise DataError(f"The value of {self}{place} is outside its bounds.")
        return value, rounding

    def numeric(self, *values: Value) -> Value:
        """Return the current value, or the one that this thread is `assuming`."""
        assumed = _assumed.get()
        if self._lent is not None and (assumed is None or self not in assumed):
            self._take_changes()
        value = self._value if assumed is None else assumed.get(self, self._value)
        if (readings := _reading.get()) is not None:
            readings.setdefault(self, value)
        return value


class Readings(dict[Parameter, Value]):
    """The values of the parameters that this thread reads within a ``with`` block.

    What was computed there stays right for as long as they `are_current`.
    """

    def __enter__(self) -> Self:
        self._outer = _reading.get()
        _reading.set(self)
        return self

    def __exit__(self, *raised: object) -> None:
        _reading.set(self._outer)
        if self._outer is not None:
            self._outer.update(self | self._outer)

    def are_current(self) -> bool:
        """Return whether none of the parameters has been given a value since."""
        return not self or all(parameter.numeric() is value for parameter, value in self.items())


@contextmanager
def assuming(values: Mapping[Parameter, Value]) -> Iterator[None]:
    """Have parameters show other values, unchecked, for a while and to this thread alone."""
    token = _assumed.set({**(_assumed.get() or {}), **values})
    try:
        yield
    finally:
        _assumed.reset(token)


class Variable(Leaf):
    """An array of unknowns.

    Parameters
    ----------
    shape : int or tuple of int, optional
        The shape; a scalar by default.
    name : str, optional
        What to print.
    value : array_like, optional
        A point at which to evaluate expressions before any solve.
    bounds : pair, optional
        Lower and upper bounds: each None, or data or parameters that broadcast to the shape.
    **attributes : bool
        ``nonneg``, ``nonpos``, ``pos``, ``neg``, ``symmetric``, ``PSD``, ``NSD`` or ``diag``.
        ``complex``, ``imag`` or ``hermitian`` makes it complex. ``integer`` and ``boolean`` are
        True, or the indices along each axis of the entries that they hold for.
        ``pos`` and ``neg`` constrain as ``nonneg`` and ``nonpos`` do. The constraints that the
        attributes and bounds stand for are in `domain`, and receive multipliers. Leading axes
        make a stack of symmetric or semidefinite matrices. ``sparsity=(rows, columns)``, with an
        array of indices for each axis, makes all other entries zero.

    Attributes
    ----------
    entry_names : tuple of str or None
        The names by which reports and files call its entries, such as those of a file's columns.

    Examples
    --------
    >>> x = Variable(3, name="x", nonneg=True)
    >>> print(x.domain[0])
    x >= 0
    """

    __slots__ = ("_domain", "bounds", "entry_names")
    _prefix = "var"

    def __init__(
        self,
        shape: Any = (),
        name: str | None = None,
        *,
        value: Any = None,
        bounds: Any = None,
        **attributes: Any,
    ) -> None:
        super().__init__(shape, name, AFFINE | FIXED | PLAIN, attributes)
        self.bounds = None if bounds is None else self._read_bounds(bounds)
        self._domain: tuple[Constraint, ...] = ()
        self.entry_names: tuple[str, ...] | None = None
        if porting.watching and "diag" in self.attributes:
            porting.differs("A diagonal variable's value is an array here, and sparse in cvxpy.")
        if self.attributes or self.bounds:
            self._restrict()
        if value is not None:
            self.value = value

    def _restrict(self) -> None:
        """Turn the attributes and bounds into constraints, and into what the analysis knows."""
        lower, upper = self.bounds or (None, None)
        signed = self.flags & (NONNEG | NONPOS)
        definite = self.attributes & {"PSD", "NSD"}
        if signed or definite or lower is not None or upper is not None:
            self.flags &= ~PLAIN
        domain = [self >= 0] if signed & NONNEG else []
        if signed & NONPOS:
            domain.append(self <= 0)
        if lower is not None:
            self.flags |= lower.flags & NONNEG
            domain.append(self >= lower)
        if upper is not None:
            self.flags |= upper.flags & NONPOS
            domain.append(self <= upper)
        if "boolean" in self.attributes:
            self.flags &= ~PLAIN
            if (entries := self.attributes.whole["boolean"]).size == self.size:
                domain.append(self <= 1)
            else:
                part = self[np.unravel_index(entries, self.shape)]
                domain += [part >= 0, part <= 1]
        domain += [self >> 0 if kind == "PSD" else self << 0 for kind in sorted(definite)]
        self._domain = tuple(domain)

    def declaration(self) -> Text:
        """Return the name with the shape, the attributes and the bounds."""
        some = {kind for kind, e in (self.attributes.whole or {}).items() if e.size < self.size}
        names = [f"partly {name}" if name in some else name for name in self.attributes]
        return layout.declaration(self._printed(), names, self.bounds or ())

    def own_domain(self) -> list[Constraint]:
        """Return the constraints of the attributes and bounds: the same objects every time."""
        return list(self._domain)

    def _assign(self, given: Any) -> None:
        value = dense(self._read(given)[0])
        if not np.isfinite(value).all():
            place = position(int(np.isinf(value).argmax()), self.shape)
            raise DataError(f"The value of {self}{place} is infinite.")
        self._check(value, _SOLVED, self.attributes & {*packing.PACKED, *integrality.KINDS})
        if largest(self.clipped(value) - value) > _SOLVED * max(1.0, largest(value)):
            raise DataError(f"The value of {self} breaks its sign or its bounds.")
        self.store(value)

    def store(self, value: Floats | None) -> None:
        """Set the value to a copy of a solver's, unchecked."""
        self._value = None if value is None else np.array(value)

    def clipped(self, value: Floats) -> Floats:
        """Return the nearest value that keeps to the sign and the bounds."""
        if self.flags & PLAIN:
            return value
        lower, upper = self.bounds or (None, None)
        if lower is not None and (bound := Evaluator()(lower)) is not None:
            value = np.maximum(value, dense(bound))
        if self.flags & NONNEG:
            value = np.maximum(value, 0.0)
        if upper is not None and (bound := Evaluator()(upper)) is not None:
            value = np.minimum(value, dense(bound))
        if self.flags & NONPOS:
            value = np.minimum(value, 0.0)
        return value

    def cleaned(self, value: Floats) -> Floats:
        """Return a solver's value `clipped`, but for its integers, which are exact already."""
        if not self.attributes.whole:
            return self.clipped(value)
        result, entries = np.array(self.clipped(value)), self.whole_entries()
        result.flat[entries] = value.flat[entries]  # a bound such as 0.3 / 0.1 must not move them
        return result

    @property
    def width(self) -> int:
        """The number of columns it takes: its triangle, diagonal or pattern if it has no more."""
        if not self.attributes & packing.PACKED:
            return self.size
        return packing.width(self.shape, self.attributes)

    def columns(self, entries: Ints) -> tuple[Ints, Floats | float]:
        """Return the column, among its own, that stores each entry, and the weight it has there."""
        if not self.attributes & packing.PACKED:
            return entries, 1.0
        return packing.columns(self.shape, self.attributes, entries)

    def unpack(self, stored: Floats) -> Floats:
        """Return the value that these values of its columns stand for."""
        if not self.attributes & packing.PACKED:
            return stored.reshape(self.shape).copy()
        return packing.unpack(self.shape, self.attributes, stored)
