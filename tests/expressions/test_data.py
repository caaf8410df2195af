import operator
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import conicmodel as cm

M = np.array([[1.0, 3.0], [2.0, 4.0]])
FORMS = [
    M.tolist(),
    M.astype(">f4"),
    M.astype(np.uint8),
    np.asfortranarray(M),
    [[Fraction(1), 3], [2, 4.0]],
    sp.csc_array(M),
    sp.coo_matrix(M),
    pd.DataFrame(M, index=["b", "a"]),
    pd.DataFrame(M).astype("Int64"),
]


@pytest.mark.parametrize("data", FORMS)
def test_any_form_of_data_on_either_side(data):
    point = np.array([[2.0, -1.0], [0.5, 7.0]])
    X = cm.Variable((2, 2), value=point)
    for apply in (operator.add, operator.sub, operator.mul, operator.matmul):
        for got, expected in ((apply(data, X), apply(M, point)), (apply(X, data), apply(point, M))):
            assert_allclose((got + np.zeros((2, 2))).value, expected)
    assert_allclose((X / data).value, point / M)
    assert_allclose((data <= X).violation(), np.maximum(M - point, 0))
    assert_allclose((data >= X).violation(), np.maximum(point - M, 0))
    assert_allclose((data == X).violation(), abs(point - M))
    assert_allclose((data >> X).expr.value, M - point)
    assert_allclose((cm.Parameter((2, 2), value=data) @ X).value, M @ point)


def test_pandas_keeps_its_own_product():
    x = cm.Variable(2, value=[1, 1])
    assert (pd.Series([3, 4]) @ x).value == 7
    assert pd.Series([3, 4]) @ pd.Series([1, 2], index=[1, 0]) == 10


def test_an_operand_may_opt_out_of_our_operators():
    class Other:
        __array_ufunc__ = None
        __radd__ = __rsub__ = __rmul__ = __rmatmul__ = lambda self, left: left

    p, frame = cm.Parameter(2), pd.DataFrame(M)
    for apply in (operator.add, operator.sub, operator.mul, operator.matmul):
        assert apply(p, Other()) is p
    assert frame @ Other() is frame


def test_data_is_copied():
    data, sparse = M.copy(), sp.csr_array(M)
    leaves = cm.Constant(data), cm.Parameter((2, 2), value=data), cm.Constant(sparse)
    data[:] = sparse.data[:] = 0
    assert [leaf.value.sum() for leaf in leaves] == [10, 10, 10]


@pytest.mark.parametrize(
    "wrap",
    [
        cm.Constant,
        lambda data: cm.Parameter(data.shape, value=data, nonneg=True),
        lambda data: cm.diag(cm.Parameter(data.shape[0] - 1, value=data.diagonal(1)), 1),
        lambda data: cm.vstack([data.tocsr()[:5], data.tocsr()[5:]]),
        lambda data: cm.kron(data, [[1]]),
    ],
)
def test_sparse_data_stays_sparse(wrap):
    n = 100_000
    D, x = wrap(sp.eye_array(n, k=1)), cm.Variable(n)
    rows = (2 * D - D.T / 2).T[:-1] @ x
    assert (
        cm.Problem(cm.Minimize(cm.trace(D) + cm.sum(D, axis=0) @ x), [rows <= cm.sum(D)])
        .standard_form()
        .A.nnz
        == 2 * n - 3
    )


@pytest.mark.parametrize(
    "key",
    [
        3,
        (3, -4),
        np.s_[::-7, 2],
        np.s_[[1, 5], [2, 6]],
        np.s_[[1, 5], None, 2:9],
        np.s_[..., :0],
        (),
    ],
)
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_large_constants_are_indexed_as_arrays_are(form, key):
    data = np.triu(np.arange(12_000.0).reshape(100, 120))
    picked = cm.Parameter(data.shape, value=form(data))[key]
    assert picked.shape == data[key].shape
    assert_allclose((picked + np.zeros(picked.shape)).value, data[key])


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([[1, 2], [np.nan, 3]], cm.DataError, r"NaN at \[1, 0\]"),
        (sp.csr_array([[0, np.nan]]), cm.DataError, r"NaN at \[0, 1\]"),
        (float("nan"), cm.DataError, "NaN"),
        (np.ma.array([1, 2], mask=[0, 1]), cm.DataError, r"NaN at \[1\]"),
        ([1, None], cm.DataError, r"None at \[1\]"),
        ("3", cm.DataError, "real numbers"),
        (complex(1, np.nan), cm.DataError, "NaN"),
    ],
)
def test_bad_data(data, error, message):
    with pytest.raises(error, match=message):
        cm.Variable() + data


@pytest.mark.parametrize("attribute", ["integer", "boolean"])
def test_values_of_integer_leaves_are_checked(attribute):
    assert cm.Variable(**{attribute: False}).is_affine()
    for kind in (cm.Variable, cm.Parameter):
        leaf = kind(2, value=[0, 1], **{attribute: True})
        with pytest.raises(cm.DataError, match=attribute):
            leaf.value = [1, 0.5]


@pytest.mark.parametrize(
    ("attribute", "good", "bad"),
    [
        ("nonneg", M, -M),
        ("neg", -M, 0 * M - np.eye(2) + 0.5),
        ("symmetric", M + M.T, M),
        ("PSD", np.ones((2, 2)), M + M.T),
        ("NSD", -M @ M.T, M @ M.T),
        ("diag", np.eye(2), M),
    ],
)
@pytest.mark.parametrize("kind", [cm.Parameter, cm.Variable])
def test_values_are_checked_against_attributes(kind, attribute, good, bad):
    leaf = kind((2, 2), value=good, **{attribute: True})
    with pytest.raises(cm.DataError):
        leaf.value = bad
    with pytest.raises(cm.DataError):
        leaf.value = sp.csr_array(bad)
    kind((2, 2), value=sp.csr_array(good), **{attribute: True})
    with pytest.raises(cm.ShapeError):
        leaf.value = 1.0
    assert_allclose(leaf.value, good)


def test_mistakes_in_writing_get_advice():
    x = cm.Variable(2, name="x")
    with pytest.raises(ValueError, match="two constraints"):
        _ = 0 <= x <= 1
    with pytest.raises(ValueError, match="write <= or >="):
        _ = np.ones(2) < x
    with pytest.raises(cm.DataError, match="Division by zero"):
        x / [1, 0]
    with pytest.raises(cm.DataError, match=r"x\[1\] is above"):
        cm.Variable(2, name="x", bounds=[[0, 2], 1])
    with pytest.raises(cm.DataError, match="Unknown attribute"):
        cm.Variable(nonnegative=True)
    with pytest.raises(cm.DataError, match="Constraint 1"):
        cm.Problem(cm.Minimize(0), [x >= 0, x])


@pytest.mark.parametrize(
    "build",
    [
        lambda x: np.dot(M, x),
        lambda x: np.hstack([x, x]),
        np.transpose,
        np.sum,
        np.sqrt,
        np.add.reduce,
        lambda x: np.add(1, x, out=np.ones(2)),
        lambda x: cm.sum_squares(M.dot(x) - 1),
    ],
)
def test_numpy_never_takes_a_vector_for_one_entry(build):
    with pytest.raises(cm.ConicModelError, match="@"):
        build(cm.Variable(2))


def test_numpy_operators_build_expressions():
    x = cm.Variable(2, name="x", value=[1, -2])
    total = start = np.ones(2)
    total += x
    assert_allclose(np.abs(np.multiply(total, 2)).value, [4, 2])
    assert_allclose(start, 1)
    assert_allclose((np.ma.array([3, 4]) * x).value, [3, -8])
    assert [str(start <= x), str(np.float64(2) >= x)] == ["[1, 1] <= x", "2 >= x"]


def test_numpy_may_ask_for_shapes_and_hold_scalars():
    X = cm.Variable((2, 3), value=np.arange(6).reshape(2, 3))
    assert (np.shape(X), np.ndim(X), np.size(X), np.size(X, 1)) == ((2, 3), 2, 6, 3)
    assert cm.sum(M.dot(np.array([X[0, 1], X[1, 2]]))).value == M.dot([1, 5]).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nonneg": [True, False]}, "True or False"),
        ({"bounds": np.array(1.0)}, "pair"),
        ({"nonneg": True, "value": [-1, np.inf]}, r"x\[1\] is infinite"),
    ],
)
def test_bad_options_of_a_variable(options, message):
    with pytest.raises(cm.DataError, match=message):
        cm.Variable(2, "x", **options)


def test_options_may_come_in_any_form_of_data():
    X = cm.Variable((2, 2), value=M, integer=np.False_, bounds=np.array([0, 5]))
    assert_allclose((X ** np.array(2)).value, M**2)
    assert_allclose(X.reshape((4,), "F").value, M.ravel("F"))
    assert_allclose(cm.geo_mean(X[1], sp.csr_array([[1, 2]])).value, 32 ** (1 / 3))
