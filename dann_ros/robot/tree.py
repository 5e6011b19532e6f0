"""A robot as a kinematic tree: a fixed base, and one rigid body for each moving joint."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError, quote, unknown
from ..numerics.arrays import Array
from .geometry import Inertia, Transform
from .urdf import Description, Joint, Link
from .urdf.shapes import Shape, rod

BASE = -1
"""The index that stands for the base, as in `Body.parent`."""

_FULL_TURN = 2 * math.pi - 1e-3
"""The range in rad from which a joint counts as turning fully. Files round π."""

_SMALLEST_SIZE = 1e-4
"""The reach in m below which a robot has no size of its own, like a lone wheel."""

_SHORTEST_ROD = 1e-6
"""The length in m below which no rod is drawn."""


def stops(joint: Joint) -> tuple[float, float]:
    """Return a joint's lower and upper stop in rad or m, or infinities if it has none.

    Limits that are both 0, or that allow a full turn, mean that there is no stop.
    """
    turns_fully = joint.kind != "prismatic" and joint.upper - joint.lower >= _FULL_TURN
    limits_unset = joint.lower == joint.upper == 0
    if joint.kind == "continuous" or limits_unset or turns_fully:
        return -math.inf, math.inf
    return joint.lower, joint.upper


@dataclass(eq=False)
class Part:
    """Links that are rigidly joined. Everything is expressed in the frame of the first link."""

    links: list[Link] = field(default_factory=list)
    inertia: Inertia = field(default_factory=Inertia)
    shapes: list[Shape] = field(default_factory=list)
    collisions: list[Shape] = field(default_factory=list)
    link_frames: dict[str, Transform] = field(default_factory=dict)

    def add(self, link: Link, frame: Transform) -> None:
        """Weld on a link whose pose in this part is `frame`."""
        self.links.append(link)
        self.link_frames[link.name] = frame
        self.inertia += link.inertia.placed(frame)
        self.shapes += [replace(shape, origin=frame @ shape.origin) for shape in link.shapes]
        self.collisions += [replace(each, origin=frame @ each.origin) for each in link.collisions]


@dataclass(eq=False, kw_only=True)
class Body(Part):
    """A moving joint, and the links that are welded behind it.

    `parent` is an index into `Tree.bodies`, or `BASE`. `origin` is this body's pose in its parent
    when the joint is at 0.
    """

    joint: Joint
    parent: int
    origin: Transform

    @property
    def is_prismatic(self) -> bool:
        """Whether the joint is prismatic."""
        return self.joint.kind == "prismatic"

    @property
    def stops(self) -> tuple[float, float]:
        """The joint's lower and upper stop, or infinities if it has none."""
        return stops(self.joint)

    @property
    def turns_endlessly(self) -> bool:
        """Whether the joint rotates and has no stop."""
        lower, _ = self.stops
        return not self.is_prismatic and math.isinf(lower)

    @property
    def unit(self) -> str:
        """The unit of the joint's position."""
        return "m" if self.is_prismatic else "rad"

    @property
    def effort_unit(self) -> str:
        """The unit of the joint's effort."""
        return "N" if self.is_prismatic else "N m"


@dataclass(frozen=True, eq=False)
class Tree:
    """A fixed base and its bodies, with every parent before its children.

    `root` names the link that is fixed to the world. `locked` holds the locked joints' positions.
    """

    description: Description
    root: str
    base: Part
    bodies: list[Body]
    locked: dict[str, float]

    @property
    def joints(self) -> list[str]:
        """The names of the moving joints."""
        return [body.joint.name for body in self.bodies]

    @property
    def size(self) -> float:
        """A typical length in m: the longest reach from a first joint to a centre of mass.

        It is 1 for a robot with no such reach.
        """
        to_joint: list[float] = []
        to_centre: list[float] = []
        for body in self.bodies:
            if body.parent == BASE:
                reach = 0.0
            else:
                reach = to_joint[body.parent] + float(np.linalg.norm(body.origin.translation))
            to_joint.append(reach)
            to_centre.append(reach + float(np.linalg.norm(body.inertia.centre)))

        longest = max(to_centre)
        return longest if longest > _SMALLEST_SIZE else 1.0

    def index(self, name: str) -> int:
        """Return the index of a moving joint.

        Raises:
            InputError: The joint is locked, fixed or unknown.
        """
        if name in self.locked:
            raise InputError(f"the joint {quote(name)} is locked.")

        moving = self.joints
        if name in moving:
            return moving.index(name)
        if name in self.description.joints:
            raise InputError(
                f"the joint {quote(name)} is fixed. The moving joints are: {', '.join(moving)}."
            )
        raise unknown("joint", name, moving, self.description.label, "Its moving joints")

    def frames(self, positions: Array) -> list[Transform]:
        """Return each body's pose in the base's frame, by forward kinematics."""
        frames: list[Transform] = []
        for body, position in zip(self.bodies, positions, strict=True):
            frame = body.origin.moved(body.joint.axis, body.is_prismatic, position)
            if body.parent != BASE:
                frame = frames[body.parent] @ frame
            frames.append(frame)
        return frames

    def link_points(self, positions: Array) -> list[tuple[str, Array]]:
        """Return the origin and the centre of mass of each moving link, each with the link's name.

        The points are in m, in the base's frame.
        """
        landmarks = []
        for body, body_frame in zip(self.bodies, self.frames(positions), strict=True):
            for link in body.links:
                link_frame = body_frame @ body.link_frames[link.name]
                landmarks.append((link.name, link_frame.apply(np.zeros(3))))
                landmarks.append((link.name, link_frame.apply(link.inertia.centre)))
        return landmarks

    def repeated(self, copies: int) -> Tree:
        """Return a tree whose base carries independent copies of the bodies, one after another."""
        bodies: list[Body] = []
        for _ in range(copies):
            first_index = len(bodies)
            for body in self.bodies:
                parent = BASE if body.parent == BASE else first_index + body.parent
                bodies.append(replace(body, parent=parent))
        return replace(self, bodies=bodies)

    def side_view(self, positions: Array) -> Array:
        """Return the horizontal unit vector from which the most turning is seen.

        That is the direction nearest to the axes of the rotating joints, by least squares.
        """
        # A faint y axis decides the view when no joint does.
        horizontal_axes = [np.array([0, 1e-3])]
        for frame, body in zip(self.frames(positions), self.bodies, strict=True):
            if not body.is_prismatic:
                axis = frame.rotation @ body.joint.axis
                horizontal_axes.append(axis[:2])

        axes = np.array(horizontal_axes)
        _, directions = np.linalg.eigh(axes.T @ axes)
        view = directions[:, -1]

        # An eigenvector's sign is arbitrary, so prefer +x and -y. The 1.001 breaks a tie at 45°.
        sign = np.sign(view[0] - 1.001 * view[1])
        return np.append(view * sign, 0.0)

    def display_shapes(self, meshes: bool = True) -> list[list[Shape]]:
        """Return the shapes that show the base, then those that show each body.

        A part with no shape is drawn as rods. Without `meshes`, a mesh does not count as a shape.
        """
        drawn = []
        for index, part in enumerate([self.base, *self.bodies], start=BASE):
            shapes = [shape for shape in part.shapes if meshes or not shape.mesh]
            drawn.append(shapes or self._rods(index, part))
        return drawn

    def _rods(self, index: int, part: Part) -> list[Shape]:
        """Return rods from a part's origin to its children, or through its mass if it is a leaf."""
        ends = [body.origin.translation for body in self.bodies if body.parent == index]
        if index != BASE and not ends:
            ends = [1.5 * part.inertia.centre]

        thickness = 0.05 * self.size
        return [rod(end, thickness) for end in ends if np.linalg.norm(end) > _SHORTEST_ROD]
