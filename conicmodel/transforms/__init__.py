"""Functions that are defined by a model of their own.

They, and the sets built on them, share one mechanism. A `submodel.SubModel` is some constraints on
inputs and hidden variables. The ordinary compiler turns it into a `conic_set.ConicSet`, which can
be stated on any point with new hidden variables, homogenised, dualised or solved, whatever its
cones are. A `nested.Nested` atom carries a sub-model into a larger model.
"""

from conicmodel.atoms.indicator import indicator
from conicmodel.gradients import linearize
from conicmodel.transforms import scalarize

__all__ = ["indicator", "linearize", "scalarize"]  # where cvxpy has them
