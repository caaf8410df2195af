"""Damaged files either fail with a line number or are read as they stand."""

import random
import re

import pytest

from conicmodel.errors import FormatError, UnsupportedError
from conicmodel.formats import read_program
from tests.support.files import CBF, MPS, SDPA, same_program, saved

pytestmark = pytest.mark.parametrize("sample", [SDPA, CBF, MPS], ids=["sdpa", "cbf", "mps"])

WORDS = (
    b"0 -1 7 0.5 1e9 -1e300 1e400 nan x Q QR L= F EXP CON INT RHS N FX 'MARKER' inf \xff".split()
)


def attempt(folder, sample, content):
    """Return the program, or the line at which the file was refused."""
    try:
        return read_program(saved(folder, content, sample.name)).relaxation
    except (FormatError, UnsupportedError) as error:
        return int(re.search(rf"{sample.name}, line (\d+): \S", str(error))[1])


def mutated(text, rng):
    separator = rng.choice([rb"(\s+)", rb"(\n)", rb"()"])
    pieces = re.split(separator, text)
    k, other = (rng.randrange(0, len(pieces), 2) for _ in range(2))
    pieces[k] = rng.choice([b"", pieces[other], rng.choice(WORDS), rng.randbytes(1)])
    return b"".join(pieces)


@pytest.mark.filterwarnings("ignore:.*, line [0-9]+:UserWarning")
def test_random_damage_raises_nothing_but_placed_errors(tmp_path, sample):
    rng, refused = random.Random(0), 0
    for _ in range(100):
        text = sample.read_bytes()
        for _ in range(rng.randint(1, 3)):
            text = mutated(text, rng)
        outcome = attempt(tmp_path, sample, text)
        if isinstance(outcome, int):
            refused += 1
            assert 1 <= outcome <= len(text.splitlines())
    assert 20 < refused < 100


@pytest.mark.filterwarnings("ignore:.*, line [0-9]+:UserWarning")
def test_damage_to_a_file_with_integers_raises_nothing_but_placed_errors(tmp_path, sample):
    old, new = {
        SDPA: (b"3 3 3 3 1.0", b"3 3 3 3 1.0\n*INTEGER\n*1\n*3"),
        CBF: (b"PSDCON", b"INT\n2\n0\n1\nPSDCON"),
        MPS: (b"COLUMNS\n", b"COLUMNS\n M 'MARKER' 'INTORG'\n"),
    }[sample]
    text, rng = sample.read_bytes().replace(old, new, 1), random.Random(1)
    assert read_program(saved(tmp_path, text, sample.name)).integers
    at = text.index(new)
    damaged = (text[:at] + mutated(new, rng) + text[at + len(new) :] for _ in range(100))
    refused = sum(isinstance(attempt(tmp_path, sample, each), int) for each in damaged)
    assert 10 < refused < 100


def test_every_coefficient_counts_and_every_field_is_checked(tmp_path, sample):
    text, original = sample.read_bytes(), read_program(sample).program
    start = re.search(rb"^\w", text, re.MULTILINE).start()
    for number in re.compile(rb"-?\d+(\.\d+)?").finditer(text, start):
        before, after = text[: number.start()], text[number.end() :]
        assert attempt(tmp_path, sample, before + b"1x" + after) == before.count(b"\n") + 1
        if number[1]:  # a quadratic objective may be refused as no longer convex
            outcome = attempt(tmp_path, sample, before + b"9.25" + after)
            assert (sample, outcome) == (MPS, 36) or not same_program(outcome, original)


def test_a_cut_is_noticed_wherever_the_format_allows(tmp_path, sample):
    text, unnoticed = sample.read_bytes(), set()
    ends = [line.end() for line in re.finditer(rb"\n", text.rstrip())]
    for length in [0, *ends, *(end - 1 - k % 4 for k, end in enumerate(ends))]:  # and within lines
        try:
            outcome = attempt(tmp_path, sample, text[:length])
        except UserWarning:  # the tests turn warnings into errors
            continue
        if not isinstance(outcome, int):
            unnoticed.add(text[length:].strip())
    # What is left is then a complete problem: entries of the last matrix, or a section, are absent.
    assert (
        unnoticed
        == {
            SDPA: {b"3 3 2 2 1.0\n3 3 3 3 1.0", b"3 3 3 3 1.0"},
            CBF: {b"DCOORD\n1\n0 1 0 2.0"},
            MPS: set(),
        }[sample]
    )
