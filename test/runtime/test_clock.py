"""The controller on simulated time, with no ROS."""

import pytest
from test_controller import concerns, running, tilt

from dann_ros.runtime.control.clock import Timekeeper
from dann_ros.runtime.control.joint_states import Sample


def elapsed_times(readings):
    """Return a timekeeper's time since the first reading, for each (wall, simulated) reading."""
    timekeeper = Timekeeper()
    times = [timekeeper.read(wall, sim_time).time for wall, sim_time in readings]
    return [time - times[0] for time in times]


def test_time_has_no_jump_when_a_clock_appears_stalls_resumes_or_is_distrusted():
    wall_times = [50, 50.5, 51, 51.5, 52, 53, 54, 55, 55.5, 56, 57]
    sim_times = [0, 0, 900, 910, 910, 910, 910, 911, 921, None, None]
    expected = [0, 0.5, 1, 11, 11, 12, 13, 14, 24, 24.5, 25.5]
    assert elapsed_times(zip(wall_times, sim_times, strict=True)) == expected


@pytest.mark.parametrize("pauses", [False, True])
@pytest.mark.parametrize("restart", [0, 2])
def test_a_clock_that_restarts_goes_back_even_after_a_pause(pauses, restart):
    readings = [(1, 20), (1.5, 30)]
    if pauses:
        readings += [(9, 30), (9.5, restart)]
    else:
        readings += [(2, restart)]

    *_, before, after = elapsed_times(readings)
    assert after - before == restart - 30


@pytest.mark.parametrize(
    "sim_time_at",
    [
        pytest.param(lambda wall: 7 + 0.1 * int(10 * wall), id="10 Hz"),
        pytest.param(lambda wall: 7 + 0.5 * int(40 * wall), id="leaps ahead"),
        pytest.param(lambda wall: 7.0 if wall > 1 else 0.0, id="appears, then stands still"),
    ],
)
def test_no_step_of_the_clock_makes_a_fresh_state_stale(sim_time_at):
    controller = running()
    timekeeper = Timekeeper()
    tick_commands = []
    state_commands = []

    for step in range(1, 600):
        wall = 0.005 * step
        now = timekeeper.read(wall, sim_time_at(wall))
        joint = "hinge" if step % 2 else "slider"
        tick_commands.append(controller.on_tick(*now))
        state_commands.append(controller.on_state(Sample([joint], [0], [0]), *now))

    # Every second message completes a state.
    assert state_commands[1:] == [[0.5], None] * 299
    assert tick_commands[2:] == [None] * 597


@pytest.mark.parametrize(("speed", "safe_after"), [(0, 1.1), (0.2, 0.5), (1, 0.1), (20, 0.1)])
def test_a_state_is_stale_once_it_is_old_on_both_clocks_or_the_simulated_one_is_given_up(
    speed, safe_after
):
    controller = running(safe_command=[0], state_timeout=0.1)
    timekeeper = Timekeeper()
    controller.on_state(tilt(0.1), *timekeeper.read(0, 7))

    went_safe_at = None
    for step in range(1, 200):
        now = timekeeper.read(step / 100, 7 + speed * step / 100)
        if controller.on_tick(*now) == [0]:
            went_safe_at = now.wall
            break

    assert went_safe_at == pytest.approx(safe_after, abs=0.021)


def test_time_that_jumps_back_is_reported_and_old_samples_do_not_pass_for_fresh():
    controller = running()
    controller.on_state(tilt(0.1, stamp=50.0), 50.0, 3.0)

    assert controller.on_tick(1.0, 3.01) is None
    assert "time jumped back by 49 s" in concerns(controller)
    assert controller.on_state(Sample(["slider"], [0.0], [0.0]), 1.0, 3.02) is None

    assert controller.on_state(tilt(0.1, stamp=2.0), 1.01, 3.03) == pytest.approx([3.5])
    assert controller.on_state(tilt(0.1, stamp=1.0), 1.02, 3.04) == pytest.approx([3.5])
    assert concerns(controller) == "1 time jumped back in the stamps of the joint states"
