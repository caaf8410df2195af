"""Quasiconvex programs: models whose objective has convex level sets.

The rules are those of Agrawal and Boyd, "Disciplined quasiconvex programming" (2020).
"""

from conicmodel.expressions.classes import CURVATURES
from conicmodel.problem.reformulation import register
from conicmodel.quasiconvex.levels import is_quasiconcave, is_quasiconvex
from conicmodel.quasiconvex.model import QuasiconvexModel

CURVATURES.update(is_quasiconvex=is_quasiconvex, is_quasiconcave=is_quasiconcave)
register("qcp", QuasiconvexModel)
