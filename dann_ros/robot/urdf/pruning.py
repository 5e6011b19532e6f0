"""Cutting a URDF down to the elements that are read, so that a gain or a task can carry it."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .extensions import Motor, Spring
from .grammar import ATTRIBUTES, CHILDREN

_URDF_NAMES = frozenset(chain(*CHILDREN.values(), *ATTRIBUTES.values()))
_SHAPE_TAGS = frozenset({"geometry", "box", "cylinder", "sphere", "capsule", "color"})
_INTERFACE_TAGS = frozenset({"command_interface", "hardwareInterface", "limits"})
_KEPT_TAGS = _URDF_NAMES | _SHAPE_TAGS | _INTERFACE_TAGS
_TAGS_WITH_TEXT = ("param", "hardwareInterface")


def pruned_urdf(
    root: Element,
    springs: Mapping[str, Spring],
    motors: Mapping[str, Motor],
    collisions: bool = False,
) -> str:
    """Return a URDF of only the elements that are read, and the joints' `springs` and `motors`.

    Numbers are copied as they were written, so that the result gives the same gain again.
    """
    robot = _pruned_copy(root, _KEPT_TAGS if collisions else _KEPT_TAGS - {"collision"})
    for joint, spring in springs.items():
        gazebo = SubElement(robot, "gazebo", reference=joint)
        SubElement(gazebo, "springStiffness").text = repr(spring.stiffness)
        SubElement(gazebo, "springReference").text = repr(spring.reference)
    for transmission in robot.iter("transmission"):
        for element in transmission.findall("joint")[:1]:
            motor = motors[element.get("name", "")]
            if motor != Motor():
                actuator = SubElement(transmission, "actuator")
                SubElement(actuator, "mechanicalReduction").text = repr(motor.gear)
                SubElement(actuator, "motorInertia").text = repr(motor.rotor_inertia)

    indent(robot, " ")
    return tostring(robot, encoding="unicode") + "\n"


def _pruned_copy(element: Element, tags: frozenset[str]) -> Element:
    """Return a copy of an element, without namespaces and the descendants that are not kept."""
    copy = Element(element.tag)
    for name, value in element.attrib.items():
        if ":" not in name and name != "xmlns":
            copy.set(name, value)

    if element.tag in _TAGS_WITH_TEXT:
        copy.text = (element.text or "").strip()

    for child in element:
        if _is_kept(child, tags):
            copy.append(_pruned_copy(child, tags))
    return copy


def _is_kept(element: Element, tags: frozenset[str]) -> bool:
    """Return whether an element belongs in the pruned URDF."""
    if element.tag == "param":
        return element.get("name") in ("min", "max")

    # A mesh is named by a path, which would mean nothing on another machine.
    return element.tag in tags and element.find("geometry/mesh") is None
