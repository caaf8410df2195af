"""cvxpy's way to ask for a support function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from conicmodel.errors import DataError
from conicmodel.expressions import Expression
from conicmodel.expressions.complex_parts import require_real
from conicmodel.expressions.leaves import Variable
from conicmodel.sets.base import ConvexSet
from conicmodel.transforms.submodel import SubModel, listed
from conicmodel.typesetting.text import named


def suppfunc(x: Variable, constraints: Any) -> Callable[[Any], Expression]:
    """Return the support function of the values of `x` for which some constraints can be met.

    It is `sets.ConvexSet.support` of that set. The variables of the constraints are private to it:
    they get no value, and are unrelated to their uses elsewhere.

    Examples
    --------
    >>> x = Variable(2)
    >>> round(float(suppfunc(x, [abs(x) <= 1])([3, -4]).value), 6)
    7.0
    """
    if not isinstance(x, Variable):
        raise DataError(f"suppfunc needs a whole variable first, not {x!r}.")
    require_real(x, "The variable of suppfunc")
    point, title = Variable(x.shape, "point"), f"set_of_{x}"
    values = ConvexSet(x.shape, named(title))
    values._model = SubModel([point], [point == x, *listed(constraints, title)], title)
    return values.support
