"""A balancer's frames: the transforms for tf, and the frame that its IMU speaks in."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT
from test_balancer_loop import Loop

import dann_ros
from benchmarks.contact_rig import ContactRig
from dann_ros.runtime.control.frames import Frames
from dann_ros.supervisor.running import Odometry

URDF = (ROOT / "urdf/balancer.urdf").read_text()


def with_link(name, parent, child, origin):
    joint = (
        f'<joint name="to_{name}" type="fixed"><parent link="{parent}"/><child link="{child}"/>'
        f"<origin {origin}/></joint>"
    )
    return URDF.replace("</robot>", f'<link name="{name}"/>{joint}</robot>')


def pose_of(frame, placements):
    """Return a frame's rotation and position in odom, by following its parents."""
    if frame == "odom":
        return Rotation.identity(), np.zeros(3)
    (own,) = [each for each in placements if each.child == frame]
    rotation, position = pose_of(own.parent, placements)
    return rotation * Rotation.from_quat(own.orientation), position + rotation.apply(own.position)


@pytest.mark.parametrize(
    ("urdf", "root", "children"),
    [
        (URDF, "base_link", {"base_footprint", "base_link"}),
        (
            with_link("base_footprint", "base_footprint", "base_link", 'xyz="0 0 0.045"'),
            "base_footprint",
            {"base_footprint"},
        ),
        (
            with_link("base_footprint", "base_link", "base_footprint", 'xyz="0 0 -0.045"'),
            "base_link",
            {"base_link"},
        ),
    ],
    ids=["no footprint", "rooted at the footprint", "a footprint below the root"],
)
def test_tf_pitches_the_root_link_as_pybullet_does_and_gives_no_link_two_parents(
    urdf, root, children
):
    gain = dann_ros.lqr(urdf, radius=0.1)
    rig = ContactRig(gain)
    rig.hold(0.3, along=2.0)
    centre, orientation = rig.bullet.getBasePositionAndOrientation(rig.robot)
    to_centre = rig.bullet.getDynamicsInfo(rig.robot, -1)[3]

    pose, tree = Frames(gain).placements(Odometry(2.0, 0, 0, 0.3, 0, 0), "odom", "base_footprint")
    rotation, position = pose_of(root, tree)
    assert {each.child for each in tree} == children
    assert rotation.as_quat() == pytest.approx(orientation, abs=1e-6)
    assert position + rotation.apply(to_centre) == pytest.approx(centre, abs=1e-6)
    assert pose.position == pytest.approx([2, 0, 0], abs=0.02)


def test_the_heading_turns_the_pitched_robot_about_the_vertical(balancer_gain):
    _, tree = Frames(balancer_gain).placements(Odometry(1, 2, 2.5, 0.3, 0, 0), "odom", "base_link")
    rotation, position = pose_of("base_link", tree)
    trim = 2 * math.asin(balancer_gain.wheel_settings.root_orientation[1])
    assert rotation.as_euler("ZYX") == pytest.approx([2.5, 0.3 + trim, 0])
    assert position == pytest.approx([1, 2, 0.045])


@pytest.mark.parametrize(
    ("frame_id", "report"),
    [
        ("imu_link", "balancing"),
        ("robot1/imu_link", "balancing"),
        ("base_link", 'balancing; the IMU\'s frame_id is "base_link"; it is read as imu_link'),
        ("camera", "waiting: the IMU's frame_id is camera, whose axes are not those of imu_link."),
    ],
)
def test_an_imu_in_the_frame_of_a_link_with_other_axes_is_not_balanced_on(frame_id, report):
    urdf = with_link("camera", "base_link", "camera", 'rpy="0 0 1.57"')
    loop = Loop(dann_ros.lqr(urdf, radius=0.2, period=0.01))
    loop.run(0.5, imu=lambda sample, period: [sample._replace(frame_id=frame_id)])
    assert loop.report().split(" Mend")[0] == report
