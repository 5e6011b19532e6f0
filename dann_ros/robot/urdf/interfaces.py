"""How a robot file says that its joints are commanded: by effort, velocity or position."""

from __future__ import annotations

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ...errors import InputError, prefix_errors, quote
from ...settings import values

_OTHER_COMMANDS = ("voltage", "acceleration", "velocity", "position")


@dataclass(frozen=True)
class CommandInterfaces:
    """The commands that a robot's joints accept.

    Attributes:
        efforts: For each joint with an effort interface, that interface's limit in N or N m.
            It is infinite where the file gives none.
        others: For each joint that has only other interfaces, their kinds, such as "velocity" or
            "position or velocity".
        speeds: For each joint whose limits ros2_control enforces, its velocity interface's limit,
            or infinity. The joint's own `<limit velocity>` is enforced too.
    """

    efforts: dict[str, float]
    others: dict[str, str]
    speeds: dict[str, float]

    def command_of(self, joint: str) -> str:
        """Return the command that a joint takes: of several, the nearest to an effort."""
        kinds = self.others.get(joint, "").split(" or ")
        return next((kind for kind in _OTHER_COMMANDS if kind in kinds), "effort")


def read(root: Element) -> CommandInterfaces:
    """Return the command interfaces of a `<robot>`.

    They come from `<ros2_control>`. If that commands no joint, they come from `<transmission>`.

    Raises:
        InputError: if the range of an effort or a velocity interface is not valid.
    """
    efforts, kinds_by_joint = _from_ros2_control(root)
    if not kinds_by_joint:
        efforts, kinds_by_joint = _from_transmissions(root)

    others = {}
    for name, kinds in kinds_by_joint.items():
        if name not in efforts:
            distinct_kinds = dict.fromkeys(kinds)
            others[name] = " or ".join(distinct_kinds)
    return CommandInterfaces(efforts, others, _enforced_speeds(root))


def _enforced_speeds(root: Element) -> dict[str, float]:
    """Return `CommandInterfaces.speeds`."""
    speeds = {}
    for joint in root.findall("ros2_control/joint[command_interface]"):
        name = joint.get("name", "")
        if all(each.get("enable", "").lower() != "false" for each in joint.findall("limits")):
            with prefix_errors(f"<ros2_control> joint {quote(name)}"):
                limits = map(_limit, joint.findall("command_interface[@name='velocity']"))
                speeds[name] = min(limits, default=math.inf)
    return speeds


def _from_ros2_control(root: Element) -> tuple[dict[str, float], dict[str, list[str]]]:
    """Return the effort limits and the kinds of interface in `<ros2_control>`, both by joint."""
    efforts: dict[str, float] = {}
    kinds_by_joint: dict[str, list[str]] = {}

    for joint in root.findall("ros2_control/joint"):
        name = joint.get("name", "")
        for interface in joint.findall("command_interface"):
            kind = interface.get("name", "")
            kinds_by_joint.setdefault(name, []).append(kind)
            if kind == "effort":
                with prefix_errors(f"<ros2_control> joint {quote(name)}"):
                    limit = _limit(interface)
                efforts[name] = min(limit, efforts.get(name, math.inf))
    return efforts, kinds_by_joint


def _from_transmissions(root: Element) -> tuple[dict[str, float], dict[str, list[str]]]:
    """Return the effort limits and the kinds of interface in `<transmission>`, both by joint.

    A transmission that names no interface counts as an effort interface. None states a limit.
    """
    efforts: dict[str, float] = {}
    kinds_by_joint: dict[str, list[str]] = {}

    for transmission in root.findall("transmission"):
        interfaces = [element.text or "" for element in transmission.iter("hardwareInterface")]
        kinds = [_interface_kind(interface) for interface in interfaces]
        names_effort = any("effort" in interface.lower() for interface in interfaces)

        for joint in transmission.findall("joint"):
            name = joint.get("name", "")
            kinds_by_joint.setdefault(name, []).extend(kinds)
            if names_effort or not interfaces:
                efforts[name] = math.inf
    return efforts, kinds_by_joint


def _interface_kind(interface: str) -> str:
    """Return "velocity" for "hardware_interface/VelocityJointInterface", and so on."""
    class_name = interface.strip().rpartition("/")[2]
    return class_name.removesuffix("JointInterface").lower()


def _limit(interface: Element) -> float:
    """Return the largest command that a `<command_interface>` allows in both directions.

    A range of 0 to 0 counts as not set, and gives infinity.
    """
    bounds = {"min": -math.inf, "max": math.inf}
    for parameter in interface.findall("param"):
        name = parameter.get("name", "")
        if name in bounds:
            with prefix_errors(name):
                bounds[name] = values.number(parameter.text or "", infinite=True)

    lower = bounds["min"]
    upper = bounds["max"]
    if lower == 0 and upper == 0:
        return math.inf
    if not lower < 0 < upper:
        kind = interface.get("name")
        raise InputError(f"its {kind} range {lower:g} to {upper:g} does not reach both sides of 0.")
    return min(-lower, upper)
