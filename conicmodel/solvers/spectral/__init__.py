"""Spectral atoms as whole cones, for a solver that only projects.

Each costs one decomposition of its own order (Cederberg and Boyd, "Projections onto spectral matrix
cones", 2025). The answer is lifted to the program as compiled, which is all that the check sees.
"""

from conicmodel.solvers.spectral.cone import SpectralCone
from conicmodel.solvers.spectral.whole import WholeAtoms

__all__ = ["SpectralCone", "WholeAtoms"]
