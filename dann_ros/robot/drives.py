"""Which joints a robot file says are driven by an effort: `<ros2_control>`, or else `<transmission>`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from .. import values
from ..errors import InputError, blame, quote


@dataclass(frozen=True)
class Drives:
    """`efforts` maps each effort-driven joint to its interface's limit; `others` are commanded in another way."""

    efforts: dict[str, float]
    others: tuple[str, ...]


def read(root: Element) -> Drives:
    """Read the command interfaces of a `<robot>`."""
    efforts: dict[str, float] = {}
    commanded = []
    for joint in root.findall("ros2_control/joint"):
        name = joint.get("name", "")
        for interface in joint.findall("command_interface"):
            commanded.append(name)
            if interface.get("name") == "effort":
                with blame(f"<ros2_control> joint {quote(name)}"):
                    efforts[name] = min(_limit(interface), efforts.get(name, math.inf))
    for transmission in [] if commanded else root.findall("transmission"):
        interfaces = [element.text or "" for element in transmission.iter("hardwareInterface")]
        for joint in transmission.findall("joint"):
            commanded.append(joint.get("name", ""))
            if not interfaces or any("effort" in interface.lower() for interface in interfaces):
                efforts[commanded[-1]] = math.inf
    return Drives(efforts, tuple(name for name in dict.fromkeys(commanded) if name not in efforts))


def _limit(interface: Element) -> float:
    bounds = {"min": -math.inf, "max": math.inf}
    for parameter in interface.findall("param"):
        if (key := parameter.get("name", "")) in bounds:
            with blame(key):
                bounds[key] = values.number(parameter.text or "", infinite=True)
    if bounds["min"] == bounds["max"] == 0:
        return math.inf
    if not bounds["min"] < 0 < bounds["max"]:
        raise InputError(f"its effort range {bounds['min']:g} to {bounds['max']:g} does not reach both sides of 0.")
    return min(-bounds["min"], bounds["max"])
