"""A checker that lives on between programs, and what it must not remember or share."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp

from conicmodel import ConicProgram, ConicSolution, LorentzCone, NonnegativeCone, PSDCone
from conicmodel.cones import Cone
from conicmodel.program.check import Checker, check_solution, checker_for
from conicmodel.program.program import data_of, from_data
from tests.support.planted import FAMILIES, planted_optimum


def findings(checker, x, u):
    residuals, shortfall, linear = checker.errors(x, u)
    scalars = [*residuals, shortfall, linear, checker.value_unit, checker.has_objective]
    return np.concatenate([scalars, *checker.units, *checker.floors(x, u)])


@pytest.mark.parametrize("family", FAMILIES)
def test_updates_leave_no_trace_and_stored_zeros_are_absent(family):
    program, exact = planted_optimum(FAMILIES[family], 0)
    rng, data = np.random.default_rng(0), data_of(program)
    original, checker = data, Checker(data.structure)
    x, u = exact.x, np.append(exact.z, exact.y)
    for name in rng.choice(["G", "h", "c", "P"], 40):
        values = getattr(original, name)
        kept = rng.random(1 if name == "P" else values.size) < rng.choice([0, 0.3, 1])
        data = data._replace(**{name: values * kept * 10 ** rng.uniform(-3, 3)})
        checker.update(data)
        p = from_data(data)
        fresh = ConicProgram(p.c, p.A, p.a, p.K, p.B, p.b, p.offset, p.P)
        np.testing.assert_array_equal(findings(checker, x, u), findings(checker_for(fresh), x, u))


def test_threads_can_share_a_checker():
    rng, n = np.random.default_rng(1), 3000
    program = ConicProgram(rng.random(n), sp.eye_array(n), rng.random(n), [LorentzCone(3)] * 1000)
    checker, points = checker_for(program), rng.normal(size=(200, 2, n))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda point: checker.errors(*point), points))
    assert found == [checker.errors(*point) for point in points]


def test_a_checker_stays_out_of_pickles():
    program = ConicProgram([1], [[1]], [2], [NonnegativeCone(1)])
    before = pickle.dumps(program)
    assert checker_for(program) is checker_for(program)
    assert pickle.dumps(program) == before


def test_vectors_of_the_wrong_length_are_refused():
    checker = checker_for(ConicProgram([1], [[1]], [2], [NonnegativeCone(1)]))
    with pytest.raises(ValueError, match="x has 2 entries, but should have 1"):
        checker.errors(np.ones(2), np.ones(1))


def test_only_noise_is_set_to_zero():
    checker = checker_for(ConicProgram([1, 1], np.eye(2), [2, 0], [NonnegativeCone(2)]))
    x, u = checker.without_noise(np.array([2, 1e-15]), np.ones(2))
    assert (x.tolist(), u.tolist()) == ([2, 0], [1, 1])
    assert checker.without_noise(x, u) is None


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_point_that_is_not_finite_or_overflows_fails(family, bad):
    program, exact = planted_optimum(FAMILIES[family], 0)
    for spoilt in range(2):
        point = [exact.x.copy(), np.append(exact.z, exact.y)]
        point[spoilt][-1] = bad
        assert checker_for(program).errors(*point).residuals.worst > 1e-4


@dataclass(frozen=True)
class Disc(Cone):
    size = 3

    def dual(self):
        return self

    def margin(self, v):
        return LorentzCone(3).margin(v)

    def project(self, v):
        return LorentzCone(3).project(v)


def test_a_users_cone_is_checked_by_its_own_methods():
    rng = np.random.default_rng(2)
    c, A, a = rng.normal(size=4), rng.normal(size=(6, 4)), rng.normal(size=6)
    own, built_in = (checker_for(ConicProgram(c, A, a, [K] * 2)) for K in (Disc(), LorentzCone(3)))
    for _ in range(20):
        x, u = rng.normal(size=4), rng.normal(size=6)
        np.testing.assert_allclose(findings(own, x, u), findings(built_in, x, u), atol=1e-14)


@pytest.mark.parametrize("cone", [PSDCone(1), PSDCone(2), LorentzCone(3)], ids=repr)
def test_what_rounding_leaves_of_a_projected_ray_proves_nothing(cone):
    inside = {PSDCone(1): [1.0], PSDCone(2): [1.0, 0, 1], LorentzCone(3): [1.0, 0, 0]}[cone]
    feasible = ConicProgram([0], np.zeros((cone.size, 1)), np.negative(inside), [cone])
    rng = np.random.default_rng(3)
    for size in rng.uniform(2, 10, 200):
        y = 0.3 * rng.normal(size=cone.size) - size * np.array(inside)
        claim = ConicSolution("infeasible", np.inf, y=y, z=np.zeros(0))
        assert not check_solution(feasible, claim)
