"""Complex models against NumPy, closed forms and cvxpy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import eigvalsh, inv, norm, svd
from numpy.testing import assert_allclose
from scipy.linalg import logm

import conicmodel as cm

approx = pytest.approx


def normal(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def definite(seed, n):
    G = normal(seed, n, n)
    return G @ G.conj().T / n + 0.3 * np.eye(n)


def state(seed, n):
    return definite(seed, n) / np.trace(definite(seed, n)).real


A, P, v = normal(1, 3, 3), definite(2, 3), normal(3, 3)

LINEAR = [
    lambda m, Z: A @ Z @ A.T - 2j * Z.conj().T,
    lambda m, Z: Z / A + Z / 2j + Z / 2 + v,
    lambda m, Z: m.kron(A[:2], Z) + m.kron(Z, A[:2].real).T.T[:, ::-1],
    lambda m, Z: m.vstack([Z, A.real, 1j * Z[0]]),
    lambda m, Z: m.vdot(Z, A) + m.vdot(A, Z) + m.trace(Z),
    lambda m, Z: m.cumsum(Z, axis=1) + m.diag(Z[0]) + m.outer(v, Z[1]),
    lambda m, Z: m.convolve(v, Z[0]),
    lambda m, Z: sp.csr_array(A) @ Z + m.mean(Z),
]


@pytest.mark.parametrize("function", LINEAR)
def test_linear_operations_are_numpys(function):
    point, Z = normal(4, 3, 3), cm.Variable((3, 3), complex=True)
    expected, built = function(np, point), function(cm, Z)
    image = cm.Variable(built.shape, complex=True)
    problem = cm.Problem(cm.Minimize(0), [Z == point, image == built])
    problem.solve()
    for found in (image.value, built.value, problem.solution[built]):
        assert_allclose(found, expected, atol=1e-6)


def singular(Z):
    return svd(Z, compute_uv=False)


GENERAL = [
    (lambda Z: cm.abs(Z[0, 0]), lambda Z: abs(Z[0, 0])),
    (cm.norm1, lambda Z: abs(Z).sum()),
    (lambda Z: cm.norm(Z, "inf"), lambda Z: norm(Z, np.inf)),
    (lambda Z: cm.pnorm(Z, 3), lambda Z: norm(Z.ravel(), 3)),
    (lambda Z: cm.norm(Z, "fro"), norm),
    (lambda Z: cm.norm(Z, axis=0, keepdims=True)[0, 1], lambda Z: norm(Z[:, 1])),
    (lambda Z: cm.sum_squares(Z, axis=1)[2], lambda Z: norm(Z[2]) ** 2),
    (
        lambda Z: cm.quad_over_lin(Z, cm.real(Z[0, 0]) + 5),
        lambda Z: norm(Z) ** 2 / (Z[0, 0].real + 5),
    ),
    (cm.var, np.var),
    (cm.std, np.std),
    (cm.sigma_max, lambda Z: singular(Z)[0]),
    (cm.normNuc, lambda Z: singular(Z).sum()),
    (lambda Z: cm.ky_fan_norm(Z, 1.5), lambda Z: singular(Z) @ [1, 0.5, 0]),
    (lambda Z: cm.schatten_norm(Z, 4), lambda Z: norm(singular(Z), 4)),
    (lambda Z: cm.quad_form(Z[0], P), lambda Z: np.vdot(Z[0], P @ Z[0]).real),
    (lambda Z: cm.quad_form(Z[0], P.real), lambda Z: np.vdot(Z[0], P.real @ Z[0]).real),
    (lambda Z: cm.matrix_frac(Z, P), lambda Z: np.vdot(Z, inv(P) @ Z).real),
    (lambda Z: cm.real(Z[0].H @ Z[0]), lambda Z: norm(Z[0]) ** 2),
]
HERMITIAN = [
    (cm.lambda_max, lambda X: eigvalsh(X)[-1]),
    (cm.lambda_min, lambda X: eigvalsh(X)[0]),
    (lambda X: cm.lambda_sum_largest(X, 2), lambda X: eigvalsh(X)[1:].sum()),
    (lambda X: cm.lambda_sum_smallest(X, 2), lambda X: eigvalsh(X)[:2].sum()),
    (cm.log_det, lambda X: np.log(eigvalsh(X)).sum()),
    (cm.root_det, lambda X: eigvalsh(X).prod() ** (1 / 3)),
    (cm.tr_inv, lambda X: np.trace(inv(X)).real),
    (cm.von_neumann_entr, lambda X: -np.trace(X @ logm(X)).real),
    (lambda X: cm.matrix_frac(v, X), lambda X: np.vdot(v, inv(X) @ v).real),
    (lambda X: cm.quad_form(v, X), lambda X: np.vdot(v, X @ v).real),
    (lambda X: cm.quantum_rel_entr(X, P), lambda X: np.trace(X @ (logm(X) - logm(P))).real),
]


@pytest.mark.parametrize("case", GENERAL + HERMITIAN)
def test_atoms_have_their_values_in_data_and_in_a_solve(case):
    function, definition = case
    kind, point = ("complex", normal(5, 3, 3)) if case in GENERAL else ("hermitian", definite(5, 3))
    Z = cm.Variable((3, 3), **{kind: True})
    atom = function(Z)
    sense = cm.Maximize if atom.is_concave() else cm.Minimize
    assert cm.Problem(sense(atom), [Z == point]).solve() == approx(definition(point), abs=1e-5)
    assert function(cm.Constant(point)).value == approx(definition(point))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("declared", [False, True])
def test_the_ground_state_and_its_multipliers_in_any_units(unit, declared):
    C = definite(6, 4)
    sizes, vectors = np.linalg.eigh(C)
    X = cm.Variable((4, 4), hermitian=True, PSD=declared)
    cone, total = X.domain[0] if declared else X >> 0, cm.trace(X) == unit
    problem = cm.Problem(cm.Minimize(cm.real(cm.trace(C @ X))), [total] + [cone] * (not declared))
    assert problem.solve() == approx(unit * sizes[0], rel=1e-6)
    assert_allclose(X.value / unit, np.outer(vectors[:, 0], vectors[:, 0].conj()), atol=1e-4)
    assert total.dual_value == approx(-sizes[0], abs=1e-5)
    assert_allclose(cone.dual_value, C - sizes[0] * np.eye(4), atol=1e-5)
    assert problem.certificate.verify()
    dual = problem.dual()
    assert dual.solve() == approx(problem.value, rel=1e-5)
    assert_allclose(dual.variable_for(cone).value, cone.dual_value, atol=1e-5)


def test_a_hermitian_block_is_a_matrix_variable_with_no_further_equalities():
    X = cm.Variable((5, 5), hermitian=True)
    rows = [cm.real(cm.trace(definite(k, 5) @ X)) == 1 for k in range(3)]
    problem = cm.Problem(cm.Minimize(cm.real(cm.trace(X))), [X >> 0, *rows])
    program = problem._compiler.compile_to_solve(True).program
    assert program.B.shape == (3, 55)
    assert program.A.shape == (55, 55)
    assert program.A.nnz == 55
    assert problem.solve() == approx(problem.standard_form().solve().value, rel=1e-6)


def models(m, seed):
    z, X = m.Variable(4, complex=True), m.Variable((4, 4), hermitian=True)
    fit = m.sum_squares(z - normal(seed, 4)) + m.norm1(z)
    yield m.Problem(m.Minimize(fit), [normal(seed + 1, 2, 4) @ z == normal(seed + 2, 2)]), z
    marginal = m.partial_trace(X, (2, 2), 0) == state(seed, 2)
    cost = m.sum_squares(X - definite(seed + 1, 4) + np.eye(4) / 2)
    yield m.Problem(m.Minimize(cost), [X >> 0, marginal]), X
    yield m.Problem(m.Minimize(cost), [m.partial_transpose(X, (2, 2), 1) >> 0, marginal]), X


@pytest.mark.parametrize("seed", range(2))
def test_points_and_multipliers_are_cvxpys(seed):
    cp = pytest.importorskip("cvxpy")
    for (ours, x), (theirs, y) in zip(models(cm, seed), models(cp, seed), strict=True):
        assert ours.solve(tol=1e-9) == approx(theirs.solve(solver="SCS", eps=1e-9), rel=1e-6)
        assert_allclose(x.value, y.value, atol=1e-3)
        for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
            expected = other.dual_value
            if expected.ndim == 2:  # only the Hermitian part is determined
                expected = (expected + expected.conj().T) / 2
            assert_allclose(mine.dual_value, expected, atol=2e-3)
        assert cm.from_cvxpy(theirs).solve() == approx(ours.value, rel=1e-6)
        assert cm.cross_check(ours)
        assert cm.cross_check(theirs)


def test_a_lorentz_cone_has_a_complex_multiplier():
    z, t = cm.Variable(3, complex=True), cm.Variable()
    cone = cm.SOC(t, z)
    assert cm.Problem(cm.Minimize(t), [cone, z == v]).solve() == approx(norm(v))
    assert_allclose(cone.dual_value[1], -v / norm(v), atol=1e-4)


def test_parameters_are_followed_by_solves_sweeps_and_copies():
    C, X = cm.Parameter((3, 3), "C", hermitian=True), cm.Variable((3, 3), "X", hermitian=True)
    problem = cm.Problem(cm.Minimize(cm.real(cm.trace(C @ X))), [X >> 0, cm.trace(X) == 1])
    values = [definite(k, 3) for k in range(3)]
    for value, swept in zip(values, cm.solve_many(problem, [{C: c} for c in values]), strict=True):
        problem.param_dict["C"].value = value
        assert [problem.solve(), swept.value] == approx([eigvalsh(value)[0]] * 2, rel=1e-6)
        assert_allclose(swept[X], X.value, atol=1e-4)
    copy = pickle.loads(pickle.dumps(problem))
    assert copy.solve() == approx(problem.value)
    assert_allclose(copy.var_dict["X"].value, X.value, atol=1e-4)


def test_infeasible_and_unbounded_models():
    X, z = cm.Variable((2, 2), hermitian=True), cm.Variable(complex=True)
    culprits = [X >> 0, X[0, 1] == 2j, cm.trace(X) == 1]
    problem = cm.Problem(cm.Minimize(0), [*culprits, cm.abs(z) <= 1])
    assert problem.solve() == np.inf
    assert problem.certificate.verify()
    assert set(problem.conflict()) == set(culprits)
    problem = cm.Problem(cm.Maximize(cm.imag(X[0, 1])), [X >> 0])
    assert problem.solve() == np.inf
    ray = problem.solution.ray(X)
    assert ray[0, 1].imag > 0
    assert eigvalsh(ray)[0] > -1e-7


def test_a_variable_has_a_value_though_the_model_reads_one_part():
    z = cm.Variable(complex=True)
    cm.Problem(cm.Minimize(cm.square(cm.real(z) - 2))).solve()
    assert z.value == approx(2)


def test_a_file_holds_the_real_model(tmp_path):
    problem, _ = list(models(cm, 0))[1]
    problem.write(tmp_path / "model.cbf")
    assert cm.read(tmp_path / "model.cbf").solve() == approx(problem.solve(), rel=1e-6)


def test_printing_shows_what_was_written():
    z = cm.Variable(2, "z", complex=True)
    problem = cm.Problem(cm.Minimize(cm.norm1(z)), [[1, 2j] @ z == 1 - 1j])
    assert str(problem).splitlines() == [
        "minimize norm1(z)",
        "subject to",
        "    [(1+0j), 2j] @ z == (1-1j)",
        "over z (2, complex)",
    ]
    assert r"\mathbb{C}^{2}" in problem._repr_latex_()
    assert r"1 - 1\mathrm{i}" in problem._repr_latex_()
    z.value = [0, 0]
    assert problem.constraints[0].violation() == approx(np.sqrt(2))


def test_queries():
    x, y, X = cm.Variable(), cm.Variable(imag=True), cm.Variable((2, 2), hermitian=True)
    assert [e.is_complex() for e in (x, y, x + y, 1j * y, y / 2)] == [0, 1, 1, 0, 1]
    assert [e.is_imag() for e in (x, y, x + y, 1j * y, y / 2)] == [0, 1, 0, 0, 1]
    assert [e.is_hermitian() for e in (X, x * X + np.eye(2), X.H, 1j * X, X + y)] == [1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    "build",
    [
        cm.exp,
        cm.square,
        cm.max,
        cm.Minimize,
        lambda z: z >= 0,
        lambda z: cm.sum_largest(z, 1),
        lambda z: z.grad,
        lambda z: cm.suppfunc(z, []),
        lambda z: cm.SOC(z, z),
    ],
)
def test_what_needs_an_order_refuses_complex_numbers(build):
    with pytest.raises(cm.UnsupportedError, match="cannot be complex, but z is"):
        build(cm.Variable(name="z", complex=True))


@pytest.mark.parametrize(
    ("attributes", "value", "message"),
    [
        ({}, P, "must be real"),
        ({"hermitian": True}, A, "is hermitian"),
        ({"imag": True}, A, "is imag"),
        ({"complex": True, "PSD": True}, -P, "is PSD"),
        ({"complex": True, "nonneg": True}, P, "cannot have nonneg"),
        ({"complex": True}, v, "has shape"),
    ],
)
def test_values_are_checked(attributes, value, message):
    with pytest.raises(ValueError, match=message):
        cm.Parameter((3, 3), value=value, **attributes)


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_the_nearest_diagonal_state_in_relative_entropy_is_the_diagonal(part):
    rho, p = part(state(7, 2)), cm.Variable(2)
    divergence = cm.quantum_rel_entr(rho, cm.diag(p))
    coherence = np.trace(rho @ (logm(rho) - np.diag(np.log(np.diag(rho))))).real
    value = cm.Problem(cm.Minimize(divergence), [p.sum() == 1]).solve()
    assert [value, divergence.value] == approx([coherence] * 2, abs=1e-6)
    assert_allclose(p.value, np.diag(rho).real, atol=1e-3)


def test_conditional_entropy_of_a_product_state_is_the_entropy_of_its_factor():
    first, second = state(8, 2), state(9, 2)
    for sys, factor in enumerate([first, second]):
        found = cm.quantum_cond_entr(np.kron(first, second), (2, 2), sys).value
        assert found == approx(-np.trace(factor @ logm(factor)).real)
    rho = cm.Variable((4, 4), symmetric=True)
    entropy = cm.quantum_cond_entr(rho, (2, 2), quad_approx=(3, 1))
    largest = cm.Problem(cm.Maximize(entropy), [cm.trace(rho) == 1]).solve()
    assert largest == approx(np.log(2), abs=1e-5)


def linear_models():
    X, Y = (cm.Variable((4, 4), name, hermitian=True) for name in "XY")
    z, t, C = cm.Variable(3, "z", complex=True), cm.Variable(name="t", nonneg=True), definite(1, 4)
    cost, K = cm.trace(C @ X), normal(2, 2, 4)
    for axis in (0, 1):
        marginal = cm.partial_trace(X, (2, 2), axis) == state(3, 2)
        yield cm.Minimize(cost), [X >> 0, marginal, cm.partial_transpose(X, (2, 2), 1) >> 0]
    yield cm.Maximize(cost + cm.trace(Y @ definite(2, 4))), [X >> 0, Y >> 0, X + Y == np.eye(4)]
    yield cm.Maximize(cm.imag(X[0, 1] / (1 + 2j)) + 1), [X >> 0, cm.diag(X) == 1, X[1, 2] == 0.5j]
    yield cm.Minimize(cost), [X >> 0, K @ X @ K.conj().T == np.eye(2), X.H.T << 9 * np.eye(4)]
    yield cm.Minimize(t), [t * np.eye(4) >> C + X, X >> 0]
    box = [cm.real(z) <= t, cm.imag(1j * z.conj() + z) >= -2 * t, cm.hstack([z, t]).sum() == 1j]
    yield cm.Minimize(t + cm.real(v @ z) / 9), [*box, A[:1] @ z == 1, z @ A[:, :1] == 2j]
    yield cm.Minimize(cm.norm1(z)), [A[:2] @ z == v[:2]]


@pytest.mark.parametrize(("objective", "constraints"), list(linear_models()))
def test_the_dual_has_the_same_value_and_multipliers_that_attain_it(objective, constraints):
    problem = cm.Problem(objective, constraints)
    dual = problem.dual()
    assert dual.solve() == approx(problem.solve(), abs=1e-5)
    assert problem.status == "optimal"
    for constraint in constraints:
        y = dual.variable_for(constraint)
        assert y.shape == np.shape(constraint.dual_value)
        if isinstance(y, cm.Variable):
            y.value = constraint.dual_value
    assert dual.objective.value == approx(problem.value, abs=1e-5)
    assert all(constraint.value(1e-4) for constraint in dual.constraints)


def test_the_dual_of_a_hermitian_program_is_the_textbooks():
    X, C = cm.Variable((3, 3), "X", hermitian=True), cm.Constant(P, "C")
    dual = cm.Problem(cm.Maximize(cm.trace(C @ X)), [X >> 0, cm.trace(X) == 1]).dual()
    assert str(dual).splitlines() == ["minimize y", "subject to", "    y * I - C >> 0", "over y"]


@pytest.mark.parametrize("seed", range(3))
def test_imaginary_parts_that_are_rounding_make_no_equations(seed):
    X, point = cm.Variable((4, 4), hermitian=True), definite(seed, 4)
    rows = [(a.conj() @ X @ a, a.conj() @ point @ a) for a in normal(seed + 9, 6, 4)]
    cost = cm.Minimize(cm.trace(X))
    written = cm.Problem(cost, [X >> 0, *(lhs == rhs for lhs, rhs in rows)])
    meant = cm.Problem(cost, [X >> 0, *(cm.real(lhs) == rhs.real for lhs, rhs in rows)])
    assert written.solve() == approx(meant.solve(), rel=1e-6)


def test_a_small_imaginary_term_of_its_own_is_kept():
    x, y = cm.Variable(), cm.Variable()
    problem = cm.Problem(cm.Maximize(y), [x + 1e-15j * y == 1, y <= 1])
    assert problem.solve() == approx(0, abs=1e-6)


def test_partial_optimize_takes_complex_variables():
    X, t = cm.Variable((3, 3), hermitian=True, PSD=True), cm.Variable(value=2)
    inner = cm.Problem(cm.Minimize(cm.trace(P @ X)), [cm.trace(X) == t])
    least = cm.partial_optimize(inner, [X])
    assert least.value == approx(2 * eigvalsh(P)[0])
    assert cm.Problem(cm.Minimize(least), [t >= 3]).solve() == approx(3 * eigvalsh(P)[0])
    assert cm.Problem(cm.Minimize(t), least.domain).solve() == approx(0, abs=1e-6)
