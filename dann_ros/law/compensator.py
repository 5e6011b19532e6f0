"""The law for a robot as it is: an observer, integrators, and inverses of friction and deadband.

    estimate  x̂ = prediction + L (y - C prediction)
    net       w = -K (x̂ - reference, past net commands, integrals)
    command   u = clip(w + friction + deadband)

The observer's gain L is fast, so that a push is seen at once. But a difference of a few counts is
only rounding, and gets a slower gain, so that the command is quiet at rest.

It runs on deviations from the pose, in training and on the robot alike: `ports.u0` is zero.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from .base import Ports
from .operations import Operations
from .records.design import Design
from .signals import Signal
from .symbols import split

DEADBAND_SLOPE = 4.0
"""The deadband is added in full once the command is this many times smaller than it."""

LARGEST_FRICTION_ERROR = 0.6
"""The learned friction stays within this share of the stated one, either way."""


class Compensator:
    """The `Law` of a `Design`.

    Its memory is the predicted state, its past net commands (oldest first), its integrals, and the
    share by which each friction has been found to exceed the stated one.

    Attributes:
        integrals: where the integrals lie in the memory.
        wraps: for each estimate, whether its error is taken modulo 2 pi.
    """

    def __init__(self, ports: Ports, design: Design) -> None:
        self.ports = ports
        self.design = design

        lagged_units = {f"{command.name}/lagged": command.unit for command in ports.commands}
        estimates = [
            Signal(name, unit=lagged_units[name]) if name in lagged_units else Signal.named(name)
            for name in design.estimates
        ]
        past = [
            Signal(f"{command.name}/past_{age}", unit=command.unit)
            for age in range(design.past, 0, -1)
            for command in ports.commands
        ]
        integrals = [
            Signal(f"{name}/integral", unit=_integral_unit(name, ports))
            for name in design.integrated
        ]
        learned = [Signal(f"{command.name}/friction") for command in ports.commands]
        parts = [estimates, past, integrals, learned if design.friction.any() else []]

        self.columns: Sequence[Signal] = [*estimates, *past, *integrals]
        self.memory: Sequence[Signal] = [signal for part in parts for signal in part]
        self.integrals = slice(len(estimates) + len(past), len(self.columns))
        self._sizes = [len(part) for part in parts]

        self._lift = _right_inverse(design.C)
        self.wraps = np.abs(self._lift) @ ports.wraps > 0
        integrated = [design.readings.index(name) for name in design.integrated]
        self._integrated = np.eye(len(design.readings))[integrated]
        self._coasting_speeds = design.speeds @ design.A @ _after_delay(design)
        self._coming_back_emf = design.back_emf @ _after_delay(design)
        self._driven_speeds = design.speeds @ design.B
        self._slew = np.where(design.slew > 0, design.slew, np.inf)
        self._traction = np.where(design.traction > 0, design.traction, np.inf)
        self._per_friction = np.divide(
            1, design.friction, out=np.zeros(len(design.friction)), where=design.friction > 0
        )

    def start(self, readings: Array, xp: Operations) -> Array:
        """Return the memory of a robot that is at rest at these readings."""
        rest = xp.constant(np.zeros(sum(self._sizes[1:])), like=readings)
        return xp.join([xp.linear(self._lift, readings), rest])

    def step(
        self,
        K: Array,
        memory: Array,
        readings: Array,
        reference: Array,
        xp: Operations,
        feedforward: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the command, and the next memory. Any `feedforward` is added to -K y."""
        design = self.design
        prediction, past, integrals, friction_error = split(memory, self._sizes)
        target = xp.linear(self._lift, reference)

        correction = self._correction(prediction, readings, xp)
        error = xp.wrap(prediction + correction - target, self.wraps)
        net = -xp.feedback(K, xp.join([error, past, integrals]))
        if feedforward is not None:
            net = net + feedforward

        count = len(self.ports.commands)
        unlimited = net
        if design.slew.any():
            last = past[..., -count:]
            net = last + xp.clip(net - last, -self._slew, self._slew)
        if design.traction.any():
            idle = xp.linear(self._coming_back_emf, xp.join([error, past]))
            net = idle + xp.clip(net - idle, -self._traction, self._traction)

        wanted = net
        if design.friction.any():
            wanted = wanted + (1 + friction_error) * self._friction(error, past, net, xp)
            friction_error = self._learn_friction(friction_error, prediction, correction, xp)
        if design.deadband.any():
            wanted = wanted + self._deadband(wanted, error, xp)
        wanted = wanted + xp.linear(design.servo, target)
        command = xp.clip(wanted, self.ports.lowest, self.ports.highest)

        # What the limits cut off does not reach the joint, and the observer must know that.
        cut_off = wanted - command
        net_commands = xp.join([past, net - cut_off])
        first_in_flight = count * (design.past - design.delay)
        acting = net_commands[..., first_in_flight : first_in_flight + count]
        prediction = target + xp.linear(design.A, error) + xp.linear(design.B, acting)

        is_limited = design.slew.any() or design.traction.any()
        held_back = cut_off + (unlimited - net) if is_limited else cut_off
        integrals = self._integrate(integrals, readings - reference, held_back, xp)
        return command, xp.join([prediction, net_commands[..., count:], integrals, friction_error])

    def lag_integrals(self, K: Array) -> Array:
        """Return what the integrals gain by the robot's lag, per unit that each target moves.

        Left in them, that would have to be paid back by an overshoot. The result is shaped
        (integrals, readings).
        """
        return np.asarray(self.ports.period * self._integrated @ self.steady_errors(K))

    def steady_errors(self, K: Array) -> Array:
        """Return each reading's error, per unit that each target moves in a period.

        With the integrals at zero, a target that moves by d in each period is followed at the
        steady error e and net command w:

            e + d = A e + B w        w = -K (e, w, ..., w, 0)
        """
        design = self.design
        size, count = design.B.shape
        past_gain = K[:, size : self.integrals.start].reshape(count, design.past, count).sum(axis=1)
        steady = np.block(
            [[design.A - np.eye(size), design.B], [K[:, :size], np.eye(count) + past_gain]]
        )
        moves = np.pad(self._lift, ((0, count), (0, 0)))
        errors = np.linalg.lstsq(steady, moves, rcond=None)[0][:size]
        return np.asarray(design.C @ errors)

    def _correction(self, prediction: Array, readings: Array, xp: Operations) -> Array:
        """Return what the readings add to the predicted state."""
        design = self.design
        surprise = xp.wrap(readings - xp.linear(design.C, prediction), self.ports.wraps)
        if not design.quiet_zone.any():
            return xp.linear(design.observer_gain, surprise)
        rounding = xp.saturate(surprise, design.quiet_zone)
        fast = xp.linear(design.observer_gain, surprise - rounding)
        return np.asarray(fast + xp.linear(design.quiet_gain, rounding))

    def _friction(self, error: Array, past: Array, net: Array, xp: Operations) -> Array:
        """Return the stated friction, in the direction that each joint is about to move in.

        That is foreseen from the command too, so a joint that is stuck is helped to break away.
        """
        design = self.design
        coasting = xp.linear(self._coasting_speeds, xp.join([error, past]))
        speeds = coasting + design.friction_lead * xp.linear(self._driven_speeds, net)
        return xp.saturate(speeds * (1 / design.friction_width), design.friction)

    def _learn_friction(
        self, friction_error: Array, prediction: Array, correction: Array, xp: Operations
    ) -> Array:
        """Return the friction's error, raised if the joint was slower than predicted."""
        design = self.design
        expected_speeds = xp.linear(design.speeds, prediction) * (1 / design.friction_width)
        direction = xp.saturate(expected_speeds, design.friction) * self._per_friction
        gained = xp.saturate(xp.linear(design.speeds, correction), design.friction)
        learned = friction_error - design.friction_rate * self._per_friction * direction * gained
        return xp.saturate(learned, np.full(len(design.friction), LARGEST_FRICTION_ERROR))

    def _deadband(self, wanted: Array, error: Array, xp: Operations) -> Array:
        """Return what must be added for `wanted` to be left after the deadband."""
        design = self.design
        at_pose = xp.constant(design.holding, like=wanted)
        now = at_pose + wanted - xp.linear(design.servo, error)
        added_now = xp.saturate(DEADBAND_SLOPE * now, design.deadband)
        return np.asarray(added_now - xp.saturate(DEADBAND_SLOPE * at_pose, design.deadband))

    def _integrate(self, integrals: Array, errors: Array, cut_off: Array, xp: Operations) -> Array:
        """Return the integrals one period on. They may shrink, but not grow, at a limit."""
        count = len(self.design.integrated)
        errors = xp.linear(self._integrated, xp.wrap(errors, self.ports.wraps))
        saturation = xp.linear(self.design.windup, xp.absolute(cut_off))
        stopped = xp.clip(saturation, np.zeros(count), np.ones(count))
        would_grow = xp.less(np.zeros(count), errors * integrals)
        return np.asarray(integrals + self.ports.period * errors * (1 - would_grow * stopped))


def _integral_unit(reading: str, ports: Ports) -> str:
    """Return the unit of a reading's integral; empty if its own is not known."""
    unit = next(signal.unit for signal in ports.readings if signal.name == reading)
    return f"{unit} s" if unit else ""


def _right_inverse(C: Array) -> Array:
    """Return the matrix that gives the least state with the given readings."""
    only_selects = np.isin(C, (0, 1)).all() and (np.eye(len(C)) == C @ C.T).all()
    return C.T if only_selects else np.linalg.pinv(C)


def _after_delay(design: Design) -> Array:
    """Return the matrix from (the state, the past commands) to the state when a new one acts."""
    size, count = design.B.shape
    matrix = np.eye(size, size + count * design.past)
    for age in range(design.delay, 0, -1):
        first = size + count * (design.past - age)
        matrix = design.A @ matrix
        matrix[:, first : first + count] += design.B
    return matrix


build = Compensator
"""What `LawChoice` calls."""
