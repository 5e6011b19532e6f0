"""Reading robots as people save them, and refusing by name what cannot be modelled."""

import contextlib
import re
import threading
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
from dann_ros.robot.holding.from_task import hold
from dann_ros.robot.urdf import macros
from dann_ros.settings.task import Task

TEXT = CARTPOLE.read_text()
ACROBOT = ROOT / "urdf" / "acrobot.urdf"
HINGE = '<dynamics damping="0.001"/>'
POLE = '<inertia ixx="0.010678" iyy="0.010678" izz="0.0000225"'
CART_BOX = '<box size="0.3 0.16 0.12"/>'
ROBOT_TAG = '<robot name="cartpole">'
WELDED = (
    '<link name="tip"/>'
    '<joint name="weld" type="fixed">'
    '<parent link="pole"/><child link="tip"/><axis xyz="0 0 0"/>'
    "</joint></robot>"
)


def held(path, **changes):
    return hold(Task.load(path, changes))


def cartpole_with(*changes):
    text = TEXT
    for old, new in changes:
        text = text.replace(old, new)
    return text


COMMENTED = "<!-- é -->\n" + cartpole_with(("<link", "<!-- <link name='x'/> --><link"))
CRLF_AND_TABS = cartpole_with(("\n", "\r\n"), ("  ", "\t"), ('"0 1 0"', '" 0\t1  0 "'))
NAMESPACED = cartpole_with(
    ("<robot", '<robot xmlns="http://a"'), ("</robot>", "<drake:x/></robot>")
)
MISSING_MESH = cartpole_with((CART_BOX, '<mesh filename="package://gone/cart.stl"/>'))

# The pole's inertial frame is turned by 90 degrees about x, and iyy and izz are swapped to match.
TURNED_FRAME = TEXT.replace(
    '<origin xyz="0 0 0.4"/>', '<origin xyz="0 0 0.4" rpy="1.5707963267948966 0 0"/>', 1
)
TURNED_POLE = '<inertia ixx="0.010678" izz="0.010678" iyy="0.0000225"'

SAVED = {
    "comments": COMMENTED.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Latin-1": TEXT.replace("A 1 kg", "Ä 1 kg").encode("latin-1"),
    "CRLF and tabs": CRLF_AND_TABS.encode(),
    "long axis": TEXT.replace('"0 1 0"', '"0 2.5 0"').encode(),
    "no axis": TEXT.replace('<axis xyz="1 0 0"/>', "").encode(),
    "massless link": TEXT.replace("</robot>", WELDED).encode(),
    "namespaces": NAMESPACED.encode(),
    "inertial rpy": TURNED_FRAME.replace(POLE, TURNED_POLE).encode(),
    "missing mesh": MISSING_MESH.encode(),
}


@pytest.mark.parametrize("habit", SAVED)
def test_a_resaved_file_gives_the_same_gain(habit, tmp_path, cartpole_gain):
    path = tmp_path / "robot.urdf"
    path.write_bytes(SAVED[habit])

    gain = dann_ros.anneal("cartpole", urdf=path)

    assert gain.K == pytest.approx(cartpole_gain.K, rel=1e-6)


def test_xacro_takes_arguments_and_includes_and_finds_packages_with_or_without_ros(
    tmp_path, monkeypatch
):
    own = tmp_path / "src/own_folder"
    beside = tmp_path / "src/beside"
    installed = tmp_path / "prefix/share/installed"
    for folder, property_name in ((own, "a"), (beside, "b"), (installed, "c")):
        folder.mkdir(parents=True)
        part = f'{XACRO}<xacro:property name="{property_name}" value="2"/></robot>'
        (folder / "part.xacro").write_text(part, "utf-16")
    (own / "package.xml").write_text("<package><name>own</name></package>")
    (own / "urdf").mkdir()

    head = XACRO + (
        '<xacro:include filename="$(find own)/part.xacro"/>'
        '<xacro:include filename="$(find beside)/part.xacro"/>'
        '<xacro:include filename="$(find installed)/part.xacro"/>'
        '<xacro:arg name="m" default="1"/>'
        "<gazebo>$(find absent)</gazebo>"
    )
    computed_mass = ('mass value="1"', 'mass value="${a*b*c*$(arg m)}"')
    path = edited(own / "urdf", (ROBOT_TAG, head), computed_mass)

    def cart_mass(arguments):
        return held(path, xacro_args=arguments).tree.bodies[0].inertia.mass

    with pytest.raises(InputError, match='package "installed" was not found'):
        held(path)

    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "prefix"))
    assert cart_mass({}) == 8
    assert cart_mass({"m": 0.5}) == 4
    with pytest.raises(InputError, match='no xacro argument "mm"'):
        held(path, xacro_args={"mm": 1})


def test_an_undefined_xacro_argument_names_the_setting_that_gives_it():
    with pytest.raises(InputError, match=r"argument m\. Give it in the setting xacro_args"):
        urdf.read(f'{XACRO}<link name="$(arg m)"/></robot>')


def test_a_xacro_file_is_expanded_alone_while_another_thread_expands_one(monkeypatch):
    import xacro

    own_function = xacro.eval_text
    found_in_place = []
    make_hooks = macros._Hooks
    second = threading.Thread(target=urdf.read, args=[f'{XACRO}<link name="${{2}}"/></robot>'])
    second_has_arrived = threading.Event()

    def noting_hooks(path):
        found_in_place.append(xacro.eval_text)
        return make_hooks(path)

    class WatchedLock(contextlib.AbstractContextManager):
        lock = threading.Lock()

        def __enter__(self):
            if threading.current_thread() is second:
                second_has_arrived.set()
            self.lock.acquire()

        def __exit__(self, *_):
            self.lock.release()

    def start_the_second(package, folder):
        second.start()
        assert second_has_arrived.wait(60)

    monkeypatch.setattr(macros, "_Hooks", noting_hooks)
    monkeypatch.setattr(macros, "_LOCK", WatchedLock())
    monkeypatch.setattr(macros.packages, "find", start_the_second)

    urdf.read(f'{XACRO}<link name="${{1}}$(find anything)"/></robot>')
    second.join()

    assert found_in_place == [own_function, own_function]


def bounded_interface(minimum, maximum):
    return (
        '<command_interface name="effort">'
        f'<param name="min">{minimum}</param><param name="max">{maximum}</param>'
        "</command_interface>"
    )


def transmission(joint, kind):
    return (
        f'<transmission><joint name="{joint}">'
        f"<hardwareInterface>hardware_interface/{kind}JointInterface</hardwareInterface>"
        "</joint></transmission>"
    )


def test_only_an_effort_interface_drives_a_joint_at_the_tighter_limit(tmp_path):
    interface = '<command_interface name="effort"/>'

    tight = held(edited(tmp_path, (interface, bounded_interface(-7, 90))))
    assert tight.effort_limit[0] == 7

    loose = held(edited(tmp_path, (interface, bounded_interface(-70, 90))))
    assert loose.effort_limit[0] == 20

    with pytest.raises(InputError, match="by position, and does not say how stiff"):
        held(edited(tmp_path, ('name="effort"', 'name="position"')))

    transmissions = transmission("slider", "Effort")
    path = edited(tmp_path, (interface, ""), ("</robot>", transmissions + "</robot>"))
    assert held(path).inputs == ["slider/effort"]


def test_a_mimic_is_refused_with_the_lock_that_helps_and_locking_moves_it_too():
    arm = [f"panda_joint{i}" for i in range(1, 8)]
    pose = {"panda_joint4": -2, "panda_joint6": 1}

    advice = r'"panda_finger_joint2" is a mimic.*lock: \["panda_finger_joint1"\]'
    with pytest.raises(InputError, match=advice):
        held(PANDA, actuated=arm, pose=pose)

    robot = held(PANDA, lock={"panda_finger_joint1": 0.03}, actuated=arm, pose=pose)
    assert len(robot.states) == 14
    assert robot.tree.locked["panda_finger_joint2"] == 0.03

    with pytest.raises(InputError, match=r'"panda_joint4" at 0 rad is on or past its stop'):
        held(PANDA, lock="panda_finger_joint1", actuated=arm)


def test_locking_a_joint_is_welding_it_there(tmp_path):
    path = edited(
        tmp_path,
        ('"elbow" type="continuous"', '"elbow" type="fixed"'),
        ('0 -0.035 -0.3"', '0 -0.035 -0.3" rpy="0 0.4 0"'),
        source=ACROBOT,
    )

    welded = held(path, actuated="shoulder")
    locked = held(ACROBOT, lock="elbow", pose={"elbow": 0.4}, actuated="shoulder")

    assert locked.linearization[0] == pytest.approx(welded.linearization[0])


@pytest.mark.parametrize("typed", ["pi", "3.14", 3.14, "180deg", "180°", "2*pi/2", 3.15])
@pytest.mark.parametrize("driven", ["elbow", "shoulder"])
def test_a_pose_is_read_as_typed_and_snaps_with_a_note(typed, driven):
    robot = held(ACROBOT, pose={"shoulder": typed}, actuated=driven)

    assert robot.pose == pytest.approx([np.pi, 0], abs=1e-9)
    assert robot.u0 == pytest.approx([0], abs=1e-9)

    is_approximate = str(typed).startswith("3.1")
    has_note = any("snapped" in note for note in robot.notes)
    assert has_note == is_approximate


def test_a_pose_that_cannot_be_held_names_the_joint_the_excess_and_one_that_can():
    gravity_torque = 0.2 * 9.81 * 0.4 * np.sin(1)
    message = (
        f'"hinge" is not driven and is out of balance by {gravity_torque:.4g} N m'
        ".*{slider: 0, hinge: 0}"
    )
    with pytest.raises(InputError, match=message):
        held(CARTPOLE, pose={"hinge": 1})

    weak_motor = {"actuated": ["slider", "hinge"], "effort_limit": {"hinge": 0.3}}
    with pytest.raises(InputError, match=r'"hinge" needs 0\.66.*limit is 0\.3') as raised:
        held(CARTPOLE, pose={"hinge": 1}, **weak_motor)

    offered = float(re.search(r"hinge: ([\d.]+)}", str(raised.value))[1])
    robot = held(CARTPOLE, pose={"hinge": offered}, **weak_motor)
    assert abs(robot.u0[1]) == pytest.approx(0.27, rel=0.01)


def test_a_bent_pose_is_held_by_u0_and_balanced():
    elbow = 0.5
    # This shoulder angle puts the centre of mass straight above the shoulder.
    shoulder = np.pi - np.arctan2(0.21 * np.sin(elbow), 0.075 + 0.18 + 0.21 * np.cos(elbow))

    gain = dann_ros.anneal(ACROBOT, pose={"shoulder": round(shoulder, 2), "elbow": elbow})

    assert gain.x0[:2] == pytest.approx([shoulder, elbow])
    assert gain.u0 == pytest.approx([0.21 * 9.81 * np.sin(shoulder + elbow)])


WELDED_TO_CART = WELDED.replace('<child link="tip"', '<child link="cart"')
WELDED_TO_RAIL = WELDED.replace('<link name="tip"/>', "").replace('"tip"', '"rail"')
ENTITIES = '<!DOCTYPE r [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'
ENDLESS_MACRO = '<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([('type="prismatic"', 'type="floating"')], '"slider" is floating.*lock'),
        ([('type="prismatic"', 'type="planar"')], '"slider" is planar'),
        ([('type="prismatic"', 'type="prismatik"')], 'Did you mean "prismatic"'),
        ([("</robot>", WELDED_TO_CART)], "closes a loop"),
        ([("</robot>", WELDED_TO_RAIL)], '"slider", "hinge", "weld" form a loop'),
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
        ([("<robot ", "<sdf "), ("</robot>", "</sdf>")], "is SDF.*sdf2urdf"),
        ([("<robot ", "<scene "), ("</robot>", "</scene>")], "is no URDF or MJCF"),
        ([("<robot ", ENTITIES + "<robot ")], "entities"),
        ([("</robot>", "<a>" * 100 + "</a>" * 100 + "</robot>")], "nested deeper"),
        (
            [
                (ROBOT_TAG, XACRO + '<xacro:macro name="m">'),
                ("</robot>", "</xacro:macro></robot>"),
            ],
            "only defines macros",
        ),
        ([(ROBOT_TAG, XACRO + ENDLESS_MACRO)], "calls itself|recursion"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"(?=.*robot.urdf|pose).*(?:{message})"):
        held(edited(tmp_path, *changes))


def test_too_many_joints_are_refused():
    chain = '<link name="0"/>'
    for i in range(41):
        chain += (
            f'<link name="{i + 1}"/>'
            f'<joint name="j{i}" type="continuous">'
            f'<parent link="{i}"/><child link="{i + 1}"/>'
            "</joint>"
        )

    with pytest.raises(InputError, match="41 moving joints, past the limit of 40"):
        hold(Task(urdf=f"<robot>{chain}</robot>"))


def test_too_many_macro_calls_are_refused(monkeypatch):
    monkeypatch.setattr("dann_ros.settings.limits.XACRO_CALLS", 200)
    doubling_macros = '<xacro:macro name="m0"/>'
    for i in range(40):
        doubling_macros += f'<xacro:macro name="m{i + 1}"><xacro:m{i}/><xacro:m{i}/></xacro:macro>'

    with pytest.raises(InputError, match="limit of 200 macros"):
        urdf.read(f"{XACRO}{doubling_macros}<xacro:m40/></robot>")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (HINGE, '<dynamic damping="1"/>', 'Did you mean "dynamics"'),
        ('<origin xyz="0 -0.1 0"/>', '<origin xzy="0 -0.1 0"/>', '"xzy" is not URDF'),
        (POLE, '<inertia ixx="1" iyy="1" izz="1"', "times that of its shape"),
        (POLE + ' ixy="0" ixz="0" iyz="0"/>', "", "point masses"),
    ],
)
def test_what_may_be_misread_gets_a_warning(tmp_path, old, new, message):
    (warning,) = held(edited(tmp_path, (old, new))).warnings
    assert re.search(message, warning)


def test_a_robot_on_wheels_is_held_only_if_its_base_is_said_to_be_fixed():
    inertial = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1"/></inertial>'
    wheels = ["l", "r"]
    parts = f'<link name="body">{inertial}</link>'
    for wheel in wheels:
        parts += (
            f'<link name="{wheel}">{inertial}</link>'
            f'<joint name="{wheel}" type="continuous">'
            f'<parent link="body"/><child link="{wheel}"/><axis xyz="0 1 0"/>'
            "</joint>"
        )
    task = Task(urdf=f"<robot>{parts}</robot>", actuated=wheels)

    message = r'looks like a mobile robot.*"body" would be bolted down.*base: fixed'
    with pytest.raises(InputError, match=message):
        hold(task)

    robot = hold(task.updated({"base": "fixed"}))
    assert '"body" is taken as fixed' in robot.notes[0]


def test_a_motion_out_of_reach_names_its_joints(tmp_path):
    falls_sideways = edited(tmp_path, ('<axis xyz="0 1 0"/>', '<axis xyz="1 0 0"/>'))

    message = r"motion of hinge grows at .* out of reach of the driven joints \(slider\)"
    with pytest.raises(NoGainError, match=message):
        dann_ros.anneal(falls_sideways)


@pytest.mark.parametrize("radius", [0.2, 1.0])
def test_a_radius_past_the_effort_limit_gives_one_that_works(radius):
    with pytest.raises(NoGainError, match=r"effort limit \(slider/effort 2 N\)") as raised:
        dann_ros.anneal(CARTPOLE, effort_limit=2, radius=radius)
    offered = float(
        re.search(r"can recover from a radius of ([\d.]+) \(SI\):", str(raised.value))[1]
    )

    gain = dann_ros.anneal(CARTPOLE, effort_limit=2, radius=offered)

    assert offered <= gain.result["basin"] < 1.3 * offered


ODD_VALUES = [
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

# The arguments of `mangle` after the first.
EDITS = st.tuples(
    st.integers(0, 200),
    st.sampled_from(["set", "set", "unset", "drop", "copy", "xacro"]),
    st.integers(0, 9),
    st.sampled_from(ODD_VALUES),
)


def mangle(root, element_index, action, attribute_index, value):
    pairs = []
    for parent in root.iter():
        pairs += [(parent, child) for child in parent]
    parent, child = pairs[element_index % len(pairs)]

    attributes = list(child.attrib) or ["xyz"]
    attribute = attributes[attribute_index % len(attributes)]

    if action == "set":
        child.set(attribute, value)
    elif action == "unset":
        child.attrib.pop(attribute, None)
    elif action == "drop":
        parent.remove(child)
    elif action == "copy":
        parent.append(child)
    else:
        root.set("xmlns:xacro", "x")


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(EDITS, max_size=4))
def test_only_the_packages_own_errors_come_out_of_a_mangled_robot(edits):
    root = ElementTree.fromstring(TEXT)
    for edit in edits:
        mangle(root, *edit)
    text = ElementTree.tostring(root, encoding="unicode")

    with contextlib.suppress(DannError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        robot = hold(Task(urdf=text))
        assert np.isfinite(robot.growth_rate)
