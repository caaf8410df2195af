"""Spectral atoms as whole cones: their projections, their notes and their lifts."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.special import entr

import conicmodel as cm
from conicmodel.cones.psd import PSDCone, svec
from conicmodel.program.check import checker_for
from conicmodel.program.forms import SpectralFunction
from conicmodel.program.program import data_of, without_objective
from conicmodel.solvers.restatements import without_rows
from conicmodel.solvers.spectral import WholeAtoms
from conicmodel.solvers.spectral.cone import SpectralCone
from conicmodel.solvers.spectral.functions import FUNCTIONS

N = 12

# Each function with its value and a subgradient, on a positive ascending spectrum.
CASES = [
    ("nuclear", 0, np.sum, np.ones_like),
    ("sigma_max", 1, np.max, lambda x: 1.0 * (x == x.max())),
    ("sum_largest", 2.5, lambda x: x[-2:].sum() + x[-3] / 2, lambda x: np.r_[0 * x[3:], 0.5, 1, 1]),
    ("log_det", 0, lambda x: -np.log(x).sum(), lambda x: -1 / x),
    ("tr_inv", 0, lambda x: (1 / x).sum(), lambda x: -1 / x**2),
    ("entropy", 0, lambda x: -entr(x).sum(), lambda x: np.log(x) + 1),
    *(
        (
            "schatten",
            p,
            lambda x, p=p: np.linalg.norm(x, p),
            lambda x, p=p: (x / np.linalg.norm(x, p)) ** (p - 1),
        )
        for p in (1.125, 1.5, 3, 11)
    ),
]
each_function = pytest.mark.parametrize(("name", "option", "f", "gradient"), CASES)


def cone_of(name, option, *scales):
    shape = (N, N) if FUNCTIONS[name].is_symmetric else (N + 3, N)
    return SpectralCone(FUNCTIONS[name](SpectralFunction(name, shape, Fraction(option))), *scales)


@each_function
def test_a_boundary_point_is_the_projection_of_its_normal_ray(name, option, f, gradient):
    rng = np.random.default_rng(0)
    for _ in range(40):
        t_unit, v_weight, v, step = 10 ** rng.uniform(-2, 2, 4)
        cone = cone_of(name, option, t_unit, v_weight)
        V = np.linalg.qr(rng.normal(size=(N, N)))[0]
        U = np.linalg.qr(rng.normal(size=(N + 3, N)))[0]
        x = np.sort(10 ** rng.uniform(-rng.uniform(0.1, 6), 1, N))
        g = gradient(x)
        if cone.function.is_symmetric:
            X, G = svec(V * x @ V.T), svec(V * g @ V.T)
        else:
            X, G = (U * x @ V.T).ravel(), (U * g @ V.T).ravel()
        point = v * np.append([f(x) / t_unit, v_weight][: cone.head], X)
        normal = np.append([-t_unit, (f(x) - g @ x) / v_weight][: cone.head], G)
        outside = point + step * normal * np.linalg.norm(point) / np.linalg.norm(normal)
        scale = 10.0 ** rng.integers(-200, 200)
        found = cone.project(scale * outside) / scale
        assert abs(found - point).max() <= 1e-10 * abs(outside).max()


@each_function
def test_projections_split_any_point_into_orthogonal_parts(name, option, f, gradient):
    rng, cone = np.random.default_rng(1), cone_of(name, option, 3.0, 2.0)
    points = rng.normal(size=(120, cone.size))
    points[:, :2] *= 10 ** rng.uniform(-3, 3, (120, 2))
    points[::7, cone.head :] = points[::5, 0] = points[::11, 1] = 0.0
    near = cone.project(points)
    sizes = 1e-10 * np.linalg.norm(points, axis=1)
    assert (-cone.margin(near) <= sizes).all()
    assert (-cone.dual().margin(near - points) <= sizes).all()
    assert (abs((near * (near - points)).sum(axis=1)) <= 1e10 * sizes**2).all()


ATOMS = {
    "nuclear": lambda X, W: cm.normNuc(W),
    "wide": lambda X, W: cm.normNuc(W.T) + cm.sigma_max(2 * W.T + 1),
    "sigma_max": lambda X, W: cm.sigma_max(W),
    "ky_fan": lambda X, W: cm.ky_fan_norm(W, 3),
    "schatten 3": lambda X, W: cm.schatten_norm(W, 3),
    "schatten 7/5": lambda X, W: cm.schatten_norm(W, 1.4),
    "schatten 4": lambda X, W: cm.schatten_norm(W, 4),
    "largest": lambda X, W: cm.lambda_sum_largest(X, 2.5),
    "smallest": lambda X, W: -cm.lambda_sum_smallest(X, 4),
    "log_det": lambda X, W: -cm.log_det(X),
    "scaled log_det": lambda X, W: -cm.log_det(1000 * X),
    "asymmetric log_det": lambda X, W: -cm.log_det(W[:N] + X),
    "tr_inv": lambda X, W: cm.tr_inv(X + np.eye(N)),
    "entropy": lambda X, W: -cm.von_neumann_entr(X),
    "in a cone": lambda X, W: cm.square(cm.normNuc(W)) / 20,
}
each_atom = pytest.mark.parametrize("atom", ATOMS)


def denoising(atom, weight=2.0):
    rng = np.random.default_rng(2)
    X, W = cm.Variable((N, N), symmetric=True), cm.Variable((N + 2, N))
    A, B = rng.normal(size=(N, N)), rng.normal(size=W.shape)
    fit = cm.sum_squares(X - (A + A.T) / 4) + cm.sum_squares(W - B)
    return cm.Problem(cm.Minimize(fit + weight * ATOMS[atom](X, W)), [cm.trace(X) == 5, W <= 1])


def split(data):
    """Return the point of a plain ADMM, which shares nothing with the built-in one."""
    structure, k = data.structure, data.structure.equalities
    G, P = structure.G.matrix(data.G).toarray(), structure.P.matrix(data.P).toarray()
    rho = 1 / np.maximum((G**2).max(axis=1), 1e-300)
    rho[k:] = 1 / np.bincount(structure.cones.groups, 1 / rho[k:])[structure.cones.groups]
    rho[k:] *= np.bincount(structure.cones.groups)[structure.cones.groups]
    inverse, s, u = np.linalg.inv(P + G.T * rho @ G), 0 * data.h, 0 * data.h
    for _ in range(5000):
        x = inverse @ (G.T @ (u + rho * (s + data.h)) - data.c)
        v, last = G @ x - data.h - u / rho, s - u / rho
        s = np.append(np.zeros(k), structure.cones.project(v[k:]))
        u = rho * (s - v)
        if abs(v - last).max() < 1e-10:
            break
    return x, s, u


@each_atom
def test_the_lift_of_an_optimum_passes_the_check(atom):
    program = denoising(atom).standard_form(quadratic=True)
    whole = WholeAtoms(data_of(program))
    assert not any(isinstance(cone, PSDCone) for cone in whole.data.structure.cones.factors)
    x, s, u = whole.postsolve(*split(whole.data), False)
    assert checker_for(program).errors(x, u).residuals.worst < 1e-7
    np.testing.assert_allclose(s[program.b.size :], program.A @ x - program.a, atol=1e-6)


def test_notes_last_only_while_the_rows_do():
    program = denoising("nuclear").standard_form()
    assert data_of(without_objective(program)).structure.forms
    fewer = without_rows(program, np.arange(program.a.size) >= program.a.size - 400).program
    assert fewer.a.size < program.a.size
    assert not data_of(fewer).structure.forms
    small = cm.Problem(cm.Minimize(cm.normNuc(cm.Variable((3, 3))))).standard_form()
    assert WholeAtoms(data_of(small)).data is data_of(small)


@each_function
def test_the_derivative_agrees_with_differences(name, option, f, gradient):
    rng, cone = np.random.default_rng(3), cone_of(name, option, 3.0, 2.0)
    for _ in range(5):
        point, change = rng.normal(size=(2, cone.size))
        ahead, behind = cone.project(point + 1e-6 * np.outer([1, -1], change))
        found = cone.projection_derivative(point)(change)
        np.testing.assert_allclose(found, (ahead - behind) / 2e-6, atol=1e-4)


@each_atom
def test_the_answer_is_that_of_the_lifted_form(atom):
    whole, lifted = denoising(atom), denoising(atom)
    assert whole.solve(solver="admm") == pytest.approx(lifted.solve(solver="ipm"), rel=1e-6)
    assert whole.status == "optimal"
    assert whole.certificate.verify()
    for ours, theirs in zip(whole.constraints, lifted.constraints, strict=True):
        if not (ours.shape and "asymmetric" in atom):  # mirrored bounds may share a price at will
            np.testing.assert_allclose(ours.dual_value, theirs.dual_value, atol=2e-3)


@pytest.mark.parametrize(
    "atom", ["nuclear", "sigma_max", "schatten 3", "largest", "log_det", "tr_inv", "entropy"]
)
def test_a_farkas_ray_is_lifted(atom):
    X, W = cm.Variable((N, N), symmetric=True), cm.Variable((N + 2, N))
    known = [cm.trace(X) == N, cm.trace(W[:N]) == N]
    problem = cm.Problem(cm.Minimize(0), [ATOMS[atom](X, W) <= -1, *known])
    problem.solve(solver="admm")
    assert problem.status == "infeasible"
    assert problem.certificate.verify()


@pytest.mark.parametrize(
    "atom", ["nuclear", "sigma_max", "schatten 3", "largest", "log_det", "tr_inv"]
)
def test_an_improving_ray_is_lifted(atom):
    X, W = cm.Variable((N, N), symmetric=True), cm.Variable((N + 2, N))
    gain = cm.trace(X) if atom in ("largest", "log_det", "tr_inv") else cm.sum(W)
    problem = cm.Problem(cm.Minimize(ATOMS[atom](X, W) - gain))
    problem.solve(solver="admm")
    assert problem.status == "unbounded"
    assert problem.certificate.verify()


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_the_inverse_of_a_covariance_is_found_in_any_units(unit):
    S = unit * np.cov(np.random.default_rng(4).normal(size=(N, 3 * N)))
    X = cm.Variable((N, N), symmetric=True)
    problem = cm.Problem(cm.Maximize(cm.log_det(X) - cm.trace(S @ X)))
    problem.solve(solver="admm", max_iter=1000)
    assert problem.status == "optimal"
    np.testing.assert_allclose(X.value @ S, np.eye(N), atol=1e-4)


def test_singular_values_are_thresholded_for_each_value_of_a_parameter():
    M, X = np.random.default_rng(5).normal(size=(N, N + 5)), cm.Variable((N, N + 5))
    level = cm.Parameter(nonneg=True)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(X - M) / 2 + level * cm.normNuc(X)))
    U, values, Vt = np.linalg.svd(M, full_matrices=False)
    for level.value in (3.0, 0.0, 1.0, 50.0):
        problem.solve(solver="admm")
        assert problem.status == "optimal"
        np.testing.assert_allclose(X.value, U * np.maximum(values - level.value, 0) @ Vt, atol=1e-4)
