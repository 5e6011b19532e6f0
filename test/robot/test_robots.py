"""Real robots with default settings."""

import json
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from references import spectral_radius
from scipy.signal import cont2discrete
from support import CARTPOLE, ROOT, SHARED, edited, needs_shared, until
from test_dynamics import model_step, pinocchio_step, trials

import dann_ros
from benchmarks.subjects import ARMS, PUBLIC, SHIPPED
from dann_ros import DannWarning, InputError, NoGainError
from dann_ros.runtime.bringup import graph
from dann_ros.settings.task import Task
from dann_ros.systems.build import load

ROBOTS = SHIPPED | PUBLIC | ARMS

GROWTH_RATES = {
    "bullet_cartpole": 0.6925,
    "isaacgym_cartpole": 6.461,
    "gz_cart_pendulum": 3.7957,
    "underactuated_cartpole": 4.6456,
    "dfki_acrobot": 6.2371,
    "dfki_pendubot": 6.2371,
    "drake_acrobot": 5.7337,
    "gepetto_double_pendulum": 5.7398,
    "reaction_wheel_pendulum": 5.4152,
}
"""The most unstable open-loop pole of each public robot, in 1/s."""

RECORDED_DEFAULTS = {
    "q",
    "r",
    "period",
    "substeps",
    "radius",
    "start",
    "horizon",
    "tolerance",
    "deadline",
}

AWKWARD_NAME = "a: #b\n'c"
"""A joint name that YAML would misread unless it is quoted."""


def for_urdfdom(text):
    """Return a URDF with what urdfdom insists on added, and what it need not read dropped."""
    robot = ElementTree.fromstring(text)
    for element in robot.iter():
        element.tag = element.tag.rpartition("}")[2]  # Drop any XML namespace.
    robot[:] = [element for element in robot if element.tag in ("link", "joint")]
    for link in robot.findall("link"):
        link[:] = link.findall("inertial")

    hangs_from_world = robot.find("joint/parent[@link='world']") is not None
    if hangs_from_world and robot.find("link[@name='world']") is None:
        ElementTree.SubElement(robot, "link", name="world")

    no_inertia = dict.fromkeys(("ixx", "ixy", "ixz", "iyy", "iyz", "izz"), "0")
    for inertial in robot.iterfind("link/inertial"):
        if inertial.find("inertia") is None:
            ElementTree.SubElement(inertial, "inertia", no_inertia)

    for joint in robot.iterfind("joint[@type='prismatic']"):
        if joint.find("limit") is None:
            ElementTree.SubElement(joint, "limit", effort="1", velocity="1")

    return ElementTree.tostring(robot, encoding="unicode")


def spectral_radius_with_delay(gain):
    """Return the spectral radius of the gain's loop with one period of delay.

    It comes from SciPy's sampling of the continuous linearization, which the final check does not
    use. The loop's state is the robot's, followed by the command in flight.
    """
    _, system = load(gain.task, {})
    A, B = system.robot.linearization
    states, inputs = B.shape
    continuous = (A, B, np.eye(states), np.zeros((states, inputs)))
    sampled_A, sampled_B, *_ = cont2discrete(continuous, gain.period)

    delayed_loop = np.block([[sampled_A, sampled_B], [-gain.K, np.zeros((inputs, inputs))]])
    return spectral_radius(delayed_loop)


@pytest.mark.parametrize("name", [name for name in ROBOTS if "lock" not in ROBOTS[name].settings])
def test_the_reader_and_the_dynamics_agree_with_urdfdom_and_pinocchio(name):
    source, settings = ROBOTS[name]
    _, system = load(source, settings | {"period": 0.001, "substeps": 1})
    text = for_urdfdom(system.robot.tree.description.text)

    for error, effort, efforts in trials(system, 0):
        expected = pinocchio_step(text, system, system.x0 + error, efforts) - system.x0
        assert model_step(system, error, effort) == pytest.approx(expected, abs=1e-9)
        assert system.step(error[None], effort[None])[0] == pytest.approx(expected, abs=1e-9)

    if name in PUBLIC:
        assert system.robot.growth_rate == pytest.approx(GROWTH_RATES[name], abs=1e-3)


def robots_to_deploy():
    """Return the robots' names as test parameters. All but the shipped ones are slow."""
    others = [name for name in PUBLIC | ARMS if name != "KUKA iiwa"]
    return [*SHIPPED, *(pytest.param(name, marks=pytest.mark.slow) for name in others)]


def error_norm(gain, state):
    """Return how far a `JointState` is from the gain's equilibrium. Locked joints come last."""
    joints = len(gain.states) // 2
    x = [*state.position[:joints], *state.velocity[:joints]]
    return np.linalg.norm(gain.error(x))


@pytest.mark.parametrize("name", robots_to_deploy())
def test_a_robot_anneals_with_recorded_defaults_and_recovers_over_topics(name, stack, tmp_path):
    source, settings = ROBOTS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DannWarning)
        gain = dann_ros.anneal(source, **settings)

    assert gain.task.keys() >= RECORDED_DEFAULTS
    assert spectral_radius_with_delay(gain) < 1
    assert gain.result["basin"] >= gain.task["radius"]
    for stage in gain.history:
        assert stage["model_cost"] == pytest.approx(stage["pybullet_cost"], rel=1e-3)

    gain.save(tmp_path / "gain.yaml")
    launch_arguments = {
        "gain": str(tmp_path / "gain.yaml"),
        "namespace": stack.namespace,
        "plant": "true",
        "lock_step": "true",
        "use_sim_time": "true",
    }
    controller, plant = graph.processes("deploy", launch_arguments)
    stack.run(plant)
    stack.heard_plant()

    # The cart-pole's task states its start. Every other robot starts at half of its basin.
    start = 0.2 if name == "cartpole" else gain.result["basin"] / 2
    assert error_norm(gain, stack.states[0]) == pytest.approx(start, rel=0.01)

    def has_recovered():
        recent_errors = [error_norm(gain, state) for state in stack.states[-20:]]
        return max(recent_errors) < gain.task["tolerance"]

    stack.run(controller)

    until(has_recovered, "recovery")
    assert "from the pose" not in stack.log("controller")


@needs_shared
def test_a_robot_without_masses_is_refused_with_its_links_named():
    path = SHARED / "robots/realtime_demo_pendulum.urdf"

    with pytest.raises(InputError, match="no mass") as raised:
        dann_ros.anneal(path)

    for joint in ElementTree.parse(path).findall("joint"):
        if joint.get("type") != "fixed":
            moving_link = joint.find("child").get("link")
            assert f'"{moving_link}"' in str(raised.value)


@needs_shared
def test_the_reaction_wheel_as_its_file_drives_it_names_the_wheel():
    path = PUBLIC["reaction_wheel_pendulum"].source

    with pytest.raises(NoGainError, match=r"motion of continuous_revolute_2 .* out of reach"):
        dann_ros.anneal(path, pose={"continuous_revolute_1": "pi"})


def test_unit_weights_at_a_stated_period_are_trained_for_one_more_period_of_delay():
    settings = {"q": 1, "r": 1, "period": 0.01, "radius": 0.001}
    assert spectral_radius_with_delay(dann_ros.lqr("furuta", **settings)) > 1

    gain = dann_ros.anneal("furuta", **settings)

    assert gain.result["check"]["extra_delay_stable"]
    assert spectral_radius_with_delay(gain) < 1


def test_a_light_damped_joint_gets_many_substeps_and_a_warning_that_names_it(tmp_path):
    robot = edited(tmp_path, ('damping="0.001"', 'damping="100"'))

    # Raising the warning ends the anneal, which would be as slow as the warning says.
    with warnings.catch_warnings():
        warnings.simplefilter("error", DannWarning)
        with pytest.raises(DannWarning, match=r'will be slow.*lock: \["hinge"\]'):
            dann_ros.anneal(robot)


@pytest.fixture
def undriven_robot(tmp_path):
    """The path of a cart-pole that drives no joint, and whose hinge is called `AWKWARD_NAME`."""
    rename_hinge = ('"hinge"', '"a: #b&#10;\'c"')
    remove_drive = ('<command_interface name="effort"/>', "")
    return edited(tmp_path, rename_hinge, remove_drive)


def uncomment_defaults(text):
    """Return a written task with the settings that are commented out at a default put back in."""
    lines = []
    for line in text.splitlines():
        if line.endswith((": auto", ": none", ": 0")):
            line = line.removeprefix("# ")
        lines.append(line)
    return "\n".join(lines)


def test_inspect_shows_the_robot_and_what_is_left_to_do(dann, undriven_robot):
    status, output, _ = dann("inspect", undriven_robot)

    assert status == 0
    assert "to do: actuated" in output
    assert "4.5650 /s" in output
    assert '"rail" is taken as fixed' in output


def test_inspect_writes_a_task_and_a_linearization_that_anneal(dann, undriven_robot, tmp_path):
    (tmp_path / "tasks").mkdir()
    task = tmp_path / "tasks/task.yaml"
    linearization = tmp_path / "linear.json"
    command = ["inspect", undriven_robot, "--set", "actuated=slider", "--json"]
    command += ["--write-task", task, "--write-linearization", linearization]

    _, output, _ = dann(*command)

    joints = json.loads(output)["joints"]
    assert [joint["name"] for joint in joints] == ["slider", AWKWARD_NAME]
    assert [joint["mass"] for joint in joints] == [1, 0.2]
    assert [joint["effort_limit"] for joint in joints] == [20, None]

    states = [
        "slider/position",
        f"{AWKWARD_NAME}/position",
        "slider/velocity",
        f"{AWKWARD_NAME}/velocity",
    ]
    assert dann_ros.anneal(task).states == states
    assert dann_ros.anneal(linearization).states == states

    # A second run refuses to write over the task.
    status, _, _ = dann(*command)
    assert status == 2

    task.write_text(uncomment_defaults(task.read_text()))
    assert Task.load(task).delay == 0


def test_every_shipped_robot_has_a_task_by_its_name():
    robot_files = {path.stem for path in (ROOT / "urdf").iterdir()}

    assert robot_files == {*SHIPPED, "lab_cartpole", "lab_furuta", "balancer"}
    assert Task.load("cartpole").urdf.endswith(CARTPOLE.name)
