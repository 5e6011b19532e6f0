"""The equations of motion of a tree, `M(q) q'' + bias(q, q') = effort - damping q'`, as CasADi graphs.

Vectors have the base's axes and are taken about each body's own joint. That keeps planar robots sparse, and keeps
a light wrist's inertia from drowning in float32 beside a long arm's.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ..numerics.arrays import Array
from .geometry import frame_along
from .tree import Tree

SX = Any
FACTORS = ("mass", "inertia", "damping")
"""A variant of a robot is one factor of each kind to a body, in this order. The mass factor scales inertia too."""


def _constant(value: Array) -> SX:
    """Round what is 0 or 1 but for float error, such as cos(pi/2), so that CasADi drops its terms."""
    exact = np.round(value)
    scale = np.where(exact == 0, min(1.0, np.abs(value).max()), 1.0)
    return ca.SX(ca.DM(np.where(np.abs(value - exact) < 2e-15 * scale, exact, value)))


def _parallel_axis(a: SX, b: SX) -> SX:
    """-[a]x [b]x. Each diagonal entry is written as its own two terms, as subtracting from a.b would keep a third."""
    result = -ca.mtimes(b, a.T)
    for i in range(3):
        result[i, i] = a[i - 1] * b[i - 1] + a[i - 2] * b[i - 2]
    return result


def equations(tree: Tree, pose: Array, gravity: float, q: SX, dq: SX, factors: SX) -> tuple[SX, SX]:
    """Return the mass matrix and the bias efforts, springs included, at positions `pose + q` and velocities `dq`."""
    count, zero, cross = len(tree.bodies), ca.SX.zeros(3), ca.cross
    frames = [frame_along(body.joint.axis) for body in tree.bodies] + [np.eye(3)]
    # Each list ends with the base's entry, so that a parent index of -1 finds it.
    rotation = [ca.densify(ca.SX.eye(3))] * (count + 1)
    spin, spin_rate = [zero] * (count + 1), [zero] * (count + 1)
    acceleration = [_constant(np.array([0, 0, gravity]))] * (count + 1)
    axis, offset, mass, moment, inertia, force, torque = ([zero] * count for _ in range(7))

    for i, body in enumerate(tree.bodies):
        p, origin = body.parent, body.origin.moved(body.joint.axis, body.slides, pose[i])
        mount = ca.mtimes(rotation[p], _constant(frames[p].T @ origin.rotation @ frames[i]))
        axis[i], offset[i] = (
            mount[:, 2],
            ca.mtimes(rotation[p], _constant(frames[p].T @ origin.translation)),
        )
        sweep = cross(spin[p], axis[i] * dq[i])
        if body.slides:
            offset[i] = offset[i] + axis[i] * q[i]
            rotation[i], spin[i], spin_rate[i] = mount, spin[p], spin_rate[p]
        else:
            c, s, x, y = ca.cos(q[i]), ca.sin(q[i]), mount[:, 0], mount[:, 1]
            rotation[i] = ca.horzcat(c * x + s * y, c * y - s * x, axis[i])
            spin[i], spin_rate[i] = spin[p] + axis[i] * dq[i], spin_rate[p] + sweep
        carried = cross(spin_rate[p], offset[i]) + cross(spin[p], cross(spin[p], offset[i]))
        acceleration[i] = acceleration[p] + carried + (2 * sweep if body.slides else zero)

        own, heavier = body.inertia, factors[i]
        central = _constant(frames[i].T @ own.tensor @ frames[i])
        local = heavier * (
            _constant(frames[i].T @ own.about(np.zeros(3)) @ frames[i])
            + (factors[count + i] - 1) * central
        )
        mass[i] = heavier * own.mass
        moment[i] = ca.mtimes(rotation[i], heavier * _constant(frames[i].T @ own.centre * own.mass))
        inertia[i] = _symmetric(ca.mtimes(ca.mtimes(rotation[i], local), rotation[i].T))
        w, h = spin[i], moment[i]
        force[i] = mass[i] * acceleration[i] + cross(spin_rate[i], h) + cross(w, cross(w, h))
        torque[i] = (
            ca.mtimes(inertia[i], spin_rate[i])
            + cross(w, ca.mtimes(inertia[i], w))
            + cross(h, acceleration[i])
        )

    matrix, bias = ca.SX.zeros(count, count), ca.SX.zeros(count)
    for i, body in reversed(list(enumerate(tree.bodies))):
        bias[i] = ca.dot(axis[i], force[i] if body.slides else torque[i])
        if (spring := body.joint.spring).stiffness:
            bias[i] += spring.stiffness * (q[i] + float(pose[i] - spring.reference))
        push = mass[i] * axis[i] if body.slides else cross(axis[i], moment[i])
        twist = cross(moment[i], axis[i]) if body.slides else ca.mtimes(inertia[i], axis[i])
        j = i
        while j >= 0:
            matrix[i, j] = matrix[j, i] = ca.dot(axis[j], push if tree.bodies[j].slides else twist)
            twist, j = twist + cross(offset[j], push), tree.bodies[j].parent
        if (p := body.parent) >= 0:
            shifted = moment[i] + mass[i] * offset[i]
            extra = _parallel_axis(offset[i], shifted) + _parallel_axis(moment[i], offset[i])
            inertia[p] = _symmetric(inertia[p] + inertia[i] + extra)
            mass[p], moment[p] = mass[p] + mass[i], moment[p] + shifted
            force[p], torque[p] = (
                force[p] + force[i],
                torque[p] + torque[i] + cross(offset[i], force[i]),
            )
    return matrix, bias


def _symmetric(matrix: SX) -> SX:
    return ca.triu2symm(ca.triu(matrix))


def _solve(matrix: SX, right: SX) -> SX:
    """Solve a symmetric positive system by elimination from the leaves, which fills in nothing on a tree."""
    count = right.numel()
    rows = [[matrix[i, j] for j in range(i + 1)] for i in range(count)]
    x = [right[i] for i in range(count)]
    for k in reversed(range(count)):
        inverse = 1 / rows[k][k]
        ratios = [entry * inverse for entry in rows[k][:k]]
        for i, ratio in enumerate(ratios):
            x[i] = x[i] - ratio * x[k]
            rows[i] = [entry - ratio * rows[k][j] for j, entry in enumerate(rows[i])]
        rows[k], x[k] = ratios, x[k] * inverse
    for k in range(count):
        for i, ratio in enumerate(rows[k]):
            x[k] = x[k] - ratio * x[i]
    return ca.vertcat(*x)


def step_graph(
    tree: Tree, pose: Array, gravity: float, driven: list[int], u0: Array, varied: bool
) -> ca.Function:
    """Return one semi-implicit Euler step, as PyBullet takes it: `(x - x0, u - u0, factors, dt) -> x - x0`.

    Unless `varied`, there are no factors. A variant's extra weight at the pose is carried for it, since a law
    with no integrator would otherwise settle off the pose, and no rollout would count as recovered.
    """
    count = len(tree.bodies)
    error, efforts, dt = ca.SX.sym("e", 2 * count), ca.SX.sym("v", len(driven)), ca.SX.sym("dt")
    symbols, ones = ca.SX.sym("p", 3 * count if varied else 0), ca.SX.ones(3 * count)
    factors = symbols if varied else ones
    q, dq = error[:count], error[count:]
    matrix, bias = equations(tree, pose, gravity, q, dq, factors)
    applied = -factors[2 * count :] * dq * np.array([body.joint.damping for body in tree.bodies])
    for k, joint in enumerate(driven):
        applied[joint] += float(u0[k]) + efforts[k]
    if varied:
        rest = ca.SX.zeros(count)
        applied += equations(tree, pose, gravity, rest, rest, factors)[1]
        applied -= equations(tree, pose, gravity, rest, rest, ones)[1]
    dq = dq + dt * _solve(matrix, applied - bias)
    return ca.Function(
        "step", [error, efforts, symbols, dt], [ca.cse(ca.densify(ca.vertcat(q + dt * dq, dq)))]
    )


class Statics:
    """The mass matrix, the holding efforts and their Jacobian, at any position."""

    def __init__(self, tree: Tree, gravity: float) -> None:
        count = len(tree.bodies)
        q, factors = ca.SX.sym("q", count), ca.SX.sym("p", 3 * count)
        matrix, weight = equations(tree, np.zeros(count), gravity, q, ca.SX.zeros(count), factors)
        self._ones = np.ones(3 * count)
        self._weight = ca.Function("weight", [q, factors], [weight])
        self._rest = ca.Function("rest", [q, factors], [matrix, ca.jacobian(weight, q)])

    def weight(self, q: Array, factors: Array | None = None) -> Array:
        """Return the effort that each joint needs to hold `q` against gravity and the springs."""
        return np.asarray(
            self._weight(q, self._ones if factors is None else factors).full().ravel()
        )

    def mass_matrix(self, q: Array) -> Array:
        """Return M(q)."""
        return np.asarray(self._rest(q, self._ones)[0].full())

    def stiffness(self, q: Array) -> Array:
        """Return the Jacobian of `weight`."""
        return np.asarray(self._rest(q, self._ones)[1].full())
