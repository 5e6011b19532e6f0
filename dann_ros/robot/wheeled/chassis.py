"""A balancer's shape and masses, in the frame in which it balances."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, prefix_errors, quote, unknown
from ...numerics.arrays import Array
from ...settings.task import Task
from ..checks.fixed_base import STEEPEST_AXLE
from ..geometry import Inertia, Transform, from_rpy, rotation_about
from ..tree import BASE, Body, Tree
from ..urdf import Link
from ..urdf.shapes import Shape
from .finding import OFF_AXLE, other_way_up
from .tyres import Tyre, measure_tyre

TOUCHES_GROUND = 0.1
"""A shape that comes within this share of the wheel's radius of the ground is a support."""

SMALLEST_SOLID = 0.1
"""A shape that is smaller than this share of the wheel's radius only marks a frame."""

LYING = 0.25
"""A body that is within this many rad of level with its axle is not drawn upright."""

RADIUS_SHARES = (0.01, 3.0)
"""The least and the most that a wheel's radius can be, as a share of the robot's size."""

LARGEST_RADIUS = 5.0
"""In m. A robot on larger wheels was drawn in another unit."""

_CASTER = re.compile(r"(?<!broad)cast[eo]r", re.IGNORECASE)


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

    @property
    def inertia(self) -> Inertia:
        """Its mass and its tensor, in the axes of `Chassis`."""
        return Inertia(
            self.mass, tensor=np.diag([self.turn_inertia, self.spin_inertia, self.turn_inertia])
        )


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
        imu_pose: the IMU's x, y, z, roll, pitch and yaw in that link.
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
    imu_pose: list[float]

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
    def damping(self) -> Array:
        """Each wheel's viscous damping, in N m s/rad."""
        return np.array([wheel.body.joint.damping for wheel in self.wheels])

    @property
    def imu(self) -> Transform:
        """The IMU's pose."""
        place, angles = np.split(np.array(self.imu_pose), 2)
        in_link = Transform(from_rpy(angles), place)
        return self.root @ self.tree.base.link_frames[self.imu_link] @ in_link

    @property
    def solids(self) -> list[Shape]:
        """The body's collision shapes that can touch the ground, in the root link's frame."""
        base = self.tree.base
        return [
            replace(shape, origin=base.link_frames[link.name] @ shape.origin)
            for link in base.links
            for shape in _solids(link, self.radius)
        ]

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
    radius = task.wheel_radius or _shared_radius({name: tyres[name] for name in names})

    axle = centres[names[0]] - centres[names[1]]
    track = float(np.linalg.norm(axle))
    bodies = [tree.bodies[tree.index(name)] for name in names]
    for body in bodies:
        axis = body.origin.rotation @ body.joint.axis
        if not np.linalg.norm(np.cross(axis, axle)) < OFF_AXLE * track:
            raise InputError(f"the wheels {' and '.join(names)} are not on one axle.")

    left = axle / track
    to_body = tree.base.inertia.centre - (centres[names[0]] - axle / 2)
    if abs(left[2]) > 1 - STEEPEST_AXLE:
        raise other_way_up(tree, to_body, "its axle is along z")
    _require_fitting_radius(radius, max(track, float(np.linalg.norm(to_body))), task)
    forward = np.cross(left, [0, 0, 1])
    forward = forward / np.linalg.norm(forward)
    to_level = np.array([forward, left, np.cross(forward, left)])
    level = Transform(to_level, -to_level @ (centres[names[0]] - axle / 2))
    # A robot with a caster has its mass beside the axle too, but not all of it so far beside.
    is_lying = abs(to_body[2]) < LYING * abs(to_body @ forward) > LYING * radius
    if is_lying and tree.base.inertia.mass and not _supports(tree, level, radius):
        raise other_way_up(tree, to_body, "its body lies level with its axle")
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
        imu_pose=task.imu_pose or _imu_pose(tree, imu_link),
    )


def _left_and_right(centres: dict[str, Array]) -> list[str]:
    """Return the wheels in the order that has the root link's x forwards, or failing that its y."""
    first, second = centres
    x, y, _ = np.cross(centres[first] - centres[second], [0, 0, 1])
    is_forwards = x > 0 if abs(x) > abs(y) / 2 else y > 0
    return [first, second] if is_forwards else [second, first]


def fits(radius: float, size: float) -> bool:
    """Return whether a robot of this size can have wheels of this radius, both in m."""
    least, most = RADIUS_SHARES
    return least * size < radius < min(most * size, LARGEST_RADIUS)


def _require_fitting_radius(radius: float, size: float, task: Task) -> None:
    """Raise `InputError` unless it `fits`."""
    if fits(radius, size):
        return
    remedy = 'Lengths are in m: give a mesh in mm scale="0.001 0.001 0.001", or set wheel_radius.'
    if task.wheel_radius:
        remedy = "wheel_radius is in m, as is every length in the file."
    raise InputError(
        f"a wheel radius of {radius:.3g} m does not fit a robot of about {size:.3g} m. {remedy}"
    )


def _shared_radius(tyres: dict[str, Tyre]) -> float:
    """Return the wheels' radius. Raises `InputError` if it is not known, or they differ."""
    known = [tyre.radius for tyre in tyres.values() if tyre.radius]
    for fault in filter(None, (tyre.fault for tyre in tyres.values())):
        raise InputError(
            f"the size of the wheels {' and '.join(tyres)} cannot be read: {fault} "
            "Set wheel_radius, in m."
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
    for name in _supports(tree, level, radius):
        raise InputError(
            f"the link {quote(name)} stands on the ground as a caster does, so the robot "
            "needs no balancing. Take that support off. If it is only a stand, set "
            "`base: wheels`; to bolt the robot down, set `base: fixed`."
        )


def _supports(tree: Tree, level: Transform, radius: float) -> list[str]:
    """Return the body's links that reach the ground, or are named as a caster."""
    names = []
    for link in tree.base.links:
        frame = level @ tree.base.link_frames[link.name]
        lowest = min((_lowest(shape, frame) for shape in _solids(link, radius)), default=math.inf)
        if _CASTER.search(link.name) or lowest < (TOUCHES_GROUND - 1) * radius:
            names.append(link.name)
    return names


def _solids(link: Link, radius: float) -> list[Shape]:
    """Return a link's collision shapes, without meshes and those that only mark a frame."""
    if "footprint" in link.name.lower():
        return []
    smallest = SMALLEST_SOLID * radius
    return [shape for shape in link.collisions if shape.size.max() > smallest and not shape.mesh]


def _lowest(shape: Shape, frame: Transform) -> float:
    """Return the height of a shape's lowest point."""
    placed = frame @ shape.origin
    upward = np.abs(placed.rotation[2])
    half = shape.size / 2
    depths = {
        "box": upward @ half,
        "sphere": half[0],
        "cylinder": half[0] * math.hypot(*upward[:2]) + half[2] * upward[2],
    }
    return float(placed.translation[2] - depths[shape.kind])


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
    return next((name for name in tree.description.imus if name in links), tree.root)


def _imu_pose(tree: Tree, link: str) -> list[float]:
    """Return the file's pose of the IMU in this link. Raises `InputError` if that is unreadable."""
    pose = tree.description.imus.get(link, [0.0] * 6)
    if isinstance(pose, InputError):
        raise InputError(f"the IMU on {quote(link)}: {pose} Mend that, or set imu_pose.")
    return pose
