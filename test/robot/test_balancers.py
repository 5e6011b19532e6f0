"""Reading robots on two wheels, and their two models."""

import json
import math

import numpy as np
import pytest
from support import ROOT, SHARED, needs_shared

from benchmarks.contact_rig import ContactRig
from benchmarks.subjects import BALANCERS, GEAR_MOTOR
from dann_ros import Gain, InputError
from dann_ros.robot.wheeled import rolling
from dann_ros.systems.build import load

TEXT = (ROOT / "urdf/balancer.urdf").read_text()
TYRE = '<cylinder radius="0.045" length="0.02"/>'
WHEELS = ["left_wheel", "right_wheel"]

# Mass, wheel radius, track, height, trim in degrees and growth rate, from wheeled/README.md.
REFERENCE = {
    "upkie": (5.34, 0.05, 0.305, 0.281, 1.3, 9.7),
    "teeterbot": (12.0, 0.2, 0.5, 0.4, 0, 6.3),
    "rsv": (34.3, 0.19, 0.5, 0.128, 3.3, 2.6),
    "yconst": (1.0, 0.1, 0.24, 0.2, 0, 14.1),
    "bd1": (2.60, 0.037, 0.139, 0.180, 0, 14.2),
    "balancio": (0.90, 0.1, 0.42, 0.3, 0, 5.4),
}


def system_of(text=TEXT, **settings):
    return load(text, settings)[1]


def chassis_of(text=TEXT, **settings):
    return system_of(text, **settings).balancer.chassis


def added(link, joint="fixed", xyz="0 0 0", shape=""):
    """Return the shipped robot with one more link on its body."""
    moments = '<inertia ixx="1e-5" iyy="1e-5" izz="1e-5"/>'
    return TEXT.replace(
        "</robot>",
        f'<link name="{link}"><inertial><mass value="0.01"/>{moments}</inertial>{shape}</link>'
        f'<joint name="{link}" type="{joint}"><parent link="base_link"/><child link="{link}"/>'
        f'<origin xyz="{xyz}"/><axis xyz="0 1 0"/><limit lower="-1" upper="1"/></joint></robot>',
    )


@needs_shared
@pytest.mark.parametrize("name", REFERENCE)
def test_a_public_balancer_has_its_reference_figures_and_its_record_gives_them_again(name):
    system = load(*BALANCERS[name])[1]
    again = load(system.record(), {})[1]
    *sizes, trim, growth = REFERENCE[name]

    for balancer in (system.balancer, again.balancer):
        chassis = balancer.chassis
        found = [chassis.mass, chassis.radius, chassis.track, chassis.height]
        assert [*found, rolling.growth_rate(balancer)] == pytest.approx([*sizes, growth], rel=0.02)
        assert abs(math.degrees(chassis.trim)) == pytest.approx(trim, abs=0.2)


@needs_shared
def test_what_a_public_file_cannot_tell_is_asked_for_and_training_wheels_are_refused():
    with pytest.raises(InputError, match=r"^[^:]*: the size of .* Set wheel_radius, in m"):
        load(BALANCERS["bd1"].source, {})
    with pytest.raises(InputError, match='"base_link" stands on the ground as a caster does'):
        load(BALANCERS["teeterbot"].source, {})

    assert chassis_of(*BALANCERS["bd1"][:1], wheel_radius=0.037).joints[0] == "right_wheel_joint"
    assert chassis_of(SHARED / "wheeled/balancio/balancio_v3.urdf").imu_link == "link_IMU"


def test_the_trim_is_that_of_the_centre_of_mass_and_turns_round_with_the_wheels():
    ahead, above = 0.3 * -0.008, 0.7 * 0.06 + 0.3 * 0.195
    assert chassis_of().trim == pytest.approx(-math.atan2(ahead, above))

    backwards = chassis_of(wheels=WHEELS[::-1])
    assert backwards.forward == pytest.approx([-1, 0, 0])
    assert backwards.trim == pytest.approx(math.atan2(ahead, above))
    assert [wheel.sign for wheel in backwards.wheels] == [-1, -1]


def test_other_joints_are_locked_at_their_pose_and_a_floating_root_is_a_free_one():
    chassis = chassis_of(added("arm", "revolute", "0 0 0.2"), pose={"arm": 0.5})
    assert chassis.tree.locked == {"arm": 0.5}

    floating = '<link name="world"/><joint name="free" type="floating"><parent link="world"/>'
    text = TEXT.replace("</robot>", f'{floating}<child link="base_link"/></joint></robot>')
    assert chassis_of(text).joints == WHEELS


def test_a_wheels_radius_is_read_from_its_mesh(tmp_path):
    angles = np.linspace(0, math.tau, 24, endpoint=False)
    corners = [f"v {50 * np.cos(a)} {50 * np.sin(a)} {z}" for z in (-9, 9) for a in angles]
    faces = [f"f {index} {index + 1} {index + 24}" for index in range(1, 25)]
    (tmp_path / "tyre.obj").write_text("\n".join([*corners, *faces]) + "\n")
    mesh = '<mesh filename="tyre.obj" scale="0.001 0.001 0.001"/>'
    (tmp_path / "robot.urdf").write_text(TEXT.replace(TYRE, mesh))

    assert chassis_of(tmp_path / "robot.urdf").radius == pytest.approx(0.05, rel=1e-3)


BALL = '<collision><geometry><sphere radius="0.01"/></geometry></collision>'


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (added("ball", xyz="0.1 0 -0.035", shape=BALL), {}, '"ball" stands on the ground'),
        (added("front_caster"), {}, '"front_caster" stands on the ground'),
        (added("third", "continuous", "0.15 0 0"), {}, "stands on 3 wheels"),
        (
            TEXT.replace('"-0.008 0 0.195"', '"0 0 -0.2"').replace("collision", "visual"),
            {},
            "hangs",
        ),
        (TEXT.replace(TYRE, '<mesh filename="none.stl"/>'), {}, "Set wheel_radius"),
        (TEXT, {"wheels": ["left_wheel", "imu_mount"]}, '"imu_mount" cannot turn without end'),
        (TEXT, {"wheels": ["left_wheel"]}, "the left and the right wheel's joint"),
        (TEXT, {"imu": "left_tyre"}, 'no link "left_tyre"'),
        (TEXT, {"drives": {"left_wheel": "velocity"}}, "Give both the same command"),
        (TEXT, {"sensors": {"imu": {"counts": 100}}}, "counts belongs to an encoder"),
        (TEXT, {"sensors": {"left_wheel": {"gyro_bias": 0.1}}}, "always called imu"),
        (added("arm", "revolute", "0 0 0.2"), {"pose": {"arm": 35}}, "pose: .* write 35deg"),
        (TEXT, {"period": 10}, "period is in seconds"),
        ("cartpole", {"wheel_radius": 0.1}, "applies only to a robot on two wheels"),
        ("cartpole", {"base": "wheels"}, "no pairs of coaxial wheels"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_is_no_balancer_or_does_not_suit_one_is_refused_with_the_reason(
    text, settings, message
):
    with pytest.raises(InputError, match=message):
        system_of(text, **settings)


def test_a_diameter_given_as_the_radius_is_warned_of():
    assert "shapes have a radius of 0.045 m" in system_of(wheel_radius=0.09).warnings[0]


def test_a_fixed_base_still_bolts_it_down():
    system = system_of(base="fixed", actuated=WHEELS)
    assert system.states[0] == "left_wheel/position"


def test_inspect_shows_how_it_was_read_and_writes_a_task_that_loads(dann, tmp_path):
    path = tmp_path / "task.yaml"
    _, output, _ = dann("inspect", ROOT / "urdf/balancer.urdf", "--write-task", path)
    assert "left_wheel; a positive turn rolls it forwards" in output
    assert "on imu_link, with its +x forwards and its +z up" in output

    path.write_text(path.read_text().replace("# sensors:", "sensors:"))
    facts = json.loads(dann("inspect", path, "--json")[1])["balancer"]
    assert (facts["wheel_radius"], facts["track"]) == pytest.approx((0.045, 0.19))


def test_the_rolling_model_agrees_with_plain_pybullet_while_it_leans_and_turns():
    system = system_of(period=0.01, substeps=8)
    task = system.record() | {"gravity": 9.81, "delay": 0}
    rig = ContactRig(Gain(states=["x"], inputs=["u"], K=[[0]], period=0.01, task=task))
    rig.hold(0.2)
    simulator = system.simulator()
    simulator.reset(np.array([[0, 0.2, 0, 0, 0, 0]]), None)

    for _ in range(20):
        rig.step(np.array([0.02, 0.08]))
        (state,), _ = simulator.step(np.array([[0.02, 0.08]]))
    _, pitch, heading = rig.pose()
    assert heading > 0.3
    assert [pitch, heading] == pytest.approx(state[1:3], rel=0.01)


@pytest.mark.parametrize(
    ("drive", "commands"),
    [
        ({"command": "effort", "lag": 0.02, "deadband": 0.01}, [0.03, 0.08]),
        (GEAR_MOTOR | {"rotor_inertia": 4e-7}, [0.8, 1.6]),
        ({"command": "velocity", "acceleration_limit": 60}, [2, 6]),
        ({"command": "acceleration"}, [20, 50]),
    ],
    ids=lambda value: value["command"] if isinstance(value, dict) else "",
)
def test_the_model_agrees_with_contact_for_each_drive_in_a_variant(drive, commands):
    settings = {"drives": dict.fromkeys(WHEELS, drive), "friction": dict.fromkeys(WHEELS, 0.005)}
    model = system_of(**settings, period=0.01, substeps=4)
    factors = model.parameters.scaled(mass=np.array([1.2, 0.9, 1.1]), strength=0.9)[None]

    ends = []
    for system in (model, model.in_form(in_contact=True)):
        simulator = system.simulator()
        simulator.reset(np.array([[0, 0.15, 0, 0.1, 0, 0.5]]), factors)
        for _ in range(20):
            states, _ = simulator.step(np.array([commands], dtype=float))
        ends.append(states[0])
    assert ends[1] == pytest.approx(ends[0], rel=0.04, abs=0.004)


def test_in_contact_a_wheel_slips_on_ice_where_the_model_rolls():
    system = system_of(ground_friction=0.1).in_form(in_contact=True)
    simulator = system.simulator()
    simulator.reset(np.zeros((1, 6)), None)
    for _ in range(5):
        (state,), _ = simulator.step(np.full((1, 2), 0.1))
    assert 0.045 * (simulator.bodies.rates[0, 0] + state[4]) > 3 * state[3]
