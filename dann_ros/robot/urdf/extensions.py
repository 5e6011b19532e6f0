"""Springs and motors, which robot files state in simulators' extensions to URDF.

These are modelled. The other extensions that affect the dynamics are found by `unmodelled`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ...errors import InputError, prefix_errors, quote
from ...settings import values
from .attributes import LARGEST_NUMBER

_STIFFNESS_KEY = "springstiffness"
_REFERENCE_KEY = "springreference"
SPRING_KEYS = (_STIFFNESS_KEY, _REFERENCE_KEY)


@dataclass(frozen=True)
class Spring:
    """A spring that adds `-stiffness * (q - reference)` to the effort on a joint at position q.

    The units are N/m and m, or N m/rad and rad.
    """

    stiffness: float = 0.0
    reference: float = 0.0


@dataclass(frozen=True)
class Motor:
    """A transmission's reduction, and the inertia of its motor's own shaft in kg m²."""

    gear: float = 1.0
    rotor_inertia: float = 0.0


def key_of(name: str) -> str:
    """Return a name in the form in which it is compared: lower case, no prefix, no underscores.

    Gazebo's `springStiffness` and SDF's `spring_stiffness` then have the same key, and Drake's
    `drake:rotor_inertia` becomes "rotorinertia".
    """
    local_name = name.rpartition(":")[2]
    return local_name.replace("_", "").lower()


def value_of(element: Element) -> str:
    """Return an element's value. Gazebo takes it from the attribute `value`, or from the text."""
    return (element.get("value") or element.text or "").strip()


def properties_of(element: Element) -> list[tuple[str, str]]:
    """Return the name and the value of each attribute of an element, and then of each child."""
    children = [(child.tag, value_of(child)) for child in element]
    return [*element.attrib.items(), *children]


def springs(root: Element) -> dict[str, Spring]:
    """Return the spring of each moving joint that has one, by the joint's name.

    A spring is stated in the joint's `<dynamics>`, or in `<gazebo reference="JOINT">`.

    Raises:
        InputError: if a stiffness or a reference is not valid, or is given two different values.
    """
    properties: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for joint in root.findall("joint"):
        for dynamics in joint.findall("dynamics"):
            properties[joint.get("name", "")] += properties_of(dynamics)
    for gazebo in root.findall("gazebo[@reference]"):
        for element in gazebo.iter():
            properties[gazebo.attrib["reference"]].append((element.tag, value_of(element)))

    springs_by_joint = {}
    for joint in root.findall("joint"):
        name = joint.get("name", "")
        with prefix_errors(f"joint {quote(name)}"):
            stiffness = _single_number(properties[name], _STIFFNESS_KEY)
            reference = _single_number(properties[name], _REFERENCE_KEY)
        if stiffness != 0 and joint.get("type") != "fixed":
            springs_by_joint[name] = Spring(stiffness, reference)
    return springs_by_joint


def _single_number(properties: Iterable[tuple[str, str]], key: str) -> float:
    """Return the number on which all the properties with this key agree, or 0 if there are none."""
    numbers = set()
    for name, text in properties:
        if key_of(name) != key or not text.strip():
            continue

        with prefix_errors(name):
            number = values.number(text)
            numbers.add(number)
            if len(numbers) > 1:
                both = " and ".join(f"{each:g}" for each in numbers)
                raise InputError(f"is given as both {both}.")
            if abs(number) > LARGEST_NUMBER:
                raise InputError(f"{quote(text)} is past the limit of {LARGEST_NUMBER:g}.")
    return numbers.pop() if numbers else 0.0


def motors(root: Element) -> dict[str, Motor]:
    """Return the motor that each `<transmission>` states, by its joint's name."""
    motors_by_joint = {}
    for transmission in root.iter("transmission"):
        numbers = _numbers_by_key(transmission)
        motor = Motor(
            gear=abs(numbers.get("gearratio") or numbers.get("mechanicalreduction") or 1.0),
            rotor_inertia=abs(numbers.get("motorinertia") or numbers.get("rotorinertia") or 0.0),
        )
        for joint in transmission.findall("joint"):
            motors_by_joint[joint.get("name", "")] = motor
    return motors_by_joint


def _numbers_by_key(transmission: Element) -> dict[str, float]:
    """Return the value of each element in a `<transmission>` that holds a number, by its key."""
    numbers = {}
    for element in transmission.iter():
        with suppress(InputError):
            numbers[key_of(element.tag)] = values.number(value_of(element))
    return numbers
