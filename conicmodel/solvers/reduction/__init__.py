"""Facial reduction by the certificates that can be read off the data, and the way back."""

from conicmodel.solvers.reduction.hidden_gap import is_exact, may_graze, may_hide_gap
from conicmodel.solvers.reduction.presolve import partial_multipliers, reduce, restore

__all__ = ["is_exact", "may_graze", "may_hide_gap", "partial_multipliers", "reduce", "restore"]
