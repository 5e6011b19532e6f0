"""A balancer that rolls without slip, as a CasADi graph.

The state is (distance, pitch, heading) and their rates ν. Kane's equations are written in the frame
that follows the heading, which turns at Ω. Each of the three bodies has the velocity v = Jv ν and
the angular velocity ω = Jω ν there, so that

    M = Σ m Jv'Jv + Jω' I Jω
    b = Σ m Jv'(J̇v ν + Ω × v + g z) + Jω'(I (J̇ω ν + Ω × ω) + ω × I ω)
    M ν̇ + b = W'τ

W is `Chassis.wheel_rates`. The drives act between each wheel and the body, so a step is solved in
the wheels' rates and the pitch rate, by `driven_dynamics`.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from ...numerics.arrays import Array
from ..equations.driven_dynamics import DrivenJoints
from ..equations.dynamics import SX, column
from ..hardware.parameters import Coefficients, Inertias
from .balancer import Balancer
from .chassis import Chassis

BODIES = 3
"""A build has the left wheel, the right wheel and the body, in that order."""

PITCH = 1
"""The index of the pitch among the three positions."""


def equations_of_motion(
    chassis: Chassis, gravity: float, pitch: SX, rates: SX, inertias: Inertias
) -> tuple[SX, SX]:
    """Return M and b. `pitch` and `rates` must be plain symbols."""
    speed, pitch_rate, turn_rate = ca.vertsplit(rates)
    turning = ca.vertcat(0, 0, turn_rate)
    sin, cos = ca.sin(pitch), ca.cos(pitch)
    leaning = ca.blockcat([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])

    # Each part is the shape of its inertia, the velocity of its centre and its angular velocity.
    parts = []
    for wheel, wheel_rate in zip(
        chassis.wheels, ca.vertsplit(chassis.wheel_rates @ rates), strict=True
    ):
        velocity = ca.vertcat(speed - turn_rate * wheel.side, 0, 0)
        spin = ca.vertcat(0, wheel_rate + pitch_rate, turn_rate)
        parts.append((ca.SX(wheel.inertia.shape), velocity, spin))
    spin = ca.vertcat(0, pitch_rate, turn_rate)
    velocity = ca.vertcat(speed, 0, 0) + ca.cross(spin, leaning @ column(inertias.centre[2]))
    parts.append((leaning @ ca.SX(chassis.body.shape) @ leaning.T, velocity, spin))

    mass_matrix = ca.SX(3, 3)
    bias = ca.SX(3, 1)
    for index, (shape, velocity, spin) in enumerate(parts):
        mass, tensor = ca.SX(inertias.mass[index]), ca.SX(inertias.moment[index]) * shape
        by_speed, by_spin = ca.jacobian(velocity, rates), ca.jacobian(spin, rates)
        acceleration = ca.jtimes(velocity, pitch, pitch_rate) + ca.cross(turning, velocity)
        force = mass * (acceleration + ca.vertcat(0, 0, gravity))
        moment = tensor @ ca.cross(turning, spin) + ca.cross(spin, tensor @ spin)
        mass_matrix += mass * by_speed.T @ by_speed + by_spin.T @ tensor @ by_spin
        bias += by_speed.T @ force + by_spin.T @ moment
    return ca.densify(mass_matrix), ca.densify(bias)


def step(balancer: Balancer, state: SX, commands: SX, numbers: Coefficients, dt: float) -> SX:
    """Return a build's state after a step of `dt` seconds. `state` must be plain symbols."""
    chassis = balancer.chassis
    equipment = balancer.within_traction
    positions, rates = state[:BODIES], state[BODIES:]
    if equipment.drives[0].prescribes_motion:  # It overcomes these unseen.
        numbers = numbers._replace(friction=np.zeros(BODIES), damping=np.zeros(BODIES))

    to_joints = np.vstack([chassis.wheel_rates, np.eye(BODIES)[PITCH]])
    from_joints = np.linalg.inv(to_joints)
    joint_rates = _sparse(to_joints) @ rates
    mass_matrix, bias = equations_of_motion(
        chassis, balancer.gravity, positions[PITCH], rates, numbers.inertias
    )
    inertia = _sparse(from_joints.T) @ mass_matrix @ _sparse(from_joints)
    free_efforts = -_sparse(from_joints.T) @ bias - column(numbers.damping) * joint_rates

    own_inertias = np.diag(from_joints.T @ upright_matrices(balancer)[0] @ from_joints)
    joints = DrivenJoints(equipment, numbers, np.zeros(2), own_inertias, dt)
    next_joint_rates = joints.next_velocities(
        inertia, free_efforts, ca.SX.zeros(BODIES), joint_rates, commands
    )
    next_rates = _sparse(from_joints) @ next_joint_rates
    return ca.vertcat(positions + dt * next_rates, next_rates)


def felt_damping(balancer: Balancer) -> Array:
    """Return each wheel's viscous damping, unless its drive prescribes the motion all the same."""
    return balancer.chassis.damping * (not balancer.equipment.drives[0].prescribes_motion)


@lru_cache(maxsize=4)
def upright_matrices(balancer: Balancer) -> tuple[Array, Array, Array]:
    """Return the mass, damping and stiffness matrices at rest. The first includes the rotors.

    Every caller gets the same arrays, so none may change them.
    """
    chassis = balancer.chassis
    pitch = ca.SX.sym("pitch")
    rates = ca.SX.sym("rates", BODIES)
    nominal = Inertias.of([*(wheel.inertia for wheel in chassis.wheels), chassis.body])
    mass_matrix, bias = equations_of_motion(chassis, balancer.gravity, pitch, rates, nominal)
    at_rest = ca.Function("at_rest", [pitch, rates], [mass_matrix, ca.jacobian(bias, pitch)])
    mass_matrix, by_pitch = (matrix.full() for matrix in at_rest(0, 0))

    W = chassis.wheel_rates
    rotors = balancer.equipment.rotors[:2]
    stiffness = by_pitch * np.eye(BODIES)[PITCH]
    return mass_matrix + W.T * rotors @ W, W.T * felt_damping(balancer) @ W, stiffness


def linearization(balancer: Balancer, is_damped: bool = True) -> tuple[Array, Array]:
    """Return A and B in continuous time, with each wheel's forward torque as an input."""
    mass_matrix, damping, stiffness = upright_matrices(balancer)
    damping = damping * is_damped
    mobility = np.linalg.inv(mass_matrix)
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-mobility @ stiffness, -mobility @ damping]])
    return A, np.vstack([np.zeros((3, 2)), mobility @ balancer.chassis.wheel_rates.T])


def growth_rate(balancer: Balancer) -> float:
    """Return the unstable pole, in 1/s."""
    A, _ = linearization(balancer)
    return float(np.linalg.eigvals(A).real.max())


def _sparse(matrix: Array) -> SX:
    """Return a constant matrix without its zeros."""
    return ca.sparsify(ca.DM(matrix), 1e-14)
