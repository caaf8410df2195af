"""A problem whose matrices go from its file straight to the solver."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Generic, TypeVar

from conicmodel.arrays import Ints
from conicmodel.compiler.assemble import Assembly
from conicmodel.compiler.lower import ConicModel
from conicmodel.compiler.pipeline import Compiler
from conicmodel.expressions import Expression
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.objective import Maximize, Minimize
from conicmodel.formats.instance import Instance
from conicmodel.formats.tableau import Tableau
from conicmodel.problem import Problem

_Data = TypeVar("_Data", Instance, Tableau)


class FileProblem(Problem, Generic[_Data]):
    """A model of a file's data, whose constraints take the rows of its `relaxation` in order.

    The `places` are those that `Assembly.ready` needs.

    Attributes
    ----------
    instance : Instance or Tableau
        The file's data.
    """

    def __init__(
        self,
        instance: _Data,
        goal: Expression,
        constraints: Sequence[Constraint],
        places: Sequence[Ints],
    ) -> None:
        super().__init__((Maximize if instance.maximize else Minimize)(goal), constraints)
        self.instance: _Data = instance
        self._places = places

    @cached_property
    def _compiler(self) -> Compiler:
        compiler = _ReadyCompiler(self._objective, self._constraints, self.variables(), [])
        compiler.instance, compiler.places = self.instance, self._places
        return compiler


class _ReadyCompiler(Compiler):
    """Takes the file's matrices as they are, where compiling would only give them back."""

    instance: Instance | Tableau
    places: Sequence[Ints]

    def _assemble(self, model: ConicModel, quadratic: bool) -> Assembly:
        program = self.instance.relaxation
        # A comparison of constants is for the compiler to drop, or to scale if it is false.
        if not self.instance.compares_constants and (quadratic or program.P is None):
            return Assembly.ready(program, model, self.places)
        return super()._assemble(model, quadratic)
