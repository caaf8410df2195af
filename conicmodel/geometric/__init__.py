"""Geometric programs: models that are convex in the logarithms of their variables.

The rules are those of Agrawal, Diamond and Boyd, "Disciplined geometric programming" (2019).
"""

from conicmodel.expressions.classes import CURVATURES
from conicmodel.geometric.forms import is_log_log_concave, is_log_log_convex
from conicmodel.geometric.model import LogModel
from conicmodel.problem.reformulation import register

CURVATURES.update(is_log_log_convex=is_log_log_convex, is_log_log_concave=is_log_log_concave)
register("gp", LogModel)
