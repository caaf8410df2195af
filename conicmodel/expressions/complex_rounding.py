"""Which parts of a complex equality are only the rounding of its data.

For a Hermitian X, the imaginary part of ``v.conj() @ X @ v`` has coefficients that cancel but for
rounding. A solver that is indifferent to units would take them for an equation. So the equality is
evaluated at random points, and what is always negligible beside the rest of its entry is left out.
The constants and the terms of each variable are judged apart, so that their units do not matter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from conicmodel.arrays import Mask
from conicmodel.expressions.complex_parts import both_parts
from conicmodel.expressions.data import EPSILON, dense
from conicmodel.expressions.expression import Expression
from conicmodel.expressions.psd_data import rounding_of
from conicmodel.expressions.traversal import Evaluator

_ROUNDINGS = 1024  # how many rounding errors a part may be the sum of
_PROBES = 3  # random points, at one of which an entry is all but sure to have its usual size
_FAR = 2.0**100  # a size of parameters at which any term that holds one shows


def vanishing(gap: Expression) -> Mask:
    """Return which real and imaginary parts of the entries are rounding, along a first axis."""

    def measure(values: Any) -> tuple[Any, Any]:
        return abs(np.array([values.real, values.imag])).max(axis=1), abs(values).max(axis=0)

    return _negligible(gap, measure)


def is_hermitian_to_rounding(gap: Expression) -> bool:
    """Return whether a square matrix always equals its conjugate transpose, but for rounding."""

    def measure(values: Any) -> tuple[Any, Any]:
        sizes = abs(values).max(axis=0)
        roots = np.sqrt(sizes.diagonal())
        asymmetry = abs(values - values.conj().swapaxes(1, 2)).max(axis=0)
        return asymmetry, np.maximum(sizes, np.outer(roots, roots))

    return bool(_negligible(gap, measure).all())


@np.errstate(all="ignore")
def _negligible(gap: Expression, measure: Callable[[Any], tuple[Any, Any]]) -> Mask:
    """Return where the first measure of every sample is rounding beside the second."""
    noise = _ROUNDINGS * EPSILON + 4 * rounding_of(gap)
    found: Any = np.bool_(gap.is_affine())
    for sample in _samples(gap):
        small, large = measure(sample)
        found = found & (small <= noise * large) & np.isfinite(large)
        if not found.any():
            break
    return np.asarray(found)


def _samples(gap: Expression) -> Iterator[Any]:
    """Yield stacks of values: of the constant, of all the other terms, and of each variable's."""
    parts, rng = both_parts(gap), np.random.default_rng(0)
    variables = list(dict.fromkeys(x for part in parts for x in part.variables()))
    parameters = list(dict.fromkeys(p for part in parts for p in part.parameters()))

    def at(origin: dict[Any, Any], moved: list[Any], size: float) -> Any:
        value = Evaluator(origin | {x: size * x.unpack(rng.normal(size=x.width)) for x in moved})
        return dense(value(parts[0])) + 1j * dense(value(parts[1]))

    for size in (1.0, _FAR) if parameters else (1.0,):
        origin: dict[Any, Any] = {x: np.zeros(x.shape) for x in variables}
        origin |= {p: size * np.asarray(rng.uniform(1, 2, p.shape)) for p in parameters}
        constant = at(origin, [], size)
        yield np.array([constant])
        for moved in (variables, *([x] for x in variables if len(variables) > 1)):
            yield np.array([at(origin, moved, size) - constant for _ in range(_PROBES)])
