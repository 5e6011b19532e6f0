"""A description as a tree of moving bodies: fixed and locked joints are merged away."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError, blame, quote, suggestion, unknown
from ..numerics.arrays import Array
from ..settings import limits
from .geometry import Inertia, Transform
from .urdf import Description, Joint, Link
from .urdf.shapes import Shape, rod


@dataclass(eq=False)
class Part:
    """Links that are rigidly joined, in the frame of the first."""

    links: list[Link] = field(default_factory=list)
    inertia: Inertia = field(default_factory=Inertia)
    shapes: list[Shape] = field(default_factory=list)
    link_frames: dict[str, Transform] = field(default_factory=dict)

    def add(self, link: Link, frame: Transform) -> None:
        """Weld on a link whose frame is `frame`."""
        self.links.append(link)
        self.link_frames[link.name] = frame
        self.inertia += link.inertia.placed(frame)
        self.shapes += [replace(shape, origin=frame @ shape.origin) for shape in link.shapes]


@dataclass(eq=False, kw_only=True)
class Body(Part):
    """A moving joint and all that is welded behind it. `parent` indexes the bodies; -1 is the base."""

    joint: Joint
    parent: int
    origin: Transform

    @property
    def slides(self) -> bool:
        """Whether the joint is prismatic."""
        return self.joint.kind == "prismatic"

    @property
    def stops(self) -> tuple[float, float]:
        """The joint's real stops, or infinities."""
        return stops(self.joint)

    @property
    def unit(self) -> str:
        """The unit of the joint's position."""
        return "m" if self.slides else "rad"

    @property
    def effort_unit(self) -> str:
        """The unit of the joint's effort."""
        return "N" if self.slides else "N m"


@dataclass(frozen=True, eq=False)
class Tree:
    """A fixed base and its bodies, parents first. `locked` holds the positions of the frozen joints."""

    description: Description
    root: str
    base: Part
    bodies: list[Body]
    locked: dict[str, float]

    @property
    def joints(self) -> list[str]:
        """The names of the moving joints."""
        return [body.joint.name for body in self.bodies]

    def index(self, name: str) -> int:
        """Return the index of a moving joint, or raise an `InputError` that lists them."""
        if name in self.locked:
            raise InputError(f"the joint {quote(name)} is locked.")
        if name in self.description.joints and name not in self.joints:
            raise InputError(
                f"the joint {quote(name)} is fixed. The moving joints are: {', '.join(self.joints)}."
            )
        if name not in self.joints:
            raise unknown("joint", name, self.joints, self.description.label, "Its moving joints")
        return self.joints.index(name)

    def frames(self, positions: Array) -> list[Transform]:
        """Return each body's frame in the base's."""
        result: list[Transform] = []
        for body, position in zip(self.bodies, positions, strict=True):
            local = body.origin.moved(body.joint.axis, body.slides, position)
            result.append(local if body.parent < 0 else result[body.parent] @ local)
        return result

    def landmarks(self, positions: Array) -> list[tuple[str, Array]]:
        """Return each moving link's origin and its centre of mass, in m in the base's frame, with the link's name."""
        return [
            (link.name, (frame @ body.link_frames[link.name]).apply(point))
            for body, frame in zip(self.bodies, self.frames(positions), strict=True)
            for link in body.links
            for point in (np.zeros(3), link.inertia.centre)
        ]

    def repeated(self, copies: int) -> Tree:
        """Return a tree in which the base carries this many independent copies of the bodies, one after another."""
        shifts = range(0, copies * len(self.bodies), len(self.bodies))
        bodies = [
            replace(body, parent=body.parent + shift * (body.parent >= 0))
            for shift in shifts
            for body in self.bodies
        ]
        return replace(self, bodies=bodies)

    def side_view(self, positions: Array) -> Array:
        """Return the level direction from which most turning is seen: that nearest to the joints' axes."""
        frames = zip(self.frames(positions), self.bodies, strict=True)
        axes = np.array(
            [
                [0, 1e-3],
                *(
                    (frame.rotation @ body.joint.axis)[:2]
                    for frame, body in frames
                    if not body.slides
                ),
            ]
        )
        view = np.linalg.eigh(axes.T @ axes)[1][:, -1]
        return np.append(view * np.sign(view[0] - 1.001 * view[1]), 0.0)

    def drawn(self, meshes: bool = True) -> list[list[Shape]]:
        """Return the shapes of the base and of each body. One with none gets rods to its children, or its mass."""
        result = []
        for index, part in enumerate([self.base, *self.bodies], start=-1):
            ends = [body.origin.translation for body in self.bodies if body.parent == index]
            if index >= 0 and not ends:
                ends = [1.5 * part.inertia.centre]
            shapes = [shape for shape in part.shapes if meshes or not shape.mesh]
            result.append(
                shapes or [rod(end, 0.05 * self.size) for end in ends if np.linalg.norm(end) > 1e-6]
            )
        return result

    @property
    def size(self) -> float:
        """A typical length in m: the longest reach from a first joint to a centre of mass, or 1 if that is 0."""
        reach: list[float] = []
        for body in self.bodies:
            reach.append(
                0.0
                if body.parent < 0
                else reach[body.parent] + float(np.linalg.norm(body.origin.translation))
            )
        longest = max(
            r + float(np.linalg.norm(b.inertia.centre))
            for r, b in zip(reach, self.bodies, strict=True)
        )
        return longest if longest > 1e-4 else 1.0


def stops(joint: Joint) -> tuple[float, float]:
    """Limits that are both 0, or that let a joint turn fully, mean no stop."""
    turns_fully = joint.kind != "prismatic" and joint.upper - joint.lower >= 2 * math.pi - 1e-3
    if joint.kind == "continuous" or joint.lower == joint.upper == 0 or turns_fully:
        return -math.inf, math.inf
    return joint.lower, joint.upper


def build(description: Description, lock: Mapping[str, float | None] | None = None) -> Tree:
    """Build the tree, with the joints in `lock` frozen at their position (None: as near to 0 as their stops allow)."""
    with blame("lock"):
        locked = _locked(description, lock or {})
    with blame(description.label):
        root, children = _structure(description)
        _require_supported(description, locked)
        base = Part()
        bodies: list[Body] = []
        base.add(description.links.get(root) or Link(root, Inertia()), Transform())
        pending = [(joint, -1, Transform()) for joint in reversed(children[root])]
        while pending:
            joint, owner, frame = pending.pop()
            frame = frame @ joint.origin
            if joint.name in locked:
                frame = frame.moved(joint.axis, joint.kind == "prismatic", locked[joint.name])
            elif joint.kind != "fixed":
                bodies.append(Body(joint=joint, parent=owner, origin=frame))
                owner, frame = len(bodies) - 1, Transform()
            (base if owner < 0 else bodies[owner]).add(description.links[joint.child], frame)
            pending += [(child, owner, frame) for child in reversed(children[joint.child])]
        if not bodies:
            raise InputError("has no moving joint.")
        if len(bodies) > limits.MOVING_JOINTS:
            raise InputError(
                f"has {len(bodies)} moving joints, past the limit of {limits.MOVING_JOINTS}. Freeze some with lock."
            )
    return Tree(description, root, base, bodies, locked)


def _locked(description: Description, lock: Mapping[str, float | None]) -> dict[str, float]:
    joints = description.joints
    locked = {}
    for name, position in lock.items():
        if name not in joints:
            movable = [joint.name for joint in joints.values() if joint.kind != "fixed"]
            raise unknown("joint", name, movable, description.label, "Its moving joints")
        lower, upper = stops(joints[name])
        if position is not None and not lower <= position <= upper:
            raise InputError(
                f"{quote(name)} at {position:g} is outside its limits, {lower:g} to {upper:g}."
            )
        if position and joints[name].kind in ("floating", "planar", "fixed"):
            raise InputError(
                f"{quote(name)} is {joints[name].kind}, so it can only be locked at 0."
            )
        if joints[name].kind != "fixed":
            locked[name] = min(max(0.0, lower), upper) if position is None else position
    followers = [joint for joint in joints.values() if joint.mimic and lock.get(joint.name) is None]
    for _ in followers:  # A mimic may follow a mimic.
        before = dict(locked)
        for joint in followers:
            if joint.mimic and joint.mimic[0] in locked and joint.kind != "fixed":
                locked[joint.name] = locked[joint.mimic[0]] * joint.mimic[1] + joint.mimic[2]
        if locked == before:
            break
    return locked


def _structure(description: Description) -> tuple[str, dict[str, list[Joint]]]:
    children: dict[str, list[Joint]] = defaultdict(list)
    mounts: dict[str, Joint] = {}
    for joint in description.joints.values():
        for end, link in (("parent", joint.parent), ("child", joint.child)):
            if link not in description.links and (end, link) != ("parent", "world"):
                hint = suggestion(link, description.links)
                raise InputError(
                    f"joint {quote(joint.name)}: its {end} link {quote(link)} is not defined.{hint}"
                )
        if joint.child in mounts:
            raise InputError(
                f"the joints {quote(mounts[joint.child].name)} and {quote(joint.name)} both lead to the link "
                f"{quote(joint.child)}, which closes a loop. Only trees are supported."
            )
        mounts[joint.child] = joint
        children[joint.parent].append(joint)
    roots = [link for link in dict.fromkeys((*description.links, *children)) if link not in mounts]
    reached = list(roots)
    for link in reached:
        reached += [joint.child for joint in children[link]]
    if loop := [quote(joint.name) for joint in mounts.values() if joint.child not in reached]:
        raise InputError(f"the joints {', '.join(loop)} form a loop. Only trees are supported.")
    if len(roots) > 1:
        raise InputError(
            f"no joint connects the links {', '.join(map(quote, roots))}; a robot has one root."
        )
    return roots[0], children


def _require_supported(description: Description, locked: Mapping[str, float]) -> None:
    for joint in description.joints.values():
        if joint.kind == "fixed" or joint.name in locked:
            continue
        name = quote(joint.name)
        if joint.kind in ("floating", "planar"):
            raise InputError(
                f"the joint {name} is {joint.kind}, which is not supported. `lock: [{name}]` welds it."
            )
        if joint.mimic:
            leader = quote(joint.mimic[0])
            remedy = (
                f"`lock: [{leader}]` freezes both"
                if joint.mimic[0] in description.joints
                else "Freeze it with lock"
            )
            raise InputError(
                f"the joint {name} is a mimic of {leader}, which is not supported. {remedy}."
            )
        lower, upper = stops(joint)
        if lower >= upper:
            raise InputError(
                f"the joint {name} has no room between its limits, {lower:g} and {upper:g}. Use lock."
            )
