"""Stepping robots in PyBullet with their drives and their friction.

PyBullet has no rotor inertia. So it takes each step under the drives' efforts alone, and this then
corrects the step by the impulses of the rotors, of prescribed motion and of friction.
`driven_dynamics` has the equations. Where there are none of those, the step is all PyBullet's.

Arrays have one row for each robot. Commands are absolute, and not deviations from the pose.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..law import Kind
from ..numerics.arrays import Array
from . import variants
from .held import HeldRobot
from .world import World

RIGID = 1e9
"""How stiffly a prescribed motion is followed, as a multiple of the joint's inertia."""

SWEEPS = 6
"""Gauss-Seidel sweeps over several joints with friction. One joint needs only one."""


class Stepped(NamedTuple):
    """The states after a period, and the effort that each joint's drive gave at its end."""

    states: Array
    efforts: Array


class DrivenStep:
    """One control period of copies of a robot, which share a world."""

    def __init__(
        self, robot: HeldRobot, period: float, substeps: int, has_stops: bool, implicit: bool
    ) -> None:
        """With `has_stops` the joints stop at their limits. Otherwise the caller judges that.

        If `implicit`, the joints' own damping is taken at the end of each step.
        """
        equipment = robot.equipment
        by_joint = equipment.by_joint
        self._robot = robot
        self._count = len(robot.pose)
        self._period = period
        self._substeps = substeps
        self._dt = period / substeps

        kinds = dict(zip(equipment.driven, (drive.kind for drive in equipment.drives), strict=True))
        self._is_servo = np.array([kinds.get(j) is Kind.POSITION for j in range(self._count)])
        self._follows_speed = np.array([kinds.get(j) is Kind.VELOCITY for j in range(self._count)])
        self._prescribes = by_joint("prescribes_motion") > 0
        self._is_compensated = by_joint("is_gravity_compensated")
        self._strength = by_joint("strength")
        self._damping = by_joint("damping")
        self._deadband = by_joint("deadband")
        self._rotors = np.diag(equipment.rotors)
        self._late_damping = self._dt * np.diag(robot.damping) * implicit
        self._largest_change = self._dt * by_joint("acceleration_limit")
        self._effort_limit = np.where(by_joint("clips_effort"), by_joint("effort_limit"), np.inf)
        self._rigid = RIGID * np.diag(robot.mass_matrix)

        self._speed_response = np.zeros(self._count)
        self._at_pose = np.zeros(self._count)
        self._net_at_pose = np.zeros(self._count)
        for (joint, drive), holding in zip(equipment.pairs, robot.u0.tolist(), strict=True):
            self._speed_response[joint] = drive.speed_response(self._dt, period)
            self._at_pose[joint] = drive.holding_command(0.0, holding)
            self._net_at_pose[joint] = drive.net_command(holding)

        stops = np.array([body.stops for body in robot.tree.bodies])
        self._stops = stops
        self._stopped = np.flatnonzero(np.isfinite(stops).any(axis=1) & has_stops).tolist()
        self._rubbing = np.flatnonzero(equipment.friction).tolist()
        only_efforts = set(kinds.values()) == {Kind.EFFORT} and not self._is_compensated.any()
        has_more = self._rubbing or self._rotors.any() or implicit
        self._needs_correction = bool(has_more or not only_efforts)

    def __call__(
        self, world: World, states: Array, commands: Array, factors: Array, extra_efforts: Array
    ) -> Stepped:
        """Hold the commands, which have a column for every joint, for one period.

        The world must hold as many copies as there are rows. `extra_efforts` act besides the
        drives.
        """
        count = self._count
        body_factors = factors[:, : variants.columns("damping", count).stop]
        world.set_variant(_to_world(body_factors, count))

        if not self._needs_correction:
            efforts = self._strength * self._net_commands(commands, states[:, :count], factors)
            states = _free_step(
                world, states, efforts + extra_efforts, self._period, self._substeps
            )
            return Stepped(states, efforts)

        for _ in range(self._substeps):
            stepped = self._substep(world, states, commands, factors, body_factors, extra_efforts)
            states = stepped.states
        return stepped

    def _net_commands(self, commands: Array, positions: Array, factors: Array) -> Array:
        """Return the commands past their deadbands, with each variant's strength.

        Those that hold the pose are exact in every variant, whose extra weight is carried too.
        """
        net = commands - self._is_servo * positions - self._at_pose
        if self._deadband.any():
            width = self._deadband * factors[:, variants.columns("deadband", self._count)]
            net = net - (_within(self._at_pose + net, width) - _within(self._at_pose, width))
        strength = factors[:, variants.columns("strength", self._count)]
        return np.asarray(self._net_at_pose + strength * net)

    def _substep(
        self,
        world: World,
        states: Array,
        commands: Array,
        factors: Array,
        body_factors: Array,
        extra_efforts: Array,
    ) -> Stepped:
        """Return the states one physics step later."""
        count = self._count
        dt = self._dt
        statics = self._robot.statics
        q = states[:, :count]
        v = states[:, count:]

        net = self._net_commands(commands, q, factors)
        efforts = np.where(self._prescribes, 0.0, self._strength * net - self._damping * v)
        others = extra_efforts
        if self._is_compensated.any():
            others = others + self._is_compensated * statics.batch_holding_efforts(q)

        mass_matrix = statics.batch_mass_matrix(q, body_factors)
        free_change = _free_step(world, states, efforts + others, dt, 1)[:, count:] - v
        impulses = _times(mass_matrix, free_change) - dt * efforts  # Of all but the drives.
        damping_factors = factors[:, variants.columns("damping", count), None]
        inertia = mass_matrix + self._rotors + damping_factors * self._late_damping

        # A drive gives the impulse push - resistance Δv.
        speed_change = _within(self._speed_response * (net - v), self._largest_change)
        prescribed = np.where(self._follows_speed, speed_change, dt * net)
        push = np.where(self._prescribes, self._rigid * prescribed, dt * efforts)
        resistance = np.where(self._prescribes, self._rigid, dt * self._damping)
        mobility = _inverse(inertia, resistance + np.zeros(v.shape))
        change = _times(mobility, impulses + push)

        friction = self._robot.equipment.friction * factors[:, variants.columns("friction", count)]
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
        return Stepped(np.hstack([q + dt * v, v]), efforts)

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


def _free_step(world: World, states: Array, efforts: Array, seconds: float, steps: int) -> Array:
    """Return the states after PyBullet has applied the efforts for a while."""
    robots, count = efforts.shape
    world.reset(_to_world(states, count).tolist())
    state = np.array(world.step(efforts.ravel().tolist(), seconds, steps))
    return state.reshape(2, robots, count).swapaxes(0, 1).reshape(robots, -1)


def _to_world(rows: Array, count: int) -> Array:
    """Return the robots' rows as one: the first `count` entries of each, then the next ones."""
    return rows.reshape(len(rows), -1, count).swapaxes(0, 1).ravel()


def _within(values: Array, levels: Array) -> Array:
    """Return the values within ±levels."""
    return np.asarray(np.minimum(np.maximum(values, -levels), levels))


def _times(matrices: Array, vectors: Array) -> Array:
    """Return each robot's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _inverse(matrices: Array, diagonals: Array) -> Array:
    """Return the inverse of each matrix, after adding to its diagonal."""
    return np.linalg.inv(matrices + diagonals[:, :, None] * np.eye(diagonals.shape[1]))
