"""URDF's vocabulary, and the departures from it that ROS's parser, urdfdom, passes over in silence.

These are misspelt or misplaced names, values written in SDF's style, and angles in degrees.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ...errors import Doubt, InputError, prefixed, quote
from ...settings import values

MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")

# By an element's tag, the children and the attributes that decide the physics.
CHILDREN = {
    "robot": ("link", "joint", "material", "transmission", "ros2_control"),
    "link": ("inertial", "visual", "collision"),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "limit", "dynamics", "mimic"),
}
ATTRIBUTES = {
    "link": ("name",),
    "joint": ("name", "type"),
    "origin": ("xyz", "rpy", "quat_xyzw"),
    "mass": ("value",),
    "axis": ("xyz",),
    "inertia": MOMENTS,
    "limit": ("lower", "upper", "effort", "velocity"),
    "dynamics": ("damping", "friction", "armature"),
    "mimic": ("joint", "multiplier", "offset"),
}

_PHYSICAL_TAGS = ("origin", "mass", "inertia", "limit", "dynamics", "axis", "pose")
"""Elements that get a warning under a parent where URDF does not read them."""

_STRICT_TAGS = ("origin", "axis", "inertia", "mimic")
"""Elements in which every unknown name without a prefix gets a warning."""

_MISSPELLING_SIMILARITY = 0.8
_COMPARED_CHARACTERS = 50


def warnings(element: Element, where: str = "the robot") -> Iterator[str]:
    """Yield a warning for whatever in an element is ignored, or is probably meant in another way.

    Its descendants are checked too. Each message starts with `where`, or with the link or joint
    that it is about.

    Raises:
        InputError: for a value that is written as SDF writes it. ROS would use the default instead.
    """
    _refuse_sdf_values(element, where)
    yield from _name_warnings(element, where)
    if element.tag == "origin":
        yield from _rotation_warnings(element, where)
    if element.tag == "joint" and element.get("type") == "revolute":
        yield from _limit_warnings(element, where)

    for child in element:
        if child.tag in CHILDREN.get(element.tag, ()):
            child_where = where
            if element.tag == "robot":
                child_where = f"{child.tag} {quote(child.get('name'))}"
            yield from warnings(child, child_where)
        elif child.tag in _PHYSICAL_TAGS and _known_names(element):
            text = f"{where}: <{child.tag}> has no meaning inside <{element.tag}> and is ignored."
            yield Doubt(text) if _would_matter(child, element) else text


def _would_matter(misplaced: Element, parent: Element) -> bool:
    """Return whether a misplaced element states a number that its parent states nowhere else."""
    words = " ".join([misplaced.text or "", *misplaced.attrib.values()])
    is_pose = misplaced.tag in ("origin", "pose")
    if is_pose and (parent.tag == "link" or parent.find("origin") is not None):
        return False  # A link is placed by its joint.
    return parent.find(f"inertial/{misplaced.tag}") is None and bool(re.search("[1-9]", words))


def intended_name(name: str, element: Element) -> str | None:
    """Return the attribute or child of `element` that `name` is a misspelling of, or None."""
    known = _known_names(element)
    if name in known:
        return None

    compared = name.lower()[:_COMPARED_CHARACTERS]
    matches = difflib.get_close_matches(compared, known, n=1, cutoff=_MISSPELLING_SIMILARITY)
    return matches[0] if matches else None


def _known_names(element: Element) -> tuple[str, ...]:
    """Return the names of the attributes and children that URDF gives this element."""
    return ATTRIBUTES.get(element.tag, ()) + CHILDREN.get(element.tag, ())


def _refuse_sdf_values(element: Element, where: str) -> None:
    """Raise `InputError` if a value that belongs in an attribute is written as text instead.

    SDF writes `<axis><xyz>0 1 0</xyz></axis>`, and `<mass>2</mass>`.
    """
    attributes = ATTRIBUTES.get(element.tag, ())
    texts = {child.tag: child.text for child in element if child.tag in attributes}

    takes_only_attributes = element.tag in ATTRIBUTES and element.tag not in CHILDREN
    if takes_only_attributes and not element.attrib:
        texts.setdefault(attributes[0], element.text)

    for name, text in texts.items():
        value = " ".join((text or "").split())
        if value and name not in element.attrib:
            raise InputError(
                f"{where}: <{element.tag}> has its {name} in SDF's way, which ROS skips. "
                f"Write <{element.tag} {name}={quote(value)}/>."
            )


def _name_warnings(element: Element, where: str) -> Iterator[str]:
    """Yield a warning for each attribute or child that is ignored, probably by mistake."""
    names = [*element.attrib, *(child.tag for child in element)]
    for name in dict.fromkeys(names):
        problem = _name_problem(name, element)
        if problem:
            yield from prefixed(where, [problem])


def _name_problem(name: str, element: Element) -> str | None:
    """Return what is wrong with one attribute or child of `element`, or None."""
    tag = element.tag
    is_attribute = name in element.attrib
    if is_attribute and name in CHILDREN.get(tag, ()) and tag != "robot":
        return Doubt(
            f"the attribute {quote(name)} is ignored. URDF writes it as an element, <{name} .../>."
        )
    if not is_attribute and name in ATTRIBUTES.get(tag, ()):
        return Doubt(f'the element <{name}> is ignored. URDF writes it as <{tag} {name}="..."/>.')

    known = _known_names(element)
    if name in known:
        return None

    ignored = f"{quote(name)} is not URDF and is ignored."
    intended = intended_name(name, element)
    if intended:
        is_shown_only = intended in ("visual", "collision", "material")
        return (str if is_shown_only else Doubt)(f"{ignored} Did you mean {quote(intended)}?")
    if tag in _STRICT_TAGS and ":" not in name:
        return f"{ignored} <{tag}> takes {', '.join(known)}."
    return None


def _rotation_warnings(origin: Element, where: str) -> Iterator[str]:
    """Yield a warning if an `<origin>` seems to be in degrees, or turns by a quaternion."""
    rpy = _numbers(origin, "rpy")
    if any(values.looks_like_degrees(angle) for angle in rpy):
        radians = " ".join(f"{math.radians(angle):.6g}" for angle in rpy)
        yield Doubt(
            f"{where}: rpy={quote(origin.get('rpy'))} is read as radians. "
            f'For degrees, write rpy="{radians}".'
        )

    vector_part = _numbers(origin, "quat_xyzw")[:3]
    if any(vector_part):
        yield (
            f"{where}: quat_xyzw is used here, but urdfdom ignores it up to Kilted, "
            "so ROS and Gazebo would see another robot. Write rpy instead."
        )


def _limit_warnings(joint: Element, where: str) -> Iterator[str]:
    """Yield a warning if the limits of a revolute joint seem to be in degrees."""
    limit = joint.find("limit")
    if limit is None:
        return

    bounds = _numbers(limit, "lower", "upper")
    if any(values.looks_like_degrees(bound) for bound in bounds):
        stated = " to ".join(f"{bound:g}" for bound in bounds)
        radians = " to ".join(f"{math.radians(bound):.4g}" for bound in bounds)
        yield (
            f"{where}: its limits, {stated}, are read as radians, "
            f"and a range of a full turn means no stop. For degrees, write {radians}."
        )


def _numbers(element: Element, *attributes: str) -> list[float]:
    """Return the numbers in these attributes, or an empty list if one is not a finite number.

    Bad numbers are refused later, when the link or joint is read.
    """
    words = []
    for attribute in attributes:
        words += element.get(attribute, "").split()

    try:
        return [values.number(word) for word in words]
    except InputError:
        return []
