"""Which joints a robot file says are driven by an effort: `<ros2_control>`, or else `<transmission>`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ...errors import InputError, blame, quote
from ...settings import values


@dataclass(frozen=True)
class Drives:
    """`efforts` maps each effort-driven joint to its interface's limit.

    `others` maps each joint that is commanded only in another way to that way, such as "velocity".
    """

    efforts: dict[str, float]
    others: dict[str, str]


def read(root: Element) -> Drives:
    """Read the command interfaces of a `<robot>`."""
    efforts: dict[str, float] = {}
    commanded: dict[str, list[str]] = {}
    for joint in root.findall("ros2_control/joint"):
        name = joint.get("name", "")
        for interface in joint.findall("command_interface"):
            commanded.setdefault(name, []).append(interface.get("name", ""))
            if interface.get("name") == "effort":
                with blame(f"<ros2_control> joint {quote(name)}"):
                    efforts[name] = min(_limit(interface), efforts.get(name, math.inf))
    for transmission in [] if commanded else root.findall("transmission"):
        interfaces = [element.text or "" for element in transmission.iter("hardwareInterface")]
        for joint in transmission.findall("joint"):
            name = joint.get("name", "")
            kinds = [
                interface.strip().rpartition("/")[2].removesuffix("JointInterface")
                for interface in interfaces
            ]
            commanded.setdefault(name, []).extend(kind.lower() for kind in kinds)
            if not interfaces or any("effort" in interface.lower() for interface in interfaces):
                efforts[name] = math.inf
    others = {
        name: " or ".join(dict.fromkeys(kinds))
        for name, kinds in commanded.items()
        if name not in efforts
    }
    return Drives(efforts, others)


def _limit(interface: Element) -> float:
    bounds = {"min": -math.inf, "max": math.inf}
    for parameter in interface.findall("param"):
        if (key := parameter.get("name", "")) in bounds:
            with blame(key):
                bounds[key] = values.number(parameter.text or "", infinite=True)
    if bounds["min"] == bounds["max"] == 0:
        return math.inf
    if not bounds["min"] < 0 < bounds["max"]:
        raise InputError(
            f"its effort range {bounds['min']:g} to {bounds['max']:g} does not reach both sides of 0."
        )
    return min(-bounds["min"], bounds["max"])
