"""Joint states in and commands out: when the law is stepped, and when its safe command is sent."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from ...errors import without_figures
from ...supervisor import words
from ...supervisor.running import BALANCING, SETTLING, WAITING
from ..status import ERROR, OK, WARN, Concern
from .clock import NEVER, Moment, stale_after
from .health import Health
from .joint_states import JointStates, Sample
from .loaded import Loaded
from .steering import ImuSample, Steering

SAFE_SENDS = 5
"""How often the safe command goes out when control stops.

Under Fast DDS, ros2_control's forward controllers subscribe best effort. One that misses the safe
command holds the effort before it.
"""

SAFE_SPACING = 0.01
"""The wall seconds between those sends."""


class ControlLoop:
    """Runs a loaded gain on joint states. Each method returns the command to send, or None.

    Nothing is sent before the first whole state, because a plant may be holding its pose until the
    first command. In the methods, `now` is in seconds on the controller's own clock, and `wall` on
    a steady one, if that is another. `Controller` explains the arguments.

    Attributes:
        loaded: the gain in use, with its running law.
        active: whether states are answered.
        is_heard: whether anything receives the commands. The law does not engage until then.
        count_publishers: gives how many publish joint states.
        reason: what it is doing, or why it waits.
        stale: the age past which a state is not used, in s.
        events: what should be logged, as (level, text).
    """

    def __init__(
        self, setpoint_rate: float, state_timeout: float | None, speeds_timeout: float
    ) -> None:
        self.loaded: Loaded | None = None
        self.setpoint_rate = setpoint_rate
        self.active = True
        self.is_heard = True
        self.count_publishers: Callable[[], int] = lambda: 1
        self.reason = "waiting: no gain yet"
        self.stale = state_timeout or stale_after(0)
        self.events: deque[Concern] = deque(maxlen=50)
        self.states = JointStates()
        self.steering = Steering(speeds_timeout)

        self._state_timeout = state_timeout
        self._now = NEVER
        self._last_safe_send = NEVER
        self._safe_sends_owed = 0
        self._health = Health(timeout_is_stated=state_timeout is not None)

    @property
    def is_balancing(self) -> bool:
        """Whether the last command came from the balancing law."""
        return self.loaded is not None and self.loaded.is_balancing

    @property
    def is_driving(self) -> bool:
        """Whether the last command was any but the safe one."""
        return self.loaded is not None and self.loaded.is_driving

    def on_state(self, sample: Sample, now: float, wall: float | None = None) -> list[float] | None:
        """Take a message in. Return the law's command if it completes a new state.

        A message that went stale in a queue is dropped.
        """
        moment = self._keep_time(now, wall)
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
        elif loaded.frames and self.steering.expects_imu(loaded.gain.period, moment, self.stale):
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

    def brake_on(self) -> list[float] | None:
        """Return the next period's safe command, while the last was one that must not stand."""
        loaded = self.loaded
        if loaded is None or not loaded.law.is_braking:
            return None
        return loaded.command(loaded.law.disengage(self.reason))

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
        is_owed = self._safe_sends_owed or law.is_holding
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
        if self._rides(loaded) or law.is_lost:
            elapsed = loaded.gain.period if gaps.is_open(sent) else elapsed
            gaps.close(sent, raw)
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
            self._note_safe_send(f"waiting: {reason}", was_driving, _level_of(reason))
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
        was_driving = loaded.is_driving or loaded.law.is_holding
        safe_command = loaded.law.disengage(reason.removeprefix("waiting: "), may_resume)
        self._note_safe_send(reason, was_driving, level)
        return loaded.command(safe_command) if loaded.law.has_safe_command else None

    def _note_safe_send(self, reason: str, was_driving: bool, level: int) -> None:
        """Explain a send of the safe command, and count it. Braking is not yet that command."""
        self._explain(reason, level, always_log=was_driving)
        is_braking = self.loaded is not None and self.loaded.law.is_braking
        owed = SAFE_SENDS if was_driving or is_braking else self._safe_sends_owed
        self._safe_sends_owed = max(owed - (not is_braking), 0)
        self._last_safe_send = self._now

    def _explain(self, reason: str, level: int = WARN, always_log: bool = False) -> None:
        """Set `reason`, and log it unless only its figures have changed."""
        if always_log or without_figures(reason) != without_figures(self.reason):
            self.events.append((level, reason))
        self.reason = reason


def _level_of(reason: str) -> int:
    """Return how to log why a law waits. That its filters settle is no cause for concern."""
    return OK if reason == words.SETTLING else WARN
