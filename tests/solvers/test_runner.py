"""A runner's re-solves, against closed forms and fresh solves."""

import copy
import pickle

import numpy as np
import pytest

from conicmodel.cones import LorentzCone, NonnegativeCone
from conicmodel.program import ConicProgram, Iteration, Residuals
from conicmodel.program.program import data_of, from_data
from conicmodel.solvers.driver import Runner, find_backend
from conicmodel.solvers.ipm import InteriorPoint
from conicmodel.solvers.protocol import CheckedResult, Settings

# The variables have norm(x) <= radius and x[0] >= least.
DISC = data_of(
    ConicProgram(
        [3, 4],
        [[0, 0], [1, 0], [0, 1], [1, 0]],
        [-1, 0, 0, -9],
        [LorentzCone(3), NonnegativeCone(1)],
    )
)


def disc(c=(3.0, 4.0), radius=1.0, least=-9.0, stretch=1.0):
    h = np.array([-radius, 0, 0, least])
    return from_data(DISC._replace(c=np.array(c), h=h, G=DISC.G * stretch))


@pytest.mark.parametrize("solver", ["ipm", "clarabel", "scs"])
def test_re_solves_follow_the_data(solver):
    if solver != "ipm":
        pytest.importorskip(solver)
    runner, rng = Runner(find_backend(solver)), np.random.default_rng(0)
    for turn in range(24):
        c, radius, stretch = rng.standard_normal(2), rng.uniform(1, 3), 1 + turn // 8
        if turn % 6 == 3:
            assert runner.solve(disc(c, radius, 5.0), Settings()).status == "infeasible"
        if turn % 6 == 5:  # this needs facial reduction
            radius = 0.0
        found = runner.solve(disc(c, radius, stretch=stretch), Settings())
        assert found.status == "optimal"
        assert found.value == pytest.approx(-radius * np.linalg.norm(c) / stretch, abs=1e-6)
    for duplicate in (copy.deepcopy(runner), pickle.loads(pickle.dumps(runner))):
        assert duplicate.solve(disc(), Settings()).value == pytest.approx(-5)


@pytest.mark.parametrize(("solver", "maker"), [("clarabel", "DefaultSolver"), ("scs", "SCS")])
def test_a_second_solve_updates_the_other_solver(solver, maker, monkeypatch):
    module, made = pytest.importorskip(solver), []
    make = getattr(module, maker)
    monkeypatch.setattr(module, maker, lambda *a, **k: made.append(1) or make(*a, **k))
    runner = Runner(find_backend(solver))
    for radius in (1.0, 1.1):
        found = runner.solve(disc(radius=radius), Settings(time_limit=100.0 * radius))
        assert found.value == pytest.approx(-5 * radius)
    assert len(made) == 1
    runner.solve(disc(), Settings(), warm_start=False)
    assert len(made) == 2


class Exact(InteriorPoint):
    """Knows the answer to `disc()`, and counts its calls."""

    calls = 0

    def __init__(self, is_polished):
        self.is_polished = is_polished

    def workspace(self):
        return self

    def solve(self, program, settings, warm_start):
        self.calls += 1
        x, y, history = np.array([-0.6, -0.8]), np.array([5.0, 3, 4, 0]), [Iteration(*range(8))]
        residuals = Residuals(0.0, 0.0, 0.0)
        return CheckedResult(
            "optimal", x, y, np.zeros(0), 1, history, "", residuals, self.is_polished
        )


@pytest.mark.parametrize("is_polished", [True, False])
def test_a_re_solve_calls_the_workspace_once(is_polished):
    runner = Runner(backend := Exact(is_polished))
    runner.solve(disc(), Settings())
    found = runner.solve(program := disc(), Settings())
    assert (found.status, found.value, found.stats.num_iters) == ("optimal", -5.0, 1)
    assert pickle.loads(pickle.dumps(found.stats)).history == (Iteration(*range(8)),)
    assert backend.calls == 2
    assert not is_polished or "A" not in vars(program)


def test_a_subclass_that_overrides_solve_is_called():
    class Logged(InteriorPoint):
        calls = 0

        def solve(self, program, settings):
            self.calls += 1
            return super().solve(program, settings)

    assert Runner(backend := Logged()).solve(disc(), Settings()).value == pytest.approx(-5)
    assert backend.calls == 1
