"""How the faces of a cone and of its dual are described, for facial reduction."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from conicmodel.arrays import Floats, Ints

if TYPE_CHECKING:
    from conicmodel.cones.base import Cone

# A sum below this fraction of its terms is zero: the error of a few floating-point operations.
ROUNDING = 8 * float(np.finfo(float).eps)
# A smaller relative pivot or margin counts as none. That is safe, as it only makes a face larger.
LEAST_MARGIN = 1e-6

Snap = Callable[[Any], Floats]  # rounds ratios to simpler ones, or to NaN where it cannot


class Face(NamedTuple):
    """The points of a cone whose entries `kept`, times `signs`, are in `cone`, and ``E s = 0``.

    `equations` are the values, rows and columns of the entries of ``E``.
    """

    cone: Cone
    kept: Ints
    equations: tuple[Floats, Ints, Ints]
    signs: Any = 1.0


class Normals(NamedTuple):
    """The multipliers ``span @ w`` with ``w`` inside `cone`, which all expose the same face.

    `weights` is the ``w`` of the multiplier that they were found from.
    """

    cone: Cone
    span: Any
    weights: Floats
