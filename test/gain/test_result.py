"""A gain's result is typed, and is a map too."""

import json
import math

import pytest

from dann_ros import Gain, InputError


def gain_with(result):
    return Gain(states=["a/position"], inputs="a/effort", K=[1], period=0.01, result=result)


def test_it_is_a_map_that_programs_index_change_and_dump():
    result = gain_with({"max_period": 0.05, "mine": [1, 2]}).result

    result["max_period"] = 0.02

    assert result.safety.max_period == 0.02
    assert result["mine"] == [1, 2]
    assert json.loads(json.dumps(result)) == {"max_period": 0.02, "mine": [1, 2]}


def test_a_hand_made_gain_has_no_limits_and_no_record():
    result = gain_with({}).result

    assert result.safety.max_period == math.inf
    assert result.safety.stops == {}
    assert result.basin is None
    assert not result.passed_check


@pytest.mark.parametrize(
    "result", [{"max_period": "soon"}, {"max_period": -1}, {"stops": {"a/position": [1]}}]
)
def test_a_bad_safety_value_is_refused_by_name(result):
    with pytest.raises(InputError, match=f"result: {next(iter(result))}: "):
        gain_with(result)
