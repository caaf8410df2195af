import copy
import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import conicmodel as cm
from conicmodel.compiler import pipeline
from conicmodel.program.program import data_of
from conicmodel.solvers.driver import Runner

F = np.random.default_rng(0).normal(size=(4, 4))


def linear(A, b, p, upper):
    x = cm.Variable(4, bounds=[-3, 3])
    return cm.Minimize(b @ x + p), [A @ x <= b, x <= upper, p * x[0] == 0]


def squares(A, b, p, upper):
    x = cm.Variable(4)
    cost = cm.sum_squares(x - b) + p**2 * cm.quad_form(x, F @ F.T) + cm.sum_squares(b * x)
    return cm.Minimize(cost + cm.abs(p) * cm.sum_squares(A @ x)), [x <= upper, x[0] >= p]


def products(A, b, p, upper):
    x = cm.Variable(4)
    cost = cm.sum_squares(x) + p * (b @ x) + cm.norm(A @ (A.T @ x - b))
    return cm.Minimize(cost), [x / (1 + p**2) <= upper, p * (F @ x + b) <= 1, x >= 0]


def cones(A, b, p, upper):
    x, t = cm.Variable(4), cm.Variable()
    rotated = cm.SOC(t + cm.exp(p), cm.hstack([t - cm.exp(p), 2 * (x - b)]))
    banded = (np.eye(4, k=1) + p * np.eye(4) + cm.diag(b)) @ x <= 1
    return cm.Maximize(-t - cm.log_sum_exp(A @ x)), [rotated, banded, x <= upper, p <= 1]


def matrices(A, b, p, upper):
    X, Y = cm.Variable((4, 4), symmetric=True), cm.Variable((4, 4))
    stable = A - 9 * np.eye(4)
    lyapunov = stable.T @ X + X @ stable << p * np.eye(4)
    cost = cm.trace(X) + cm.sum_squares(Y)
    return cm.Minimize(cost), [lyapunov, X >> 0, Y + A >> 0, cm.diag(X) <= upper - 0.1]


def cubes(A, b, p, upper):
    x = cm.Variable(4)
    return cm.Minimize(cm.sum(x * x * x) + b @ x), [x >= 0, x <= upper, x[0] >= p]


def reading(A, b, p, upper):
    x = cm.Variable(4)
    return cm.Minimize(cm.sum_squares(x - b)), [cm.sum_squares(x) <= 1 + p, x <= upper]


def values(rng):
    A = rng.normal(size=(4, 4)) * (rng.random((4, 4)) < rng.choice([0, 0.3, 1]))
    b = rng.normal(size=4) * (rng.random(4) < rng.choice([0, 0.5, 1]))
    upper = np.where(rng.random(4) < 0.3, np.inf, rng.uniform(-0.3, 2, 4))
    A = [A, A + A.T, A, sp.csr_array(A)][rng.integers(4)]
    return A, b, rng.choice([0, -0.5, 0.7, -2, 1.5]), upper


def parameters():
    return cm.Parameter((4, 4)), cm.Parameter(4), cm.Parameter(), cm.Parameter(4)


def assign(leaves, given):
    for leaf, value in zip(leaves, given, strict=True):
        leaf.value = value


MODELS = [linear, squares, products, cones, matrices, cubes, reading]


@pytest.mark.parametrize("model", MODELS)
def test_a_model_solved_again_equals_one_of_constants(model):
    rng, leaves, statuses = np.random.default_rng(1), parameters(), set()
    problem = cm.Problem(*model(*leaves))
    for _ in range(14):
        assign(leaves, given := values(rng))
        fresh = cm.Problem(*model(*map(cm.Constant, given)))
        assert problem.solve() == pytest.approx(fresh.solve(), rel=1e-5, abs=1e-6)
        assert problem.status == fresh.status
        assert problem.certificate.verify()
        statuses.add(problem.status)
    assert statuses == {cm.OPTIMAL, cm.INFEASIBLE}


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_a_program_does_not_depend_on_earlier_values(model, quadratic):
    rng, leaves = np.random.default_rng(2), parameters()
    stated = model(*leaves)
    used = cm.Problem(*stated)._compiler
    for _ in range(12):
        assign(leaves, values(rng))
        again, first = (
            data_of(compiler.compile_to_solve(quadratic).program)
            for compiler in (used, cm.Problem(*stated)._compiler)
        )
        assert_array_equal(again.structure.G.columns, first.structure.G.columns)
        for ours, theirs in zip(again[1:], first[1:], strict=True):
            assert_array_equal(ours, theirs)


def test_the_structure_and_unchanged_arrays_are_shared():
    x, A, b, c = cm.Variable(3), cm.Parameter((2, 3)), cm.Parameter(3), cm.Parameter(3)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(x - b) + c @ x), [A @ x + x[0] <= 1])
    assign((A, b, c), (np.zeros((2, 3)), np.zeros(3), np.zeros(3)))
    before = data_of(problem._compiler.compile_to_solve(True).program)
    for leaf, changed in ((A, "G"), (b, "h"), (c, "c")):
        leaf.value, held = np.ones(leaf.shape), getattr(before, changed).copy()
        after = data_of(problem._compiler.compile_to_solve(True).program)
        assert after.structure is before.structure
        assert [n for n in "GhcP" if getattr(after, n) is not getattr(before, n)] == [changed]
        assert_array_equal(getattr(before, changed), held)
        before = after


def test_zeros_that_no_value_can_fill_are_not_stored():
    x, p, D = cm.Variable(50), cm.Parameter(value=0), cm.Parameter((50, 50), diag=True)
    S = cm.Parameter((50, 50), value=sp.eye_array(50, k=2))
    D.value = np.zeros((50, 50))
    problem = cm.Problem(cm.Minimize(0), [(np.eye(50, k=1) + p * np.eye(50) + D + S) @ x <= 1])
    p.value = 1
    assert data_of(problem._compiler.compile_to_solve(True).program).G.size == 50 + 49 + 48


def test_only_a_value_that_was_read_causes_another_lowering(monkeypatch):
    lowerings, lower = [], pipeline.lower
    monkeypatch.setattr(pipeline, "lower", lambda *args: lowerings.append(1) or lower(*args))
    x, P, c = cm.Variable(2), cm.Parameter((2, 2), value=np.eye(2)), cm.Parameter(2)
    problem = cm.Problem(cm.Minimize(cm.quad_form(x, P) - 2 * c @ x))
    for c.value in ([1, 0], [0, 2], [0, 3]):
        assert problem.solve() == pytest.approx(-c.value @ c.value)
    P.value = 3 * np.eye(2)
    assert problem.solve() == pytest.approx(-3)
    assert len(lowerings) == 2
    plain = cm.Problem(cm.Minimize(cm.norm(x)), [x >= 1])
    plain.solve(), plain.solve(), plain.certificate.binding, plain.standard_form(True)
    assert len(lowerings) == 3


@pytest.mark.parametrize("bad", [0.0, -1.0])
def test_a_bad_value_is_traced_to_its_constraint_and_then_forgotten(bad):
    x, p, low = cm.Variable(), cm.Parameter(value=1), cm.Parameter(value=-np.inf)
    limits = [(x / cm.sqrt(p) >= 1).set_label("ratio"), (x >= low).set_label("floor")]
    problem = cm.Problem(cm.Minimize(x), limits)
    problem.solve()
    for p.value, low.value, message in ((bad, 0, "ratio.*infinite or NaN"), (1, np.inf, "floor")):
        with pytest.raises(cm.DataError, match=message):
            problem.solve()
        assert (problem.status, x.value, limits[0].dual_value) == (None, None, None)
    p.value, low.value = 4, -np.inf
    assert problem.solve() == pytest.approx(2)


def test_multipliers_read_late_are_those_of_their_own_solve():
    x, c, low = cm.Variable(2), cm.Parameter(2), cm.Parameter(value=0)
    floor = x >= low
    problem, kept = cm.Problem(cm.Minimize(cm.sum(cm.power(x, 3)) + c @ x), [floor]), []
    for c.value, low.value in (([1, 2], 0), ([3, 4], 0), ([5, 6], 1), ([7, 8], 0)):
        problem.solve()
        kept.append((problem.solution, c.value + 3 * low.value**2))
    low.value = -5
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem), problem):
        assert_allclose(twin.constraints[0].dual_value, [7, 8], rtol=1e-3)
        twin.constraints[0].dual_value[:] = 0
        assert_allclose(twin.solution.dual(twin.constraints[0]), [7, 8], rtol=1e-3)
        assert twin.certificate.binding == twin.constraints
    for solution, expected in kept:
        assert_allclose(solution.dual(floor), expected, rtol=1e-3)


def test_memory_does_not_grow_with_solves():
    x, c = cm.Variable(3, nonneg=True), cm.Parameter(3)
    problem, rng = cm.Problem(cm.Minimize(c @ x), [cm.sum(x) == 1]), np.random.default_rng(3)

    def objects_after(count):
        earlier = []
        for c.value in rng.normal(size=(count, 3)):
            problem.solve()
            earlier += map(weakref.ref, (problem.solution, c.value))
        gc.collect()
        assert not any(held() is not None for held in earlier[:-2])
        earlier.clear()
        return len(gc.get_objects())

    before = objects_after(10)
    assert objects_after(100) - before < 50


def test_one_runner_serves_a_problem_and_sweeps_start_cold(monkeypatch):
    calls, solve = [], Runner.solve

    def watched(self, program, settings, warm_start):
        calls.append((self, warm_start))
        return solve(self, program, settings, warm_start)

    monkeypatch.setattr(Runner, "solve", watched)
    x, low = cm.Variable(), cm.Parameter(value=1)
    problem = cm.Problem(cm.Minimize(x), [x >= low])
    problem.solve(), problem.solve("AUTO", warm_start=np.False_), copy.deepcopy(problem).solve()
    cm.solve_many(problem, [{low: 2}, {low: 3}], warm_start=True)
    runners, starts = zip(*calls, strict=True)
    assert [runners.index(runner) for runner in runners] == [0, 0, 2, 3, 3]
    assert starts == (True, False, True, False, False)
