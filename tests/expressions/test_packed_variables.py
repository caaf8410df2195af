"""Variables with a sparsity pattern, and stacks of symmetric ones, against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmodel as cm

RNG = np.random.default_rng(0)
TARGET, MASK = RNG.normal(size=(2, 3, 3)), RNG.random((2, 3, 3)) < 0.5
SYMMETRIC = (TARGET + TARGET.swapaxes(1, 2)) / 2
SIZES, VECTORS = np.linalg.eigh(SYMMETRIC)
POSITIVE = VECTORS * SIZES.clip(0)[:, None] @ VECTORS.swapaxes(1, 2)
CASES = [
    ({"sparsity": MASK.nonzero()}, MASK.sum(), TARGET * MASK),
    ({"sparsity": MASK.nonzero(), "nonneg": True}, MASK.sum(), TARGET.clip(0) * MASK),
    ({"symmetric": True}, 12, SYMMETRIC),
    ({"PSD": True}, 12, POSITIVE),
    ({"NSD": True}, 12, SYMMETRIC - POSITIVE),
]


@pytest.mark.parametrize(("attributes", "width", "nearest"), CASES)
def test_projection_dual_and_file(attributes, width, nearest, tmp_path):
    X = cm.Variable(TARGET.shape, **attributes)
    problem, gap = cm.Problem(cm.Minimize(cm.norm(X - TARGET))), np.linalg.norm(nearest - TARGET)
    assert_allclose(problem.solve(), gap, rtol=1e-6)
    assert_allclose(X.value, nearest, atol=1e-3)
    assert problem.standard_form().c.size == width + 1
    assert str(problem.certificate)
    problem.write(tmp_path / "model.cbf")
    partial = cm.Problem(cm.Minimize(cm.partial_optimize(problem, dont_opt_vars=[X])))
    copies = cm.read(tmp_path / "model.cbf"), pickle.loads(pickle.dumps(problem))
    for other in (problem.dual(), partial, *copies):
        assert_allclose(other.solve(), gap, rtol=1e-6)
    X.value = nearest
    with pytest.raises(cm.DataError):
        X.value = TARGET


@pytest.mark.filterwarnings("ignore:The problem has an expression with dimension")
@pytest.mark.parametrize("attributes", [case[0] for case in CASES])
def test_cvxpy_agrees(attributes):
    pytest.importorskip("cvxpy")
    X = cm.Variable(TARGET.shape, **attributes)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(X - TARGET)))
    assert_allclose(cm.to_cvxpy(problem).solve("CLARABEL"), problem.solve(), rtol=1e-5)


def test_a_conflict_knows_the_pattern():
    x = cm.Variable(3, sparsity=[[0, 2]], nonneg=True)
    lifted = x[1] >= 1
    assert list(cm.Problem(cm.Minimize(0), [x <= 5, lifted]).conflict()) == [lifted]


def test_a_parameter_keeps_to_its_pattern():
    A = cm.Parameter((2, 2), "A", [[0, 3], [0, 0]], sparsity=([0], [1]))
    assert A.value_sparse.nnz == 1
    with pytest.raises(cm.DataError, match=r"A\[1, 0\] is outside"):
        A.value = [[0, 3], [1, 0]]


@pytest.mark.parametrize("pattern", [True, [[0, 1]], [[0], [2]], [[0.5], [1]], [[], []]])
def test_bad_patterns(pattern):
    with pytest.raises(cm.DataError, match="sparsity"):
        cm.Variable((2, 2), sparsity=pattern)
