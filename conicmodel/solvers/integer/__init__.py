"""Programs in which some variables must be integers, over every cone.

A linear one goes to HiGHS. For any other, outer approximation and branch-and-bound take turns, and
share the best point and the best bound. Every point is that of a continuous solve with the integers
fixed, and so has passed the check.
"""

from conicmodel.solvers.integer.solver import solve_integer

__all__ = ["solve_integer"]
