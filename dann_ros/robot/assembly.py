"""Assembling a `Tree` from a file's links and joints. Fixed and locked joints are merged away."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from ..errors import InputError, prefix_errors, quote, suggestion, unknown
from ..settings import limits, values
from ..settings.task import Task
from .geometry import Inertia, Transform
from .tree import BASE, Body, Part, Tree, stops
from .urdf import Description, Joint, Link

Locks = Mapping[str, float | None]
"""The joints to lock, with their positions. None means as near to 0 as the joint's stops allow."""


def stated_locks(task: Task) -> dict[str, float | None]:
    """Return the joints that the task locks. One that is only named is where the pose puts it."""
    if isinstance(task.lock, dict):
        return dict(task.lock)
    return {name: (task.pose or {}).get(name) for name in task.lock or []}


def build_tree(description: Description, lock: Locks) -> Tree:
    """Return the tree of a robot, with the joints in `lock` frozen.

    Raises:
        InputError: A lock is invalid, the links do not form one tree, a joint is not supported, or
            there are no moving joints or too many.
    """
    with prefix_errors("lock"):
        locked = _locked_positions(description, lock)

    with prefix_errors(description.label):
        child_joints = _child_joints(description)
        root = _root_link(description, child_joints)
        for joint in description.joints.values():
            if joint.kind != "fixed" and joint.name not in locked:
                _require_supported(description, joint)

        base, bodies = _weld_links(description, root, child_joints, locked)
        if not bodies:
            raise InputError("has no moving joint.")
        if len(bodies) > limits.MOVING_JOINTS:
            raise InputError(
                f"has {len(bodies)} moving joints, past the limit of {limits.MOVING_JOINTS}. "
                "Freeze some with lock."
            )
    return Tree(description, root, base, bodies, locked)


def require_lockable(description: Description, lock: Locks) -> None:
    """Raise `InputError` unless these joints exist, and can take these positions."""
    _locked_positions(description, lock)


def _weld_links(
    description: Description,
    root: str,
    child_joints: Mapping[str, list[Joint]],
    locked: Mapping[str, float],
) -> tuple[Part, list[Body]]:
    """Return the base and the bodies, depth first. Each moving joint starts a new body."""
    base = Part()
    # A file may mount its robot on "world" without defining that link.
    root_link = description.links.get(root) or Link(root, Inertia())
    base.add(root_link, Transform())

    bodies: list[Body] = []
    # Each entry is a joint, the index of the part that holds its parent link, and that link's pose
    # in the part. Siblings are pushed in reverse so that they are popped in the file's order.
    stack = [(joint, BASE, Transform()) for joint in reversed(child_joints[root])]
    while stack:
        joint, part_index, parent_frame = stack.pop()
        frame = parent_frame @ joint.origin
        if joint.name in locked:
            frame = frame.moved(joint.axis, joint.kind == "prismatic", locked[joint.name])
        elif joint.kind != "fixed":
            bodies.append(Body(joint=joint, parent=part_index, origin=frame))
            part_index = len(bodies) - 1
            frame = Transform()

        part = base if part_index == BASE else bodies[part_index]
        part.add(description.links[joint.child], frame)
        stack += [(child, part_index, frame) for child in reversed(child_joints[joint.child])]
    return base, bodies


def _locked_positions(description: Description, lock: Locks) -> dict[str, float]:
    """Return the position of each joint in `lock`, and of each joint that mimics a locked one."""
    joints = description.joints
    locked = {}
    for name, position in lock.items():
        if name not in joints:
            movable = [joint.name for joint in joints.values() if joint.kind != "fixed"]
            raise unknown("joint", name, movable, description.label, "Its moving joints")

        joint = joints[name]
        if position is None:
            lower, upper = stops(joint)
            position = min(max(0.0, lower), upper)
        else:
            _require_lockable_at(joint, position)

        if joint.kind != "fixed":
            locked[name] = position

    _lock_mimics(description, lock, locked)
    return locked


def _require_lockable_at(joint: Joint, position: float) -> None:
    """Raise `InputError` unless the joint can take this position."""
    name = quote(joint.name)
    lower, upper = stops(joint)
    if not lower <= position <= upper:
        is_angle = joint.kind == "revolute" and values.looks_like_degrees(position)
        advice = f" For degrees, write {position:g}deg." if is_angle else ""
        raise InputError(
            f"{name} at {position:g} is outside its limits, {lower:g} to {upper:g}.{advice}"
        )
    if position != 0 and joint.kind in ("floating", "planar", "fixed"):
        raise InputError(f"{name} is {joint.kind}, so it can only be locked at 0.")


def _lock_mimics(description: Description, lock: Locks, locked: dict[str, float]) -> None:
    """Add to `locked` each joint that mimics a locked one, unless `lock` gives it a position."""
    followers = [
        joint
        for joint in description.joints.values()
        if joint.mimic and lock.get(joint.name) is None
    ]

    # A mimic may follow another mimic, so each pass may reach one more along the chain.
    for _ in range(len(followers)):
        before = dict(locked)
        for joint in followers:
            if not joint.mimic or joint.kind == "fixed":
                continue
            leader, multiplier, offset = joint.mimic
            if leader in locked:
                locked[joint.name] = locked[leader] * multiplier + offset
        if locked == before:
            break


def _child_joints(description: Description) -> defaultdict[str, list[Joint]]:
    """Return the joints that lead away from each link, in the file's order.

    Raises:
        InputError: A joint names an undefined link, or two joints lead to the same link.
    """
    child_joints: defaultdict[str, list[Joint]] = defaultdict(list)
    parent_joints: dict[str, Joint] = {}
    for joint in description.joints.values():
        if joint.parent != "world":
            _require_defined(description, joint, "parent", joint.parent)
        _require_defined(description, joint, "child", joint.child)

        if joint.child in parent_joints:
            other = parent_joints[joint.child]
            raise InputError(
                f"the joints {quote(other.name)} and {quote(joint.name)} both lead to the link "
                f"{quote(joint.child)}, which closes a loop. Only trees are supported."
            )
        parent_joints[joint.child] = joint
        child_joints[joint.parent].append(joint)
    return child_joints


def _require_defined(description: Description, joint: Joint, role: str, link: str) -> None:
    """Raise `InputError` unless the file defines `link`, the joint's "parent" or "child"."""
    if link not in description.links:
        hint = suggestion(link, description.links)
        raise InputError(
            f"joint {quote(joint.name)}: its {role} link {quote(link)} is not defined.{hint}"
        )


def _root_link(description: Description, child_joints: Mapping[str, list[Joint]]) -> str:
    """Return the name of the one link that is no joint's child.

    Raises:
        InputError: Some joints form a loop, or there are several such links.
    """
    joints = description.joints.values()
    children = {joint.child for joint in joints}
    links = dict.fromkeys([*description.links, *child_joints])
    roots = [link for link in links if link not in children]

    reached = set()
    unvisited = list(roots)
    while unvisited:
        link = unvisited.pop()
        reached.add(link)
        unvisited += [joint.child for joint in child_joints[link]]

    loop = [quote(joint.name) for joint in joints if joint.child not in reached]
    if loop:
        raise InputError(f"the joints {', '.join(loop)} form a loop. Only trees are supported.")
    if len(roots) > 1:
        names = ", ".join(quote(root) for root in roots)
        raise InputError(f"no joint connects the links {names}; a robot has one root.")
    return roots[0]


def _require_supported(description: Description, joint: Joint) -> None:
    """Raise `InputError` unless a moving joint has one degree of freedom of its own."""
    name = quote(joint.name)
    if joint.name in description.scene.unsupported:
        scene = description.scene
        remedy = f"`lock: [{', '.join(map(quote, scene.unsupported))}]` welds every such joint."
        if scene.servos.keys() <= scene.unsupported.keys():  # No driven joint would be left.
            remedy = "Give each driven joint one <motor>, and nothing else that moves it."
        raise InputError(
            f"the joint {name} {scene.unsupported[joint.name]}, which is not supported. {remedy}"
        )
    if joint.kind in ("floating", "planar"):
        raise InputError(
            f"the joint {name} is {joint.kind}, which is not supported. `lock: [{name}]` welds it."
        )

    if joint.mimic:
        leader, _, _ = joint.mimic
        if leader in description.joints:
            remedy = f"`lock: [{quote(leader)}]` freezes both"
        else:
            remedy = "Freeze it with lock"
        raise InputError(
            f"the joint {name} is a mimic of {quote(leader)}, which is not supported. {remedy}."
        )

    lower, upper = stops(joint)
    if lower >= upper:
        raise InputError(
            f"the joint {name} has no room between its limits, {lower:g} and {upper:g}. Use lock."
        )
