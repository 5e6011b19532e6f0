"""One physics step of a robot with its drives and its friction, as a CasADi graph.

With the rotors' inertias J, and the drives' efforts τ, a semi-implicit Euler step is

    (M + J) a = τ - D v - b + friction,    v ← v + dt a,    q ← q + dt v

For an ideal robot that is the step that PyBullet takes. A drive's own damping is taken at the end
of the step, since behind a gear it is stiff. A drive that prescribes its joint's motion is a very
stiff damper about that motion. Friction is the impulse that would stop its joint, up to the Coulomb
limit, so a joint really sticks.

`driven_step` does the same in NumPy around PyBullet, and the two are tested against each other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...law import Kind
from ...numerics.arrays import Array, decayed
from ..hardware.drives import Drive
from ..hardware.equipment import Equipment
from ..hardware.parameters import Coefficients, Inertias
from ..holding.held import HeldRobot
from .dynamics import SX, column, equations_of_motion, solve_by_ldl
from .nonsmooth import frozen, saturate

RIGID = 1e6
"""How stiffly a prescribed motion is followed, as a multiple of the joint's inertia."""

FRICTION_SWEEPS = 2
"""Gauss-Seidel sweeps over several joints with friction. One joint needs only one."""


class _Action(NamedTuple):
    """What a drive does in one step: it gives the effort `push - resistance * a`."""

    push: SX
    resistance: SX


@dataclass(frozen=True, eq=False)
class DrivenJoints:
    """What a build's drives and friction do in a step of `dt` seconds.

    Attributes:
        holding_efforts: each drive's at the pose, in the nominal robot.
        own_inertias: each joint's at the pose.
    """

    equipment: Equipment
    numbers: Coefficients
    holding_efforts: Array
    own_inertias: Array
    dt: SX

    def next_velocities(self, inertia: SX, free_efforts: SX, q: SX, dq: SX, commands: SX) -> SX:
        """Return the joints' velocities after the step.

        `inertia` is M, and `free_efforts` come from all but the drives and friction. `q` and
        `commands` are deviations from the pose.
        """
        pairs, numbers, dt = self.equipment.pairs, self.numbers, self.dt
        inertia = inertia + ca.diag(column(numbers.rotor))
        actions = {
            joint: self._action(joint, drive, float(holding), commands[index], q, dq)
            for index, ((joint, drive), holding) in enumerate(
                zip(pairs, self.holding_efforts, strict=True)
            )
        }
        accelerations, matrix = _solve(inertia, free_efforts, actions)

        # A drive that this asks too much of gives its limit instead, and all is solved again.
        limited = [(joint, drive) for joint, drive in pairs if drive.clips_effort]
        rubbing = [
            j for j, friction in enumerate(numbers.friction) if not ca.SX(friction).is_zero()
        ]
        if limited:
            needed = ca.mtimes(inertia, accelerations) - free_efforts
            for joint, drive in limited:
                effort = needed[joint]
                if drive.prescribes_motion and joint in rubbing:
                    stopping = inertia[joint, joint] * (dq[joint] * (1 / dt) + accelerations[joint])
                    effort = effort + frozen(saturate(stopping, numbers.friction[joint]))
                actions[joint] = _within_limit(actions[joint], effort, drive.effort_limit)
            accelerations, matrix = _solve(inertia, free_efforts, actions)

        largest_impulses = {joint: dt * numbers.friction[joint] for joint in rubbing}
        return _with_friction(dq + dt * accelerations, matrix, largest_impulses)

    def _action(
        self, joint: int, drive: Drive, holding: float, command: SX, q: SX, dq: SX
    ) -> _Action:
        """Return what one drive does under this deviation of its command."""
        numbers, dt = self.numbers, self.dt
        if drive.kind is Kind.POSITION:
            command = command - q[joint]
        width = ca.SX(numbers.deadband[joint])
        if not width.is_zero():
            at_pose = drive.holding_command(0.0, holding)
            lost = saturate(at_pose + command, width) - saturate(ca.SX(at_pose), width)
            command = command - frozen(lost)
        command = numbers.gain[joint] * command

        if not drive.prescribes_motion:
            strength, damping = numbers.strength[joint], numbers.drive_damping[joint]
            holding = holding + (strength - drive.strength) * drive.net_command(holding)
            return _Action(holding + strength * command - damping * dq[joint], dt * damping)

        acceleration = command
        if drive.kind is Kind.VELOCITY:
            acceleration = (1 - decayed(dt, numbers.lag[joint])) / dt * (command - dq[joint])
            if math.isfinite(drive.acceleration_limit):
                acceleration = saturate(acceleration, drive.acceleration_limit)
        rigid = RIGID * float(self.own_inertias[joint])
        return _Action(holding + rigid * acceleration, rigid)


def step(
    robot: HeldRobot,
    error: SX,
    commands: SX,
    numbers: Coefficients,
    dt: SX,
    is_implicit: bool,
    carries_extra_weight: bool,
) -> SX:
    """Return x - x0 after a step of `dt` seconds under u - u0, where x0 is the pose at rest.

    If `is_implicit`, the joints' own damping acts on the new velocity, so M + dt D takes the place
    of M. That is stable at any dt. `HeldRobot.extra_weight` explains the last argument.
    """
    q, dq = ca.vertsplit(error, len(robot.pose))

    def weight(at: SX, inertias: Inertias | None = None) -> SX:
        """Return the efforts that hold a build, or the nominal robot, at rest."""
        return equations_of_motion(robot.tree, robot.pose, robot.gravity, at, 0 * dq, inertias)[1]

    inertia, bias = equations_of_motion(
        robot.tree, robot.pose, robot.gravity, q, dq, numbers.inertias
    )
    damping = column(numbers.damping)
    efforts = -bias - damping * dq
    if is_implicit:
        inertia += dt * ca.diag(damping)

    if carries_extra_weight:
        extra = weight(0 * q, numbers.inertias) - weight(0 * q)
        for (joint, drive), net in zip(robot.equipment.pairs, robot.net_commands, strict=True):
            extra[joint] += (drive.strength - numbers.strength[joint]) * float(net)
        efforts += extra
    compensated = [j for j, drive in robot.equipment.pairs if drive.is_gravity_compensated]
    if compensated:
        efforts[compensated] += (weight(q) - weight(0 * q))[compensated]

    joints = DrivenJoints(robot.equipment, numbers, robot.u0, np.diag(robot.mass_matrix), dt)
    next_dq = joints.next_velocities(inertia, efforts, q, dq, commands)
    return ca.vertcat(q + dt * next_dq, next_dq)


def _within_limit(action: _Action, effort: SX, limit: float) -> _Action:
    """Return the action, or the limit in its place if it takes more `effort` than that."""
    is_within = (effort < limit) * (-limit < effort)
    at_limit = (1 - is_within) * saturate(effort, limit)
    return _Action(is_within * action.push + at_limit, is_within * action.resistance)


def _solve(inertia: SX, efforts: SX, actions: dict[int, _Action]) -> tuple[SX, SX]:
    """Return the accelerations under the efforts and the actions, and the matrix solved."""
    matrix = ca.SX(inertia)
    right_side = ca.SX(efforts)
    for joint, action in actions.items():
        matrix[joint, joint] += action.resistance
        right_side[joint] += action.push
    return solve_by_ldl(matrix, right_side), matrix


def _with_friction(velocities: SX, matrix: SX, largest_impulses: dict[int, SX]) -> SX:
    """Return the velocities after each joint's friction has done what it can to stop it."""
    unit = ca.densify(ca.SX.eye(velocities.numel()))
    responses = {joint: solve_by_ldl(matrix, unit[:, joint]) for joint in largest_impulses}
    impulses = dict.fromkeys(largest_impulses, ca.SX(0))

    for _ in range(FRICTION_SWEEPS if len(largest_impulses) > 1 else 1):
        for joint, response in responses.items():
            stopping = impulses[joint] - velocities[joint] / response[joint]
            impulse = frozen(saturate(stopping, largest_impulses[joint]))
            velocities = velocities + response * (impulse - impulses[joint])
            impulses[joint] = impulse
    return velocities
