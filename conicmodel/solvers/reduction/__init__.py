"""Facial reduction by the certificates that can be read off the data.

This is partial facial reduction in the sense of Permenter and Parrilo, "Partial facial reduction:
simplified, equivalent SDPs via approximations of the PSD cone" (2018): the search is cheap because
it covers only simple parts of the dual cone. `hidden_gap` guards against the faces that it misses.
"""

from conicmodel.program import ConicProgram
from conicmodel.program.faces import is_reducing, restrict
from conicmodel.program.program import cones_of
from conicmodel.program.rotation import Restatement
from conicmodel.program.solution import ReductionStep
from conicmodel.solvers.reduction.hidden_gap import may_be_tangent, may_hide_gap
from conicmodel.solvers.reduction.postsolve import partial_multipliers, postsolve
from conicmodel.solvers.reduction.semidefinite_rows import semidefinite_rows
from conicmodel.solvers.reduction.tight_rows import tight_rows

__all__ = ["may_be_tangent", "may_hide_gap", "partial_multipliers", "postsolve", "reduce"]

_FINDERS = (tight_rows, semidefinite_rows)  # each proposes a certificate (z, y), or None


def reduce(program: ConicProgram) -> tuple[list[ReductionStep], list[Restatement]]:
    """Return the steps of facial reduction that are found, and what each one leads to."""
    steps: list[ReductionStep] = []
    chain: list[Restatement] = []
    while (step := _next_step(program)) is not None:
        steps.append(step)
        chain.append(restrict(program, step.y))
        program = chain[-1].program
    return steps, chain


def _next_step(program: ConicProgram) -> ReductionStep | None:
    if all(cone.separable for cone in cones_of(program).batches):
        return None
    for find in _FINDERS:
        if (u := find(program)) is not None:
            step = ReductionStep(u[program.b.size :], u[: program.b.size])
            if is_reducing(program, step):
                return step
    return None
