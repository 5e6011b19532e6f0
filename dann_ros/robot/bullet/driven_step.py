"""Stepping robots in PyBullet with their drives and their friction.

PyBullet has no rotor inertia. So it takes each step under the drives' efforts alone, and this then
corrects the step by the impulses of the rotors, of prescribed motion and of friction.
`driven_dynamics` has the equations. Where there are none of those, the step is all PyBullet's.

Arrays have one row for each robot. Commands are absolute, and not deviations from the pose.
"""

from __future__ import annotations

import numpy as np

from ...law import Kind
from ...numerics.arrays import Array, decayed
from ..hardware.parameters import Coefficients
from ..holding.held import HeldRobot
from .turns import Turns
from .world import World

RIGID = 1e9
"""How stiffly a prescribed motion is followed, as a multiple of the joint's inertia."""

SWEEPS = 6
"""Gauss-Seidel sweeps over several joints with friction. One joint needs only one."""

JOINTS_PER_WORLD = (8, 96)
"""The most in one world, where the step is all PyBullet's and where it is not.

A small world is the fastest for each robot. In a large one, each build keeps its place.
"""


class DrivenStep:
    """One control period of a batch of builds. Call `become` first."""

    def __init__(
        self,
        robot: HeldRobot,
        period: float,
        substeps: int,
        physics_steps: int,
        world: World | None,
    ) -> None:
        """In a `world` of its own, a robot stops at its limits.

        With fewer `substeps` than `physics_steps`, the joints' damping is taken at the end of each.
        A step that is all PyBullet's cannot do that, and takes them all.
        """
        equipment = robot.equipment
        by_joint = equipment.by_joint
        self._robot = robot
        self._own_world = world
        self._count = len(robot.pose)
        self._period = period
        self._substeps = substeps
        self._physics_steps = physics_steps
        self._dt = period / substeps

        kinds = dict(zip(equipment.driven, (drive.kind for drive in equipment.drives), strict=True))
        self._is_servo = np.array([kinds.get(j) is Kind.POSITION for j in range(self._count)])
        self._follows_speed = np.array([kinds.get(j) is Kind.VELOCITY for j in range(self._count)])
        self._prescribes = by_joint("prescribes_motion") > 0
        self._is_compensated = by_joint("is_gravity_compensated")
        self._only_efforts = set(kinds.values()) == {Kind.EFFORT} and not self._is_compensated.any()
        self._largest_change = self._dt * by_joint("acceleration_limit")
        self._effort_limit = np.where(by_joint("clips_effort"), by_joint("effort_limit"), np.inf)
        self._rigid = RIGID * np.diag(robot.mass_matrix)

        self._to_joints = np.eye(self._count)[equipment.driven]
        self._net_at_pose = robot.net_commands @ self._to_joints
        self._at_pose = robot.holding_commands @ self._to_joints - self._is_servo * robot.pose

        self._stops = np.array([body.stops for body in robot.tree.bodies])
        has_stop = np.isfinite(self._stops).any(axis=1) & (world is not None)
        self._stopped = np.flatnonzero(has_stop).tolist()

    def become(self, numbers: Coefficients, extra_efforts: Array) -> None:
        """Take these builds. `extra_efforts` act on them besides the drives."""
        self._numbers = numbers
        self._extra_efforts = extra_efforts
        self._rubbing = np.flatnonzero(numbers.friction.any(axis=0)).tolist()
        self._speed_response = 1 - decayed(self._dt, numbers.lag)
        self._has_deadband = numbers.deadband.any()
        self._is_as_sent = not self._has_deadband and (numbers.gain @ self._to_joints.T == 1).all()
        self._is_corrected = bool(self._rubbing or numbers.rotor.any() or not self._only_efforts)

        late_damping = self._dt * numbers.damping * (self._substeps < self._physics_steps)
        self._added_inertia = (numbers.rotor + late_damping)[:, :, None] * np.eye(self._count)
        tree, gravity = self._robot.tree, self._robot.gravity
        most = JOINTS_PER_WORLD[self._is_corrected]
        self._turns = Turns(tree, gravity, numbers.inertias, numbers.damping, most, self._own_world)

    def __call__(self, states: Array, commands: Array, fade: float) -> tuple[Array, Array]:
        """Return the states a period later, and the effort that each joint's drive then gives.

        `fade` multiplies friction and deadband.
        """
        commands = commands @ self._to_joints
        if self._is_corrected:
            for _ in range(self._substeps):
                states, efforts = self._substep(states, commands, fade)
            return states, efforts

        if not self._is_as_sent:
            commands = self._net_commands(commands, states[:, : self._count], fade)
        efforts = commands + self._extra_efforts
        return self._turns.step(states, efforts, self._period, self._physics_steps), commands

    def _net_commands(self, commands: Array, positions: Array, fade: float) -> Array:
        """Return the commands past their deadbands. A build's gain spares those at the pose."""
        net = commands - self._is_servo * positions - self._at_pose
        if self._has_deadband:
            width = fade * self._numbers.deadband
            net = net - (_within(self._at_pose + net, width) - _within(self._at_pose, width))
        return np.asarray(self._net_at_pose + self._numbers.gain * net)

    def _substep(self, states: Array, commands: Array, fade: float) -> tuple[Array, Array]:
        """Return the states one physics step later, and the drives' efforts."""
        count = self._count
        dt = self._dt
        numbers = self._numbers
        statics = self._robot.statics
        q = states[:, :count]
        v = states[:, count:]

        net = self._net_commands(commands, q, fade)
        efforts = np.where(
            self._prescribes, 0.0, numbers.strength * net - numbers.drive_damping * v
        )
        others = self._extra_efforts
        if self._is_compensated.any():
            others = others + self._is_compensated * statics.batch_holding_efforts(q)

        mass_matrix = statics.batch_mass_matrix(q, numbers.inertias)
        free_change = self._turns.step(states, efforts + others, dt, 1)[:, count:] - v
        impulses = _times(mass_matrix, free_change) - dt * efforts  # Of all but the drives.
        inertia = mass_matrix + self._added_inertia

        # A drive gives the impulse push - resistance Δv.
        speed_change = _within(self._speed_response * (net - v), self._largest_change)
        prescribed = np.where(self._follows_speed, speed_change, dt * net)
        push = np.where(self._prescribes, self._rigid * prescribed, dt * efforts)
        resistance = np.where(self._prescribes, self._rigid, dt * numbers.drive_damping)
        mobility = _inverse(inertia, resistance)
        change = _times(mobility, impulses + push)

        friction = fade * numbers.friction
        efforts = (_times(inertia, change) - impulses) / dt
        if self._prescribes.any():
            stopping_effort = np.diagonal(inertia, axis1=1, axis2=2) * (v + change) / dt
            efforts = efforts + self._prescribes * _within(stopping_effort, friction)

        is_past_limit = np.abs(efforts) > self._effort_limit
        if is_past_limit.any():
            efforts = _within(efforts, self._effort_limit)
            mobility = _inverse(inertia, np.where(is_past_limit, 0.0, resistance))
            change = _times(mobility, impulses + np.where(is_past_limit, dt * efforts, push))

        v = self._with_friction_and_stops(q, v + change, mobility, dt * friction)
        return np.hstack([q + dt * v, v]), efforts

    def _with_friction_and_stops(
        self, q: Array, v: Array, mobility: Array, largest_impulses: Array
    ) -> Array:
        """Return the velocities after friction, and with no joint passing a stop."""
        impulses = np.zeros(v.shape)
        for _ in range(SWEEPS if len(self._rubbing) > 1 else 1):
            for joint in self._rubbing:
                response = mobility[:, :, joint]
                stopping = impulses[:, joint] - v[:, joint] / response[:, joint]
                impulse = _within(stopping, largest_impulses[:, joint])
                v = v + response * (impulse - impulses[:, joint])[:, None]
                impulses[:, joint] = impulse

        for joint in self._stopped:
            response = mobility[:, :, joint]
            slowest, fastest = ((stop - q[:, joint]) / self._dt for stop in self._stops[joint])
            allowed = np.clip(v[:, joint], np.minimum(slowest, 0), np.maximum(fastest, 0))
            v = v + response * ((allowed - v[:, joint]) / response[:, joint])[:, None]
        return v


def _within(values: Array, levels: Array) -> Array:
    """Return the values within ±levels."""
    return np.asarray(np.minimum(np.maximum(values, -levels), levels))


def _times(matrices: Array, vectors: Array) -> Array:
    """Return each robot's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _inverse(matrices: Array, diagonals: Array) -> Array:
    """Return the inverse of each matrix, after adding to its diagonal."""
    return np.linalg.inv(matrices + diagonals[:, :, None] * np.eye(diagonals.shape[1]))
