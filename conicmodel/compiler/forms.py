"""Noting which rows and columns of a program are the conic forms of spectral atoms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from conicmodel.arrays import Ints
from conicmodel.expressions import Expression
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.traversal import walk
from conicmodel.program.forms import SpectralForm, SpectralFunction

# Below this order, a lifted block is projected as quickly as a whole atom.
LEAST_ORDER = 12


class NotedForm(NamedTuple):
    """A spectral atom's function and affine argument, and the places of its form's constraints."""

    function: SpectralFunction
    argument: Expression
    constraints: range


def located(
    noted: NotedForm, parts: Sequence[Expression], rows: Ints, starts: Mapping[Expression, int]
) -> SpectralForm:
    """Return a form's note, given its constraints' parts and rows, and each variable's column."""
    outer = set(walk((noted.argument,)))
    own = [x for x in walk(parts) if isinstance(x, Variable) and x not in outer]
    columns = np.concatenate([starts[x] + np.arange(x.width) for x in own])
    return SpectralForm(noted.function, rows, columns)
