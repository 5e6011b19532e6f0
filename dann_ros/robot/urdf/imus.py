"""Where a robot file puts its IMU."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError, prefix_errors, quote
from ...numerics.arrays import Array
from ...settings import values
from ..geometry import Transform, from_quaternion, from_rpy, to_rpy
from .extensions import key_of, value_of

IMU_NAME = re.compile(r"(?<![a-z])(?:imu|mpu|bno)(?![a-z])", re.IGNORECASE)


def read(root: Element) -> dict[str, list[float] | InputError]:
    """Return `Description.imus`.

    First come the links that a Gazebo sensor or plugin or ros2_control puts an IMU on, and then
    those that are named for one.
    """
    found: list[tuple[str, Element | None]] = []
    for gazebo in root.findall("gazebo[@reference]"):
        sensors = gazebo.findall("sensor[@type='imu']")
        found += [(gazebo.attrib["reference"], sensor) for sensor in sensors]
    for plugin in root.findall("gazebo/plugin"):
        if IMU_NAME.search(plugin.get("filename", "")):
            found += [(value_of(each), plugin) for each in plugin if key_of(each.tag) == "bodyname"]
    for sensor in root.findall("ros2_control/sensor"):
        if sensor.find("state_interface[@name='angular_velocity.x']") is not None:
            found += [(value_of(each), None) for each in sensor.findall("param[@name='frame_id']")]
    links = [link.get("name", "") for link in root.findall("link")]
    found += [(name, None) for name in links if IMU_NAME.search(name)]

    imus: dict[str, list[float] | InputError] = {}
    for link, element in found:
        try:
            pose = Transform() if element is None else _pose(element, link)
            imus.setdefault(link, [*pose.translation.tolist(), *to_rpy(pose.rotation).tolist()])
        except InputError as error:  # Only a balancer needs it, and a setting can replace it.
            imus.setdefault(link, error)
    return imus


def _pose(sensor: Element, link: str) -> Transform:
    """Return a sensor's `<pose>` in its link, followed by its plugin's offsets."""
    pose = Transform()
    for element in sensor.findall("pose"):
        with prefix_errors("<pose>"):
            pose = _sdf_pose(element, link)
    for element in sensor.iter():
        key, words = key_of(element.tag), value_of(element).split()
        with prefix_errors(f"<{element.tag}>"):
            if key in ("xyzoffset", "xyzoffsets") and words:
                pose = pose @ Transform(translation=values.vector(words, 3))
            if key in ("rpyoffset", "rpyoffsets") and words:
                pose = pose @ Transform(from_rpy(_radians(words)))
    return pose


def _sdf_pose(element: Element, link: str) -> Transform:
    """Return a `<pose>` as SDF writes it: with radians, degrees or a quaternion."""
    frame = element.get("relative_to") or element.get("frame") or link
    if frame != link:
        raise InputError(f"is relative to {quote(frame)}, and not to its own link.")
    words = value_of(element).split()
    if not words:
        return Transform()

    place = values.vector(words[:3], 3)
    if element.get("rotation_format") == "quat_xyzw":
        return Transform(from_quaternion(values.vector(words[3:], 4)), place)
    if element.get("degrees", "").lower() in ("true", "1"):
        return Transform(from_rpy(np.radians(values.vector(words[3:], 3))), place)
    return Transform(from_rpy(_radians(words[3:])), place)


def _radians(words: list[str]) -> Array:
    """Return roll, pitch and yaw. Raises `InputError` if one seems to be in degrees."""
    angles = values.vector(words, 3)
    for angle in filter(values.looks_like_degrees, angles.tolist()):
        raise InputError(f"has an angle of {angle:g}, which Gazebo takes for radians.")
    return angles
