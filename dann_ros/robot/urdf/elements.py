"""Reading one `<link>` or `<joint>` element."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError, prefix_errors, unknown
from ...numerics.arrays import Array
from ...settings import values
from ..geometry import Inertia
from .attributes import read_number, read_origin, read_vector, single_child
from .description import Joint, Link, Mimic
from .extensions import Motor, Spring
from .grammar import MOMENTS
from .shapes import read_shapes

_KINDS_WITH_AXIS = ("revolute", "continuous", "prismatic")
_JOINT_KINDS = (*_KINDS_WITH_AXIS, "fixed", "floating", "planar")
_DEFAULT_AXIS = (1.0, 0.0, 0.0)
_SHORTEST_AXIS = 1e-12


def read_link(
    name: str, element: Element, materials: Mapping[str | None, Element], folder: Path
) -> Link:
    """Return the link that a `<link>` describes. Without an `<inertial>`, it is massless.

    `materials` holds the robot's `<material>` elements by name, and `folder` holds its file.

    Raises:
        InputError: if its `<inertial>` is not valid.
    """
    shapes = read_shapes(element, materials, folder)
    collisions = read_shapes(element, materials, folder, "collision")
    inertial = single_child(element, "inertial")
    if inertial is None:
        return Link(name, Inertia(), shapes=shapes, collisions=collisions)

    inertia = _read_inertial(inertial)
    point_mass = inertial.find("inertia") is None
    return Link(name, inertia, point_mass, shapes, collisions)


def _read_inertial(inertial: Element) -> Inertia:
    """Return the inertia that an `<inertial>` states, in the frame of its link."""
    mass_element = single_child(inertial, "mass")
    inertia_element = single_child(inertial, "inertia")

    if mass_element is None or not mass_element.get("value", "").strip():
        raise InputError('<inertial> needs <mass value="...">.')
    mass = read_number(mass_element, "value")
    if mass < 0:
        raise InputError(f"its mass is negative: {mass_element.get('value')}.")

    tensor = _read_tensor(inertia_element)
    in_own_frame = Inertia(mass, np.zeros(3), tensor)
    return in_own_frame.placed(read_origin(inertial))


def _read_tensor(inertia: Element | None) -> Array:
    """Return the 3 x 3 tensor of an `<inertia>` in kg m², or zeros if there is no such element."""
    if inertia is not None:
        missing = [moment for moment in ("ixx", "iyy", "izz") if moment not in inertia.attrib]
        if missing:
            raise InputError(f"<inertia> lacks {', '.join(missing)}.")

    ixx, ixy, ixz, iyy, iyz, izz = (read_number(inertia, moment) for moment in MOMENTS)
    return np.array([[ixx, ixy, ixz], [ixy, iyy, iyz], [ixz, iyz, izz]])


def read_joint(name: str, element: Element, spring: Spring, motor: Motor) -> Joint:
    """Return the joint that a `<joint>` describes, with the spring and motor stated elsewhere.

    Raises:
        InputError: if its type, its links or one of its numbers is not valid.
    """
    kind = element.get("type", "")
    if kind not in _JOINT_KINDS:
        raise unknown("joint type", kind, _JOINT_KINDS)

    parent = _link_name(element, "parent")
    child = _link_name(element, "child")
    axis = _read_axis(element, kind)

    limit = single_child(element, "limit")
    dynamics = single_child(element, "dynamics")
    mimic_element = single_child(element, "mimic")

    damping = read_number(dynamics, "damping")
    armature = read_number(dynamics, "armature")
    if min(damping, armature) < 0:
        raise InputError(f"its {'damping' if damping < 0 else 'armature'} is negative.")
    mimic = _read_mimic(mimic_element)

    return Joint(
        name=name,
        kind=kind,
        parent=parent,
        child=child,
        origin=read_origin(element),
        axis=axis,
        lower=_read_limit(limit, "lower"),
        upper=_read_limit(limit, "upper"),
        effort=_effort_limit(limit),
        damping=damping,
        friction=read_number(dynamics, "friction"),
        mimic=mimic,
        velocity=_speed_limit(limit),
        spring=spring,
        motor=motor,
        armature=armature,
    )


def _link_name(joint: Element, tag: str) -> str:
    """Return the name of the link in a joint's `<parent>` or `<child>`."""
    reference = single_child(joint, tag)
    if reference is None or not reference.get("link"):
        raise InputError(f'needs <{tag} link="...">.')
    return reference.attrib["link"]


def _read_axis(joint: Element, kind: str) -> Array:
    """Return a joint's unit axis. A kind of joint that has none gets URDF's default, x."""
    if kind not in _KINDS_WITH_AXIS:
        return np.array(_DEFAULT_AXIS)

    axis = read_vector(single_child(joint, "axis"), "xyz", _DEFAULT_AXIS)
    length = float(np.linalg.norm(axis))
    if length < _SHORTEST_AXIS:
        raise InputError("its axis is zero.")
    return axis / length


def _read_mimic(mimic: Element | None) -> Mimic | None:
    """Return what a `<mimic>` states, or None if there is no such element."""
    if mimic is None:
        return None
    return Mimic(
        joint=mimic.get("joint", ""),
        multiplier=read_number(mimic, "multiplier", default=1),
        offset=read_number(mimic, "offset"),
    )


def _read_limit(limit: Element | None, attribute: str) -> float:
    """Return an attribute of a `<limit>`, which may be infinite. A missing or blank one is 0."""
    text = "" if limit is None else limit.get(attribute, "").strip()
    if not text:
        return 0.0
    with prefix_errors(f"<limit> {attribute}"):
        return values.number(text, infinite=True)


def _effort_limit(limit: Element | None) -> float | None:
    """Return the effort in a `<limit>`, or None if it states none."""
    if limit is None or "effort" not in limit.attrib:
        return None
    return _read_limit(limit, "effort")


def _speed_limit(limit: Element | None) -> float:
    """Return the velocity in a `<limit>`, or infinity unless that is a positive number."""
    try:
        speed = _read_limit(limit, "velocity")
    except InputError:
        # Exporters leave placeholders here, and a limit that is no number enforces nothing.
        return math.inf

    # CAD exporters write 0 for "not set".
    return speed if speed > 0 else math.inf
