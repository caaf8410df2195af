"""The compiler's notes on where a program holds the conic form of a spectral atom."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Literal, NamedTuple

from conicmodel.arrays import Ints


class SpectralFunction(NamedTuple):
    """A function of a matrix's spectrum, with its k or p if it has one."""

    name: Literal["nuclear", "sigma_max", "schatten", "sum_largest", "log_det", "tr_inv", "entropy"]
    shape: tuple[int, ...]
    option: Fraction = Fraction(0)


class SpectralForm(NamedTuple):
    """The part of a program that stands for a spectral function. No check relies on it.

    Attributes
    ----------
    function : SpectralFunction
        The function.
    rows : ndarray
        The rows of ``G`` that the form's constraints take, in the order of those constraints.
        Equalities that make the argument symmetric are not among them.
    columns : ndarray
        The form's own variables. The rest of the program sees one linear function of them.
    """

    function: SpectralFunction
    rows: Ints
    columns: Ints


def mean_steps(share: Fraction) -> Iterator[tuple[int, int, int]]:
    """Yield the geometric means of pairs that keep G below ``t**(1 - share) * Z**share``.

    That is a geometric mean with whole weights, which G itself joins to make their total a power of
    two. Of the three weights exactly two are odd. The mean of those two factors takes twice the
    smaller weight, which leaves three even weights to halve, so each bit of the total is one step.

    A step is two factors and the weight that it takes from each. The factors are numbered t, Z, G
    and then the means in order. The last mean is G.
    """
    levels = (share.denominator - 1).bit_length()
    factors = [
        (share.denominator - share.numerator, 0),
        (share.numerator, 1),
        (2**levels - share.denominator, 2),
    ]
    for level in range(levels):
        factors.sort(key=lambda factor: (factor[0] % 2, factor[0]))
        (even, rest), (smaller, first), (larger, second) = factors
        yield first, second, smaller * 2**level
        factors = [(even // 2, rest), (smaller, 3 + level), ((larger - smaller) // 2, second)]
