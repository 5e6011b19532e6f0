import math

import pytest

from dann_ros.numerics.bisection import bisect


def is_narrow(good, bad):
    return abs(good - bad) < 1e-9


@pytest.mark.parametrize(
    ("passes", "good", "bad"), [(lambda x: x * x < 2, 0, 5), (lambda x: x * x > 2, 5, 0)]
)
def test_it_brackets_the_edge_from_either_side(passes, good, bad):
    good, bad = bisect(passes, good, bad, is_narrow)

    assert good == pytest.approx(math.sqrt(2), abs=1e-9)
    assert passes(good)
    assert not passes(bad)


def test_it_takes_the_midpoint_that_it_is_given():
    bracket = bisect(
        lambda count: count <= 37,
        good=0,
        bad=100,
        is_done=lambda good, bad: bad - good == 1,
        midpoint=lambda good, bad: (good + bad) // 2,
    )

    assert bracket == (37, 38)
