"""The equations of motion of a tree, as CasADi graphs.

    M(q) q'' + b(q, q') = τ - D q'

The bias b holds the gravity, Coriolis, centrifugal and spring terms, and comes from the recursive
Newton-Euler algorithm. The mass matrix M comes from the composite rigid body algorithm. D is the
joints' viscous damping. The accelerations q'' are solved for by LDL elimination.

Every vector is expressed in the axes of the base, and every moment is taken about the body's own
joint. The first keeps the graph of a planar robot sparse. The second keeps the inertia of a light
wrist from being lost to float32 rounding beside that of a long arm.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ...numerics.arrays import Array
from ..geometry import frame_along
from ..hardware.parameters import Inertias
from ..tree import BASE, Body, Tree

SX = Any
"""A CasADi symbolic matrix. CasADi has no type annotations."""

_ROUNDING_ERROR = 2e-15


@dataclass(frozen=True, eq=False)
class _Kinematics:
    """The placement and the motion of a body, with all joint accelerations at zero."""

    rotation: SX  # Of a frame that is fixed in the body and has its z along the joint's axis.
    axis: SX
    offset: SX  # From the parent's joint to this body's joint.
    angular_velocity: SX
    angular_acceleration: SX
    linear_acceleration: SX  # Of the body's point at the joint.


@dataclass(frozen=True, eq=False)
class _SpatialInertia:
    """A mass m, its first moment h = m c and its rotational inertia I, about a joint."""

    mass: SX
    first_moment: SX
    rotational: SX


@dataclass(frozen=True, eq=False)
class _Wrench:
    """A force, and a torque about a joint."""

    force: SX
    torque: SX

    def joint_effort(self, body: Body, axis: SX) -> SX:
        """Return the component that the joint of `body` bears along or about its `axis`."""
        return ca.dot(axis, self.force if body.is_prismatic else self.torque)


def equations_of_motion(
    tree: Tree, pose: Array, gravity: float, q: SX, dq: SX, inertias: Inertias | None = None
) -> tuple[SX, SX]:
    """Return the mass matrix M and the bias b, at positions `pose + q` and velocities `dq`.

    `inertias` are a build's, and may hold symbols. By default they are the tree's own.
    """
    frames = [frame_along(body.joint.axis) for body in tree.bodies]
    kinematics = _newton_euler_forward_pass(tree, frames, pose, gravity, q, dq)

    inertias = inertias or Inertias.of([body.inertia for body in tree.bodies])
    spatial = [
        _spatial_inertia(body.inertia.shape, frame, motion.rotation, *own)
        for body, frame, motion, *own in zip(
            tree.bodies, frames, kinematics, *inertias, strict=True
        )
    ]

    bias = _newton_euler_backward_pass(tree, kinematics, spatial)
    for i, body in enumerate(tree.bodies):
        spring = body.joint.spring
        if spring.stiffness:
            deflection = q[i] + float(pose[i] - spring.reference)
            bias[i] += spring.stiffness * deflection

    return _composite_rigid_body(tree, kinematics, spatial), bias


def column(entries: Iterable[Any]) -> SX:
    """Return numbers and symbols as a CasADi column."""
    return ca.vertcat(ca.SX(0, 1), *entries)


def _newton_euler_forward_pass(
    tree: Tree, frames: list[Array], pose: Array, gravity: float, q: SX, dq: SX
) -> list[_Kinematics]:
    """Return the kinematics of every body, propagated from the base to the leaves.

    `frames[i]` is the constant rotation from body i's own frame to one with z along its joint.
    """
    zero = ca.SX.zeros(3)
    base = _Kinematics(
        rotation=ca.densify(ca.SX.eye(3)),
        axis=zero,
        offset=zero,
        angular_velocity=zero,
        angular_acceleration=zero,
        # Accelerating the base upwards has the same effect as gravity on every body.
        linear_acceleration=_constant(np.array([0, 0, gravity])),
    )

    kinematics: list[_Kinematics] = []
    for i, body in enumerate(tree.bodies):
        parent = base if body.parent == BASE else kinematics[body.parent]
        parent_frame = np.eye(3) if body.parent == BASE else frames[body.parent]

        origin = body.origin.moved(body.joint.axis, body.is_prismatic, pose[i])
        local_rotation = _constant(parent_frame.T @ origin.rotation @ frames[i])
        local_offset = _constant(parent_frame.T @ origin.translation)
        rotation = ca.mtimes(parent.rotation, local_rotation)
        offset = ca.mtimes(parent.rotation, local_offset)

        across_joint = _across_prismatic_joint if body.is_prismatic else _across_revolute_joint
        kinematics.append(across_joint(parent, rotation, offset, q[i], dq[i]))
    return kinematics


def _across_revolute_joint(
    parent: _Kinematics, rotation: SX, offset: SX, q: SX, dq: SX
) -> _Kinematics:
    """Return the kinematics of a body that turns about z. `rotation` and `offset` are at q = 0."""
    x = rotation[:, 0]
    y = rotation[:, 1]
    axis = rotation[:, 2]
    cos = ca.cos(q)
    sin = ca.sin(q)
    gyroscopic = ca.cross(parent.angular_velocity, axis * dq)

    return _Kinematics(
        rotation=ca.horzcat(cos * x + sin * y, cos * y - sin * x, axis),
        axis=axis,
        offset=offset,
        angular_velocity=parent.angular_velocity + axis * dq,
        angular_acceleration=parent.angular_acceleration + gyroscopic,
        linear_acceleration=_point_acceleration(parent, offset),
    )


def _across_prismatic_joint(
    parent: _Kinematics, rotation: SX, offset: SX, q: SX, dq: SX
) -> _Kinematics:
    """Return the kinematics of a body that slides along z. `rotation` and `offset` are at q = 0."""
    axis = rotation[:, 2]
    moved_offset = offset + axis * q
    coriolis = 2 * ca.cross(parent.angular_velocity, axis * dq)

    return _Kinematics(
        rotation=rotation,
        axis=axis,
        offset=moved_offset,
        angular_velocity=parent.angular_velocity,
        angular_acceleration=parent.angular_acceleration,
        linear_acceleration=_point_acceleration(parent, moved_offset) + coriolis,
    )


def _point_acceleration(body: _Kinematics, offset: SX) -> SX:
    """Return a + α × r + ω × (ω × r): the acceleration of the body's point at `offset`."""
    tangential = ca.cross(body.angular_acceleration, offset)
    centripetal = ca.cross(body.angular_velocity, ca.cross(body.angular_velocity, offset))
    return body.linear_acceleration + (tangential + centripetal)


def _spatial_inertia(
    shape: Array, frame: Array, rotation: SX, mass: SX, centre: Array, moment: SX
) -> _SpatialInertia:
    """Return a body's inertia about its joint, in the axes of the base; see `Inertia.shape`."""
    arm = ca.mtimes(_constant(frame.T), column(centre))
    if arm.is_constant():
        arm = _constant(ca.DM(arm).full())
    rotational = moment * _constant(frame.T @ shape @ frame) + mass * _parallel_axis(arm, arm)
    first_moment = mass * arm

    return _SpatialInertia(
        mass=ca.SX(mass),
        first_moment=ca.mtimes(rotation, first_moment),
        rotational=_symmetric(ca.mtimes(ca.mtimes(rotation, rotational), rotation.T)),
    )


def _net_wrench(inertia: _SpatialInertia, motion: _Kinematics) -> _Wrench:
    """Return the wrench that gives a body its motion, by the Newton-Euler equations.

    The force is m a + α × h + ω × (ω × h), and the torque is I α + ω × I ω + h × a.
    """
    omega = motion.angular_velocity
    alpha = motion.angular_acceleration
    force = (
        inertia.mass * motion.linear_acceleration
        + ca.cross(alpha, inertia.first_moment)
        + ca.cross(omega, ca.cross(omega, inertia.first_moment))
    )
    torque = (
        ca.mtimes(inertia.rotational, alpha)
        + ca.cross(omega, ca.mtimes(inertia.rotational, omega))
        + ca.cross(inertia.first_moment, motion.linear_acceleration)
    )
    return _Wrench(force, torque)


def _newton_euler_backward_pass(
    tree: Tree, kinematics: list[_Kinematics], inertias: list[_SpatialInertia]
) -> SX:
    """Return the effort at each joint, by summing wrenches from the leaves to the base."""
    wrenches = [
        _net_wrench(inertia, motion) for inertia, motion in zip(inertias, kinematics, strict=True)
    ]

    efforts = ca.SX.zeros(len(tree.bodies))
    for i, body in reversed(list(enumerate(tree.bodies))):
        wrench = wrenches[i]
        efforts[i] = wrench.joint_effort(body, kinematics[i].axis)

        if body.parent != BASE:
            parent = wrenches[body.parent]
            wrenches[body.parent] = _Wrench(
                force=parent.force + wrench.force,
                torque=parent.torque + wrench.torque + ca.cross(kinematics[i].offset, wrench.force),
            )
    return efforts


def _composite_rigid_body(
    tree: Tree, kinematics: list[_Kinematics], inertias: list[_SpatialInertia]
) -> SX:
    """Return the mass matrix, by the composite rigid body algorithm.

    Composite i is body i with all its descendants, taken as rigid. M[i, j] is the effort at joint
    j, which is i or an ancestor, when joint i gives that composite a unit acceleration.
    """
    count = len(tree.bodies)
    mass_matrix = ca.SX.zeros(count, count)
    composites = list(inertias)

    for i, body in reversed(list(enumerate(tree.bodies))):
        wrench = _unit_acceleration_wrench(composites[i], body, kinematics[i].axis)
        j = i
        while j != BASE:
            entry = wrench.joint_effort(tree.bodies[j], kinematics[j].axis)
            mass_matrix[i, j] = entry
            mass_matrix[j, i] = entry

            torque_about_parent = wrench.torque + ca.cross(kinematics[j].offset, wrench.force)
            wrench = _Wrench(wrench.force, torque_about_parent)
            j = tree.bodies[j].parent

        if body.parent != BASE:
            parent = composites[body.parent]
            composites[body.parent] = _combined(parent, composites[i], kinematics[i].offset)
    return mass_matrix


def _unit_acceleration_wrench(inertia: _SpatialInertia, body: Body, axis: SX) -> _Wrench:
    """Return the wrench that accelerates `inertia` from rest, at unit rate, on a body's joint."""
    if body.is_prismatic:
        return _Wrench(inertia.mass * axis, ca.cross(inertia.first_moment, axis))
    return _Wrench(ca.cross(axis, inertia.first_moment), ca.mtimes(inertia.rotational, axis))


def _combined(parent: _SpatialInertia, child: _SpatialInertia, offset: SX) -> _SpatialInertia:
    """Return the inertia of both about the parent's joint. The child's joint is at `offset`.

    By the parallel-axis theorem, moving by r adds -[r]× [h + m r]× - [h]× [r]× to the child's I.
    """
    shifted_moment = child.first_moment + child.mass * offset
    shift = _parallel_axis(offset, shifted_moment) + _parallel_axis(child.first_moment, offset)
    return _SpatialInertia(
        mass=parent.mass + child.mass,
        first_moment=parent.first_moment + shifted_moment,
        rotational=_symmetric(parent.rotational + child.rotational + shift),
    )


def solve_by_ldl(matrix: SX, right_side: SX) -> SX:
    """Return x with `matrix` x = `right_side`, for a symmetric positive definite `matrix`.

    This factors the matrix as L' D L, with L unit lower triangular. Eliminating from the last row
    to the first goes from the leaves to the base, which causes no fill-in on a tree.
    """
    count = right_side.numel()
    lower = [[matrix[i, j] for j in range(i + 1)] for i in range(count)]
    x = [right_side[i] for i in range(count)]

    # Elimination: row k of the matrix becomes row k of L, and x becomes (L' D)⁻¹ x.
    for k in reversed(range(count)):
        pivot_row = lower[k]
        inverse_pivot = 1 / pivot_row[k]
        multipliers = [entry * inverse_pivot for entry in pivot_row[:k]]
        for i, multiplier in enumerate(multipliers):
            x[i] = x[i] - multiplier * x[k]
            lower[i] = [entry - multiplier * pivot_row[j] for j, entry in enumerate(lower[i])]
        lower[k] = multipliers
        x[k] = x[k] * inverse_pivot

    # Forward substitution: x becomes L⁻¹ x.
    for k in range(count):
        for i, multiplier in enumerate(lower[k]):
            x[k] = x[k] - multiplier * x[i]
    return ca.vertcat(*x)


def _constant(value: Array) -> SX:
    """Return `value` as a CasADi constant, with entries that are nearly whole made exactly so.

    CasADi drops the terms that an exact 0 or 1 multiplies, but cos(π/2) is not exactly 0. Nearness
    to 0 is relative to the largest entry, so that a tiny inertia is kept.
    """
    whole = np.round(value)
    scale = np.where(whole == 0, min(1.0, np.abs(value).max()), 1.0)
    nearly_whole = np.abs(value - whole) < _ROUNDING_ERROR * scale
    return ca.SX(ca.DM(np.where(nearly_whole, whole, value)))


def _parallel_axis(a: SX, b: SX) -> SX:
    """Return -[a]× [b]× = a·b 1 - b a', where [a]× is the matrix of the cross product with a."""
    result = -ca.mtimes(b, a.T)
    for i in range(3):
        # Subtracting a[i] b[i] from a·b would leave that third term in the graph.
        result[i, i] = a[i - 1] * b[i - 1] + a[i - 2] * b[i - 2]
    return result


def _symmetric(matrix: SX) -> SX:
    """Return the upper triangle mirrored, so that each pair of entries is computed once."""
    return ca.triu2symm(ca.triu(matrix))
