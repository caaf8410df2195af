import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from conicmodel import ConicProgram, LorentzCone, NonnegativeCone, PSDCone
from conicmodel.cones import ExponentialCone
from conicmodel.cones.psd import smat, svec
from conicmodel.solvers.ipm.scalings.lorentz import LorentzScaling
from conicmodel.solvers.ipm.scalings.nonnegative import NonnegativeScaling
from conicmodel.solvers.ipm.scalings.product import ProductScaling
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, PSDScaling
from conicmodel.solvers.ipm.schur import SchurComplement
from conicmodel.solvers.restatements import in_basic_cones
from tests.support.planted import FAMILIES, planted_optimum
from tests.support.scalings import Alone, in_own_units, presolve

SCALINGS = [
    (NonnegativeScaling, NonnegativeCone(7)),
    (LorentzScaling, LorentzCone(1)),
    (LorentzScaling, LorentzCone(3)),
    (LorentzScaling, LorentzCone(20)),
    (PSDScaling, PSDCone(4)),
    (PSDScaling, PSDCone(60)),
]


def scaled_at_random(kind, cone):
    rng = np.random.default_rng(0)
    scaling = Alone(kind(np.array([cone.size])))
    s, u = cone.project(rng.normal(size=(2, cone.size))) + 0.3 * scaling.identity
    assert scaling.update(s, u)
    return scaling, s, u, *rng.normal(size=(2, cone.size))


@pytest.mark.parametrize(("kind", "cone"), SCALINGS)
def test_a_scaling_maps_the_multiplier_to_the_slack(kind, cone):
    scaling, s, u, first, second = scaled_at_random(kind, cone)
    np.testing.assert_allclose(scaling.apply(u), s, atol=1e-10)
    assert first @ scaling.apply(second) == pytest.approx(second @ scaling.apply(first))
    assert scaling.identity @ scaling.identity == scaling.scaling.degree
    assert not scaling.update(s, -u)


@pytest.mark.parametrize(("kind", "cone"), SCALINGS)
def test_the_corrector_predicts_the_complementarity(kind, cone):
    scaling, s, u, ds, du = scaled_at_random(kind, cone)
    q = scaling.corrector(0.7, ds, du)
    assert s @ u + u @ q + ds @ du == pytest.approx(0.7 * scaling.scaling.degree)


@pytest.mark.parametrize(("kind", "cone"), SCALINGS)
def test_the_longest_step_ends_on_the_boundary(kind, cone):
    scaling, s, u, ds, du = scaled_at_random(kind, cone)
    ds -= scaling.identity
    step = scaling.max_step(ds, du, 100.0)

    def margin(length):
        return min(cone.margin(s + length * ds), cone.margin(u + length * du))

    assert margin(0.999 * step) > 0 > margin(1.01 * step)


@pytest.mark.parametrize(("kind", "cone"), SCALINGS[:4])
def test_recentring_moves_the_products_into_their_range(kind, cone):
    scaling, s, u, ds, du = scaled_at_random(kind, cone)
    np.testing.assert_allclose(scaling.recentring(1e-9, 1e9, 0.01, ds, du), 0, atol=1e-12)
    level = 2 * s @ u  # above every product, so that all are raised to it
    q = scaling.recentring(level, level, 0.0, ds, du)
    np.testing.assert_allclose(q, scaling.corrector(level, 0 * ds, 0 * du), atol=1e-9)


def test_the_sparse_form_of_lorentz_cones_is_their_scaling():
    sizes, rng = np.array([7, 1, 3, 20, 5, 6]), np.random.default_rng(0)
    scaling = Alone(LorentzScaling(sizes))
    assert scaling.update(*(scaling.identity + 0.1 * rng.uniform(-1, 1, (2, sizes.sum()))))
    np.testing.assert_allclose(scaling.matrix_in_the_kkt_system(), scaling.matrix(), atol=1e-13)


@pytest.mark.parametrize("share", [0.02, 0.5, 1.0])
def test_a_sample_of_the_psd_scaling_has_the_entries_of_the_whole(share):
    rng, scaling = np.random.default_rng(0), Alone(PSDScaling(np.array([465, 1, 6, 210])))
    assert scaling.update(*(scaling.identity + 0.05 * rng.uniform(-1, 1, (2, 682))))
    support = np.flatnonzero(du := rng.normal(size=682) * (rng.random(682) < share))
    scaling.scaling.kernel.sampled(support, du[support], sample := np.empty(support.size))
    np.testing.assert_allclose(sample, scaling.apply(du)[support], atol=1e-13)


@pytest.mark.parametrize("columns", [3, 30])
def test_the_schur_complement_is_the_dense_product(columns):
    rng, sizes = np.random.default_rng(0), np.array([210, 3, 55])
    scaling = Alone(PSDScaling(sizes))
    assert scaling.update(*(scaling.identity + 0.05 * rng.uniform(-1, 1, (2, 268))))
    C = rng.normal(size=(268, columns)) * (rng.random((268, columns)) < rng.random(columns) ** 3)
    entries, found = csr_array(C), np.zeros((columns, columns))
    places = csr_array((np.arange(entries.nnz), entries.indices, entries.indptr), shape=C.shape)
    schur = SchurComplement(places, sizes, scaling.scaling.kernel)
    schur.kernel.load(entries.data)
    schur.kernel.form(-1, packed := np.empty(schur.size))
    for clique in schur.cliques:
        j, i = np.triu_indices(clique.size)
        found[clique[i], clique[j]] += packed[: i.size] * np.where(i == j, 0.5, 1)
        packed = packed[i.size :]
    np.testing.assert_allclose(found + found.T, -C.T @ scaling.matrix() @ C, atol=1e-11)


def test_a_point_is_refused_if_one_cone_is_far_below_the_mean_product():
    program = ConicProgram(np.ones(3), np.eye(3), np.zeros(3), [ExponentialCone()])
    method = in_own_units(form := presolve(program)[0])
    embedding, start = method.embedding, method.point.copy()
    for share, accepted in ((0.3, True), (1e-4, False)):
        form.split(vector := start.copy()).u[:] *= share
        assert embedding.move_to(vector) == accepted


def test_the_psd_scaling_is_the_hkm_operator():
    scaling, s, u, _, du = scaled_at_random(PSDScaling, PSDCone(12))
    for direction in (du, np.where(np.arange(du.size) % 40 == 2, du, 0.0)):
        product = np.linalg.solve(smat(u), smat(direction) @ smat(s))
        np.testing.assert_allclose(scaling.apply(direction), svec(product + product.T) / 2)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_newton_direction_matches_a_dense_solve_of_the_full_system(family):
    rng = np.random.default_rng(1)
    form, _ = presolve(in_basic_cones(planted_optimum(FAMILIES[family], 0)[0])[0])
    method = in_own_units(form)
    form, cones, (m, n) = method.scaled_form(), ProductScaling(form), form.G.shape
    x, s, u, _, _ = form.split(vector := method.point.copy())
    newton, own, tau, kappa = method.directions, form.rows(PSDScaling), 0.7, 1.2
    s[:], u[:], newton.accuracy_share = cones.identity, cones.identity, 1e-15
    s[form.equalities :] += 0.04 * rng.uniform(-1, 1, m - form.equalities)
    u += 0.04 * rng.uniform(-1, 1, m)
    x[:], vector[n + m : n + m + 2] = np.r_[rng.normal(size=form.kept[0]), s[own]], (tau, kappa)
    assert method.embedding.move_to(vector)
    assert cones.kernel.update(vector)
    newton.linearise()
    newton.predict()
    found = np.array(newton.predictor)

    scalings = (Alone(scaling).matrix() for _, scaling in cones.families)
    H = block_diag(np.zeros((form.equalities,) * 2), *scalings)
    on_s, on_u, q, lmis = np.eye(m), H, -s, form.rows(LMIScaling)
    on_s[lmis], on_u[lmis], q[lmis] = on_u[lmis], on_s[lmis].copy(), -u[lmis]
    P, G, c, h, zero = form.P.toarray(), form.G.toarray(), form.c, form.h, np.zeros
    full = [
        np.c_[P, -G.T, c, zero((n, 1 + m))],
        np.c_[G, zero((m, m)), -h, zero(m), -np.eye(m)],
        np.r_[c + 2 * P @ x / tau, -h, -x @ P @ x / tau**2, 1, zero(m)],
        np.r_[zero(n + m), kappa, tau, zero(m)],
        np.c_[zero((m, n)), on_u, zero((m, 2)), on_s],
    ]
    gap = kappa + c @ x - h @ u + x @ P @ x / tau
    errors = np.r_[P @ x + c * tau - G.T @ u, G @ x - h * tau - s, gap, tau * kappa, -q]
    expected = np.linalg.solve(np.vstack(full), -errors)
    assert np.linalg.norm(found - expected) < 1e-10 * np.linalg.norm(expected)
