"""Defaults that follow from a robot's own sizes: its rates, lengths, inertias and limits. No gain is involved."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, NoGainError
from ..numerics.arrays import Array
from ..settings import limits
from .dynamics import FACTORS
from .held import HeldRobot


def round_down(value: float, digits: int = 2) -> float:
    """Round towards zero to a few significant digits, so that recorded settings read well."""
    if not 0 < value < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.floor(value / unit + 1e-6) * unit:.{digits}g}")


@dataclass(frozen=True, eq=False)
class Scales:
    """What counts as large for this robot: `rate` in 1/s, and one size to each state and to each effort."""

    rate: float
    state: Array
    effort: Array


def natural_scales(robot: HeldRobot) -> Scales:
    """Return the sizes whose inverse squares are the default weights (Bryson's rule).

    An angle's size is 1 rad and a slider's the robot's length. A free, driven joint that serves to balance others, such
    as a cart or a reaction wheel, gets the travel that it takes to move them by their size. A velocity's size is
    that times the rate. An effort's size is what moves the joints by their size at that rate, or what its limit leaves.
    """
    mass, stiffness = robot.statics.mass_matrix(robot.pose), robot.statics.stiffness(robot.pose)
    swing = math.sqrt((robot.gravity or 9.81) / robot.tree.size)
    rates = np.sqrt(np.abs(np.linalg.eigvals(np.linalg.solve(mass, stiffness))))
    passive = [index for index in range(len(mass)) if index not in robot.driven]
    pendulums = rates[rates > 0.02 * swing]
    rate = float(pendulums.min()) if passive and len(pendulums) else max(swing, robot.growth_rate)

    position = np.array([robot.tree.size if body.slides else 1.0 for body in robot.tree.bodies])
    mobility = np.abs(np.linalg.inv(mass))
    for joint in robot.driven if passive else []:
        moved = (mobility[passive, joint] / position[passive]).max()
        if robot.free_joints[joint] and moved > 1e-6 * mobility[joint, joint] / position[joint]:
            position[joint] = mobility[joint, joint] / moved
    lower, upper = (robot.split(side)[0] for side in robot.stops)
    position = np.minimum(position, np.maximum(np.minimum(-lower, upper), 0.1 * position))

    response = np.linalg.inv(mass * rate**2 + np.diag(robot.damping) * rate)[:, robot.driven]
    effort = 1 / np.abs(response / position[:, None]).max(axis=0)
    effort = np.minimum(effort, robot.effort_limit - np.abs(robot.u0))
    return Scales(rate, np.concatenate([position, rate * position]), effort)


def period(robot: HeldRobot) -> float:
    """Return the longest of 10, 5, 2, 1, ... ms in which no motion that matters advances by more than 0.07 rad."""
    poles = np.linalg.eigvals(robot.linearization[0])
    longest = min(
        0.01, 0.07 / max(natural_scales(robot).rate, poles.real.max(), np.abs(poles.imag).max())
    )
    return period_within(longest)


def period_within(longest: float) -> float:
    """Round a period down to 1, 2 or 5 times a power of ten."""
    unit = 10.0 ** math.floor(math.log10(longest) + 1e-9)
    return float(
        f"{max(step for step in (1, 2, 5) if step * unit <= longest * (1 + 1e-8)) * unit:.1g}"
    )


def substeps(robot: HeldRobot, period: float, spread: dict[str, float] | None = None) -> int:
    """Return how many physics steps keep explicit damping stable (rate x step below 1.5, of 2), and each swing well
    resolved.
    """
    mass, inertia, damping = ((spread or {}).get(part, 0.0) for part in FACTORS)
    margin = (1 + damping) / (1 - mass) / (1 - inertia)  # How much stiffer a variant can be.
    inverse = np.linalg.inv(robot.statics.mass_matrix(robot.pose))
    decay = np.abs(np.linalg.eigvals(inverse * robot.damping)).max()
    swing = math.sqrt(
        np.abs(np.linalg.eigvals(inverse @ robot.statics.stiffness(robot.pose))).max()
    )
    needed = max(1, math.ceil(period * max(decay * margin / 1.5, swing / 0.15)))
    if needed > limits.SUBSTEPS:
        raise InputError(
            f"a period of {period:g} s needs {needed} physics steps, past the limit of {limits.SUBSTEPS}. Shorten it, "
            f"or check the damping of {stiffest_joint(robot)} against its inertia; lock can freeze that joint."
        )
    return needed


def stiffest_joint(robot: HeldRobot) -> str:
    """Return the joint whose damping is largest for its inertia, which is the one that sets the physics step."""
    mobility = np.diag(np.linalg.inv(robot.statics.mass_matrix(robot.pose)))
    return robot.tree.joints[int(np.argmax(mobility * robot.damping))]


def _modes(robot: HeldRobot) -> list[tuple[complex, Array]]:
    """Return each open-loop pole that does not decay, fastest first, with its left eigenvector."""
    poles, vectors = np.linalg.eig(robot.linearization[0].T)
    slowest = -1e-7 * max(1.0, np.abs(poles).max())
    return [
        (complex(poles[i]), vectors[:, i])
        for i in np.argsort(-poles.real)
        if poles[i].real > slowest
    ]


def require_reachable(robot: HeldRobot, scales: Scales, period: float) -> None:
    """Raise `NoGainError`, naming the joints, if a motion that does not die out is beyond the actuators (PBH test)."""
    A, B = robot.linearization
    A, B = A * scales.state / scales.state[:, None] / scales.rate, B / scales.state[:, None]
    B = B / np.linalg.norm(B, axis=0)
    for pole, _ in _modes(robot):
        # A repeated pole at 0 is computed only to the square root of the rounding in the file.
        for shift in (
            (pole / scales.rate, 0) if abs(pole) < 1e-2 * scales.rate else (pole / scales.rate,)
        ):
            left, strengths, _ = np.linalg.svd(np.hstack([A - shift * np.eye(len(A)), B]))
            if strengths[-1] < 1e-6:
                share = np.maximum(*robot.split(np.abs(left[:, strengths < 1e-6]).max(axis=1)))
                share[robot.driven] = (
                    0  # A driven joint takes part, but only by what it cannot pass on.
                )
                joints = ", ".join(np.array(robot.tree.joints)[share > 0.05 * share.max()])
                drivers = ", ".join(robot.tree.joints[index] for index in robot.driven)
                stall = min(1.0, math.exp(-2 * pole.real * period))
                fate = (
                    f"grows at {pole.real:.3g}/s"
                    if pole.real > 1e-2 * scales.rate
                    else "never dies out"
                )
                raise NoGainError(
                    f"a motion of {joints} {fate} and is out of reach of the driven joints ({drivers}), so annealing "
                    f"would stall at discount {stall:.6g}. Drive another joint (actuated), or freeze one (lock).",
                    stall,
                )


def effort_radius(robot: HeldRobot, scale: Array) -> float:
    """Return the radius past which, to first order, no controller recovers within the effort limits."""
    room = robot.effort_limit + np.abs(robot.u0)
    bounds = [math.inf]
    for pole, vector in _modes(robot):
        if pole.real > 1e-3 and abs(pole.imag) < 1e-9:
            grip = np.abs(vector.real @ robot.linearization[1])
            used = grip > 1e-12 * grip.max()
            bounds.append(grip[used] @ room[used] / pole.real / np.linalg.norm(vector.real * scale))
    return float(min(bounds))


def first_radius(robot: HeldRobot, scales: Scales, scale: Array) -> float:
    """Return a radius that is well inside the stops, the effort limits and the range where sin x is near x."""
    lower, upper = robot.stops
    clear = (np.minimum(-lower, upper) / scale).min()
    return round_down(
        min(0.5 * (scales.state / scale).min(), 0.5 * clear, 0.5 * effort_radius(robot, scale))
    )


def falling_direction(robot: HeldRobot) -> Array:
    """Return the joint offsets, of unit length, along which the robot leaves its pose fastest."""
    poles, vectors = np.linalg.eig(robot.linearization[0])
    shape = robot.split(vectors[:, np.argmax(poles.real)])[0]
    direction = (shape / shape[np.argmax(np.abs(shape))]).real
    return np.asarray(direction / np.linalg.norm(direction))
