"""Spectral functions from a user's function, which is recognised and tested for symmetry."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.atoms.spectral import Spectral
from conicmodel.compiler.recognition import recognise_function
from conicmodel.errors import DataError, DCPError, ShapeError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import reshape
from conicmodel.expressions.constant import as_expression
from conicmodel.expressions.data import Value, dense
from conicmodel.expressions.expression import require_square
from conicmodel.expressions.leaf import Leaf
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.printing import array_text
from conicmodel.expressions.traversal import Evaluator

_SCALES = (1.0, 0.1, 10.0, 1e-3, 1e3, 1e-6, 1e6, 1e12)  # at which symmetry is tested
_MOST_LANDMARKS = 8
_ROUNDING = 1e-12  # the asymmetry that is forgiven, against the function's value,
_NOISE = 1e-7  # and against its change between two points


def _require_symmetric(atom: Spectral) -> None:
    """Look for a permutation that changes the function, with its other leaves at random values."""
    (eigenvalues, *others), rng = atom.inputs, np.random.default_rng(0)
    for centre, radius in _regions(atom.written):
        given: dict[Expression, Value] = {leaf: _sample(leaf, rng) for leaf in others}
        point, other = centre + radius * np.sort(rng.uniform(-1, 1, (2, eigenvalues.size)))
        points = [point, point[::-1], rng.permutation(point), rng.permutation(point), other]
        with suppress(DataError), np.errstate(all="ignore"):  # an atom may refuse a random value
            values = np.array([Evaluator({**given, eigenvalues: x})(atom.body) for x in points])
            first, finite = values[0], np.isfinite(values)
            allowed = _ROUNDING * abs(first) + _NOISE * np.ptp(values[finite] if finite[0] else 0.0)
            differs = (finite != finite[0]) | finite & (abs(values - first) > allowed)
            for k in np.flatnonzero(differs[:-1])[:1]:
                free = f" for some values of {', '.join(map(str, others))}" if others else ""
                raise DCPError(
                    "spectral needs an f that ignores the order of the eigenvalues, but "
                    f"{atom.written} is {first:.15g} at {array_text(point)} and {values[k]:.15g} "
                    f"at {array_text(points[k])}{free}. To treat them by rank, use max, min, "
                    "sum_largest or dotsort."
                )


def _regions(body: Expression) -> Iterator[tuple[float, float]]:
    """Yield intervals, as centre and radius: of all signs and sizes, and beside the constants."""
    for scale in _SCALES:
        yield from ((0.0, scale), (scale, 0.9 * scale), (-scale, 0.9 * scale))
    sizes = np.unique([abs(dense(c.value)).max(initial=0.0) for c in body.constants()])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)][-_MOST_LANDMARKS:]
    marks = np.concatenate([-sizes[::-1], sizes])
    yield from zip((marks[1:] + marks[:-1]) / 2, np.diff(marks) / 2, strict=True)
    yield from zip(marks, abs(marks) / 2, strict=True)


def _sample(leaf: Leaf, rng: np.random.Generator) -> Floats:
    """Return a random value, positive or positive definite unless the attributes say otherwise."""
    value = np.asarray(rng.uniform(0.1, 1.0, leaf.shape))
    if leaf.attributes & {"symmetric", "PSD", "NSD", "diag"}:
        value = np.diag(value[0]) if "diag" in leaf.attributes else value @ value.T
    return -value if leaf.is_nonpos() or "NSD" in leaf.attributes else value


def spectral(f: Callable[[Expression], Any], X: Any) -> Expression:
    """Return ``f`` of the eigenvalues of a symmetric matrix, for a convex or concave symmetric f.

    The result has the curvature and the sign of `f`, and keeps the eigenvalues in its domain. A
    matrix of order n takes about 2n PSD blocks, so prefer a named atom where there is one.

    Parameters
    ----------
    f : callable
        Takes a vector expression to a scalar one that is recognisably convex or concave, and
        that no permutation of the vector changes. It is called once, and may use parameters and
        other variables.
    X : Expression or array_like
        A square matrix, which this constrains to be symmetric.

    Raises
    ------
    DCPError
        If `f` has no known curvature, or if sampling finds a permutation that changes it. Sampling
        cannot prove symmetry: that remains the caller's promise.

    Examples
    --------
    >>> float(spectral(lambda v: abs(v - 1).sum(), [[0, 2], [2, 0]]).value)
    4.0
    """
    if not callable(f):
        raise DataError(f"spectral takes a function first and then a matrix, not {f!r} first.")
    X = as_expression(X)
    if not require_square(X, "spectral"):
        raise ShapeError("spectral needs a matrix with at least one entry.")
    eigenvalues = Variable(X.shape[0], name="eigs")
    body = as_expression(f(eigenvalues))
    if body.size != 1:
        raise ShapeError(f"spectral needs a scalar from f, but {body} has shape {body.shape}.")
    body = reshape(body, (), "C") if body.shape else body
    atom = Spectral(recognise_function(body, "spectral"), eigenvalues, X, written=body)
    _require_symmetric(atom)
    return atom
