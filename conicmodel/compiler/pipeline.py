"""The passes in order, and the reuse of their work when only parameters change."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from conicmodel.compiler.assemble import Assembler, Assembly
from conicmodel.compiler.lower import ConicModel, lower
from conicmodel.compiler.recognition import Recognised, recognise
from conicmodel.compiler.recognition.facts import MissingValueError
from conicmodel.errors import DataError, DCPError
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.objective import Objective
from conicmodel.program.rotation import in_lorentz_cones, in_rotated_cones


class Compiler:
    """Compiles one model, as often as it is asked."""

    def __init__(
        self,
        objective: Objective,
        constraints: Sequence[Constraint],
        variables: list[Variable],
        parameters: list[Parameter],
    ) -> None:
        self.objective, self.constraints = objective, constraints
        self.variables, self.parameters = variables, parameters
        self._assemblers: dict[bool, Assembler] = {}
        self._recognised: Recognised | None = None

    def recognised(self) -> Recognised:
        """Return the DCP model, or raise a `DCPError`. Few rewrites need parameters' values."""
        if self._recognised is None or not self._recognised.reusable:
            self._recognised = recognise(self.objective, self.constraints, self.variables)
        return self._recognised

    def accepts(self) -> bool:
        """Return whether the model is recognisably convex, with its parameters as they are now."""
        try:
            self.recognised()
        except (DCPError, MissingValueError):
            return False
        return True

    def conic_model(self, quadratic: bool) -> ConicModel:
        """Recognise the model and lower it."""
        source = self.recognised()
        self._require_values()
        variables = sorted(self.variables, key=lambda x: x.id)
        return lower(source, variables, quadratic)

    def compile(self, quadratic: bool) -> Assembly:
        """Return the public standard form, for the present values of the parameters."""
        assembly = self._assemble(quadratic)
        return assembly.restated(in_lorentz_cones(assembly.program))

    def compile_to_solve(self, quadratic: bool) -> Assembly:
        """Return the same program with its rotated cones in their own coordinates."""
        assembly = self._assemble(quadratic)
        return assembly.restated(in_rotated_cones(assembly.program))

    @np.errstate(all="ignore")  # what is not finite is reported with its place
    def _assemble(self, quadratic: bool) -> Assembly:
        # An assembler is out of the cache while in use, so a failure cannot leave it half updated.
        assembler = self._assemblers.pop(quadratic, None)
        if assembler is None:
            assembler = Assembler(self.conic_model(quadratic))
        else:
            self._require_values()
            assembler.coefficients.refresh()
        assembly = assembler.assemble()
        if self.parameters and assembler.model.reusable:
            self._assemblers[quadratic] = assembler
        return assembly

    def _require_values(self) -> None:
        for parameter in self.parameters:
            if parameter.numeric() is None:
                raise DataError(f"Parameter {parameter} has no value.")
