"""A balancer's shape and masses, in the frame in which it balances."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, prefix_errors, quote, unknown
from ...numerics.arrays import Array
from ...settings.task import Task
from ..geometry import Inertia, Transform, rotation_about
from ..tree import BASE, Body, Tree
from ..urdf.shapes import Shape
from .finding import OFF_AXLE
from .tyres import measure_tyre

TOUCHES_GROUND = 0.1
"""A shape that comes within this share of the wheel's radius of the ground is a support."""

_CASTER = re.compile(r"cast[eo]r", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Wheel:
    """One wheel, taken as symmetric about its axis.

    Attributes:
        body: its joint and its links.
        sign: 1 if a positive turn of the joint rolls it forwards, and otherwise -1.
        mass: in kg.
        spin_inertia, turn_inertia: about its axis and about a diameter, in kg m².
        side: where its centre of mass is along the axle, in m to the left.
    """

    body: Body
    sign: int
    mass: float
    spin_inertia: float
    turn_inertia: float
    side: float


@dataclass(frozen=True, eq=False)
class Chassis:
    """A rigid body on two wheels.

    Its frame has the origin midway between the tyres, x forwards, y to the left, and z through the
    body's centre of mass. So its pitch is 0 where it balances, and positive leaning forwards.

    Attributes:
        tree: the body as its base, and the wheels as its bodies.
        root: the root link's pose in that frame.
        forward: the direction of travel, in the root link's frame.
        trim: the root link's pitch where the robot balances, in rad.
        body: the inertia of all but the wheels.
        wheels: the left one and the right one.
        radius: of the wheels, in m.
        track: the distance between the tyres, in m.
        imu_link: the link that carries the IMU.
    """

    tree: Tree
    root: Transform
    forward: Array
    trim: float
    body: Inertia
    wheels: tuple[Wheel, Wheel]
    radius: float
    track: float
    imu_link: str

    @property
    def joints(self) -> list[str]:
        """The left and the right wheel's joint."""
        return [wheel.body.joint.name for wheel in self.wheels]

    @property
    def mass(self) -> float:
        """The whole robot's, in kg."""
        return self.body.mass + sum(wheel.mass for wheel in self.wheels)

    @property
    def height(self) -> float:
        """Of the body's centre of mass above the axle, in m."""
        return float(self.body.centre[2])

    @property
    def imu(self) -> Transform:
        """The pose of the IMU's link."""
        return self.root @ self.tree.base.link_frames[self.imu_link]

    @property
    def wheel_rates(self) -> Array:
        """The matrix from (speed, pitch rate, turn rate) to each wheel's rate against the body."""
        per_turn = self.track / 2 / self.radius
        return np.array([[1 / self.radius, -1, -per_turn], [1 / self.radius, -1, per_turn]])

    def placed(self, shapes: list[Shape]) -> list[Shape]:
        """Return shapes of the root link's frame in this one."""
        return [replace(shape, origin=self.root @ shape.origin) for shape in shapes]


def read_chassis(tree: Tree, task: Task) -> Chassis:
    """Return the chassis of a tree whose two bodies are its wheels.

    Raises:
        InputError: if it is no balancer, or a setting is needed that the file cannot replace.
    """
    if any(body.parent != BASE for body in tree.bodies):
        raise InputError("one of its wheels carries the other.")
    tyres = {body.joint.name: measure_tyre(body) for body in tree.bodies}
    centres = {
        body.joint.name: body.origin.apply(tyres[body.joint.name].centre) for body in tree.bodies
    }
    names = task.wheels or _left_and_right(centres)
    radius = task.wheel_radius or _shared_radius({name: tyres[name].radius for name in names})

    axle = centres[names[0]] - centres[names[1]]
    track = float(np.linalg.norm(axle))
    bodies = [tree.bodies[tree.index(name)] for name in names]
    for body in bodies:
        axis = body.origin.rotation @ body.joint.axis
        if not np.linalg.norm(np.cross(axis, axle)) < OFF_AXLE * track:
            raise InputError(f"the wheels {' and '.join(names)} are not on one axle.")

    left = axle / track
    forward = np.cross(left, [0, 0, 1])
    forward = forward / np.linalg.norm(forward)
    to_level = np.array([forward, left, np.cross(forward, left)])
    level = Transform(to_level, -to_level @ (centres[names[0]] - axle / 2))
    if task.base != "wheels":
        _require_no_support(tree, level, radius)

    ahead, _, above = _body_centre(tree, level)
    trim = -math.atan2(ahead, above)
    root = Transform(rotation_about(np.eye(3)[1], trim)) @ level
    with prefix_errors("imu"):
        imu_link = _imu_link(tree, task)
    return Chassis(
        tree=tree,
        root=root,
        forward=forward,
        trim=trim,
        body=tree.base.inertia.placed(root),
        wheels=(_wheel(bodies[0], root), _wheel(bodies[1], root)),
        radius=radius,
        track=track,
        imu_link=imu_link,
    )


def _left_and_right(centres: dict[str, Array]) -> list[str]:
    """Return the wheels in the order that has the root link's x forwards, or failing that its y."""
    first, second = centres
    x, y, _ = np.cross(centres[first] - centres[second], [0, 0, 1])
    is_forwards = x > 0 if abs(x) > abs(y) / 2 else y > 0
    return [first, second] if is_forwards else [second, first]


def _shared_radius(radii: dict[str, float | None]) -> float:
    """Return the wheels' radius. Raises `InputError` if it is not known, or they differ."""
    known = [radius for radius in radii.values() if radius]
    if len(known) < len(radii):
        raise InputError(
            f"the size of the wheels {' and '.join(radii)} cannot be read: they have no cylinder "
            "or sphere, and no mesh that is found. Set wheel_radius, in m."
        )
    if not math.isclose(*known, rel_tol=0.02):
        raise InputError(
            f"its wheels' shapes have the radii {known[0]:.4g} and {known[1]:.4g} m. "
            "If they are really alike, set wheel_radius."
        )
    return sum(known) / 2


def _body_centre(tree: Tree, level: Transform) -> Array:
    """Return the body's centre of mass. Raises `InputError` unless it is above the axle."""
    if not tree.base.inertia.mass:
        raise InputError(f"its body has no mass. Give the link {quote(tree.root)} an <inertial>.")
    centre = level.apply(tree.base.inertia.centre)
    if centre[2] <= 1e-6:
        raise InputError(
            f"its body's centre of mass is {abs(centre[2]):.3g} m below the axle, so it hangs and "
            "needs no balancing. If that is wrong, check each <inertial>'s origin, or set pose."
        )
    return centre


def _require_no_support(tree: Tree, level: Transform, radius: float) -> None:
    """Raise `InputError` if a third point, such as a caster, stands on the ground."""
    for link in tree.base.links:
        frame = level @ tree.base.link_frames[link.name]
        lowest = min((_lowest(shape, frame) for shape in link.collisions), default=math.inf)
        if _CASTER.search(link.name) or lowest < (TOUCHES_GROUND - 1) * radius:
            raise InputError(
                f"the link {quote(link.name)} stands on the ground as a caster does, so the robot "
                "needs no balancing. Take that support off. If it is only a stand, set "
                "`base: wheels`; to bolt the robot down, set `base: fixed`."
            )


def _lowest(shape: Shape, frame: Transform) -> float:
    """Return the height of a shape's lowest point; infinity for a mesh."""
    placed = frame @ shape.origin
    upward = np.abs(placed.rotation[2])
    half = shape.size / 2
    depths = {
        "box": upward @ half,
        "sphere": half[0],
        "cylinder": half[0] * math.hypot(*upward[:2]) + half[2] * upward[2],
    }
    return float(placed.translation[2] - depths.get(shape.kind, -math.inf))


def _wheel(body: Body, root: Transform) -> Wheel:
    """Return a wheel. Raises `InputError` if nothing resists its turning."""
    frame = root @ body.origin
    inertia = body.inertia.placed(frame)
    spin_inertia = float(inertia.about(frame.translation)[1, 1])
    if not inertia.mass > 0 or not spin_inertia > 0:
        raise InputError(
            f"the wheel {quote(body.joint.name)} has no mass, or no inertia about its axis. Give "
            f"the link {quote(body.joint.child)} an <inertial> with both."
        )
    return Wheel(
        body=body,
        sign=1 if (frame.rotation @ body.joint.axis)[1] > 0 else -1,
        mass=inertia.mass,
        spin_inertia=spin_inertia,
        turn_inertia=float(inertia.tensor[0, 0] + inertia.tensor[2, 2]) / 2,
        side=float(inertia.centre[1]),
    )


def _imu_link(tree: Tree, task: Task) -> str:
    """Return the link of the body that carries the IMU: the task's, the file's, or the root."""
    links = tree.base.link_frames
    if task.imu is not None:
        if task.imu not in links:
            raise unknown("link", task.imu, links, "the body", "Its links")
        return task.imu
    return next((name for name in tree.description.imu_links if name in links), tree.root)
