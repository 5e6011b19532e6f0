"""Drives, sensors and friction as people type them, and what the robot's file offers for them."""

import json

import numpy as np
import pytest
from labs import MOTOR
from support import CARTPOLE, edited

import dann_ros
from dann_ros import InputError
from dann_ros.settings.task import Task
from dann_ros.systems.build import load

SERVO = {"command": "position", "stiffness": 8, "damping": 0.3}


def lab(**settings):
    return load("lab_cartpole", settings)[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drives": {"slider": "voltage"}}, r"needs torque_constant \(.*N m/A\) and resistance"),
        ({"drives": {"slider": MOTOR | {"resistance": 0}}}, r"resistance \(.*ohm\): must be above"),
        ({"drives": {"slider": MOTOR | {"resistance": "2,5"}}}, r"resistance \(.*ohm\).*comma"),
        ({"drives": {"slider": MOTOR | {"resistence": 2}}}, 'Did you mean "resistance"'),
        ({"drives": {"slider": MOTOR | {"lag": 0.01}}}, "lag belongs to `command: effort`"),
        ({"drives": {"slider": {"torque_constant": 0.03}}}, "belongs to `command: voltage`"),
        ({"drives": {"slider": {"command": "pwm"}}}, "effort, voltage, velocity"),
        ({"drives": {"slidr": MOTOR}}, 'drives: no joint "slidr"'),
        ({"drives": {"slider": MOTOR | {"deadband": 12}}}, "deadband of 12 V leaves nothing"),
        ({"drives": {"slider": MOTOR | {"limit": [0, 12]}}}, "room on both sides"),
        ({"drives": {"slider": MOTOR | {"limit": [12, -12]}}}, "12 must be below -12"),
        ({"drives": {"slider": MOTOR | {"sign": 2}}}, "must be 1 or -1"),
        ({"drives": {"slider": {"command": "position", "stiffness": 9}}}, r"damping \(.*N s/m\)"),
        ({"sensors": {"slider": {"counts": 2400}}}, "this joint slides. Give its resolution, in m"),
        ({"sensors": {"hinge": {"counts": 2400, "resolution": 0.1}}}, "not both"),
        ({"sensors": {"hinge": {"noise": -1}}}, r"noise \(.*rad or m\): must be from 0"),
        ({"sensors": {"hinge": 2400}}, "hinge: expected a map"),
        ({"friction": 1.2}, "expected urdf, or a map"),
        ({"friction": {"slider": -1}}, "slider: Coulomb friction, in N or N m"),
        ({"integral": ["hinge"]}, "cannot hold hinge on a target"),
        ({"drives": {"slider": MOTOR | {"inductance": 1e-3}}}, "inductance is not modelled"),
        ({"period": 2}, "period is in seconds"),
        ({"period": 0.02, "delay": 40}, "up to 0.82 s after its reading"),
        ({"outputs": [[1, 0, 0, 0]]}, "outputs: applies only to A and B"),
    ],
)
def test_a_wrong_or_missing_value_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        lab(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"friction": {"slider": 13}}, "12 N to spare, which cannot overcome its friction of 13 N"),
        ({"drives": {"slider": MOTOR | {"torque_constant": 30}}}, "N m/A, not mN m/A"),
        ({"drives": {"slider": MOTOR | {"rotor_inertia": 30}}}, "1 g cm² is 1e-7 kg m²"),
        ({"drives": {"slider": {"lag": 20}}}, "is in seconds"),
        ({"sensors": {"hinge": {"offset": 0.5}}}, "as in 0.5deg"),
        ({"sensors": {"slider": {"resolution": 0.03}}}, "Is it in mm?"),
        ({"drives": {"slider": MOTOR | {"torque_constant": 2}}}, "as no real motor does"),
        ({"drives": {"slider": MOTOR | {"resistance": 2500}}}, "too weak to catch"),
        ({"drives": {"slider": MOTOR | {"gear": 0.012}}}, "a reduction is above 1"),
        ({"drives": {"slider": MOTOR | {"limit": 255}}}, "looks like a PWM range"),
        ({"drives": {"slider": {"command": "velocity", "limit": 800}}}, "Check its unit"),
        ({"drives": {"slider": {"limit": 1500}}}, "is cut to the joint's own"),
        ({"drives": {"hinge": SERVO | {"deadband": 0.3}}, "integral": []}, "as in 0.5deg"),
        ({"drives": {"hinge": SERVO | {"limit": [-90, 90]}}, "integral": []}, "write 90deg"),
        ({"sensors": {"hinge": {"zero": 1200}}}, "in rad, not in counts"),
        ({"delay": 25}, "delay is in periods"),
    ],
)
def test_an_implausible_value_is_warned_of(settings, message):
    assert not lab().warnings
    assert any(message in warning for warning in lab(**settings).warnings)


def test_values_may_be_typed_in_degrees_and_a_drive_as_its_command_alone():
    system = lab(drives={"slider": "Velocity"}, sensors={"hinge": {"offset": "0.5deg"}})

    assert system.inputs == ["slider/velocity"]
    assert [signal.name for signal in system.channel.readings] == [
        "slider/position",
        "hinge/position",
        "slider/velocity",
    ]
    assert system.channel.offset[1] == pytest.approx(np.radians(0.5))


def test_a_joint_takes_the_files_own_command_unless_the_task_names_an_effort(tmp_path):
    robot = edited(tmp_path, ('name="effort"', 'name="velocity"'))

    assert load(robot, {})[1].inputs == ["slider/velocity"]
    assert load(robot, {"drives": {"slider": {}}})[1].inputs == ["slider/velocity"]
    assert load(robot, {"actuated": "slider"})[1].inputs == ["slider/velocity"]
    by_effort = load(robot, {"actuated": "slider/effort"})[1]
    assert by_effort.inputs == ["slider/effort"]
    assert by_effort.channel.is_exact


def test_a_gain_of_efforts_keeps_them_on_a_robot_whose_file_takes_speeds(tmp_path):
    robot = edited(tmp_path, ('name="effort"', 'name="velocity"'))
    gain = dann_ros.anneal(robot, actuated="slider/effort")
    gain.task["actuated"] = ["slider"]  # As earlier releases saved it.
    gain.save(tmp_path / "gain.yaml")

    assert load(tmp_path / "gain.yaml", {})[1].inputs == ["slider/effort"]


def test_inspect_shows_the_tasks_equipment_and_none_in_its_place_if_that_is_refused(dann):
    _, output, _ = dann("inspect", "lab_cartpole", "--set", "sensors={hinge: {zero: pi, sign: -1}}")
    assert "zero 3.14 rad, reversed" in output
    assert "the delay is 10 ms" in output

    _, output, _ = dann("inspect", "lab_cartpole", "--set", "integral=[hinge]")
    assert "to do: integral" in output
    assert "effort drive" not in output


def test_a_task_that_inspect_writes_keeps_the_files_command(dann, tmp_path):
    robot = edited(tmp_path, ('name="effort"', 'name="velocity"'))
    assert dann("inspect", robot, "--write-task", tmp_path / "task.yaml")[0] == 0
    assert load(tmp_path / "task.yaml", {})[1].inputs == ["slider/velocity"]


def test_inspect_offers_what_the_file_states_and_its_lines_work_uncommented(dann, tmp_path):
    transmission = (
        '<transmission><joint name="slider"/><actuator><mechanicalReduction>50'
        "</mechanicalReduction><motorInertia>1e-4</motorInertia></actuator></transmission></robot>"
    )
    robot = edited(
        tmp_path, ('damping="0.1"', 'damping="0.1" friction="0.7"'), ("</robot>", transmission)
    )
    path = tmp_path / "task.yaml"

    _, output, _ = dann("inspect", robot, "--json", "--write-task", path)
    assert json.loads(output)["joints"][0]["stated"] == {
        "friction": 0.7,
        "gear": 50,
        "rotor_inertia": 1e-4,
    }
    assert load(path, {})[1].robot.mass_matrix[0, 0] == pytest.approx(1.2 + 1e-4 * 50**2)

    text = path.read_text()
    for name in ("drives", "sensors", "friction", "integral"):
        text = text.replace(f"# {name}: ", f"{name}: ")
    path.write_text(text)
    system = load(path, {})[1]
    assert not system.warnings
    assert system.robot.mass_matrix[0, 0] == pytest.approx(1.2 + 1e-4 * 50**2)
    assert system.robot.equipment.friction.tolist() == [0.7, 0]


def test_friction_urdf_takes_the_files(tmp_path):
    robot = edited(tmp_path, ('damping="0.1"', 'damping="0.1" friction="0.7"'))
    for friction in ("urdf", {"slider": "URDF"}):
        assert load(robot, {"friction": friction})[1].robot.equipment.friction.tolist() == [0.7, 0]


def test_empty_settings_leave_the_robot_ideal():
    task = Task.load(CARTPOLE, {"drives": {}, "sensors": {}, "friction": {}, "integral": []})
    assert load(task, {})[1].channel.is_exact
