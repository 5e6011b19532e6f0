"""Reading robots as people save them, and refusing by name what cannot be modelled."""

import contextlib
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import PANDA
from support import CARTPOLE, ROOT, XACRO, edited

import dann_ros
from dann_ros import DannError, InputError, NoGainError
from dann_ros.robot import urdf
from dann_ros.robot.held import hold
from dann_ros.settings.task import Task

TEXT = CARTPOLE.read_text()
ACROBOT = ROOT / "urdf" / "acrobot.urdf"
HINGE = '<dynamics damping="0.001"/>'
POLE = '<inertia ixx="0.010678" iyy="0.010678" izz="0.0000225"'

WELDED = (
    '<link name="tip"/><joint name="weld" type="fixed"><parent link="pole"/><child link="tip"/>'
)
WELDED += '<axis xyz="0 0 0"/></joint></robot>'


def held(path, **changes):
    return hold(Task.load(path, changes))


SAVED = {
    "comments": ("<!-- é -->\n" + TEXT.replace("<link", "<!-- <link name='x'/> --><link")).encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Latin-1": TEXT.replace("A 1 kg", "Ä 1 kg").encode("latin-1"),
    "CRLF and tabs": TEXT.replace("\n", "\r\n")
    .replace("  ", "\t")
    .replace('"0 1 0"', '" 0\t1  0 "')
    .encode(),
    "long axis": TEXT.replace('"0 1 0"', '"0 2.5 0"').encode(),
    "no axis": TEXT.replace('<axis xyz="1 0 0"/>', "").encode(),
    "massless link": TEXT.replace("</robot>", WELDED).encode(),
    "namespaces": TEXT.replace("<robot", '<robot xmlns="http://a"')
    .replace("</robot>", "<drake:x/></robot>")
    .encode(),
    "inertial rpy": TEXT.replace(
        '<origin xyz="0 0 0.4"/>', '<origin xyz="0 0 0.4" rpy="1.5707963267948966 0 0"/>', 1
    )
    .replace(POLE, '<inertia ixx="0.010678" izz="0.010678" iyy="0.0000225"')
    .encode(),
    "missing mesh": TEXT.replace(
        '<box size="0.3 0.16 0.12"/>', '<mesh filename="package://gone/cart.stl"/>'
    ).encode(),
}


@pytest.mark.parametrize("habit", SAVED)
def test_a_resaved_file_gives_the_same_gain(habit, tmp_path, cartpole_gain):
    (tmp_path / "robot.urdf").write_bytes(SAVED[habit])
    assert dann_ros.anneal("cartpole", urdf=tmp_path / "robot.urdf").K == pytest.approx(
        cartpole_gain.K, rel=1e-6
    )


def test_xacro_takes_arguments_and_includes_and_finds_packages_with_or_without_ros(
    tmp_path, monkeypatch
):
    for folder in ("src/own_folder/urdf", "src/beside", "prefix/share/installed"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "src/own_folder/package.xml").write_text("<package><name>own</name></package>")
    for folder, name in (
        ("src/own_folder", "a"),
        ("src/beside", "b"),
        ("prefix/share/installed", "c"),
    ):
        (tmp_path / folder / "part.xacro").write_text(
            f'{XACRO}<xacro:property name="{name}" value="2"/></robot>', "utf-16"
        )
    includes = "".join(
        f'<xacro:include filename="$(find {name})/part.xacro"/>'
        for name in ("own", "beside", "installed")
    )
    head = XACRO + includes + '<xacro:arg name="m" default="1"/><gazebo>$(find absent)</gazebo>'
    path = edited(
        tmp_path / "src/own_folder/urdf",
        ('<robot name="cartpole">', head),
        ('mass value="1"', 'mass value="${a*b*c*$(arg m)}"'),
    )
    with pytest.raises(InputError, match='package "installed" was not found'):
        held(path)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "prefix"))
    assert [
        held(path, xacro_args=given).tree.bodies[0].inertia.mass for given in ({}, {"m": 0.5})
    ] == [8, 4]
    with pytest.raises(InputError, match='no xacro argument "mm"'):
        held(path, xacro_args={"mm": 1})


def test_only_an_effort_interface_drives_a_joint_at_the_tighter_limit(tmp_path):
    interface = '<command_interface name="effort"/>'
    bounded = '<command_interface name="effort"><param name="min">-{}</param><param name="max">90</param></command_interface>'
    assert [
        held(edited(tmp_path, (interface, bounded.format(low)))).effort_limit[0] for low in (7, 70)
    ] == [7, 20]
    with pytest.raises(InputError, match=r"no joint is driven \(slider take other commands"):
        held(edited(tmp_path, ('name="effort"', 'name="position"')))
    hardware = "<hardwareInterface>hardware_interface/{}JointInterface</hardwareInterface>"
    transmission = '<transmission><joint name="{}">' + hardware + "</joint></transmission>"
    both = (
        transmission.format("slider", "Velocity")
        + transmission.format("hinge", "Effort")
        + "</robot>"
    )
    assert held(edited(tmp_path, (interface, ""), ("</robot>", both))).inputs == ["hinge/effort"]


def test_a_mimic_is_refused_with_the_lock_that_helps_and_locking_moves_it_too():
    given = {
        "actuated": [f"panda_joint{i}" for i in range(1, 8)],
        "pose": {"panda_joint4": -2, "panda_joint6": 1},
    }
    with pytest.raises(
        InputError, match=r'"panda_finger_joint2" is a mimic.*lock: \["panda_finger_joint1"\]'
    ):
        held(PANDA, **given)
    robot = held(PANDA, lock={"panda_finger_joint1": 0.03}, **given)
    assert (len(robot.states), robot.tree.locked["panda_finger_joint2"]) == (14, 0.03)
    with pytest.raises(InputError, match=r'"panda_joint4" at 0 rad is on or past its stop'):
        held(PANDA, lock="panda_finger_joint1", actuated=given["actuated"])


def test_locking_a_joint_is_welding_it_there(tmp_path):
    welded = edited(
        tmp_path,
        ('"elbow" type="continuous"', '"elbow" type="fixed"'),
        ('0 -0.035 -0.3"', '0 -0.035 -0.3" rpy="0 0.4 0"'),
        source=ACROBOT,
    )
    locked = held(ACROBOT, lock="elbow", pose={"elbow": 0.4}, actuated="shoulder")
    assert locked.linearization[0] == pytest.approx(
        held(welded, actuated="shoulder").linearization[0]
    )


@pytest.mark.parametrize("typed", ["pi", "3.14", 3.14, "180deg", "180°", "2*pi/2", 3.15])
@pytest.mark.parametrize("driven", ["elbow", "shoulder"])
def test_a_pose_is_read_as_typed_and_snaps_with_a_note(typed, driven):
    robot = held(ACROBOT, pose={"shoulder": typed}, actuated=driven)
    assert (robot.pose, robot.u0) == (
        pytest.approx([np.pi, 0], abs=1e-9),
        pytest.approx([0], abs=1e-9),
    )
    assert any("snapped" in note for note in robot.notes) == str(typed).startswith("3.1")


def test_a_pose_that_cannot_be_held_names_the_joint_the_excess_and_one_that_can():
    excess = 0.2 * 9.81 * 0.4 * np.sin(1)
    with pytest.raises(
        InputError,
        match=f'"hinge" is not driven and is out of balance by {excess:.4g} N m.*{{slider: 0, hinge: 0}}',
    ):
        held(CARTPOLE, pose={"hinge": 1})
    given = {"actuated": ["slider", "hinge"], "effort_limit": {"hinge": 0.3}}
    with pytest.raises(InputError, match=r'"hinge" needs 0\.66.*limit is 0\.3') as raised:
        held(CARTPOLE, pose={"hinge": 1}, **given)
    offered = float(re.search(r"hinge: ([\d.]+)}", str(raised.value))[1])
    assert abs(held(CARTPOLE, pose={"hinge": offered}, **given).u0[1]) == pytest.approx(
        0.27, rel=0.01
    )


def test_a_bent_pose_is_held_by_u0_and_balanced():
    elbow = 0.5
    shoulder = np.pi - np.arctan2(0.21 * np.sin(elbow), 0.075 + 0.18 + 0.21 * np.cos(elbow))
    gain = dann_ros.anneal(ACROBOT, pose={"shoulder": round(shoulder, 2), "elbow": elbow})
    assert gain.x0[:2] == pytest.approx([shoulder, elbow])
    assert gain.u0 == pytest.approx([0.21 * 9.81 * np.sin(shoulder + elbow)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([('type="prismatic"', 'type="floating"')], '"slider" is floating.*lock'),
        ([('type="prismatic"', 'type="planar"')], '"slider" is planar'),
        ([('type="prismatic"', 'type="prismatik"')], 'Did you mean "prismatic"'),
        (
            [("</robot>", WELDED.replace('<child link="tip"', '<child link="cart"'))],
            "closes a loop",
        ),
        (
            [("</robot>", WELDED.replace('<link name="tip"/>', "").replace('"tip"', '"rail"'))],
            '"slider", "hinge", "weld" form a loop',
        ),
        (
            [("</robot>", '<link name="stray"/></robot>')],
            'no joint connects the links "rail", "stray"',
        ),
        ([('<child link="pole"', '<child link="pol"')], '"pol" is not defined.*"pole"'),
        ([('<link name="pole"', '<link name="cart"')], '"cart": is defined twice'),
        ([('value="0.2"', 'value="0,2"')], 'link "pole".*decimal comma'),
        ([('value="0.2"', 'value="-1"')], "mass is negative"),
        (
            [('value="0.2"', 'value="0"'), (POLE, '<inertia ixx="0" iyy="0" izz="0"')],
            'links "pole".*lock',
        ),
        ([('iyy="0.010678"', 'iyy="-0.01"')], "negative principal moment"),
        ([('"0 1 0"', '"0 0 0"')], "axis is zero"),
        ([('"0 1 0"', '"0 1"')], "expected 3 numbers"),
        ([('lower="-2.4"', 'lower="2.4"')], "no room between its limits"),
        ([('lower="-2.4"', 'lower="0"')], '"slider" at 0 m is on or past its stop'),
        ([(HINGE, HINGE + '<dynamics damping="1"/>')], "2 different <dynamics>"),
        ([("<robot ", "<sdf "), ("</robot>", "</sdf>")], "is not a URDF"),
        ([("<robot ", '<!DOCTYPE r [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><robot ')], "entities"),
        ([("</robot>", "<a>" * 100 + "</a>" * 100 + "</robot>")], "nested deeper"),
        (
            [
                ('<robot name="cartpole">', XACRO + '<xacro:macro name="m">'),
                ("</robot>", "</xacro:macro></robot>"),
            ],
            "only defines macros",
        ),
        (
            [
                (
                    '<robot name="cartpole">',
                    XACRO + '<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>',
                )
            ],
            "calls itself|recursion",
        ),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"(?=.*robot.urdf|pose).*(?:{message})"):
        held(edited(tmp_path, *changes))


def test_too_many_joints_and_macro_calls_are_refused(tmp_path, monkeypatch):
    links = "".join(
        f'<link name="{i + 1}"/><joint name="j{i}" type="continuous"><parent link="{i}"/><child link="{i + 1}"/>'
        "</joint>"
        for i in range(41)
    )
    with pytest.raises(InputError, match="41 moving joints, past the limit of 40"):
        hold(Task(urdf=f'<robot><link name="0"/>{links}</robot>'))
    monkeypatch.setattr("dann_ros.settings.limits.XACRO_CALLS", 200)
    doubling = "".join(
        f'<xacro:macro name="m{i + 1}"><xacro:m{i}/><xacro:m{i}/></xacro:macro>' for i in range(40)
    )
    with pytest.raises(InputError, match="limit of 200 macros"):
        urdf.read(f'{XACRO}<xacro:macro name="m0"/>{doubling}<xacro:m40/></robot>')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (HINGE, '<dynamics friction="0.02"/>', r'"hinge" has a friction of 0\.02 N m'),
        (HINGE, '<dynamic damping="1"/>', 'Did you mean "dynamics"'),
        ('<origin xyz="0 -0.1 0"/>', '<origin xzy="0 -0.1 0"/>', '"xzy" is not URDF'),
        (POLE, '<inertia ixx="1" iyy="1" izz="1"', "times that of its shape"),
        (POLE + ' ixy="0" ixz="0" iyz="0"/>', "", "point masses"),
    ],
)
def test_what_may_be_misread_gets_a_warning(tmp_path, old, new, message):
    (warning,) = held(edited(tmp_path, (old, new))).warnings
    assert re.search(message, warning)


def test_a_two_wheeled_balancer_is_refused_unless_its_base_is_said_to_be_fixed():
    inertial = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1"/></inertial>'
    wheels = "".join(
        f'<link name="{side}">{inertial}</link><joint name="{side}" type="continuous"><parent link="body"/><child '
        f'link="{side}"/><axis xyz="0 1 0"/></joint>'
        for side in "lr"
    )
    task = Task(
        urdf=f'<robot><link name="body">{inertial}</link>{wheels}</robot>', actuated=["l", "r"]
    )
    with pytest.raises(
        InputError, match=r'looks like a mobile robot.*"body" would be bolted down.*base: fixed'
    ):
        hold(task)
    assert '"body" is taken as fixed' in hold(task.updated({"base": "fixed"})).notes[0]


def test_a_motion_out_of_reach_names_its_joints(tmp_path):
    with pytest.raises(
        NoGainError,
        match=r"motion of hinge grows at .* out of reach of the driven joints \(slider\)",
    ):
        dann_ros.anneal(edited(tmp_path, ('<axis xyz="0 1 0"/>', '<axis xyz="1 0 0"/>')))


@pytest.mark.parametrize("radius", [0.2, 1.0])
def test_a_radius_past_the_effort_limit_gives_one_that_works(radius):
    with pytest.raises(NoGainError, match=r"effort limit \(slider/effort 2\)") as raised:
        dann_ros.anneal(CARTPOLE, effort_limit=2, radius=radius)
    offered = float(re.search(r"can recover from a radius of ([\d.]+):", str(raised.value))[1])
    assert (
        offered
        <= dann_ros.anneal(CARTPOLE, effort_limit=2, radius=offered).result["basin"]
        < 1.3 * offered
    )


ODD = st.sampled_from(
    [
        "",
        " ",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        "1 1 1",
        "0 0 0",
        "1e12 0 0",
        "x",
        "pole",
        "world",
        "fixed",
        "${1/0}",
        "$(arg a)",
        "\n",
    ]
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 200),
            st.sampled_from(["set", "set", "unset", "drop", "copy", "xacro"]),
            st.integers(0, 9),
            ODD,
        ),
        max_size=4,
    )
)
def test_only_the_packages_own_errors_come_out_of_a_mangled_robot(edits):
    root = ElementTree.fromstring(TEXT)
    for place, action, which, value in edits:
        pairs = [(parent, child) for parent in root.iter() for child in parent]
        parent, child = pairs[place % len(pairs)]
        key = list(child.attrib)[which % len(child.attrib)] if child.attrib else "xyz"
        {
            "set": lambda: child.set(key, value),
            "unset": lambda: child.attrib.pop(key, None),
            "drop": lambda: parent.remove(child),
            "copy": lambda: parent.append(child),
            "xacro": lambda: root.set("xmlns:xacro", "x"),
        }[action]()
    with contextlib.suppress(DannError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert np.isfinite(
            hold(Task(urdf=ElementTree.tostring(root, encoding="unicode"))).growth_rate
        )
