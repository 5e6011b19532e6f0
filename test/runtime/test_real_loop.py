"""The controller and the plant with drives and sensors, in one process."""

import math

import numpy as np
import pytest
from labs import DRIVES, WIRED_ODDLY, lab_lqr, raw
from support import CARTPOLE

import dann_ros
from dann_ros import InputError
from dann_ros.runtime.bringup import graph
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.control.pacing import Pacer
from dann_ros.runtime.plants.plant import open_plant
from dann_ros.settings.task import Task


def lab_plant(command, **settings):
    changes = {"drives": {"slider": DRIVES[command]}, "sensors": WIRED_ODDLY}
    return open_plant(Task.load("lab_cartpole", changes | {"start": {"hinge": 0.08}} | settings))


def running(gain, **options):
    controller = Controller(**options)
    controller.load(gain)
    return controller


def run(plant, controller, periods):
    """Close the loop, and return the true states."""
    states = []
    for _ in range(periods):
        names, positions, velocities, _ = plant.joint_state()
        command = controller.on_state(Sample(names, positions, velocities, plant.time), plant.time)
        if command is not None:
            for kind, entries in controller.messages.items():
                plant.command([command[index] for index in entries], kind)
        plant.step()
        states.append(plant.state)
    return np.array(states)


def sample(time, **positions):
    return Sample(["slider", "hinge"], list(raw(**positions).values()), (), time)


@pytest.mark.parametrize("command", DRIVES)
def test_the_plant_holds_until_the_law_engages_and_is_then_balanced_even_after_a_reset(command):
    plant = lab_plant(command)
    controller = running(lab_lqr(command))
    assert list(controller.messages) == [command]

    run(plant, controller, 4)
    assert plant.holding
    assert controller.reason == "waiting: its filters are settling"

    for _ in range(2):
        states = run(plant, controller, 250)
        assert not plant.holding
        assert controller.is_balancing
        assert np.abs(states[:, 1]).max() < 0.1
        assert np.abs(states[-50:, 1]).max() < 0.03
        plant.reset()


@pytest.mark.parametrize(("command", "safe"), [("voltage", 0.0), ("voltage", 0.5), ("position", 0)])
def test_a_law_that_saturates_and_cuts_out_does_not_get_the_plant_until_it_is_back(command, safe):
    plant = lab_plant(command)
    plant.adopt(lab_lqr(command))
    for value in (0.1, 0.2, 100.0, 100.0, safe, safe):
        plant.command([value])
        assert plant.holding

    plant.command([0.3])
    assert not plant.holding


def test_a_start_outside_the_basin_stays_held_and_the_reason_is_given():
    plant = lab_plant("voltage", start={"hinge": 0.6})
    plant.adopt(lab_lqr("voltage"))
    controller = running(lab_lqr("voltage"), safe_command=[0.5])
    run(plant, controller, 50)

    assert plant.holding
    assert "engages only within 0.15 rad" in controller.status(plant.time).message


@pytest.mark.parametrize("knows_the_gain", [False, True])
def test_a_static_gain_is_given_a_plant_with_friction_at_once(cartpole_gain, knows_the_gain):
    plant = open_plant(Task.load("cartpole", {"friction": {"slider": 1}}))
    if knows_the_gain:
        plant.adopt(cartpole_gain)
    run(plant, running(cartpole_gain), 1)
    assert not plant.holding


@pytest.mark.parametrize(("angle", "is_held"), [(0.2, False), (0.9, True)])
def test_a_static_gain_under_the_guard_gets_the_plant_only_inside_its_basin(
    cartpole_gain, angle, is_held
):
    plant = open_plant(Task.load("cartpole", {"start": {"hinge": angle}}), guard=True)
    plant.adopt(cartpole_gain)
    run(plant, running(cartpole_gain, guard=True), 5)
    assert plant.holding == is_held


def test_the_plant_reports_raw_counts_and_no_velocity():
    plant = lab_plant("voltage", sensors={"hinge": {"counts": 100, "zero": 1.0, "sign": -1}})
    _, (_, hinge), (slider_speed, hinge_speed), _ = plant.joint_state()

    assert hinge == pytest.approx(1.0 - 2 * math.pi / 100)
    assert slider_speed == 0
    assert math.isnan(hinge_speed)


def test_a_fallen_cart_stays_on_its_rail():
    plant = lab_plant("velocity")
    for speed in (0.0, 0.0, *[1.0] * 100):
        plant.command([speed])
        plant.step()
    assert plant.state[0] == pytest.approx(0.35, abs=1e-3)


def test_nothing_is_sent_to_a_position_drive_before_its_joint_has_been_read():
    controller = running(lab_lqr("position"))
    assert controller.on_state(sample(1.0, slider=math.nan), 1.0) is None
    assert controller.deactivate() is None

    controller.activate()
    controller.on_state(sample(1.01, slider=0.1), 1.01)
    assert controller.deactivate() == pytest.approx([0.1])

    with pytest.raises(InputError, match="no position is known to be safe"):
        running(lab_lqr("position"), joints=["lamp", "slider"])


def test_a_gain_for_another_kind_of_command_is_refused():
    controller = running(lab_lqr("effort"))
    with pytest.raises(InputError, match="commands slider/velocity, where the gain in use"):
        controller.load(lab_lqr("velocity"))


def test_each_kind_of_command_has_its_own_message_and_topic():
    settings = {"drives": {"hinge": "effort", "slider": "velocity"}, "start": {"hinge": 0.1}}
    plant = open_plant(Task.load(CARTPOLE, settings))
    controller = running(dann_ros.lqr(CARTPOLE, **settings))

    assert controller.messages == plant.messages == {"effort": [0], "velocity": [1]}
    assert np.abs(run(plant, controller, 200)[-1]).max() < 0.01

    (node,) = graph.processes("deploy", {"gain": "g.yaml", "command_topic": "forces"})
    assert node.remappings["effort_controller/commands"] == "forces"
    assert node.remappings["velocity_controller/commands"] == "velocity_controller/commands"


def test_a_swap_while_balancing_goes_on_as_if_there_had_been_none():
    runs = []
    for swaps in (False, True):
        plant = lab_plant("voltage")
        controller = running(lab_lqr("voltage"))
        run(plant, controller, 30)
        if swaps:
            controller.load(lab_lqr("voltage"))
        runs.append(run(plant, controller, 30))
    assert runs[0] == pytest.approx(runs[1])


def test_it_does_not_engage_while_nothing_receives_its_commands():
    controller = running(lab_lqr("voltage"))
    controller.is_heard = False
    for time in 1 + 0.01 * np.arange(20):
        assert controller.on_state(sample(time), time) is None
    assert controller.reason == "waiting: nothing receives the commands yet"


@pytest.mark.parametrize("rate", [100, 120, 250, 1000])
def test_the_law_runs_at_its_own_period_however_fast_states_come(rate):
    controller = running(lab_lqr("voltage"))
    times = 1 + np.arange(2 * rate) / rate
    answers = [controller.on_state(sample(time), time) is not None for time in times]
    assert sum(answers[rate:]) == pytest.approx(rate if rate < 133 else 100, abs=1)


def test_a_sender_in_lock_step_with_wall_stamps_is_soon_answered_at_once():
    pacer = Pacer(0.01)
    wall = 1.0
    for _ in range(500):
        wall += 0.001
        if not pacer.takes(wall, wall, lambda: 0.001):
            while not pacer.is_overdue(wall):
                wall += 0.001
    assert wall - 1.0 < 0.6


def test_a_sender_in_lock_step_is_not_left_waiting_by_one_late_delivery():
    pacer = Pacer(0.01)
    assert pacer.takes(1.0, 1.0, lambda: 0.001)
    assert not pacer.takes(1.001, 1.03, lambda: 0.001)
    assert pacer.is_overdue(1.05)


def test_a_slow_simulator_is_answered_once_in_a_period_of_its_own_time():
    pacer = Pacer(0.01)
    answers = 0
    for step in range(1000):
        wall = 0.03 * step
        answers += pacer.takes(0.001 * step, wall, lambda: 0.001)
        answers += pacer.is_overdue(wall + 0.029)
    assert answers == pytest.approx(100, abs=2)
