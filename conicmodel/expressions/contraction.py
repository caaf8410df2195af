"""Einstein summation, as a sequence of matrix products."""

from __future__ import annotations

import math
import string
from typing import Any, NamedTuple

import numpy as np

from conicmodel.errors import ShapeError
from conicmodel.expressions.affine import broadcast_to, reshape, transpose
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.shapes import grid
from conicmodel.expressions.structure import Select, Written, composed


class _Factor(NamedTuple):
    """An expression with a distinct letter for each axis."""

    x: Expression
    letters: str

    def summed_to(self, needed: str) -> _Factor:
        axes = tuple(k for k, letter in enumerate(self.letters) if letter not in needed)
        kept = "".join(letter for letter in self.letters if letter in needed)
        return _Factor(self.x.sum(axes), kept) if axes else self

    def ordered(self, letters: str) -> Expression:
        if letters == self.letters:
            return self.x
        return transpose(self.x, tuple(map(self.letters.index, letters)))


def _spelled_out(subscripts: str, operands: list[Expression]) -> tuple[list[str], str]:
    """Return the letters of each operand and of the result, with new ones for an ellipsis."""
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = left.split(",")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    counts = [x.ndim - len(t.replace("...", "")) for x, t in zip(operands, terms, strict=True)]
    dots = spare[: max(counts)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    terms = [t.replace("...", dots[len(dots) - n :]) for t, n in zip(terms, counts, strict=True)]
    return terms, output.replace("...", dots)


def _factor(x: Expression, term: str, sizes: dict[str, int]) -> _Factor:
    """Take the diagonal along repeated letters, and broadcast axes of length one."""
    letters = "".join(dict.fromkeys(term))
    if letters != term:
        x = Select(x, np.einsum(f"{term}->{letters}", grid(x.shape)), Written(""))
    shape = tuple(sizes[letter] for letter in letters)
    return _Factor(x if x.shape == shape else broadcast_to(x, shape), letters)


def _contracted(a: _Factor, b: _Factor, needed: str, sizes: dict[str, int]) -> _Factor:
    """Multiply two factors, and sum over the letters that are not needed afterwards."""
    a, b = a.summed_to(needed + b.letters), b.summed_to(needed + a.letters)
    stack = "".join(c for c in a.letters if c in b.letters and c in needed)
    inner = "".join(c for c in a.letters if c in b.letters and c not in needed)
    rows = "".join(c for c in a.letters if c not in b.letters)
    columns = "".join(c for c in b.letters if c not in a.letters)

    def matrices(factor: _Factor, first: str, second: str) -> Expression:
        groups = (stack, first, second) if stack else (first, second)
        shape = tuple(math.prod(sizes[c] for c in group) for group in groups)
        return reshape(factor.ordered("".join(groups)), shape, "C")

    product, letters = (
        matrices(a, rows, inner) @ matrices(b, inner, columns),
        stack + rows + columns,
    )
    return _Factor(reshape(product, tuple(sizes[c] for c in letters), "C"), letters)


def einsum(subscripts: str, *exprs: Any, optimize: Any = "greedy") -> Expression:
    """Return the Einstein sum of `numpy.einsum`, which is affine if only one operand varies.

    Parameters
    ----------
    subscripts : str
        The letters of each operand's axes, and after ``->`` those of the result.
    *exprs : Expression or array_like
        The operands.
    optimize : bool or str, optional
        How `numpy.einsum_path` chooses the order of the products.

    Examples
    --------
    >>> einsum("ii,i->i", [[1, 2], [3, 4]], [10, 100]).value.tolist()
    [10.0, 400.0]
    """
    operands = [as_expression(x) for x in exprs]
    try:
        np.einsum(subscripts, *(np.zeros((1,) * x.ndim) for x in operands))
        terms, output = _spelled_out(subscripts, operands)
        blanks = [np.broadcast_to(0.0, x.shape) for x in operands]
        path = np.einsum_path(f"{','.join(terms)}->{output}", *blanks, optimize=optimize)[0][1:]
        sizes: dict[str, int] = {}
        for x, term in zip(operands, terms, strict=True):
            sizes |= {c: n for c, n in zip(term, x.shape, strict=True) if sizes.get(c, 1) == 1}
        factors = [_factor(x, term, sizes) for x, term in zip(operands, terms, strict=True)]
    except (IndexError, TypeError, ValueError) as error:
        shapes = ", ".join(str(x.shape) for x in operands)
        raise ShapeError(
            f"einsum cannot apply {subscripts!r} to shapes {shapes}: {error}"
        ) from None
    for step in path:
        group = [factors.pop(k) for k in sorted(step, reverse=True)]
        result = group.pop()
        while group:
            other = group.pop()
            needed = output + "".join(factor.letters for factor in factors + group)
            result = _contracted(result, other, needed, sizes)
        factors.append(result)
    total = factors[0].summed_to(output).ordered(output)
    return composed(total, "einsum", *operands, subscripts=subscripts)
