import math
from fractions import Fraction

import numpy as np
import pytest

import conicmodel as cm
from conicmodel.atoms.towers import _pairs, below_mean, exact_fraction, read_fraction


def cones_of(atom):
    sense = cm.Minimize if atom.is_convex() else cm.Maximize
    cones = cm.Problem(sense(cm.sum(atom))).standard_form().K
    return [cone for cone in cones if not isinstance(cone, cm.NonnegativeCone)]


def lorentz_cones(atom):
    cones = cones_of(atom)
    assert all(isinstance(cone, cm.LorentzCone) for cone in cones)
    return len(cones)


@pytest.mark.parametrize("items", [2, 3, 4, 9, 40])
def test_pairs_multiply_out_to_the_exact_weights(items):
    rng = np.random.default_rng(items)
    for levels in range(6, 40, 3):
        cuts = sorted([0, 1, *rng.integers(1, 2**levels, items - 2).tolist(), 2**levels])
        counts = rng.permutation(np.diff(cuts)).tolist()
        exponents = list(np.eye(items, dtype=object))
        for left, right in zip(*_pairs(counts), strict=True):
            exponents.append((exponents[left] + exponents[right]) * Fraction(1, 2))
        assert list(exponents[-1] * 2**levels) == counts
        assert len(exponents) - items <= levels * (items // 2)


@pytest.mark.parametrize("p", [Fraction(1, 3), Fraction(61, 100), Fraction(137, 100), 8])
def test_a_power_takes_a_cone_for_each_bit(p):
    bits = math.ceil(math.log2(max(p.numerator, p.denominator)))
    assert lorentz_cones(cm.Variable(5) ** float(p)) == 5 * bits


def test_a_plain_mean_takes_about_a_cone_for_each_entry():
    assert lorentz_cones(cm.geo_mean(cm.Variable(64))) == 63
    assert lorentz_cones(cm.geo_mean(cm.Variable(100))) <= 100 + 7


@pytest.mark.parametrize("least", [0.0, 1e-12, 1e-3, 0.7])
def test_real_weights_take_a_power_cone_for_each_pair(least):
    weights = np.append(np.random.default_rng(0).uniform(size=6), least)
    x, shares = cm.Variable(7), weights / weights.sum()
    mean = cm.geo_mean(x, weights)
    assert [type(cone) for cone in cones_of(mean)] == [cm.PowerCone] * (6 if least else 5)
    best = cm.Problem(cm.Maximize(mean), [cm.sum(x) == 1, *[x[-1] >= 0] * (not least)]).solve()
    assert best == pytest.approx(np.prod(shares**shares), rel=1e-6)


def test_floats_are_never_rounded():
    assert [exact_fraction(p) for p in (0.1, 1 - 1 / 3)] == [Fraction(1, 10), Fraction(2, 3)]
    for p in (0.333333333, math.pi, 1e-9, 1 + 1e-12):
        assert float(exact_fraction(p)) == float(read_fraction(p, "p")) == p
    assert cones_of(cm.Variable() ** math.pi) == [cm.PowerCone(1 / math.pi)]
    x = cm.Variable()
    problem = cm.Problem(cm.Maximize(cm.power(x, 0.0004, max_denom=8)), [x <= 100])
    assert problem.solve() == pytest.approx(100**0.0004, rel=1e-7)


@pytest.mark.parametrize("weights", [(1, 0), (1, 1), (1, 2), (3, 1), (1, 200)])
def test_an_absolute_bound_reaches_both_ends(weights):
    t, point = cm.Variable(), np.array([2.0, 5.0])
    tower = below_mean(t, cm.Constant(point), list(map(Fraction, weights)), absolute=True)
    mean = np.prod(point**weights) ** (1 / sum(weights))
    assert cm.Problem(cm.Maximize(t), tower).solve() == pytest.approx(mean)
    assert cm.Problem(cm.Minimize(t), tower).solve() == pytest.approx(-mean)
