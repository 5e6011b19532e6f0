"""Defaults that follow from a robot's own rates, lengths, inertias and limits, without a gain.

In the formulas, M, K and D are the mass, stiffness and damping matrices at the pose, and A and B
are the continuous-time linearization there. L is the robot's size, and g is gravity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...law import Kind
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...settings import limits

if TYPE_CHECKING:
    from .held import HeldRobot

_EARTH_GRAVITY = 9.81

_LONGEST_PERIOD = 0.01
"""The longest default control period, in s."""

_PHASE_PER_PERIOD = 0.07
"""How far the fastest motion may advance in one control period, in rad."""

_PHASE_PER_SUBSTEP = 0.15
"""How far the fastest undamped motion may advance in one physics step, in rad."""

_WORTH_IMPLICIT = 4
"""The model parts from PyBullet's way of stepping only to save this factor in steps."""

_DECAY_PER_SUBSTEP = 1.5
"""The largest product of a damping rate and the physics step. Explicit damping diverges past 2."""

_STIFFNESS_OVER_FRICTION = 20
"""A joint's friction is to be overcome at an error this many times smaller than its size."""

_STIFFEST_PHASE = 0.15
"""How far a stiffened joint's motion may advance in one control period, in rad."""

_DRIVE_PHASE = 0.5
"""The largest product of a drive's own rate and the physics step."""


@dataclass(frozen=True, eq=False)
class NaturalScales:
    """What counts as large for a robot: a rate in 1/s, and a size for each state and each input."""

    rate: float
    state: Array
    effort: Array


def natural_scales(robot: HeldRobot, speed_up: float = 1.0) -> NaturalScales:
    """Return the sizes from which the default weights follow, by Bryson's rule.

    With natural rate ω and position scales s, the velocity scales are ω s. The weights are then
    Q = diag(1 / state²) and R = diag(1 / effort²). `speed_up` multiplies ω.
    """
    mass_matrix = robot.mass_matrix
    passive = [index for index in range(len(robot.pose)) if index not in robot.driven]

    rate = speed_up * _natural_rate(robot, mass_matrix, passive)
    position = _position_scales(robot, mass_matrix, passive)
    effort = _effort_scales(robot, mass_matrix, rate, position)
    return NaturalScales(rate, np.concatenate([position, rate * position]), effort)


def against_friction(robot: HeldRobot, scales: NaturalScales, period: float) -> NaturalScales:
    """Return the scales of a static gain that is so stiff that no joint sticks far off.

    Friction cannot topple an arm, so its joints are no stiffer than the period allows. One that is
    c times stiffer is √c times faster, and its velocity's size grows by that.
    """
    effort = _STIFFNESS_OVER_FRICTION * robot.equipment.friction[robot.driven]
    if len(robot.driven) < len(robot.pose):
        return replace(scales, effort=np.maximum(scales.effort, effort))

    position, velocity = robot.split(scales.state.copy())
    stiffest = _effort_scales(robot, robot.mass_matrix, _STIFFEST_PHASE / period, position)
    stiffer = np.maximum(np.minimum(effort, stiffest) / scales.effort, 1.0)
    velocity[robot.driven] *= np.sqrt(stiffer)
    return NaturalScales(scales.rate, np.concatenate([position, velocity]), stiffer * scales.effort)


def _natural_rate(robot: HeldRobot, mass_matrix: Array, passive: list[int]) -> float:
    """Return the rate ω, in 1/s, at which the robot's motion is to be controlled.

    With passive joints, that of the slowest pendulum mode:

        ω = min √|eig(M⁻¹ K)|, over those above 0.02 √(g / L)

    With none, or with no such mode:

        ω = max(√(g / L), the open-loop growth rate)

    A robot without gravity is given Earth's here.
    """
    pendulum_rate = math.sqrt((robot.gravity or _EARTH_GRAVITY) / robot.tree.size)
    stiffness = robot.statics.stiffness(robot.pose)
    mode_rates = np.sqrt(np.abs(np.linalg.eigvals(np.linalg.solve(mass_matrix, stiffness))))

    pendulum_modes = mode_rates[mode_rates > 0.02 * pendulum_rate]
    if passive and len(pendulum_modes) > 0:
        return float(pendulum_modes.min())
    return max(pendulum_rate, robot.growth_rate)


def _position_scales(robot: HeldRobot, mass_matrix: Array, passive: list[int]) -> Array:
    """Return the size s of each joint's position: 1 rad for an angle, and L for a slider.

    A free, driven joint j that balances passive joints p, such as a cart or a reaction wheel, gets
    the travel that it takes to move them by their own size:

        s[j] = |M⁻¹[j, j]| / max over p of (|M⁻¹[p, j]| / s[p])

    The distance d to the nearer stop then limits every size, to min(s, max(d, 0.1 s)).
    """
    scales = np.array([robot.tree.size if body.is_prismatic else 1.0 for body in robot.tree.bodies])

    if passive:
        mobility = np.abs(np.linalg.inv(mass_matrix))
        for joint in robot.driven:
            passive_response = (mobility[passive, joint] / scales[passive]).max()
            is_coupled = passive_response > 1e-6 * mobility[joint, joint] / scales[joint]
            if robot.free_joints[joint] and is_coupled:
                scales[joint] = mobility[joint, joint] / passive_response

    distance_to_stop, _ = robot.split(_distance_to_stops(robot))
    return np.asarray(np.minimum(scales, np.maximum(distance_to_stop, 0.1 * scales)))


def _effort_scales(robot: HeldRobot, mass_matrix: Array, rate: float, position: Array) -> Array:
    """Return the size of each input: what moves some joint by its size s at the natural rate ω.

    It is at most what the limit leaves after holding the pose. With G = (M ω² + D ω)⁻¹:

        effort[j] = min(1 / max over i of (|G[i, j]| / s[i]), limit[j] - |u0[j]|)
    """
    dynamic_stiffness = mass_matrix * rate**2 + np.diag(robot.damping) * rate
    response = np.linalg.inv(dynamic_stiffness)[:, robot.driven]
    effort = 1 / np.abs(response / position[:, None]).max(axis=0)

    spare_effort = robot.effort_limit - np.abs(robot.u0)
    return np.asarray(np.minimum(effort, spare_effort))


def _distance_to_stops(robot: HeldRobot) -> Array:
    """Return how far each state is from its nearer stop at the pose, or infinity."""
    lower, upper = robot.stops
    return np.asarray(np.minimum(-lower, upper))


def default_period(robot: HeldRobot) -> float:
    """Return the default control period in s: the longest of 10, 5, 2, 1, 0.5, ... ms with

        period ≤ 0.07 / max(ω, Re λ, |Im λ|)

    for the natural rate ω and every open-loop pole λ. A fast decay needs no control, so it does
    not count.
    """
    A, _ = robot.linearization
    poles = np.linalg.eigvals(A)
    fastest_rate = max(natural_scales(robot).rate, poles.real.max(), np.abs(poles.imag).max())
    period = period_within(min(_LONGEST_PERIOD, _PHASE_PER_PERIOD / fastest_rate))
    return in_whole_steps(period, robot.tree.description.scene.timestep)


def in_whole_steps(period: float, timestep: float) -> float:
    """Return the period rounded down to a simulator's whole steps, but at least one. 0 is none."""
    if not timestep:
        return period
    return float(f"{max(math.floor(period / timestep + 1e-9), 1) * timestep:.12g}")


def period_within(longest: float) -> float:
    """Return the largest period, up to `longest`, that is 1, 2 or 5 times a power of ten."""
    # The small terms keep a period that is already round from falling to the next one.
    decade = 10.0 ** math.floor(math.log10(longest) + 1e-9)
    bound = longest * (1 + 1e-8)
    leading_digit = max(digit for digit in (1, 2, 5) if digit * decade <= bound)
    return float(f"{leading_digit * decade:.1g}")


def default_substeps(
    robot: HeldRobot, period: float, spread: dict[str, float] | None = None
) -> int:
    """Return the default number of physics steps in a control period.

    It is the fewest for which the step dt keeps explicit damping stable and resolves every swing:

        dt c max |eig(M⁻¹ D)| ≤ 1.5    and    dt max √|eig(M⁻¹ K)| ≤ 0.15

    A variant within `spread` can decay faster, by c = (1 + damping) / (1 - mass) / (1 - inertia).

    Raises:
        InputError: More steps are needed than the limit allows.
    """
    spread = spread or {}
    mass_spread, inertia_spread, damping_spread = (
        spread.get(kind, 0.0) for kind in ("mass", "inertia", "damping")
    )
    variant_margin = (1 + damping_spread) / (1 - mass_spread) / (1 - inertia_spread)

    for_damping, for_swings = _steps_per_second(robot)
    steps_per_second = max(for_damping * variant_margin, for_swings)
    needed: int = max(math.ceil(period * steps_per_second), _substeps_for_drives(robot, period))
    if needed > limits.SUBSTEPS:
        raise InputError(
            f"a period of {period:g} s needs {needed} physics steps, past the limit of "
            f"{limits.SUBSTEPS}. Shorten it, or check the damping of {stiffest_joint(robot)} "
            "against its inertia; lock can freeze that joint."
        )
    return needed


def implicit_substeps(robot: HeldRobot, period: float, substeps: int) -> int | None:
    """Return how few steps can replace `substeps` if damping is integrated implicitly.

    That is two a period, or what the swings or the drives need, and more in proportion if
    `substeps` is more than explicit damping needs. None means that it would save too little, or
    that `substeps` is too few.
    """
    for_damping, for_swings = (period * rate for rate in _steps_per_second(robot))
    otherwise = max(2.0, for_swings, _substeps_for_drives(robot, period))
    if not _WORTH_IMPLICIT * otherwise < for_damping <= substeps:
        return None
    return math.ceil(otherwise * substeps / math.ceil(for_damping))


def _steps_per_second(robot: HeldRobot) -> tuple[float, float]:
    """Return how many explicit steps a second the damping needs, and how many the swings do."""
    inverse_mass = np.linalg.inv(robot.mass_matrix)
    stiffness = robot.statics.stiffness(robot.pose)
    decay_rate = np.abs(np.linalg.eigvals(inverse_mass * robot.damping)).max()
    swing_rate = math.sqrt(np.abs(np.linalg.eigvals(inverse_mass @ stiffness)).max())
    return float(decay_rate / _DECAY_PER_SUBSTEP), swing_rate / _PHASE_PER_SUBSTEP


def _substeps_for_drives(robot: HeldRobot, period: float) -> int:
    """Return the physics steps that a period needs for the robot's drives: 1 if it is ideal.

    An observer would otherwise see the half step by which semi-implicit Euler runs ahead. A servo's
    spring must be resolved. A drive's damping is implicit, and needs steps only for accuracy.
    """
    equipment = robot.equipment
    if equipment.is_ideal:
        return 1
    mobility = np.diag(np.linalg.inv(robot.mass_matrix))
    decay_rate = (mobility * equipment.by_joint("damping")).max()
    needed = min(max(math.ceil(period * decay_rate / _DRIVE_PHASE), 2), 4)
    for joint, drive in equipment.pairs:
        if drive.kind is Kind.POSITION:
            swing_rate = math.sqrt(mobility[joint] * drive.strength)
            needed = max(needed, math.ceil(period * swing_rate / _DRIVE_PHASE))
    return int(needed)


def stiffest_joint(robot: HeldRobot) -> str:
    """Return the name of the joint with the largest M⁻¹[j, j] D[j], which sets the physics step."""
    inverse_mass = np.linalg.inv(robot.mass_matrix)
    decay_rates = np.diag(inverse_mass) * robot.damping
    return robot.tree.joints[int(np.argmax(decay_rates))]


def undecaying_modes(A: Array) -> list[tuple[complex, Array]]:
    """Return each pole of A that does not decay, with its left eigenvector, fastest first."""
    poles, left_vectors = np.linalg.eig(A.T)
    rounding_error = 1e-7 * max(1.0, np.abs(poles).max())

    modes = []
    for index in np.argsort(-poles.real):
        if poles[index].real > -rounding_error:
            modes.append((complex(poles[index]), left_vectors[:, index]))
    return modes


def effort_radius(robot: HeldRobot, scale: Array) -> float:
    """Return the radius past which, to first order, no controller recovers within the limits."""
    return linear_effort_radius(*robot.linearization, robot.effort_limit + np.abs(robot.u0), scale)


def linear_effort_radius(A: Array, B: Array, largest_input: Array, scale: Array) -> float:
    """Return that radius for x' = A x + B u.

    For a real unstable pole λ with left eigenvector w, the mode z = w'x obeys z' = λ z + w'B u.
    No input turns it back once λ |z| exceeds |w'B| times the largest input. With the radius
    measured in units of `scale`, that gives

        radius = min over such poles of |w'B| largest_input / (λ ‖w ∘ scale‖)

    which is infinite if there is no such pole.
    """
    radii = [math.inf]
    for pole, left_vector in undecaying_modes(A):
        is_real_and_unstable = pole.real > 1e-3 and abs(pole.imag) < 1e-9
        if not is_real_and_unstable:
            continue

        input_gains = np.abs(left_vector.real @ B)
        # An input with no effect is left out, since its limit may be infinite.
        effective = input_gains > 1e-12 * input_gains.max()
        authority = input_gains[effective] @ largest_input[effective]
        radii.append(authority / pole.real / np.linalg.norm(left_vector.real * scale))
    return float(min(radii))


def first_radius(robot: HeldRobot, scales: NaturalScales, scale: Array) -> float:
    """Return the first guess at the radius of the starts, in units of `scale`, rounded down.

        radius = ½ min(natural scale of a state, distance to a stop, `effort_radius`)

    The natural scales stand for the range in which the robot is nearly linear, as sin x ≈ x.
    """
    linear_range = (scales.state / scale).min()
    nearest_stop = (_distance_to_stops(robot) / scale).min()
    return round_down(0.5 * min(linear_range, nearest_stop, effort_radius(robot, scale)))


def falling_direction(robot: HeldRobot) -> Array:
    """Return the unit vector of joint offsets along which the robot leaves its pose fastest."""
    A, _ = robot.linearization
    poles, vectors = np.linalg.eig(A)
    mode_shape, _ = robot.split(vectors[:, np.argmax(poles.real)])

    # Dividing by the largest entry removes the eigenvector's arbitrary sign and phase.
    largest_entry = mode_shape[np.argmax(np.abs(mode_shape))]
    direction = (mode_shape / largest_entry).real
    return np.asarray(direction / np.linalg.norm(direction))
