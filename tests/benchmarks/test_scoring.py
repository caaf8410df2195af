import math

import pytest

from benchmarks.capped import Run
from benchmarks.scoring import Reference, time_ratio, verdict

LARGE = Reference("suite", "large", "optimal", -1000.0, 1e-6)
SMALL = Reference("suite", "small", "optimal", 0.001, 1e-6)
EMPTY = Reference("suite", "empty", "infeasible")


@pytest.mark.parametrize(
    ("reference", "status", "value", "expected"),
    [
        (LARGE, "optimal", -1000.0009, "right"),
        (LARGE, "optimal_inaccurate", -999.9991, "right"),
        (LARGE, "optimal", -1000.0011, "unsolved"),
        (LARGE, "optimal", -1000.09, "unsolved"),
        (LARGE, "optimal", -1000.11, "wrong"),
        (LARGE, "optimal", math.nan, "wrong"),
        (LARGE, "optimal_inaccurate", 0.0, "unsolved"),
        (LARGE, "user_limit", -1000.0, "unsolved"),
        (LARGE, "infeasible", math.inf, "wrong"),
        (LARGE, "unbounded_inaccurate", -math.inf, "unsolved"),
        (SMALL, "optimal", 0.0010009, "right"),
        (SMALL, "optimal", 0.0010011, "unsolved"),
        (EMPTY, "infeasible", None, "right"),
        (EMPTY, "infeasible_inaccurate", None, "unsolved"),
        (EMPTY, "unbounded", None, "wrong"),
        (EMPTY, "optimal", 0.0, "wrong"),
        (EMPTY, "optimal_inaccurate", 0.0, "unsolved"),
        (EMPTY, "time_cap", None, "unsolved"),
    ],
)
def test_verdict(reference, status, value, expected):
    assert verdict(Run(status, value), reference) == expected


def test_the_ratio_is_of_shifted_geometric_means_where_both_are_right():
    def runs(large, small, status):
        return {
            LARGE: Run("optimal", LARGE.value, seconds=large),
            SMALL: Run("optimal", SMALL.value, seconds=small),
            EMPTY: Run(status, seconds=50.0),
        }

    ours, theirs = runs(3.99, 0.99, "infeasible"), runs(0.89, 0.39, "unbounded")
    assert time_ratio(ours, theirs) == (pytest.approx((2 - 0.01) / (0.6 - 0.01)), 2)
    assert time_ratio(ours, {}) == (None, 0)
