import numpy as np
import pytest

import conicmodel as cm
from conicmodel.cones import NonnegativeCone, PSDCone
from conicmodel.cones.psd import smat
from conicmodel.errors import FormatError, UnsupportedError
from conicmodel.formats import read_program
from tests.support.files import SDPA, edited, same_program, saved


def test_random_data_comes_back_exactly_from_either_triangle_in_any_order(tmp_path):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(4, 5, 5)) * 10.0 ** rng.integers(-9, 9, size=(4, 5, 5))
    dense = dense + dense.transpose(0, 2, 1)
    diagonal, cost, x = rng.normal(size=(4, 2)), rng.normal(size=3), rng.normal(size=3)
    entries = [f"{k} 1 {i + 1} {i + 1} {v}" for (k, i), v in np.ndenumerate(diagonal)]
    for (k, i, j), value in np.ndenumerate(dense):
        if i <= j:
            row, column = rng.permutation([i + 1, j + 1])
            entries.append(f"{k} 2 {row} {column} {value}")
    lines = ["3", "2", "-2 5", " ".join(map(str, cost)), *rng.permutation(entries), ""]

    instance = read_program(saved(tmp_path, "\n".join(lines)))

    program, weights = instance.program, np.array([-1, *x])
    assert not instance.maximize
    assert program.K == (NonnegativeCone(2), PSDCone(5))
    assert np.array_equal(program.c, cost)
    slack = program.A @ x - program.a
    np.testing.assert_allclose(slack[:2], weights @ diagonal, rtol=1e-12)
    np.testing.assert_allclose(smat(slack[2:]), np.tensordot(weights, dense, 1), rtol=1e-12)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3 = mDIM", "3=mdim"),
        ("3 = nBLOCK", "+3 blocks, 1 of them diagonal"),
        ("(2, -2, 3) = bLOCKsTRUCT", "2 -2\n3"),
        ("{1.0, 1.0, 0.5}", "1.0D+00\n+1.\n.5d0"),
        ("0 2 1 1 2.0", "* a remark\n0,2,1,1,2 * and another"),
        ("0 2 1 1 2.0", "0.0 2e0 1 1 2." + "0" * 100),
    ],
)
def test_other_spellings(tmp_path, old, new):
    program = read_program(edited(tmp_path, SDPA, old, new)).program
    assert same_program(program, read_program(SDPA).program)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 = mDIM", "three", "line 3: the number of variables must be an integer, not 'three'"),
        ("3 = mDIM", "0", "line 3: the number of variables must be from 1"),
        ("3 = mDIM", "9" * 30, "line 3: .* limit of 30,000,000"),
        ("3 = nBLOCK", "2", "line 5: the header declares 2 of the block sizes"),
        ("(2, -2, 3)", "2 0 3", "line 5: a block size must not be 0"),
        ("(2, -2, 3)", "2 -2 1000000", "line 5: .* over the limit"),
        ("{1.0, 1.0, 0.5}", "1,0 1,0 0,5", "line 6: the header declares 3 of the costs"),
        ("{1.0, 1.0, 0.5}", "1 1", "line 7: .* too few above"),
        ("0 2 1 1 2.0", "0 2 1 1", "line 8: an entry needs 5 fields .* has 4"),
        ("0 2 1 1 2.0", "0 2 1 1 2,5", "line 8: an entry needs 5 fields .* has 6"),
        ("0 2 1 1 2.0", "4 2 1 1 2", "line 8: the matrix number must be from 0 to 3, not 4"),
        ("0 2 1 1 2.0", "0 0 1 1 2", "line 8: the block number must be from 1 to 3, not 0"),
        ("0 2 1 1 2.0", "0 2 3 3 2", "line 8: the row must be from 1 to 2, not 3"),
        ("0 2 1 1 2.0", "0 2 1 1.5 2", "line 8: the column must be an integer"),
        ("0 2 1 1 2.0", "0 2 1 2 2", "line 8: block 2 is diagonal"),
        ("0 2 1 1 2.0", "0 1 2 1 -1", "line 8: this entry repeats the position of line 7"),
        ("0 2 1 1 2.0", "0 2 1 1 1e999", "line 8: the value '1e999' exceeds the limit"),
        ("0 2 1 1 2.0", "0 2 1 1 " + "1" * 300, "line 8: .* limit of 255 characters"),
        *[
            ("0 2 1 1 2.0", f"0 2 1 1 {word}", "line 8: the value must be a number")
            for word in ("nan", "inf", "1_0", "2*3", "0x10", "1e", "-", "\N{MINUS SIGN}2")
        ],
        ("3 3 1 1 1.0\n3 3 2 2 1.0\n3 3 3 3 1.0\n", "", "line 17: .* no entry of matrix 3"),
    ],
)
def test_faults_are_placed_and_named(tmp_path, old, new, message):
    with pytest.raises(FormatError, match=f"blocks.dat-s, {message}"):
        read_program(edited(tmp_path, SDPA, old, new))


def test_a_zero_entry_marks_an_unused_last_variable(tmp_path):
    program = read_program(saved(tmp_path, "2\n1\n1\n1 0\n1 1 1 1 1\n2 1 1 1 0\n")).program
    assert program.A.toarray().tolist() == [[1, 0]]


def test_the_integer_extension_is_not_taken_for_a_comment(tmp_path):
    with pytest.raises(UnsupportedError, match="integer variables"):
        read_program(saved(tmp_path, SDPA.read_text() + "*INTEGER\n*1\n")).program  # noqa: B018


def test_our_comments_give_a_sense_and_a_constant(tmp_path):
    body = "1\n1\n-1\n1.0\n0 1 1 1 2.0\n1 1 1 1 1.0\n"
    notes = "* conicmodel: maximize\n* conicmodel: constant 3.5\n"
    assert cm.read(saved(tmp_path, notes + body)).solve() == pytest.approx(1.5)
    with pytest.raises(FormatError, match="line 2: a conicmodel comment must say"):
        read_program(saved(tmp_path, notes.replace("3.5", "3,5") + body))
