"""The one reader of robots: a URDF or xacro file to its links and joints, as the file states them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ...errors import InputError, blame, quote, unknown
from ...numerics.arrays import Array
from ...settings import files, limits, values
from ...settings.task import is_xml
from ..geometry import Inertia, Transform, from_rpy, rotation_about
from . import drives, extensions, grammar, macros, markup, packages
from .extensions import Spring
from .shapes import Shape, read_shapes

_KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")
_LARGEST = 1e12


@dataclass(frozen=True, eq=False)
class Link:
    """A `<link>`, in its own frame. `point_mass` marks an `<inertial>` with no `<inertia>`."""

    name: str
    inertia: Inertia
    point_mass: bool = False
    shapes: tuple[Shape, ...] = ()


@dataclass(frozen=True, eq=False)
class Joint:
    """A `<joint>`. `velocity` is its speed limit, or infinity.

    `mimic` is the followed joint, the multiplier and the offset. `motor_inertia` is what a geared motor is said to add,
    in kg or kg m², which the model lacks.
    """

    name: str
    kind: str
    parent: str
    child: str
    origin: Transform
    axis: Array
    lower: float
    upper: float
    effort: float | None
    damping: float
    friction: float
    mimic: tuple[str, float, float] | None
    velocity: float
    spring: Spring
    motor_inertia: float


@dataclass(frozen=True, eq=False)
class Description:
    """A robot file. `text` is all of it with macros expanded; `essence` is the part that we read, with no paths."""

    name: str
    label: str
    links: dict[str, Link]
    joints: dict[str, Joint]
    drives: drives.Drives
    warnings: tuple[str, ...]
    text: str
    essence: str


def read(
    source: files.PathLike, arguments: Mapping[str, str] | None = None, run_xacro: bool = True
) -> Description:
    """Read a robot from a path, a `package://` address or XML text. Raises `InputError`, which names the file.

    Without `run_xacro` the robot is only data, and one that needs xacro is refused.
    """
    inline = is_xml(str(source))
    path = Path("robot_description") if inline else _locate(str(source))
    with blame(str(path)):
        text = str(source) if inline else markup.read(path)
        root = markup.parse(text)
        has_macros = any(element.tag == "xacro:macro" for element in root.iter())
        if not run_xacro and macros.needs_expanding(root):
            raise InputError(
                "is xacro, which can run code, so it is not expanded from a gain or a topic. Expand it first, or name "
                "the file yourself in the setting urdf."
            )
        if run_xacro and macros.is_xacro(root):
            text = macros.expand(text, path, arguments or {})
            root = markup.parse(text)
        elif arguments and run_xacro:
            raise InputError("xacro_args is set, but this is no xacro file.")
        if root.tag != "robot":
            raise InputError(f"is not a URDF: its top element is {quote(root.tag)}, not robot.")
        if root.find("link") is None:
            hint = (
                " It only defines macros; give the file that includes and calls them."
                if has_macros
                else ""
            )
            raise InputError(f"has no links.{hint}")
        return _describe(root, path, text)


def _locate(source: str) -> Path:
    address = re.sub(r"^\$\(find(?:-pkg-share)? ([^)]+)\)", r"package://\1", source)
    if not address.startswith("package://"):
        return Path(address.removeprefix("file://"))
    if path := packages.resolve(address, Path.cwd()):
        return path
    raise InputError(f"{source}: no such package or file. Is its workspace sourced?")


def _describe(root: Element, path: Path, text: str) -> Description:
    if len(root.findall("link")) > limits.LINKS or len(root.findall("joint")) > limits.LINKS:
        raise InputError(f"has more than the limit of {limits.LINKS} links or joints.")
    warnings = [*grammar.warnings(root), *extensions.warnings(root)]
    springs, motors = extensions.springs(root), extensions.motor_inertias(root)
    materials = {
        material.get("name"): material for material in root.iter("material") if len(material)
    }
    links: dict[str, Link] = {}
    joints: dict[str, Joint] = {}
    for element in (*root.findall("link"), *root.findall("joint")):
        if not (name := element.get("name")):
            raise InputError(f"a <{element.tag}> has no name.")
        with blame(f"{element.tag} {quote(name)}"):
            if name in (links if element.tag == "link" else joints):
                raise InputError("is defined twice.")
            if element.tag == "link":
                shapes = read_shapes(element, materials, path.parent, _origin)
                links[name] = Link(name, *_inertial(_only(element, "inertial")), shapes)
            else:
                joints[name] = _joint(
                    name, element, springs.get(name, Spring()), motors.get(name, 0.0)
                )
    found, essence = drives.read(root), _essence(root, springs)
    return Description(
        root.get("name", ""), path.name, links, joints, found, tuple(warnings), text, essence
    )


def _only(parent: Element, tag: str) -> Element | None:
    found = parent.findall(tag)
    if len(found) > 1 and len({tostring(element).strip() for element in found}) > 1:
        raise InputError(f"has {len(found)} different <{tag}> elements; keep one.")
    return found[0] if found else None


def _numbers(element: Element | None, attribute: str, *default: float) -> Array:
    if element is None or not element.get(attribute, "").strip():
        return np.array(default, dtype=float)
    with blame(f"<{element.tag}> {attribute}"):
        words = element.attrib[attribute].split()
        result = np.array([values.number(word) for word in words])
        if len(words) != len(default):
            raise InputError(
                f"expected {len(default)} numbers, got {quote(element.attrib[attribute])}."
            )
        if element.tag != "limit" and np.abs(result).max() > _LARGEST:
            raise InputError(
                f"{quote(element.attrib[attribute])} is past the limit of {_LARGEST:g}."
            )
        return result


def _number(element: Element | None, attribute: str, default: float = 0.0) -> float:
    return float(_numbers(element, attribute, default)[0])


def _bound(limit: Element | None, attribute: str) -> float:
    with blame(f"<limit> {attribute}"):
        return values.number(
            (limit is not None and limit.get(attribute, "").strip()) or 0, infinite=True
        )


def _speed_limit(limit: Element | None) -> float:
    """CAD exporters write 0 for "not set". The limit only ever gives a warning, so a bad one is no reason to refuse."""
    with suppress(InputError):
        return max(_bound(limit, "velocity"), 0.0) or math.inf
    return math.inf


def _origin(parent: Element) -> Transform:
    origin = _only(parent, "origin")
    rotation = from_rpy(_numbers(origin, "rpy", 0, 0, 0))
    if origin is not None and "quat_xyzw" in origin.attrib:
        quaternion = _numbers(origin, "quat_xyzw", 0, 0, 0, 1)
        if "rpy" in origin.attrib or not quaternion.any():
            raise InputError("<origin> needs either rpy or a quat_xyzw that is not zero.")
        if sine := float(np.linalg.norm(quaternion[:3])):
            rotation = rotation_about(quaternion[:3] / sine, 2 * np.arctan2(sine, quaternion[3]))
    return Transform(rotation, _numbers(origin, "xyz", 0, 0, 0))


def _inertial(inertial: Element | None) -> tuple[Inertia, bool]:
    if inertial is None:
        return Inertia(), False
    mass, moments = _only(inertial, "mass"), _only(inertial, "inertia")
    if mass is None or not mass.get("value", "").strip():
        raise InputError('<inertial> needs <mass value="...">.')
    if _number(mass, "value") < 0:
        raise InputError(f"its mass is negative: {mass.get('value')}.")
    if moments is not None and (
        lacking := [key for key in ("ixx", "iyy", "izz") if key not in moments.attrib]
    ):
        raise InputError(f"<inertia> lacks {', '.join(lacking)}.")
    xx, xy, xz, yy, yz, zz = (_number(moments, key) for key in grammar.MOMENTS)
    tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    return Inertia(_number(mass, "value"), np.zeros(3), tensor).placed(
        _origin(inertial)
    ), moments is None


def _joint(name: str, element: Element, spring: Spring, motor_inertia: float) -> Joint:
    kind = element.get("type", "")
    if kind not in _KINDS:
        raise unknown("joint type", kind, _KINDS)
    ends = []
    for tag in ("parent", "child"):
        if (end := _only(element, tag)) is None or not end.get("link"):
            raise InputError(f'needs <{tag} link="...">.')
        ends.append(end.attrib["link"])
    axis = np.array([1.0, 0, 0])
    if kind in ("revolute", "continuous", "prismatic"):
        axis = _numbers(_only(element, "axis"), "xyz", *axis)
        if np.linalg.norm(axis) < 1e-12:
            raise InputError("its axis is zero.")
    limit, dynamics, mimic = (_only(element, tag) for tag in ("limit", "dynamics", "mimic"))
    if _number(dynamics, "damping") < 0:
        raise InputError("its damping is negative.")
    follows = None
    if mimic is not None:
        follows = (
            mimic.get("joint", ""),
            _number(mimic, "multiplier", 1),
            _number(mimic, "offset"),
        )
    return Joint(
        name,
        kind,
        ends[0],
        ends[1],
        _origin(element),
        axis / np.linalg.norm(axis),
        _bound(limit, "lower"),
        _bound(limit, "upper"),
        _bound(limit, "effort") if limit is not None and "effort" in limit.attrib else None,
        _number(dynamics, "damping"),
        _number(dynamics, "friction"),
        follows,
        _speed_limit(limit),
        spring,
        motor_inertia,
    )


def _essence(root: Element, springs: Mapping[str, Spring]) -> str:
    """Write the elements that we read, with their numbers untouched, so that they give the same gain again."""
    kept = {
        tag for tags in (*grammar.CHILDREN.values(), *grammar.ATTRIBUTES.values()) for tag in tags
    }
    kept |= {
        "geometry",
        "box",
        "cylinder",
        "sphere",
        "capsule",
        "color",
        "command_interface",
        "hardwareInterface",
    }

    def keep(element: Element) -> bool:
        if element.tag == "param":
            return element.get("name") in ("min", "max")
        return (
            element.tag in kept
            and element.tag != "collision"
            and element.find("geometry/mesh") is None
        )

    def copy(element: Element) -> Element:
        result = Element(
            element.tag, {k: v for k, v in element.attrib.items() if ":" not in k and k != "xmlns"}
        )
        result.text = (
            (element.text or "").strip() if element.tag in ("param", "hardwareInterface") else None
        )
        result.extend(copy(child) for child in element if keep(child))
        return result

    pruned = copy(root)
    for joint, spring in springs.items():
        gazebo = SubElement(pruned, "gazebo", reference=joint)
        SubElement(gazebo, "springStiffness").text = repr(spring.stiffness)
        SubElement(gazebo, "springReference").text = repr(spring.reference)
    indent(pruned, " ")
    return tostring(pruned, encoding="unicode") + "\n"
