"""Defaults that follow from a balancer's own masses, lengths and drives, without a gain."""

from __future__ import annotations

import math

import numpy as np

from ...law import Kind
from ...numerics.arrays import Array
from ..hardware.drives import Drive
from ..holding.scales import NaturalScales, in_whole_steps, linear_effort_radius, period_within
from . import rolling
from .balancer import Balancer, has_speed_gain

LONGEST_PERIOD = 0.01

PHASE_PER_PERIOD = 0.15
"""How far a fall may advance in one control period, in rad."""

LONGEST_CONTACT_STEP = 0.0025
"""In s."""

HEADING_SIZE = 0.25
"""In rad. Tyres scrub in a turn, so the heading is held more stiffly than its inertia calls for."""

FASTEST = (1.0, 2.0)
"""By default it drives no faster than this, in m/s and rad/s."""

TOP_SPEED_SHARES = (0.5, 0.2)
"""The shares of its wheels' top speed that driving and turning may take, beside balancing."""

FASTEST_SHARE = 0.85
"""No stated speed or turn rate is followed past this share of what its wheels can reach."""

CRUISING_LEAN = 0.15
"""It accelerates no faster than this lean sustains, in rad."""

CRUISING_EFFORT = 0.3
"""The share of a drive's effort that is kept for accelerating, and half its grip's in a curve."""


def natural_scales(balancer: Balancer) -> NaturalScales:
    """Return its natural rate ω, the size of each state, and that of each wheel's effort.

    With the wheels held to a path, the body is a pendulum of length L, and ω = √(g / L). The size
    of the pitch is 1 rad, and that of the distance is L: the travel that tips the body by 1 rad.
    The effort's is what tips it so at the rate ω, or the limit if that is less.
    """
    mass_matrix, damping, stiffness = rolling.upright_matrices(balancer)
    radius = balancer.chassis.radius
    tipping = mass_matrix[1] + radius * mass_matrix[0]  # No wheel's torque is in this equation.
    rate = math.sqrt(-stiffness[1, 1] / tipping[1])
    position = np.array([abs(tipping[1] / tipping[0]), 1.0, HEADING_SIZE])

    both_wheels = balancer.chassis.wheel_rates.sum(axis=0)
    response = np.linalg.solve(mass_matrix * rate**2 + damping * rate, both_wheels)
    limits = usable_efforts(balancer)
    effort = np.minimum(1 / np.abs(response / position).max(), limits)
    return NaturalScales(rate, np.concatenate([position, rate * position]), effort)


def usable_efforts(balancer: Balancer) -> Array:
    """Return the most effort that each wheel's drive gives at rest and the ground takes, in N m."""
    equipment = balancer.within_traction
    return np.asarray(np.minimum(equipment.by_joint("effort_limit")[:2], equipment.joint_limits))


def default_period(balancer: Balancer) -> float:
    """Return the longest of 10, 5, 2, 1, ... ms that is short beside its fall, in s."""
    period = period_within(min(LONGEST_PERIOD, PHASE_PER_PERIOD / rolling.growth_rate(balancer)))
    return in_whole_steps(period, balancer.chassis.tree.description.scene.timestep)


def default_substeps(balancer: Balancer, period: float) -> int:
    """Return the model's physics steps in a period: 2, or more for a joint's explicit damping."""
    mass_matrix, damping, _ = rolling.upright_matrices(balancer)
    return max(2, math.ceil(period * _decay_rate(mass_matrix, damping)))


def contact_substeps(balancer: Balancer, period: float) -> int:
    """Return PyBullet's steps in a period. There back-EMF is explicit, but a speed gain is not."""
    mass_matrix, damping, _ = rolling.upright_matrices(balancer)
    W = balancer.chassis.wheel_rates
    damping = damping + W.T * balancer.equipment.by_joint("damping")[:2] @ W
    decay_rate = 0.0 if has_speed_gain(balancer) else _decay_rate(mass_matrix, damping)
    return math.ceil(period * max(1 / LONGEST_CONTACT_STEP, 2 * decay_rate) - 1e-9)


def recoverable_radius(balancer: Balancer, scale: Array) -> float:
    """Return the bound of `robot.holding.scales.effort_radius`, within the ground's traction.

    Traction bounds what is left of an effort after damping, and a drive's limit bounds all of it.
    """
    undamped = rolling.linearization(balancer, is_damped=False)
    by_traction = linear_effort_radius(*undamped, balancer.within_traction.joint_limits, scale)
    limits = balancer.equipment.by_joint("effort_limit")[:2]
    return min(by_traction, linear_effort_radius(*rolling.linearization(balancer), limits, scale))


def top_speed(balancer: Balancer) -> float:
    """Return the fastest that its slower wheel can run unloaded, in m/s at the rim, or infinity."""
    chassis = balancer.chassis
    pairs = zip(balancer.equipment.drives, chassis.wheels, strict=True)
    return chassis.radius * min(
        _top_rate(drive, wheel.body.joint.velocity) for drive, wheel in pairs
    )


def loaded_speed(balancer: Balancer, spare_share: float = 0.0) -> float:
    """Return the speed at which friction and damping leave only a share of each drive's effort.

    No more than the ground can take need be left. It is in m/s at the rim, and may be infinite.
    """
    chassis = balancer.chassis
    equipment = balancer.equipment
    rates = [math.inf]
    for (index, drive), usable in zip(equipment.pairs, usable_efforts(balancer), strict=True):
        damping = chassis.damping[index] + drive.damping * (drive.kind is Kind.VOLTAGE)
        spare = min(spare_share * drive.effort_limit, usable) if spare_share else 0.0
        available = drive.effort_limit - equipment.friction[index] - spare
        if damping:
            rates.append(max(available, CRUISING_EFFORT * drive.effort_limit / 10) / damping)
    return chassis.radius * float(min(rates))


def max_speeds(balancer: Balancer) -> Array:
    """Return the largest speed and turn rate that it may follow, each alone.

    They are the task's, as far as its wheels reach, or else safe ones.
    """
    at_rim = np.array([1, balancer.chassis.track / 2])
    unloaded = top_speed(balancer)
    by_drives = np.minimum(unloaded * np.array(TOP_SPEED_SHARES), _cruising_speed(balancer))
    speed, turn_rate = np.minimum(by_drives / at_rim, FASTEST).tolist()

    reach = FASTEST_SHARE * min(unloaded, loaded_speed(balancer)) / at_rim
    speed = min(balancer.max_speed, reach[0]) if balancer.max_speed else speed
    if balancer.max_turn_rate:
        return np.array([speed, min(balancer.max_turn_rate, reach[1])])
    return np.array([speed, min(turn_rate, _sideways_limit(balancer) / speed)])


def max_together(balancer: Balancer) -> float:
    """Return the largest sum of the speed and the turn rate, each as a share of its own limit.

    Up to that sum c, the outer wheel keeps effort to spare, and the robot neither slides nor tips
    over sideways: speed times turn rate is at most (c / 2)² times the product of the limits.
    """
    speed, turn_rate = max_speeds(balancer).tolist()
    turning = turn_rate * balancer.chassis.track / 2
    rim = _cruising_speed(balancer) * (1 + 1e-9)
    by_wheels = 1 + min((rim - speed) / turning, (rim - turning) / speed)
    by_grip = 2 * math.sqrt(_sideways_limit(balancer) / (speed * turn_rate) * (1 + 1e-9))
    return float(np.clip(min(by_wheels, by_grip), 1, 2))


def _cruising_speed(balancer: Balancer) -> float:
    """Return the rim speed that leaves a wheel enough speed and effort to balance with, in m/s."""
    unloaded = sum(TOP_SPEED_SHARES) * top_speed(balancer)
    return min(unloaded, loaded_speed(balancer, CRUISING_EFFORT))


def _sideways_limit(balancer: Balancer) -> float:
    """Return the acceleration that it may have in a curve, in m/s²."""
    chassis = balancer.chassis
    height = chassis.radius + chassis.height * chassis.body.mass / chassis.mass
    grip = balancer.gravity * min(balancer.ground_friction, chassis.track / 2 / height)
    return 2 * CRUISING_EFFORT * grip


def max_accelerations(balancer: Balancer) -> Array:
    """Return how fast its speed and its turn rate may change, in m/s² and rad/s²."""
    chassis = balancer.chassis
    mass_matrix, _, stiffness = rolling.upright_matrices(balancer)
    effort = CRUISING_EFFORT * usable_efforts(balancer).min()
    force = effort / chassis.radius

    by_lean = (
        -CRUISING_LEAN * stiffness[1, 1] / (mass_matrix[1, 0] + chassis.radius * mass_matrix[0, 0])
    )
    forwards = min(by_lean, 2 * force / mass_matrix[0, 0])
    turning = min(force * chassis.track / mass_matrix[2, 2], 2 * FASTEST[1])

    rim = CRUISING_EFFORT * chassis.radius * min(map(_top_acceleration, balancer.equipment.drives))
    return np.minimum([forwards, turning], [rim, rim / (chassis.track / 2)])


def gripping_acceleration(balancer: Balancer) -> float:
    """Return the axle's acceleration, in m/s², when both wheels use their share of the traction.

    What speeds the rotors up does not load the ground, so they are left out.
    """
    W = balancer.chassis.wheel_rates
    mass_matrix, _, _ = rolling.upright_matrices(balancer)
    mass_matrix = mass_matrix - W.T * balancer.equipment.rotors[:2] @ W
    return float(np.linalg.solve(mass_matrix, balancer.within_traction.joint_limits @ W)[0])


def grip(balancer: Balancer, period: float) -> float:
    """Return the most that a rolling wheel's measured rate can change in a period, in rad/s.

    That is what the ground's whole traction gives it, and what two counts of its encoder do.
    """
    chassis = balancer.chassis
    mass_matrix, _, _ = rolling.upright_matrices(balancer)
    efforts = np.minimum(balancer.equipment.joint_limits, balancer.traction)
    acceleration = np.linalg.solve(mass_matrix, efforts @ chassis.wheel_rates)[0]
    sliding = balancer.ground_friction * balancer.gravity
    acceleration = max(acceleration, gripping_acceleration(balancer), sliding)
    error = max(sensor.resolution + 3 * sensor.noise for sensor in balancer.equipment.sensors)
    return float(period * acceleration / chassis.radius + 2 * error / period)


def _decay_rate(mass_matrix: Array, damping: Array) -> float:
    """Return the rate at which this damping slows the fastest motion, in 1/s."""
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(mass_matrix, damping))).max())


def _top_rate(drive: Drive, rated: float) -> float:
    """Return a drive's top rate, in rad/s. `rated` is the joint's limit in the file."""
    if drive.kind is Kind.VOLTAGE:
        return drive.effort_limit / drive.damping
    return min(-drive.lowest, drive.highest) if drive.kind is Kind.VELOCITY else rated


def _top_acceleration(drive: Drive) -> float:
    """Return the limit that a drive itself sets on its acceleration, in rad/s²."""
    if drive.kind is Kind.ACCELERATION:
        return min(-drive.lowest, drive.highest)
    return drive.acceleration_limit
