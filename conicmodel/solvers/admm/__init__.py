"""The built-in first-order solver."""

from conicmodel.solvers.admm.cost import estimate
from conicmodel.solvers.admm.solver import ADMM

__all__ = ["ADMM", "estimate"]
