"""Constants, and how any operand becomes an expression."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmodel.errors import ComplexError, DataError, ShapeError
from conicmodel.expressions import porting
from conicmodel.expressions.analysis import AFFINE, COMPLEX, INHERITED, NONNEG, NONPOS
from conicmodel.expressions.data import EPSILON, Value, read_complex, read_data
from conicmodel.expressions.expression import Expression
from conicmodel.typesetting.text import Text, array_text, named

_NUMBERS = (float, int, np.float64)


class Constant(Expression):
    """Fixed data.

    Parameters
    ----------
    value : array_like, sparse matrix, Series or DataFrame
        Numbers, which are copied as float64 or complex128. Sparse data stays sparse.
    name : str, optional
        What to print in place of the numbers.
    """

    __slots__ = ("_name", "_value", "rounding")

    def __init__(self, value: Any, name: str | None = None) -> None:
        self.args, self.depth, self._name = (), 0, name
        if type(value) in _NUMBERS and -1e308 < value < 1e308:
            self._value, self.rounding = np.float64(value), EPSILON
            self.shape, self.size = (), 1
            sign = NONNEG if value > 0 else NONPOS if value < 0 else NONNEG | NONPOS
        else:
            what = "The data" if name is None else f"Constant {name}"
            try:
                self._value, sign, self.rounding = read_data(value, what)
            except ComplexError:
                (self._value, self.rounding), sign = read_complex(value, what), COMPLEX
            if porting.watching:
                porting.check_list(value, self._value)
            self.shape = shape = self._value.shape
            self.size = shape[0] * shape[1] if len(shape) == 2 else self._value.size
        self.flags = AFFINE | INHERITED | sign

    def numeric(self, *values: Value) -> Value:
        """Return the data."""
        return self._value

    def text(self, *args: Text) -> Text:
        """Return the name, or else the numbers."""
        return array_text(self._value) if self._name is None else named(str(self._name))


def as_expression(operand: Any) -> Expression:
    """Return an operand as an expression. Lists may hold expressions as well as numbers."""
    if isinstance(operand, Expression):
        return operand
    try:
        return Constant(operand)
    except (DataError, ShapeError):
        if not _holds_expression(operand):
            raise
    from conicmodel.expressions.affine import stack  # which is built on this module

    if not isinstance(operand, np.ndarray):
        return stack(operand)
    for item in operand.flat:
        if isinstance(item, Expression) and item.shape:
            raise ShapeError(
                f"A NumPy array has all of {item}, of shape {item.shape}, as one entry. "
                "Write A @ x for A.dot(x), and join expressions with hstack, vstack or stack."
            )
    return stack(operand.tolist())


def _holds_expression(operand: Any) -> bool:
    if isinstance(operand, np.ndarray) and operand.dtype == object and operand.ndim:
        operand = operand.tolist()
    if isinstance(operand, list | tuple):
        return any(map(_holds_expression, operand))
    return isinstance(operand, Expression)
