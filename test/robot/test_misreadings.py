"""Files that could give a gain for a robot that does not exist: each is modelled, refused, or gets a warning."""

import re

import numpy as np
import pytest
from references import riccati
from scipy.signal import cont2discrete
from support import CARTPOLE, ROOT, SHARED, XACRO, edited, needs_shared, weights
from test_urdf import HINGE, held

import dann_ros
from dann_ros import DannWarning, InputError
from dann_ros.robot import urdf
from dann_ros.robot.urdf import packages
from dann_ros.systems.build import load

HINGE_STATE = '<state_interface name="position"><param'
HINGE_DRIVEN = (HINGE_STATE, '<command_interface name="effort"/>' + HINGE_STATE)
SPRING = '<gazebo reference="hinge"><springStiffness>0.5</springStiffness></gazebo>'
MOTOR = '<transmission><joint name="slider"/><actuator>{}</actuator></transmission>'


def added(text):
    return "</robot>", text + "</robot>"


def warnings_of(path, **settings):
    return load(path, settings)[1].warnings


def revolute(lower, upper):
    return ('"continuous"', '"revolute"'), (HINGE, f'<limit lower="{lower}" upper="{upper}"/>')


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([HINGE_DRIVEN], r"""If "hinge" has no motor, use --set 'actuated=\[slider\]'"""),
        ([('"effort"', '"velocity"')], '"slider" by velocity, but the gain gives it a force'),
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
        (
            [
                added(
                    MOTOR.format(
                        "<mechanicalReduction>100</mechanicalReduction><motorInertia>3e-4</motorInertia>"
                    )
                )
            ],
            r"adds 3 kg to its own 1\.2 kg",
        ),
        (
            [
                added(
                    MOTOR.format(
                        '<drake:gear_ratio value="10"/><drake:rotor_inertia value="0.02"/>'
                    )
                )
            ],
            "adds 2 kg",
        ),
        ([added('<gazebo reference="pole"><gravity>false</gravity></gazebo>')], 'gravity "false"'),
        (
            [added('<gazebo reference="pole"><turnGravityOff>true</turnGravityOff></gazebo>')],
            "turnGravityOff",
        ),
        (
            [added('<gazebo reference="pole"><dampingFactor>0.1</dampingFactor></gazebo>')],
            "dampingFactor",
        ),
        (
            [added('<gazebo><joint name="rod"><parent>pole</parent></joint></gazebo>')],
            "states <joint>",
        ),
        (
            [added('<gazebo><plugin filename="gz-sim-lift-drag-system"/></gazebo>')],
            "the plugin .*lift-drag",
        ),
        ([added('<mujoco><default><joint armature="0.1"/></default></mujoco>')], 'armature "0.1"'),
        ([added('<mujoco><option gravity="0 0 -1.6"/></mujoco>')], 'gravity "0 0 -1.6"'),
        (
            [
                added(
                    '<drake:linear_spring_damper name="s"><drake:link_A name="pole"/></drake:linear_spring_damper>'
                )
            ],
            "spring",
        ),
        ([added('<mujoco><compiler inertiafromgeom="true"/></mujoco>')], "inertiafromgeom"),
        (
            [
                (
                    '<link name="pole">',
                    '<link name="pole"><contact><inertia_scaling value="3"/></contact>',
                )
            ],
            "scaling",
        ),
        (
            [
                added(
                    '<gazebo><plugin filename="gz-sim-joint-position-controller-system"/></gazebo>'
                )
            ],
            "the plugin",
        ),
        ([added('<gazebo><plugin filename="libgazebo_ros_force.so"/></gazebo>')], "the plugin"),
        (
            [(HINGE, '<safety_controller soft_lower_limit="-1" k_velocity="9"/>')],
            "soft_lower_limit",
        ),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_a_file_states_and_we_may_misread_gets_one_warning(tmp_path, changes, message):
    settings = {"actuated": "slider"} if "by velocity" in message else {}
    (warning,) = warnings_of(edited(tmp_path, *changes), **settings)
    assert re.search(message, warning)


@pytest.mark.parametrize(
    "changes",
    [
        [],
        revolute(-12.56, 12.56),
        revolute(-6.283, 6.283),
        revolute("-1e16", "1e16"),
        [('"0 -0.1 0"', '"0 -0.1 0" quat_xyzw="0 0 0 1"')],
        [added(MOTOR.format("<mechanicalReduction>50</mechanicalReduction>"))],
        [
            added(
                '<gazebo reference="pole"><mu1>1</mu1><kd>9</kd><gravity>true</gravity><material>A</material></gazebo>'
            )
        ],
        [
            added(
                '<gazebo reference="hinge"><implicitSpringDamper>1</implicitSpringDamper></gazebo>'
            )
        ],
        [
            added(
                "<gazebo><static>false</static><plugin filename='ros2_control'><damping>3</damping></plugin></gazebo>"
            )
        ],
        [
            added(
                '<mujoco><option gravity="0.0 0.0 -9.81"/><default><geom friction="1 0.5 0.5"/></default></mujoco>'
            )
        ],
        [("</hardware>", '<param name="kinematics/hash">calib_1</param></hardware>')],
        [
            (
                'velocity="10"/>',
                'velocity="10"/><safety_controller soft_lower_limit="-2.4" soft_upper_limit="2.4"/>',
            )
        ],
        [
            added(
                '<mujoco><compiler meshdir="m" balanceinertia="true" fusestatic="false"/></mujoco>'
            )
        ],
    ],
    ids=str,
)
def test_what_changes_nothing_gets_no_warning(tmp_path, changes):
    assert warnings_of(edited(tmp_path, *changes)) == []


def test_the_other_reading_of_the_driven_joints_is_the_real_one(tmp_path):
    zero = edited(tmp_path, HINGE_DRIVEN, (HINGE, '<limit effort="0"/>'))
    assert re.search(r"actuated=\[slider\].*effort=\"0\"", " ".join(warnings_of(zero)))
    assert warnings_of(zero, actuated="slider") == []
    assert warnings_of(edited(tmp_path, HINGE_DRIVEN), actuated=["slider", "hinge"]) == []
    furuta = ROOT / "urdf/furuta.urdf"
    driven, passive = held(furuta).tree.joints
    both = f'<joint name="{passive}"><command_interface name="effort"/></joint>'
    (warning,) = warnings_of(
        edited(tmp_path, added(f"<ros2_control>{both}</ros2_control>"), source=furuta)
    )
    assert f"'actuated=[{driven}]'" in warning


def test_a_task_that_inspect_writes_does_not_confirm_a_doubtful_reading(dann, tmp_path):
    assert (
        dann("inspect", edited(tmp_path, HINGE_DRIVEN), "--write-task", tmp_path / "task.yaml")[0]
        == 0
    )
    assert "actuated=[slider]" in warnings_of(tmp_path / "task.yaml")[0]


def test_a_pose_or_a_start_in_degrees_gets_a_warning():
    found = warnings_of(
        CARTPOLE, actuated=["slider", "hinge"], pose={"hinge": 90}, start={"hinge": 5}
    )
    assert [warning.partition(":")[0] + warning.rpartition(" ")[2] for warning in found] == [
        "pose90deg.",
        "start5deg.",
    ]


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
    inertial = f'<inertial><origin xyz="{centre}"/><mass value="0.01"/><inertia ixx="2e-5" iyy="2e-5" izz="4e-5"/></inertial>'
    parts = "".join(
        f'<link name="l{i}">{inertial}</link><joint name="j{i}" type="continuous"><parent link="body"/>'
        f'<child link="l{i}"/><origin xyz="{np.cos(i)} {np.sin(i)} 0"/><axis xyz="0 0 1"/></joint>'
        for i in range(rotors)
    )
    robot, driven = f'<robot><link name="body"/>{parts}</robot>', [f"j{i}" for i in range(rotors)]
    with pytest.raises(InputError, match=r"rotors at j0, j1, j2.*base: fixed"):
        load(robot, {"actuated": driven})
    assert len(load(robot, {"actuated": driven, "base": "fixed"})[1].inputs) == rotors


def test_a_spring_is_in_the_model_in_pybullet_and_in_the_saved_task(tmp_path):
    cart, pole, arm, inertia, spring = 1.0, 0.2, 0.4, 0.010678, 0.5
    mass = np.array([[cart + pole, pole * arm], [pole * arm, inertia + pole * arm**2]])
    forces = np.linalg.solve(
        mass, [[0, 0, -0.1, 0, 1], [0, pole * 9.81 * arm - spring, 0, -0.001, 0]]
    )
    A, B = np.vstack([np.eye(2, 4, 2), forces[:, :4]]), np.vstack([[[0], [0]], forces[:, 4:]])
    with pytest.warns(DannWarning, match="spring"):
        gain = dann_ros.anneal(
            edited(tmp_path, added(SPRING)), radius=0.01, period=0.01, substeps=8
        )
    sampled = cont2discrete((A, B, np.eye(4), np.zeros((4, 1))), 0.01)[:2]
    assert gain.K == pytest.approx(riccati(*sampled, *weights(gain))[0], rel=0.02)
    assert all(
        stage["model_cost"] == pytest.approx(stage["pybullet_cost"], rel=1e-3)
        for stage in gain.history
    )
    assert load(gain.task, {})[1].robot.linearization[0] == pytest.approx(A)
    assert gain.wrap == []


def test_a_spring_moves_the_efforts_that_hold_a_pose(tmp_path):
    spring = '<gazebo reference="slider"><springStiffness>4</springStiffness><springReference>1</springReference></gazebo>'
    robot = held(edited(tmp_path, added(spring)), pose={"slider": 1.5})
    assert (robot.u0, robot.free) == (pytest.approx([2]), [])


@pytest.mark.parametrize(
    ("declared", "saved", "name"),
    [
        ("Shift_JIS", "shift_jis", "振り子"),
        ("GBK", "gbk", "摆杆"),
        ("windows-1251", "cp1251", "шарнир"),
        ("Shift_JIS", "cp932", "振り子①"),
        ("gb2312", "gbk", "摆杆堃"),
        ("ISO-8859-1", "cp1252", "pole’s"),
        ("Shift_JIS", "utf-8", "振り子"),
        ("ISO-8859-1", "utf-8", "gelenkä"),
        ("UTF-8", "cp1252", "gelenkä"),
        ("UTF-8", "utf-16", "摆杆"),
        ("no-such-encoding", "cp1252", "gelenkä"),
    ],
)
@pytest.mark.parametrize("file", ["robot.urdf", "robot.xml", "included"])
def test_the_declared_encoding_is_followed_and_a_wrong_one_does_no_harm(
    tmp_path, declared, saved, name, file
):
    text = (
        CARTPOLE.read_text()
        .replace("?>", f' encoding="{declared}"?><!-- {name} -->', 1)
        .replace("hinge", name)
    )
    if file != "included":  # xacro itself refuses a prefix that is not declared.
        text = text.replace("</robot>", "<drake:x/></robot>")
    (path := tmp_path / file).write_bytes(text.encode(saved))
    if file == "included":
        (path := tmp_path / "top.xacro").write_text(
            f'{XACRO}<xacro:include filename="included"/></robot>'
        )
    assert held(path).tree.joints == ["slider", name]


def test_a_blank_line_before_the_declaration_is_harmless_and_an_encoding_that_does_not_fit_gets_a_warning(
    tmp_path,
):
    text = (
        CARTPOLE.read_text()
        .replace("?>", ' encoding="windows-1251"?>', 1)
        .replace("hinge", "шарнир")
    )
    (path := tmp_path / "robot.urdf").write_bytes(b"\r\n" + text.encode("cp1251"))
    assert held(path).tree.joints[1] == "шарнир"
    path.write_bytes(text.replace("windows-1251", "US-ASCII").encode("cp1251"))
    with pytest.warns(DannWarning, match="not in the encoding that it declares"):
        held(path)


def test_a_truncated_file_in_another_encoding_is_called_malformed(tmp_path):
    text = CARTPOLE.read_text().replace("?>", ' encoding="Shift_JIS"?><!-- 台車、振り子 -->', 1)
    (tmp_path / "robot.urdf").write_bytes(text[:-700].encode("shift_jis"))
    with pytest.raises(InputError, match=r"robot\.urdf: line \d+: malformed XML"):
        urdf.read(tmp_path / "robot.urdf")


def test_find_takes_the_sourced_package_then_a_declared_one_then_a_folder_of_that_name(
    tmp_path, monkeypatch
):
    near, declared, sourced = (
        tmp_path / "bot/bringup/urdf",
        tmp_path / "bot/bot",
        tmp_path / "install/share/bot",
    )
    for folder in (near, sourced):
        folder.mkdir(parents=True)
    assert packages.find("bot", near) == tmp_path / "bot"
    declared.mkdir()
    (declared / "package.xml").write_text("<package><name>bot</name></package>")
    assert packages.find("bot", near) == declared
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert packages.find("bot", near) == sourced


@needs_shared
@pytest.mark.parametrize(
    ("file", "settings", "message", "K"),
    [
        ("plain.urdf", {}, "^$", [-18.5, -45.7, -12.5, -8.1]),
        ("passive_effort.urdf", {}, r"actuated=\[track\]", None),
        ("passive_effort.urdf", {"actuated": "track"}, "^$", [-18.5, -45.7, -12.5, -8.1]),
        ("effort_zero_passive.urdf", {}, r'actuated=\[track\].*effort="0"', None),
        ("rotor.urdf", {}, "adds 3 kg", None),
        ("spring_gz.urdf", {}, "spring of 1 N m/rad", None),
        ("velocity_interface.urdf", {"actuated": "track"}, "gives it a force", None),
        ("continuous_ab_ts.json", {}, "`continuous: true`", None),
    ],
)
def test_the_collected_cases(file, settings, message, K):
    path = SHARED / "cases" / file
    assert re.search(message, " ".join(warnings_of(path, **settings)))
    if K:
        assert dann_ros.anneal(path, **settings).K[0] == pytest.approx(K, rel=0.03)
