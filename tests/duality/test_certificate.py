"""Certificates: what `verify` accepts and refuses, and the proofs of the three kinds."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import conicmodel as cm
from conicmodel.compiler.pipeline import Compiler


def model(kind):
    """Return a problem of this kind, and a parameter that must be 1 for its proof to hold."""
    x, X = cm.Variable(2, name="x", nonneg=True), cm.Variable((2, 2), name="X", PSD=True)
    p = cm.Parameter(name="p", value=1.0)
    shared = [cm.SOC(x[0] + 1, x[1:]), cm.trace(X) == 1]
    if kind == "optimal":
        cost = cm.sum_squares(x - [3, 1]) + X[0, 1]
        return cm.Problem(cm.Minimize(cost), [cm.norm(x) <= p, *shared]), p
    if kind == "infeasible":
        return cm.Problem(cm.Maximize(x[0]), [cm.norm(x) <= p, cm.sum(x) >= 3, *shared]), p
    return cm.Problem(cm.Maximize(cm.sum(x)), [(p - 1) * cm.sum(x) <= 5, *shared]), p


KINDS = pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded"])


def solved(kind, **settings):
    problem, p = model(kind)
    problem.solve(**settings)
    return problem, p


@KINDS
@pytest.mark.parametrize("solver", ["ipm", "clarabel", "scs"])
def test_every_solver_gives_a_certificate_that_verifies(kind, solver):
    if solver != "ipm":
        pytest.importorskip(solver)
    certificate = solved(kind, solver=solver)[0].certificate
    assert certificate.kind == kind
    assert certificate.verify() is True
    assert str(certificate).startswith(kind.capitalize())


@KINDS
def test_every_number_is_protected(kind):
    certificate = solved(kind)[0].certificate
    held = [*certificate.point.values(), *certificate.ray.values()]
    for multiplier in certificate.multipliers.values():
        held += multiplier if isinstance(multiplier, list) else [multiplier]
    arrays = [array for array in held if isinstance(array, np.ndarray)]
    assert len(arrays) >= 3
    for array in arrays:
        before = array.flat[-1]
        array.flat[-1] += 1e-4
        assert not certificate.verify()
        array.flat[-1] = before
    first = next(iter(certificate.multipliers))
    for value in (np.nan, 7.0):
        assert not replace(certificate, lower=value).verify()
        assert not replace(certificate, upper=value).verify()
        multipliers = certificate.multipliers | {first: value}
        assert not replace(certificate, multipliers=multipliers).verify()
    assert not replace(certificate, multipliers={}).verify()
    assert certificate.verify()


@KINDS
def test_the_hidden_vectors_are_checked_too(kind):
    certificate = solved(kind)[0].certificate
    evidence = certificate._evidence
    name = "ray" if kind == "unbounded" else "y"
    found = replace(evidence.found, **{name: -getattr(evidence.found, name)})
    assert not replace(certificate, _evidence=evidence._replace(found=found)).verify()


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("optimal", 10),
        ("infeasible", 10),
        ("unbounded", 10),
        ("optimal", np.inf),
        ("optimal", None),
    ],
)
def test_a_stale_certificate_fails_but_still_describes_its_solve(kind, value):
    expected = str(solved(kind)[0].certificate)
    problem, p = solved(kind)
    p.value = value
    assert not problem.certificate.verify()
    assert str(problem.certificate) == expected
    assert p.value == value
    p.value = 1.0
    assert problem.certificate.verify()


def test_a_change_that_the_proof_does_not_rest_on_is_harmless():
    x, cap, fee = cm.Variable(), cm.Parameter(value=5.0), cm.Parameter(value=0.0)
    problem = cm.Problem(cm.Minimize(x + fee), [x >= 1, x <= cap])
    problem.solve()
    cap.value = 6.0
    assert problem.certificate.verify()
    fee.value = 1e-3  # the point is still optimal, but the bounds are wrong
    assert not problem.certificate.verify()


def test_assigned_values_and_later_solves_leave_it_alone():
    problem, p = solved("optimal")
    first, x = problem.certificate, problem.var_dict["x"]
    x.value, problem.constraints[0].dual_value = [9, 9], 0.0
    assert first.verify()
    np.testing.assert_allclose(first.point[x], np.array([3, 1]) / 10**0.5, atol=1e-4)
    assert first.constraints[problem.constraints[0]].violation < 1e-7
    p.value = 2.0
    problem.solve()
    assert problem.certificate is not first
    assert problem.certificate.verify()
    assert not first.verify()


def test_no_claim_has_no_certificate():
    problem, _ = model("optimal")
    assert problem.certificate is None
    problem.solve()
    assert problem.certificate is not None
    problem.solve(max_iter=1)
    assert (problem.status, problem.certificate) == ("user_limit", None)


def test_an_inaccurate_answer_verifies_only_at_a_looser_tolerance():
    certificate = solved("optimal", tol=1e-17)[0].certificate
    assert (certificate.status, certificate.kind) == ("optimal_inaccurate", "optimal")
    assert not certificate.verify()
    assert certificate.verify(tol=1e-6)
    assert str(certificate).startswith("Not proved")
    with pytest.raises(cm.DataError, match="tol"):
        certificate.verify(tol=-1)


def test_nothing_is_compiled_for_it_until_it_is_used(monkeypatch):
    calls, original = [], Compiler.compile_to_solve
    monkeypatch.setattr(
        Compiler, "compile_to_solve", lambda *args: calls.append(1) or original(*args)
    )
    certificate = solved("optimal")[0].certificate
    assert certificate.gap < 1e-6
    assert len(calls) == 1


@KINDS
def test_it_pickles_with_its_problem(kind):
    problem, _ = solved(kind)
    unasked = pickle.loads(pickle.dumps(problem))
    text = str(problem.certificate)
    for twin in (unasked, pickle.loads(pickle.dumps(problem))):
        assert twin.certificate.verify()
        assert str(twin.certificate) == text
        assert twin.constraints[0] in twin.certificate.constraints
        twin.param_dict["p"].value = 10.0
        assert not twin.certificate.verify()


@pytest.mark.parametrize("sense", [1, -1])
def test_the_bounds_enclose_the_optimum(sense):
    x = cm.Variable(3)
    cost = cm.sum_squares(x) + 7
    problem = cm.Problem(cm.Minimize(cost) * sense, [x >= [1, 2, -1]])
    problem.solve(tol=1e-2)
    certificate = problem.certificate
    assert certificate.lower < 12 * sense < certificate.upper
    assert certificate.gap == certificate.upper - certificate.lower < 0.12


CONTRADICTIONS = {
    "linear": lambda x: [x >= [1, 2, -np.inf], x[0] + x[1] == 1],
    "norm": lambda x: [cm.norm(x) <= 1, x[0] >= 2],
    "squares": lambda x: [cm.sum_squares(x) <= 4, cm.sum(x) >= 9],
    "cone": lambda x: [cm.SOC(1, x), x[0] >= 2],
    "matrix": lambda x: [cm.bmat([[x[0], 2], [2, x[1]]]) >> 0, x <= 1],
    "product": lambda x: [x[0] * x[1] >= 4, x >= 0, x <= 1],
    "set": lambda x: [cm.sets.Ball(np.zeros(3)).contains(x), x[0] >= 2],
    "domain": lambda x: [cm.sqrt(x[0]) >= 0, cm.sum(x[1:]) + x[0] <= -1, x[1:] >= 0],
    "exponential": lambda x: [cm.exp(x[0]) <= x[1], x[1] <= x[0]],
}


@pytest.mark.parametrize("name", CONTRADICTIONS)
def test_the_contradiction_is_true(name):
    x = cm.Variable(3, name="x")
    problem = cm.Problem(cm.Minimize(0), CONTRADICTIONS[name](x))
    problem.solve()
    contradiction, text = problem.certificate.contradiction, str(problem.certificate)
    assert problem.certificate.verify()
    assert contradiction.linear == (name in ("linear", "cone", "matrix")) == ("cancel" in text)
    assert bool(contradiction.domains) == (name in ("product", "domain")) == ("domains" in text)
    assert (", as " in text) == (name == "product")
    for term in contradiction.terms:
        if term.form is term.constraint and not isinstance(term.multiplier, list):
            np.testing.assert_array_equal(term.multiplier, term.constraint.dual_value)
    for point in np.random.default_rng(0).uniform(0, 3, (5, 3)):
        x.value = point
        if name == "domain":
            x.value = point * [1, -1, 1]
        assert contradiction.expr.value > 1 - 1e-6
        assert not contradiction.linear or contradiction.expr.value < 1 + 1e-6


def test_domains_alone_can_contradict():
    x = cm.Variable()
    problem = cm.Problem(cm.Maximize(cm.sqrt(x) + cm.sqrt(-1 - x)))
    problem.solve()
    assert problem.certificate.contradiction.terms == ()
    assert "the objective" in str(problem.certificate)


@pytest.mark.parametrize("sense", [1, -1])
def test_the_ray_stays_feasible_and_improves(sense):
    x, y = cm.Variable(2, nonneg=True), cm.Variable()
    problem = cm.Problem(cm.Minimize(cm.norm(x - 1) - 3 * y) * sense, [cm.abs(y) + 2 <= x[0]])
    problem.solve()
    certificate, values = problem.certificate, []
    for t in (0, 1, 100):
        for v in (x, y):
            v.value = certificate.point[v] + t * certificate.ray[v]
        assert problem.constraints[0].value()
        values.append(sense * problem.objective.value + t)
    assert values == sorted(values, reverse=True)
    assert certificate.lower == certificate.upper == -sense * np.inf
    assert certificate.constraints[problem.constraints[0]].shadow_price is None
