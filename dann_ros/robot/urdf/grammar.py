"""Where a file departs from URDF in ways that urdfdom passes over in silence: misspellings, SDF's style, degrees."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element

from ...errors import InputError, quote
from ...settings import values

MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")

# The children and the attributes that decide the physics.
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
    "dynamics": ("damping", "friction"),
    "mimic": ("joint", "multiplier", "offset"),
}
_MISPLACED = ("origin", "mass", "inertia", "limit", "dynamics", "axis", "pose")


def warnings(element: Element, where: str = "the robot") -> Iterator[str]:
    """Yield what an element and its children say that is ignored, or that is probably meant in another way.

    Raises:
        InputError: for a value that is written as SDF writes it. ROS would take the default in its place.
    """
    _require_attributes(element, where)
    yield from _unknown_words(element, where)
    yield from _angles(element, where)
    for child in element:
        if child.tag in CHILDREN.get(element.tag, ()):
            place = f"{child.tag} {quote(child.get('name'))}" if element.tag == "robot" else where
            yield from warnings(child, place)
        elif child.tag in _MISPLACED and _known(element):
            yield f"{where}: <{child.tag}> has no meaning inside <{element.tag}> and is ignored."


def near_miss(word: str, element: Element) -> str | None:
    """Return the attribute or child of `element` that `word` is a misspelling of, if there is one."""
    known = _known(element)
    return (
        None
        if word in known
        else next(iter(difflib.get_close_matches(word.lower()[:50], known, 1, 0.8)), None)
    )


def _known(element: Element) -> tuple[str, ...]:
    return ATTRIBUTES.get(element.tag, ()) + CHILDREN.get(element.tag, ())


def _require_attributes(element: Element, where: str) -> None:
    attributes = ATTRIBUTES.get(element.tag, ())
    written = {child.tag: child.text for child in element if child.tag in attributes}
    if attributes and element.tag not in CHILDREN and not element.attrib:
        written.setdefault(attributes[0], element.text)
    for name, text in written.items():
        if text and text.strip() and name not in element.attrib:
            right = f"<{element.tag} {name}={quote(' '.join(text.split()))}/>"
            raise InputError(
                f"{where}: <{element.tag}> has its {name} in SDF's way, which ROS skips. Write {right}."
            )


def _unknown_words(element: Element, where: str) -> Iterator[str]:
    known = _known(element)
    for word in dict.fromkeys((*element.attrib, *(child.tag for child in element))):
        ignored = f"{where}: {quote(word)} is not URDF and is ignored."
        if (
            word in element.attrib
            and word in CHILDREN.get(element.tag, ())
            and element.tag != "robot"
        ):
            yield f"{where}: the attribute {quote(word)} is ignored. URDF writes it as an element, <{word} .../>."
        elif word in ATTRIBUTES.get(element.tag, ()) and word not in element.attrib:
            yield f'{where}: the element <{word}> is ignored. URDF writes it as <{element.tag} {word}="..."/>.'
        elif word in known:
            continue
        elif meant := near_miss(word, element):
            yield f"{ignored} Did you mean {quote(meant)}?"
        elif ":" not in word and element.tag in ("origin", "axis", "inertia", "mimic"):
            yield f"{ignored} <{element.tag}> takes {', '.join(known)}."


def _numbers(element: Element, *attributes: str) -> list[float]:
    """Return the numbers in these attributes. What is no number is the reader's to refuse."""
    with suppress(InputError):
        return [
            values.number(word) for name in attributes for word in element.get(name, "").split()
        ]
    return []


def _angles(element: Element, where: str) -> Iterator[str]:
    if element.tag == "origin":
        rpy = _numbers(element, "rpy")
        if any(map(values.looks_like_degrees, rpy)):
            radians = " ".join(f"{math.radians(angle):.6g}" for angle in rpy)
            yield f'{where}: rpy={quote(element.get("rpy"))} is read as radians. For degrees, write rpy="{radians}".'
        if any(_numbers(element, "quat_xyzw")[:3]):
            yield (
                f"{where}: quat_xyzw is used here, but urdfdom ignores it up to Kilted, so ROS and Gazebo would see "
                "another robot. Write rpy instead."
            )
    if element.tag == "joint" and element.get("type") == "revolute":
        for limit in element.findall("limit")[:1]:
            bounds = _numbers(limit, "lower", "upper")
            if any(map(values.looks_like_degrees, bounds)):
                stated = " to ".join(f"{bound:g}" for bound in bounds)
                radians = " to ".join(f"{math.radians(bound):.4g}" for bound in bounds)
                yield (
                    f"{where}: its limits, {stated}, are read as radians, and a range of a full turn means no stop. "
                    f"For degrees, write {radians}."
                )
