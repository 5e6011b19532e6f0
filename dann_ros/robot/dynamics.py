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

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..numerics.arrays import Array
from .geometry import Inertia, frame_along
from .tree import BASE, Body, Tree

SX = Any
"""A CasADi symbolic matrix. CasADi has no type annotations."""

FACTORS = ("mass", "inertia", "damping")
"""The kinds of multiplier that make a variant of a robot.

A vector of factors holds every body's mass factor, then every inertia factor, then every damping
factor. The mass factor scales the inertia too.
"""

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


def step_graph(
    tree: Tree,
    pose: Array,
    gravity: float,
    driven: list[int],
    u0: Array,
    rotors: Array,
    varied: bool,
    implicit: bool = False,
) -> ca.Function:
    """Return one semi-implicit Euler step, which is the step that PyBullet takes.

        q' ← q' + dt M⁻¹ (τ - D q' - b)
        q  ← q + dt q'

    The function maps `(x - x0, u - u0, factors, dt)` to the next `x - x0`, where x0 is `pose` at
    rest. Unless `varied`, `factors` is empty. `rotors` is added to the diagonal of M.

    With `implicit`, the damping acts on the new velocity, so M + dt D takes the place of M. That is
    stable at any dt, but is no longer PyBullet's step.

    A variant is given the extra effort that it needs at the pose. A law with no integrator would
    otherwise settle away from the pose, and no rollout would count as recovered.
    """
    count = len(tree.bodies)
    factor_count = len(FACTORS) * count
    error = ca.SX.sym("e", 2 * count)
    efforts = ca.SX.sym("v", len(driven))
    dt = ca.SX.sym("dt")
    factor_symbols = ca.SX.sym("p", factor_count if varied else 0)
    nominal_factors = ca.SX.ones(factor_count)
    factors = factor_symbols if varied else nominal_factors

    q = error[:count]
    dq = error[count:]
    mass_matrix, bias = equations_of_motion(tree, pose, gravity, q, dq, factors)

    damping = np.array([body.joint.damping for body in tree.bodies])
    damping_factors = factors[2 * count :]
    applied = -damping_factors * dq * damping
    for input_index, joint in enumerate(driven):
        applied[joint] += float(u0[input_index]) + efforts[input_index]
    if varied:
        applied += holding_efforts(tree, pose, gravity, factors)
        applied -= holding_efforts(tree, pose, gravity, nominal_factors)

    if rotors.any():
        mass_matrix = mass_matrix + ca.diag(rotors)
    if implicit:
        mass_matrix = mass_matrix + dt * ca.diag(damping_factors * damping)
    next_dq = dq + dt * solve_by_ldl(mass_matrix, applied - bias)
    next_q = q + dt * next_dq
    next_error = ca.cse(ca.densify(ca.vertcat(next_q, next_dq)))
    return ca.Function("step", [error, efforts, factor_symbols, dt], [next_error])


def equations_of_motion(
    tree: Tree, pose: Array, gravity: float, q: SX, dq: SX, factors: SX
) -> tuple[SX, SX]:
    """Return the mass matrix M and the bias b, at positions `pose + q` and velocities `dq`."""
    count = len(tree.bodies)
    frames = [frame_along(body.joint.axis) for body in tree.bodies]
    kinematics = _newton_euler_forward_pass(tree, frames, pose, gravity, q, dq)

    inertias = []
    for i, body in enumerate(tree.bodies):
        inertia = _spatial_inertia(
            body.inertia,
            frames[i],
            kinematics[i].rotation,
            mass_factor=factors[i],
            inertia_factor=factors[count + i],
        )
        inertias.append(inertia)

    bias = _newton_euler_backward_pass(tree, kinematics, inertias)
    for i, body in enumerate(tree.bodies):
        spring = body.joint.spring
        if spring.stiffness:
            deflection = q[i] + float(pose[i] - spring.reference)
            bias[i] += spring.stiffness * deflection

    return _composite_rigid_body(tree, kinematics, inertias), bias


def holding_efforts(tree: Tree, pose: Array, gravity: float, factors: SX) -> SX:
    """Return b(pose, 0): the efforts that hold the variant with these factors at rest."""
    zeros = ca.SX.zeros(len(tree.bodies))
    _, bias = equations_of_motion(tree, pose, gravity, zeros, zeros, factors)
    return bias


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
    inertia: Inertia, frame: Array, rotation: SX, mass_factor: SX, inertia_factor: SX
) -> _SpatialInertia:
    """Return a body's inertia about its joint, in the axes of the base, scaled by its factors.

    The inertia factor scales only the tensor about the centre of mass.
    """
    about_centre = _constant(frame.T @ inertia.tensor @ frame)
    about_joint = _constant(frame.T @ inertia.about(np.zeros(3)) @ frame)
    rotational = mass_factor * (about_joint + (inertia_factor - 1) * about_centre)
    first_moment = mass_factor * _constant(frame.T @ inertia.centre * inertia.mass)

    return _SpatialInertia(
        mass=mass_factor * inertia.mass,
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
