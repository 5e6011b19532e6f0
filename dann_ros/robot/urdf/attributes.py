"""Reading the numbers and poses that URDF writes in attributes."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ...errors import InputError, prefix_errors, quote
from ...numerics.arrays import Array
from ...settings import values
from ..geometry import Transform, from_quaternion, from_rpy

LARGEST_NUMBER = 1e12
"""The largest magnitude that is accepted for a physical quantity."""


def single_child(parent: Element, tag: str) -> Element | None:
    """Return the child with this tag, or None. Identical copies of it count as one.

    Raises:
        InputError: if there are several that differ.
    """
    children = parent.findall(tag)
    if not children:
        return None

    if len(children) > 1:
        variants = {tostring(child).strip() for child in children}
        if len(variants) > 1:
            raise InputError(f"has {len(children)} different <{tag}> elements; keep one.")
    return children[0]


def read_vector(element: Element | None, attribute: str, default: Sequence[float]) -> Array:
    """Return the numbers in an attribute, or `default` if it or the element is missing or blank.

    Raises:
        InputError: unless there are as many numbers as in `default`, all of a plausible size.
    """
    if element is None or not element.get(attribute, "").strip():
        return np.array(default, dtype=float)

    text = element.attrib[attribute]
    with prefix_errors(f"<{element.tag}> {attribute}"):
        vector = np.array([values.number(word) for word in text.split()])
        if len(vector) != len(default):
            raise InputError(f"expected {len(default)} numbers, got {quote(text)}.")
        if np.abs(vector).max() > LARGEST_NUMBER:
            raise InputError(f"{quote(text)} is past the limit of {LARGEST_NUMBER:g}.")
    return vector


def read_number(element: Element | None, attribute: str, default: float = 0.0) -> float:
    """Return the one number in an attribute, by the rules of `read_vector`."""
    vector = read_vector(element, attribute, default=[default])
    return float(vector[0])


def read_origin(parent: Element) -> Transform:
    """Return the pose in the `<origin>` of `parent`, or the identity if it has none."""
    origin = single_child(parent, "origin")
    rotation = _read_rotation(origin)
    translation = read_vector(origin, "xyz", default=(0, 0, 0))
    return Transform(rotation, translation)


def _read_rotation(origin: Element | None) -> Array:
    """Return the rotation matrix of an `<origin>`, from its `rpy` or its `quat_xyzw`."""
    rotation = from_rpy(read_vector(origin, "rpy", default=(0, 0, 0)))
    if origin is None or "quat_xyzw" not in origin.attrib:
        return rotation

    quaternion = read_vector(origin, "quat_xyzw", default=(0, 0, 0, 1))
    if "rpy" in origin.attrib or not quaternion.any():
        raise InputError("<origin> needs either rpy or a quat_xyzw that is not zero.")
    return from_quaternion(quaternion)
