"""What the interior-point loop asks of a family of cones."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from conicmodel.arrays import Floats, Ints
from conicmodel.solvers.ipm.kernels.scaling import Kernel


class Scaling(ABC):
    """All the cones of one family, on consecutive rows, at a slack `s` and a multiplier `u`.

    Near that pair the central path is described by ``ds + H du = q``. The right-hand side is
    ``-s`` for a step towards the optimum, and a corrector for a step towards the path.

    Attributes
    ----------
    kernel : Kernel
        The arithmetic, whose methods ``kernels/scaling.pxd`` describes.
    degree : int
        The barrier parameter: ``s'u = degree * mu`` on the central path.
    step_shares : (float, float)
        How much of the way to the boundary a step goes, if that is very near, and if it is far.
    can_recentre : bool
        Whether the products of slacks and multipliers are cheap to even out.
    """

    kernel: Kernel
    degree: int
    step_shares = 0.9, 0.99
    can_recentre = False

    @abstractmethod
    def identity(self) -> Floats:
        """Return the point ``e`` for which ``s = u = e`` is central, with ``mu = 1``."""


class Pattern(NamedTuple):
    """Where a scaling's entries go, counted from its first row.

    Extra rows follow its own, and have their signs for a diagonal.
    """

    rows: Ints
    cols: Ints
    extra_signs: Floats


class SparseScaling(Scaling):
    """A family whose rows stay in the KKT matrix, because its ``H`` has a sparse form."""

    @abstractmethod
    def pattern(self) -> Pattern:
        """Return one triangle of a matrix that is ``-H`` once its extra rows are eliminated."""
