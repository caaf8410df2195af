"""Derivatives of expressions: the chain rule, and the slopes of each kind of node."""

from conicmodel.gradients import entrywise, matrices, products, quasiconvex, reductions
from conicmodel.gradients.chain import grad, jacobians, linearize
from conicmodel.gradients.rules import slopes

__all__ = [
    "entrywise",
    "grad",
    "jacobians",
    "linearize",
    "matrices",
    "products",
    "quasiconvex",
    "reductions",
    "slopes",
]
