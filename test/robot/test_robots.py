"""Real robots with default settings."""

import json
import warnings
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.signal import cont2discrete
from support import CARTPOLE, ROOT, SHARED, edited, needs_shared
from test_dynamics import model_step, pinocchio_step, trials

import dann_ros
from benchmarks.subjects import ARMS, PUBLIC, SHIPPED
from dann_ros import DannWarning, InputError, NoGainError
from dann_ros.runtime import graph
from dann_ros.settings.task import Task
from dann_ros.systems.build import load

GROWTH = dict(
    zip(
        PUBLIC,
        (0.6925, 6.461, 3.7957, 4.6456, 6.2371, 6.2371, 5.7337, 5.7398, 5.4152),
        strict=False,
    )
)
ROBOTS = SHIPPED | PUBLIC | ARMS


@cache
def annealed(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DannWarning)
        return dann_ros.anneal(ROBOTS[name][0], **ROBOTS[name][1])


def for_urdfdom(text):
    """Add what urdfdom insists on and the public files leave out, and drop what it need not read."""
    root = ElementTree.fromstring(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    root[:] = [element for element in root if element.tag in ("link", "joint")]
    if (
        root.find("joint/parent[@link='world']") is not None
        and root.find("link[@name='world']") is None
    ):
        ElementTree.SubElement(root, "link", name="world")
    for link in root.findall("link"):
        link[:] = link.findall("inertial")
    for inertial in root.iterfind("link/inertial"):
        if inertial.find("inertia") is None:
            ElementTree.SubElement(
                inertial, "inertia", dict.fromkeys(("ixx", "ixy", "ixz", "iyy", "iyz", "izz"), "0")
            )
    for joint in root.iterfind("joint[@type='prismatic']"):
        if joint.find("limit") is None:
            ElementTree.SubElement(joint, "limit", effort="1", velocity="1")
    return ElementTree.tostring(root, encoding="unicode")


def growth_with_one_more_period_of_delay(gain):
    """The spectral radius on SciPy's sampling of the continuous linearization, which the final check does not use."""
    A, B = load(gain.task, {})[1].robot.linearization
    n, m = B.shape
    A, B = cont2discrete((A, B, np.eye(n), np.zeros((n, m))), gain.period)[:2]
    return np.abs(np.linalg.eigvals(np.block([[A, B], [-gain.K, np.zeros((m, m))]]))).max()


@pytest.mark.parametrize("name", [name for name in ROBOTS if "lock" not in ROBOTS[name][1]])
def test_the_reader_and_the_dynamics_agree_with_urdfdom_and_pinocchio(name):
    source, settings = ROBOTS[name]
    system = load(source, settings | {"period": 0.001, "substeps": 1})[1]
    text = for_urdfdom(system.robot.tree.description.text)
    for error, effort, efforts in trials(system, 0):
        expected = pinocchio_step(text, system, system.x0 + error, efforts) - system.x0
        assert model_step(system, error, effort) == pytest.approx(expected, abs=1e-9)
        assert system.step(error[None], effort[None])[0] == pytest.approx(expected, abs=1e-9)
    if name in GROWTH:
        assert system.robot.growth_rate == pytest.approx(GROWTH[name], abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in SHIPPED else pytest.mark.slow)
        for name in ROBOTS
        if name != "KUKA iiwa"
    ],
)
def test_a_robot_anneals_with_recorded_defaults_and_recovers_over_topics(name, stack, tmp_path):
    gain = annealed(name)
    assert gain.task.keys() >= {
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
    assert growth_with_one_more_period_of_delay(gain) < 1
    assert gain.result["basin"] >= gain.task["radius"]
    assert all(
        stage["model_cost"] == pytest.approx(stage["pybullet_cost"], rel=1e-3)
        for stage in gain.history
    )
    gain.save(tmp_path / "gain.yaml")
    given = {
        "gain": str(tmp_path / "gain.yaml"),
        "namespace": stack.namespace,
        "lock_step": "true",
        "use_sim_time": "true",
    }
    controller, plant = graph.processes("deploy", given)
    stack.run(plant)
    stack.heard_plant()
    count = len(gain.states) // 2

    def error(state):
        return np.linalg.norm(gain.error([*state.position[:count], *state.velocity[:count]]))

    assert error(stack.states[0]) == pytest.approx(
        0.2 if name == "cartpole" else gain.result["basin"] / 2, rel=0.01
    )
    stack.run(controller)
    from ros_support import until

    until(lambda: max(map(error, stack.states[-20:])) < gain.task["tolerance"], "recovery")
    assert "from the pose" not in stack.log("controller")


@needs_shared
def test_a_robot_without_masses_is_refused_with_its_links_named():
    path = SHARED / "robots/realtime_demo_pendulum.urdf"
    with pytest.raises(InputError, match="no mass") as raised:
        dann_ros.anneal(path)
    moved = [
        joint.find("child").get("link")
        for joint in ElementTree.parse(path).findall("joint")
        if joint.get("type") != "fixed"
    ]
    assert all(f'"{link}"' in str(raised.value) for link in moved)


@needs_shared
def test_the_reaction_wheel_as_its_file_drives_it_names_the_wheel():
    with pytest.raises(NoGainError, match=r"motion of continuous_revolute_2 .* out of reach"):
        dann_ros.anneal(PUBLIC["reaction_wheel_pendulum"][0], pose={"continuous_revolute_1": "pi"})


def test_unit_weights_leave_a_small_furuta_pendulum_no_delay_margin_which_only_warns():
    with pytest.warns(DannWarning, match="one more period of delay"):
        gain = dann_ros.anneal("furuta", q=1, r=1, period=0.01, radius=0.001)
    assert not gain.result["check"]["extra_delay_stable"]
    assert growth_with_one_more_period_of_delay(gain) > 1


def test_a_light_damped_joint_gets_many_substeps_and_a_warning_that_names_it(tmp_path):
    with (
        warnings.catch_warnings(),
        pytest.raises(DannWarning, match=r'will be slow.*lock: \["hinge"\]'),
    ):
        warnings.simplefilter("error", DannWarning)
        dann_ros.anneal(edited(tmp_path, ('damping="0.001"', 'damping="100"')))


def test_inspect_shows_the_robot_and_writes_a_task_and_a_linearization_that_anneal(dann, tmp_path):
    odd = "a: #b\n'c"
    robot = edited(
        tmp_path, ('"hinge"', '"a: #b&#10;\'c"'), ('<command_interface name="effort"/>', "")
    )
    status, out, _ = dann("inspect", robot)
    assert (
        status,
        "to do: actuated" in out,
        "4.5650 /s" in out,
        '"rail" is taken as fixed' in out,
    ) == (
        0,
        True,
        True,
        True,
    )
    (tmp_path / "tasks").mkdir()
    task, linear = tmp_path / "tasks/task.yaml", tmp_path / "linear.json"
    words = (
        "inspect",
        robot,
        "--set",
        "actuated=slider",
        "--write-task",
        task,
        "--write-linearization",
        linear,
        "--json",
    )
    found = json.loads(dann(*words)[1])
    assert [(joint["name"], joint["mass"], joint["effort_limit"]) for joint in found["joints"]] == [
        ("slider", 1, 20),
        (odd, 0.2, None),
    ]
    assert (
        dann_ros.anneal(task).states
        == dann_ros.anneal(linear).states
        == ["slider/position", f"{odd}/position", "slider/velocity", f"{odd}/velocity"]
    )
    assert dann(*words)[0] == 2
    task.write_text(
        "\n".join(
            line.removeprefix("# ") if line.endswith((": auto", ": none", ": 0")) else line
            for line in task.read_text().splitlines()
        )
    )
    assert Task.load(task).delay == 0


def test_every_shipped_robot_has_a_task_by_its_name():
    assert {path.stem for path in (ROOT / "urdf").iterdir()} == set(SHIPPED)
    assert Task.load("cartpole").urdf.endswith(CARTPOLE.name)
