"""One physics step of a robot with its drives and its friction, as a CasADi graph.

With the rotors' inertias J, and the drives' efforts τ, a step changes the velocities by Δv:

    (M + J) Δv = dt (τ - D v - b + friction)

A drive's own damping is taken at the end of the step, since behind a gear it is stiff. A drive that
prescribes its joint's motion is a very stiff damper about that motion. Friction is the impulse that
would stop its joint, up to the Coulomb limit, so a joint really sticks.

`driven_step` does the same in NumPy around PyBullet, and the two are tested against each other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..law import Kind
from ..numerics.arrays import Array
from . import variants
from .drives import Drive
from .dynamics import (
    FACTORS,
    SX,
    equations_of_motion,
    holding_efforts,
    solve_by_ldl,
)
from .equipment import Equipment
from .held import HeldRobot
from .nonsmooth import frozen, saturate

RIGID = 1e6
"""How stiffly a prescribed motion is followed, as a multiple of the joint's inertia."""

FRICTION_SWEEPS = 2
"""Gauss-Seidel sweeps over several joints with friction. One joint needs only one."""


@dataclass(frozen=True)
class _Action:
    """What a drive does in one step: it gives the impulse `push - resistance * Δv`."""

    push: SX
    resistance: SX


@dataclass(frozen=True, eq=False)
class DrivenJoints:
    """What drives and friction do in a step of `dt` seconds, within a control `period`.

    Attributes:
        holding_efforts: each drive's at the pose.
        own_inertias: each joint's at the pose.
    """

    equipment: Equipment
    holding_efforts: Array
    own_inertias: Array
    dt: float
    period: float

    def next_velocities(
        self, inertia: SX, free_efforts: SX, q: SX, dq: SX, commands: SX, factors: SX
    ) -> SX:
        """Return the joints' velocities after the step.

        `inertia` is M + J, and `free_efforts` come from all but the drives and friction. `q` and
        `commands` are deviations from the pose.
        """
        equipment = self.equipment
        dt = self.dt

        def factor(kind: str) -> SX:
            """Return one kind of factor, for every joint."""
            return factors[variants.columns(kind, dq.numel())]

        frictions = factor("friction") * equipment.friction

        actions = {}
        for input_index, (joint, drive) in enumerate(equipment.pairs):
            holding = float(self.holding_efforts[input_index])
            command = commands[input_index] - (q[joint] if drive.kind is Kind.POSITION else 0)
            command = _past_deadband(drive, command, holding, factor("deadband")[joint])
            command = factor("strength")[joint] * command
            if drive.prescribes_motion:
                change = _prescribed_change(drive, command, dq[joint], dt, self.period)
                rigid = RIGID * float(self.own_inertias[joint])
                actions[joint] = _Action(dt * holding + rigid * change, rigid)
            else:
                effort = holding + drive.strength * command - drive.damping * dq[joint]
                actions[joint] = _Action(dt * effort, dt * drive.damping)

        change, matrix = _solve(inertia, dt * free_efforts, actions)

        # A drive that this asks too much of gives its limit instead, and all is solved again.
        needed = ca.mtimes(inertia, change) / dt - free_efforts
        for joint, drive in equipment.pairs:
            if drive.clips_effort:
                stopping_effort = inertia[joint, joint] * (dq[joint] + change[joint]) / dt
                effort = needed[joint]
                if drive.prescribes_motion and equipment.friction[joint]:
                    effort = effort + frozen(saturate(stopping_effort, frictions[joint]))
                actions[joint] = _within_limit(actions[joint], effort, drive.effort_limit, dt)
        if any(drive.clips_effort for drive in equipment.drives):
            change, matrix = _solve(inertia, dt * free_efforts, actions)

        rubbing = np.flatnonzero(equipment.friction).tolist()
        return _with_friction(dq + change, matrix, {j: dt * frictions[j] for j in rubbing})


def step_graph(robot: HeldRobot, dt: float, period: float, implicit: bool) -> ca.Function:
    """Return a step of `dt` seconds, as a function `(x - x0, u - u0, factors) -> x - x0`.

    `factors` is a row of `variants`, and `period` is the control period. As in
    `dynamics.step_graph`, a variant is given the extra effort that it needs at the pose. If
    `implicit`, the joints' own damping is taken at the end of the step too.
    """
    count = len(robot.pose)
    error = ca.SX.sym("e", 2 * count)
    commands = ca.SX.sym("v", len(robot.driven))
    factors = ca.SX.sym("p", len(variants.KINDS) * count)
    q = error[:count]
    dq = error[count:]

    inertia, free_efforts = _without_drives(robot, q, dq, factors[: len(FACTORS) * count])
    if implicit:
        inertia += dt * ca.diag(factors[variants.columns("damping", count)] * robot.damping)
    joints = DrivenJoints(robot.equipment, robot.u0, np.diag(robot.mass_matrix), dt, period)
    next_dq = joints.next_velocities(inertia, free_efforts, q, dq, commands, factors)
    next_error = ca.cse(ca.densify(ca.vertcat(q + dt * next_dq, next_dq)))
    return ca.Function("step", [error, commands, factors], [next_error])


def _without_drives(robot: HeldRobot, q: SX, dq: SX, factors: SX) -> tuple[SX, SX]:
    """Return M + J, and the efforts on the joints from all but the drives and friction."""
    tree = robot.tree
    count = len(robot.pose)
    nominal = ca.SX.ones(factors.numel())
    mass_matrix, bias = equations_of_motion(tree, robot.pose, robot.gravity, q, dq, factors)

    efforts = -bias - factors[2 * count :] * dq * robot.damping
    efforts += holding_efforts(tree, robot.pose, robot.gravity, factors)
    at_pose = holding_efforts(tree, robot.pose, robot.gravity, nominal)
    efforts -= at_pose

    compensated = [j for j, drive in robot.equipment.pairs if drive.is_gravity_compensated]
    if compensated:
        _, here = equations_of_motion(tree, robot.pose, robot.gravity, q, 0 * dq, nominal)
        efforts[compensated] += here[compensated] - at_pose[compensated]

    rotors = ca.sparsify(ca.DM(np.diag(robot.equipment.rotors)))
    return mass_matrix + rotors, efforts


def _past_deadband(drive: Drive, command: SX, holding_effort: float, factor: SX) -> SX:
    """Return what is left of a deviation of the command, once the deadband has taken its part."""
    if not drive.deadband:
        return command
    at_pose = drive.holding_command(0.0, holding_effort)
    width = factor * drive.deadband
    return command - frozen(saturate(at_pose + command, width) - saturate(ca.SX(at_pose), width))


def _prescribed_change(drive: Drive, command: SX, speed: SX, dt: float, period: float) -> SX:
    """Return the change in speed that a velocity or an acceleration drive makes in one step."""
    if drive.kind is Kind.ACCELERATION:
        return dt * command
    change = drive.speed_response(dt, period) * (command - speed)
    if math.isinf(drive.acceleration_limit):
        return change
    return saturate(change, dt * drive.acceleration_limit)


def _within_limit(action: _Action, effort: SX, limit: float, dt: float) -> _Action:
    """Return the action, or the limit in its place if it takes more `effort` than that."""
    is_within = (effort < limit) * (-limit < effort)
    at_limit = (1 - is_within) * dt * saturate(effort, limit)
    return _Action(is_within * action.push + at_limit, is_within * action.resistance)


def _solve(inertia: SX, impulses: SX, actions: dict[int, _Action]) -> tuple[SX, SX]:
    """Return Δv under the impulses and the drives' actions, and the matrix that was solved."""
    matrix = ca.SX(inertia)
    right_side = ca.SX(impulses)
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
