"""A guarded law at work. It runs the guard's one text as scalar Python, and says why it waits."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from . import handover
from .compensator import Compensator
from .guard import Guard, Memory
from .operations import NUMPY
from .progress import Progress, target_velocities
from .running import BALANCING, SETPOINT_RATE, WAITING, RunningLaw
from .signals import ABSURD, Kind
from .source import PythonOperations, elements
from .swing import Swing
from .symbols import split
from .wiring import likely_reversed

RECORDED_TIME = 1.5
"""The seconds before a cut-out that are looked at for a wrong sign."""

MOST_RECORDED = 400
"""The most periods of that, so that looking does not hold the safe command up."""

SETTLING_REASON = "its filters are settling"

_ENGAGED = Memory._fields.index("engaged")
_AGE = Memory._fields.index("age")


class GuardedLaw(RunningLaw):
    """The `RunningLaw` of a gain with a guard."""

    def __init__(
        self,
        guard: Guard,
        safe_command: Array,
        setpoint_rate: float = SETPOINT_RATE,
        wrapper: Swing | None = None,
    ) -> None:
        """A `wrapper` is run in the guard's place. Its memory begins with the guard's."""
        super().__init__(guard.regulator, safe_command, setpoint_rate)
        self.guard = guard
        self._supervisor = supervisor = wrapper or guard
        self.safe_command = safe_command
        count = len(guard.regulator.x0)
        self._state: list[float] = supervisor.first_memory(np.zeros(count), NUMPY).tolist()
        self._has_servos = any(s.kind is Kind.POSITION for s in guard.regulator.law.ports.commands)
        self._has_read = False
        self._cut_out = ""
        periods = min(math.ceil(RECORDED_TIME / guard.period), MOST_RECORDED)
        self._record: deque[tuple[list[float], list[float]]] = deque(maxlen=periods)

        self._no_offset = [0.0] * count
        xp = PythonOperations()
        results = supervisor.step(
            guard.regulator.K,
            elements("memory", len(supervisor.names)),
            elements("raw", count),
            elements("reference", count),
            xp,
            safe=elements("safe", len(safe_command)),
            rate=elements("rate", 1),
        )
        self._step = xp.function(["memory", "raw", "reference", "safe", "rate"], results)

    @property
    def has_safe_command(self) -> bool:
        """Whether it knows what is safe: not while a position drive's joint has never been read."""
        return self._has_read or not self._has_servos

    def evaluate(self, readings: Array, elapsed: float) -> Array:
        """Return the commands for finite raw readings, given in the order of the gain's."""
        was_balancing = self.mode == BALANCING
        reference = self._no_offset
        if self.setpoint.is_used:
            self.setpoint.travel(elapsed if was_balancing else 0.0, self.setpoint_rate)
            reference = (self.setpoint.offset + self.setpoint.lead).tolist()

        raw = readings.tolist()
        safe = self.safe_command.tolist()
        command, state = self._step(self._state, raw, reference, safe, [self.setpoint_rate])
        if not math.isfinite(sum(command) + sum(state)):
            return self.disengage("the gain gives no finite command for this state")
        self._state = state
        self._has_read = True

        if state[_ENGAGED]:
            if not was_balancing:
                self._record.clear()
                self.mode = BALANCING
                self.reason = self._cut_out = ""
                self.has_run = True
            self._record.append((raw, command))
        else:
            if was_balancing:
                self._cut_out = self._describe_cut_out(self._guards_memory())
            self.mode, self.reason = self._doing_instead()
        return np.array(command)

    def disengage(self, reason: str) -> Array:
        """Stop balancing, and return the safe command. The filters begin afresh afterwards."""
        self.mode = WAITING
        self.reason = reason
        self._state[_ENGAGED] = self._state[_AGE] = 0.0
        return self._supervisor.blind_command(np.array(self._state), self.safe_command, NUMPY)

    def take_over_from(self, previous: RunningLaw) -> None:
        """Carry on from another law: its mode, its target, and the memory that they share."""
        super().take_over_from(previous)
        if isinstance(previous, GuardedLaw):
            self._has_read = previous._has_read
            self._cut_out = previous._cut_out
            known = dict(zip(previous._supervisor.names, previous._state, strict=True))
            names = zip(self._supervisor.names, self._state, strict=True)
            self._state = [known.get(name, value) for name, value in names]
            if self._reads_like(previous):
                self._match_integrals(previous)
                return
        self._state[_AGE] = 0.0
        self._state[_ENGAGED] = float(previous.mode == BALANCING)

    def progress(self) -> Progress | None:
        """Return its target and its error at the last step; None before the first."""
        if not self._has_read:
            return None
        guard = self.guard
        memory = self._guards_memory()
        offset = self.setpoint.offset + memory.engaged * memory.lead
        errors = guard.estimate(memory.readings - offset, memory.rates, NUMPY)
        if isinstance(self.regulator.law, Compensator) and self.mode == BALANCING:
            observed = memory.law[: len(errors)]  # It is quieter than the filtered differences.
            errors = np.where(guard.state_readings.any(axis=1), errors, observed)

        velocities = target_velocities(self.setpoint, guard.states)
        target = guard.state_readings @ (self.regulator.x0 + offset) + velocities
        is_home = np.abs(memory.engaged * memory.lead).max() < 1e-9
        return Progress(target, errors - velocities, self.setpoint.has_arrived and bool(is_home))

    def _reads_like(self, previous: GuardedLaw) -> bool:
        """Return whether the other law's filters and estimates mean what its own do."""
        settings, others = self.guard.settings, previous.guard.settings
        law, other_law = self.regulator.law, previous.regulator.law
        return (
            type(law) is type(other_law)
            and [s.name for s in law.ports.readings] == [s.name for s in other_law.ports.readings]
            and np.array_equal(self.regulator.x0, previous.regulator.x0)
            and np.array_equal(settings.reading_signs, others.reading_signs)
            and np.array_equal(settings.reading_zeros, others.reading_zeros)
        )

    def _match_integrals(self, previous: GuardedLaw) -> None:
        """Set the integrals of a robot at rest so that they hold it as the other law's did."""
        law, other_law = self.regulator.law, previous.regulator.law
        if not (isinstance(law, Compensator) and isinstance(other_law, Compensator)):
            return
        progress = previous.progress()
        if progress is None or previous.mode != BALANCING:
            return
        size = math.sqrt(previous.guard.weights @ progress.error**2)
        if size > handover.AT_REST * previous.guard.settings.radius:
            return

        old, new = previous._guards_memory(), self._guards_memory()
        held_by = handover.holding_command(other_law, previous.regulator.K, old.law, old.target)
        target = old.target + self.setpoint.lead - previous.setpoint.lead
        matched = handover.with_holding_command(law, self.regulator.K, new.law, target, held_by)
        guards_part = np.concatenate(new._replace(law=matched, target=target)).tolist()
        self._state[: len(guards_part)] = guards_part

    def _on_unusable(self, values: Sequence[float]) -> None:
        """Hold a position drive's joint where it is, if only another joint's reading is bad."""
        is_usable = np.abs(values) < ABSURD
        if not self._has_read and self._has_servos:
            readings = np.where(is_usable, self.guard.deviations(np.array(values)), 0.0)
            self._state = self._supervisor.first_memory(readings, NUMPY).tolist()

    def _guards_memory(self) -> Memory:
        """Return the parts of the guard's memory."""
        return Memory(*split(np.array(self._state), self.guard.sizes))

    def _doing_instead(self) -> tuple[str, str]:
        """Return its mode while it does not balance, and in words why, and why it last cut out."""
        memory = self._guards_memory()
        if memory.pause[0] > 0:
            return WAITING, self._cut_out
        waiting = self._describe_wait(memory)
        return (
            WAITING,
            f"{waiting}; it cut out because {self._cut_out}" if self._cut_out else waiting,
        )

    def _describe_wait(self, memory: Memory) -> str:
        """Return what keeps it from engaging."""
        guard = self.guard
        if memory.age[0] < guard.settling_time + guard.period / 2:
            return SETTLING_REASON
        room = float(guard.room(memory.readings, NUMPY)[0])
        if room <= 0:
            shares = np.max(memory.readings / guard.stops, axis=0) * guard.is_free
            return f"{self.regulator.readings[int(np.argmax(shares))].joint} is too near its stop"

        state = guard.estimate(memory.readings, memory.rates, NUMPY)
        worst = int(np.argmax(guard.held_weights * state**2))
        signal = guard.states[worst]
        reach = room * guard.settings.radius * guard.settings.scale[worst]
        place = " from the pose" if signal.kind is Kind.POSITION else ""
        error = f"{signal.describe_error(state[worst])}{place}"
        if abs(state[worst]) <= reach:
            return f"{error}, which with the other errors is too far to engage"
        return f"{error}, and it engages only within {reach:.2g} {signal.unit}".rstrip()

    def _describe_cut_out(self, memory: Memory) -> str:
        """Return why it has just cut out, with any sign that is likely to be wrong."""
        guard = self.guard
        ports = self.regulator.law.ports
        if memory.pause[0] > 0:
            at_stops = zip(ports.readings, guard.at_stops(memory.readings, NUMPY), strict=True)
            stopped = [signal.joint for signal, is_at_stop in at_stops if is_at_stop]
            if stopped:
                cause = f"{', '.join(stopped)} ran into its stop"
            else:
                cause = "a drive stayed at its limit while the robot stood still"
        else:
            errors = self.regulator.error(memory.readings, self.setpoint.offset + memory.lead)
            cause = self._describe_fall(errors) or "the robot fell"

        law = self.regulator.law
        if not isinstance(law, Compensator) or not self._record:
            return cause
        raw, sent = (np.array(part) for part in zip(*self._record, strict=True))
        commands = guard.settings.command_signs * sent - guard.u0
        suspects = likely_reversed(law.design, ports, guard.deviations(raw), commands)
        if suspects:
            cause += f", and {' or '.join(suspects)} seems to have the wrong sign"
        return cause
