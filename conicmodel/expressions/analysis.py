"""What is known about an expression, as bits of one integer, and the rules that combine them.

Every bit is a fact that holds for all entries and survives addition, so the flags of a sum are the
``&`` of the flags of its terms.
"""

from __future__ import annotations

UNKNOWN = 0
CONVEX = 1
CONCAVE = 2
AFFINE = CONVEX | CONCAVE
NONNEG = 4
NONPOS = 8
ZERO = NONNEG | NONPOS
CONSTANT = 16  # holds no variable
FIXED = 32  # holds no parameter
PLAIN = 64  # leaves nothing to lower: no atom of a variable, and no variable with a domain
COMPLEX = 4096  # unlike the others, it holds of a node if it holds of any argument

INHERITED = CONSTANT | FIXED | PLAIN
DATA = CONSTANT | FIXED

# Monotonicity is the sign of a derivative.
INCREASING = NONNEG
DECREASING = NONPOS
NONMONOTONE = UNKNOWN

_FIRST_OF_PAIR = CONVEX | NONNEG


def negated(flags: int) -> int:
    """Return the flags of an expression's negative."""
    return flags & INHERITED | (flags & _FIRST_OF_PAIR) << 1 | flags >> 1 & _FIRST_OF_PAIR


def complex_flags(flags: int) -> int:
    """Return the flags of a linear node on complex arguments, for which there is no order."""
    return flags & INHERITED | (AFFINE if flags & AFFINE == AFFINE else UNKNOWN) | COMPLEX


def through(slope: int, flags: int) -> int:
    """Return the curvature and sign of a linear map of an expression, given the map's sign."""
    result = AFFINE if flags & AFFINE == AFFINE else UNKNOWN
    if slope == ZERO or flags & ZERO == ZERO:
        result |= ZERO
    if slope & INCREASING:
        result |= flags
    if slope & DECREASING:
        result |= negated(flags)
    return result & (AFFINE | ZERO)


def required(curvature: int, slope: int) -> int:
    """Return the curvature an argument needs for a function with this slope to keep its own."""
    if slope & INCREASING:
        return curvature
    return negated(curvature) if slope & DECREASING else AFFINE


def curvature_name(flags: int) -> str:
    """Return cvxpy's name for the curvature."""
    if flags & CONSTANT:
        return "CONSTANT"
    return ("UNKNOWN", "CONVEX", "CONCAVE", "AFFINE")[flags & AFFINE]


def sign_name(flags: int) -> str:
    """Return cvxpy's name for the sign."""
    return ("UNKNOWN", "NONNEGATIVE", "NONPOSITIVE", "ZERO")[(flags & ZERO) // NONNEG]
