"""A robot with drives, sensors and friction: its model, PyBullet and MuJoCo must all agree."""

import numpy as np
import pytest
from labs import DRIVES, lab_lqr, lab_plan
from support import random_tree

from benchmarks.mujoco_rig import Rig
from dann_ros.analysis.replay import replay
from dann_ros.systems.build import load

START = np.array([[0.02, 0.3, 0.4, -0.5]])

COMMAND_SIZES = {"effort": 6, "voltage": 6, "velocity": 0.6, "acceleration": 25, "position": 0.03}


def swings(size, periods=40):
    """Return commands that reverse several times, shaped (periods, 1)."""
    return size * np.sin(0.35 * np.arange(periods))[:, None]


def errors_under(plant, start, commands, on_model=False, build=None):
    build = plant.parameters.build({"delay": 0}) if build is None else build
    return replay(plant, start, commands[:, None], build[None], on_model).errors[:, 0]


@pytest.mark.parametrize("command", DRIVES)
def test_each_drive_moves_the_robot_as_it_does_in_mujoco(command):
    system = lab_plan(command)[0].loop.system.in_form(substeps=20)
    commands = swings(COMMAND_SIZES[command])

    rig = Rig(lab_lqr(command))
    rig.place(START[0])
    expected = []
    for sent in DRIVES[command].get("sign", 1) * commands:
        rig.step(sent)
        expected.append(rig.error())

    sizes = np.abs(expected).max(axis=0)
    for on_model in (False, True):
        errors = errors_under(system, START, commands, on_model)
        assert (np.abs(errors - expected) < 0.03 * sizes).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_model_is_pybullet_on_a_random_tree_with_every_drive_in_any_build(seed):
    urdf, joints = random_tree(seed, joints=7)
    kinds = [
        {"command": "position", "stiffness": 300, "damping": 20, "deadband": 0.002},
        {"command": "velocity", "acceleration_limit": 4, "rotor_inertia": 0.1},
        {"command": "effort", "gravity_compensated": True, "lag": 0.02},
        {"command": "voltage", "torque_constant": 0.1, "resistance": 1, "gear": 30, "deadband": 1},
        {"command": "acceleration"},
    ]
    drives = {joint: kinds[index % len(kinds)] for index, joint in enumerate(joints)}
    settings = {"drives": drives, "friction": {joints[3]: 1.5}, "base": "fixed"}
    system = load(urdf, settings)[1]
    rng = np.random.default_rng(seed)
    nominal = system.parameters.nominal
    build = nominal * rng.uniform(0.8, 1.2, len(nominal))
    build += (nominal == 0) * rng.uniform(0, 0.02, len(nominal))
    start = 0.1 * rng.normal(size=(1, 2 * len(joints)))
    commands = 0.05 * rng.normal(size=(20, len(joints)))

    modelled = errors_under(system, start, commands, True, build)
    simulated = errors_under(system, start, commands, False, build)
    assert modelled == pytest.approx(simulated, abs=1e-4)


@pytest.mark.parametrize("on_model", [False, True])
def test_a_joint_sticks_below_its_friction_and_slides_above_it(on_model):
    settings = {"drives": {"slider": "effort"}, "lock": "hinge", "sensors": {}, "delay": 0}
    _, system = load("lab_cartpole", settings)
    at_rest = np.zeros((1, 2))

    stuck = errors_under(system, at_rest, np.full((50, 1), 1.19), on_model)
    assert np.abs(stuck).max() < 1e-12

    _, speed = errors_under(system, at_rest, np.full((50, 1), 2.0), on_model)[-1]
    assert speed == pytest.approx((2.0 - 1.2) / 0.72 * 0.5)


def test_readings_have_counts_an_offset_and_noise_which_all_shrink_with_the_damping():
    sensors = {"slider": {"noise": 0.002}, "hinge": {"counts": 100, "offset": 0.1}}
    system = load("lab_cartpole", {"sensors": sensors})[1]
    simulator = system.simulator()
    errors = np.random.default_rng(0).uniform(-0.3, 0.3, (4000, 4))
    count = 2 * np.pi / 100

    _, readings = simulator.reset(errors, np.tile(system.parameters.scaled(offset=-1.0), (4000, 1)))
    assert np.std(readings[:, 0] - errors[:, 0]) == pytest.approx(0.002, rel=0.05)
    assert readings[:, 1] == pytest.approx(count * np.round((errors[:, 1] - 0.1) / count))

    _, damped = simulator.damp(0.25)
    assert damped == pytest.approx(0.25 * readings)


def test_a_driver_that_adds_gravity_holds_an_arm_anywhere_with_no_command():
    urdf, joints = random_tree(0)
    drives = {joint: {"gravity_compensated": True} for joint in joints}
    system = load(urdf, {"drives": drives, "base": "fixed"})[1]
    start = np.concatenate([np.full(len(joints), 0.3), np.zeros(len(joints))])[None]

    assert not system.u0.any()
    ends = errors_under(system, start, np.zeros((30, len(joints))))
    assert ends[-1] == pytest.approx(start[0], abs=1e-9)
