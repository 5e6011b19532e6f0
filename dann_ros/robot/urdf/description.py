"""A robot's links and joints, as its file states them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ...numerics.arrays import Array
from ..geometry import Inertia, Transform
from .extensions import Motor, Spring
from .interfaces import CommandInterfaces
from .shapes import Shape


@dataclass(frozen=True, eq=False)
class Link:
    """A `<link>`, with its inertia and shapes in its own frame.

    `point_mass` is true if its `<inertial>` has no `<inertia>`.
    """

    name: str
    inertia: Inertia
    point_mass: bool = False
    shapes: tuple[Shape, ...] = ()
    collisions: tuple[Shape, ...] = ()


class Mimic(NamedTuple):
    """A `<mimic>`: the position is `multiplier` times the position of `joint`, plus `offset`."""

    joint: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Joint:
    """A `<joint>`. Of each pair of units, the first is for a prismatic joint.

    Attributes:
        kind: URDF's `type`, such as "revolute".
        parent: The name of the parent link.
        child: The name of the child link.
        origin: The joint's frame in the frame of the parent link.
        axis: A unit vector in the joint's frame.
        lower: The lower position limit, in m or rad. It is 0 if the file gives none.
        upper: The upper position limit, likewise.
        effort: The effort limit in N or N m, or None if the file gives none.
        damping: Viscous friction, in N s/m or N m s/rad.
        friction: Coulomb friction, in N or N m.
        mimic: How this joint follows another, if it does.
        velocity: The speed limit in m/s or rad/s, or infinity.
        spring: The joint's spring. Its stiffness is 0 if there is none.
        motor: What the file says of its motor. The model has only the one in `drives`.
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
    mimic: Mimic | None
    velocity: float
    spring: Spring
    motor: Motor


@dataclass(frozen=True, eq=False)
class Description:
    """The content of a robot file.

    Attributes:
        name: The name of the `<robot>`.
        label: The file's name, for messages.
        links: The links by name, in the file's order.
        joints: The joints by name, in the file's order.
        drives: The commands that the joints accept.
        warnings: What the file states that is ignored, or that was probably meant in another way.
        text: The whole file, with its macros expanded.
        pruned_urdf: A URDF of only the elements that are read, with no paths in it.
        solid_urdf: The same with its collision shapes, which a balancer needs.
        imu_links: The links that seem to carry an IMU, the likeliest first.
    """

    name: str
    label: str
    links: dict[str, Link]
    joints: dict[str, Joint]
    drives: CommandInterfaces
    warnings: tuple[str, ...]
    text: str
    pruned_urdf: str
    solid_urdf: str
    imu_links: tuple[str, ...]
