"""Files that could give a gain for a robot that does not exist.

What each one states is modelled, or stops an anneal with a question.
"""

import re

import numpy as np
import pytest
from references import riccati
from scipy.signal import cont2discrete
from support import CARTPOLE, ROOT, SHARED, edited, needs_shared, weights
from test_urdf import HINGE, held

import dann_ros
from benchmarks.subjects import chain
from dann_ros import DannWarning, InputError
from dann_ros.systems.build import load

HINGE_STATE = '<state_interface name="position"><param'
HINGE_DRIVEN = (HINGE_STATE, '<command_interface name="effort"/>' + HINGE_STATE)
SPRING = '<gazebo reference="hinge"><springStiffness>0.5</springStiffness></gazebo>'
SLIDER_LIMIT_END = 'velocity="10"/>'
PLAIN_K = [-18.5, -45.7, -12.5, -8.1]
POLE_LINK = '<link name="pole">'


def warnings_of(path, **settings):
    _, system = load(path, settings)
    return system.warnings


def added(text):
    """Return the (old, new) change for `edited` that appends `text` to the robot."""
    return "</robot>", text + "</robot>"


def added_motor(*elements):
    actuator = f"<actuator>{''.join(elements)}</actuator>"
    return added(f'<transmission><joint name="slider"/>{actuator}</transmission>')


def added_gazebo(text):
    return added(f"<gazebo>{text}</gazebo>")


def added_gazebo_for(reference, text):
    return added(f'<gazebo reference="{reference}">{text}</gazebo>')


def added_plugin(filename):
    return added_gazebo(f'<plugin filename="{filename}"/>')


def added_mujoco(text):
    return added(f"<mujoco>{text}</mujoco>")


def revolute(lower, upper):
    """Return the two changes that make the hinge a revolute joint with these limits."""
    return ('"continuous"', '"revolute"'), (HINGE, f'<limit lower="{lower}" upper="{upper}"/>')


GEARED_MOTOR = added_motor(
    "<mechanicalReduction>100</mechanicalReduction>", "<motorInertia>3e-4</motorInertia>"
)
DRAKE_MOTOR = added_motor('<drake:gear_ratio value="10"/>', '<drake:rotor_inertia value="0.02"/>')
DRAKE_SPRING = added(
    '<drake:linear_spring_damper name="s"><drake:link_A name="pole"/></drake:linear_spring_damper>'
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([('effort="20"', 'effort="0"')], 'effort="0", and is driven with no limit; from Kilted'),
        ([('effort="20"', 'effort="-20"')], 'effort="-20", and is driven with no limit'),
        (revolute(-30, 30), r"-30 to 30, are read as radians.*-0\.5236 to 0\.5236"),
        (
            [('"0 -0.1 0"', '"0 -0.1 0" rpy="0 0 90"')],
            r'read as radians. For degrees, write rpy="0 0 1\.5708"',
        ),
        ([('"0 -0.1 0"', '"0 -0.1 0" quat_xyzw="0 0 1 0"')], "urdfdom ignores it"),
        (
            [('type="prismatic"', 'type="prismatic" axis="0 1 0"')],
            'the attribute "axis" is ignored',
        ),
        ([(HINGE, "<pose>0 0 1 0 0 0</pose>")], "<pose> has no meaning inside <joint>"),
        ([added(SPRING)], r"a spring of 0\.5 N m/rad about 0 rad. It is modelled"),
        ([(HINGE, '<dynamics spring_stiffness="0.5"/>')], r"a spring of 0\.5"),
        (
            [(HINGE, '<dynamics stiffness="3"/>')],
            'states stiffness "3", which the model and the plant lack',
        ),
        ([added_gazebo_for("pole", "<gravity>false</gravity>")], 'gravity "false"'),
        ([added_gazebo_for("pole", "<turnGravityOff>true</turnGravityOff>")], "turnGravityOff"),
        ([added_gazebo_for("pole", "<dampingFactor>0.1</dampingFactor>")], "dampingFactor"),
        ([added_gazebo('<joint name="rod"><parent>pole</parent></joint>')], "states <joint>"),
        ([added_plugin("gz-sim-lift-drag-system")], "the plugin .*lift-drag"),
        ([added_mujoco('<default><joint armature="0.1"/></default>')], 'armature "0.1"'),
        ([added_mujoco('<option gravity="0 0 -1.6"/>')], 'gravity "0 0 -1.6"'),
        ([DRAKE_SPRING], "spring"),
        ([added_mujoco('<compiler inertiafromgeom="true"/>')], "inertiafromgeom"),
        ([(POLE_LINK, POLE_LINK + '<contact><inertia_scaling value="3"/></contact>')], "scaling"),
        ([added_plugin("gz-sim-joint-position-controller-system")], "the plugin"),
        ([added_plugin("libgazebo_ros_force.so")], "the plugin"),
        (
            [(HINGE, '<safety_controller soft_lower_limit="-1" k_velocity="9"/>')],
            "soft_lower_limit",
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_a_file_states_and_we_may_misread_gets_one_warning(tmp_path, changes, message):
    (warning,) = warnings_of(edited(tmp_path, *changes))
    assert re.search(message, warning)


@pytest.mark.parametrize(
    "changes",
    [
        [('"0 -0.1 0"', '"0 -0.1 0" rpy="0 0 90"')],
        [(HINGE, '<dynamics stiffness="3"/>')],
        [added_gazebo_for("pole", "<gravity>false</gravity>")],
        [added_mujoco('<option gravity="0 0 -1.6"/>')],
    ],
    ids=str,
)
def test_what_would_give_a_gain_that_falls_stops_an_anneal_and_inspect(dann, tmp_path, changes):
    path = edited(tmp_path, *changes)

    status, output, errors = dann("anneal", path)
    assert (status, output) == (2, "")
    assert errors[-1].endswith("If it is right as it is, set `as_stated: true`.")

    assert dann("inspect", path)[0] == 2
    assert dann("inspect", path, "--set", "as_stated=true")[0] == 0


@pytest.mark.parametrize(
    ("motor", "added_mass"),
    [(GEARED_MOTOR, 3), (DRAKE_MOTOR, 2), (('damping="0.1"', 'damping="0.1" armature="4"'), 4)],
    ids=["transmission", "drake", "armature"],
)
def test_the_files_rotor_is_in_the_model_in_pybullet_and_in_the_gain(tmp_path, motor, added_mass):
    gain = dann_ros.anneal(edited(tmp_path, motor), radius=0.01, substeps=8)

    A, B = linear_cartpole(cart_mass=1 + added_mass)
    A, B, *_ = cont2discrete((A, B, np.eye(4), np.zeros((4, 1))), gain.period)
    assert gain.K == pytest.approx(riccati(A, B, *weights(gain))[0], rel=0.02)
    assert gain.warnings == []
    assert load(gain.task, {})[1].robot.mass_matrix[0, 0] == pytest.approx(1.2 + added_mass)


@pytest.mark.parametrize("key", ["slider", "slider/effort"])
def test_a_limit_that_the_task_lifts_by_either_name_gets_no_warning(tmp_path, key):
    path = edited(tmp_path, ('effort="20"', 'effort="0"'))
    assert not warnings_of(path, effort_limit={key: None})


CONTACT_AND_LOOKS = "<mu1>1</mu1><kd>9</kd><gravity>true</gravity><material>A</material>"
PLUGIN_WITH_SETTINGS = "<plugin filename='ros2_control'><damping>3</damping></plugin>"
CONTACT_FRICTION = '<default><geom friction="1 0.5 0.5"/></default>'
SOFT_LIMITS_AT_THE_STOPS = '<safety_controller soft_lower_limit="-2.4" soft_upper_limit="2.4"/>'


@pytest.mark.parametrize(
    "changes",
    [
        [],
        revolute(-12.56, 12.56),
        revolute(-6.283, 6.283),
        revolute("-1e16", "1e16"),
        [('"0 -0.1 0"', '"0 -0.1 0" quat_xyzw="0 0 0 1"')],
        [added_motor("<mechanicalReduction>50</mechanicalReduction>")],
        [added_gazebo_for("pole", CONTACT_AND_LOOKS)],
        [added_gazebo_for("hinge", "<implicitSpringDamper>1</implicitSpringDamper>")],
        [added_gazebo("<static>false</static>" + PLUGIN_WITH_SETTINGS)],
        [added_mujoco('<option gravity="0.0 0.0 -9.81"/>' + CONTACT_FRICTION)],
        [("</hardware>", '<param name="kinematics/hash">calib_1</param></hardware>')],
        [(SLIDER_LIMIT_END, SLIDER_LIMIT_END + SOFT_LIMITS_AT_THE_STOPS)],
        [added_mujoco('<compiler meshdir="m" balanceinertia="true" fusestatic="false"/>')],
    ],
    ids=str,
)
def test_what_changes_nothing_gets_no_warning(tmp_path, changes):
    assert warnings_of(edited(tmp_path, *changes)) == []


def test_a_passive_joint_with_a_dummy_interface_is_asked_about(tmp_path):
    zero_effort = edited(tmp_path, HINGE_DRIVEN, (HINGE, '<limit effort="0"/>'))
    with pytest.raises(InputError, match=r"effort=\"0\".*actuated=\[slider\]"):
        load(zero_effort, {})
    assert warnings_of(zero_effort, actuated="slider") == []

    both_driven = edited(tmp_path, HINGE_DRIVEN)
    with pytest.raises(InputError, match=r"actuated=\[slider\].*actuated=\[slider, hinge\]"):
        load(both_driven, {})
    assert warnings_of(both_driven, actuated=["slider", "hinge"]) == []

    furuta = ROOT / "urdf/furuta.urdf"
    driven, passive = held(furuta).tree.joints
    interface = f'<joint name="{passive}"><command_interface name="effort"/></joint>'
    path = edited(tmp_path, added(f"<ros2_control>{interface}</ros2_control>"), source=furuta)
    with pytest.raises(InputError, match=rf"'actuated=\[{driven}\]'"):
        load(path, {})


@pytest.mark.parametrize("links", [3, 6])
def test_an_arm_is_not_asked_about(links):
    assert warnings_of(chain(links)) == []


def test_a_task_that_inspect_writes_does_not_confirm_a_doubtful_reading(dann, tmp_path):
    task = tmp_path / "task.yaml"

    status, _, _ = dann("inspect", edited(tmp_path, HINGE_DRIVEN), "--write-task", task)

    assert status == 0
    with pytest.raises(InputError, match=r"actuated=\[slider\]"):
        load(task, {})


def test_a_pose_or_a_start_in_degrees_gets_a_warning():
    about_pose, about_start = warnings_of(
        CARTPOLE, actuated=["slider", "hinge"], pose={"hinge": 90}, start={"hinge": 5}
    )

    assert about_pose.startswith("pose:")
    assert about_pose.endswith(" 90deg.")
    assert about_start.startswith("start:")
    assert about_start.endswith(" 5deg.")


@pytest.mark.parametrize(
    ("old", "new", "right"),
    [
        ('<axis xyz="0 1 0"/>', "<axis><xyz>0 1 0</xyz></axis>", '<axis xyz="0 1 0"/>'),
        ('<axis xyz="0 1 0"/>', "<axis>0 1 0</axis>", '<axis xyz="0 1 0"/>'),
        (HINGE, "<dynamics><damping>2</damping></dynamics>", '<dynamics damping="2"/>'),
        (HINGE, "<limit><effort>2</effort></limit>", '<limit effort="2"/>'),
    ],
)
def test_a_value_written_in_sdfs_way_is_refused_with_urdfs(tmp_path, old, new, right):
    with pytest.raises(InputError, match=f'joint "hinge".*Write {right}'):
        held(edited(tmp_path, (old, new)))


@pytest.mark.parametrize(("rotors", "centre"), [(4, "0 0 0"), (3, "2e-4 0 1e-3")])
def test_a_multirotor_is_refused_unless_its_base_is_said_to_be_fixed(rotors, centre):
    inertial = (
        f'<inertial><origin xyz="{centre}"/><mass value="0.01"/>'
        '<inertia ixx="2e-5" iyy="2e-5" izz="4e-5"/></inertial>'
    )
    parts = '<link name="body"/>'
    for i in range(rotors):
        parts += (
            f'<link name="l{i}">{inertial}</link>'
            f'<joint name="j{i}" type="continuous"><parent link="body"/><child link="l{i}"/>'
            f'<origin xyz="{np.cos(i)} {np.sin(i)} 0"/><axis xyz="0 0 1"/></joint>'
        )
    robot = f"<robot>{parts}</robot>"
    driven = [f"j{i}" for i in range(rotors)]

    with pytest.raises(InputError, match=r"rotors at j0, j1, j2.*base: fixed"):
        load(robot, {"actuated": driven})

    _, system = load(robot, {"actuated": driven, "base": "fixed"})
    assert len(system.inputs) == rotors


def linear_cartpole(stiffness=0.0, cart_mass=1.0):
    """Return the continuous-time A and B of the upright cart-pole with a spring at its hinge."""
    pole_mass = 0.2
    pole_inertia = 0.010678
    arm = 0.4
    slider_damping = 0.1
    hinge_damping = 0.001

    mass_matrix = [
        [cart_mass + pole_mass, pole_mass * arm],
        [pole_mass * arm, pole_inertia + pole_mass * arm**2],
    ]
    # The columns are the two positions, the two velocities, and the force on the cart.
    forces = [
        [0, 0, -slider_damping, 0, 1],
        [0, pole_mass * 9.81 * arm - stiffness, 0, -hinge_damping, 0],
    ]
    accelerations = np.linalg.solve(mass_matrix, forces)

    A = np.vstack([np.eye(2, 4, 2), accelerations[:, :4]])
    B = np.vstack([np.zeros((2, 1)), accelerations[:, 4:]])
    return A, B


def test_a_spring_is_in_the_model_in_pybullet_and_in_the_saved_task(tmp_path):
    period = 0.01
    A, B = linear_cartpole(stiffness=0.5)
    sampled_A, sampled_B, *_ = cont2discrete((A, B, np.eye(4), np.zeros((4, 1))), period)

    path = edited(tmp_path, added(SPRING))
    with pytest.warns(DannWarning, match="spring"):
        gain = dann_ros.anneal(path, radius=0.01, period=period, substeps=8)

    optimal_gain = riccati(sampled_A, sampled_B, *weights(gain))[0]
    assert gain.K == pytest.approx(optimal_gain, rel=0.02)
    assert gain.wrap == []
    for stage in gain.history:
        assert stage["model_cost"] == pytest.approx(stage["pybullet_cost"], rel=1e-3)

    _, saved_system = load(gain.task, {})
    assert saved_system.robot.linearization[0] == pytest.approx(A)


def test_a_spring_moves_the_efforts_that_hold_a_pose(tmp_path):
    spring = "<springStiffness>4</springStiffness><springReference>1</springReference>"
    path = edited(tmp_path, added_gazebo_for("slider", spring))

    robot = held(path, pose={"slider": 1.5})

    assert robot.u0 == pytest.approx([2])
    assert robot.free == []


@needs_shared
@pytest.mark.parametrize(
    ("file", "message", "answer", "K"),
    [
        ("passive_effort.urdf", r"actuated=\[track\]", {"actuated": "track"}, PLAIN_K),
        ("effort_zero_passive.urdf", r'"0".*actuated=\[track\]', {"actuated": "track"}, PLAIN_K),
        ("continuous_ab_ts.json", "`continuous: true`", None, None),
        ("quadrotor.urdf", "base: fixed", None, None),
    ],
)
def test_a_collected_case_that_allows_two_readings_is_asked_about(file, message, answer, K):
    path = SHARED / "cases" / file
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(path)

    if answer:
        assert dann_ros.anneal(path, **answer).K[0] == pytest.approx(K, rel=0.03)


@needs_shared
@pytest.mark.filterwarnings("ignore:.*has a spring")
@pytest.mark.parametrize(
    ("file", "K"),
    [
        ("plain.urdf", PLAIN_K),
        ("rotor.urdf", [-19.3, -126.2, -19.1, -22.9]),
        ("spring_gz.urdf", [19.26, -7.14, 7.98, -0.02]),
    ],
)
def test_a_collected_case_gives_the_published_gain_for_the_plain_robots_weights(file, K):
    plain = dann_ros.lqr(SHARED / "cases/plain.urdf").task

    gain = dann_ros.anneal(SHARED / "cases" / file, q=plain["q"], r=plain["r"], radius=0.01)

    assert gain.K[0] == pytest.approx(K, rel=0.04, abs=0.1)


@needs_shared
def test_the_collected_cart_that_takes_a_speed_gets_speeds():
    gain = dann_ros.anneal(SHARED / "cases/velocity_interface.urdf", actuated="track")

    assert gain.inputs == ["track/velocity"]
    assert not dann_ros.simulate(gain, {"pivot": 0.1}, seconds=5).fell_at


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({'xyz="0 0 0.4"': 'xyz="0 0 400"'}, "in m, not mm"),
        ({"0.010678": "10678"}, "not kg mm²"),
        ({'value="0.2"': 'value="200"', 'value="1"': 'value="1000"'}, "in kg, not g"),
    ],
)
def test_a_link_in_another_unit_stops_the_anneal(changes, message):
    text = (ROOT / "urdf/cartpole.urdf").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(text)
