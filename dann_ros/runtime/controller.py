"""The controller's logic: joint states in, limited commands out, and a safe command if in doubt."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, quote, without_figures
from ..gain import Gain
from ..law.guarded import SETTLING_REASON
from ..law.running import BALANCING, SETPOINT_RATE, SETTLING, SWINGING, WAITING, RunningLaw
from ..law.setpoint import Setpoint
from . import admission
from .clock import NEVER, Moment, stale_after
from .health import Health
from .joint_states import JointStates, Sample
from .loaded import Loaded
from .state_reader import Fault, StateReader
from .status import ERROR, OK, WARN, Concern, Status
from .steering import SPEEDS_TIMEOUT, ImuSample, Steering

SAFE_SENDS = 5
"""How often the safe command goes out when control stops.

Under Fast DDS, ros2_control's forward controllers subscribe best effort. One that misses the safe
command holds the effort before it.
"""

SAFE_SPACING = 0.01
"""The wall seconds between those sends."""


class Controller:
    """Runs a gain on joint states. Each method returns the command to send, or None.

    Nothing is sent before the first whole state, because a plant may be holding its pose until the
    first command. In the methods, `now` is in seconds on the controller's own clock, and `wall` on
    a steady one, if that is another.

    Attributes:
        joints: the order of a command.
        active: whether states are answered.
        is_heard: whether anything receives the commands. A guarded law does not engage until then.
        reason: what it is doing, or why it waits.
        stale: the age past which a state is not used, in s.
        events: what should be logged, as (level, text).
        loaded: the gain in use, with its running law.
        reached_band: the band of `has_reached`; None for the gain's own.
    """

    def __init__(
        self,
        joints: Sequence[str] = (),
        safe_command: Sequence[float] = (),
        setpoint_rate: float = SETPOINT_RATE,
        state_timeout: float | None = None,
        guard: bool = False,
        speeds_timeout: float = SPEEDS_TIMEOUT,
    ) -> None:
        """Make a controller with no gain.

        Args:
            joints: the order of a command, which may name more joints than the gain drives. By
                default it is the gain's inputs.
            safe_command: the efforts when control stops: one for all, or one for each joint.
            setpoint_rate: the fastest that the target moves, in m/s or rad/s.
            state_timeout: the age past which a state is stale, in s. By default it follows from the
                gain's period.
            guard: whether a static gain is to run under a guard too.
            speeds_timeout: the seconds after which a balancer stops, if no new speeds come.
        """
        self.joints = list(joints)
        self.setpoint_rate = setpoint_rate
        self.active = True
        self.is_heard = True
        self.reason = "waiting: no gain yet"
        self.stale = state_timeout or stale_after(0)
        self.events: deque[Concern] = deque(maxlen=50)
        self.states = JointStates()
        self.steering = Steering(speeds_timeout)
        self.reached_band: float | None = None

        self._joints_are_stated = bool(joints)
        self._safe_command = list(safe_command) or [0.0]
        self._state_timeout = state_timeout
        self._guard = guard
        self._swing_up = False
        self.loaded: Loaded | None = None
        self._deferred: Loaded | None = None

        self._now = NEVER
        self._last_answer = -math.inf
        self._last_safe_send = NEVER
        self._safe_sends_owed = 0
        self._health = Health(timeout_is_stated=state_timeout is not None)

    @property
    def gain(self) -> Gain | None:
        """The gain in use."""
        return self.loaded.gain if self.loaded else None

    @property
    def law(self) -> RunningLaw | None:
        """The law of the gain in use."""
        return self.loaded.law if self.loaded else None

    @property
    def messages(self) -> dict[str, list[int]]:
        """For each kind of command in use, such as "effort", the entries that its message holds."""
        return self.loaded.messages if self.loaded else {}

    @property
    def setpoint(self) -> Setpoint:
        """The target of the gain in use. Raises `InputError` if there is none."""
        if self.loaded is None:
            raise InputError("there is no gain yet.")
        if self.loaded.gain.wheel_settings is not None:
            raise InputError("a robot on two wheels takes cmd_vel.")
        return self.loaded.law.setpoint

    @property
    def is_balancing(self) -> bool:
        """Whether the last command came from the balancing law."""
        return self.loaded is not None and self.loaded.is_balancing

    @property
    def is_driving(self) -> bool:
        """Whether the last command was any but the safe one."""
        return self.loaded is not None and self.loaded.is_driving

    @property
    def swing_up(self) -> bool:
        """Whether a gain that has a swing-up may move a robot that is not balancing."""
        return self._swing_up

    @swing_up.setter
    def swing_up(self, is_allowed: bool) -> None:
        self._swing_up = is_allowed
        if self.loaded is not None and self.loaded.swinging_law is not None:
            self.loaded.swinging_law.swing_up = is_allowed

    # Gains and activation

    def load(self, gain: Gain) -> bool:
        """Do `prepare` and `swap` at once."""
        return self.swap(self.prepare(gain))

    def prepare(self, gain: Gain) -> Loaded:
        """Return a gain made ready to run. This takes a while, and changes nothing.

        Raises:
            InputError: if it is for other joints.
        """
        admission.sensed_joints(gain)
        driven = admission.driven_joints(gain)
        old = self.gain
        if old is not None:
            admission.require_same_robot(gain, old, self.states)

        keeps_order = self._joints_are_stated or (old and admission.has_same_joints(gain, old))
        joints = self.joints if keeps_order else driven
        lacking = [joint for joint in driven if joint not in joints]
        if lacking:
            raise InputError(
                f"it drives {', '.join(lacking)}, which the parameter joints lacks: "
                f"{', '.join(map(quote, joints))}."
            )
        if len(self._safe_command) not in (1, len(joints)):
            raise InputError(
                f"safe_command has {len(self._safe_command)} numbers, "
                f"and a command has {len(joints)}."
            )

        stale = self._state_timeout or stale_after(gain.period)
        signals = gain.wheel_settings.encoders if gain.wheel_settings else gain.reading_signals
        reader = StateReader(self.states, signals, gain.period, stale)
        safe_command = np.broadcast_to(self._safe_command, len(joints)).astype(float).tolist()
        return Loaded(gain, joints, safe_command, reader, self._guard)

    def swap(self, loaded: Loaded, may_wait: bool = True) -> bool:
        """Swap a gain in, or keep it until a swing-up has ended. Return whether it is in use."""
        gain = loaded.gain
        self._deferred = loaded if may_wait and self._must_wait(gain) else None
        if self._deferred is not None:
            return False
        if self.loaded is None:
            self.reason = "waiting: no joint states yet" if self.active else "inactive"
        else:
            loaded.take_over_from(self.loaded)

        self.loaded = loaded
        self.swing_up = self._swing_up
        self.joints = loaded.joints
        self.stale = self._state_timeout or stale_after(gain.period)
        wrapped = {signal.joint for signal in gain.state_signals if signal.wraps}
        self.states.follow(admission.sensed_joints(gain), wrapped, gain.period, self.stale)

        if loaded.unlimited_inputs:
            text = f"NO EFFORT LIMIT on {loaded.unlimited_inputs}: commands can be of any size."
            self.events.append((WARN, text))
        if not gain.envelope:
            text = "the gain has no envelope, so it keeps driving a robot that has fallen."
            self.events.append((WARN, text))
        return True

    def cancel_swap(self) -> None:
        """Drop the gain that waits for a swing-up to end, if there is one."""
        self._deferred = None

    def _must_wait(self, gain: Gain) -> bool:
        """Return whether a swap now would drop a robot that is on its way up."""
        mode = self.loaded.law.mode if self.loaded else WAITING
        return mode == SWINGING or (mode == SETTLING and gain.swing_settings is None)

    def activate(self) -> None:
        """Answer states from now on. A swing-up has all its tries again."""
        if self.loaded is not None and self.loaded.swinging_law is not None:
            self.loaded.swinging_law.forget_failures()
        self.active = True
        self.reason = "waiting: no joint states yet" if self.gain else "waiting: no gain yet"

    def deactivate(self, reason: str = "inactive") -> list[float] | None:
        """Stop answering. Return the safe command, since a driver may hold the last for ever."""
        was_active = self.active
        self.active = False
        if self.loaded is None:
            self._explain(reason, OK)
            return None
        command = self._stand_down(self.loaded, reason, self.is_driving, OK)
        self._safe_sends_owed = 0
        return command if was_active else None

    # Control

    def on_state(self, sample: Sample, now: float, wall: float | None = None) -> list[float] | None:
        """Take a message in. Return the law's command if it completes a new state.

        A value that is stale or not finite gets the safe command at once. A message that went
        stale in a queue is dropped.
        """
        moment = self._keep_time(now, wall)
        if self._deferred is not None and not self._must_wait(self._deferred.gain):
            self.swap(self._deferred)
            self.events.append((OK, "the gain that waited for the swing-up is now in use"))
        loaded = self.loaded
        if sample.waited > self.stale:
            if loaded and loaded.law.has_run:  # A backlog while the node starts is no news.
                self._health.longest_wait = max(self._health.longest_wait, sample.waited)
            return None
        is_relevant = self.states.take(sample, moment.before(sample.waited))
        if not is_relevant or loaded is None or not self.active:
            return None

        readings = loaded.reader.readings()
        values = loaded.reader.usable_values(readings, moment)
        if values is None:
            return self._on_unusable_state(loaded)
        if not loaded.reader.completes_state(readings):
            return None
        pacer = loaded.pacer
        if pacer and not pacer.takes(sample.stamp or now, moment.wall, loaded.reader.interval):
            loaded.passed_over = values
            return None

        # The IMU's message for this period may be just behind. No two states in a row wait for it.
        has_waited, loaded.awaiting_imu = bool(loaded.awaiting_imu), []
        is_balancer = loaded.gain.wheel_settings is not None
        if is_balancer and not has_waited and self.steering.expects_imu(loaded.gain.period):
            loaded.awaiting_imu = values
            return None
        return self._control(loaded, values, now)

    def on_imu(
        self, sample: ImuSample, now: float, wall: float | None = None
    ) -> list[float] | None:
        """Take an IMU message in. Return the law's command if a state has been waiting for it."""
        moment = self._keep_time(now, wall)
        self.steering.take_imu(sample, moment)
        loaded = self.loaded
        if loaded is None or not loaded.awaiting_imu:
            return None
        values, loaded.awaiting_imu = loaded.awaiting_imu, []
        if not self.active or loaded.reader.age(moment) > self.stale:
            return None
        return self._control(loaded, values, now)

    def on_tick(self, now: float, wall: float | None = None) -> list[float] | None:
        """Return the safe command if the state has just gone stale, or a repeat of it is due."""
        moment = self._keep_time(now, wall)
        loaded = self.loaded
        if loaded is None or not self.active:
            return None

        age = loaded.reader.age(moment)
        if loaded.pacer and age <= self.stale and loaded.pacer.is_overdue(moment.wall):
            return self._control(loaded, loaded.passed_over, now)
        if self.is_driving:
            return self._on_unusable_state(loaded) if age > self.stale else None
        if self.stale < age < math.inf:
            self._explain(f"waiting: {loaded.reader.fault(moment).text}")
        # A guarded law answers each state with the safe command, and a repeat would restart it.
        is_answering = loaded.is_guarded and age <= self.stale
        is_due = moment.wall - self._last_safe_send.wall >= SAFE_SPACING
        if self._safe_sends_owed and is_due and not is_answering:
            return self._stand_down(loaded, self.reason, was_driving=False)
        return None

    def _keep_time(self, now: float, wall: float | None) -> Moment:
        """Return the present moment. If time has jumped back, forget the joint states."""
        if now < self._now.time:
            self._health.time_jump = self._now.time - now
            self.states.forget()
        self._now = Moment(now, now if wall is None else wall)
        return self._now

    def _control(self, loaded: Loaded, values: list[float], now: float) -> list[float] | None:
        """Evaluate the law on a whole state, and return its command."""
        law = loaded.law
        was_driving = loaded.is_driving
        last_mode = law.mode
        if loaded.is_guarded and not was_driving and not self.is_heard:
            self._explain("waiting: nothing receives the commands yet", OK)
            return None
        wheels = loaded.gain.wheel_settings
        if wheels is not None:
            of_imu = self.steering.imu_numbers(wheels, self._now, self.stale)
            if isinstance(of_imu, Fault):
                return self._on_fault(loaded, of_imu)
            values = values + of_imu
            law.drive(*self.steering.speeds(self._now))

        law.setpoint_rate = self.setpoint_rate
        elapsed = min(max(now - self._last_answer, 0.0), self.stale)
        efforts = law.evaluate(np.array(values), elapsed).tolist()
        loaded.follow_trial(last_mode, elapsed)
        if law.mode == WAITING:
            # The law has stood down by itself, and its filters must go on running.
            self._note_safe_send(f"waiting: {law.reason}", was_driving, _level_of(law.reason))
            return loaded.command(efforts)

        self.reason = law.mode if law.mode == BALANCING else f"{law.mode}: {law.reason}"
        if law.mode != last_mode:
            has_failed = law.mode == SETTLING and was_driving
            self.events.append((WARN if has_failed else OK, self.reason))
        self._last_answer = now
        self._health.commands += 1
        self._health.saturated_commands += loaded.is_saturated(efforts)
        return loaded.command(efforts)

    def _on_unusable_state(self, loaded: Loaded) -> list[float] | None:
        """Return what `_on_fault` does, for whatever is wrong with the joint states."""
        return self._on_fault(loaded, loaded.reader.fault(self._now))

    def _on_fault(self, loaded: Loaded, fault: Fault) -> list[float] | None:
        """Return the safe command, unless the rest of a first state may be on its way."""
        reason = f"waiting: {fault.text}"
        if fault.is_incomplete and not self.is_driving:
            self.reason = reason
            return None
        return self._stand_down(loaded, reason, self.is_driving)

    def _stand_down(
        self, loaded: Loaded, reason: str, was_driving: bool, level: int = WARN
    ) -> list[float] | None:
        """Disengage the law, and return the safe command, if one is known yet."""
        self._note_safe_send(reason, was_driving, level)
        safe_command = loaded.law.disengage(reason).tolist()
        return loaded.command(safe_command) if loaded.law.has_safe_command else None

    def _note_safe_send(self, reason: str, was_driving: bool, level: int) -> None:
        """Explain a send of the safe command, and count it."""
        self._explain(reason, level, always_log=was_driving)
        if was_driving:
            self._safe_sends_owed = SAFE_SENDS - 1
        else:
            self._safe_sends_owed = max(self._safe_sends_owed - 1, 0)
        self._last_safe_send = self._now

    def _explain(self, reason: str, level: int = WARN, always_log: bool = False) -> None:
        """Set `reason`, and log it unless only its figures have changed."""
        if always_log or without_figures(reason) != without_figures(self.reason):
            self.events.append((level, reason))
        self.reason = reason

    # Diagnostics

    def has_reached(self, now: float) -> bool:
        """Return whether the target is at the setpoint, and the robot has settled there."""
        if self.loaded is None:
            return False
        progress = self.loaded.law.progress() if self.is_balancing else None
        return self.loaded.arrival.has_reached(progress, now, self.reached_band)

    def concerns(self, publishers: int = 1) -> list[Concern]:
        """Return what has been amiss since the last call, without stopping control."""
        loaded = self.loaded
        if loaded is None:
            return []
        found = self._health.concerns(loaded, self.stale)
        if loaded.gain.wheel_settings is not None:
            found += self.steering.concerns(
                loaded.gain.wheel_settings, loaded.gain.period, self._now
            )
        return found + self.states.concerns(self._now, publishers)

    def status(
        self, now: float, wall: float | None = None, concerns: Sequence[Concern] = ()
    ) -> Status:
        """Return the report for `/diagnostics`. Its saturation is that since the last call."""
        moment = self._keep_time(now, wall)
        level = OK if self.is_driving or not self.active else WARN
        swinging_law = self.loaded.swinging_law if self.loaded else None
        if level == WARN and swinging_law is not None and swinging_law.has_given_up:
            level = ERROR
        return self._health.status(self.loaded, moment, self.stale, (level, self.reason), concerns)


def _level_of(reason: str) -> int:
    """Return how to log why a law waits. That its filters settle is no cause for concern."""
    return OK if reason == SETTLING_REASON else WARN
