"""Balancers as people export and describe them. The right values are in `shared/cases`."""

import mujoco
import numpy as np
import pytest
import trimesh
from support import ROOT, SHARED, edited, needs_shared

import dann_ros
from benchmarks.scene_rig import SceneRig
from benchmarks.subjects import BALANCERS, GEAR_MOTOR
from benchmarks.wheels import at_its_limits, quiet_rig, speeds_of
from dann_ros import InputError
from dann_ros.systems.build import load

CASES = SHARED / "cases" / "wheels"
SHIPPED = ROOT / "urdf/balancer.urdf"
TYRE = '<cylinder radius="0.045" length="0.02"/>'
WHEELS = ("left_wheel", "right_wheel")


def chassis_of(path, **settings):
    return load(path, settings)[1].balancer.chassis


@needs_shared
@pytest.mark.parametrize("name", ["plain", "ascii_stl", "dae", "off_centre", "footprint"])
def test_a_collected_variant_is_the_plain_robot(name):
    chassis = chassis_of(CASES / f"{name}.urdf")

    assert [chassis.mass, chassis.radius, chassis.height] == pytest.approx([1.58, 0.05, 0.11], 0.01)


@needs_shared
@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("lfs.urdf", "Git LFS pointer.*wheel_radius"),
        ("mm_mesh.urdf", "radius of 50 m does not fit"),
        ("limits.urdf", r"limits are -3\.14 to 3\.14"),
        ("y_up.urdf", "with y up"),
        ("output_kt.yaml", r"torque_constant is the motor's own.*36 rad/s"),
    ],
)
def test_a_collected_case_is_refused_with_its_cause(file, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(CASES / file)


@needs_shared
@pytest.mark.parametrize("name", ["lfs", "mm_mesh"])
def test_wheel_radius_replaces_a_mesh_that_is_of_no_use(name):
    assert chassis_of(CASES / f"{name}.urdf", wheel_radius=0.05).radius == 0.05


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "dae", "ply", "glb"])
def test_a_wheel_in_any_mesh_format_gives_its_radius_and_a_cut_one_no_crash(tmp_path, kind):
    mesh = tmp_path / f"tyre.{kind.partition('_')[0]}"
    trimesh.creation.cylinder(radius=45, height=20).export(mesh, file_type=kind)
    element = f'<mesh filename="{mesh.name}" scale="0.001 0.001 0.001"/>'
    path = edited(tmp_path, (TYRE, element), source=SHIPPED)
    assert chassis_of(path).radius == pytest.approx(0.045)

    mesh.write_bytes(mesh.read_bytes()[:20])
    with pytest.raises(InputError, match=f'the mesh "{mesh.name}".*wheel_radius'):
        load(path, {})


@pytest.mark.parametrize(
    "inside",
    [
        "<pose>0 0 0 0 0 3.14159265</pose>",
        '<pose degrees="true">0 0 0 0 0 180</pose>',
        '<pose rotation_format="quat_xyzw">0 0 0 0 0 1 0</pose>',
        "<plugin filename='imu.so'><rpyOffset>0 0 3.14159265</rpyOffset></plugin>",
    ],
)
def test_a_gazebo_imus_own_pose_counts_unless_a_setting_overrules_it(tmp_path, inside):
    sensor = f'<gazebo reference="base_link"><sensor type="imu">{inside}</sensor></gazebo></robot>'
    path = edited(tmp_path, ("</robot>", sensor), source=SHIPPED)

    assert chassis_of(path).imu.rotation[0, 0] < -0.99
    assert chassis_of(path, imu_pose=[0] * 6).imu.rotation[0, 0] > 0.99


@needs_shared
def test_the_collected_imu_has_minus_x_forwards_and_so_has_its_gain():
    gain = dann_ros.anneal(CASES / "imu_pose.urdf")

    assert chassis_of(gain.task).imu.rotation[0, 0] == pytest.approx(-1, abs=1e-3)
    rig, law = quiet_rig(gain), gain.start()
    assert rig.engage(law, 0.1)
    assert abs(rig.run(law, 3)[-1, 2]) < 0.02


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_turn_rate": 90}, "write 90deg"),
        ({"wheel_radius": 4.5}, "4.5 m does not fit"),
        ({"wheel_radius": 0.09}, "Is it the diameter"),
        ({"drives": dict.fromkeys(WHEELS, GEAR_MOTOR | {"torque_constant": 0.33})}, "0.011"),
    ],
)
def test_a_value_in_the_wrong_unit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(SHIPPED, **settings)


def test_a_voltage_limit_is_not_made_up_from_an_effort_limit():
    motor = {key: value for key, value in GEAR_MOTOR.items() if key != "limit"}
    with pytest.raises(InputError, match=r"would allow 1\.21e\+03 V.*limit: 12"):
        dann_ros.anneal(SHIPPED, drives=dict.fromkeys(WHEELS, motor), effort_limit=100)


@needs_shared
def test_damping_takes_no_traction_so_the_collected_robot_follows_its_speed():
    gain = dann_ros.anneal(CASES / "damping.urdf")
    rig, law = quiet_rig(gain), gain.start()
    rig.engage(law)

    law.drive(0.75, 0)
    speeds = speeds_of(rig.run(law, 6), gain.period)

    assert speeds[-100:, 0].mean() == pytest.approx(0.75, rel=0.02)
    assert np.abs(gain.effort_limit).max() <= 1.2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
@pytest.mark.parametrize("name", BALANCERS)
def test_a_balancer_stands_at_its_top_speed_and_turn_together(name):
    source, settings = BALANCERS[name]
    gain = dann_ros.anneal(source, **settings)
    limits = gain.wheel_settings

    shares = at_its_limits(gain) / limits.max_speeds

    assert shares.sum() == pytest.approx(limits.max_together, rel=0.1)


def heavy_in_mujoco(path):
    """Write the robot of heavy.yaml as MJCF, with its rotors, its friction and its back-EMF."""
    per_amp, resistance = 37.9 * 0.0283, 1.06
    spec = mujoco.MjSpec.from_string(
        (CASES / "heavy.urdf")
        .read_text()
        .replace("<link", '<mujoco><compiler fusestatic="false"/></mujoco><link', 1)
    )
    spec.option.timestep = 0.001
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], pos=[0, 0, -0.2])
    spec.body("base").add_freejoint()
    spec.body("imu_link").add_site(name="imu")
    for geom in spec.geoms:
        geom.friction[0] = 0.8
    for name in ("lw", "rw"):
        spec.joint(name).armature = 3.49e-5 * 37.9**2
        spec.joint(name).frictionloss = 0.726
        motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        motor.biastype = mujoco.mjtBias.mjBIAS_AFFINE
        motor.gainprm[0], motor.biasprm[2] = per_amp / resistance, -(per_amp**2) / resistance
    spec.compile()
    path.write_text(spec.to_xml())
    return path


@needs_shared
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
def test_the_collected_heavy_robot_slows_on_its_arc_and_stands_in_mujoco(tmp_path):
    gain = dann_ros.anneal(CASES / "heavy.yaml")
    top = gain.wheel_settings.max_speeds
    rig = SceneRig(heavy_in_mujoco(tmp_path / "heavy.xml"), gain, imu="imu")
    assert rig.stand_up()

    wishes = [(1, 0), (1, 1), (1, -1), (0, 1), (-1, -1), (0, 0)]
    shares = [rig.drive(*(top * wish), seconds=8)[-200:].mean(axis=0) / top for wish in wishes]

    assert rig.law.mode == "balancing"
    assert top[0] == 2.1
    assert shares[0] == pytest.approx([1, 0], abs=0.03)
    assert shares[1] == pytest.approx([gain.wheel_settings.max_together / 2] * 2, abs=0.03)
