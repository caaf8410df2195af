"""Functions of boolean expressions, under cvxpy's names."""

from conicmodel.atoms.discrete import And, Not, Or, Xor, iff, implies

__all__ = ["And", "Not", "Or", "Xor", "iff", "implies"]
