"""The controller on simulated time, with no ROS."""

import pytest
from test_controller import concerns, running, tilt

from dann_ros.runtime.clock import Timekeeper
from dann_ros.runtime.joint_states import Sample


def times(readings):
    keeper = Timekeeper()
    found = [keeper.read(wall, clock).time for wall, clock in readings]
    return [time - found[0] for time in found]


def test_time_has_no_jump_when_a_clock_appears_stalls_resumes_or_is_distrusted():
    walls = [50, 50.5, 51, 51.5, 52, 53, 54, 55, 55.5, 56, 57]
    clocks = [0, 0, 900, 910, 910, 910, 910, 911, 921, None, None]
    assert times(zip(walls, clocks, strict=True)) == [0, 0.5, 1, 11, 11, 12, 13, 14, 24, 24.5, 25.5]


@pytest.mark.parametrize("pause", [[], [(9, 30)]])
@pytest.mark.parametrize("restart", [0, 2])
def test_a_clock_that_restarts_goes_back_even_after_a_pause(pause, restart):
    *_, before, after = times([(1, 20), (1.5, 30), *pause, (9.5 if pause else 2, restart)])
    assert after - before == restart - 30


@pytest.mark.parametrize(
    "clock",
    [
        lambda wall: 7 + 0.1 * int(10 * wall),
        lambda wall: 7 + 0.5 * int(40 * wall),
        lambda wall: 7.0 * (wall > 1),
    ],
    ids=["10 Hz", "leaps ahead", "appears, then stands still"],
)
def test_no_step_of_the_clock_makes_a_fresh_state_stale(clock):
    controller, keeper, commands = running(), Timekeeper(), []
    for k in range(1, 600):
        now = keeper.read(0.005 * k, clock(0.005 * k))
        commands += [
            controller.on_tick(*now),
            controller.on_state(Sample([["slider", "hinge"][k % 2]], [0], [0]), *now),
        ]
    assert commands[3:] == [[0.5], None] * 597 + [[0.5]]


@pytest.mark.parametrize(("speed", "safe_after"), [(0, 1.1), (0.2, 0.5), (1, 0.1), (20, 0.1)])
def test_a_state_is_stale_once_it_is_old_on_both_clocks_or_the_simulated_one_is_given_up(
    speed, safe_after
):
    controller, keeper = running(), Timekeeper()
    controller.on_state(tilt(0.1), *keeper.read(0, 7))
    first = next(
        k / 100
        for k in range(1, 200)
        if controller.on_tick(*keeper.read(k / 100, 7 + speed * k / 100))
    )
    assert first == pytest.approx(safe_after, abs=0.021)


def test_time_that_jumps_back_is_reported_and_old_samples_do_not_pass_for_fresh():
    controller = running()
    controller.on_state(tilt(0.1, stamp=50.0), 50.0, 3.0)
    assert controller.on_tick(1.0, 3.01) == [0]
    assert "time jumped back by 49 s" in concerns(controller)
    assert controller.on_state(Sample(["slider"], [0.0], [0.0]), 1.0, 3.02) is None
    assert controller.on_state(tilt(0.1, stamp=2.0), 1.01, 3.03) == pytest.approx([3.5])
    assert controller.on_state(tilt(0.1, stamp=1.0), 1.02, 3.04) == pytest.approx([3.5])
    assert concerns(controller) == "1 time jumped back in the stamps of the joint states"
