"""Einstein sums, approximations, indicators, support functions, scalarisation and labels."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import conicmodel as cm


@pytest.mark.parametrize(
    ("subscripts", "shapes"),
    [
        ("ii", [(3, 3)]),
        ("ji", [(2, 3)]),
        ("iji->j", [(3, 2, 3)]),
        ("i,j", [(2,), (3,)]),
        (",i->i", [(), (3,)]),
        ("bij,bjk->kbi", [(2, 3, 4), (2, 4, 5)]),
        ("...ij,...j->...i", [(2, 1, 3, 4), (5, 4)]),
        ("ii,ijk,j,lil->ijl", [(3, 3), (3, 2, 4), (2,), (5, 3, 5)]),
    ],
)
def test_einsum(subscripts, shapes):
    rng = np.random.default_rng(0)
    first, *rest = (rng.normal(size=shape) for shape in shapes)
    expected, x = np.einsum(subscripts, first, *rest), cm.Variable(shapes[0])
    result, y = cm.einsum(subscripts, x, *rest), cm.Variable(np.shape(expected))
    cm.Problem(cm.Minimize(0), [x == first, y == result]).solve()
    assert result.shape == y.shape
    assert_allclose(y.value, expected, atol=1e-7)
    assert_allclose(result.value, expected, atol=1e-7)


@pytest.mark.parametrize("subscripts", ["ij", "ij,ij", "ij,k->m", "ii,k", "ij,i"])
def test_einsum_refuses_what_does_not_fit(subscripts):
    with pytest.raises(cm.ShapeError, match="einsum"):
        cm.einsum(subscripts, cm.Variable((2, 3)), np.ones(3))


def test_approximations_keep_their_stated_errors():
    x = np.geomspace(1e-6, 1e4, 999)
    excess = cm.loggamma(x).value - special.gammaln(x)
    assert -1e-9 < excess.min() < excess.max() < 5e-5
    x = np.linspace(-8, 20, 9999)
    assert_allclose(cm.log_normcdf(x).value, special.log_ndtr(x), rtol=0, atol=1e-3)
    x = -np.geomspace(8, 1e4, 99)
    assert_allclose(cm.log_normcdf(x).value, special.log_ndtr(x), rtol=0.02)


def test_indicator_constrains_and_follows_parameters():
    x, radius = cm.Variable(2), cm.Parameter(value=1.0)
    inside = cm.indicator([cm.norm(x) <= radius, x[0] == x[1]])
    problem = cm.Problem(cm.Minimize(x[0] + inside))
    for radius.value in (1, 2, 3):
        assert_allclose(problem.solve(), -radius.value / np.sqrt(2), rtol=1e-6)
    assert_allclose(problem.dual().solve(), problem.value, rtol=1e-6)
    x.value = [0, 1]
    assert inside.value == np.inf
    assert not cm.indicator([cm.norm(x) >= 1]).is_dcp()


def test_support_function_of_a_variable_with_attributes():
    X, Y = cm.Variable((2, 2), PSD=True), np.array([[1, 4], [0, 1]])
    assert_allclose(cm.suppfunc(X, [cm.trace(X) <= 1])(Y).value, 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("combine", "best"),
    [
        (lambda aims: cm.scalarize.weighted_sum(aims, [1, 3]), 0.75),
        (lambda aims: cm.scalarize.max(aims, [1, 4]), 2 / 3),
        (lambda aims: cm.scalarize.log_sum_exp(aims, [2, 2], 5), 0.5),
        (lambda aims: cm.scalarize.targets_and_priorities(aims, [9, 1], [0.04, 0]), 0.2),
        (lambda aims: cm.scalarize.targets_and_priorities(aims, [-9, -1], [0, 0], [1, 0.01]), 0.9),
    ],
)
def test_scalarize(combine, best):
    x = cm.Variable()
    cm.Problem(combine([cm.Minimize(x**2), cm.Minimize((x - 1) ** 2)])).solve()
    assert_allclose(x.value, best, atol=1e-4)


def test_labels_show_only_where_asked():
    x = cm.Variable(2, "x")
    risk = cm.norm(x - 1).set_label("risk")
    problem = pickle.loads(pickle.dumps(cm.Problem(cm.Minimize(2 * risk), [risk <= 1])))
    assert (2 * risk + x[0]).format_labeled() == "2 * risk + x[0]"
    assert problem.format_labeled().count("risk") == 2
    assert "risk" not in str(problem)
    del risk.label
    assert risk.format_labeled() == "norm(x - 1)"


def test_a_scalar_has_a_first_axis_to_sum_as_in_numpy():
    assert cm.sum(2.0, axis=0).value == np.sum(2.0, axis=0)


def test_vdot_pairs_the_operands_of_a_cone_with_their_multipliers():
    x, t = cm.Variable(2), cm.Variable()
    cone = cm.SOC(t, x)
    cm.Problem(cm.Minimize(t), [cone, x == [3, 4]]).solve()
    assert_allclose([cm.vdot(cone.args, cone.dual_value).value, cone.dual_residual], 0, atol=1e-6)
    cone.dual_value = [np.zeros(()), np.array([3.0, 4.0])]
    assert_allclose(cone.dual_residual, 5 / np.sqrt(2))


def test_second_names():
    x = cm.Variable(2, value=[1, 2])
    assert cm.conv([[1], [1]], x).value.tolist() == [[1], [3], [2]]
    assert cm.permute_dims(cm.promote(x, (1, 2)), (1, 0)).value.tolist() == [[1], [2]]
    assert cm.norm_nuc(cm.diag(x)).value == 3
