"""The classes of constraints, for ``isinstance``, also under the names of cvxpy's submodules."""

import sys
from types import ModuleType

from conicmodel.atoms.discrete import FiniteSet
from conicmodel.expressions.comparisons import Equality, Inequality
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.nonsymmetric import ExpCone, PowCone3D
from conicmodel.expressions.power_mean import PowConeND
from conicmodel.expressions.second_order import SOC
from conicmodel.expressions.semidefinite import PSD
from conicmodel.interop.names import NonNeg, NonPos, Zero

__all__ = [
    "PSD",
    "SOC",
    "Constraint",
    "Equality",
    "ExpCone",
    "FiniteSet",
    "Inequality",
    "NonNeg",
    "NonPos",
    "PowCone3D",
    "PowConeND",
    "Zero",
]


def _submodule(name: str, *members: str) -> ModuleType:
    module = sys.modules[f"{__name__}.{name}"] = ModuleType(f"{__name__}.{name}")
    vars(module).update({member: globals()[member] for member in members})
    return module


constraint = _submodule("constraint", "Constraint")
exponential = _submodule("exponential", "ExpCone")
finite_set = _submodule("finite_set", "FiniteSet")
nonpos = _submodule("nonpos", "Inequality", "NonNeg", "NonPos")
power = _submodule("power", "PowCone3D", "PowConeND")
psd = _submodule("psd", "PSD")
second_order = _submodule("second_order", "SOC")
zero = _submodule("zero", "Equality", "Zero")
