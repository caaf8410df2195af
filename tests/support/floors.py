"""The least that a hard model must get, so that a solver which gives up more often is noticed."""

import pytest

import conicmodel as cm

FIRM = "firm"  # the true status and value
ROUGH = "rough"  # or else an inaccurate status, with a value that is roughly right
HONEST = "honest"  # or else anything that is not firm, a SolverError too


def assert_reaches(floor, model, value, solver="ipm"):
    """Solve a `Problem` or a `ConicProgram`, and compare the outcome with the true `value`."""
    try:
        result = model.solve(solver)
    except cm.SolverError:
        if floor == HONEST:
            return
        raise
    found = result if isinstance(result, cm.ConicSolution) else model
    if found.status in ("optimal", "infeasible", "unbounded"):
        assert found.value == pytest.approx(value, rel=1e-6, abs=1e-6)
    elif floor != HONEST:
        assert floor == ROUGH, found.status
        assert found.status.endswith("_inaccurate")
        assert found.value == pytest.approx(value, rel=1e-3)
