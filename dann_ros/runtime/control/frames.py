"""A balancer's links as frames: where its odometry puts them, and which one its IMU speaks in."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...gain import Gain
from ...robot import urdf
from ...robot.geometry import Transform, from_quaternion, rotation_about, to_rpy
from ...supervisor.running import Odometry

_X, _Y, _Z = np.eye(3)


class Placement(NamedTuple):
    """A frame in its parent. The orientation is (x, y, z, w)."""

    parent: str
    child: str
    position: list[float]
    orientation: list[float]


class Frames:
    """Knows the links of the robot that a balancer's gain records.

    Attributes:
        imu_link: the link whose axes the gain takes the IMU to have; empty if it records none.
    """

    def __init__(self, gain: Gain) -> None:
        assert gain.wheel_settings is not None
        self.settings = settings = gain.wheel_settings
        self.imu_link = str(gain.task.get("imu", ""))
        self._root = Transform(from_quaternion(settings.root_orientation), settings.root_position)

        self._in_root = {settings.root_link: Transform()}
        text, pose = gain.task.get("urdf"), gain.task.get("pose")
        joints = []
        if isinstance(text, str) and text.lstrip().startswith("<"):
            with suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                joints = list(urdf.read(text, run_xacro=False).joints.values())
        while placed := [joint for joint in joints if joint.parent in self._in_root]:
            for joint in placed:
                position = pose.get(joint.name, 0.0) if isinstance(pose, dict) else 0.0
                origin = joint.origin.moved(joint.axis, joint.kind == "prismatic", position)
                self._in_root[joint.child] = self._in_root[joint.parent] @ origin
                joints.remove(joint)

    def link_of(self, frame_id: str) -> str:
        """Return the link that a `frame_id` names, with or without a prefix; empty if none."""
        names = frame_id.replace("::", "/").split("/")
        return next((name for name in names[-1:] if name in self._in_root), "")

    def has_axes_of_imu(self, link: str) -> bool:
        """Return whether readings in a link's frame mean what those in `imu_link`'s do."""
        imu = self._in_root.get(self.imu_link, self._in_root[link])
        return bool(np.allclose(self._in_root[link].rotation, imu.rotation, atol=0.02))

    def placements(self, now: Odometry, odom: str, base: str) -> tuple[Placement, list[Placement]]:
        """Return the pose of the frame `base` in the frame `odom`, and the transforms for tf.

        That frame is level, on the ground below the axle. But if it is a link, the URDF fixes it to
        the body, and only the root link may get a parent. It then pitches with the body.
        """
        footprint = Transform(rotation_about(_Z, now.heading), np.array([now.x, now.y, 0.0]))
        body = Transform(rotation_about(_Y, now.pitch), self.settings.radius * _Z)
        root, root_link = body @ self._root, self.settings.root_link
        if base in self._in_root:
            pose = _placement(odom, base, footprint @ root @ self._in_root[base])
            return pose, [_placement(odom, root_link, footprint @ root)]
        pose = _placement(odom, base, footprint)
        return pose, [pose, _placement(base, root_link, root)]


def _placement(parent: str, child: str, pose: Transform) -> Placement:
    """Return a pose with its rotation as a quaternion."""
    halves = to_rpy(pose.rotation) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(halves).tolist(), np.sin(halves).tolist()
    orientation = [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]
    return Placement(parent, child, pose.translation.tolist(), orientation)
