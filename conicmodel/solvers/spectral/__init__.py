"""Spectral atoms as whole cones, for a solver that only projects.

Each costs one decomposition of its own order (Cederberg and Boyd, "Projections onto spectral matrix
cones", 2025). The answer is lifted to the program as compiled, which is all that the check sees.
"""

from conicmodel.solvers.spectral.whole import whole_atoms

__all__ = ["whole_atoms"]
