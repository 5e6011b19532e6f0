"""The controller's logic: joint states in, limited commands out, and a safe command if in doubt."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError, quote, without_figures
from ..gain import Gain
from ..supervisor import words
from ..supervisor.running import BALANCING, SETTLING, SWINGING, WAITING, RunningLaw
from ..supervisor.setpoint import SETPOINT_RATE
from . import admission
from .clock import NEVER, Moment, stale_after
from .health import Health
from .joint_states import JointStates, Sample
from .loaded import Loaded
from .state_reader import StateReader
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
        is_heard: whether anything receives the commands. The law does not engage until then.
        count_publishers: gives how many publish joint states.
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
        guard: bool = True,
        speeds_timeout: float = SPEEDS_TIMEOUT,
    ) -> None:
        """Make a controller with no gain.

        Args:
            joints: the order of a command, which may name more joints than the gain drives. By
                default it is the gain's inputs.
            safe_command: the efforts when control stops: one for all, or one for each joint. By
                default the law chooses.
            setpoint_rate: the fastest that the target moves, in m/s or rad/s.
            state_timeout: the age past which a state is stale, in s. By default the law rides
                through a gap for as long as the robot allows.
            guard: False lets a static gain engage outside its basin.
            speeds_timeout: the seconds after which a balancer stops, if no new speeds come.
        """
        self.joints = list(joints)
        self.setpoint_rate = setpoint_rate
        self.active = True
        self.is_heard = True
        self.count_publishers: Callable[[], int] = lambda: 1
        self.reason = "waiting: no gain yet"
        self.stale = state_timeout or stale_after(0)
        self.events: deque[Concern] = deque(maxlen=50)
        self.states = JointStates()
        self.steering = Steering(speeds_timeout)
        self.reached_band: float | None = None

        self._joints_are_stated = bool(joints)
        self._safe_command = list(safe_command)
        self._state_timeout = state_timeout
        self._guard = guard
        self._swing_up = False
        self.loaded: Loaded | None = None
        self._deferred: Loaded | None = None

        self._now = NEVER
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
        if self.loaded is not None:
            self.loaded.law.swing_up = is_allowed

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
        if len(self._safe_command) not in (0, 1, len(joints)):
            raise InputError(
                f"safe_command has {len(self._safe_command)} numbers, "
                f"and a command has {len(joints)}."
            )

        stale = self._state_timeout or stale_after(gain.period)
        signals = gain.wheel_settings.encoders if gain.wheel_settings else gain.reading_signals
        reader = StateReader(self.states, signals, gain.period, stale)
        safe_command = None
        if self._safe_command:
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
            text = "the gain has no envelope, so it drives a falling robot until a passive joint is level."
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
        """Answer states from now on. The law has all its tries again."""
        if self.loaded is not None:
            self.loaded.law.forget_failures()
        self.active = True
        self.reason = "waiting: no joint states yet" if self.gain else "waiting: no gain yet"

    def deactivate(self, reason: str = "inactive") -> list[float] | None:
        """Stop answering. Return the safe command, since a driver may hold the last for ever."""
        was_active = self.active
        self.active = False
        if self.loaded is None:
            self._explain(reason, OK)
            return None
        command = self._stand_down(self.loaded, reason, OK)
        self._safe_sends_owed = 0
        return command if was_active else None

    def brake_on(self) -> list[float] | None:
        """Return the next period's safe command, while the last was one that must not stand."""
        loaded = self.loaded
        if loaded is None or not loaded.law.is_braking:
            return None
        return loaded.command(loaded.law.disengage(self.reason))

    # Control

    def on_state(self, sample: Sample, now: float, wall: float | None = None) -> list[float] | None:
        """Take a message in. Return the law's command if it completes a new state.

        A message that went stale in a queue is dropped.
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
        sent = moment.before(sample.waited)
        if not self.states.take(sample, sent) or loaded is None or not self.active:
            return None
        if (contested := self.states.contested(moment)) and self.count_publishers() > 1:
            is_paced = loaded.law.is_braking and loaded.law.is_lost  # `on_tick` brakes it.
            reason = f"waiting: two publishers send the state of {contested}"
            return None if is_paced else self._stand_down(loaded, reason, ERROR)

        readings = loaded.reader.readings()
        is_fresh = loaded.reader.age(moment, readings) <= self.stale
        if not is_fresh or not loaded.reader.completes_state(readings):
            return self._without_state(loaded)
        values = loaded.reader.values(readings)
        if not self.is_driving and any(reading.value is None for reading in readings):
            self.reason = f"waiting: {loaded.reader.describe_absence()}"
            return None
        pacer = loaded.pacer
        if pacer and not pacer.takes(sample.stamp or now, moment.wall, loaded.reader.interval):
            loaded.passed_over = values
            return None

        # The IMU's message for this period may be just behind. If it never came, that step is owed.
        owed, loaded.awaiting_imu = loaded.awaiting_imu, []
        if owed:
            self._control(loaded, owed, loaded.gaps.answered.before(-loaded.gain.period))
        elif loaded.frames and self.steering.expects_imu(loaded.gain.period, moment):
            loaded.awaiting_imu = values
            return None
        return self._control(loaded, values, sent)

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
        return self._control(loaded, values, moment)

    def on_tick(self, now: float, wall: float | None = None) -> list[float] | None:
        """Return any command that is due though no state has come: a predicted or a safe one."""
        moment = self._keep_time(now, wall)
        loaded = self.loaded
        if loaded is None or not self.active:
            return None
        pacer = loaded.pacer
        if pacer and pacer.is_overdue(moment.wall) and loaded.reader.age(moment) <= self.stale:
            return self._control(loaded, loaded.passed_over, moment)
        return self._without_state(loaded)

    def _without_state(self, loaded: Loaded) -> list[float] | None:
        """Return the command that is due while a whole new state is awaited, if any."""
        law, moment = loaded.law, self._now
        last_mode = law.mode
        age = moment.since(loaded.gaps.answered)
        if self.is_driving and age > (self._state_timeout or math.inf):
            absence = f"waiting: {loaded.reader.describe_absence()}"
            return self._stand_down(loaded, absence, may_resume=True)

        if self._rides(loaded) or not self.is_driving:
            efforts = loaded.gaps.bridge(moment, lambda: self._raw(loaded, None))
            if efforts is not None:
                absence = self.reason if last_mode == WAITING else loaded.reader.describe_absence()
                return self._answer(loaded, efforts, last_mode, absence.removeprefix("waiting: "))
        if self.is_driving or not (law.is_lost or age > self.stale):
            return None

        if self.states.seen and loaded.reader.age(moment) > self.stale:
            self._explain(
                f"waiting: {loaded.reader.describe_absence()}", WARN if law.has_run else OK
            )
        is_due = moment.wall - self._last_safe_send.wall >= SAFE_SPACING
        # An arm's law is still holding it, with a command that suited only the last state.
        is_owed = self._safe_sends_owed or (
            law.robot.safe.learns_load and not law.is_lost and age < math.inf
        )
        if is_owed and is_due and not law.is_braking:
            return self._stand_down(loaded, self.reason, may_resume=True)
        return None

    def _rides(self, loaded: Loaded) -> bool:
        """Return whether gaps are ridden through. A longer timeout is for a simulator's pauses."""
        return (self._state_timeout or 0.0) <= loaded.law.supervisor.ride_time

    def _keep_time(self, now: float, wall: float | None) -> Moment:
        """Return the present moment. If time has jumped back, forget the joint states."""
        if now < self._now.time:
            self._health.time_jump = self._now.time - now
            self.states.forget()
            if self.loaded is not None and self.loaded.gaps.answered is not NEVER:
                self.loaded.gaps.note_answer(Moment(now, now if wall is None else wall))
        self._now = Moment(now, now if wall is None else wall)
        return self._now

    def _control(self, loaded: Loaded, values: list[float], sent: Moment) -> list[float] | None:
        """Evaluate the law on a whole state, and return its command."""
        law, gaps = loaded.law, loaded.gaps
        if not loaded.is_driving and not self.is_heard:
            self._explain("waiting: nothing receives the commands yet", OK)
            return None
        if loaded.frames and not self.steering.has_imu:
            self.reason = "waiting: no IMU message yet"
            return None

        last_mode = law.mode
        raw = self._raw(loaded, values)
        law.setpoint_rate = self.setpoint_rate
        elapsed = min(max(sent.time - gaps.answered.time, 0.0), self.stale)
        if gaps.is_open(sent) and (self._rides(loaded) or law.is_lost):
            gaps.close(sent, raw)
            elapsed = loaded.gain.period
        efforts = law.evaluate(raw, loaded.gain.period if loaded.pacer else elapsed)
        gaps.note_answer(sent)
        loaded.follow_trial(last_mode, elapsed)
        return self._answer(loaded, efforts, last_mode, self.steering.fault)

    def _raw(self, loaded: Loaded, values: list[float] | None) -> list[float]:
        """Return the law's readings: the joints' values or else NaN, and then any IMU's."""
        law = loaded.law
        if loaded.frames is None:
            return values or law.no_readings
        of_imu, force = self.steering.imu_numbers(
            loaded.frames, loaded.gain.period, self._now, self.stale
        )
        law.feel(force)
        law.drive(*self.steering.speeds(self._now))
        law.limit_accelerations(*self.steering.accelerations)
        return (values or law.no_readings[:2]) + of_imu

    def _answer(
        self, loaded: Loaded, efforts: list[float], last_mode: str, absence: str
    ) -> list[float] | None:
        """Return the command of a step, and report on it. `absence` says why a reading was NaN."""
        law = loaded.law
        was_driving = last_mode != WAITING
        if law.mode == WAITING:
            if absence and law.is_lost:
                law.blame(absence, was_driving)
            reason = law.reason
            self._note_safe_send(
                f"waiting: {reason}", was_driving or law.is_braking, _level_of(reason), was_driving
            )
            return loaded.command(efforts) if law.has_safe_command else None

        self.reason = law.mode if law.mode == BALANCING else f"{law.mode}: {law.reason}"
        if law.mode != last_mode:
            has_failed = law.mode == SETTLING and was_driving
            self.events.append((WARN if has_failed else OK, self.reason))
        self._health.commands += 1
        self._health.saturated_commands += law.is_saturated
        self._health.predicted_commands += law.is_predicting
        return loaded.command(efforts)

    def _stand_down(
        self, loaded: Loaded, reason: str, level: int = WARN, may_resume: bool = False
    ) -> list[float] | None:
        """Disengage the law, and return the safe command, if one is known yet."""
        was_driving = loaded.is_driving
        self._note_safe_send(reason, was_driving or not loaded.law.is_lost, level, was_driving)
        safe_command = loaded.law.disengage(reason.removeprefix("waiting: "), may_resume)
        return loaded.command(safe_command) if loaded.law.has_safe_command else None

    def _note_safe_send(self, reason: str, is_new: bool, level: int, always_log: bool) -> None:
        """Explain a send of the safe command, and count it. One that `is_new` is to be repeated."""
        self._explain(reason, level, always_log)
        self._safe_sends_owed = SAFE_SENDS - 1 if is_new else max(self._safe_sends_owed - 1, 0)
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
        if loaded.frames is not None:
            found += self.steering.concerns(loaded.frames, loaded.gain.period, self._now)
        return found + self.states.concerns(self._now, publishers)

    def status(
        self, now: float, wall: float | None = None, concerns: Sequence[Concern] = ()
    ) -> Status:
        """Return the report for `/diagnostics`. Its saturation is that since the last call."""
        moment = self._keep_time(now, wall)
        level = OK if self.is_driving or not self.active else WARN
        if level == WARN and self.loaded is not None and self.loaded.law.has_given_up:
            level = ERROR
        return self._health.status(self.loaded, moment, self.stale, (level, self.reason), concerns)


def _level_of(reason: str) -> int:
    """Return how to log why a law waits. That its filters settle is no cause for concern."""
    return OK if reason == words.SETTLING else WARN
