"""A robot's links and joints, as its file states them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...errors import InputError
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
        motor: What the file says of its motor.
        armature: Inertia that acts on this joint alone, in kg or kg m², beside that motor's.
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
    armature: float


@dataclass(frozen=True)
class Scene:
    """What an MJCF file states and a URDF cannot. A gain records what came of it in its task.

    Attributes:
        is_mjcf: Whether there is any such file. Each of its motors is then a real one.
        is_free: Whether the root link has a free joint.
        timestep: The simulator's, in s; 0 for none.
        settings: The file's `gravity`, `pose` and `ground_friction`, where it has them.
        servos: For each joint that has one, its entry in the setting `drives`.
        unsupported: For each joint that can only be locked, the reason.
        notes: How the file was read.
        warnings: What the file states that is left out.
        floor: Makes an `mjcf.floor.Floor`, if a free robot has a plane to stand on.
    """

    is_mjcf: bool = False
    is_free: bool = False
    timestep: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)
    servos: dict[str, dict[str, Any]] = field(default_factory=dict)
    unsupported: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    floor: Callable[..., Any] | None = None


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
        imus: The links that seem to carry an IMU, the likeliest first, each with the IMU's pose in
            it as x, y, z, roll, pitch and yaw. A pose that cannot be read is its error.
        scene: What only MJCF can state.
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
    imus: dict[str, list[float] | InputError]
    scene: Scene = field(default_factory=Scene)
