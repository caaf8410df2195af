"""Warnings about text that means one thing here and another in cvxpy.

They concern only what a user wrote, so each looks at who called. Text that is probably meant
cvxpy's way always warns. The rest warns once `warn_on_differences` has set `watching`.
"""

from __future__ import annotations

import sys
import warnings
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from conicmodel.errors import PortingWarning, ShapeError

if TYPE_CHECKING:
    from conicmodel.expressions.expression import Expression

watching = False

# The modules that only pass on what a user wrote: operators, and NumPy's way to them.
_RELAYS = frozenset(
    f"conicmodel.{name}"
    for name in (
        "expressions.expression",
        "expressions.ufuncs",
        "expressions.porting",
        "interop.names",
    )
)
_CVXPY_DENOMINATOR = 1024  # the largest that cvxpy's fractions have by default
_shown: dict[str, dict[Any, Any]] = {}  # by file, Python's record of the warnings already shown


def warn_on_differences(enabled: bool = True) -> bool:
    """Have all text that means something else in cvxpy raise a `PortingWarning`, or stop that.

    Without this, only text that is probably meant cvxpy's way warns. The switch is for the whole
    process, and applies to what is written from here on.

    Parameters
    ----------
    enabled : bool, optional
        Whether to warn at every difference.

    Returns
    -------
    bool
        The previous setting.
    """
    global watching
    previous, watching = watching, bool(enabled)
    return previous


class Place(NamedTuple):
    """A line of a user's program."""

    file: str
    line: int
    module: str

    def warn(self, message: str) -> None:
        """Raise a `PortingWarning` that points at the line."""
        shown = _shown.setdefault(self.file, {})
        warnings.warn_explicit(message, PortingWarning, self.file, self.line, self.module, shown)


def users_line(depth: int = 2, indirect: bool = False) -> Place | None:
    """Return the line that called the caller, or None if it is conicmodel's own.

    If `indirect`, return the nearest line outside conicmodel, however many calls lie between.
    """
    frame: Any = sys._getframe(depth)
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if not module.startswith("conicmodel."):
            return Place(frame.f_code.co_filename, frame.f_lineno, module)
        if not indirect and module not in _RELAYS:
            break
        frame = frame.f_back
    return None


def differs(message: str, indirect: bool = False) -> None:
    """Warn the user who called the caller."""
    if (place := users_line(3, indirect)) is not None:
        place.warn(message)


def check_product(left: Expression, right: Expression) -> None:
    """Look at ``left * right``, for operands that are not scalars."""
    first, second = left.shape, right.shape
    if (len(first) == 1 == len(second) and not watching) or left.size == 1 or right.size == 1:
        return
    if first[-1] != second[max(len(second) - 2, 0)]:
        return
    if first != second and not all(
        m == n or 1 in (m, n) for m, n in zip(first[::-1], second[::-1], strict=False)
    ):
        raise ShapeError(
            f"Shapes {first} and {second} cannot be broadcast together. * multiplies entry by "
            "entry; for a matrix product, write @."
        )
    with_vector = max(len(first), len(second)) == 2 and (left.is_vector() or right.is_vector())
    if watching or with_vector or _is_sparse_data(left) or _is_sparse_data(right):
        differs(
            f"* multiplies shapes {first} and {second} entry by entry, where cvxpy takes a matrix "
            "product. Write A @ B for the matrix product, or multiply(A, B) to keep this meaning."
        )


def _is_sparse_data(x: Expression) -> bool:
    return type(getattr(x, "_value", None)) is csr_array


def check_list(given: Any, value: Any) -> None:
    """Look at data that was read as `value`."""
    is_nested = isinstance(given, list) and given and isinstance(given[0], list)
    if is_nested and not np.array_equal(value, value.T):
        differs(
            "Each inner list is a row here, and a column in cvxpy. Write np.array(data) for rows, "
            "or np.array(data).T for columns.",
            indirect=True,
        )


def check_fractions(*numbers: Fraction) -> None:
    """Look at the exponents or the normalised weights of an atom."""
    if any(min(n, 1 / n, key=abs).denominator > _CVXPY_DENOMINATOR for n in numbers if n):
        _from_function(
            "This exponent or weight is exact here, and cvxpy rounds it to a fraction with a small "
            "denominator. Write that fraction to get the same model in both."
        )


def check_power(x: Expression, p: Fraction) -> None:
    """Look at ``x ** p``."""
    check_fractions(p)
    if p > 0 and p % 2 == 0 and p.numerator.bit_count() > 1 and not x.is_nonneg():
        _from_function(
            f"The power {p} is defined for all entries here, and cvxpy keeps them nonnegative. "
            "Write power(abs(x), p) to keep this meaning, and add x >= 0 for cvxpy's."
        )


def _from_function(message: str) -> None:
    """Warn the user who called the public function that asked for a check."""
    depth = 1
    while sys._getframe(depth).f_globals["__name__"] == __name__:
        depth += 1
    home = sys._getframe(depth).f_globals["__name__"]
    while sys._getframe(depth).f_globals.get("__name__") == home:
        depth += 1
    if (place := users_line(depth + 1)) is not None:
        place.warn(message)


def check_symmetry(user: str, X: Expression) -> None:
    """Look at a matrix that `user` makes symmetric."""
    if not X.is_symmetric():
        _from_function(
            f"{user} also makes its matrix symmetric here, and cvxpy takes the symmetric part. "
            "Declare the variables symmetric, or write (X + X.T) / 2 for cvxpy's meaning.",
        )
