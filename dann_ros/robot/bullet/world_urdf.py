"""Writing a tree as a plain URDF, which PyBullet's parser reads as intended."""

from __future__ import annotations

import math
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring, indent, tostring

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Array
from .. import meshes
from ..geometry import Transform
from ..tree import BASE, Body, Part, Tree
from ..urdf.writing import add_origin, add_shape, number_text, numbers_text

_NO_LIMITS = (1, -1)
"""To PyBullet, a lower limit above the upper one means that the joint has none."""

_FARTHEST_LIMIT = 1e30
"""Stands for infinity in a joint that has a stop on one side only."""


def to_urdf(tree: Tree, stops: bool, visuals: bool) -> str:
    """Return the tree as URDF text, with the joints' `stops` and the links' `visuals` if asked.

    Links and joints are named by their index in the tree. Masses and moments are placeholders,
    which `World.become` replaces.
    """
    robot = Element("robot", name="robot")

    parts = zip([tree.base, *tree.bodies], tree.display_shapes(), strict=True)
    for index, (part, shapes) in enumerate(parts, start=BASE):
        link = _add_link(robot, index, part)
        if visuals:
            for number, shape in enumerate(shapes):
                add_shape(link, "visual", shape, material_name=f"{index}_{number}")

    for index, body in enumerate(tree.bodies):
        _add_joint(robot, index, body, stops)

    indent(robot)  # PyBullet reads lines of at most 8,192 characters.
    return tostring(robot, encoding="unicode")


def with_readable_meshes(urdf: str, folder: Path) -> str:
    """Return the URDF with only its readable meshes, as binary STL files in `folder`."""
    if "<mesh" not in urdf:
        return urdf
    robot = fromstring(urdf)
    for link in robot.findall("link"):
        for number, visual in enumerate(link.findall("visual")):
            for element in visual.findall("geometry/mesh"):
                copy = folder / f"{link.get('name')}_{number}.stl"
                try:
                    meshes.read(Path(element.attrib["filename"])).export(copy)
                    element.set("filename", str(copy))
                except InputError:
                    link.remove(visual)
    return tostring(robot, encoding="unicode")


def principal_inertia(tensor: Array) -> tuple[Array, Array]:
    """Return a tensor's principal moments, none below 0, and its principal axes as a rotation."""
    moments, axes = np.linalg.eigh(tensor)
    right_handed_axes = axes * np.sign(np.linalg.det(axes))
    return np.maximum(moments, 0), right_handed_axes


def _add_link(robot: Element, index: int, part: Part) -> Element:
    """Add the `<link>` of a part, and return it."""
    if index == BASE:
        inertial_frame = Transform()
    else:
        # PyBullet diagonalizes an inertia only to 1e-6, so it is given the principal axes.
        _, axes = principal_inertia(part.inertia.tensor)
        inertial_frame = Transform(axes, part.inertia.centre)

    link = SubElement(robot, "link", name=str(index))
    add_inertial(link, inertial_frame)
    return link


def add_inertial(link: Element, frame: Transform) -> None:
    """Add an `<inertial>` in this frame, with placeholders for the mass and the moments."""
    inertial = SubElement(link, "inertial")
    add_origin(inertial, frame)
    SubElement(inertial, "mass", value="1")
    SubElement(inertial, "inertia", ixx="1", iyy="1", izz="1", ixy="0", ixz="0", iyz="0")


def _add_joint(robot: Element, index: int, body: Body, stops: bool) -> None:
    """Add the `<joint>` of a body."""
    kind = "prismatic" if body.is_prismatic else "revolute"
    joint = SubElement(robot, "joint", name=str(index), type=kind)
    SubElement(joint, "parent", link=str(body.parent))
    SubElement(joint, "child", link=str(index))
    add_origin(joint, body.origin)
    SubElement(joint, "axis", xyz=numbers_text(body.joint.axis))

    if stops and any(math.isfinite(stop) for stop in body.stops):
        lower, upper = np.clip(body.stops, -_FARTHEST_LIMIT, _FARTHEST_LIMIT)
    else:
        lower, upper = _NO_LIMITS
    SubElement(
        joint, "limit", lower=number_text(lower), upper=number_text(upper), effort="0", velocity="0"
    )
