"""MJCF files. What is expected comes from MuJoCo's own simulation of each."""

import re
import subprocess
import sys

import mujoco
import numpy as np
import pytest
import trimesh
from support import words

import dann_ros
from benchmarks.mjcf import GYMNASIUM, recoveries
from benchmarks.scene_rig import SceneRig
from dann_ros import Gain, InputError
from dann_ros.robot import urdf
from dann_ros.systems.build import load

MOTOR = '<motor joint="rail" gear="20" ctrlrange="-1 1"/>'
PIVOT = '<joint name="pivot" axis="0 1 0" damping="0.001"/>'
CARTPOLE = f"""<mujoco model="rig"><option timestep="0.002"/>
<default><geom contype="0" conaffinity="0" rgba="1 0 0 1"/></default>
<worldbody><body name="cart"><joint name="rail" type="slide" axis="1 0 0" range="-2 2"/>
  <geom name="cart" type="box" size=".1 .1 .05" mass="1"/><site name="hook"/>
  <body name="pole">{PIVOT}<site name="tip" pos="0 0 .6"/>
    <geom type="capsule" fromto="0 0 0 0 0 .6" size=".02" mass=".2"/></body>
</body></worldbody><actuator>{MOTOR}</actuator></mujoco>"""

TYRE = '<geom type="cylinder" size=".05 .01" zaxis="0 1 0" mass=".08" friction=".6"/>'
WHEEL_MOTORS = "".join(f'<motor joint="{j}" gear="0.6" ctrlrange="-1 1"/>' for j in "LR")
BALANCER = f"""<mujoco><option timestep="0.001"/><worldbody>
<geom type="plane" size="0 0 1" friction=".7"/>
<body name="body" pos="0 0 .1"><freejoint/>
  <geom type="box" size=".03 .07 .08" pos="0 0 .09" mass="1"/>
  <site name="board" pos=".01 0 .1" euler="90 0 180"/>
  <body pos="0 .1 0"><joint name="L" axis="0 1 0" damping=".001" armature="1e-4"/>{TYRE}</body>
  <body pos="0 -.1 0"><joint name="R" axis="0 -1 0" damping=".001" armature="1e-4"/>{TYRE}</body>
</body></worldbody><actuator>{WHEEL_MOTORS}</actuator>
<sensor><gyro site="board"/><jointpos joint="L"/></sensor></mujoco>"""


def saved(folder, *changes, text=CARTPOLE):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "robot.xml").write_text(text)
    return folder / "robot.xml"


def added(text):
    return "</mujoco>", text + "</mujoco>"


def random_model(seed):
    """Return a tree with several joints to a body, off its origin, with every attribute."""
    rng = np.random.default_rng(seed)

    def numbers(count, low=-0.4, high=0.4):
        return words(rng.uniform(low, high, count))

    def body(name, joints, inside=""):
        text = f'<body name="{name}" pos="{numbers(3)}" quat="{numbers(4)}">'
        for index, kind in enumerate(joints):
            text += (
                f'<joint name="{name}{index}" type="{kind}" pos="{numbers(3)}" axis="{numbers(3)}" '
                f'ref="{numbers(1)}" springref="{numbers(1)}" stiffness="{numbers(1, 0, 2)}" '
                f'damping="{numbers(1, 0, 1)}" armature="{numbers(1, 0, 0.1)}"/>'
            )
        for kind in ("box", "ellipsoid"):
            text += f'<geom type="{kind}" size="{numbers(3, 0.03, 0.1)}" pos="{numbers(3)}"/>'
        return f"{text}{inside}</body>"

    branches = body("b", [], body("c", ["hinge"])) + body("d", ["slide", "hinge"])
    motors = "".join(f'<motor joint="{name}"/>' for name in ("a0", "a1", "c0", "d0", "d1"))
    return (
        f'<mujoco><compiler angle="radian"/><option gravity="{numbers(3, -9, 9)}">'
        f'<flag contact="disable"/></option><worldbody>{body("a", ["hinge"] * 2, branches)}'
        f"</worldbody><actuator>{motors}</actuator></mujoco>"
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_random_tree_moves_as_in_mujoco_and_so_does_its_record(seed):
    model = mujoco.MjModel.from_xml_string(random_model(seed))
    model.opt.timestep = 1e-4
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_EULERDAMP
    data = mujoco.MjData(model)
    task, system = load(random_model(seed), {"period": 0.01, "substeps": 100})
    error, command = np.split(np.random.default_rng(seed).uniform(-1, 1, 15), [10])

    assert system.x0[:5] == pytest.approx(model.qpos0)
    data.qpos, data.qvel = np.split(system.x0 + error, 2)
    data.ctrl = system.u0 + command
    mujoco.mj_step(model, data, 100)

    for each in (system, load(task.to_dict() | system.record(), {})[1]):
        stepped = each.x0 + each.step(error[None], command[None])[0]
        assert stepped == pytest.approx(np.concatenate([data.qpos, data.qvel]), abs=1e-7)


@pytest.mark.parametrize("path", GYMNASIUM, ids=lambda path: path.stem)
def test_gymnasiums_pendulums_balance_in_mujoco_with_no_setting(path):
    gain = dann_ros.anneal(path)

    assert gain.warnings == []
    assert recoveries(path, gain, starts=8) == 8


@pytest.mark.parametrize(
    ("actuator", "command"),
    [
        ('<motor joint="rail" gear="-20" ctrlrange="-1 1"/>', "effort"),
        ('<general joint="rail" gear="20" dyntype="filter" dynprm=".02"/>', "effort"),
        ('<velocity joint="rail" kv="40" forcerange="-20 20"/>', "velocity"),
        ('<position joint="rail" kp="200" kv="10" ctrlrange="-1 1"/>', "position"),
    ],
)
def test_each_kind_of_actuator_balances_in_mujoco(tmp_path, actuator, command):
    path = saved(tmp_path, (MOTOR, actuator))
    gain = dann_ros.anneal(path)

    errors = SceneRig(path, gain).from_error(np.array([0, 0.05, 0, 0]), seconds=10)

    assert gain.inputs == [f"rail/{command}"]
    assert np.abs(errors[-50:]).max() < 0.005


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [(MOTOR, '<motor joint="rail" gear="20" ctrlrange="-1 1" forcerange="-.3 .5"/>')],
        [(MOTOR, '<general joint="rail" gear="-2" gainprm="3" ctrlrange="-4 5"/>')],
        [('range="-2 2"', 'range="-2 2" actuatorfrcrange="-7 7"')],
    ],
    ids=str,
)
def test_the_effort_limit_is_the_most_that_mujoco_gives_both_ways(tmp_path, changes):
    path = saved(tmp_path, *changes)
    model = mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    efforts = []
    for data.ctrl[0] in (-1e6, 1e6):
        mujoco.mj_forward(model, data)
        efforts.append(abs(data.qfrc_actuator[0]))

    assert load(path, {})[1].effort_limit == pytest.approx([min(efforts)])


def test_stops_friction_gravity_the_home_pose_and_the_time_step_count(tmp_path):
    path = saved(
        tmp_path,
        (PIVOT, '<joint name="pivot" axis="0 1 0" range="-30 30" frictionloss=".01"/>'),
        ('timestep="0.002"', 'timestep="0.003" gravity="0 0 -3.7"'),
        added('<keyframe><key name="home" qpos=".5 0"/></keyframe>'),
    )

    system = load(path, {})[1]

    assert system.upper[:2] == pytest.approx([1.5, np.pi / 6])
    assert system.robot.equipment.friction == pytest.approx([0, 0.01])
    assert (system.robot.gravity, system.period) == (3.7, 0.009)
    assert load(path, {"gravity": 5, "pose": {"rail": 0}})[1].robot.gravity == 5
    assert 'divide by 20 for "rail"' in system.notes[1]


def test_what_the_file_turns_off_is_left_out(tmp_path):
    flags = '<option><flag constraint="disable" damper="disable"/></option>'
    path = saved(tmp_path, ('damping="0.001"', 'damping="1" frictionloss="1"'), added(flags))

    robot = load(path, {})[1].robot

    assert not robot.damping.any() and not robot.equipment.friction.any()
    assert np.isinf(robot.stops).all()


def test_a_motor_on_the_pivot_is_a_real_one_and_a_loose_ball_is_no_part_of_the_robot(tmp_path):
    ball = '<body name="ball" pos="3 0 0"><freejoint/><geom size=".1"/></body></worldbody>'
    path = saved(tmp_path, (MOTOR, MOTOR + '<motor joint="pivot"/>'), ("</worldbody>", ball))

    system = load(path, {})[1]

    assert system.inputs == ["rail/effort", "pivot/effort"]
    assert '"ball": no part of the robot' in system.notes[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([(PIVOT, '<joint name="pivot" type="ball"/>')], '"pivot" is a ball joint.*lock'),
        (
            [added('<equality><joint name="belt" joint1="rail" joint2="pivot"/></equality>')],
            'tied by the equality "belt"',
        ),
        (
            [added('<equality><connect body1="pole" anchor="0 0 .6"/></equality>')],
            "tied by the equality",
        ),
        (
            [
                added(
                    '<tendon><spatial name="cord" stiffness="9"><site site="hook"/>'
                    '<site site="tip"/></spatial></tendon>'
                )
            ],
            r'"pivot" is pulled by the tendon "cord".*lock: \["pivot"\]',
        ),
        ([('name="pole"', 'name="pole" gravcomp=".5"')], "gravcomp"),
        ([('timestep="0.002"', 'viscosity="0.1"')], "viscosity"),
        ([(MOTOR, MOTOR * 2)], "the actuators .* on one joint"),
        ([(MOTOR, '<intvelocity joint="rail" actrange="-1 1"/>')], "dyntype integrator"),
        ([(MOTOR, '<damper joint="rail" kv="1" ctrlrange="0 1"/>')], "gaintype affine"),
        ([('ctrlrange="-1 1"', 'ctrlrange="0 1"')], "pushes only one way"),
        ([(MOTOR, MOTOR + '<motor name="fan" site="tip"/>')], '"fan" acts through a site'),
        ([(PIVOT, PIVOT + '<composite type="cable"/>')], "<composite>"),
        (
            [
                ('<geom name="cart"', '<geom name="cart" contype="1"'),
                ("<worldbody>", '<worldbody><geom name="bar" size=".02" conaffinity="1"/>'),
            ],
            '"bar", "cart" touch',
        ),
        ([('axis="0 1 0"', 'axsi="0 1 0"')], "MuJoCo refuses it.*axsi.*<joint name=.pivot"),
        ([added('<include file="robot.xml"/>')], "by itself"),
        ([added('<include file="gone.xml"/>')], '"gone.xml": no such file'),
        (
            [(PIVOT, PIVOT + '<replicate count="9999">' * 2 + "<site/>" + "</replicate>" * 2)],
            "limit of 50000 elements",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=f"robot.xml: .*{message}"):
        dann_ros.anneal(saved(tmp_path, *changes))
    assert [path.name for path in tmp_path.iterdir()] == ["robot.xml"]


def test_geoms_that_touch_only_at_another_pose_are_no_fault(tmp_path):
    floor = '<worldbody><geom type="plane" size="1 1 1" pos="0 0 -.3" conaffinity="1"/>'
    hanging = ('fromto="0 0 0 0 0 .6"', 'fromto="0 0 0 0 0 -.6" contype="1"')
    path = saved(tmp_path, hanging, ("<worldbody>", floor))

    assert "touch" in load(path, {})[1].warnings[0]
    assert load(path, {"pose": {"pivot": "pi"}})[1].warnings == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_includes_are_read_as_people_save_them_and_textures_are_not_needed(tmp_path, encoding):
    (tmp_path / "parts").mkdir()
    texture = '<asset><texture name="t" type="2d" file="gone.png"/><material name="m" texture="t"/>'
    files = {
        "scene.mjcf": f'<mujoco><include file="parts\\rig.xml"/>{texture}</asset></mujoco>',
        "parts/rig.xml": CARTPOLE.replace(MOTOR, '<!-- 20 N, ±1 --><include file="motor.xml"/>'),
        "parts/motor.xml": f"<mujocoinclude>{MOTOR}</mujocoinclude>",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")

    system = load(tmp_path / "scene.mjcf", {})[1]

    assert system.effort_limit == [20]
    assert system.robot.mass_matrix == pytest.approx(load(CARTPOLE, {})[1].robot.mass_matrix)


def test_a_missing_mesh_matters_only_if_it_gives_a_mass(tmp_path):
    asset = added('<asset><mesh file="cover.stl"/></asset>')
    cover = (PIVOT, PIVOT + '<geom type="mesh" mesh="cover"/>')
    with pytest.raises(InputError, match=r'"pole" takes its mass .* "cover.stl" is not found'):
        load(saved(tmp_path, asset, cover), {})

    (tmp_path / "cover.stl").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(InputError, match="Git LFS"):
        load(saved(tmp_path, asset, cover), {})

    inertial = (PIVOT, PIVOT + '<inertial mass="3" pos="0 0 .3" diaginertia="1 1 1"/>')
    system = load(saved(tmp_path, asset, cover, inertial), {})[1]
    assert system.robot.mass_matrix[0, 0] == pytest.approx(4)


def test_a_gain_or_a_topic_opens_no_file_through_mjcf():
    assert list(urdf.read(CARTPOLE, run_xacro=False).joints) == ["rail", "pivot"]
    with pytest.raises(InputError, match="names other files"):
        urdf.read(CARTPOLE.replace(*added('<include file="/etc/hosts"/>')), run_xacro=False)


def test_without_mujoco_the_file_asks_for_it_and_its_gain_needs_neither(tmp_path):
    path = saved(tmp_path)
    dann_ros.anneal(path).save(tmp_path / "gain.yaml")
    program = "import sys; sys.modules['mujoco'] = None; from dann_ros.cli import script; script()"

    def dann(*arguments):
        command = [sys.executable, "-c", program, *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    refused = dann("anneal", path)
    path.unlink()
    again = dann("anneal", tmp_path / "gain.yaml", "-o", tmp_path / "again.yaml")

    assert refused.returncode == 2
    assert re.fullmatch(r"dann: .*Run `dann setup --mujoco`.*\n", refused.stderr)
    assert again.returncode == 0
    assert Gain.load(tmp_path / "again.yaml").K == pytest.approx(
        Gain.load(tmp_path / "gain.yaml").K
    )


SPEED_SERVOS = "".join(f'<velocity joint="{j}" kv=".5" forcerange="-1 1"/>' for j in "LR")


@pytest.mark.parametrize("actuators", [WHEEL_MOTORS, SPEED_SERVOS], ids=["motor", "velocity"])
def test_a_balancer_follows_its_top_speed_and_turn_in_mujoco_by_its_imu_site(tmp_path, actuators):
    path = saved(tmp_path, (WHEEL_MOTORS, actuators), text=BALANCER)
    gain = dann_ros.anneal(path)
    rig = SceneRig(path, gain, imu="board")
    top = gain.wheel_settings.max_speeds

    assert (gain.task["imu"], gain.task["ground_friction"]) == ("board", 0.7)
    assert rig.stand_up()
    speeds = rig.drive(*top, seconds=7)[-round(3 / gain.period) :]
    assert speeds.mean(axis=0) == pytest.approx(top, rel=0.05)


def test_a_balancer_that_mujoco_drops_fails_its_check(tmp_path):
    path = saved(tmp_path, ('friction=".7"', 'condim="1" priority="1"'), text=BALANCER)
    with pytest.raises(dann_ros.NoGainError, match="not when MuJoCo runs its file") as failure:
        dann_ros.anneal(path)

    rig = SceneRig(path, failure.value.gain, imu="board")
    assert rig.stand_up()
    rig.drive(0.5, 0, seconds=8)
    assert rig.law.mode != "balancing"


@pytest.mark.parametrize(("timestep", "shorter"), [(0.002, 0.004), (0.005, 0.005), (0.01, None)])
def test_a_shorter_period_is_whole_time_steps_too(tmp_path, timestep, shorter):
    _, plant = load(saved(tmp_path, ('timestep="0.002"', f'timestep="{timestep}"')), {})
    faster = plant.at_shorter_period(None)
    assert (plant.period, faster and faster.period) == (0.01, shorter)


def test_a_motor_with_no_gear_is_no_motor(tmp_path):
    path = saved(tmp_path, (MOTOR, MOTOR + '<motor joint="pivot" gear="0"/>'))
    assert load(path, {})[1].inputs == ["rail/effort"]


def test_a_wheel_that_is_a_mesh_gives_its_radius_and_a_body_may_be_drawn_with_y_up(tmp_path):
    trimesh.creation.cylinder(radius=50, height=20, sections=64).export(tmp_path / "tyre.stl")
    mesh = (TYRE, '<geom type="mesh" mesh="tyre" zaxis="0 1 0" mass=".08"/>')
    asset = added('<asset><mesh file="tyre.stl" scale=".001 .001 .001"/></asset>')
    turned = [
        (
            'pos="0 0 .1"><freejoint/>',
            'pos="0 0 .1" euler="90 0 0"><freejoint/><body euler="-90 0 0">',
        ),
        ("</body></worldbody>", "</body></body></worldbody>"),
    ]

    chassis = load(saved(tmp_path, mesh, asset, *turned, text=BALANCER), {})[1].balancer.chassis

    assert [chassis.radius, chassis.track, chassis.height] == pytest.approx([0.05, 0.2, 0.09])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([("<freejoint/>", '<joint type="free" damping="1"/>')], "free joint has a damping"),
        ([('name="L"', 'name="L" range="-90 90"')], '"L" cannot turn without end'),
        ([added('<equality><weld body1="body"/></equality>')], 'holds the body "body"'),
    ],
)
def test_a_balancer_that_is_not_free_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(saved(tmp_path, *changes, text=BALANCER))
