"""The steps from a program to the problem that the loop works on."""

from __future__ import annotations

from functools import reduce

from conicmodel.program import ConicProgram
from conicmodel.solvers.ipm.decomposition import decompose
from conicmodel.solvers.ipm.form import Form, Undo, arrange
from conicmodel.solvers.ipm.matrix_variables import choose_matrix_variables
from conicmodel.solvers.ipm.projection import project_out_rank_one
from conicmodel.solvers.ipm.repeats import drop_repeated_blocks
from conicmodel.solvers.ipm.substitution import substitute_twins

_STEPS = (
    substitute_twins,
    drop_repeated_blocks,
    decompose,
    choose_matrix_variables,
    project_out_rank_one,
)
_RESHAPING = decompose, project_out_rank_one


def presolve(program: ConicProgram, reshaping: bool = True) -> tuple[Form, Undo]:
    """Return the problem and the way back. Unless `reshaping`, the PSD blocks stay whole."""
    form, undo = arrange(program)
    undos = [undo]
    for transform in _STEPS:
        if reshaping or transform not in _RESHAPING:
            form, undo = transform(form)
            undos.append(undo)
    return form, in_turn(undos)


def in_turn(undos: list[Undo]) -> Undo:
    """Return the way back through several steps, given in the order in which they were taken."""
    return lambda point: reduce(lambda point, undo: undo(point), reversed(undos), point)
